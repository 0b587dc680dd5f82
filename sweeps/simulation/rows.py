"""Runs as rows of the tables `runs`, `failures` and `series`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats, Integers, Layout
from abmfit.kernels.model import Failure, Run, Summarised
from abmfit.storage.data import Columns
from abmfit.storage.data.long import to_long
from abmfit.storage.results import Tables
from abmfit.sweeps.simulation.failures import FailedRun, failures_table
from abmfit.sweeps.simulation.measure import Measure
from abmfit.sweeps.simulation.simulator import as_panel

_SERIES_KEYS = ("point", "replication", "block", "period", "unit", "stage")


class Runs(NamedTuple):
    point: Integers
    replication: Integers
    seed: Integers
    values: Floats


def summary_columns(measure: Measure, values: Floats, suffix: str = "") -> dict[str, pa.Array]:
    """A number for each summary, or a list for one with several slots. Undefined values are null."""
    columns = {}
    for name, slots in measure.spans.items():
        numbers, width = values[:, slots].ravel(), slots.stop - slots.start
        undefined = ~np.isfinite(numbers)
        column = pa.array(numbers, mask=undefined if undefined.any() else None)
        starts = np.arange(0, len(numbers) + 1, width, dtype=np.int32)
        columns[name + suffix] = column if width == 1 else pa.ListArray.from_arrays(starts, column)
    return columns


def summary_values(measure: Measure, rows: pa.Table, suffix: str = "") -> Floats:
    """The reverse of `summary_columns`."""
    values = np.empty((len(rows), measure.slots))
    for name, slots in measure.spans.items():
        column = rows[name + suffix].combine_chunks()
        numbers = column.flatten() if pa.types.is_list(column.type) else column
        values[:, slots] = numbers.to_numpy(zero_copy_only=False).reshape(len(rows), -1)
    return values


def lacking(measure: Measure, values: Floats) -> Integers:
    """For each run, the first slot of a summary that it wholly lacks, or -1."""
    first = np.full(len(values), -1)
    for slots in reversed(measure.spans.values()):
        first[~np.isfinite(values[:, slots]).any(axis=1)] = slots.start
    return first


def run_tables(measure: Measure, runs: Runs, summarised: Summarised) -> Tables:
    space, missing, failed = measure.simulator.space, lacking(measure, summarised.values), []
    for place in np.flatnonzero(missing >= 0).tolist():
        failure = summarised.failures.get(place) or Failure(measure.undefined(missing[place]))
        numbers = (int(each[place]) for each in runs[:3])
        failed.append(FailedRun._make([*numbers, runs.values[place], failure.reason]))
    keys = {"point": runs.point, "replication": runs.replication, "seed": runs.seed}
    rows = pa.table(
        {**keys, **space.to_arrow(runs.values), **summary_columns(measure, summarised.values)}
    )
    return {"runs": rows} | ({"failures": failures_table(space, failed)} if failed else {})


def series_table(layout: Layout, runs: Runs, series: Sequence[Run | Failure]) -> Tables:
    tables = []
    for point, replication, run in zip(runs.point, runs.replication, series, strict=True):
        if not isinstance(run, Failure):
            panel = as_panel(run, layout, whole=True)
            names = {name: f"{name}_" if name in _SERIES_KEYS else name for name in panel.outputs}
            rows = to_long(panel, Columns(names, "block", "period", "unit"))
            rows = rows.add_column(0, "point", pa.array(np.full(len(rows), point)))
            tables.append(
                rows.add_column(1, "replication", pa.array(np.full(len(rows), replication)))
            )
    return {"series": pa.concat_tables(tables)} if tables else {}
