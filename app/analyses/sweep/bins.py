"""A table of points reduced to fixed bins, a part at a time, so that memory stays flat."""

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats, Integers
from abmfit.report.marks import numbers, thinned
from abmfit.sweeps.drivers.rows import ERROR
from abmfit.sweeps.space.column import Column

BINS, MAPPED_PARAMETERS = 128, 3


class Tally:
    """The count, sum and extremes of several quantities in each bin, without undefined values."""

    def __init__(self, bins: int, quantities: int) -> None:
        self.count, self.total = np.zeros((2, bins, quantities))
        self.least, self.most = np.full((2, bins, quantities), np.nan)

    def add(self, bins: Integers, values: Floats) -> None:
        if not len(bins):
            return
        order = np.argsort(bins.astype(np.uint16), kind="stable")
        bins, values = bins[order], values[order]
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        met, defined = bins[starts], np.isfinite(values)
        self.count[met] += np.add.reduceat(defined, starts, dtype=float)
        self.total[met] += np.add.reduceat(np.where(defined, values, 0), starts)
        self.least[met] = np.fmin(self.least[met], np.fmin.reduceat(values, starts))
        self.most[met] = np.fmax(self.most[met], np.fmax.reduceat(values, starts))

    def means(self, starts: Integers) -> Floats:
        """[group, quantity], for groups of neighbouring bins."""
        return ratio(np.add.reduceat(self.total, starts), np.add.reduceat(self.count, starts))


def ratio(total: Floats, count: Floats) -> Floats:
    return total / np.where(count > 0, count, np.nan)


class Bins:
    """Summaries along each parameter and over pairs of the first few, and paths along each."""

    def __init__(
        self,
        parts: Iterable[pa.Table],
        columns: Sequence[Column],
        summaries: Sequence[str] = (),
        paths: Sequence[str] = (),
        base: dict[str, float] | None = None,
    ) -> None:
        """With a `base`, a point counts only along the parameters that it moves, if it moves any."""
        self._columns, self._summaries, self._base = columns, summaries, base
        self.places = {column: Tally(BINS, 1) for column in columns}
        self.means = {column: Tally(BINS, len(summaries)) for column in columns}
        self.errors = {column: Tally(BINS, len(summaries)) for column in columns}
        pairs = () if base else combinations(columns[:MAPPED_PARAMETERS], 2)
        self.maps = {pair: Tally(BINS * BINS, 1 + len(summaries)) for pair in pairs}
        """The first quantity is 1 at every point."""
        self.paths: dict[tuple[str, Column], Tally] = {}
        self.periods: dict[str, Integers] = {}
        for rows in parts:
            if len(rows):
                self._add(rows, paths)

    def _add(self, rows: pa.Table, paths: Sequence[str]) -> None:
        names = [name + end for end in ("", ERROR) for name in self._summaries]
        both = np.array([numbers(rows, name) for name in names]).reshape(-1, len(rows))
        means, errors = both[: len(self._summaries)].T, both[len(self._summaries) :].T
        bins, along = {}, {name: self._path(rows, name) for name in paths}
        for column in self._columns:
            held = column.held_values(rows[column.name])
            bins[column] = np.clip(column.position(held) * BINS, 0, BINS - 1).astype(np.int64)
            kept: slice | np.ndarray = slice(None)
            if self._base:
                kept = (held != self._base[column.name]) | (numbers(rows, "point") == 0)
            own = bins[column][kept]
            self.places[column].add(own, held[kept, None])
            self.means[column].add(own, means[kept])
            self.errors[column].add(own, errors[kept])
            for name, values in along.items():
                tally = self.paths.setdefault((name, column), Tally(BINS, values.shape[1]))
                tally.add(own, values[kept])
        counted = np.column_stack([np.ones(len(rows)), means])
        for (across, up), tally in self.maps.items():
            tally.add(bins[up] * BINS + bins[across], counted)

    def _path(self, rows: pa.Table, name: str) -> Floats:
        values = path_values(rows, name)
        kept = thinned(values.shape[1])
        self.periods[name] = np.arange(1, values.shape[1] + 1)[kept]
        return values[:, kept]

    def occupied(self, column: Column) -> Integers:
        return np.flatnonzero(self.places[column].count)

    def groups(self, column: Column, most: int) -> tuple[Integers, Floats]:
        """The first bin and the mean value of at most so many groups. Choices are never merged."""
        occupied = self.occupied(column)
        count = len(occupied) if column.choices else min(most, len(occupied))
        starts = occupied[np.arange(count) * len(occupied) // count]
        return starts, self.places[column].means(starts)[:, 0]


def path_values(rows: pa.Table, name: str) -> Floats:
    """[row, period], from a column of lists."""
    flat = rows[name].combine_chunks().flatten().to_numpy(zero_copy_only=False)
    return np.asarray(flat).reshape(len(rows), -1)
