"""The `[sensitivity]` table."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from abmfit.sweeps.options import Options

_READ_BY = {
    "at": ("local", "metamodel"),
    "step": ("local",),
    "critical": ("filtering",),
    "degree": ("metamodel",),
    "interactions": ("metamodel",),
}


class Bounds(Options):
    """The critical values of a summary, ends included."""

    low: float | None = None
    """The least critical value."""
    high: float | None = None
    """The greatest critical value."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.low is None and self.high is None:
            raise ValueError("give low, high or both.")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError(f"low ({self.low:g}) is above high ({self.high:g}). Swap them.")
        return self


class SensitivityOptions(Options):
    """How to find the parameters that matter."""

    shorthand = "method"

    method: Literal["sobol", "morris", "local", "filtering", "metamodel", "emulator"] = "sobol"
    """sobol, morris, local, filtering, metamodel or emulator."""
    points: int | None = Field(default=None, ge=4, le=2**20)
    """Points sampled: base points for sobol, and trajectories for morris."""
    priors: bool = True
    """Whether points are sampled from the parameters' priors. Only morris and local never are."""
    at: dict[str, Any] = {}
    """Where elasticities are taken. Others take the model's default, or the middle of their range."""
    step: float = Field(default=0.05, gt=0, lt=1)
    """How far local moves each parameter either way, as a share of its value."""
    critical: dict[str, Bounds] = {}
    """The region that filtering looks for: a table of summary = { low = ..., high = ... }."""
    degree: int = Field(default=3, ge=1, le=8)
    """The metamodel's highest power of each parameter."""
    interactions: bool | list[tuple[str, str]] = True
    """Whether the metamodel has the product of each two parameters; or a list of the pairs."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self._refuse_keys_of_others(self.method, _READ_BY)
        if self.method == "filtering" and not self.critical:
            raise ValueError(
                "filtering needs a region, such as critical = { mean = { low = 10 } }."
            )
        return self
