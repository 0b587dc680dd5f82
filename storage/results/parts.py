"""A part: the rows that one piece of work adds to each of its tables, stored all or not at all."""

from collections.abc import Iterable
from dataclasses import dataclass

import pyarrow as pa

from abmfit.storage.results.folder import Folder
from abmfit.storage.results.parquet import DamagedError, encode, read_file

Tables = dict[str, pa.Table]


def concatenate(pieces: Iterable[Tables]) -> Tables:
    by_name: dict[str, list[pa.Table]] = {}
    for piece in pieces:
        for name, rows in piece.items():
            by_name.setdefault(name, []).append(rows)
    return {name: pa.concat_tables(rows) for name, rows in by_name.items()}


@dataclass(frozen=True)
class Part:
    table: str
    """Its main table. That file is written last and lists the others, so it marks the part as done."""
    stage: str
    name: str
    under: str = ""

    def file(self, table: str | None = None) -> str:
        return f"{self.under}{table or self.table}/stage={self.stage}/{self.name}.parquet"

    def as_stored(self, tables: Tables) -> Tables:
        """Only the main table is kept when it is empty."""
        return {name: rows for name, rows in tables.items() if name == self.table or len(rows)}

    def write(self, folder: Folder, tables: Tables) -> None:
        companions = sorted(self.as_stored(tables).keys() - {self.table})
        for name in companions:
            folder.write(self.file(name), encode(tables[name]))
        folder.write(self.file(), encode(tables[self.table], companions))

    def read(self, folder: Folder) -> Tables | None:
        if (main := read_file(folder, self.file())) is None:
            return None
        tables = {self.table: main.rows}
        for name in main.companions:
            if (companion := read_file(folder, self.file(name))) is None:
                raise DamagedError(self.file(name))
            tables[name] = companion.rows
        return tables
