"""The moments that a fit matches: their values in the data, and how runs give them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from abmfit.kernels.errors import InputError
from abmfit.kernels.layout import Floats, Integers, Layout
from abmfit.kernels.model import Summarised
from abmfit.kernels.panel import Panel
from abmfit.sweeps.simulation import Measure, Simulator, Spread
from abmfit.sweeps.simulation.runs import UNNUMBERED, FailedRun


class UndefinedForDataError(InputError):
    """Bad input for the data themselves, but only a lost refit for one of their resamples."""


_MOST_POOLED_CELLS, _FEWEST_POOLED = 60, 10
"""A path of up to so many cells, pooled over at least so many blocks, is weighted as statistics are."""


@dataclass(frozen=True, eq=False)
class Targets:
    """Values of the summaries in place of data: published ones, or those of a resample."""

    layout: Layout
    values: Floats
    """One for each slot."""
    own_sizes: Mapping[str, int] = field(default_factory=dict)
    source: Panel | None = None
    """The data that they were resampled from, if any."""
    errors: Floats | None = None
    """Their standard errors, if the study gives them."""


Observed = Panel | Targets


def data_behind(observed: Observed) -> Panel | None:
    return observed.source if isinstance(observed, Targets) else observed


def summaries_of(simulator: Simulator, observed: Observed) -> tuple[Measure, Floats]:
    """A measure on the layout of what was observed, and the observed value of each slot."""
    if isinstance(observed, Targets):
        return Measure(simulator, observed.layout, observed.own_sizes), observed.values
    return Measure.of_data(simulator, observed)


def mean_by_summary(values: Floats, summary_of: Integers) -> Floats:
    """For each moment, the mean of `values` over all the moments of its summary."""
    totals, counts = np.bincount(summary_of, values), np.bincount(summary_of)
    return np.asarray(totals[summary_of] / counts[summary_of])


@dataclass(frozen=True)
class Draws:
    """The moments of single runs at one point. Each run is like one more data set."""

    values: Floats
    """[run, moment], with NaN where a run failed."""
    failed: list[FailedRun]

    @property
    def complete(self) -> Floats:
        is_complete = np.isfinite(self.values).all(axis=1)
        return self.values if is_complete.all() else np.asarray(self.values[is_complete])


@dataclass(frozen=True, eq=False)
class Moments:
    """The slots of a measure that the data define, with the data's values in them."""

    measure: Measure
    slots: Integers
    observed: Floats
    data: Panel | None
    errors: Floats | None = None
    """As in `Targets`."""

    @classmethod
    def of(cls, simulator: Simulator, observed: Observed) -> "Moments":
        measure, values = summaries_of(simulator, observed)
        slots = np.flatnonzero(np.isfinite(values) & (measure.observations > 0))
        undefined = np.setdiff1d(range(len(measure.names)), measure.summary_of[slots])
        if len(undefined):
            raise UndefinedForDataError(
                f"The summary {measure.names[undefined[0]]} is undefined for the data, which may be "
                "too short or constant. Choose another."
                + " Or let it skip the NaN of missing values."
                * int(undefined[0] >= len(simulator.named))
            )
        errors = observed.errors if isinstance(observed, Targets) else None
        errors = None if errors is None else errors[slots]
        return cls(measure, slots, values[slots], data_behind(observed), errors)

    def __len__(self) -> int:
        return len(self.slots)

    @cached_property
    def labels(self) -> list[str]:
        return [self.measure.label(slot) for slot in self.slots.tolist()]

    @cached_property
    def summary_of(self) -> Integers:
        """For each moment, the place of its summary in `measure.names`."""
        return self.measure.summary_of[self.slots]

    @property
    def is_named(self) -> np.ndarray:
        """For each moment, whether it is of a named summary and not of the user's own."""
        return self.summary_of < len(self.measure.simulator.named)

    @cached_property
    def has_paths(self) -> bool:
        """Whether any moment is a cell of a path. Targets with errors of their own count as statistics."""
        periods = self.measure.period_of[self.slots][self.is_named]
        return self.errors is None and bool((periods >= 0).any())

    @cached_property
    def are_statistics(self) -> bool:
        """Whether each moment averages over much of the data. A short path pooled over many blocks does."""
        is_pooled = bool((self.measure.block_of[self.slots] < 0).all())
        layout = self.measure.layout
        blocks = len(layout.lengths) if layout.copies is None else layout.copies.sum()
        has_many_blocks = bool(blocks >= _FEWEST_POOLED)
        is_short = len(self) <= _MOST_POOLED_CELLS
        return not self.has_paths or (is_pooled and is_short and has_many_blocks)

    @cached_property
    def like_cells(self) -> Integers | None:
        """A group number for each moment, shared by the same cell in blocks of the same design.

        Such blocks are exchangeable, so their cells have one expectation. None if there are no such
        groups to find.
        """
        measure, layout = self.measure, self.measure.layout
        block, period = measure.block_of[self.slots], measure.period_of[self.slots]
        if layout.inputs or not (block > 0).any():
            return None
        counts = measure.observations[self.slots]
        keys = self.summary_of, period, counts, layout.lengths[block], layout.units[block]
        return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()

    def over_like_blocks(self, values: Floats) -> Floats:
        """With each cell of [..., moment] averaged over the blocks that the model cannot tell apart."""
        if (like := self.like_cells) is None:
            return values
        totals = np.zeros((like.max() + 1, *values.shape[-2::-1]))
        np.add.at(totals, like, values.T)
        return np.asarray(totals[like].T / np.bincount(like)[like])

    def take(self, values: Floats) -> Floats:
        """From [run, slot] to [run, moment]."""
        return values.take(self.slots, axis=1)

    def draw(self, spread: Spread, point: Floats, seeds: Integers) -> Draws:
        (runs,) = self.measure.replicate(spread, point[None], seeds)
        return Draws(self.take(runs.values), self.failed_runs(point, runs, seeds))

    def failed_runs(
        self, point: Floats, runs: Summarised, seeds: Integers, number: int = UNNUMBERED
    ) -> list[FailedRun]:
        """A record of each of one point's runs that lacks a moment. `number` is the point's."""
        undefined, failed = ~np.isfinite(self.take(runs.values)), []
        for run in np.flatnonzero(undefined.any(axis=1)).tolist():
            lacked = self.measure.undefined(self.slots[undefined[run].argmax()])
            reason = runs.failures[run].reason if run in runs.failures else lacked
            failed.append(FailedRun(number, run, int(seeds[run]), point, reason))
        return failed
