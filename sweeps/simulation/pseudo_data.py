"""The `[simulate]` table: known parameters, and a design where there are no data to give one."""

from typing import Any, Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from abmfit.kernels.errors import InputError
from abmfit.kernels.layout import Floats, Layout
from abmfit.kernels.model import REQUIRED, Model
from abmfit.kernels.seeds import derive
from abmfit.sweeps.options import Options
from abmfit.sweeps.space import Space


class SimulateOptions(Options):
    """Pseudo-data. Without any key of a design, they take that of the study's data."""

    at: dict[str, Any] = {}
    """The true parameters. Others take the model's default, or else the middle of their range."""
    blocks: PositiveInt | None = None
    """Independent blocks."""
    units: PositiveInt | None = None
    """Units in each block."""
    length: PositiveInt | None = None
    """Periods in each block."""
    mean_length: float | None = Field(default=None, ge=1)
    """In place of `length`: each block ends at random, after this many periods on average."""

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        if self.length and self.mean_length:
            raise ValueError("give length or mean_length, not both.")
        return self

    @property
    def has_design(self) -> bool:
        return bool(self.blocks or self.units or self.length or self.mean_length)

    def layout(self, seed: int, *, has_blocks: bool, has_units: bool) -> Layout:
        blocks = self.blocks or 1
        lengths = np.full(blocks, self.length or 0)
        if self.mean_length:
            lengths = np.random.default_rng(derive(seed, "lengths")).geometric(
                1 / self.mean_length, blocks
            )
        return Layout(
            lengths,
            np.full(blocks, self.units or 0),
            has_blocks=has_blocks or blocks > 1,
            has_units=has_units or (self.units or 1) > 1,
        )


def point_at(given: dict[str, Any], space: Space, model: Model, key: str) -> Floats:
    """The point that a study names, completed from the model's defaults and the middle of the space."""
    middle = space.as_dict(space.decode(np.full((1, space.dimensions), 0.5))[0])
    defaults = {
        column.name: default
        for column in space.columns
        if (default := model.defaults.get(column.name, REQUIRED)) is not REQUIRED
        and (
            default in column.choices
            if column.choices
            else _is_within(default, column.low, column.high)
        )
    }
    try:
        return space.from_dict({**middle, **defaults, **given})
    except InputError:
        try:
            return space.from_dict({**middle, **given})
        except InputError as error:
            raise InputError(f"{key}: {error}") from None


def _is_within(value: Any, low: float, high: float) -> bool:
    return isinstance(value, int | float) and low <= value <= high
