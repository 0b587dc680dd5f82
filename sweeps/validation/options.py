"""The `[validate]` table."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, WithJsonSchema, model_validator

from abmfit.sweeps.options import MOST_RUNS, Folder, Options
from abmfit.sweeps.search.methods import NAMES

Extra = Literal["coverage", "sizes", "own_seed", "comparison", "landscape"]


class ValidateOptions(Options):
    """Tests of the study's estimator on simulated data."""

    shorthand = "truth"

    of: Literal["fit", "posterior"] = "fit"
    """What to validate. A posterior gets simulation-based calibration, on data sets from its prior."""
    truth: dict[str, Any] | Folder = {}
    """The true parameters, or a finished fit (its folder or result), whose estimates are then the truth."""
    fits: int = Field(default=50, ge=4, le=10**5)
    """Fits in each of the main tests. The others take a half of this. For a posterior, the data sets."""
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

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.of == "posterior" and self.truth:
            raise ValueError("a posterior is validated on truths from its prior. Remove truth.")
        return self

    @property
    def extras(self) -> list[str]:
        return [name for name in get_args(Extra) if name not in self.skip]
