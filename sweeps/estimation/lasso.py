"""The lasso: a price on the size of each parameter (Zosh et al., section 5.2)."""

from collections.abc import Mapping

import numpy as np

from abmfit.kernels.errors import InputError, suggest
from abmfit.kernels.layout import Floats
from abmfit.sweeps.space import Space


def prices(lasso: float | Mapping[str, float], space: Space) -> Floats:
    """What a unit of each column adds to the loss. A choice has no size, and so no price."""
    numeric = [column.name for column in space.columns if column.choices is None]
    by_name = lasso if isinstance(lasso, Mapping) else dict.fromkeys(numeric, lasso)
    for name in by_name:
        if name not in numeric:
            hint = "A choice has no size." if name in space.names else suggest(name, numeric)
            raise InputError(f"fit.lasso: there is no numeric parameter {name!r}. {hint}")
    return np.array([by_name.get(name, 0.0) for name in space.names], dtype=np.float64)
