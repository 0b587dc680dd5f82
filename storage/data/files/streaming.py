"""Reads the rows of a large text file piece by piece, keeping only what the study needs."""

import re
from collections.abc import Iterator
from functools import reduce
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from abmfit.storage.data.files.tables import note_empty_rows
from abmfit.storage.data.names import with_compound_columns_split
from abmfit.storage.data.reading import Reading

PIECE_BYTES = 1 << 22
_MOST_LINES_IN_A_CELL = 1000


class IrregularError(ValueError):
    """A line does not fit the table."""


def _pieces(stream: IO[bytes], span: range) -> Iterator[bytes]:
    """Each ends with a line, and outside quotes."""
    stream.seek(span.start)
    while (left := span.stop - stream.tell()) > 0:
        piece = stream.read(min(PIECE_BYTES, left))
        piece += stream.readline(span.stop - stream.tell())
        quotes = piece.count(b'"') if b'"' in piece else 0
        for _ in range(_MOST_LINES_IN_A_CELL):
            if not quotes % 2 or not (line := stream.readline(span.stop - stream.tell())):
                break
            piece, quotes = piece + line, quotes + line.count(b'"')
        yield piece


def read_in_pieces(
    stream: IO[bytes],
    span: range,
    fields: list[pa.Field],
    delimiter: str,
    first_line: int,
    reading: Reading,
) -> pa.Table:
    """`span` is the bytes that hold the rows."""
    schema, kept, rows, empty = pa.schema(fields), [], 0, 0
    for piece in _pieces(stream, span):
        if delimiter == " ":
            piece = re.sub(
                rb'(?m)("[^"\n]*")|^ +| +\r?$|( ) +', rb"\1\2", piece.replace(b"\t", b" ")
            )
        table = _parsed(piece, schema, delimiter, first_line + rows + empty)
        if all(column.null_count for column in table.columns):
            is_filled = reduce(pc.or_, (column.is_valid() for column in table.columns))
            blank = len(table) - pc.sum(is_filled).as_py()
            table = table.filter(is_filled) if len(fields) > 1 else table
            empty += blank
        table = with_compound_columns_split(table)
        kept.append(reading.sift(table, rows) if reading.sift else table)
        rows += len(table)
    note_empty_rows(empty, len(fields), reading)
    return pa.concat_tables(kept)


def _parsed(piece: bytes, schema: pa.Schema, delimiter: str, first_line: int) -> pa.Table:
    places, ragged = [str(place) for place in range(len(schema))], []

    def judge(row: csv.InvalidRow) -> str:
        if not row.text.strip(delimiter + " \t"):
            return "skip"
        ragged.append(row)
        return "error"

    try:
        table = csv.read_csv(
            pa.BufferReader(piece),
            # Without threads, Arrow knows the number of a bad row.
            csv.ReadOptions(column_names=places, use_threads=False, block_size=len(piece) + 1),
            csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=judge,
            ),
            csv.ConvertOptions(
                column_types=dict.fromkeys(places, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        if not ragged:
            raise
        row = ragged[0]
        raise IrregularError(
            f"line {first_line + row.number - 1} has {row.actual_columns} cells where the header has "
            f"{len(schema)}: {row.text[:80]!r}. Mend or remove that line"
        ) from None
    return pa.table(table.columns, schema)
