"""The `[posterior]` table."""

from typing import Any, Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from abmfit.sweeps.options import Folder, Options

_DEFAULT_DRAWS = {"smc": 1000, "rejection": 100_000, "mcmc": 4000, "grid": 900, "emulator": 4000}
_SERVES = {
    "simulations": ("smc", "emulator"),
    "tolerance": ("smc", "rejection"),
    "adjust": ("smc", "rejection"),
    "keep": ("rejection",),
    "reuse": ("rejection", "emulator"),
    "chains": ("mcmc",),
    "likelihood": ("mcmc", "grid"),
    "error": ("mcmc", "grid"),
}


class PosteriorOptions(Options):
    """How to sample the posterior."""

    shorthand = "method"

    method: Literal["smc", "rejection", "mcmc", "grid", "emulator"] = "smc"
    """Sequential or rejection ABC; Metropolis or a grid, on a simulated likelihood; or an emulator's
    likelihood, which is the default for a study that has `fit.simulations`."""
    draws: int | None = Field(default=None, ge=20, le=10**8)
    """Particles for smc, simulated draws for rejection, kept steps for mcmc, points for grid, and
    draws from an emulator."""
    simulations: int | None = Field(default=None, ge=1, le=10**9)
    """The most runs. By default, 50 for each particle of smc, or an emulator's `fit.simulations`."""
    tolerance: NonNegativeFloat | None = None
    """The scaled distance within which a draw is kept."""
    keep: int | None = Field(default=None, ge=2, le=10**7)
    """In place of a tolerance: how many of the nearest draws to keep."""
    adjust: bool = False
    """Correct the kept draws by a local linear regression on their summaries."""
    reuse: Folder | None = None
    """The folder of an earlier rejection run, whose draws serve in place of new ones. For an emulator,
    as `fit.reuse`."""
    chains: int = Field(default=4, ge=2, le=1000)
    """Markov chains."""
    likelihood: Literal["synthetic", "kernel"] = "synthetic"
    """Gaussian in the summaries, or a kernel density of the observations."""
    error: NonNegativeFloat = 0.0
    """The standard deviation of measurement error, in each summary or observation."""
    level: float = Field(default=0.95, gt=0, lt=1)
    """That of credible intervals."""
    forecast: int = Field(default=0, ge=0, le=10**5)
    """Periods to forecast beyond the data."""

    @model_validator(mode="before")
    @classmethod
    def _reuse_implies_an_emulator(cls, keys: Any) -> Any:
        is_implied = isinstance(keys, dict) and keys.get("reuse") and "method" not in keys
        return keys | {"method": "emulator"} if is_implied else keys

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self._refuse_keys_of_others(self.method, _SERVES)
        if self.keep and self.tolerance is not None:
            raise ValueError("give keep or tolerance, not both.")
        if self.method == "smc" and self.simulations and self.simulations < self.size:
            raise ValueError(
                f"{self.simulations} simulations cannot make {self.size} draws. Raise it, or lower draws."
            )
        return self

    @property
    def suits_an_emulator(self) -> bool:
        return self.tolerance is None and not self.adjust

    @property
    def size(self) -> int:
        return self.draws or _DEFAULT_DRAWS[self.method]

    @property
    def budget(self) -> int:
        return self.simulations or 50 * self.size
