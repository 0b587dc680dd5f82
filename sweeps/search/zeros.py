"""A last step under a lasso, whose minimum is often at an exact 0 that no search would hit."""

from collections.abc import Sequence

import numpy as np

from abmfit.sweeps.search.script import Script
from abmfit.sweeps.space import Space
from abmfit.sweeps.space.column import Floats


def try_zeros(space: Space, point: Floats, least: float, columns: Sequence[int]) -> Script:
    """Sets each column to 0 in turn, the nearest first, and keeps whatever lowers the loss."""
    away = abs(point) / [column.high - column.low or 1.0 for column in space.columns]
    for column in sorted(columns, key=lambda each: away[each]):
        tried = np.where(np.arange(len(point)) == column, 0.0, point)
        unit = space.encode(tried[None])
        if not np.isfinite(unit).all():  # shares cannot all be 0
            continue
        (loss,) = yield unit
        if loss < least:
            point, least = space.decode(unit)[0], loss
