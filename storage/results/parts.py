"""A part: the rows that one piece of work adds to each of its tables, stored all or not at all."""

import json
from collections.abc import Iterable
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from abmfit.storage.results.folder import Folder

Tables = dict[str, pa.Table]
_COMPANIONS = b"abmfit.companions"


class DamagedError(Exception):
    """Its text is the name of the file."""


def concatenate(pieces: Iterable[Tables]) -> Tables:
    by_name: dict[str, list[pa.Table]] = {}
    for piece in pieces:
        for name, rows in piece.items():
            by_name.setdefault(name, []).append(rows)
    return {name: pa.concat_tables(rows) for name, rows in by_name.items()}


def read_file(folder: Folder, name: str) -> pa.Table | None:
    if (content := folder.read(name)) is None:
        return None
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        return file.read(use_threads=False)
    except (pa.ArrowException, OSError, ValueError):
        raise DamagedError(name) from None


@dataclass(frozen=True)
class Part:
    table: str
    """Its main table. That file is written last and lists the others, so it marks the part as done."""
    stage: str
    name: str
    under: str = ""

    def file(self, table: str | None = None) -> str:
        return f"{self.under}{table or self.table}/stage={self.stage}/{self.name}.parquet"

    def write(self, folder: Folder, tables: Tables) -> None:
        companions = sorted(
            name for name, rows in tables.items() if name != self.table and len(rows)
        )
        for name in companions:
            folder.write(self.file(name), _encode(tables[name]))
        marked = tables[self.table].replace_schema_metadata({_COMPANIONS: json.dumps(companions)})
        folder.write(self.file(), _encode(marked))

    def read(self, folder: Folder) -> Tables | None:
        if (main := read_file(folder, self.file())) is None:
            return None
        try:
            companions = json.loads(main.schema.metadata[_COMPANIONS])
        except (TypeError, KeyError, ValueError):
            raise DamagedError(self.file()) from None
        tables = {self.table: main.replace_schema_metadata()}
        for name in companions:
            tables[name] = read_file(folder, self.file(name))
            if tables[name] is None:
                raise DamagedError(self.file(name))
        return tables


def _encode(rows: pa.Table) -> bytes:
    repetitive = [field.name for field in rows.schema if pa.types.is_string(field.type)]
    sink = pa.BufferOutputStream()
    pq.write_table(rows.combine_chunks(), sink, use_dictionary=repetitive, write_page_checksum=True)
    return bytes(sink.getvalue().to_pybytes())
