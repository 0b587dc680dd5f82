"""`abmfit fit`."""

from dataclasses import asdict
from functools import partial

import pyarrow as pa

from abmfit.analyses.analysis import Analysis, Answer, Forecast, about_failures
from abmfit.display import Section
from abmfit.display.fit import fit_sections
from abmfit.kernels.errors import InputError, RunError, suggest
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive
from abmfit.storage.results import Part
from abmfit.study import Setup
from abmfit.study.estimation import estimator_and_observed, unfitted_summaries
from abmfit.sweeps.diagnostics.long_runs import measure_of_stage
from abmfit.sweeps.diagnostics.verdict import verdict
from abmfit.sweeps.estimation import Estimator
from abmfit.sweeps.estimation.estimator import Fitted
from abmfit.sweeps.estimation.lookup import Lookup
from abmfit.sweeps.estimation.objective import Objective
from abmfit.sweeps.estimation.observed import data_behind
from abmfit.sweeps.estimation.refits import Pairs, fit_each
from abmfit.sweeps.estimation.rescore import rescore
from abmfit.sweeps.inference import asymptotics, checks, warnings
from abmfit.sweeps.inference.bootstrap import Bootstrap, BootstrapOptions
from abmfit.sweeps.inference.intervals import intervals, is_numeric, searched_range
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.simulation.trial import Trial
from abmfit.sweeps.work import Work


class Fit(Analysis):
    keys = ("runs", "summary", "burn_in", "transform", "data", "fit", "search", "bootstrap")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.estimator, self.observed = estimator_and_observed(setup)
        self.simulator, self.space = self.estimator.simulator, setup.space
        self.data, self.layout = data_behind(self.observed), self.observed.layout
        self._seed = derive(self.study.seed, "fit")
        self._checks = unfitted_summaries(setup, self.simulator)
        if options := self.study.bootstrap:
            self._bootstrap = Bootstrap.choose(self.simulator, self.observed, options)
            for name in options.null.keys() - set(self.space.names):
                raise InputError(
                    f"bootstrap.null: there is no parameter {name!r}. {suggest(name, self.space.names)}"
                )

    def own_code(self) -> object:
        options, checked = self.estimator.options, self._checks
        own = self.simulator.own + (checked.measure.simulator.own if checked else ())
        return own, options.distance, options.aggregate

    def _pairs(self, estimate: Floats, options: BootstrapOptions) -> Pairs:
        return self._bootstrap.pairs(
            estimate, options.resamples, derive(self.study.seed, "bootstrap")
        )

    def measure(self, trial: Trial) -> Measure:
        return self.estimator.objective(self.observed, self._seed).scored

    def measure_in(self, stage: str, fit: int | None, trial: Trial) -> Measure:
        options = self.study.bootstrap
        if stage == "checks" and self._checks:
            return self._checks.measure
        if stage != "bootstrap" or fit is None or not options or self._bootstrap.method != "blocks":
            return measure_of_stage(self.measure(trial), stage) or self.measure(trial)
        return self.estimator.objective(*self._pairs(self.trial_points()[0], options)(fit)).scored

    def forecast(self, trial: Trial) -> Forecast:
        study, options = self.study, self.study.bootstrap
        points = min(study.search.evaluations, self.space.size or study.search.evaluations)
        points *= 2 if self.estimator.objective(self.observed, self._seed).awaits_covariance else 1
        points += (options.table or options.resamples * points) if options else 0
        return Forecast(
            points * (1 if study.fit.long_run else study.runs), points * (len(self.space.names) + 5)
        )

    def run(self, work: Work, trial: Trial) -> Answer:
        fitted = self.estimator.fit_on(work, self.observed, self._seed, "fit")
        (row,) = fitted.tables["estimates"].to_pylist()
        if row["loss"] is None:
            failures = fitted.tables.get("failures")
            reason = failures["reason"][0] if failures else "the distance was not a finite number"
            raise RunError(
                f"No point could be scored, since one failed run spoils a point: {reason}"
            )
        work.once(
            Part("estimates", "fit", "fit"), lambda: {"estimates": fitted.tables["estimates"]}
        )
        fresh = partial(
            rescore, work, fitted, self._seed, self.data.block_names if self.data else ()
        )
        finalists = work.once(Part("finalists", "fit", "rescore"), fresh)["finalists"]
        answer: Answer = {
            "estimates": self.space.as_dict(fitted.point),
            "intervals": {},
            "searched": {
                c.name: searched_range(c) if is_numeric(c) else c.choices
                for c in self.space.columns
            },
            "loss": fitted.loss,
            "fresh_loss": finalists["fresh_loss"][0].as_py(),
            "evaluations": row["evaluations"],
            "stopped": row["stopped"],
            "runs": self.study.runs,
            "simulations": trial.runs
            + fitted.simulations
            + sum(finalists["simulations"].to_pylist()),
            "not_identified": [],
            "warnings": [
                *warnings.on_bounds(self.space, fitted.point),
            ],
        }
        if asymptotics.applies(fitted.objective):
            self._add_errors(work, fitted, answer)
        errors = answer.get("standard_errors", {})
        answer["warnings"] += warnings.rival_minima(self.simulator, finalists, errors)
        if self.study.bootstrap:
            self._add_bootstrap(work, fitted, self.study.bootstrap, answer)
        if self._checks:
            self._add_checks(work, self._checks, fitted.point, answer)
        self._add_verdict(work, fitted, trial, finalists, answer)
        answer["warnings"] += about_failures(work, "A point with a failed run counted as bad.")
        return answer

    def _add_verdict(
        self, work: Work, fitted: Fitted, trial: Trial, finalists: pa.Table, answer: Answer
    ) -> None:
        seed = derive(self.study.seed, "verdict")
        compute = partial(verdict, work, fitted, self.data, trial, answer, finalists, seed)
        rows = work.once(Part("verdicts", "fit", "verdict"), compute)["verdicts"].to_pydict()
        answer["verdict"] = {"kind": rows["kind"][0], "reasons": rows["reason"]}
        answer["simulations"] += rows["simulations"][0]

    def _add_checks(self, work: Work, unfitted: Objective, point: Floats, answer: Answer) -> None:
        compute = partial(checks.check_at, work, unfitted, point, derive(self.study.seed, "checks"))
        rows = work.once(Part("checks", "checks", "checks"), compute)["checks"].to_pylist()
        by_moment, names = {row.pop("moment"): row for row in rows}, unfitted.measure.names
        cells = unfitted.measure.summary_of[unfitted.moments].tolist()
        answer["checks"] = {
            name: {**by_moment[name], "moments": cells.count(place)}
            for place, name in enumerate(names if rows else ())
        }
        answer["simulations"] += unfitted.runs
        answer["warnings"] += checks.about_checks(
            {name: each["p_value"] for name, each in answer["checks"].items()}
        )

    def _add_errors(self, work: Work, fitted: Fitted, answer: Answer) -> None:
        compute = partial(asymptotics.asymptotics, work, fitted, self.observed, self._seed)
        tables = work.once(Part("j_tests", "fit", "errors"), compute)
        rows = {
            name: table.drop_columns("fit").to_pylist()
            for name, table in tables.items()
            if name != "failures"
        }
        (test,) = rows["j_tests"]
        errors = rows.get("standard_errors", [])
        known = [each for each in errors if each["identified"]]
        answer["simulations"] += test.pop("simulations")
        answer["j_test"] = test
        answer["standard_errors"] = {each["parameter"]: each["standard_error"] for each in known}
        answer["intervals"] = {each["parameter"]: [each["low"], each["high"]] for each in known}
        answer["not_identified"] = [each["parameter"] for each in errors if not each["identified"]]
        answer["moments"] = {each.pop("moment"): each for each in rows.get("moment_fits", [])}
        answer["sensitivities"] = {each["parameter"]: {} for each in known}
        for each in rows.get("sensitivities", []):
            answer["sensitivities"][each["parameter"]][each["moment"]] = each["per_standard_error"]
        singular = max(test["singular_directions"], fitted.objective.singular_directions)
        answer["warnings"] += warnings.about_moments(
            answer["not_identified"], singular, bool(errors), test["p_value"]
        )

    def _add_bootstrap(
        self, work: Work, fitted: Fitted, options: BootstrapOptions, answer: Answer
    ) -> None:
        estimator: Estimator | Lookup = self.estimator
        if options.table:
            estimator = Lookup.simulate(
                work, fitted.objective, options.table, derive(self.study.seed, "table")
            )
            answer["simulations"] += len(estimator.points) * self.study.runs
        method, resampler = self._bootstrap.method, self._bootstrap.resampler
        pairs = self._pairs(fitted.point, options)
        refits = fit_each(work, estimator, pairs, options.resamples, "bootstrap", "Bootstrap")[
            "estimates"
        ]
        answer["simulations"] += sum(refits["simulations"].to_pylist())
        answer["simulations"] += len(refits.drop_null()) if method == "parametric" else 0
        refits = refits.drop_null()
        blocks = self.data.blocks if self.data and method == "blocks" else None
        answer["warnings"] += warnings.about_resampling(blocks, len(refits), options)
        if len(refits) < 2:
            return
        found = intervals(self.space, fitted.point, refits, options)
        if found:
            rows = pa.Table.from_pylist(list(map(asdict, found)))
            work.once(Part("intervals", "bootstrap", "intervals"), lambda: {"intervals": rows})
        answer["warnings"] += warnings.about_intervals(self.space, found)
        answer["intervals"] = {each.parameter: [each.low, each.high] for each in found}
        answer["bootstrap"] = {
            **options.model_dump(exclude={"null"}),
            "method": method,
            "block_length": resampler.length
            if resampler and method in ("moving_block", "stationary")
            else None,
            "resamples": len(refits),
            "tests": {
                each.parameter: {
                    "null": each.null,
                    "p_value": each.p_value,
                    "significant": each.significant,
                }
                for each in found
            },
            "agreement": {
                name: refits[name].to_pylist().count(value) / len(refits)
                for name, value in answer["estimates"].items()
                if name not in answer["intervals"]
            },
        }

    @staticmethod
    def sections(answer: Answer) -> list[Section]:
        return fit_sections(answer)
