"""Both tests for every summary at one point, on runs as long as the model and the budget allow."""

from dataclasses import dataclass, replace

import numpy as np

from abmfit.kernels.seeds import derive
from abmfit.sweeps.diagnostics.judgement import Finding, judge
from abmfit.sweeps.diagnostics.long_runs import SHORTEST_RUN, LongRuns
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.simulation.trial import Trial
from abmfit.sweeps.work import Work

DEFAULT_LENGTH, LONGER = 10_000, 4
_ENOUGH_RUNS = 0.75


@dataclass(frozen=True)
class Checked:
    findings: dict[str, Finding]
    length: int
    simulations: int

    @classmethod
    def untested(cls, measure: Measure, reason: str, length: int, simulations: int) -> "Checked":
        labels = map(measure.label, range(measure.slots))
        return cls(dict.fromkeys(labels, Finding(reason=reason)), length, simulations)


def own_length(measure: Measure, trial: Trial) -> int:
    """The periods of a run that cannot be made longer."""
    tried = min(periods for periods, _ in trial.shapes.values())
    return int(measure.layout.lengths[0]) if measure.layout.inputs and tried > 1 else tried


def check(work: Work, plan: LongRuns, longest: int, label: str | None = None) -> Checked:
    """If a summary has not settled, try once more with runs of `longest` periods."""
    checked = _check(work, plan, label)
    unsettled = any(each.scan and not each.stationary for each in checked.findings.values())
    if not unsettled or longest <= plan.length or checked.length < plan.length:
        return checked
    again = _check(work, replace(plan, length=longest), label)
    is_tested = again.length == longest and any(each.scan for each in again.findings.values())
    total = checked.simulations + again.simulations
    return replace(again if is_tested else checked, simulations=total)


def _check(work: Work, plan: LongRuns, label: str | None, spent: int = 0) -> Checked:
    measure, length = plan.measure, plan.length
    if length < SHORTEST_RUN:
        reason = f"runs of {length} periods are too short; the tests need {SHORTEST_RUN}"
        reason = "the model returns no series over time" if length <= 1 else reason
        return Checked.untested(measure, reason, length, spent)
    tables, is_first = plan.store(work, label), not spent
    spent += plan.runs
    periods = tables["long_runs"]["run_periods"].drop_null().to_numpy()
    if len(periods) < _ENOUGH_RUNS * plan.runs:
        reason = f"{plan.runs - len(periods)} of {plan.runs} runs of {length:,} periods failed"
        return Checked.untested(measure, reason, length, spent)
    if (periods >= length).mean() < _ENOUGH_RUNS:
        if not is_first:
            return Checked.untested(measure, "the runs end at very different times", length, spent)
        shorter = int(np.quantile(periods, 0.05, method="lower"))
        return _check(work, replace(plan, length=shorter), label, spent)
    windows = plan.windows(tables["window_moments"])
    rng = np.random.default_rng(derive(plan.seed, "ties", plan.number))
    findings = {measure.label(slot): judge(windows, slot, rng) for slot in range(measure.slots)}
    return Checked(findings, length, spent)
