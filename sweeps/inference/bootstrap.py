"""The block bootstrap (Zosh et al. 2025, section 7.3)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from abmfit.kernels.seeds import derive
from abmfit.storage.data import Panel
from abmfit.sweeps.options import Options


class BootstrapOptions(Options):
    """Intervals and tests from refits of resampled data."""

    resamples: int = Field(default=200, ge=2)
    """How many resampled data sets to fit."""
    level: float = Field(default=0.95, gt=0, lt=1)
    """The confidence level of intervals. Tests reject at one minus this."""
    interval: Literal["percentile", "basic"] = "percentile"
    """Which interval is shown and tested. Both are stored."""
    alternative: Literal["two-sided", "greater", "less"] = "two-sided"
    """The alternative of each parameter's test."""
    null: dict[str, float] = {}
    """The value that each parameter is tested against. One that is not listed is tested against 0."""


@dataclass(frozen=True)
class BlockResamples:
    """Equation 11: as many blocks as the data have, drawn with replacement."""

    data: Panel
    seed: int

    def __call__(self, number: int) -> tuple[Panel, int]:
        rng = np.random.default_rng(derive(self.seed, "resample", number))
        drawn = rng.integers(self.data.blocks, size=self.data.blocks)
        return self.data.counted(drawn), derive(self.seed, "refit", number)
