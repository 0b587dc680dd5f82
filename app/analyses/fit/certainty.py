"""How far a fit can be trusted: its standard errors and its verdict, stored and put in its result."""

from collections.abc import Callable
from functools import partial

import numpy as np

from abmfit.analyses.fit.result import FitResult
from abmfit.kernels.layout import Floats
from abmfit.storage.results import Part, Tables
from abmfit.sweeps.drivers.fits import asymptotic_tables
from abmfit.sweeps.drivers.long_runs import simulate_long_runs
from abmfit.sweeps.drivers.rows import table_of
from abmfit.sweeps.drivers.trial import Trial
from abmfit.sweeps.drivers.work import Work
from abmfit.sweeps.estimation import Fitted
from abmfit.sweeps.estimation.finalists import Finalists
from abmfit.sweeps.inference import asymptotics, common_shocks, warnings
from abmfit.sweeps.inference.verdict import COMMON_SHOCKS, Evidence, objections, verdict


def add_errors(
    work: Work, fitted: Fitted, find: Callable[[], asymptotics.Asymptotics], result: FitResult
) -> Floats:
    """Store what `find` gives, and add it. Returns the estimates' covariance, with 0 where it is unknown."""

    def compute() -> Tables:
        return asymptotic_tables(fitted, find(), 0)

    stored = work.once(Part("j_tests", "fit", "errors"), compute, having="null")
    rows = {name: table.drop_columns("fit").to_pylist() for name, table in stored.items()}
    (test,), errors = rows["j_tests"], rows.get("standard_errors", [])
    known = {each["parameter"]: each for each in errors if each["identified"]}
    result.simulations += test.pop("simulations")
    if (step_left := test.pop("step_left")) is not None:
        result.step_left, result.converged = step_left, step_left <= asymptotics.CONVERGED
    result.j_test = test
    result.standard_errors = {name: each["standard_error"] for name, each in known.items()}
    result.intervals = {name: [each["low"], each["high"]] for name, each in known.items()}
    result.interval_methods = {
        k: "inversion" if it["inverted"] else "wald" for k, it in known.items()
    }
    result.not_identified = [each["parameter"] for each in errors if not each["identified"]]
    result.weakly_identified = [name for name, each in known.items() if each["weak"]]
    has_paths = fitted.objective.moments.has_paths
    if not has_paths:
        result.moments = {each.pop("moment"): each for each in rows.get("moment_fits", [])}
        result.sensitivities = {name: {} for name in known}
        for each in rows.get("sensitivities", []):
            result.sensitivities[each["parameter"]][each["moment"]] = each["per_standard_error"]
    lost = max(test["singular_directions"], fitted.objective.loss.weights.singular_directions)
    has_errors = bool(errors) or 0 not in fitted.objective.measure.space.categories
    usual = len(fitted.objective.moments) - test["singular_directions"] - len(errors)
    flat = test["degrees_of_freedom"] - usual
    p_value = test["p_value"] if result.converged else None
    name = "The test of fit" if has_paths else "The J test"
    result.warnings += warnings.about_moments(
        result.not_identified, flat, lost, has_errors, p_value, name
    )
    widened = max((each["widened"] for each in errors), default=1.0)
    result.warnings += warnings.about_errors(result.weakly_identified, widened)
    names = fitted.objective.measure.space.names
    covariance = np.zeros((len(names), len(names)))
    for each in rows.get("covariances", []):
        covariance[names.index(each["parameter"]), names.index(each["other"])] = each["covariance"]
    return covariance


def add_verdict(
    work: Work,
    fitted: Fitted,
    finalists: Finalists,
    covariance: Floats,
    trial: Trial,
    seed: int,
    result: FitResult,
    doubt: str,
    shocks: common_shocks.CommonShocks | None,
) -> None:
    """Weigh all that the fit found. `doubt` says why its emulator is not trusted, if it is not."""
    space, point = fitted.objective.measure.space, fitted.point
    by_name = getattr(result, "standard_errors", {})
    errors = np.array([by_name.get(name, np.nan) for name in space.names], float)
    at_limits = [*warnings.on_bounds(space, point, by_name), *warnings.on_constraints(space, point)]
    rivals = finalists.rivals(space, errors)
    result.warnings[:0] = [*at_limits, *warnings.about_minima(space, finalists, rivals)]
    evidence = Evidence(
        converged=result.converged,
        step_left=getattr(result, "step_left", None),
        unidentified=result.not_identified,
        weak=result.weakly_identified,
        has_close_minima=bool(rivals),
        is_on_a_bound=bool(at_limits),
        p_value=result.j_test["p_value"] if hasattr(result, "j_test") else None,
        doubt=doubt,
    )

    def compute() -> Tables:
        simulate, against = partial(simulate_long_runs, work, None), [*objections(fitted, evidence)]
        if shocks and (reason := shocks.finding(work.spread, point, seed)):
            against.append((COMMON_SHOCKS, reason))
        found = verdict(simulate, fitted, against, trial.periods, covariance, seed)
        spent = found.simulations + common_shocks.RUNS * bool(shocks)
        return {"verdicts": table_of(vars(found) | {"simulations": spent})}

    stored = work.once(Part("verdicts", "fit", "verdict"), compute, having="cause")
    rows = stored["verdicts"].to_pydict()
    causes = list(dict.fromkeys(filter(None, rows["cause"])))
    result.verdict = {"kind": rows["kind"][0], "reasons": rows["reason"], "causes": causes}
    result.simulations += rows["simulations"][0]
