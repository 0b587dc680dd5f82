"""Long runs at one point, cut into windows where they are simulated: the table `window_moments`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from abmfit.cluster import Crash
from abmfit.kernels.lanes.vector import WIDTH
from abmfit.kernels.layout import Floats, Integers, Layout
from abmfit.kernels.model import Failure, Run
from abmfit.kernels.seeds import derive, run_seeds
from abmfit.kernels.summaries.names import PATHS
from abmfit.storage.results import Part, Tables
from abmfit.storage.results.parts import concatenate
from abmfit.sweeps.diagnostics.windows import cut, fixed_starts, random_starts
from abmfit.sweeps.simulation import Measure, Simulator
from abmfit.sweeps.simulation.failures import FailedRun, failures_table
from abmfit.sweeps.work import Work

FEWEST_WINDOWS, SHORTEST_WINDOW = 20, 5
SHORTEST_RUN = FEWEST_WINDOWS * SHORTEST_WINDOW
LONG_WINDOW = 100
_STAGE = "windows_"


def without_paths(simulator: Simulator) -> Simulator:
    """With a path's mean over time in place of the path."""
    named = (
        replace(each, statistic="mean") if each.statistic in PATHS else each
        for each in simulator.named
    )
    return replace(simulator, named=tuple(dict.fromkeys(named)))


def of_one_series(measure: Measure) -> Measure:
    """The measure on its longest block, without gaps."""
    block = measure.layout.take([int(measure.layout.lengths.argmax())])
    return Measure(measure.simulator, replace(block, observed=None), measure.own_sizes)


def stage_of(length: int) -> str:
    return f"{_STAGE}{length}"


def can_run_longer(measure: Measure) -> bool:
    simulator = measure.simulator
    is_free = "length" in simulator.model.defaults and "length" not in simulator.call.names
    return is_free and not measure.layout.inputs


def with_length(measure: Measure, length: int) -> Measure:
    """`measure` is of one series."""
    layout = Layout(
        np.array([length]), measure.layout.units, {}, None,
        measure.layout.has_blocks, measure.layout.has_units,
    )  # fmt: skip
    return Measure(measure.simulator, layout, measure.own_sizes)


def as_simulated(measure: Measure, length: int) -> Measure:
    return with_length(measure, length) if can_run_longer(measure) else measure


def measure_of_stage(measure: Measure, stage: str) -> Measure | None:
    """What the failures of a stage of long runs were run under, or None for any other stage."""
    if not stage.startswith(_STAGE):
        return None
    return as_simulated(of_one_series(measure), int(stage.removeprefix(_STAGE)))


def window_lengths(length: int) -> list[int]:
    """The scan. The first and longest decides, since it is the least misled by persistence."""
    longest = length // (FEWEST_WINDOWS * (2 if length >= 40 * LONG_WINDOW else 1))
    return [longest >> halved for halved in range(3) if longest >> halved >= SHORTEST_WINDOW]


@dataclass(frozen=True)
class Windows:
    """Moments are [run, window, slot], of the runs that were long enough."""

    fixed: dict[int, Floats]
    """By the windows' length."""
    random: Floats
    """Half as long as the longest fixed windows, and somewhere within each of them."""
    later_half: Floats
    """One window: the second half of the run."""


@dataclass(frozen=True, eq=False)
class LongRuns:
    measure: Measure
    """Of one series."""
    point: Floats
    number: int
    """The point's, in the tables."""
    length: int
    runs: int
    seed: int

    @cached_property
    def _seeds(self) -> Integers:
        return run_seeds(derive(self.seed, self.number, self.length), self.runs)

    def store(self, work: Work, label: str | None) -> Tables:
        part = Part("long_runs", stage_of(self.length), f"point{self.number}")
        return work.all(
            part, _some_runs, self, self.runs, label=label, per_part=WIDTH, if_crashed=self._crashed
        )

    def windows(self, rows: pa.Table) -> Windows:
        runs, slots = len(np.unique(rows["replication"])), self.measure.slots
        values = rows["value"].to_numpy().reshape(runs, -1, slots)
        cuts = self._cuts(0)
        edges = np.cumsum([len(starts) for _, _, starts in cuts])[:-1]
        *fixed, random, later_half = np.split(values, edges, axis=1)
        return Windows(
            dict(zip(window_lengths(self.length), fixed, strict=True)), random, later_half
        )

    def _cuts(self, replication: int) -> list[tuple[str, int, Integers]]:
        """Each kind of window, with its length and its starts."""
        rng = np.random.default_rng(self._seeds[replication])
        lengths, half = window_lengths(self.length), self.length // 2
        strides, short = fixed_starts(self.length, lengths[0]), (lengths[0] + 1) // 2
        return [
            *(("fixed", each, fixed_starts(self.length, each)) for each in lengths),
            ("random", short, strides + random_starts(lengths[0], short, len(strides), rng)),
            ("later_half", half, np.array([half])),
        ]

    def _crashed(self, item: int, crash: Crash) -> Tables:
        return self._tables(item, Failure(crash.reason))

    def _tables(self, replication: int, run: Run | Failure) -> Tables:
        seed, space = int(self._seeds[replication]), self.measure.simulator.space
        periods = None if isinstance(run, Failure) else min(map(len, run[0].values()))
        row = {
            "point": [self.number],
            "replication": [replication],
            "seed": [seed],
            **space.to_arrow(self.point[None]),
            "run_periods": pa.array([periods], pa.int64()),
        }
        tables = {"long_runs": pa.table(row)}
        if isinstance(run, Failure):
            failed = FailedRun(self.number, replication, seed, self.point, run.reason)
            tables["failures"] = failures_table(space, [failed])
        return tables

    def _window_moments(self, runs: dict[int, Run]) -> pa.Table:
        """Of these replications, with each kind of window summarised for all of them at once."""
        cuts, slots = [self._cuts(replication) for replication in runs], self.measure.slots
        values = [
            self._moments(list(runs.values()), window, [own[place][2] for own in cuts])
            for place, (_, window, _) in enumerate(cuts[0])
        ]
        flat = np.hstack([each.reshape(len(runs), -1) for each in values]).ravel()
        kinds, windows, starts = zip(*cuts[0], strict=True)
        which = np.tile(
            np.repeat(np.arange(len(kinds)), [len(each) * slots for each in starts]), len(runs)
        )
        labels = pa.array([self.measure.label(slot) for slot in range(slots)])
        return pa.table(
            {
                "point": np.full(len(flat), self.number),
                "replication": np.repeat(list(runs), len(flat) // len(runs)),
                "kind": pa.array(kinds).take(which),
                "window": np.array(windows)[which],
                "start": np.repeat(
                    np.concatenate([each[2] for own in cuts for each in own]), slots
                ),
                "summary": labels.take(np.arange(len(flat)) % slots),
                "value": pa.array(flat, mask=~np.isfinite(flat)),
            }
        )

    def _moments(self, runs: list[Run], window: int, starts: list[Integers]) -> Floats:
        measure, pairs = with_length(self.measure, window), list(zip(runs, starts, strict=True))
        if not (inputs := self.measure.layout.inputs):
            return measure.of_series(
                [piece for run, own in pairs for piece in cut(run, own, window)]
            ).values
        units, pieces = (
            self.measure.layout.blocks[0].units,
            [],
        )  # a summary of one's own may read them
        for run, own in pairs:
            for start in own.tolist():
                rows = slice(start * units, (start + window) * units)
                layout = replace(measure.layout, inputs={k: v[rows] for k, v in inputs.items()})
                alone = Measure(measure.simulator, layout, measure.own_sizes)
                pieces.append(alone.of_series(cut(run, [start], window)).values)
        return np.concatenate(pieces)


def _some_runs(plan: LongRuns, items: range) -> Tables:
    layout, tables = as_simulated(plan.measure, plan.length).layout, list[Tables]()
    for first in range(0, len(items), WIDTH):
        some = items[first : first + WIDTH]
        points = np.tile(plan.point, (len(some), 1))
        runs = plan.measure.simulator.engine.run(layout, points, plan._seeds[some])
        tables += map(plan._tables, some, runs)
        whole = {
            replication: run
            for replication, run in zip(some, runs, strict=True)
            if not isinstance(run, Failure) and min(map(len, run[0].values())) >= plan.length
        }
        tables += [{"window_moments": plan._window_moments(whole)}] if whole else []
    return concatenate(tables)
