"""The answer of `abmfit race`, for a reader."""

from abmfit.analyses.race.options import OWN
from abmfit.analyses.race.result import RaceResult
from abmfit.report.sections import Section, number


def outcomes(result: RaceResult) -> list[str]:
    words = {True: "within noise", False: "worse", None: "not scored"}
    return ["winner", *(words[row["within_noise"]] for row in result.ranking[1:])]


def sections(result: RaceResult) -> list[Section]:
    rows = [
        [row["model"], *map(number, (row["loss"], row["gap"], row["standard_error"])), outcome]
        for row, outcome in zip(result.ranking, outcomes(result), strict=True)
    ]
    note = (
        f"Losses are means over {result.folds} folds of blocks that the fit did not see. "
        f"Gaps to the winner are paired by fold. The study's own model is called {OWN}."
    )
    columns = ["model", "held-out loss", "gap", "standard error", "result"]
    return [Section("Race", columns, rows, [note])]
