"""Ordinary Parquet files that carry a checksum of all their bytes, so that any damage is noticed."""

import json
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from abmfit.storage.results.folder import Folder

_MARK, _BLANK = b"abmfit-crc32:", b"00000000"


class DamagedError(Exception):
    """Its text is the name of the file."""


class File(NamedTuple):
    rows: pa.Table
    companions: list[str]


def _checksum(content: bytes) -> tuple[slice, bytes]:
    """Where the checksum stands in the footer, and what it should be."""
    start = content.rfind(_MARK) + len(_MARK)
    place, view = slice(start, start + len(_BLANK)), memoryview(content)
    return place, b"%08x" % zlib.crc32(view[place.stop :], zlib.crc32(view[:start]))


def encode(rows: pa.Table, companions: Sequence[str] = ()) -> bytes:
    rows = rows.replace_schema_metadata().combine_chunks()
    repetitive = [field.name for field in rows.schema if pa.types.is_string(field.type)]
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, rows.schema, use_dictionary=repetitive) as writer:
        writer.write_table(rows)
        writer.add_key_value_metadata(
            {"companions": json.dumps(companions), "checksum": _MARK + _BLANK}
        )
    content = sink.getvalue().to_pybytes()
    place, checksum = _checksum(content)
    return b"".join([content[: place.start], checksum, content[place.stop :]])


def read_file(folder: Folder, name: str) -> File | None:
    if (content := folder.read(name)) is None:
        return None
    place, checksum = _checksum(content)
    if content[place] != checksum:
        raise DamagedError(name)
    file = pq.ParquetFile(pa.BufferReader(content))
    rows = file.read(use_threads=False).replace_schema_metadata()
    return File(rows, json.loads(file.metadata.metadata[b"companions"]))
