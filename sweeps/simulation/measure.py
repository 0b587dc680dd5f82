"""Turns runs into vectors of summary statistics, and the data into one more such vector."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from abmfit.kernels.engines import tape
from abmfit.kernels.engines.faults import stop_if_of_the_machine
from abmfit.kernels.engines.python import describe
from abmfit.kernels.errors import InputError, first_few
from abmfit.kernels.lanes.vector import WIDTH
from abmfit.kernels.layout import Floats, Integers, Layout
from abmfit.kernels.model import Failure, Run, Summarised
from abmfit.kernels.panel import Panel
from abmfit.kernels.summaries.names import PATHS
from abmfit.kernels.summaries.plan import Plan
from abmfit.sweeps.simulation import own
from abmfit.sweeps.simulation.correlation import NotPositiveError
from abmfit.sweeps.simulation.simulator import Simulator, as_panel
from abmfit.sweeps.space import Space

Spread = Callable[["Measure", Floats, Integers], Summarised]
"""Does what `Measure.runs` does, perhaps on other workers. Statistics simulate through one."""


def _undefined_transform(data: Panel, reason: str) -> InputError:
    counts = zip(data.outputs, (data.values <= 0).sum(axis=1).tolist(), strict=True)
    found = first_few([f"{count:,} in {name}" for name, count in counts if count])
    return InputError(
        f"In the data, {reason}{found and f' (values of 0 or less: {found})'}. "
        "Choose another transform, or leave those values out."
    )


class Measure:
    """A simulator together with the layout (blocks, periods and units) that its runs must fill.

    A slot is one entry of the vector. A statistic fills one slot, and a path one for each block and
    period. The named summaries come first, and then the user's own.
    """

    def __init__(
        self, simulator: Simulator, layout: Layout, own_sizes: Mapping[str, int] | None = None
    ) -> None:
        self.simulator, self.layout, self.own_sizes = simulator, layout, dict(own_sizes or {})
        self._plan = plan = Plan(simulator.named, simulator.call.outputs, layout)
        self.names = (*map(str, simulator.named), *self.own_sizes)
        sizes = list(self.own_sizes.values())
        places = [place if size > 1 else -1 for size in sizes for place in range(size)]
        own_summary = len(simulator.named) + np.repeat(np.arange(len(sizes)), sizes)
        self.summary_of: Integers = np.append(plan.summary_of, own_summary)
        self.block_of: Integers = np.append(plan.block_of, np.full(len(places), -1))
        self.period_of: Integers = np.append(plan.period_of, np.array(places, np.int64))
        self.observations: Floats = np.append(plan.observations, np.ones(len(places)))
        """These four have an entry for each slot. A block or period is -1 where it does not apply."""

    @classmethod
    def of_data(cls, simulator: Simulator, data: Panel) -> tuple["Measure", Floats]:
        """A measure on the data's own layout, and the data's summaries."""
        try:
            by_name = own.apply(simulator.own, data)
        except NotPositiveError as error:
            raise _undefined_transform(data, f"a summary takes {error}") from None
        except Exception as error:
            raise InputError(f"Your summary failed on the data: {describe(error)}") from error
        measure = cls(simulator, data.layout, {name: len(each) for name, each in by_name.items()})
        named = tape.summarise_data(measure._plan, data.values) if simulator.named else np.empty(0)
        if isinstance(named, Failure):
            raise _undefined_transform(data, named.reason)
        return measure, np.concatenate([named, *by_name.values()])

    def of_length(self, periods: int) -> "Measure":
        """This measure with room for paths of so many periods, for runs that have no data to fit."""
        return Measure(self.simulator, Layout.of_length(periods), self.own_sizes)

    @property
    def paths(self) -> list[str]:
        return [str(each) for each in self.simulator.named if each.statistic in PATHS]

    @property
    def slots(self) -> int:
        return len(self.summary_of)

    @property
    def spans(self) -> dict[str, slice]:
        """Each summary's slots."""
        edges = np.searchsorted(self.summary_of, np.arange(len(self.names) + 1)).tolist()
        return dict(zip(self.names, map(slice, edges, edges[1:]), strict=True))

    @property
    def space(self) -> Space:
        return self.simulator.space

    @cached_property
    def labels(self) -> list[str]:
        return list(map(self.label, range(self.slots)))

    def label(self, slot: int) -> str:
        """A slot's name: its summary's, and for a cell of a path its block and period."""
        place = [int(each[slot]) for each in (self.block_of, self.period_of) if each[slot] >= 0]
        return self.names[self.summary_of[slot]] + (str(place) if place else "")

    def undefined(self, slot: int) -> str:
        """The reason that is recorded for a run that lacks this slot."""
        causes = "is too short or constant, overflows, or never reaches the level"
        if self.period_of[slot] > 0:
            causes += '. If the model stops early, set model.after_stop = "hold"'
        return f"{self.label(slot)} is undefined: the run {causes}"

    def averages(self, points: Floats, seeds: Integers) -> Floats | None:
        """[point, slot]: the means over the seeds, if the engine has a quicker way than `runs`."""
        simulator = self.simulator
        return None if simulator.own else simulator.engine.average(self._plan, points, seeds)

    def runs(self, points: Floats, seeds: Integers) -> Summarised:
        """Simulate and summarise, into [run, slot]. Run `i` is `points[i]` with `seeds[i]`."""
        engine = self.simulator.engine
        if not self.simulator.own:
            return engine.summarise(self._plan, points, seeds)
        if isinstance(only := self.simulator.own[0], own.InPlaceOfOthers):
            return only.runs(self.layout, points, seeds)
        vectors = (slice(first, first + WIDTH) for first in range(0, len(seeds), WIDTH))
        return Summarised.join(
            [self.of_series(engine.run(self.layout, points[some], seeds[some])) for some in vectors]
        )

    def of_series(self, runs: Sequence[Run | Failure]) -> Summarised:
        """Summarise runs that are already made."""
        named = tape.summarise_runs(self._plan, runs)
        values = np.full((len(runs), self.slots), np.nan)
        values[:, : named.values.shape[1]] = named.values
        failures = dict(named.failures)
        for place, run in enumerate(runs if self.simulator.own else ()):
            if place not in failures and not isinstance(run, Failure):
                result = self._own_summaries(run)
                if isinstance(result, Failure):
                    values[place], failures[place] = np.nan, result
                else:
                    values[place, named.values.shape[1] :] = result
        return Summarised(values, failures)

    def _own_summaries(self, run: Run) -> Floats | Failure:
        try:
            by_name = own.apply(self.simulator.own, as_panel(run, self.layout, whole=True))
        except Exception as error:
            stop_if_of_the_machine(error)
            return Failure(f"your summary raised {describe(error)}")
        sizes = {name: len(values) for name, values in by_name.items()}
        if sizes != self.own_sizes:
            return Failure(f"your summary gave so many numbers: {sizes}, not {self.own_sizes}")
        return np.concatenate([by_name[name] for name in self.own_sizes])

    def lacking(self, values: Floats) -> Integers:
        """For each run, the first slot of a summary that it wholly lacks, or -1."""
        first = np.full(len(values), -1)
        for slots in reversed(self.spans.values()):
            first[~np.isfinite(values[:, slots]).any(axis=1)] = slots.start
        return first

    def replicate(self, spread: Spread, points: Floats, seeds: Integers) -> list[Summarised]:
        """Each point's runs, on common random numbers: every point gets all the seeds."""
        runs = spread(self, np.repeat(points, len(seeds), axis=0), np.tile(seeds, len(points)))
        return runs.split(len(seeds))
