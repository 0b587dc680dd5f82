"""Runs a design, and streams it into the tables `runs`, `points`, `failures` and `series`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from abmfit.cluster import Crash
from abmfit.kernels.layout import Floats, Integers
from abmfit.kernels.model import Summarised
from abmfit.kernels.seeds import run_seeds
from abmfit.storage.results import Part, Tables
from abmfit.storage.results.parts import concatenate
from abmfit.sweeps.designs import Design
from abmfit.sweeps.drivers.rows import (
    ERROR,
    run_tables,
    series_table,
    summary_columns,
    summary_values,
)
from abmfit.sweeps.drivers.work import PARTS_OF_A_TABLE, Work, crashed
from abmfit.sweeps.simulation.means import Means, point_means
from abmfit.sweeps.simulation.measure import Measure
from abmfit.sweeps.simulation.runs import Runs

NUMBERS_IN_A_PART = 1 << 19
LEAST_RUNS_FOR_AN_ERROR = 10

Simulate = Callable[[Runs], tuple[Summarised, Tables]]


@dataclass(frozen=True, eq=False)
class Replications:
    """So many runs at each point of a design, or as many as a given precision needs."""

    measure: Measure
    design: Design
    runs: int
    seed: int
    common_seeds: bool = True
    series_rows: int = 0
    """About how many rows of series a run gives, or 0 to store none."""
    precision: Floats | None = None
    """The Monte Carlo error wanted in each slot."""
    most_runs: int = 0

    def store(self, work: Work, stage: str, label: str) -> Iterator[pa.Table]:
        """Do what is not stored yet, then yield each part of `points`, as it is read."""
        numbers = 5 + len(self.measure.space.names) + self.measure.slots + 6 * self.series_rows
        if self.precision is None:
            count, job, lost = self.design.size * self.runs, _by_run, self._crashed_run
        else:
            count, job, lost = self.design.size, _by_point, partial(self._crashed_point, work)
            numbers *= 4 * self.runs
        per_part = max(1, min(math.ceil(count / PARTS_OF_A_TABLE), NUMBERS_IN_A_PART // numbers))
        part = Part("runs", stage, "runs")
        parts = work.each(part, job, self, count, label=label, per_part=per_part, if_crashed=lost)
        singly = (self._singly(each["runs"]) for each in parts)
        for number, means in enumerate(point_means(singly)):
            part = Part("points", stage, f"points-{number:08d}")
            yield work.once(part, partial(self._points_table, means))["points"]

    def _singly(self, runs: pa.Table) -> Means:
        values = summary_values(self.measure, runs)
        failed = self.measure.lacking(values) >= 0
        return Means.of_single_runs(runs["point"].to_numpy(), values, failed)

    def _points_table(self, means: Means) -> Tables:
        points = self.design.points(range(int(means.point[0]), int(means.point[-1]) + 1))
        rows = {
            "point": means.point,
            **self.measure.space.to_columns(points),
            "runs": means.runs,
            "failed": means.failed,
            **summary_columns(self.measure, means.mean),
            **summary_columns(self.measure, means.error, ERROR),
        }
        return {"points": pa.table(rows)}

    def _runs(self, point: Integers, replication: Integers) -> Runs:
        """`point` is in order."""
        first = int(point[0])
        values = self.design.points(range(first, int(point[-1]) + 1))[point - first]
        place = replication if self.common_seeds else (point << 32) + replication
        return Runs(point, replication, run_seeds(self.seed, place), values)

    def _numbered(self, items: range) -> Runs:
        return self._runs(*np.divmod(np.arange(items.start, items.stop), self.runs))

    def _tables(self, runs: Runs) -> Tables:
        summarised, series = self._simulate(runs)
        return run_tables(self.measure, runs, summarised) | series

    def _simulate(self, runs: Runs) -> tuple[Summarised, Tables]:
        if not self.series_rows:
            return self.measure.runs(runs.values, runs.seed), {}
        series = self.measure.simulator.engine.run(self.measure.layout, runs.values, runs.seed)
        return self.measure.of_series(series), series_table(self.measure.layout, runs, series)

    def _crashed_run(self, item: int, crash: Crash) -> Tables:
        runs = self._numbered(range(item, item + 1))
        return run_tables(self.measure, runs, crashed(self.measure, crash))

    def _crashed_point(self, work: Work, item: int, _: Crash) -> Tables:
        """Spreads its runs to find the one at fault. Its series are not kept."""
        spread, alone = partial(work.spread, self.measure), range(item, item + 1)
        return self._until_precise(alone, lambda runs: (spread(runs.values, runs.seed), {}))

    def _until_precise(self, items: range, simulate: Simulate) -> Tables:
        """Doubles each point's replications until its errors are small enough."""
        points, wanted = np.arange(items.start, items.stop), max(self.runs, LEAST_RUNS_FOR_AN_ERROR)
        values = np.empty((len(points), 0, self.measure.slots))
        batches, results = list[Runs](), list[tuple[Summarised, Tables]]()
        while len(points) and values.shape[1] < self.most_runs:
            added = np.arange(values.shape[1], min(wanted, self.most_runs))
            batches.append(self._runs(np.repeat(points, len(added)), np.tile(added, len(points))))
            results.append(simulate(batches[-1]))
            new = results[-1][0].values.reshape(len(points), len(added), -1)
            values = np.concatenate([values, new], axis=1)
            owner = np.repeat(np.arange(len(points)), values.shape[1])
            singly = Means.of_single_runs(owner, values.reshape(len(owner), -1), owner < 0)
            errors = singly.merged().error
            imprecise = (errors > np.asarray(self.precision)).any(axis=1)
            points, values, wanted = points[imprecise], values[imprecise], 2 * wanted
        runs = Runs(*map(np.concatenate, zip(*batches, strict=True)))
        summarised, series = zip(*results, strict=True)
        tables = run_tables(self.measure, runs, Summarised.join(summarised)) | concatenate(series)
        in_order = [("point", "ascending"), ("replication", "ascending")]
        return {name: rows.sort_by(in_order) for name, rows in tables.items()}


def _by_run(replications: Replications, items: range) -> Tables:
    return replications._tables(replications._numbered(items))


def _by_point(replications: Replications, items: range) -> Tables:
    return replications._until_precise(items, replications._simulate)
