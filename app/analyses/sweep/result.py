"""The answer of a sweep."""

from dataclasses import dataclass, field
from typing import TypedDict

from abmfit.analyses.result import DataFrame, Result
from abmfit.sweeps.space import Value


class Spread(TypedDict):
    lowest: float | None
    highest: float | None
    largest_error: float | None


class Facts(TypedDict):
    consistent: int
    borderline: int
    ranges: dict[str, list[Value]]
    shares: dict[str, float]


@dataclass(kw_only=True, repr=False, eq=False)
class SweepResult(Result):
    """The model's summaries over a design of points.

    Attributes:
        design: Its name, or "own".
        points: How many points it has.
        total_runs: The runs at all of them. In `--json` this is `runs`.
        summaries: The range of each summary's means, and their largest Monte Carlo error.
        facts: The points that meet the stylised facts, if the study states any.
    """

    design: str
    points: int
    total_runs: int
    summaries: dict[str, Spread]
    facts: Facts = field(init=False)
    _json_keys = {"total_runs": "runs"}

    @property
    def runs(self) -> DataFrame:
        """Every run's summaries."""
        return self.table("runs").drop(columns="stage")

    @property
    def means(self) -> DataFrame:
        """Every point's means, with their Monte Carlo errors."""
        return self.table("points").drop(columns="stage")
