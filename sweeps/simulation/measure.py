"""A simulator's summaries on one layout, taken alike from runs and from data."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from abmfit.cluster import Crash
from abmfit.kernels.engines import tape
from abmfit.kernels.engines.python import describe
from abmfit.kernels.errors import InputError
from abmfit.kernels.lanes.vector import WIDTH
from abmfit.kernels.layout import Floats, Integers, Layout
from abmfit.kernels.model import Failure, Run, Summarised
from abmfit.kernels.summaries.plan import Plan
from abmfit.storage.data import Panel
from abmfit.sweeps.simulation import own
from abmfit.sweeps.simulation.simulator import Simulator, as_panel
from abmfit.sweeps.work import Work


class Measure:
    """Each summary fills one or more slots: the named summaries first, then the user's own."""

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

    @classmethod
    def of_data(cls, simulator: Simulator, data: Panel) -> tuple["Measure", Floats]:
        """A measure on the data's own layout, and the data's summaries."""
        try:
            by_name = own.apply(simulator.own, data)
        except Exception as error:
            raise InputError(f"Your summary failed on the data: {describe(error)}") from error
        measure = cls(simulator, data.layout, {name: len(each) for name, each in by_name.items()})
        named = tape.summarise_data(measure._plan, data.values) if simulator.named else np.empty(0)
        if isinstance(named, Failure):
            raise InputError(f"In the data, {named.reason}. Choose another transform.")
        return measure, np.concatenate([named, *by_name.values()])

    @property
    def slots(self) -> int:
        return len(self.summary_of)

    @property
    def spans(self) -> dict[str, slice]:
        """Each summary's slots."""
        edges = np.searchsorted(self.summary_of, np.arange(len(self.names) + 1)).tolist()
        return dict(zip(self.names, map(slice, edges, edges[1:]), strict=True))

    def label(self, slot: int) -> str:
        place = [int(each[slot]) for each in (self.block_of, self.period_of) if each[slot] >= 0]
        return self.names[self.summary_of[slot]] + (str(place) if place else "")

    def undefined(self, slot: int) -> str:
        """The reason that is recorded for a run that lacks this slot."""
        return (
            f"{self.label(slot)} is undefined: the run is too short, constant, or never gets there"
        )

    def averages(self, points: Floats, seeds: Integers) -> Floats | None:
        """[point, slot], where the engine has a quicker way than by `runs`."""
        return (
            None if self.simulator.own else self.simulator.engine.average(self._plan, points, seeds)
        )

    def runs(self, points: Floats, seeds: Integers) -> Summarised:
        """Run `i` is `points[i]` with `seeds[i]`."""
        engine = self.simulator.engine
        if not self.simulator.own:
            return engine.summarise(self._plan, points, seeds)
        vectors = (slice(first, first + WIDTH) for first in range(0, len(seeds), WIDTH))
        return Summarised.join(
            [self.of_series(engine.run(self.layout, points[some], seeds[some])) for some in vectors]
        )

    def of_series(self, runs: Sequence[Run | Failure]) -> Summarised:
        named = tape.summarise_runs(self._plan, runs)
        values = np.pad(
            named.values, [(0, 0), (0, sum(self.own_sizes.values()))], constant_values=np.nan
        )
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
            return Failure(f"your summary raised {describe(error)}")
        sizes = {name: len(values) for name, values in by_name.items()}
        if sizes != self.own_sizes:
            return Failure(f"your summary gave so many numbers: {sizes}, not {self.own_sizes}")
        return np.concatenate([by_name[name] for name in self.own_sizes])

    def crashed(self, crash: Crash) -> Summarised:
        return Summarised(np.full((1, self.slots), np.nan), {0: Failure(crash.reason)})

    def spread(self, work: Work, points: Floats, seeds: Integers) -> Summarised:
        """`runs`, on the workers."""
        job = partial(_some_runs, points, seeds)
        return Summarised.join(work.gather(job, self, len(seeds), lambda _, c: self.crashed(c)))

    def replicate(self, work: Work, points: Floats, seeds: Integers) -> list[Summarised]:
        """Every point with every seed, on the workers."""
        runs = self.spread(work, np.repeat(points, len(seeds), axis=0), np.tile(seeds, len(points)))
        return runs.split(len(seeds))


def _some_runs(points: Floats, seeds: Integers, measure: Measure, items: range) -> Summarised:
    return measure.runs(points[items.start : items.stop], seeds[items.start : items.stop])
