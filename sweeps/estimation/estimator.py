"""The estimator: from a data set and a seed to the point of least loss."""

from dataclasses import dataclass

import numpy as np

from abmfit.kernels.layout import Floats, Integers
from abmfit.kernels.panel import Panel
from abmfit.kernels.seeds import derive, run_seeds
from abmfit.sweeps.estimation.covariance import Covariance
from abmfit.sweeps.estimation.loss import worst_if_undefined
from abmfit.sweeps.estimation.moments import Draws, Moments, Observed, summaries_of
from abmfit.sweeps.estimation.objective import Objective
from abmfit.sweeps.estimation.options import FitOptions
from abmfit.sweeps.estimation.weights import Weights, runs_for_covariance
from abmfit.sweeps.search import BudgetedSearch, SearchOptions
from abmfit.sweeps.simulation import Measure, Simulator
from abmfit.sweeps.simulation.runs import FailedRun
from abmfit.sweeps.space import Space


@dataclass(frozen=True)
class History:
    """Every point that one search evaluated, in order."""

    points: Floats
    losses: Floats
    generations: Integers
    stopped: str | None


@dataclass(frozen=True)
class Fitted:
    objective: Objective
    """With the final weights."""
    steps: list[History]
    """One search, or the two of a two-step estimator."""
    failed: list[FailedRun]
    simulations: int

    @property
    def last(self) -> History:
        return self.steps[-1]

    @property
    def point(self) -> Floats:
        return np.asarray(self.last.points[self.last.losses.argmin()])

    @property
    def loss(self) -> float:
        return float(self.last.losses.min())

    @property
    def evaluations(self) -> int:
        return sum(len(step.losses) for step in self.steps)


class Evaluator:
    """Simulates for a fit in this process, storing nothing. `drivers.search` has the other kind."""

    def search(self, objective: Objective, search: BudgetedSearch, step: int) -> list[FailedRun]:
        """Run the search to its end."""
        failed = []
        while (points := search.ask()) is not None:
            scores = objective.score(points, search.evaluations)
            search.tell(scores.losses)
            failed += scores.failed
        return failed

    def draw(self, moments: Moments, point: Floats, seeds: Integers) -> Draws:
        return moments.draw(Measure.runs, point, seeds)


IN_PROCESS = Evaluator()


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

    @property
    def own_functions(self) -> tuple[object, ...]:
        """What the user may have written, for the fingerprint."""
        search = (self.search.method,) if callable(self.search.method) else ()
        return self.options.distance, self.options.aggregate, *search

    def objective(self, observed: Observed, seed: int) -> Objective:
        """That of the first step."""
        options, seed = self.options, seed if self.runs_seed is None else self.runs_seed
        if isinstance(observed, Panel) and (self.simulator.own or callable(options.distance)):
            observed = observed.written_out()  # the user's functions know of no copies
        moments = Moments.of(self.simulator, observed)
        weights = Weights.for_first_step(moments, options, seed)
        return Objective.of(moments, options, self.runs, derive(seed, "runs"), weights)

    def fit(self, observed: Observed, seed: int, evaluator: Evaluator = IN_PROCESS) -> Fitted:
        """Search, and where the weights need runs at a first estimate, search again with them."""
        objective, steps, failed = self.objective(observed, seed), list[History](), []

        def step(objective: Objective, purpose: str) -> int:
            zeros = np.flatnonzero(objective.lasso).tolist()
            search = BudgetedSearch(self.space, self.search, derive(seed, purpose), zeros)
            failed.extend(evaluator.search(objective, search, len(steps) + 1))
            steps.append(History(search.points, search.losses, search.generations, search.stopped))
            return search.evaluations * len(objective.seeds)

        spent = step(objective, "search")
        first, weights = steps[0], objective.loss.weights
        if weights.is_first_step and np.isfinite(first.losses.min()):
            runs = runs_for_covariance(objective.moments, len(first.losses) * self.runs)
            seeds = run_seeds(derive(seed, "weights"), runs)
            draws = evaluator.draw(objective.moments, first.points[first.losses.argmin()], seeds)
            failed += draws.failed
            spent += runs
            if covariance := Covariance.of_draws(draws.complete, len(draws.complete)):
                objective = objective.with_weights(weights.inverting(covariance, self.options))
                spent += step(objective, "second search")
        return Fitted(objective, steps, failed, spent)


@dataclass(frozen=True, eq=False)
class Lookup:
    """An estimator that picks the best line of one simulated table (Grazzini 2011, micromotives).

    Every refit keeps the weights of the fit that the table was made for.
    """

    objective: Objective
    points: Floats
    moments: Floats

    @property
    def space(self) -> Space:
        return self.objective.measure.space

    def fit(self, observed: Observed, seed: int, evaluator: Evaluator = IN_PROCESS) -> Fitted:
        objective = self.objective
        values = summaries_of(objective.measure.simulator, observed)[1]
        losses = objective.loss.distance(self.moments, values[objective.moments.slots])
        losses = worst_if_undefined(losses + objective.penalty(self.points))
        table = History(self.points, losses, np.zeros(len(losses), np.int64), "exhausted")
        return Fitted(objective, [table], [], 0)
