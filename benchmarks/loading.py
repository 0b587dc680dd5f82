"""Loading a panel

Time and peak memory for simulated panels of 1,000 rows a group, in shuffled order. Each reading is
in a fresh process, sizes take turns, and the table has the median of five.
"""

import multiprocessing
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from abmfit import DataOptions
from abmfit.study.data import DataSource

KEYS = {"value": "y", "block": "group", "time": "period", "unit": "subject"}
ROUNDS = 5


def write(rows: int, path: Path) -> None:
    generator = np.random.default_rng(0)
    row = generator.permutation(rows)
    keys = {"group": row // 1000, "period": row // 10 % 100, "subject": row % 10}
    save = csv.write_csv if path.suffix == ".csv" else parquet.write_table
    save(pa.table(keys | {"y": generator.normal(size=rows)}), path)


def peak() -> float:
    """In megabytes. Unlike `getrusage`, it owes nothing to the parent process."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def load(path: Path, where: dict[str, int]) -> tuple[float, float]:
    """Seconds, and the megabytes by which the peak rose."""
    DataSource(DataOptions(file=path.with_stem("first"), **KEYS), Path()).about()  # it imports
    before, start = peak(), time.perf_counter()
    DataSource(DataOptions(file=path, where=where, **KEYS), Path()).about()
    return time.perf_counter() - start, peak() - before


def main() -> None:
    sizes = list(map(int, sys.argv[1:] or (1_000_000, 10_000_000)))
    print("| Format | Rows | Kept | File, MB | Seconds | Ratio | Memory, MB |\n" + "|---" * 7 + "|")
    pool = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        for kind in "csv", "parquet":
            paths = {rows: Path(folder, f"{rows}.{kind}") for rows in sizes}
            for rows, path in (1000, Path(folder, f"first.{kind}")), *paths.items():
                pool.apply(write, (rows, path))
            for where in {}, {"group": 7}:
                rounds = [
                    [pool.apply(load, (it, where)) for it in paths.values()] for _ in range(ROUNDS)
                ]
                medians = [
                    list(map(statistics.median, zip(*it, strict=True)))
                    for it in zip(*rounds, strict=True)
                ]
                for (rows, path), (seconds, memory) in zip(paths.items(), medians, strict=True):
                    kept, size = "one group" if where else "all", path.stat().st_size / 2**20
                    figures = (
                        f"{size:.0f} | {seconds:.2f} | {seconds / medians[0][0]:.1f} | {memory:.0f}"
                    )
                    print(f"| {kind} | {rows:,} | {kept} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
