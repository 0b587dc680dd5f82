"""One fit: a search over one objective."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from abmfit.kernels.engines.python import InterpretedModel
from abmfit.kernels.errors import RunError
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive, run_seeds
from abmfit.storage.data import Panel
from abmfit.storage.results import Part, Tables
from abmfit.storage.results.parts import concatenate
from abmfit.sweeps.estimation.objective import Objective, Scores
from abmfit.sweeps.estimation.options import FitOptions
from abmfit.sweeps.search import Progression, SearchOptions
from abmfit.sweeps.simulation import Measure, Simulator
from abmfit.sweeps.simulation.failures import failures_table
from abmfit.sweeps.space import Space
from abmfit.sweeps.work import Work


@dataclass(frozen=True)
class Fitted:
    objective: Objective
    search: Progression
    tables: Tables
    """Its row of `estimates`, its `evaluations` and its `failures`."""

    @property
    def point(self) -> Floats:
        return np.asarray(self.search.points[self.search.best])

    @property
    def loss(self) -> float:
        return float(self.search.losses[self.search.best])


@dataclass(frozen=True, eq=False)
class Estimator:
    simulator: Simulator
    runs: int
    options: FitOptions
    search: SearchOptions

    @property
    def space(self) -> Space:
        return self.simulator.space

    def objective(self, data: Panel, seed: int) -> Objective:
        """Every point sees the same seeds."""
        seeds = run_seeds(derive(seed, "runs"), self.runs)
        if self.simulator.own or callable(self.options.distance):  # these know of no weights
            data = data.written_out()
        return Objective(*Measure.of_data(self.simulator, data), self.options, seeds)

    def fit(self, data: Panel, seed: int, number: int = 0) -> Fitted:
        """A whole fit, here and now."""
        objective, search = self.objective(data, seed), self._begin(seed)
        failed, done = [], 0
        while (points := search.ask()) is not None:
            scores = objective.score(points, done)
            search.tell(scores.losses)
            failed += scores.failed
            done += len(points)
        evaluations = _evaluations(
            self.space, number, 0, search.generations, search.points, search.losses
        )
        tables = {
            "evaluations": evaluations,
            "failures": failures_table(self.space, failed, number),
        }
        return self._fitted(objective, search, tables, number)

    def fit_on(self, work: Work, data: Panel, seed: int, stage: str, number: int = 0) -> Fitted:
        """The same fit, with each generation spread over the workers and stored as it finishes."""
        objective, search = self.objective(data, seed), self._begin(seed)
        generations, done = list[Tables](), 0
        with work.progress("Searching", self.search.evaluations, 0) as advance:
            while (points := search.ask()) is not None:
                batch = _Generation(number, len(generations), done, points)
                generations.append(batch.score(work, objective, stage))
                stored = generations[-1]["evaluations"]
                if not np.array_equal(self.space.from_arrow(stored), points):
                    raise RunError(
                        "The stored search took other steps than this version of abmfit or Optuna "
                        "takes. Finish it with the versions in its manifest, or use a new folder."
                    )
                search.tell(stored["loss"].to_numpy())
                done += len(points)
                advance(len(points))
        return self._fitted(objective, search, concatenate(generations), number)

    def _begin(self, seed: int) -> Progression:
        return Progression(self.space, self.search, derive(seed, "search"))

    def _fitted(
        self, objective: Objective, search: Progression, tables: Tables, number: int
    ) -> Fitted:
        best = tables["evaluations"].slice(search.best, 1).drop_columns(["point", "generation"])
        if not np.isfinite(search.losses[search.best]):
            blank = {name: pa.nulls(1, best[name].type) for name in best.column_names[1:]}
            best = pa.table({"fit": [number], **blank})
        row = {
            **{name: best[name] for name in best.column_names},
            "evaluations": [len(search.losses)],
            "simulations": [len(search.losses) * self.runs],
            "failed": [len(tables.get("failures", ()))],
            "stopped": [search.stopped],
        }
        return Fitted(objective, search, {**tables, "estimates": pa.table(row)})


def _evaluations(
    space: Space, fit: int, first: int, generation: object, points: Floats, losses: Floats
) -> pa.Table:
    return pa.table(
        {
            "fit": np.full(len(points), fit),
            "point": np.arange(first, first + len(points)),
            "generation": np.full(len(points), generation),
            **space.to_arrow(points),
            "loss": losses,
        }
    )


@dataclass(frozen=True)
class _Generation:
    fit: int
    number: int
    first: int
    points: Floats

    def score(self, work: Work, objective: Objective, stage: str) -> Tables:
        part, count = Part("evaluations", stage, f"generation-{self.number:06d}"), len(self.points)
        by_run = partial(self._by_run, work, objective)
        if count == 1 and isinstance(objective.measure.simulator.model, InterpretedModel):
            return work.once(part, lambda: by_run(0))
        job = partial(_Generation._by_point, self)
        return work.all(
            part, job, objective, count, per_part=count, if_crashed=lambda at, _: by_run(at)
        )

    def _by_point(self, objective: Objective, items: range) -> Tables:
        return self._tables(
            objective, items, objective.score(self.points[items], self.first + items.start)
        )

    def _by_run(self, work: Work, objective: Objective, place: int) -> Tables:
        """Spreads one point's runs, which also finds the one that kills its worker."""
        point = self.points[[place]]
        runs = objective.measure.replicate(work, point, objective.seeds)
        scores = objective.score_runs(point, runs, self.first + place)
        return self._tables(objective, range(place, place + 1), scores)

    def _tables(self, objective: Objective, items: range, scores: Scores) -> Tables:
        space, first = objective.measure.simulator.space, self.first + items.start
        rows = _evaluations(space, self.fit, first, self.number, self.points[items], scores.losses)
        failures = (
            {"failures": failures_table(space, scores.failed, self.fit)} if scores.failed else {}
        )
        return {"evaluations": rows, **failures}
