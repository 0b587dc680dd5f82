"""Reads a file or a frame as an Arrow table. A file is known by its content, not its name."""

import bz2
import csv
import gzip
import io
import lzma
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from abmfit.kernels.errors import InputError, argument, suggest
from abmfit.kernels.layout import Floats
from abmfit.kernels.model import ONLY_OUTPUT
from abmfit.storage.data.cells import BadCell, typed
from abmfit.storage.data.encoding import to_utf8
from abmfit.storage.data.limits import MOST_BYTES, MOST_CELLS, refuse_past, refuse_zip_bomb
from abmfit.storage.data.reading import Reading, folded
from abmfit.storage.data.text import read_text

SIMULATED_TABLE = "data"
"""The table of a results folder that holds pseudo-data."""
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_STATA = (
    b"<stata_dta>",
    *(bytes([version, order, 1, 0]) for version in range(113, 116) for order in (1, 2)),
)
_UNREADABLE = (
    *(OSError, EOFError, ValueError, pa.ArrowException, csv.Error),
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError),
)


def read_table(source: Any, reading: Reading | None = None) -> pa.Table:
    """Read a path, frame or array. Cells of a text file or a sheet stay text, for `assemble`."""
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source), reading or Reading())
    try:
        return _from_memory(source)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"The data cannot be read as a table: {error}") from None


def read_typed(path: Path, names: tuple[str, ...]) -> pa.Table:
    """Read a file and infer its columns' types. Headers that match `names` take their spelling."""
    reading = Reading(names=names, settle="Save it as Parquet, since only [data] takes {}")
    table, spelled = read_table(path, reading), {folded(name): name for name in names}
    columns, found = [], []
    for name, column in zip(table.column_names, table.columns, strict=True):
        try:
            if name:
                columns.append(typed(column.combine_chunks(), reading))
                found.append(name if name in names else spelled.get(folded(name), name))
        except BadCell as cell:
            raise cell.at(path.name, name) from None
    return pa.table(columns, names=found)


def _from_memory(source: Any) -> pa.Table:
    library = type(source).__module__.partition(".")[0]
    if library == "pandas":
        frame = source.to_frame(source.name or ONLY_OUTPUT) if source.ndim == 1 else source
        named_index = any(name is not None and name not in frame for name in frame.index.names)
        frame = (frame.reset_index() if named_index else frame).rename(columns=str)
        as_text = [name for name, kind in frame.dtypes.items() if str(kind).startswith("period")]
        frame = frame.astype(dict.fromkeys(as_text, "string"))
        return pa.Table.from_pandas(frame, preserve_index=False)
    if library == "polars":
        frame = source if hasattr(source, "lazy") else source.to_frame(source.name or ONLY_OUTPUT)
        return frame.lazy().collect().to_arrow()
    if isinstance(source, np.ndarray) and source.dtype.names:
        return pa.table({name: source[name] for name in source.dtype.names})
    if isinstance(source, np.ndarray | list | tuple):
        array: Floats = np.ma.filled(np.ma.asarray(source, dtype=float), np.nan)
        if array.ndim == 2 and array.shape[1] > 1:
            return pa.table({f"column{n + 1}": column for n, column in enumerate(array.T)})
        return pa.table({ONLY_OUTPUT: array[:, 0] if array.ndim == 2 else array})
    return pa.table(source)


def _read_file(path: Path, reading: Reading) -> pa.Table:
    if not path.exists():
        nearby = [file.name for file in path.parent.glob(f"*{path.suffix}")][:20]
        hint = suggest(path.name, nearby) if nearby else f"Correct data.file or {argument('data')}."
        raise InputError(f"There is no data file {path}. {hint}")
    try:
        if path.is_dir():
            return _read_folder(inner if (inner := path / SIMULATED_TABLE).is_dir() else path)
        if not path.is_file():
            raise ValueError("it is a device or a pipe")
        refuse_past(MOST_BYTES, path.stat().st_size, "bytes", path)
        return _read_content(_unpacked(path.read_bytes(), path), path, reading)
    except InputError:
        raise
    except UnicodeError as error:
        problem = f"{error}. {reading.settle.format('encoding')}, or save it as UTF-8 CSV"
    except _UNREADABLE as error:
        problem = f"{error}. A table is CSV, Excel, Stata, Parquet or NumPy"
    raise InputError(f"{path} cannot be read: {problem}.")


def _read_folder(path: Path) -> pa.Table:
    from pyarrow import dataset

    parts = dataset.dataset(path, format="parquet")
    refuse_past(MOST_CELLS, parts.count_rows() * len(parts.schema), "cells", path)
    return parts.to_table()


def _unpacked(content: bytes, path: Path) -> bytes:
    for mark, unpack in _UNPACKERS.items():
        if content.startswith(mark):
            with unpack(io.BytesIO(content)) as stream:
                while stream.read(1 << 20):  # measured first, so that a bomb is never held
                    refuse_zip_bomb(len(content), stream.tell(), path)
                stream.seek(0)
                return stream.read()
    if content.startswith(b"PK\3\4"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            refuse_zip_bomb(len(content), sum(file.file_size for file in archive.filelist), path)
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
            if len(names) == 1:
                with archive.open(names[0]) as member:
                    return member.read(archive.getinfo(names[0]).file_size)
    return content


def _read_content(content: bytes, path: Path, reading: Reading) -> pa.Table:
    if content.startswith(b"PAR1"):
        import pyarrow.parquet as pq

        file = pq.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        refuse_past(MOST_CELLS, about.num_rows * about.num_columns, "cells", path)
        size = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        refuse_past(MOST_BYTES, size, "bytes unpacked", path)
        table = file.read()
        has_periods = b"period[" in (table.schema.metadata or {}).get(b"pandas", b"")
        return _from_memory(table.to_pandas()) if has_periods else table
    if content.startswith(b"\x93NUMPY"):
        try:
            return _from_memory(np.load(io.BytesIO(content), allow_pickle=False))
        except MemoryError:
            raise ValueError("its array is larger than the file") from None
    if content.startswith(_STATA):
        import pandas as pd

        return _from_memory(pd.read_stata(io.BytesIO(content), convert_categoricals=False))
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        if path.suffix == ".npz":
            return pa.table(dict(np.load(io.BytesIO(content), allow_pickle=False)))
        return read_text(_sheet_as_text(content, reading), reading)
    return read_text(to_utf8(content, reading), reading)


def _sheet_as_text(content: bytes, reading: Reading) -> bytes:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if reading.sheet and reading.sheet not in names:
            hint = suggest(reading.sheet, names)
            raise InputError(f"data.sheet: there is no sheet {reading.sheet!r}. {hint}")
        sheets = map(book.get_sheet_by_name, [reading.sheet] if reading.sheet else names)
        filled = [sheet for sheet in sheets if sheet.height]
    except CalamineError as error:
        raise ValueError(f"it is no workbook, nor an archive of one file ({error})") from None
    if len(filled) > 1:
        choices = ", ".join(sheet.name for sheet in filled)
        raise ValueError(f"it has several sheets: {choices}. {reading.settle.format('sheet')}")
    text = io.StringIO()
    for sheet in filled:
        reading.note(f"Read the sheet {sheet.name!r}.")
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
            [_cell_as_text(cell, reading.decimal or ".") for cell in row]
            for row in sheet.to_python()
        )
    return text.getvalue().encode()


def _cell_as_text(cell: object, decimal: str) -> str:
    if not isinstance(cell, float):
        return " ".join(str(cell).split())
    digits = repr(cell).removesuffix(".0")
    padding = "0" * (digits[-4:-3] == "." and "e" not in digits)  # 1.2340 has no thousands mark
    return digits.replace(".", decimal) + padding
