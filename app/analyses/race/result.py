"""The answer of a race."""

from dataclasses import dataclass
from typing import TypedDict

from abmfit.analyses.result import Result


class Rank(TypedDict):
    model: str
    loss: float | None
    gap: float | None
    standard_error: float | None
    within_noise: bool | None


@dataclass(kw_only=True, repr=False, eq=False)
class RaceResult(Result):
    """Competing models, ranked by their loss on blocks that they were not fitted to.

    Attributes:
        winner: The name of the best. The study's own model is called "study".
        ranking: Each model's mean held-out loss and its gap to the winner, the best first.
        folds: How many folds the blocks were dealt into.
    """

    winner: str
    ranking: list[Rank]
    folds: int
