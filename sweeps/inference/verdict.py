"""Whether a fit's values are consistent estimates or only a calibration, and why."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from abmfit.kernels.errors import first_few
from abmfit.kernels.layout import Floats
from abmfit.kernels.phrases import p_is
from abmfit.sweeps.diagnostics.checks import (
    DEFAULT_LENGTH,
    LONGER,
    Checked,
    check,
    check_once,
    own_length,
)
from abmfit.sweeps.diagnostics.long_runs import LongRuns, Simulate, can_run_longer, of_one_series
from abmfit.sweeps.estimation.estimator import Fitted
from abmfit.sweeps.estimation.objective import Objective
from abmfit.sweeps.estimation.resampling import looks_independent
from abmfit.sweeps.inference.asymptotics import CLEAR_REJECTION
from abmfit.sweeps.inference.standard_errors import FEW_BLOCKS
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.space import Space

SHARE_OF_THE_SEARCH = 0.1  # of the periods that the search simulated, what the tests may cost
TESTS = 20  # long runs at each point tested
_LEAST_POINTS = 300  # a least-squares search is reckoned to have cost at least so many
LEAST_BUDGET = 200  # with fewer `simulations`, none go to the tests
WRONG_MODEL, WEAK, UNFINISHED = "wrong model", "weak identification", "unfinished search"
NOT_ERGODIC, BOUND, DESIGN, COMMON_SHOCKS = "non-ergodicity", "bound", "design", "common shocks"
Objection = tuple[str, str]
"""Its cause, and the reason with its remedy."""
_NEAR = 0.02  # in the unit cube, for a parameter with no standard error
_SHORTEST_WORTH_RUNNING, _SHORTEST_FOR_NEIGHBOURS = 400, 2_000  # periods
_FEWEST_BLOCKS, _FEWEST_RUNS_FOR_PATHS = 5, 10
_SAMPLE = "The data look like independent draws, so they are not held to stationarity."
_DIAGNOSE = "`abmfit diagnose` can use longer runs."


@dataclass
class _Case:
    """The reasons gathered so far: against consistency, left open, and for it."""

    against: list[Objection]
    covariance: Floats
    unknown: list[str] = field(default_factory=list)
    support: list[str] = field(default_factory=list)
    simulations: int = 0


@dataclass(frozen=True)
class Verdict:
    """`kind` is "estimate", "calibration" or "not tested", with the reasons for it."""

    kind: str
    reason: list[str]
    simulations: int
    cause: list[str]
    """That of each reason, or "" for one that is no objection."""


def runs_for_the_verdict(objective: Objective) -> int:
    """What a fit with a budget keeps back for the tests of one series."""
    moments, layout, options = objective.moments, objective.measure.layout, objective.options
    is_series = len(layout.lengths) == 1 and not layout.lengths[0] == 1 < layout.units[0]
    is_wanted = options.verdict and (options.simulations or 0) >= LEAST_BUDGET
    is_needed = is_series and not moments.has_paths
    return TESTS * (
        is_wanted and is_needed and not (moments.data and looks_independent(moments.data))
    )


def verdict(
    simulate: Simulate,
    fitted: Fitted,
    against: list[Objection],
    periods: int,
    covariance: Floats,
    seed: int,
) -> Verdict:
    """Judge whether the design of the fit makes it consistent, by tests where the data are one series.

    `against` are the objections so far, `periods` those of the trial run, and `covariance` that of
    the estimate, with 0 where it is unknown.
    """
    case, objective = _Case(against, covariance), fitted.objective
    data, has_paths = objective.moments.data, objective.moments.has_paths
    blocks = len(objective.measure.layout.lengths)
    matches_paths = has_paths and not objective.options.is_likelihood
    if (
        matches_paths
        and objective.runs < _FEWEST_RUNS_FOR_PATHS
        and not (objective.options.simulations or objective.options.is_of_counts)
    ):
        reason = (
            f"Paths are matched with only {objective.runs} simulated at each point, so the loss "
            "rewards parameters that make runs less noisy. Raise runs."
        )
        case.against.append((DESIGN, reason))
    if blocks > 1:
        few = f" With under {FEW_BLOCKS}, the intervals are rough." * (blocks < FEW_BLOCKS)
        (case.support if blocks >= _FEWEST_BLOCKS else case.unknown).append(
            f"This assumes that the data's {blocks:,} blocks are independent of each other. The model "
            f"then need not be stationary.{few}"
        )
    elif has_paths and not matches_paths:
        if data and looks_independent(data):
            case.support.append(_SAMPLE)
        else:
            case.unknown.append(
                "The likelihood remembers only the last few periods, so the model must be stationary "
                "and ergodic. `abmfit diagnose` tests that."
            )
    elif matches_paths and objective.options.is_of_counts:
        case.unknown.append(
            "The counts are taken to be independent around the model's mean path. That holds only "
            "if the model's own chance does not carry over from one period to the next."
        )
    elif matches_paths:
        reason = (
            "One observed path is matched period by period, which is not consistent: its noise "
            "never averages out. Use statistics such as mean and std, or independent blocks."
        )
        case.against.append((DESIGN, reason))
    elif data and data.layout.lengths[0] == 1 < data.layout.units[0]:
        case.support.append("This assumes that the units are independent draws.")
    elif objective.measure.simulator.is_of_the_end:
        case.support.append("This assumes that the table varies by chance as one run's does.")
    elif not objective.options.verdict:
        case.unknown.append("The study turns off the tests of stationarity and ergodicity.")
    elif objective.options.simulations and not runs_for_the_verdict(objective):
        if data and looks_independent(data):
            case.support.append(_SAMPLE)
        else:
            case.unknown.append(
                f"The tests of stationarity and ergodicity need simulations of {LEAST_BUDGET} or more."
            )
    else:
        _test_series(case, simulate, fitted, bool(data and looks_independent(data)), periods, seed)
    kind = "calibration" if case.against else "not tested" if case.unknown else "estimate"
    others = [*case.unknown, *([] if case.against else case.support)]
    causes, reasons = zip(*case.against, *(("", each) for each in others), strict=True)
    return Verdict(kind, list(reasons), case.simulations, list(causes))


@dataclass(frozen=True)
class Evidence:
    """What the earlier stages of a fit found."""

    converged: bool
    step_left: float | None
    unidentified: list[str]
    weak: list[str]
    has_close_minima: bool
    is_on_a_bound: bool
    p_value: float | None
    doubt: str = ""
    """Why an emulator is not to be trusted, with the remedy."""


def objections(fitted: Fitted, found: Evidence) -> Iterator[Objection]:
    """The objections that follow from the search, the test of fit and the standard errors."""
    is_wrong = found.converged and found.p_value is not None and found.p_value < CLEAR_REJECTION
    if found.doubt:
        yield UNFINISHED, found.doubt
    elif not found.converged:
        short = (
            f"{found.step_left:.2g} standard errors short of"
            if found.step_left
            else "before it reached"
        )
        remedy = "Raise search.evaluations, set search.polish, or use the default search."
        if fitted.is_least_squares:
            is_spent = fitted.last.stopped == "budget"
            remedy = (
                "Raise search.evaluations." if is_spent else "The loss is rough there: raise runs."
            )
        yield UNFINISHED, f"The search stopped {short} the minimum. {remedy}"
    elif is_wrong:
        test = "test of fit" if fitted.objective.moments.has_paths else "J test"
        budget = "fit.simulations" if fitted.objective.options.simulations else "search.evaluations"
        yield WRONG_MODEL, (
            f"The {test} rejects the model ({p_is(found.p_value)}), so no values are the true ones. "
            "Change the model where it misses the data. If its loss has many narrow basins, first raise "
            f"{budget} or give a start."
        )  # fmt: skip
    if fitted.objective.lasso.any():
        yield DESIGN, (
            "The lasso shrinks these values towards 0, so they are biased, and standard errors and "
            "the J test do not apply. To estimate, fit the parameters that it kept without it."
        )  # fmt: skip
    remedy = "Add summaries that tell the values apart, get more data, or fix a parameter."
    if names := found.unidentified + ([] if is_wrong else found.weak):
        yield WEAK, f"The moments do not pin down {_listed(names)}. {remedy}"
    if found.has_close_minima and found.converged and not is_wrong:
        yield WEAK, "Points far from these values cannot be rejected." + f" {remedy}" * (not names)
    if found.is_on_a_bound:
        yield (
            BOUND,
            "A value sits on a bound, so the range chose it and not the data."
            + " Widen it." * (not names),
        )


def _listed(names: list[str]) -> str:
    return first_few(names, 4)


def _at_and_near(space: Space, point: Floats, covariance: Floats) -> list[Floats]:
    """The point, and a neighbour either way along a diagonal of the ranges.

    They lie a standard error away, or without one a small share of the range. Parameters that trade
    off move together only as far as the data allow.
    """
    errors = np.sqrt(np.diag(covariance))
    diagonal = np.divide(1, errors, out=np.zeros_like(errors), where=errors > 0)
    move = covariance @ diagonal / (np.sqrt(abs(diagonal @ covariance @ diagonal)) or 1)
    step = np.subtract(*space.encode(point + np.outer([1, 0], move)))
    unknown = ~space.is_choice & (step == 0)
    step[unknown] = _NEAR / np.sqrt(len(step))
    near = space.decode(space.encode(point[None]) + np.outer([-1, 1], step))
    return [point, *(it for it in near[space.allows(near)] if not np.allclose(it, point, atol=0))]


def _test_series(
    case: _Case, simulate: Simulate, fitted: Fitted, is_sample: bool, periods: int, seed: int
) -> None:
    """Test stationarity and ergodicity at and near the estimate, and add the findings to `case`."""
    measure = of_one_series(fitted.objective.moments.measure)
    can_lengthen, length = can_run_longer(measure), own_length(measure, periods)
    observed = int(measure.layout.lengths[0]) or length
    searched = (int(fitted.objective.measure.layout.lengths[0]) if can_lengthen else 0) or length
    burn_in = measure.simulator.call.burn_in
    spent = fitted.simulations
    if fitted.is_least_squares:  # so thrifty a search is no measure of what the user can afford
        spent = max(spent, _LEAST_POINTS * len(fitted.objective.seeds))
    budget = int(SHARE_OF_THE_SEARCH * spent * (searched + burn_in) / TESTS)
    points = _at_and_near(measure.space, fitted.point, case.covariance)
    if is_sample or budget // len(points) - burn_in < (
        _SHORTEST_FOR_NEIGHBOURS if can_lengthen else length
    ):
        points = points[:1]
    affordable = budget // len(points) - burn_in
    if fitted.objective.options.simulations:
        points, afforded = points[:1], min(max(budget - burn_in, observed), DEFAULT_LENGTH)
        plan = LongRuns(
            measure,
            fitted.point,
            0,
            max(afforded, _SHORTEST_WORTH_RUNNING) if can_lengthen else length,
            TESTS,
            seed,
        )
        results = [check_once(simulate, plan)]
    elif affordable < (_SHORTEST_WORTH_RUNNING if can_lengthen else length):
        reason = "a tenth of so small a search does not pay for the tests"
        results = [Checked.untested(measure, reason, 0, 0)]
    else:
        longest = length
        if can_lengthen:  # a model's time may grow much faster than its length, so start modestly
            length = min(affordable, DEFAULT_LENGTH, max(_SHORTEST_FOR_NEIGHBOURS, 2 * observed))
            longest = min(affordable - length - burn_in, LONGER * DEFAULT_LENGTH)
        results = [
            check(simulate, LongRuns(measure, point, number, length, TESTS, seed), longest)
            for number, point in enumerate(points)
        ]
    _add_findings(case, measure, points, results, observed, is_sample)


def _add_findings(
    case: _Case, measure: Measure, points: list[Floats], results: list[Checked],
    observed: int, is_sample: bool,
) -> None:  # fmt: skip
    """Put each point's tests into words. The first is the estimate, and the data have `observed` periods."""
    case.simulations = sum(each.simulations for each in results)
    for point, checked in zip(points, results, strict=True):
        near = f"Near these values, at {measure.space.describe(point)}"
        where = "At these values" if point is points[0] else near
        case.against += [(NOT_ERGODIC, each) for each in _failures(checked, where, is_sample)]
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
            f"{next(iter(untested.values()))}." + f" {_DIAGNOSE}" * can_run_longer(measure)
        )


def _failures(checked: Checked, where: str, is_sample: bool) -> Iterator[str]:
    findings = checked.findings.items()
    drifting = [name for name, each in findings if each.stationary is False and not is_sample]
    if drifting:
        yield (
            f"{where}, the model is not stationary in {_listed(drifting)} over {checked.length:,} "
            "periods: it drifts, or is too persistent to settle in that time. Try a transform, or "
            f"burn_in if it starts far from its usual state. {_DIAGNOSE}"
        )
    elif differing := [name for name, each in findings if each.ergodic is False]:
        yield (
            f"{where}, the model is not ergodic in {_listed(differing)}: each run settles on its own "
            'value, and the data are one run. For the spread, use bootstrap.method = "seeds".'
        )
