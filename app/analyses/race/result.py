"""The answer of a race."""

from dataclasses import dataclass, field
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
        folds: How many folds the blocks were dealt into. With one block there are none and no
            ranking, and the winner is the most probable model.
        probabilities: Each model's posterior probability, if all were equally likely before.
        confusion: For each model as the truth, how often each is the most probable.
    """

    winner: str
    ranking: list[Rank]
    folds: int
    probabilities: dict[str, float] = field(init=False)
    confusion: dict[str, dict[str, float]] = field(init=False)
