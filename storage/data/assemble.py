"""Arranges a long table as a panel of blocks, periods and units, and checks it on the way."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abmfit.kernels.errors import InputError, suggest
from abmfit.kernels.layout import Floats, Integers, Layout, spans
from abmfit.kernels.panel import Panel
from abmfit.storage.data import cells
from abmfit.storage.data.limits import MOST_CELLS, refuse_past
from abmfit.storage.data.periods import number_periods
from abmfit.storage.data.reading import Reading, folded

PARTNER = "partner"
"""The input that names a unit of the same block. Models get that unit's place, or -1 for none."""
_MOST_ROWS_PER_OBSERVATION = 50
_CODES_FOR_MISSING = (-99, -99.99, -999, -9999)


@dataclass(frozen=True)
class Columns:
    """The names of the columns that hold the values, block, time, unit and inputs."""

    values: Mapping[str, str]
    """The column for each of the model's outputs."""
    block: str | None = None
    time: str | None = None
    unit: str | None = None
    inputs: Mapping[str, str] = field(default_factory=dict)
    group: str | None = None
    """Each group is an output, named by the group. With `names_values`, the value's name comes first."""
    names_values: bool = False


def assemble(
    table: pa.Table, columns: Columns, source: str, reading: Reading | None = None
) -> Panel:
    """Build a panel from a table with a row for each observation. `source` names it in messages."""
    if not table.num_rows:
        raise InputError(f"{source} has no rows of data.")
    reading = reading or Reading()
    reader = _Reader(table, source, reading)
    block, block_names = reader.codes("block", columns.block)
    unit_code, unit_names = reader.codes("unit", columns.unit)
    distinct, member = _ranks(pa.array(block * len(unit_names) + unit_code))
    members = distinct.to_numpy()
    units = np.bincount(members // len(unit_names))
    first_member = np.cumsum(units) - units

    group, groups = reader.codes("group", columns.group)
    time = (
        reader.periods(columns.time)
        if columns.time
        else _order_within(member * len(groups) + group)
    )
    starts, ends = np.full(len(units), time.max()), np.zeros(len(units), np.int64)
    np.minimum.at(starts, block, time)
    np.maximum.at(ends, block, time)
    lengths = ends - starts + 1
    size = float(lengths @ units.astype(float))
    if size > max(1e5, _MOST_ROWS_PER_OBSERVATION * len(time)):
        raise InputError(
            f"{source}: its {len(time):,} rows spread over {size:,.0f} combinations of block, period "
            "and unit, nearly all empty. Let data.time count periods 1, 2, 3, and check data.unit."
        )
    refuse_past(
        MOST_CELLS,
        size * (len(columns.values) * len(groups) + len(columns.inputs)),
        "cells",
        source,
    )
    bare = Layout(lengths, units)
    period, unit = time - starts[block], member - first_member[block]
    row = bare.table[block, 3] + period * units[block] + unit
    reader.refuse_repeats(row * len(groups) + group, columns)
    if absent := int(size) * len(groups) - len(row):
        reading.note(f"Kept {absent:,} absent row(s) as missing values.")

    def spread(values: Floats) -> Floats:
        dense = np.full(int(size), np.nan)
        dense[row] = values
        return dense

    by_group = np.full((len(columns.values), len(groups), int(size)), np.nan)
    for own, name in zip(by_group, columns.values.values(), strict=True):
        own[group, row] = reader.numbers("value", name)
    values, outputs = by_group.reshape(-1, int(size)), list(columns.values)
    if columns.group:
        labels = [f"{it:g}" if isinstance(it, float) else str(it) for it in groups.to_pylist()]
        outputs = [f"{name} " * columns.names_values + it for name in outputs for it in labels]
    inputs = {}
    for name, column in columns.inputs.items():
        if name == PARTNER:
            place = reader.partners(column, unit_names, block, members) - first_member[block]
            partner = np.full(int(size), -1.0)
            met = place >= 0
            partner[(row - unit + place)[met]] = unit[met]  # so that an absent row keeps its pair
            partner[row[met]] = place[met]
            inputs[name] = partner
        else:
            given = reader.numbers(f"inputs.{name}", column, complete=True)
            if (spread(given)[row] != given).any():
                raise InputError(
                    f"data.inputs.{name}: it differs between the groups of one period. Give each a column."
                )
            inputs[name] = _carry_into_gaps(spread(given), bare)

    observed = ~np.isnan(values)
    mask = None if observed.all() else observed
    has_blocks, has_units = columns.block is not None, columns.unit is not None
    layout = Layout(lengths, units, inputs, mask, has_blocks, has_units)
    names = tuple(map(str, block_names.to_pylist())) if columns.block else ()
    return Panel(layout, tuple(outputs), values, names)


def _ranks(column: pa.Array) -> tuple[pa.Array, Integers]:
    """The distinct values in order, and each row's place among them."""
    distinct = pc.unique(column).sort()
    return distinct, pc.index_in(column, distinct).to_numpy().astype(np.int64)


def _order_within(group: Integers) -> Integers:
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    place = np.empty_like(group)
    place[order] = spans(np.zeros_like(sizes), sizes)
    return place


def _carry_into_gaps(rows: Floats, layout: Layout) -> Floats:
    """Fill each unit's missing inputs forward, then backward, since an absent unit is simulated."""
    if np.isnan(rows).any():
        for block in layout.blocks:
            part = rows[block.first_row :][: block.length * block.units].reshape(block.length, -1)
            known = ~np.isnan(part)
            latest = np.where(known, np.arange(block.length)[:, None], known.argmax(axis=0))
            part[:] = np.take_along_axis(part, np.maximum.accumulate(latest, axis=0), axis=0)
    return rows


class _Reader:
    """Reads a table's columns as arrays, with errors that name the row and column."""

    def __init__(self, table: pa.Table, source: str, reading: Reading) -> None:
        self._table, self._source, self._reading = table, source, reading

    def _column(self, key: str, name: str) -> pa.Array:
        names = self._table.column_names
        found = [n for n, other in enumerate(names) if other == name]
        found = found or [n for n, other in enumerate(names) if folded(other) == folded(name)]
        if len(found) != 1:
            problem = "more than one" if found else "no"
            fix = "Rename one." if found else suggest(name, names)
            raise InputError(f"data.{key}: {self._source} has {problem} column {name!r}. {fix}")
        column = self._table.column(found[0])
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if pa.types.is_nested(column.type):
            raise self._error(0, name, f"holds {column.type}. Give each cell one value")
        if pa.types.is_string_view(column.type):
            column = column.cast(pa.string())
        return column.combine_chunks()

    def _refuse_empty(self, column: pa.Array, name: str) -> None:
        if (empty := pc.is_null(column, nan_is_null=True)).true_count:
            row = pc.index(empty, True).as_py()
            raise self._error(row, name, "is empty. Fill it, or remove the row")

    def _error(self, row: int, name: str, problem: str) -> InputError:
        return cells.BadCell(row, problem).at(self._source, name)

    def numbers(self, key: str, name: str, *, complete: bool = False) -> Floats:
        try:
            column = cells.numbers(self._column(key, name), self._reading)
        except cells.BadCell as cell:
            raise cell.at(self._source, name) from None
        if complete:
            self._refuse_empty(column, name)
        numbers: Floats = column.to_numpy(zero_copy_only=False)
        for code in _CODES_FOR_MISSING:
            if count := np.count_nonzero(numbers == code):
                self._reading.note(
                    f"Column {name!r} holds {code} in {count:,} row(s), read as a number. "
                    "Empty them if they are missing."
                )
        if (infinite := np.isinf(numbers)).any():
            raise self._error(int(infinite.argmax()), name, "is infinite. Correct or empty it")
        if np.isnan(numbers).all():
            raise InputError(
                f"data.{key}: column {name!r} of {self._source} is empty. Name another."
            )
        return numbers

    def _factorised(self, key: str, name: str) -> tuple[pa.Array, Integers]:
        """A complete column's distinct cells, and each row's index among them."""
        column = self._column(key, name)
        self._refuse_empty(column, name)
        encoded = column.dictionary_encode()
        return encoded.dictionary, encoded.indices.to_numpy()

    def codes(self, key: str, name: str | None) -> tuple[Integers, pa.Array]:
        """Each row's rank among the column's distinct values, so that row order does not matter."""
        if name is None:
            return np.zeros(self._table.num_rows, np.int64), pa.array([0])
        distinct, place = self._factorised(key, name)
        names = cells.identifiers(distinct, self._reading)
        if names.null_count:
            self._refuse_empty(names.take(place), name)
        distinct, rank = _ranks(names)
        return rank[place], distinct

    def periods(self, name: str) -> Integers:
        distinct, place = self._factorised("time", name)
        try:
            return number_periods(distinct, self._reading)[place]
        except cells.BadCell as cell:
            raise self._error(int((place == cell.row).argmax()), name, str(cell)) from None

    def partners(
        self, name: str, unit_names: pa.Array, block: Integers, members: Integers
    ) -> Integers:
        """Each row's partner as a place in `members`, or -1."""
        column = self._column(f"inputs.{PARTNER}", name)
        if cells.is_text(column) and cells.is_text(unit_names):
            units = pc.utf8_lower(unit_names).to_pylist()
            column = cells.blank_to_null(column, tuple({*cells.MISSING} - {*units}))
        elif cells.is_text(column):
            column = cells.identifiers(column, self._reading)
        alone = pc.is_null(column, nan_is_null=True).to_numpy(zero_copy_only=False)
        are_numbers = cells.is_numeric(column) and cells.is_numeric(unit_names)
        both = pa.float64() if are_numbers else pa.string()
        code = pc.index_in(column.cast(both), unit_names.cast(both)).fill_null(-1).to_numpy()
        wanted = block * len(unit_names) + code
        place = np.searchsorted(members, wanted).clip(max=len(members) - 1)
        if (unknown := ~alone & ((code < 0) | (members[place] != wanted))).any():
            row = int(unknown.argmax())
            problem = f"names {column[row].as_py()!r}, which is no unit of that block"
            fix = "Check data.unit, or leave it empty for no partner"
            raise self._error(row, name, f"{problem}. {fix}")
        return np.where(alone, -1, place)

    def refuse_repeats(self, row: Integers, columns: Columns) -> None:
        repeated = np.bincount(row)[row] > 1
        if not repeated.any():
            return
        first, second = np.flatnonzero(row == row[repeated.argmax()])[:2].tolist()
        keys = {"block": columns.block, "time": columns.time, "unit": columns.unit}
        keys |= {"group": columns.group} if columns.group else {}
        place = ", ".join(
            f"{name} = {self._column(key, name)[first]}" for key, name in keys.items() if name
        )
        unsaid = " or ".join(f"data.{key}" for key, name in keys.items() if name is None)
        fix = f", or name the column that tells them apart as {unsaid}" if unsaid else ""
        raise InputError(
            f"{self._source}: data rows {first + 1} and {second + 1} repeat {place}. Remove one{fix}."
        )
