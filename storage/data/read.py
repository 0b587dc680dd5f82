"""Reads a file or a frame as an Arrow table."""

import codecs
import csv
import io
import os
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from abmfit.kernels.errors import InputError, suggest
from abmfit.kernels.model import ONLY_OUTPUT

SIMULATED_TABLE = "data"
"""The table of a results folder that holds pseudo-data."""


def read_table(source: Any) -> pa.Table:
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source))
    try:
        return _from_memory(source)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"The data cannot be read as a table: {error}") from None


def _from_memory(source: Any) -> pa.Table:
    if type(source).__module__.startswith("pandas"):
        frame = source.to_frame(source.name or ONLY_OUTPUT) if source.ndim == 1 else source
        named_index = any(name is not None and name not in frame for name in frame.index.names)
        return pa.Table.from_pandas(frame.rename(columns=str), preserve_index=named_index)
    if isinstance(source, np.ndarray | list | tuple):
        return pa.table({ONLY_OUTPUT: np.asarray(source, dtype=float)})
    return pa.table(source)


def _read_file(path: Path) -> pa.Table:
    import pyarrow.parquet as pq

    if not path.exists():
        nearby = [file.name for file in path.parent.glob(f"*{path.suffix}")][:20]
        hint = suggest(path.name, nearby) if nearby else "Correct data.file, or pass --data FILE."
        raise InputError(f"There is no data file {path}. {hint}")
    try:
        if path.is_dir():
            inner = path / SIMULATED_TABLE
            return pq.read_table(inner if inner.is_dir() else path, partitioning=None)
        content = path.read_bytes()
        if content.startswith(b"PAR1"):
            return pq.ParquetFile(pa.BufferReader(content)).read()
        return _read_text(content)
    except (OSError, UnicodeError, pa.ArrowException, csv.Error) as error:
        raise InputError(
            f"{path} cannot be read: {error}. Save it as Parquet, or as UTF-8 CSV with one header line."
        ) from None


def _read_text(content: bytes) -> pa.Table:
    from pyarrow import csv as arrow_csv

    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_wide else "utf-8-sig")
    header = text.lstrip().partition("\n")[0]
    delimiter = max(",;\t", key=lambda mark: len(next(csv.reader([header], delimiter=mark), [])))
    table = arrow_csv.read_csv(
        io.BytesIO(text.encode()),
        parse_options=arrow_csv.ParseOptions(delimiter=delimiter),
        convert_options=arrow_csv.ConvertOptions(strings_can_be_null=True),
    )
    return table.rename_columns([name.strip() for name in table.column_names])
