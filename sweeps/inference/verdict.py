"""Whether a fit's values are consistent estimates or only a calibration, and why."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.sweeps.diagnostics.checks import DEFAULT_LENGTH, LONGER, Checked, check, own_length
from abmfit.sweeps.diagnostics.long_runs import LongRuns, Simulate, can_run_longer, of_one_series
from abmfit.sweeps.estimation.estimator import Fitted
from abmfit.sweeps.estimation.finalists import Finalists
from abmfit.sweeps.estimation.resampling import looks_independent
from abmfit.sweeps.inference.warnings import FEW_BLOCKS, close_minima, on_bounds
from abmfit.sweeps.space import Space

SHARE_OF_THE_SEARCH, TESTS = 0.1, 20
_NEAR, _SHORTEST_WORTH_RUNNING, _SHORTEST_FOR_NEIGHBOURS = 0.02, 400, 2_000
_FEWEST_BLOCKS, _FEWEST_RUNS_FOR_PATHS, _CLEAR_REJECTION = 5, 10, 0.01
_SAMPLE = "The data look like independent draws, so they are not held to stationarity."
_DIAGNOSE = "`abmfit diagnose` can use longer runs."


@dataclass
class _Case:
    against: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    support: list[str] = field(default_factory=list)
    simulations: int = 0


@dataclass(frozen=True)
class Verdict:
    kind: str
    reason: list[str]
    simulations: int


def verdict(
    simulate: Simulate, fitted: Fitted, against: list[str], periods: int, seed: int
) -> Verdict:
    """`against` are the objections so far, and `periods` those of the trial run."""
    case, objective = _Case(against), fitted.objective
    data, has_paths = objective.moments.data, objective.moments.has_paths
    blocks = len(objective.measure.layout.lengths)
    matches_paths = has_paths and not objective.options.is_likelihood
    if matches_paths and objective.runs < _FEWEST_RUNS_FOR_PATHS:
        case.against.append(
            f"Paths are matched with only {objective.runs} simulated at each point, so the loss "
            "rewards parameters that make runs less noisy. Raise runs."
        )
    if blocks > 1:
        few = f" With under {FEW_BLOCKS}, that support is weak." * (blocks < FEW_BLOCKS)
        (case.support if blocks >= _FEWEST_BLOCKS else case.unknown).append(
            f"The case rests on the data's {blocks:,} blocks being independent, which is assumed, "
            f"and not on stationarity.{few}"
        )
    elif has_paths and not matches_paths:
        if data and looks_independent(data):
            case.support.append(_SAMPLE)
        else:
            case.unknown.append(
                "The likelihood takes each period alone, so the model must be stationary and "
                "ergodic. `abmfit diagnose` tests that."
            )
    elif matches_paths:
        case.against.append(
            "One observed path is matched period by period, which is not consistent: its noise "
            "never averages out. Use statistics such as mean and std, or independent blocks."
        )
    elif data and data.layout.lengths[0] == 1 < data.layout.units[0]:
        case.support.append(
            "The case rests on the units being independent draws, which is assumed."
        )
    elif not objective.options.verdict:
        case.unknown.append("The study turns off the tests of stationarity and ergodicity.")
    else:
        _test_series(case, simulate, fitted, bool(data and looks_independent(data)), periods, seed)
    kind = "calibration" if case.against else "not tested" if case.unknown else "estimate"
    reasons = [*case.against, *case.unknown, *([] if case.against else case.support)]
    return Verdict(kind, reasons, case.simulations)


def objections(
    fitted: Fitted, finalists: Finalists, errors: Mapping[str, float],
    unidentified: list[str], p_value: float | None,
) -> Iterator[str]:  # fmt: skip
    space = fitted.objective.measure.space
    if fitted.objective.lasso.any():
        yield (
            "The lasso shrinks these values towards 0, so they are biased, and standard errors and "
            "the J test do not apply. To estimate, fit the parameters that it kept without it."
        )
    if unidentified:
        yield f"The moments do not pin down {_listed(unidentified)}."
    if close_minima(space, finalists, errors):
        yield "Points far from these values fit about as well."
    if any(on_bounds(space, fitted.point)):
        yield "A value sits on a bound, so the range chose it and not the data."
    if p_value is not None and p_value < _CLEAR_REJECTION:
        yield f"The J test rejects the model (p = {p_value:.2g}), so no values are the true ones."


def _listed(names: list[str]) -> str:
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if names[4:] else "")


def _at_and_near(space: Space, point: Floats) -> list[Floats]:
    step = _NEAR * (np.array(space.categories) == 0)
    near = space.decode(space.encode(point[None]) + np.outer([-1, 1], step))
    return [point, *(each for each in near if not np.allclose(each, point, atol=0))]


def _test_series(
    case: _Case, simulate: Simulate, fitted: Fitted, is_sample: bool, periods: int, seed: int
) -> None:
    measure = of_one_series(fitted.objective.moments.measure)
    is_free, length = can_run_longer(measure), own_length(measure, periods)
    observed = int(measure.layout.lengths[0]) or length
    searched = (int(fitted.objective.measure.layout.lengths[0]) if is_free else 0) or length
    burn_in = measure.simulator.call.burn_in
    budget = int(SHARE_OF_THE_SEARCH * fitted.simulations * (searched + burn_in) / TESTS)
    points = _at_and_near(measure.space, fitted.point)
    if budget // len(points) - burn_in < (_SHORTEST_FOR_NEIGHBOURS if is_free else length):
        points = points[:1]
    affordable = budget // len(points) - burn_in
    if affordable < (_SHORTEST_WORTH_RUNNING if is_free else length):
        reason = "a tenth of so small a search does not pay for the tests"
        results = [Checked.untested(measure, reason, 0, 0)]
    else:
        length = min(affordable, DEFAULT_LENGTH) if is_free else length
        longest = min(affordable - length - burn_in, LONGER * length) if is_free else length
        results = [
            check(simulate, LongRuns(measure, point, number, length, TESTS, seed), longest)
            for number, point in enumerate(points)
        ]
    case.simulations = sum(each.simulations for each in results)
    for point, checked in zip(points, results, strict=True):
        near = f"Near these values, at {measure.space.describe(point)}"
        where = "At these values" if point is points[0] else near
        case.against += _failures(checked, where, is_sample)
        if case.against:
            break
    untested = {
        name: each.reason
        for name, each in results[0].findings.items()
        if each.stationary is None or each.ergodic is None
    }
    settling = max(each.burn_in or 0 for each in results[0].findings.values())
    if is_sample:
        case.support.append(_SAMPLE)
    elif 2 * settling > observed:
        case.unknown.append(
            f"The model takes up to {settling:,} periods to settle, and the data have {observed:,}. "
            "The tests speak only for the settled model. Raise burn_in if the data are settled."
        )
    if not untested:
        where = "At and near these values" if results[1:] else "At these values"
        case.support.append(
            f"{where}, {TESTS} runs of {results[0].length:,} periods give no sign that any summary "
            "drifts or depends on the seed: they pass the tests of stationarity and ergodicity."
        )
    elif not case.against:
        (case.support if is_sample else case.unknown).append(
            f"Stationarity and ergodicity are not established for {_listed(list(untested))}: "
            f"{next(iter(untested.values()))}." + f" {_DIAGNOSE}" * is_free
        )


def _failures(checked: Checked, where: str, is_sample: bool) -> Iterator[str]:
    findings = checked.findings.items()
    drifting = [name for name, each in findings if each.stationary is False and not is_sample]
    if drifting:
        yield (
            f"{where}, the model is not stationary in {_listed(drifting)} over {checked.length:,} "
            "periods, so a longer series would not settle on one value."
        )
    elif differing := [name for name, each in findings if each.ergodic is False]:
        yield (
            f"{where}, the model is not ergodic in {_listed(differing)}: each run settles on its own "
            'value, and the data are one run. For the spread, use bootstrap.method = "seeds".'
        )
