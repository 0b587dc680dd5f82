"""The answer of `abmfit simulate`, for a reader."""

from abmfit.analyses.simulate.result import SimulateResult
from abmfit.report.sections import Section, number


def sections(result: SimulateResult) -> list[Section]:
    note = (
        f"{result.rows:,} simulated rows of {', '.join(result.columns)}. "
        "To fit them, give the results folder as the data."
    )
    rows = [[name, number(value)] for name, value in result.truth.items()]
    return [Section("Simulated data", ["parameter", "truth"], rows, [note])]
