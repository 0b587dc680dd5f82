"""The design protocol, and the designs that are small enough to list."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.sweeps.space import Space


class Design(Protocol):
    @property
    def size(self) -> int: ...

    def points(self, items: range) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Listed:
    listed: Floats

    @property
    def size(self) -> int:
        return len(self.listed)

    def points(self, items: range) -> Floats:
        return self.listed[items.start : items.stop]


def one_at_a_time(space: Space, base: Floats, levels: int) -> Listed:
    """The base point, then each parameter over its range while the others stay there."""
    unit = space.encode(base[None])
    unmoved, lines = space.decode(unit), [base[None]]
    for dimension, choices in enumerate(space.categories):
        moved = np.repeat(unit, choices or levels, axis=0)
        moved[:, dimension] = np.linspace(0, 1, len(moved))
        points = space.decode(moved)
        lines.append(np.where(points == unmoved, base, points))
    points = np.concatenate(lines)
    return Listed(points[np.sort(np.unique(points, axis=0, return_index=True)[1])])
