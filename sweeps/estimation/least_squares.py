"""The least-squares search: a pilot finds the basins and the weights, and a last step the minimum.

The pilot gives each point only a few runs. It samples the whole space, then descends from the best
points that lie far from any better one, in waves, until the waves agree or the budget ends. Between
waves, simulated weights are taken again at the best point so far.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive, run_seeds
from abmfit.sweeps.estimation.covariance import Covariance, root_of
from abmfit.sweeps.estimation.evaluator import Basins, Evaluator, Explored
from abmfit.sweeps.estimation.objective import Objective
from abmfit.sweeps.estimation.step import Step
from abmfit.sweeps.estimation.weights import Weights
from abmfit.sweeps.search import SearchOptions, Task
from abmfit.sweeps.search.budgeted import starting_points
from abmfit.sweeps.search.descent import Descent, Scatter, in_batches
from abmfit.sweeps.search.steps import neighbours
from abmfit.sweeps.simulation.runs import FailedRun

_RUNS_FOR_EACH_IN_THE_PILOT, _PILOT_SHARE, _LAST_STEP_SHARE = 12, 0.8, 0.08
_SEARCH_SHARE = 0.17
"""Of `evaluations` x `runs`: the runs that both steps together aim to keep within."""
_ROUGHLY, _EXACTLY = 0.5, 0.03
"""Standard errors from the minimum at which the pilot stops, and the last step."""
_SAME_BASIN, _MOST_BASINS, _FLOOR = 2.0, 4, 0.01
_MOST_RANKED, _MOST_WHOLE_STEPS, _MOST_WHOLE_NUMBERS = 300, 4, 3
_WORTH_DESCENDING = 16.0
"""Another basin's excess loss, in squared standard errors."""


def draws_for_covariance(moments: int, runs: int) -> int:
    return min(max(10 * runs, 20 + 8 * moments), max(1000, min(3 * moments, 3000)))


def _pilot_runs(runs: int) -> int:
    return min(runs, max(2, round(runs / _RUNS_FOR_EACH_IN_THE_PILOT)))


def most_runs(budget: int, runs: int) -> int:
    return round(budget * (_PILOT_SHARE * _pilot_runs(runs) + 2 * _LAST_STEP_SHARE * runs))


def _with_a_floor(covariance: Covariance, summary: np.ndarray) -> Covariance:
    """So that a cell of a path that hardly varies does not decide the fit."""
    totals = np.bincount(summary, np.diag(covariance.matrix))
    typical = totals[summary] / np.bincount(summary)[summary]
    return replace(covariance, matrix=covariance.matrix + np.diag(_FLOOR * typical))


class LeastSquares:
    def __init__(
        self, objective: Objective, options: SearchOptions, seed: int, evaluator: Evaluator
    ) -> None:
        self._objective, self._options, self._evaluator = objective, options, evaluator
        self._space = objective.measure.space
        self._seed = seed
        self._weights = objective.loss.weights
        self._simulates_weights = self._weights.is_first_step
        budget, dimensions = options.evaluations, self._space.dimensions
        last = max(round(_LAST_STEP_SHARE * budget), min(6 * dimensions + 20, budget // 2), 1)
        pilot = replace(objective, seeds=objective.seeds[: _pilot_runs(len(objective.seeds))])
        self._pilot = Step(pilot, evaluator, min(budget - last, round(_PILOT_SHARE * budget)))
        self._last = Step(objective, evaluator, last)
        self._failed, self._drawn = list[FailedRun](), 0
        self._descents: list[Descent] = []
        self._scale = abs(objective.moments.observed)
        """Of each moment, for one that does not vary from run to run."""

    def search(self, *, pilot_only: bool = False) -> Explored:
        self._explore()
        self._try_whole_neighbours()
        if self._simulates_weights and self._descents[0].loss < np.inf:
            moments = len(self._objective.moments)
            self._take_scatter(draws_for_covariance(moments, self._objective.runs))
        return self._found([self._pilot]) if pilot_only else self._finish()

    def refit(self, basins: Basins) -> Explored:
        """Start from another fit's basins, and keep its weights if they were simulated."""
        places = self._space.encode(basins.points)
        self._descents = [
            Descent(self._space, *it) for it in zip(places, basins.stencils, strict=True)
        ]
        if self._simulates_weights:
            self._weights, self._simulates_weights = basins.weights, False
        self._take_scatter(32)
        if len(self._descents) > 1:  # the resample may favour another basin
            self._descend(self._descents)
        return self._finish()

    def _explore(self) -> None:
        space, pilot, dimensions = self._space, self._pilot, self._space.dimensions
        starts = space.encode(np.reshape(starting_points(space), (-1, len(space.names))))
        task = Task(space, pilot.budget, None, np.random.default_rng(self._seed), starts)
        size = self._options.population or min(10 * dimensions + 10, pilot.budget // 4)
        sample = space.snap(task.sample(max(1, min(size, pilot.budget))))
        if not len(starts) and space.allows(middle := space.decode(np.full((1, dimensions), 0.5))):
            sample[0] = space.encode(middle)[0]
        pilot.gaps(self._weights, sample)
        while not np.isfinite(pilot.moments).all(axis=-1).sum() > min(2, len(sample) // 8):
            more = space.snap(task.sample(len(sample[:size]), with_starts=False))
            if len(sample) > 4 * pilot.budget or pilot.gaps(self._weights, more) is None:
                break
            sample = np.vstack([sample, more])
        untried = self._scale_by_the_sample(sample)
        if self._descents[0].loss == np.inf:
            return
        wave = int(np.clip(pilot.budget // (8 * (dimensions + 3)), 1, min(dimensions + 1, 4)))
        given = [0] * len(starts)  # the study's own start is always followed
        weighed_at = self._descents[0]
        self._take_scatter(32, diagonal=True)
        for number in range(pilot.budget):
            if number:
                is_new = number == 1 or self._descents[0].distance(weighed_at) >= _SAME_BASIN
                if self._simulates_weights and is_new:
                    self._take_scatter(128)
                    weighed_at = self._descents[0]
                if is_new:
                    self._descend(self._descents)
                if self._fits() and not self._has_rivals(number):
                    break
                if not self._fits():  # a narrow basin is found by sampling, at a point a try
                    sample, untried = self._larger(task, sample, untried)
            known = self._descents if number else []
            chosen = list(dict.fromkeys(given + self._starts(sample, untried)[: wave - len(given)]))
            untried[chosen], given = False, []
            if not chosen or pilot.is_spent:
                break
            self._descend([*known, *(Descent(space, sample[at]) for at in chosen)], len(known))

    def _try_whole_neighbours(self) -> None:
        """The next whole number may be many standard errors away, and fit as well once the other
        parameters follow it. It is then a basin of its own."""
        space, held = self._space, self._space.with_steps_held()
        axes = np.eye(space.dimensions)[space.stepped & (np.array(space.categories) == 0)]
        if not 0 < len(axes) <= _MOST_WHOLE_NUMBERS or 0 not in held.categories:
            return
        for _ in range(_MOST_WHOLE_STEPS):
            best, tried = self._descents[0], []
            if best.loss == np.inf:
                return
            for place in neighbours(space, best.place, 1e-4 * np.vstack([axes, -axes])):
                whole = np.array(held.categories) > 0
                if not any((it.place == place)[whole].all() for it in self._descents):
                    tried.append(Descent(held, place))
            scripts = [each.run(self._scatter, _ROUGHLY, central=False) for each in tried]
            in_batches(scripts, partial(self._pilot.gaps, self._weights))
            best.is_whole_basin = True
            self._keep([*self._descents, *(best.at(it.place, it.loss) for it in tried)])
            if self._descents[0] is best:
                return

    def _scale_by_the_sample(self, sample: Floats) -> np.ndarray:
        """Until there are runs at a good point, each moment's unit is its spread over the space."""
        moments = np.array(self._pilot.moments).reshape(-1, len(self._scale))
        if len(sound := moments[np.isfinite(moments).all(axis=1)]):
            spread = np.quantile(abs(sound - self._objective.moments.observed), 0.3, axis=0)
            spread = np.where(spread > 0, spread, np.ptp(sound, axis=0))
            self._scale = np.where(self._scale > 0, self._scale, np.where(spread > 0, spread, 1.0))
            if self._simulates_weights:
                self._weights = Weights(1 / np.where(spread > 0, spread, self._scale) ** 2)
        losses = self._losses(sample)
        self._descents = [Descent(self._space, sample[losses.argmin()])]
        self._descents[0].loss = float(losses.min())
        return np.isfinite(losses)

    def _losses(self, places: Floats) -> Floats:
        found = self._pilot.gaps(self._weights, places)
        return np.full(len(places), np.inf) if found is None else found.losses

    def _starts(self, sample: Floats, untried: np.ndarray) -> list[int]:
        """The good points that are furthest from any better one come first (nearest-better clustering)."""
        order = np.argsort(self._losses(sample), kind="stable")[:_MOST_RANKED]
        ranked, is_choice = sample[order], np.array(self._space.categories) > 0
        apart = np.sqrt(((ranked[:, None] - ranked) ** 2 * np.where(is_choice, 1e6, 1)).sum(axis=2))
        room = np.where(np.tri(len(order), k=-1) > 0, apart, np.inf).min(axis=1)
        merit = room * (1 - np.arange(len(order)) / len(order)) ** 2
        return [int(at) for at in order[np.argsort(-merit, kind="stable")] if untried[at]]

    def _fits(self) -> bool:
        """Whether the best point is about as close to the data as a true model's runs would be."""
        best, root = self._descents[0], self._scatter.root
        products = (root @ root.T) ** 2
        mean, deviation = (root**2).sum(), np.sqrt(2 * (products.sum() - products.trace()))
        by_chance = (mean + 3 * deviation) * (1 + 1 / self._scatter.runs)
        return bool(best.loss <= max(by_chance, best.variance * 10))

    def _has_rivals(self, waves: int) -> bool:
        """Whether so many basins or choices call for another wave of descents."""
        choices = math.prod(count or 1 for count in self._space.categories)
        return waves < min(3, max(len(self._descents), (choices + 1) // 2))

    def _larger(self, task: Task, sample: Floats, untried: np.ndarray) -> tuple[Floats, np.ndarray]:
        """Three times as large, within a third of the budget that is left."""
        pilot = self._pilot
        if (size := min(2 * len(sample), (pilot.budget - len(pilot.points)) // 3)) < 1:
            return sample, untried
        more = self._space.snap(task.sample(size, with_starts=False))
        return np.vstack([sample, more]), np.append(untried, np.isfinite(self._losses(more)))

    def _take_scatter(self, runs: int, *, diagonal: bool = False) -> None:
        """From single runs at the best point, which also give the weights if those are simulated."""
        objective, point = self._objective, self._space.decode(self._descents[0].place[None])[0]
        seeds = run_seeds(derive(self._seed, "draws", runs), runs)
        drawn = self._evaluator.sample(objective.moments, point, seeds)
        draws, self._drawn = drawn.complete, self._drawn + runs
        self._failed += drawn.failed
        if self._simulates_weights and (covariance := Covariance.of_draws(draws, len(draws))):
            if diagonal or objective.options.weights == "auto":
                covariance = covariance.shrunk(draws, 1e-3 * self._scale)
            if objective.moments.has_paths:
                covariance = _with_a_floor(covariance, objective.moments.summary_of)
            if diagonal:
                covariance = Covariance(np.diag(np.diag(covariance.matrix)))
            self._weights = self._weights.inverting(covariance, objective.options)
        root = self._weights.apply(root_of(draws))
        size = np.linalg.norm(root) / np.sqrt(root.shape[1])
        least = 1e-6 * size or 1e-4 * np.linalg.norm(self._weights.apply(self._scale)) or 1e-9
        moments = objective.moments
        is_diagonal = isinstance(objective.options.weights, str | Mapping)
        pooled = moments.over_like_blocks if is_diagonal and not moments.are_statistics else None
        self._scatter = Scatter(root, len(self._pilot.objective.seeds), float(least), pooled)

    def _descend(self, descents: Sequence[Descent], resting: int = 0) -> None:
        """In the pilot, all but the first `resting`. One that meets a better one, or lags, is dropped."""

        def is_overtaken(one: Descent) -> bool:
            better = (it for it in descents if it.loss < one.loss)
            return any(
                it.distance(one) < _SAME_BASIN or one.promise > it.loss + margin * it.variance
                for it in better
            )

        running, margin = descents[resting:], _WORTH_DESCENDING + self._space.dimensions
        scripts = [each.run(self._scatter, _ROUGHLY, central=False) for each in running]
        evaluate = partial(self._pilot.gaps, self._weights)
        in_batches(scripts, evaluate, lambda at: is_overtaken(running[at]))
        self._keep(descents)

    def _keep(self, descents: Sequence[Descent]) -> None:
        """The distinct basins, the best first."""
        self._descents = []
        for each in sorted(descents, key=lambda it: it.loss):
            is_new = all(kept.distance(each) >= _SAME_BASIN for kept in self._descents)
            if not self._descents or (is_new and each.loss < np.inf):
                self._descents.append(each)
        del self._descents[_MOST_BASINS:]

    def _finish(self) -> Explored:
        """Descend with all the runs, in every basin that may hold the minimum."""
        last, pilot = self._last, self._pilot
        runs, left = self._objective.runs, self._options.evaluations - len(pilot.points)
        spent = len(pilot.points) * len(pilot.objective.seeds) + self._drawn
        affordable = round(_SEARCH_SHARE * self._options.evaluations - spent / runs)
        last.budget = min(max(last.budget, min(2 * last.budget, affordable)), max(1, left))
        descents, evaluate = self._descents[: last.budget], partial(last.gaps, self._weights)
        found = evaluate(np.array([each.place for each in descents]))
        assert found is not None
        for each, loss in zip(descents, found.losses.tolist(), strict=True):
            each.loss = loss
        if found.losses.min() == np.inf:  # a run that the pilot did not make fails there
            descents = self._fall_back()
        self._keep(descents)
        if self._descents[0].loss < np.inf:
            scatter, best = replace(self._scatter, runs=self._objective.runs), self._descents[0]
            in_batches([best.run(scatter, _EXACTLY, central=True)], evaluate)
            last.budget = min(last.budget, max(len(last.points), last.budget // 2))
            was_spent, margin = last.is_spent, _WORTH_DESCENDING + self._space.dimensions
            for other in self._descents[1:]:
                if other.loss - best.loss < margin * best.variance:
                    in_batches([other.run(scatter, _EXACTLY, central=True)], evaluate)
            self._keep(self._descents)
            last.is_spent = was_spent
        return self._found([pilot, last])

    def _fall_back(self) -> list[Descent]:
        """The pilot's best point at which no run fails, tried from the best down in growing strides."""
        history, last = self._pilot.history(self._weights), self._last
        sound = np.argsort(history.losses, kind="stable")[: np.isfinite(history.losses).sum()]
        ranks = np.unique(np.geomspace(1, max(len(sound), 1), 24).astype(int)) - 1
        for row in sound[ranks[: len(sound)]]:
            place = self._space.encode(history.points[[row]])
            if (found := last.gaps(self._weights, place)) and found.losses[0] < np.inf:
                self._descents = [Descent(self._space, place[0])]
                self._descents[0].loss = float(found.losses[0])
                break
        return self._descents[:1]

    def _found(self, steps: list[Step]) -> Explored:
        points = self._space.decode([each.place for each in self._descents])
        basins = Basins(points, np.array([each.stencil for each in self._descents]), self._weights)
        runs = sum(len(step.points) * len(step.objective.seeds) for step in steps)
        failed = [run for step in steps for run in step.failed] + self._failed
        histories = [step.history(self._weights) for step in steps if step.points]
        return Explored(basins, histories, failed, runs + self._drawn)
