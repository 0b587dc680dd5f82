"""Keeps track of which numbered items of work are stored.

Items are grouped into parts at fixed boundaries, so the files do not depend on how the work was
cut or when it finished. Chunks of a part that is not yet full wait in a journal outside the tables.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

from abmfit.storage.results.parts import Part, Tables, concatenate
from abmfit.storage.results.store import JOURNAL, Store

_QUICKER_TO_REDO = 0.1
"""Seconds. Work that ends this soon after it began is not worth a journal."""


class Ledger:
    """Stores the results of `count` numbered items, `per_part` to a part, and says which are left."""

    def __init__(self, store: Store, first: Part, count: int, per_part: int) -> None:
        self._store, self._first, self._count, self._per_part = store, first, count, per_part
        self._open: dict[int, dict[range, Tables]] = {
            start: {}
            for start in range(0, count, per_part)
            if store.read(self._part(start)) is None
        }
        self._latest: dict[int, Tables] = {}
        self._journalled: set[range] = set()
        self._began = time.monotonic()
        if self._open:
            self._recover()

    def _part(self, start: int) -> Part:
        return replace(self._first, name=f"{self._first.name}-{start:012d}")

    def _entry(self, items: range) -> Part:
        name = f"{self._first.name}-{items.start}-{items.stop}"
        return replace(self._first, name=name, under=f"{JOURNAL}/")

    def _items(self, start: int) -> range:
        return range(start, min(start + self._per_part, self._count))

    def _recover(self) -> None:
        folder = self._entry(range(0)).file().rpartition("/")[0]
        for file in self._store.folder.names(folder):
            name, start, stop = file.rpartition("/")[2].removesuffix(".parquet").rsplit("-", 2)
            items = range(int(start), int(stop))
            chunks = self._open.get(items.start - items.start % self._per_part)
            if name != self._first.name or chunks is None:
                continue
            overlaps = any(held.start < items.stop and items.start < held.stop for held in chunks)
            if not overlaps and (tables := self._store.read(self._entry(items))) is not None:
                self._journalled.add(items)
                self.add(items, tables)

    @property
    def todo(self) -> list[range]:
        """What is not stored yet. No range crosses from one part into the next."""
        gaps: list[range] = []
        for start, chunks in self._open.items():
            held = sorted(chunks, key=lambda items: items.start)
            starts = [start, *(items.stop for items in held)]
            stops = [*(items.start for items in held), self._items(start).stop]
            gaps += filter(None, map(range, starts, stops))
        return gaps

    def add(self, items: range, tables: Tables) -> None:
        start = items.start - items.start % self._per_part
        chunks = self._open[start]
        chunks[items] = tables
        if sum(map(len, chunks)) == len(self._items(start)):
            in_order = sorted(chunks, key=lambda held: held.start)
            whole = concatenate(chunks[held] for held in in_order)
            self._store.write(self._part(start), whole)
            self._latest = {start: whole}  # a search reads each generation straight back
            del self._open[start]
            for held in self._journalled & chunks.keys():
                self._journalled.remove(held)
                for table in sorted(chunks[held], key=lambda name: name != self._first.table):
                    self._store.folder.remove(self._entry(held).file(table))
        elif items not in self._journalled and time.monotonic() > self._began + _QUICKER_TO_REDO:
            self._store.write(self._entry(items), tables)
            self._journalled.add(items)

    def parts(self) -> Iterator[Tables]:
        """Yield the tables of every part in order. Call it once `todo` is empty."""
        for start in range(0, self._count, self._per_part):
            part = self._part(start)
            held = self._latest.get(start)
            yield part.as_stored(held) if held else part.read(self._store.folder) or {}
