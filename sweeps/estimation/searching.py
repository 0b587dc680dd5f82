"""One search over one objective: here and now, or spread over workers and stored as it goes."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from abmfit.kernels.engines.python import InterpretedModel
from abmfit.kernels.errors import RunError
from abmfit.kernels.layout import Floats
from abmfit.storage.results import Part, Tables
from abmfit.storage.results.parts import concatenate
from abmfit.sweeps.estimation.objective import Objective, Scores
from abmfit.sweeps.search import Progression
from abmfit.sweeps.simulation.failures import failures_table
from abmfit.sweeps.work import Work


@dataclass(frozen=True)
class Label:
    """Which search this is. Only a two-step fit has a second step."""

    fit: int = 0
    step: int = 1

    def tables(
        self, objective: Objective, first: int, generation: object, points: Floats, scores: Scores
    ) -> Tables:
        space = objective.measure.simulator.space
        rows = {
            "fit": np.full(len(points), self.fit),
            "step": np.full(len(points), self.step),
            "point": np.arange(first, first + len(points)),
            "generation": np.full(len(points), generation),
            **space.to_arrow(points),
            "loss": scores.losses,
        }
        failures = (
            {"failures": failures_table(space, scores.failed, self.fit)} if scores.failed else {}
        )
        return {"evaluations": pa.table(rows), **failures}


def search_here(objective: Objective, search: Progression, label: Label) -> Tables:
    failed, done = [], 0
    while (points := search.ask()) is not None:
        scores = objective.score(points, done)
        search.tell(scores.losses)
        failed += scores.failed
        done += len(points)
    return label.tables(
        objective, 0, search.generations, search.points, Scores(search.losses, failed)
    )


def search_on(
    work: Work, stage: str, budget: int, objective: Objective, search: Progression, label: Label
) -> Tables:
    generations, done = list[Tables](), 0
    with work.progress("Searching", budget, 0) as advance:
        while (points := search.ask()) is not None:
            generations.append(
                _Generation(label, len(generations), done, points).score(work, objective, stage)
            )
            stored = generations[-1]["evaluations"]
            if not np.array_equal(objective.measure.simulator.space.from_arrow(stored), points):
                raise RunError(
                    "The stored search took other steps than this version of abmfit or Optuna "
                    "takes. Finish it with the versions in its manifest, or use a new folder."
                )
            search.tell(stored["loss"].to_numpy())
            done += len(points)
            advance(len(points))
    return concatenate(generations)


@dataclass(frozen=True)
class _Generation:
    label: Label
    number: int
    first: int
    points: Floats

    def score(self, work: Work, objective: Objective, stage: str) -> Tables:
        part = Part("evaluations", stage, f"step-{self.label.step}-generation-{self.number:06d}")
        by_run, count = partial(self._by_run, work, objective), len(self.points)
        if count == 1 and isinstance(objective.measure.simulator.model, InterpretedModel):
            return work.once(part, lambda: by_run(0))
        job = partial(_Generation._by_point, self)
        return work.all(
            part, job, objective, count, per_part=count, if_crashed=lambda at, _: by_run(at)
        )

    def _by_point(self, objective: Objective, items: range) -> Tables:
        points, first = self.points[items], self.first + items.start
        return self.label.tables(
            objective, first, self.number, points, objective.score(points, first)
        )

    def _by_run(self, work: Work, objective: Objective, place: int) -> Tables:
        """Spreads one point's runs, which also finds the one that kills its worker."""
        point, first = self.points[[place]], self.first + place
        runs = objective.scored.replicate(work, point, objective.seeds)
        return self.label.tables(
            objective, first, self.number, point, objective.score_runs(point, runs, first)
        )
