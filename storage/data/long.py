"""Writes a panel as the long table that `assemble` reads."""

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import spans
from abmfit.kernels.panel import Panel
from abmfit.storage.data.assemble import PARTNER, Columns


def to_long(panel: Panel, columns: Columns) -> pa.Table:
    """A table with a row for each block, period and unit, all numbered from 1."""
    layout = panel.layout
    sizes = layout.lengths * layout.units
    block = np.repeat(np.arange(panel.blocks), sizes)
    period, unit = np.divmod(spans(np.zeros_like(sizes), sizes), layout.units[block])
    keys = (columns.block, block), (columns.time, period), (columns.unit, unit)
    table = {name: pa.array(place + 1) for name, place in keys if name}
    for name, column in columns.inputs.items():
        values = layout.inputs[name]
        is_partner = name == PARTNER
        table[column] = pa.array(values.astype(int) + 1, mask=values < 0) if is_partner else values
    for output, values in zip(panel.outputs, panel.values, strict=True):
        table[columns.values[output]] = pa.array(values, mask=np.isnan(values))
    return pa.table(table)
