"""Clears a folder's failed runs, and all that was worked out from them, so that they are made again."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from abmfit.storage.results import Part, Store
from abmfit.storage.results.ledger import journal_entry
from abmfit.storage.results.parts import DamagedError, read_file
from abmfit.storage.results.store import ANSWER, JOURNAL, REPORT
from abmfit.sweeps.drivers.waves import WAVES

_OF_A_DESIGN = ("sweep", "sensitivity")
_PART = re.compile(rf"({JOURNAL}/)?(\w+)/stage=([^/]+)/(.+)\.parquet")
_OF_RUNS = ("runs", "series", "failures")


def clear_failures(store: Store, stored: dict[str, Any], only: str = "") -> bool:
    """Whether there were any. With `only`, nothing is done unless some reason says so."""
    parts = {name: found for name in store.folder.names() if (found := _PART.fullmatch(name))}
    failed = [it for it in parts.values() if it[2] == "failures"]
    journal = [
        it for it in store.folder.names(JOURNAL) if it.endswith(".parquet") and it not in parts
    ]
    if not any(
        only in reason
        for name in (*(it[0] for it in failed), *journal)
        for reason in _reasons(store, name)
    ):
        return False
    for name in ANSWER, REPORT, *journal:
        store.folder.delete(name)
    spoilt = {(it[1], it[3], it[4]) for it in failed}
    is_a_design = stored["analysis"] in _OF_A_DESIGN
    first_wave = min((it[4] for it in failed if it[3] == WAVES and not it[1]), default="~")
    # Failures go last, so that a stop midway leaves something to retry.
    for name, it in sorted(
        parts.items(), key=lambda item: (item[1][2] == "failures", item[1][2] == "runs")
    ):
        is_of_a_design = is_a_design and it[2] in _OF_RUNS and it[4].startswith("runs-")
        if is_of_a_design and (it[1], it[3], it[4]) not in spoilt:
            continue
        if it[2] == "runs" and it[3] == WAVES and not it[1] and it[4] < first_wave:
            continue
        if is_of_a_design and it[2] == "series":
            continue  # it goes with its runs, or is written over
        if is_of_a_design and it[2] == "runs":
            by_point = (stored["study"].get("sweep") or {}).get("precision") is not None
            _keep_the_sound(store, Part("runs", it[3], it[4], it[1] or ""), by_point)
        store.folder.delete(name)
    return True


def _reasons(store: Store, file: str) -> list[str]:
    with suppress(DamagedError):  # it will be computed again
        if (found := read_file(store.folder, file)) and "reason" in found[0].column_names:
            return list(found[0]["reason"].drop_null().to_pylist())
    return []


def _keep_the_sound(store: Store, part: Part, by_point: bool) -> None:
    """Its other items go to the journal, from where the part is put together again."""
    if not (tables := store.read(part)) or not (failures := tables.pop("failures", None)):
        return

    def keys(rows: pa.Table) -> Any:
        points = rows["point"].to_numpy().astype(np.int64)
        return points if by_point else (points << 32) + rows["replication"].to_numpy()

    items, start = np.unique(keys(tables["runs"])), int(part.name.split("-")[1])
    is_sound = ~np.isin(items, keys(failures))
    for first, after in np.flatnonzero(np.diff(is_sound, prepend=False, append=False)).reshape(
        -1, 2
    ):
        own = {
            name: rows.filter(np.isin(keys(rows), items[first:after]))
            for name, rows in tables.items()
        }
        store.write(
            journal_entry(Part("runs", part.stage, "runs"), range(start + first, start + after)),
            own,
        )
