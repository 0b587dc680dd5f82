"""`data.where`: keeps the rows whose cells have given values. The values are only ever compared."""

import datetime
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abmfit.kernels.errors import InputError, first_few, suggest
from abmfit.storage.data import names
from abmfit.storage.data.reading import Reading, folded, tidied

A_SPAN_OF_TIME = "For a span of time, use data.between = [first, last]."
_MOST_REMEMBERED = 50_000
_NO_MATCH, _OTHER_CASE, _EXACT = range(3)


def _text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if value is None or value != value:
        return ""
    return str(value).removesuffix(".0") if isinstance(value, float) else tidied(str(value))


def _likeness(cell: Any, wanted: Any) -> int:
    """How well a cell matches a value: `_NO_MATCH`, `_OTHER_CASE` or `_EXACT`."""
    text, other = _text(cell), _text(wanted)
    if not isinstance(wanted, str):  # 7 finds "007" and "7.0", and "7" does not
        with suppress(ValueError, TypeError):
            if float(cell) == wanted and abs(wanted) < 2**53:
                return _EXACT
    if text == other:
        return _EXACT
    return _OTHER_CASE if text.casefold() == other.casefold() else _NO_MATCH


class _Condition:
    """One column's wanted values. It remembers the cells that it has met, over the pieces of a file."""

    def __init__(self, name: str, wanted: Any) -> None:
        self.name = name
        self._wanted = list(wanted) if isinstance(wanted, list | tuple) else [wanted]
        self._matches: dict[Any, list[int]] = {}
        """For each cell that matches, its likeness to each wanted value."""
        self._seen: pa.Array | None = None

    def _compare_new(self, distinct: pa.Array) -> None:
        """Compare the cells that it has not met yet. That is done in Python, and is slow."""
        seen = distinct[:0] if self._seen is None else self._seen.cast(distinct.type)
        new = distinct.filter(pc.invert(pc.is_in(distinct, seen)))
        for cell in new.to_pylist():
            if any(found := [_likeness(cell, wanted) for wanted in self._wanted]):
                self._matches[cell] = found
        self._seen = pa.concat_arrays([seen, new])[:_MOST_REMEMBERED]

    def holds(self, column: pa.ChunkedArray, least: Sequence[int] | int = _OTHER_CASE) -> Any:
        """A mask of the rows that are at least so like one of the wanted values."""
        if pa.types.is_nested(column.type):
            raise InputError(f"data.where: column {self.name!r} holds {column.type}. Name another.")
        column = names.plain(column)
        column = column.cast(pa.string()) if pa.types.is_null(column.type) else column
        self._compare_new(pc.unique(column))
        kept = [cell for cell, found in self._matches.items() if (np.array(found) >= least).any()]
        return pc.is_in(column, pa.array(kept, column.type))

    def settled(self, column: pa.ChunkedArray, source: str, reading: Reading) -> Any:
        """The final mask, once all rows have been seen. An exact match shuts out those in another case."""
        self.holds(column)
        best = [
            max((it[n] for it in self._matches.values()), default=_NO_MATCH)
            for n in range(len(self._wanted))
        ]
        for wanted, likeness in zip(self._wanted, best, strict=True):
            if likeness == _NO_MATCH:
                known = list(dict.fromkeys(map(_text, (self._seen or pa.array([])).to_pylist())))
                starting = [it for it in known if folded(_text(wanted)) in folded(it)][:5]
                hint = suggest(_text(wanted), known)
                if str(wanted).startswith(("<", ">")) or ".." in str(wanted):
                    hint = (
                        f"Values are only matched. {A_SPAN_OF_TIME} For another condition, filter "
                        "the table in Python and pass the data frame."
                    )
                elif not hint.startswith("Did"):
                    hint = f"It has {first_few([repr(it) for it in starting or known], 12)}."
                raise InputError(
                    f"data.where: column {self.name!r} of {source} has no value {wanted!r}. {hint}"
                )
        if left_out := [
            repr(cell) for cell, it in self._matches.items() if (np.array(it) < best).all()
        ]:
            reading.warn(
                f"Column {self.name!r} also has {first_few(left_out)}, in another letter case than "
                "data.where gives. Those rows were left out. List that spelling too if it is the same."
            )
        return self.holds(column, best)


class Where:
    """Filters a table in two passes: `sift` on each piece as it is read, then `select` on the whole."""

    def __init__(self, wanted: Mapping[str, Any]) -> None:
        self._conditions = [_Condition(name, values) for name, values in wanted.items()]

    def sift(self, piece: pa.Table, rows_before: int) -> pa.Table:
        """The rows of a piece of the file that may be wanted."""
        kept = None
        for condition in self._conditions:
            if len(found := names.places(piece.schema, condition.name)) == 1:
                holds = condition.holds(piece[found[0]])
                kept = holds if kept is None else pc.and_(kept, holds)
        return piece if kept is None else names.numbered(piece, rows_before).filter(kept)

    def select(
        self, table: pa.Table, source: str, reading: Reading, *, but: str | None = None
    ) -> pa.Table:
        """The wanted rows. The condition on the column `but` is skipped, since the table lacks it yet."""
        conditions = [
            it for it in self._conditions if but is None or folded(it.name) != folded(but)
        ]
        if not conditions:
            return table
        kept = pa.scalar(True)
        for condition in conditions:
            column = table[names.place_of(table.schema, condition.name, "where", source)]
            kept = pc.and_(kept, condition.settled(column, source, reading))
        if not len(table := names.numbered(table).filter(kept)):
            raise InputError(
                f"data.where: {source} has each of these values, but no row has them all. Remove one."
            )
        return table
