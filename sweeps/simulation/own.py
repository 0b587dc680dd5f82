"""The user's own summaries: Python functions of one run, or of the data."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.storage.data import Panel
from abmfit.sweeps.simulation.regression import Regression


def as_arrays(panel: Panel) -> Floats | dict[str, Floats]:
    """[block, period, unit], without the axes that the data lack, and NaN where nothing was seen."""
    layout = panel.layout
    cube = np.full(
        (len(panel.outputs), panel.blocks, layout.lengths.max(), layout.units.max()), np.nan
    )
    for number, length, units, first_row, _ in layout.blocks:
        rows = panel.values[:, first_row : first_row + length * units]
        cube[:, number, :length, :units] = rows.reshape(len(rows), length, units)
    cube = cube if layout.has_units else cube[..., 0]
    cube = cube if layout.has_blocks else cube[:, 0]
    return cube[0] if len(cube) == 1 else dict(zip(panel.outputs, cube, strict=True))


def apply(functions: Sequence[Callable[[Any], Any]], panel: Panel) -> dict[str, Floats]:
    """Each function's numbers under its name, or under the keys of the dict that it returns."""
    results: dict[str, Floats] = {}
    for function in functions:
        result = function(panel if isinstance(function, Regression) else as_arrays(panel))
        name = getattr(function, "__name__", "summary").strip("<>")
        for key, value in result.items() if isinstance(result, Mapping) else [(name, result)]:
            free = str(key) if key not in results else f"{key}_{len(results) + 1}"
            results[free] = np.asarray(value, dtype=np.float64).ravel()
    return results
