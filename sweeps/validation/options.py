"""The `[validate]` table."""

from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import Field, PositiveFloat, PositiveInt

from abmfit.sweeps.options import Options

Extra = Literal["coverage", "sizes", "own_seed", "comparison", "landscape"]


class ValidateOptions(Options):
    """Tests of the study's estimator on simulated data."""

    truth: dict[str, Any] | str | Path = {}
    """The true parameters, or the folder of a finished fit, whose estimates are then the truth."""
    fits: int = Field(default=50, ge=4)
    """Fits in each of the main tests. The others take a half of this."""
    skip: list[Extra] = []
    """What to leave out, of all that goes beyond tests 1 to 4."""
    coverage_resamples: PositiveInt = 1
    """Resamples of each data set. With one, their errors are pooled (the warp-speed method)."""
    sizes: list[PositiveFloat] = [0.25, 4]
    """Other sample sizes, as multiples of the data's."""
    searches: list[str] | None = None
    """Searches to compare. By default, the study's and one other."""
    runs: list[PositiveInt] | None = None
    """Numbers of runs to compare. By default, the study's and a third of it."""

    @property
    def extras(self) -> list[str]:
        return [name for name in get_args(Extra) if name not in self.skip]
