"""What a slow study would save with an emulator, said before the time is spent."""

from abmfit.analyses.analysis import Analysis
from abmfit.kernels.errors import ON_THE_COMMAND_LINE
from abmfit.report.sections import number
from abmfit.sweeps.drivers.trial import Trial

_SLOW_STUDY, _QUICK_RUN = 600, 1e-4
"""In seconds. A model with such quick runs is not worth a forecast."""
TIMES = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "days": 86400}


def in_units(amount: float, units: dict[str, float]) -> str:
    """An amount to two significant digits, in the largest unit that it reaches."""
    unit = next((name for name in reversed(units) if units[name] <= amount), next(iter(units)))
    return f"{number(float(f'{amount / units[unit]:.2g}'))} {unit}"


def hint(analysis: Analysis, runs: int, seconds: float) -> str | None:
    """Suggest an emulator, if the analysis is forecast to be slow and one would at least halve its runs."""
    if seconds <= _SLOW_STUDY or not (budget := analysis.emulator_budget()) or 2 * budget > runs:
        return None
    key = f"[fit] simulations = {budget}"
    key = key if ON_THE_COMMAND_LINE.get() else f'fit={{"simulations": {budget}}}'
    return (
        f"This {analysis.name} may take {in_units(seconds, TIMES)}, for up to {runs:,} runs. With {key} "
        f"it would use an emulator, whose runs take about {in_units(seconds * budget / runs, TIMES)}."
    )


def hint_at_the_start(analysis: Analysis, trial: Trial, workers: int) -> str | None:
    """As `hint`, with a forecast from the trial run."""
    if (
        trial.seconds < _QUICK_RUN
        or not analysis.emulator_budget()
        or not (cost := analysis.cost(trial))
    ):
        return None
    return hint(analysis, cost.runs, cost.runs * trial.seconds / workers)
