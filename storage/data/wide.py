"""Turns a table with a column for each period, unit or block into a long one."""

import numpy as np
import pyarrow as pa

from abmfit.kernels.errors import InputError
from abmfit.storage.data.assemble import Columns
from abmfit.storage.data.cells import is_text
from abmfit.storage.data.reading import Reading, folded


def from_wide(table: pa.Table, columns: Columns, across: str, reading: Reading) -> pa.Table:
    """The headers of the columns that no key names become the column of the key `across`."""
    key = getattr(columns, across)
    if key is None or len(columns.values) != 1:
        raise InputError(
            f"data.wide: give data.{across} a name for what the headers hold, and data.value one name."
        )
    named = columns.block, columns.time, columns.unit, *columns.inputs.values()
    kept = {folded(name) for name in named if name and name != key}
    names = table.column_names
    others = [n for n, name in enumerate(names) if name and folded(name) not in kept]
    spread = [n for n in others if across != "time" or any(map(str.isdigit, names[n]))]
    if not spread:
        raise InputError(
            f"data.wide: no column is headed by a {across}. Remove the key if the table is long."
        )
    if skipped := [names[n] for n in sorted({*others} - {*spread})]:
        reading.note(f"Skipped the columns that are not periods: {', '.join(skipped)}.")
    first, last = names[spread[0]], names[spread[-1]]
    reading.note(f"Read {len(spread):,} wide columns, from {first!r} to {last!r}.")
    cells = [table.column(n).combine_chunks() for n in spread]
    if len({column.type for column in cells}) > 1:
        kind = pa.string() if any(map(is_text, cells)) else pa.float64()
        cells = [column.cast(kind, safe=False) for column in cells]
    header, row = np.divmod(np.arange(len(spread) * len(table)), len(table) or 1)
    long = {name: table.column(n).take(row) for n, name in enumerate(names) if folded(name) in kept}
    long[key] = pa.array([names[n] for n in spread]).take(header)
    return pa.table(long | {next(iter(columns.values.values())): pa.chunked_array(cells)})
