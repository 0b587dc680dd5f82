"""Sets the first periods of the data aside, for the model to start from."""

from dataclasses import replace

import numpy as np

from abmfit.kernels.errors import InputError
from abmfit.kernels.layout import spans
from abmfit.kernels.model import HISTORY
from abmfit.kernels.panel import Panel


def after_history(panel: Panel, periods: int) -> Panel:
    """Drop each block's first `periods`, and pass the first output's as the input `history`."""
    layout = panel.layout
    if layout.windows:
        raise InputError(
            "data.history: the model needs its history in its own periods. Remove data.step, or history."
        )
    if layout.lengths.min() < 2 * periods:
        raise InputError(
            f"data.history: a block has only {layout.lengths.min()} periods. "
            "The history may be at most half of each."
        )
    first_rows, skipped = layout.table[:, 3], periods * layout.units
    sizes = layout.lengths * layout.units - skipped
    kept = spans(first_rows + skipped, sizes)
    within = spans(np.zeros_like(sizes), sizes) % np.repeat(skipped, sizes)
    history = panel.values[0, np.repeat(first_rows, sizes) + within]
    if np.isnan(history).any():
        raise InputError(
            f"data.history: the first {periods} periods have gaps. Fill them, or take fewer."
        )
    rest = layout.keep_rows(kept, layout.lengths - periods, layout.units)
    rest = replace(rest, inputs={**rest.inputs, HISTORY: history})
    return Panel(rest, panel.outputs, panel.values.take(kept, axis=1), panel.block_names)
