"""What the analyses that rest on an emulator share: its waves, its tables, and what they say of it."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pyarrow as pa

from abmfit.kernels.errors import InputError, RunError
from abmfit.kernels.fingerprint import fingerprint
from abmfit.kernels.layout import Floats
from abmfit.kernels.panel import Panel
from abmfit.storage.results import Tables
from abmfit.study import Setup
from abmfit.study.reuse import design_of, reused_runs
from abmfit.sweeps.drivers.rows import summary_values, table_of
from abmfit.sweeps.drivers.trial import scattered_points
from abmfit.sweeps.drivers.waves import Reused, run_waves
from abmfit.sweeps.drivers.work import Work
from abmfit.sweeps.emulation.doubts import runs_needed
from abmfit.sweeps.emulation.fit import Emulated
from abmfit.sweeps.estimation import Objective
from abmfit.sweeps.options import Folder
from abmfit.sweeps.simulation import Measure

_FEWEST, _MOST_HELD_OUT = 4, 500


class EmulatorFigures(TypedDict):
    trusted: bool
    waves: int
    reused: int
    basins: int
    components: int
    runs_in_the_basin: int
    error: float | None
    held_out_scatter: float | None
    runs_needed: int | None


@dataclass(frozen=True)
class Emulation:
    setup: Setup
    measure: Measure
    budget: int
    reused: Reused | None

    @classmethod
    def of(
        cls,
        setup: Setup,
        measure: Measure,
        data: Panel | None,
        budget: int,
        reuse: Folder | None,
        key: str,
    ) -> "Emulation":
        """`key` is the table of the study that gave `budget` and `reuse`."""
        if budget < _FEWEST and not reuse:
            raise InputError(f"{key}.simulations: {budget} cannot fit anything. Try 1000.")
        digest = data.fingerprint() if data else None
        return cls(
            setup,
            measure,
            budget,
            reused_runs(setup, measure, reuse, f"{key}.reuse", digest) if reuse else None,
        )

    @property
    def fingerprint(self) -> tuple[str, ...]:
        if not self.reused:
            return ()
        rows = self.reused.rows
        return (fingerprint(rows["seed"].to_numpy(), summary_values(self.measure, rows)),)

    def trial_points(self) -> Floats:
        """So few that failures leave some of the budget."""
        points = scattered_points(self.measure.simulator, self.setup.study.seed)
        if self.reused:
            is_sound = self.measure.lacking(summary_values(self.measure, self.reused.rows)) < 0
            points = np.vstack(
                [self.measure.space.from_columns(self.reused.rows)[is_sound][-1:], points]
            )
        return points[: max(1, self.budget // 2)]

    def run(self, work: Work, objective: Objective, seed: int, kept_back: int) -> Emulated:
        least = self.setup.study.search.population
        found = run_waves(work, objective, seed, self.budget - kept_back, least, self.reused)
        if not found.sample.is_sound.any():
            reasons = (
                rows["reason"][0].as_py()
                for rows in (work.store.scan("failures") if work.store else ())
            )
            raise RunError(
                f"No run succeeded. The first reason: {next(reasons, 'a summary is undefined')}"
            )
        checks = pa.Table.from_pylist(
            [{**self.figures(found), "design": design_of(self.setup, objective.measure)}]
        )
        work.keep("fit", "emulator", emulator_checks=checks, **_tables(found))
        return found

    def figures(self, found: Emulated) -> EmulatorFigures:
        inferred, emulator = found.inferred, found.basins[0].efficient if found.basins else None
        needed = runs_needed(self.budget, found.aim.space.dimensions)
        return EmulatorFigures(
            trusted=not found.doubts,
            waves=len(found.made),
            reused=len(self.reused.rows) if self.reused else 0,
            basins=len(found.basins),
            components=emulator.size if emulator else 0,
            runs_in_the_basin=len(emulator.rows) if emulator else 0,
            error=inferred.error if inferred else None,
            held_out_scatter=inferred.checked.scatter if inferred else None,
            runs_needed=needed if found.doubts else None,
        )

    def doubt(self, found: Emulated) -> str:
        """Empty if the emulator can be trusted."""
        if not found.doubts:
            return ""
        return (
            f"A budget of {self.budget:,} is too small here: {'; and '.join(found.doubts)}. About "
            f"{self.figures(found)['runs_needed']:,} runs should do. "
            "Raise simulations: a fit goes on from its stored runs."
        )


def _tables(found: Emulated) -> Tables:
    if not found.inferred:
        return {}
    space, held, emulator = (
        found.aim.space,
        found.inferred.checked.held_out,
        found.basins[0].emulator,
    )
    numeric = [(at, it) for at, it in enumerate(space.columns) if it.is_numeric]
    waves = [
        {"runs": wave.runs, "basins": wave.basins, "parameter": column.name}
        | {name: float(column.typed(getattr(wave, name)[at])) for name in ("best", "low", "high")}
        for wave in found.waves
        for at, column in numeric
    ]
    names, some = _components(found), slice(-_MOST_HELD_OUT, None)
    lines = held.predicted[some], held.simulated[some], held.deviations[some]
    predicted, simulated, deviations = (each.ravel() for each in lines)
    held_out = {
        "run": np.repeat(np.arange(len(lines[0])), emulator.size),
        "component": np.tile(names, len(lines[0])),
        "predicted": predicted,
        "simulated": simulated,
        "z": (simulated - predicted) / deviations,
    }
    return {"waves": pa.Table.from_pylist(waves), "emulator_held_out": table_of(held_out)}


def _components(found: Emulated) -> list[str]:
    """A moment's own name, where a component is one moment."""
    loadings, labels = found.basins[0].emulator.loadings, found.objective.moments.labels
    firsts = np.unique(found.aim.cell_of, return_index=True)[1]
    return [
        labels[firsts[own.argmax()]] if np.count_nonzero(own) == 1 else f"component {at}"
        for at, own in enumerate(abs(loadings.T), 1)
    ]
