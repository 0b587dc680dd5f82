"""The answer of `abmfit whatif`, for a reader."""

from collections.abc import Mapping
from typing import Any

from abmfit.display.sections import Section, number, span
from abmfit.sweeps.whatif.options import BASELINE

_MOST_SUMMARIES = 12
_SOURCES = {"bootstrap": "bootstrap refits", "posterior": "posterior draws"}


def whatif_sections(answer: Mapping[str, Any]) -> list[Section]:
    outcomes, level = answer["outcomes"], f"{100 * answer['level']:g}%"
    summaries = list(outcomes[BASELINE])
    rows = [
        _row(summary, scenario, outcomes[scenario][summary])
        for summary in summaries[:_MOST_SUMMARIES]
        for scenario in outcomes
    ]
    columns = ["summary", "scenario", "mean", f"{level} interval", "single runs", "change"]
    if source := _SOURCES.get(answer["uncertainty"]):
        notes = [
            f"The parameters' uncertainty is carried by {answer['draws']:,} {source}, "
            f"with {answer['runs']:,} runs each."
        ]
    else:
        notes = [
            "No uncertainty about the parameters was carried: the intervals show only the "
            f"simulation noise of {answer['runs']:,} runs."
        ]
    if len(summaries) > _MOST_SUMMARIES:
        notes.append(f"{len(summaries) - _MOST_SUMMARIES:,} more are in the table outcomes.")
    table = Section("What if", [*columns, f"its {level} interval"], rows, notes)
    return [_policy(answer), table] if answer["policy"] else [table]


def _row(summary: str, scenario: str, figures: Mapping[str, Any]) -> list[str]:
    interval, band, of_change = (
        span([figures[f"{kind}low"], figures[f"{kind}high"]]) for kind in ("", "band_", "change_")
    )
    change = ["", ""] if scenario == BASELINE else [number(figures["change"]), of_change]
    return [summary, scenario, number(figures["mean"]), interval, band, *change]


def _policy(answer: Mapping[str, Any]) -> Section:
    goal = answer["goal"]
    aim = (
        f"bring {goal['summary']} to {number(goal['target'])}"
        if "target" in goal
        else " ".join(*goal.items())
    )
    notes = [
        f"The best of {answer['evaluations']:,} policies to {aim}. Its outcome below is on seeds "
        "that the search never saw."
    ]
    if answer["ties"]:
        notes.append(
            f"Others that did exactly as well: {answer['ties']:,}. See the table evaluations."
        )
    rows = [[name, number(value)] for name, value in answer["policy"].items()]
    return Section("Policy", ["setting", "value"], rows, notes)
