"""All the parameters of a study together."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abmfit.kernels.errors import InputError, suggest
from abmfit.kernels.layout import Floats
from abmfit.sweeps.space.axes import Choices, Shares, axis_of
from abmfit.sweeps.space.grid import Grid
from abmfit.sweeps.space.parameter import Parameter, Value


class Space:
    """Maps the unit cube, [n, dimensions], to points, [n, columns], with a choice as its index."""

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        self._axes = tuple(axis_of(name, parameter) for name, parameter in parameters.items())
        self.columns = tuple(column for axis in self._axes for column in axis.columns)
        self.names = tuple(column.name for column in self.columns)
        for name in self.names:
            if self.names.count(name) > 1:
                raise InputError(
                    f"[parameters] gives the model {name!r} twice. Rename the share or parameter."
                )
        # For each dimension, how many choices it holds; 0 where it is a scale.
        self.categories = tuple(
            axis.size if isinstance(axis, Choices) else 0
            for axis in self._axes
            for _ in range(axis.dimensions)
        )
        self.dimensions = len(self.categories)
        self.size = math.prod(axis.size or 0 for axis in self._axes) or None
        self._unit_slices = _slices([axis.dimensions for axis in self._axes])
        self._point_slices = _slices([len(axis.columns) for axis in self._axes])

    @classmethod
    def stored(cls, parameters: Mapping[str, Mapping[str, Any]]) -> "Space":
        """From a table of parameters in a manifest."""
        return cls({name: Parameter.model_validate(keys) for name, keys in parameters.items()})

    def decode(self, unit: ArrayLike) -> Floats:
        inside = np.asarray(unit, dtype=np.float64).clip(0.0, 1.0)
        points = np.empty((len(inside), len(self.columns)))
        for axis, dims, own in zip(self._axes, self._unit_slices, self._point_slices, strict=True):
            points[:, own] = axis.decode(inside[:, dims])
        return points + 0.0  # turns -0.0 into 0.0, so that equal points have equal bytes

    def encode(self, points: ArrayLike) -> Floats:
        held = np.asarray(points, dtype=np.float64)
        unit = np.empty((len(held), self.dimensions))
        for axis, dims, own in zip(self._axes, self._unit_slices, self._point_slices, strict=True):
            unit[:, dims] = axis.encode(held[:, own])
        return unit

    def position(self, points: ArrayLike) -> Floats:
        """Where each value lies between its column's bounds, from 0 to 1."""
        positions = np.array(points, dtype=np.float64)
        for i, column in enumerate(self.columns):
            positions[..., i] = column.position(positions[..., i])
        return positions

    def grid(self, levels: int) -> Grid:
        """Every choice, at most `levels` values of each number, and a lattice of shares."""
        return Grid(self._axes, levels)

    def as_dict(self, point: Floats) -> dict[str, Value]:
        return {c.name: c.typed(held) for c, held in zip(self.columns, point, strict=True)}

    def from_dict(self, values: Mapping[str, Any]) -> Floats:
        """One point, which may lie outside the bounds."""
        for name in values:
            if name not in self.names:
                raise InputError(f"There is no parameter {name!r}. {suggest(name, self.names)}")
        self._require_all(values)
        point = np.array([column.held(values[column.name]) for column in self.columns])
        for axis, own in zip(self._axes, self._point_slices, strict=True):
            if isinstance(axis, Shares) and not math.isclose(point[own].sum(), axis.total):
                raise InputError(
                    f"The shares {', '.join(self.names[own])} add up to {point[own].sum():.10g}. "
                    f"Make them add up to {axis.total:.10g}."
                )
        return point + 0.0

    def to_columns(self, points: Floats) -> dict[str, NDArray[Any]]:
        """Each parameter's values, as the model receives them."""
        return {c.name: c.typed_values(points[:, i]) for i, c in enumerate(self.columns)}

    def from_columns(self, table: Any) -> Floats:
        """The points in a table that has a column for each parameter."""
        self._require_all(table.column_names)
        points = np.empty((len(table), len(self.columns)))
        for i, column in enumerate(self.columns):
            points[:, i] = column.held_values(table[column.name])
        return points

    def describe(self, point: Floats) -> str:
        values = self.as_dict(point).items()
        shown = (f"{k} = {v:.6g}" if isinstance(v, float) else f"{k} = {v}" for k, v in values)
        return ", ".join(shown) or "its settings"

    def _require_all(self, given: Collection[str]) -> None:
        if missing := [name for name in self.names if name not in given]:
            raise InputError(f"No value for {', '.join(missing)}. Give one for every parameter.")


def _slices(widths: list[int]) -> list[slice]:
    return [slice(sum(widths[:i]), sum(widths[: i + 1])) for i in range(len(widths))]
