"""Each point's means with their Monte Carlo errors, from a stream of runs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats, Integers
from abmfit.sweeps.simulation.measure import Measure
from abmfit.sweeps.simulation.rows import lacking, summary_columns, summary_values

ERROR = "_error"
"""Ends the name of the column that holds a mean's Monte Carlo error."""


@dataclass(frozen=True)
class Means:
    """Each is [point, slot], over the runs that define the slot."""

    count: Floats
    mean: Floats
    squares: Floats
    """The sum of squared gaps to the mean."""

    @property
    def error(self) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.sqrt(
                self.squares / np.where(self.count > 1, self.count - 1, np.nan) / self.count
            )

    @classmethod
    def of(cls, point: Integers, values: Floats) -> "Means":
        """From [run, slot], with each point's runs together."""
        return cls(np.isfinite(values).astype(float), values, np.zeros_like(values)).merged(point)

    def merged(self, point: Integers) -> "Means":
        """With neighbouring lines of one point made one."""
        starts = _starts(point)
        mean = np.where(self.count > 0, self.mean, 0.0)
        count = np.add.reduceat(self.count, starts)
        with np.errstate(invalid="ignore"):
            merged = np.add.reduceat(self.count * mean, starts) / count
        gaps = mean - np.repeat(merged, np.diff(starts, append=len(point)), axis=0)
        return Means(count, merged, np.add.reduceat(self.squares + self.count * gaps**2, starts))


def _starts(point: Integers) -> Integers:
    return np.flatnonzero(np.diff(point, prepend=-1))


@dataclass(frozen=True)
class _Tally:
    keys: pa.Table
    """`point` and the parameters."""
    runs: Integers
    failed: Integers
    means: Means

    def __getitem__(self, lines: slice) -> "_Tally":
        means = Means(*(each[lines] for each in vars(self.means).values()))
        return _Tally(self.keys[lines], self.runs[lines], self.failed[lines], means)

    def merged(self) -> "_Tally":
        point = self.keys["point"].to_numpy()
        starts = _starts(point)
        runs, failed = np.add.reduceat(self.runs, starts), np.add.reduceat(self.failed, starts)
        return _Tally(self.keys.take(starts), runs, failed, self.means.merged(point))

    def then(self, other: "_Tally") -> "_Tally":
        pairs = zip(vars(self.means).values(), vars(other.means).values(), strict=True)
        return _Tally(
            pa.concat_tables([self.keys, other.keys]),
            np.append(self.runs, other.runs),
            np.append(self.failed, other.failed),
            Means(*map(np.concatenate, pairs)),
        )

    def table(self, measure: Measure) -> pa.Table:
        return pa.table(
            {
                **{name: self.keys[name] for name in self.keys.column_names},
                "runs": self.runs,
                "failed": self.failed,
                **summary_columns(measure, self.means.mean),
                **summary_columns(measure, self.means.error, ERROR),
            }
        )


def point_means(measure: Measure, parts: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Parts of `points` from parts of `runs`. A point's runs may span several."""
    unfinished: _Tally | None = None
    for runs in parts:
        values = summary_values(measure, runs)
        tally = _Tally(
            runs.select(["point", *measure.simulator.space.names]),
            np.ones(len(runs), np.int64),
            (lacking(measure, values) >= 0).astype(np.int64),
            Means(np.isfinite(values).astype(float), values, np.zeros_like(values)),
        )
        tally = (unfinished.then(tally) if unfinished else tally).merged()
        if len(tally.runs) > 1:
            yield tally[:-1].table(measure)
        unfinished = tally[len(tally.runs) - 1 :]
    if unfinished:
        yield unfinished.table(measure)
