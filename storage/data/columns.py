"""Which column plays which part, and those columns as arrays, with errors that name the row."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abmfit.kernels.errors import InputError
from abmfit.kernels.layout import Floats
from abmfit.storage.data import cells, names
from abmfit.storage.data.reading import Reading

PARTNER = "partner"
"""The input that names a unit of the same block. Models get that unit's place, or -1 for none."""
Names = str | tuple[str, ...] | None
_AT_A_TIME = 1 << 15
_CODES_FOR_MISSING = (-99, -99.99, -999, -9999)


def each(given: Names) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else given or ()


def looked_up(table: Any, codes: Any) -> Any:
    """`table[codes]`, without NumPy's copy of all the codes as 64-bit numbers."""
    found = np.empty(len(codes), table.dtype)
    for start in range(0, len(codes), _AT_A_TIME):
        some = slice(start, start + _AT_A_TIME)
        found[some] = table[codes[some]]
    return found


@dataclass(frozen=True)
class Columns:
    """The names of the columns that hold the values, block, time, unit and inputs."""

    values: Mapping[str, str]
    """The column for each of the model's outputs."""
    block: Names = None
    time: Names = None
    unit: Names = None
    inputs: Mapping[str, str] = field(default_factory=dict)
    group: str | None = None
    """Each group is an output, named by the group. With `names_values`, the value's name comes first."""
    names_values: bool = False

    @property
    def keys(self) -> dict[str, tuple[str, ...]]:
        """The columns that tell one row from another, by their part."""
        return {key: each(getattr(self, key)) for key in ("block", "time", "unit", "group")}

    @property
    def besides_values(self) -> list[str]:
        return [*(name for own in self.keys.values() for name in own), *self.inputs.values()]


class Reader:
    def __init__(self, table: pa.Table, source: str, reading: Reading) -> None:
        self.table, self.source, self.reading = table, source, reading

    def column(self, key: str, name: str) -> pa.ChunkedArray:
        column = names.plain(self.table[names.place_of(self.table.schema, name, key, self.source)])
        if pa.types.is_nested(column.type):
            raise self.error(0, name, f"holds {column.type}. Give each cell one value")
        return column.cast(pa.string()) if pa.types.is_null(column.type) else column

    def error(self, row: int, name: str, problem: str) -> InputError:
        return cells.BadCell(names.row_number(self.table, row) - 1, problem).at(self.source, name)

    def refuse_empty(self, column: Any, name: str) -> None:
        if column.null_count or pa.types.is_floating(column.type):
            row = pc.index(pc.is_null(column, nan_is_null=True), True).as_py()
            if row >= 0:
                raise self.error(row, name, "is empty. Fill it, or remove the row")

    def numbers(self, key: str, name: str, *, complete: bool = False) -> Floats:
        try:
            column = cells.numbers(self.column(key, name), self.reading)
        except cells.BadCell as cell:
            raise self.error(cell.row, name, str(cell)) from None
        if complete:
            self.refuse_empty(column, name)
        numbers: Floats = column.to_numpy()
        lowest, highest = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
        if np.isnan(lowest):
            raise InputError(
                f"data.{key}: column {name!r} of {self.source} is empty. Name another."
            )
        if np.isinf([lowest, highest]).any():
            raise self.error(
                int(np.isinf(numbers).argmax()), name, "is infinite. Correct or empty it"
            )
        for code in _CODES_FOR_MISSING:
            if code >= lowest and (count := np.count_nonzero(numbers == code)):
                is_apart = not ((numbers < code / 2) & (numbers != code)).any()
                (self.reading.warn if is_apart else self.reading.note)(
                    f"Column {name!r} holds {code} in {count:,} row(s), read as a number. "
                    f"If it marks a missing value, set data.missing = [{code}]."
                )
        return numbers

    def factorised(
        self, key: str, name: str, *, may_be_empty: bool = False
    ) -> tuple[pa.Array, Any]:
        """A column's distinct cells, and each row's index among them."""
        column = self.column(key, name)
        if may_be_empty and cells.is_text(column):
            column = column.fill_null("")
        self.refuse_empty(column, name)
        encoded = column.dictionary_encode()
        return encoded.chunks[-1].dictionary, np.concatenate(
            [it.indices.to_numpy() for it in encoded.chunks]
        )

    def combinations(self, key: str, several: tuple[str, ...]) -> tuple[list[tuple[Any, ...]], Any]:
        """The same for several columns together."""
        parts = [self.factorised(key, name, may_be_empty=key != "time") for name in several]
        joint = np.zeros(len(self.table), np.int64)
        for distinct, place in parts:
            _, first, joint = np.unique(
                joint * len(distinct) + place, return_index=True, return_inverse=True
            )
        return list(
            zip(
                *(distinct.take(place[first]).to_pylist() for distinct, place in parts), strict=True
            )
        ), joint
