"""The `[validate]` table."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Field, WithJsonSchema

from abmfit.sweeps.options import MOST_RUNS, Folder, Options
from abmfit.sweeps.search.methods import NAMES

Extra = Literal["coverage", "sizes", "own_seed", "comparison", "landscape"]


class ValidateOptions(Options):
    """Tests of the study's estimator on simulated data."""

    shorthand = "truth"

    truth: dict[str, Any] | Folder = {}
    """The true parameters, or a finished fit (its folder or result), whose estimates are then the truth."""
    fits: int = Field(default=50, ge=4, le=10**5)
    """Fits in each of the main tests. The others take a half of this."""
    skip: list[Extra] = []
    """What to leave out, of all that goes beyond tests 1 to 4."""
    coverage_resamples: int = Field(default=1, ge=1, le=10**5)
    """Resamples of each data set. With one, their errors are pooled (the warp-speed method)."""
    sizes: list[Annotated[float, Field(gt=0, le=1000)]] = [0.25, 4]
    """Other sample sizes, as multiples of the data's."""
    searches: list[Annotated[str, WithJsonSchema({"enum": list(NAMES)})]] | None = None
    """Searches to compare. By default, the study's and one other."""
    runs: list[Annotated[int, Field(ge=1, le=MOST_RUNS)]] | None = None
    """Numbers of runs to compare. By default, the study's and a third of it."""

    @property
    def extras(self) -> list[str]:
        return [name for name in get_args(Extra) if name not in self.skip]
