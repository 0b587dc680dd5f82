"""One fit: an objective, its weights, and one search or two."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from abmfit.cluster import InlineExecutor
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive
from abmfit.storage.data import Panel
from abmfit.storage.results import Part, Tables
from abmfit.storage.results.parts import concatenate
from abmfit.sweeps.estimation import weighting
from abmfit.sweeps.estimation.covariance import Covariance
from abmfit.sweeps.estimation.objective import Objective
from abmfit.sweeps.estimation.observed import Observed, data_behind, measured
from abmfit.sweeps.estimation.options import FitOptions
from abmfit.sweeps.estimation.searching import Label, search_here, search_on
from abmfit.sweeps.search import Progression, SearchOptions
from abmfit.sweeps.simulation import Simulator
from abmfit.sweeps.space import Space
from abmfit.sweeps.work import Work


def estimate_row(
    space: Space, fit: int, point: Floats | None, loss: float,
    evaluations: int, simulations: int, failed: int, stopped: str | None,
) -> pa.Table:  # fmt: skip
    held = np.zeros((1, len(space.names))) if point is None else point[None]
    found = {**space.to_arrow(held), "loss": pa.array([loss], pa.float64())}
    if not np.isfinite(loss):
        found = {name: pa.nulls(1, column.type) for name, column in found.items()}
    counts = {"evaluations": [evaluations], "simulations": [simulations], "failed": [failed]}
    return pa.table({"fit": [fit], **found, **counts, "stopped": [stopped]})


@dataclass(frozen=True)
class Fitted:
    objective: Objective
    points: Floats
    losses: Floats
    """Of every point of the last search."""
    tables: Tables
    """Its row of `estimates`, its `evaluations` and its `failures`."""

    @classmethod
    def of(
        cls, objective: Objective, points: Floats, losses: Floats, tables: Tables,
        *, fit: int, simulations: int, stopped: str | None,
    ) -> "Fitted":  # fmt: skip
        best, space = int(losses.argmin()), objective.measure.simulator.space
        counts = (
            len(tables.get("evaluations", losses)),
            simulations,
            len(tables.get("failures", ())),
        )
        row = estimate_row(space, fit, points[best], losses[best], *counts, stopped)
        return cls(objective, points, losses, {**tables, "estimates": row})

    @property
    def point(self) -> Floats:
        return np.asarray(self.points[self.losses.argmin()])

    @property
    def loss(self) -> float:
        return float(self.losses.min())

    @property
    def simulations(self) -> int:
        return int(self.tables["estimates"]["simulations"][0].as_py())


@dataclass(frozen=True, eq=False)
class Estimator:
    simulator: Simulator
    runs: int
    options: FitOptions
    search: SearchOptions
    runs_seed: int | None = None
    """If given, every fit's runs follow from this, and only its search from the fit's own seed."""

    @property
    def space(self) -> Space:
        return self.simulator.space

    def objective(self, observed: Observed, seed: int) -> Objective:
        """With the weights of the first step. Every point sees the same seeds."""
        options, seed = self.options, seed if self.runs_seed is None else self.runs_seed
        if isinstance(observed, Panel) and (self.simulator.own or callable(options.distance)):
            observed = observed.written_out()  # the user's functions know of no copies
        objective = Objective(
            *measured(self.simulator, observed), options, self.runs, derive(seed, "runs")
        )
        if not options.weighs_by_covariance:
            return objective
        data = data_behind(observed)
        if (method := weighting.method_for_weights(objective, data)) == "simulated":
            return objective.relative()
        return objective.weighed_by(weighting.from_data(method, objective, data, seed))

    def fit(self, observed: Observed, seed: int, number: int = 0) -> Fitted:
        """A whole fit, here and now."""
        return self._fit(Work(InlineExecutor()), search_here, "", observed, seed, number)

    def fit_on(
        self, work: Work, observed: Observed, seed: int, stage: str, number: int = 0
    ) -> Fitted:
        """The same fit, with each generation spread over the workers and stored as it finishes."""
        carry_out = partial(search_on, work, stage, self.search.evaluations)
        return self._fit(work, carry_out, stage, observed, seed, number)

    def _fit(
        self, work: Work, carry_out: Callable[[Objective, Progression, Label], Tables],
        stage: str, observed: Observed, seed: int, number: int,
    ) -> Fitted:  # fmt: skip
        objective = self.objective(observed, seed)
        zeros = np.flatnonzero(objective.lasso).tolist()
        search = Progression(self.space, self.search, derive(seed, "search"), zeros)
        tables = carry_out(objective, search, Label(number))
        spent = len(search.losses) * len(objective.seeds)

        if objective.awaits_covariance and np.isfinite(search.losses[search.best]):
            runs = weighting.runs_for_covariance(objective, len(search.losses) * self.runs)
            first = search.points[search.best]
            draw = partial(
                weighting.draws_at, work, objective, first, derive(seed, "weights"), runs, number
            )
            drawn = work.once(Part("moment_draws", stage, "weights"), draw)
            tables, spent = (
                concatenate([tables, {k: v for k, v in drawn.items() if k == "failures"}]),
                spent + runs,
            )
            draws = weighting.complete_draws(objective, drawn)
            if covariance := Covariance.of_draws(draws, "simulated", len(draws)):
                objective = objective.weighed_by(covariance)
                search = Progression(self.space, self.search, derive(seed, "second search"), zeros)
                tables = concatenate([tables, carry_out(objective, search, Label(number, 2))])
                spent += len(search.losses) * len(objective.seeds)
        return Fitted.of(
            objective, search.points, search.losses, tables,
            fit=number, simulations=spent, stopped=search.stopped,
        )  # fmt: skip
