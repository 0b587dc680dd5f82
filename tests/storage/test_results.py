import json
from pathlib import Path

import pyarrow as pa
import pytest
from helpers import files

from abmfit import InputError
from abmfit.storage.results import Ledger, Part, Store, ledger

PART = Part("runs", "sweep", "part")


@pytest.fixture(autouse=True)
def _journal_everything(monkeypatch):
    monkeypatch.setattr(ledger, "_QUICKER_TO_REDO", -1)


def rows(items):
    odd = [item for item in items if item % 7 == 0]
    return {
        "runs": pa.table({"item": list(items)}),
        "failures": pa.table({"item": pa.array(odd, pa.int64())}),
    }


def fill(folder, chunk=100, notify=print):
    book = Ledger(Store(folder, notify), PART, 25, 10)
    todo = book.todo
    for gap in reversed(todo):
        for start in reversed(range(gap.start, gap.stop, chunk)):
            items = range(start, min(start + chunk, gap.stop))
            book.add(items, rows(items))
    return todo


def test_files_do_not_depend_on_how_the_work_was_cut():
    fill("a"), fill("b", chunk=3)
    assert files("a") == files("b")
    assert Store("b").table("runs")["item"].to_pylist() == list(range(25))


def test_parts_are_given_once_and_in_order_as_they_are_stored():
    book, given = Ledger(Store("a"), PART, 35, 10, held=2), []
    for items in (range(30, 35), range(10), range(20, 30), range(10, 13), range(13, 20)):
        book.add(items, rows(items))
        given.append([part["runs"]["item"][0].as_py() for part in book.parts()])
    assert given == [[], [0], [], [], [10, 20, 30]]


def test_finished_chunks_survive_but_stay_out_of_the_tables():
    book = Ledger(Store("a"), PART, 25, 10)
    for items in (range(10), range(13, 16), range(20, 22)):
        book.add(items, rows(items))
    assert len(Store("a").table("runs")) == 10
    assert fill("a") == [range(10, 13), range(16, 20), range(22, 25)]
    fill("b")
    assert files("a") == files("b")


@pytest.mark.parametrize("table", ["runs", "failures"])
@pytest.mark.parametrize(
    "harm", [lambda b: b[:-9], lambda b: b[:40] + bytes([b[40] ^ 1]) + b[41:], lambda b: b""]
)
def test_a_damaged_part_is_named_and_recomputed(table, harm):
    fill("a")
    whole, told = files("a"), []
    file = Path("a", table, "stage=sweep", "part-000000000010.parquet")
    damaged = harm(file.read_bytes())
    file.write_bytes(damaged)
    assert fill("a", notify=told.append) == [range(10, 20)]
    assert f"{table}/stage=sweep/{file.name}" in told[0]
    assert files("a") == whole


def test_a_newer_format_is_refused():
    Path("manifest.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(InputError, match=r"newer abmfit.*Upgrade"):
        Store(".").manifest()
