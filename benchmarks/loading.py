"""Loading a panel

Time and peak memory for simulated panels, with each size and format in a fresh process.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from abmfit.storage.data import Columns, assemble, read_table


def write(rows: int, path: Path) -> None:
    generator = np.random.default_rng(0)
    row = generator.permutation(rows)
    keys = {"group": row // 1000, "period": row // 10 % 100, "subject": row % 10}
    save = csv.write_csv if path.suffix == ".csv" else parquet.write_table
    save(pa.table(keys | {"y": generator.normal(size=rows)}), path)


def load(path: Path) -> tuple[float, float]:
    """Seconds, and the megabytes by which the peak rose."""
    assemble(read_table([0.0]), Columns({"value": "value"}), "a first call, which imports")
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    assemble(read_table(path), Columns({"y": "y"}, "group", "period", "subject"), path.name)
    seconds = time.perf_counter() - start
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def main() -> None:
    print("| Format | Rows | File, MB | Seconds | Memory, MB |\n|---|---|---|---|---|")
    pool = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        for kind in "csv", "parquet":
            for rows in map(int, sys.argv[1:] or (1_000_000, 10_000_000)):
                path = Path(folder, f"panel.{kind}")
                pool.apply(write, (rows, path))
                seconds, memory = pool.apply(load, (path,))
                size = path.stat().st_size / 2**20
                print(f"| {kind} | {rows:,} | {size:.0f} | {seconds:.2f} | {memory:.0f} |")


if __name__ == "__main__":
    main()
