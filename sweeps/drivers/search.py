"""Searches whose generations are spread over the workers and stored as each one finishes."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from abmfit.kernels.engines.python import InterpretedModel
from abmfit.kernels.errors import RunError
from abmfit.kernels.layout import Floats, Integers
from abmfit.storage.results import Part, Tables
from abmfit.storage.results.parts import concatenate
from abmfit.storage.results.store import JOURNAL
from abmfit.sweeps.drivers.rows import failed_runs, failures_table
from abmfit.sweeps.drivers.work import Work
from abmfit.sweeps.estimation.evaluator import Basins, Evaluator, Explored, History
from abmfit.sweeps.estimation.moments import Draws, Moments
from abmfit.sweeps.estimation.objective import Objective, Scores, Simulated
from abmfit.sweeps.estimation.weights import Weights
from abmfit.sweeps.search import BudgetedSearch
from abmfit.sweeps.simulation import Measure, Spread
from abmfit.sweeps.simulation.runs import FailedRun
from abmfit.sweeps.space import Space

Rows = tuple[Floats, list[FailedRun]]
_BATCHES = f"{JOURNAL}/search"
_QUICKER_TO_REDO, _FEW_POINTS = 0.2, 8


def run_search(
    work: Work, search: BudgetedSearch, label: str, evaluate: Callable[[int, int, Floats], Tables]
) -> Tables:
    """`evaluate(generation, first_point, points)` stores or reads rows of `evaluations`."""
    generations = list[Tables]()
    with work.progress(label, search.options.evaluations, 0) as advance:
        while (points := search.ask()) is not None:
            generations.append(evaluate(len(generations), search.evaluations, points))
            stored = generations[-1]["evaluations"]
            if not np.array_equal(search.space.from_columns(stored), points):
                raise RunError(
                    "The stored search took other steps than this version of abmfit or Optuna "
                    "takes. Finish it with the versions in its manifest, or use a new folder."
                )
            search.tell(stored["loss"].to_numpy())
            advance(len(points))
    return concatenate(generations)


def evaluations_table(
    space: Space, fit: int, step: int, first: int, generation: object, points: Floats, loss: Floats
) -> pa.Table:
    count = len(points)
    keys = {"fit": fit, "step": step, "point": first + np.arange(count), "generation": generation}
    keys = {name: np.full(count, values) for name, values in keys.items()}
    return pa.table({**keys, **space.to_columns(points), "loss": loss})


def history_tables(space: Space, fit: int, steps: list[History]) -> list[Tables]:
    return [
        {
            "evaluations": evaluations_table(
                space, fit, step, 0, it.generations, it.points, it.losses
            )
        }
        for step, it in enumerate(steps, 1)
    ]


@dataclass
class StoringEvaluator(Evaluator):
    """Simulates for a fit on the workers. What is stored already is read back, not run again."""

    work: Work
    stage: str
    fit: int = 0
    _batches: int = 0
    _seconds_a_run: float = np.inf
    _is_resumed: bool = False

    def search(self, objective: Objective, search: BudgetedSearch, step: int) -> list[FailedRun]:
        evaluate = partial(self._evaluate, objective, step)
        return failed_runs(search.space, run_search(self.work, search, "Searching", evaluate))

    def _evaluate(
        self, objective: Objective, step: int, number: int, first: int, points: Floats
    ) -> Tables:
        part = Part("evaluations", self.stage, f"step-{step}-generation-{number:06d}")
        batch, count = _Generation(self.fit, step, number, first, points), len(points)

        def by_run(place: int, *_: object) -> Tables:
            """Spreading one point's runs also finds the run that kills its worker."""
            scores = objective.score_by_run(self.work.spread, points[[place]], first + place)
            return batch.tables(objective, range(place, place + 1), scores)

        if count == 1 and isinstance(objective.measure.simulator.model, InterpretedModel):
            return self.work.once(part, lambda: by_run(0))
        job = partial(_Generation.score, batch)
        return self.work.all(part, job, objective, count, per_part=count, if_crashed=by_run)

    def draw(self, moments: Moments, point: Floats, seeds: Integers) -> Draws:
        def compute() -> Tables:
            draws = moments.draw(self.work.spread, point, seeds)
            rows = {
                "replication": np.repeat(np.arange(len(seeds)), len(moments)),
                "moment": moments.labels * len(seeds),
                "value": draws.values.ravel(),
            }
            failures = failures_table(moments.measure.space, draws.failed, self.fit)
            return {"moment_draws": pa.table(rows), "failures": failures}

        tables = self.work.once(Part("moment_draws", self.stage, "weights"), compute)
        values = tables["moment_draws"]["value"].to_numpy().reshape(len(seeds), -1)
        return Draws(values, failed_runs(moments.measure.space, tables))

    def explore(self, objective: Objective, budget: int, run: Callable[[], Explored]) -> Explored:
        """Its batches wait in the journal. Only what it found goes into the tables."""
        store = self.work.store

        def compute() -> Tables:
            self._is_resumed = bool(store and store.folder.names(_BATCHES))
            with self.work.progress("Searching", budget, 0) as self._advance:
                return _explored_tables(objective, self.fit, run())

        return _explored(objective, self.work.once(Part("minima", self.stage, "basins"), compute))

    def simulate(self, objective: Objective, points: Floats, first: int) -> Simulated:
        job = partial(_simulate, points, first)
        values, failed = self._batch(job, objective, len(points), len(objective.seeds))
        values = values.reshape(len(points), -1, len(objective.moments))
        self._advance(len(points))
        return Simulated(values[:, 0], values[:, 1:], failed)

    def sample(self, moments: Moments, point: Floats, seeds: Integers) -> Draws:
        return Draws(*self._batch(partial(_sample, point, seeds), moments, len(seeds), 1))

    def _batch(self, job: Any, shared: Objective | Moments, count: int, runs: int) -> Rows:
        """A line of numbers for each item, which takes so many runs."""
        work, measure, began = self.work, shared.measure, time.perf_counter()
        part = Part("batches", self.stage, f"{self._batches:06d}", under=f"{_BATCHES}/")
        self._batches += 1

        def by_run(item: int, *_: object) -> Rows:
            found: Rows = job(shared, range(item, item + 1), work.spread)
            return found

        is_few = (
            runs > 1
            and count < _FEW_POINTS
            and isinstance(measure.simulator.model, InterpretedModel)
        )
        if (
            not (is_few or self._is_resumed)
            and self._seconds_a_run * count * runs < _QUICKER_TO_REDO
        ):
            chunks = work.gather(job, shared, count, by_run)
            found = np.vstack([it[0] for it in chunks]), [run for it in chunks for run in it[1]]
        else:
            if is_few:
                tables = work.once(
                    part, partial(_as_tables, job, shared, range(count), work.spread)
                )
            else:
                stored = partial(_as_tables, job)
                tables = work.all(
                    part, stored, shared, count, per_part=count,
                    if_crashed=lambda item, _: stored(shared, range(item, item + 1), work.spread),
                )  # fmt: skip
            found = _lists(tables["batches"], "values"), failed_runs(measure.space, tables)
        self._seconds_a_run = min(
            self._seconds_a_run * 2, (time.perf_counter() - began) / (count * runs)
        )
        return found


def _simulate(
    points: Floats, first: int, objective: Objective, items: range, spread: Spread = Measure.runs
) -> Rows:
    found = objective.simulate(points[items], first + items.start, spread)
    return np.hstack([found.moments, found.noise.reshape(len(items), -1)]), found.failed


def _sample(
    point: Floats, seeds: Integers, moments: Moments, items: range, spread: Spread = Measure.runs
) -> Rows:
    draws = moments.draw(spread, point, seeds[items])
    return draws.values, [it._replace(replication=items[it.replication]) for it in draws.failed]


def _as_tables(job: Any, shared: Objective | Moments, *arguments: Any) -> Tables:
    values, failed = job(shared, *arguments)
    failures = failures_table(shared.measure.space, failed)
    return {"batches": pa.table({"values": _as_lists(values)}), "failures": failures}


def _as_lists(lines: Floats) -> pa.Array:
    starts = np.arange(len(lines) + 1, dtype=np.int32) * (lines.size // len(lines))
    return pa.ListArray.from_arrays(starts, lines.ravel())


def _lists(rows: pa.Table, name: str) -> Floats:
    return np.asarray(rows[name].combine_chunks().flatten().to_numpy()).reshape(len(rows), -1)


def _explored_tables(objective: Objective, fit: int, found: Explored) -> Tables:
    space, basins, weights = objective.measure.space, found.basins, found.basins.weights
    about = {
        "simulations": found.simulations,
        "stopped": found.steps[-1].stopped if found.steps else "",
    }
    minima = {**space.to_columns(basins.points), "search_stencil": _as_lists(basins.stencils)}
    minima |= {name: [value] * len(basins.points) for name, value in about.items()}
    tables = {"minima": pa.table(minima), "failures": failures_table(space, found.failed, fit)}
    if objective.loss.weights.is_first_step:
        rows = {"moment": objective.moments.labels, "weight": weights.diagonal}
        rows |= {} if weights.full_root is None else {"root": _as_lists(weights.full_root.T)}
        tables["weights"] = pa.table(rows)
    return concatenate([tables, *history_tables(space, fit, found.steps)])


def _explored(objective: Objective, tables: Tables) -> Explored:
    space, minima, weights = objective.measure.space, tables["minima"], objective.loss.weights
    if rows := tables.get("weights"):
        root = _lists(rows, "root").T if "root" in rows.column_names else None
        diagonal = rows["weight"].to_numpy()
        weights = Weights(
            diagonal, root, int((diagonal == 0).sum()) if root is None else len(rows) - len(root)
        )
    steps, stopped = [], minima["stopped"][0].as_py()
    if rows := tables.get("evaluations"):
        step = rows["step"].to_numpy()
        columns = space.from_columns(rows), rows["loss"].to_numpy(), rows["generation"].to_numpy()
        steps = [
            History(columns[0][step == n], columns[1][step == n], columns[2][step == n], stopped)
            for n in np.unique(step)
        ]
    stencils = _lists(minima, "search_stencil").reshape(len(minima), -1, space.dimensions)
    basins = Basins(space.from_columns(minima), stencils, weights)
    return Explored(basins, steps, failed_runs(space, tables), minima["simulations"][0].as_py())


@dataclass(frozen=True)
class _Generation:
    fit: int
    step: int
    number: int
    first: int
    points: Floats

    def score(self, objective: Objective, items: range) -> Tables:
        scores = objective.score(self.points[items], self.first + items.start)
        return self.tables(objective, items, scores)

    def tables(self, objective: Objective, items: range, scores: Scores) -> Tables:
        space, keys = objective.measure.space, (self.fit, self.step, self.first + items.start)
        rows = evaluations_table(space, *keys, self.number, self.points[items], scores.losses)
        failures = failures_table(space, scores.failed, self.fit) if scores.failed else None
        return {"evaluations": rows} | ({"failures": failures} if failures else {})
