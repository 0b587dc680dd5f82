"""The loss of a point, for one data set and one list of seeds."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from abmfit.kernels.engines.python import describe
from abmfit.kernels.errors import InputError, RunError, suggest
from abmfit.kernels.layout import Floats, Integers
from abmfit.kernels.model import Summarised
from abmfit.kernels.seeds import run_seeds
from abmfit.kernels.summaries.names import parse
from abmfit.sweeps.estimation import likelihoods
from abmfit.sweeps.estimation.covariance import Covariance, root_of
from abmfit.sweeps.estimation.distances import AGGREGATES, DISTANCES
from abmfit.sweeps.estimation.lasso import prices
from abmfit.sweeps.estimation.options import FitOptions
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.simulation.failures import FailedRun

_MOST_NUMBERS_AT_ONCE = 1 << 20


class UndefinedForDataError(InputError):
    """Bad input for the data themselves, but only a lost refit for one of their resamples."""


@dataclass(frozen=True)
class Scores:
    losses: Floats
    """Infinite where any run failed."""
    failed: list[FailedRun]


class Objective:
    """A moment is a slot that the data define. Only moments count towards the loss."""

    def __init__(
        self, measure: Measure, summaries: Floats, options: FitOptions, runs: int, seed: int
    ) -> None:
        self.measure, self.options, self.runs = measure, options, runs
        self.lasso = prices(options.lasso, measure.simulator.space)
        self.moments = np.flatnonzero(np.isfinite(summaries) & (measure.observations > 0))
        self.observed = summaries[self.moments]
        summary_of = measure.summary_of[self.moments]
        for place, name in enumerate(measure.names):
            if place not in summary_of:
                raise UndefinedForDataError(
                    f"The summary {name} is undefined for the data, which may be too short or "
                    "constant. Choose another."
                )
        # A path's cells share its weight in proportion to their observations (equations 6 and 7).
        counts = measure.observations[self.moments]
        shares = counts / np.bincount(summary_of, counts)[summary_of]
        is_named = summary_of < len(measure.simulator.named)
        self.weights = np.where(is_named, shares, 1.0) * _by_summary(measure, options)[summary_of]

        self.has_paths = bool((measure.period_of[self.moments][is_named] >= 0).any())
        self.scored = self._long_measure() if options.long_run else measure
        self.seeds = run_seeds(seed, 1 if options.long_run else runs)
        self.awaits_covariance, self.singular_directions = False, 0
        self._root: Floats | None = None
        if isinstance(options.weights, list):
            matrix = self.square(options.weights, "fit.weights")
            self._root, self.weights = root_of(matrix), np.diag(matrix)
        if options.weighs_by_covariance and self.has_paths:
            raise InputError(
                f'fit.weights: "{options.weights}" needs the covariance of the moments, and a path has '
                "too many. Use statistics such as mean and std, or weights by summary."
            )
        if options.distance == "synthetic_likelihood":
            least = 3 if self.has_paths else len(self.moments) + 3
            if runs < least:
                raise InputError(
                    f"runs: a synthetic likelihood of these summaries needs {least} or more."
                )

    def _long_measure(self) -> Measure:
        layout, simulator = self.measure.layout, self.measure.simulator
        if self.has_paths or layout.inputs or "length" not in simulator.model.defaults:
            raise InputError(
                "fit.long_run: it needs a model that takes length, and no paths or inputs."
            )
        lengths = np.where(
            layout.lengths > 0, layout.lengths, simulator.model.size_default("length")
        )
        long = replace(layout, lengths=lengths * self.runs, observed=None)
        return Measure(simulator, long, self.measure.own_sizes)

    @cached_property
    def labels(self) -> list[str]:
        return [self.measure.label(slot) for slot in self.moments.tolist()]

    @property
    def root(self) -> Floats:
        """`L` such that the squared loss is that of `L @ gaps`."""
        return np.diag(np.sqrt(self.weights)) if self._root is None else self._root

    def square(self, matrix: list[list[float]], key: str) -> Floats:
        if len(matrix) != len(self.moments):
            listed = ", ".join(self.labels[:12]) + ", ..." * (len(self.labels) > 12)
            raise InputError(
                f"{key}: the matrix needs a row for each of {len(self.moments)} moments: {listed}."
            )
        return np.array(matrix)

    def relative(self) -> "Objective":
        """For the first of two steps: no moment counts for more just because its unit is small."""
        twin, sizes = copy.copy(self), np.maximum(abs(self.observed), 1.0)
        twin.weights, twin.awaits_covariance = 1 / sizes**2, True
        return twin

    def weighed_by(self, covariance: Covariance) -> "Objective":
        twin = copy.copy(self)
        twin.awaits_covariance = False
        if covariance.precisions.any():
            twin.weights = covariance.precisions**2
            twin._root = None if self.options.weights == "diagonal" else covariance.whitener
        twin.singular_directions = (
            int((covariance.precisions == 0).sum()) if twin._root is None else covariance.lost
        )
        return twin

    def distance(self, simulated: Floats, observed: Floats | None = None) -> Floats:
        """One loss for each line of `simulated` or of `observed`."""
        observed = self.observed if observed is None else observed
        distance = self.options.distance
        if self._root is not None:  # without BLAS, whose rounding depends on the batch
            gaps = np.atleast_2d(simulated - observed)
            return np.square((gaps[:, None, :] * np.ascontiguousarray(self._root)).sum(axis=2)).sum(
                axis=1
            )
        if isinstance(distance, str):
            terms = np.ascontiguousarray(DISTANCES[distance](simulated - observed) * self.weights)
            return np.atleast_1d(terms.sum(axis=-1))
        pairs = zip(*map(np.atleast_2d, np.broadcast_arrays(simulated, observed)), strict=True)
        return np.array(
            [
                _own("distance", distance, (), own.copy(), seen.copy())
                if np.isfinite(own).all()
                else np.inf
                for own, seen in pairs
            ]
        )

    def penalty(self, points: Floats) -> Floats:
        """What the lasso adds to each point's distance."""
        return np.asarray((abs(points) * self.lasso).sum(axis=1))

    def aggregate(self, runs: Summarised) -> Floats:
        """The moments of one point's runs together, or NaN if any run lacks one."""
        values = runs.values.take(self.moments, axis=1)
        if not np.isfinite(values).all():
            return np.full(len(self.moments), np.nan)
        aggregate = self.options.aggregate
        if isinstance(aggregate, str):
            return AGGREGATES[aggregate](values)
        return _own("aggregate", aggregate, self.observed.shape, values)

    def score(self, points: Floats, first: int = 0) -> Scores:
        """`first` is the number of the first point, for the record of failures."""
        runs = len(self.seeds)
        averages = (
            self.scored.averages(points, self.seeds)
            if self.options.aggregate == "mean" and not self.options.is_likelihood
            else None
        )
        if averages is None:
            together = max(1, _MOST_NUMBERS_AT_ONCE // (runs * self.measure.slots))
            replicated = (
                part
                for start in range(0, len(points), together)
                for part in self._replicate(points[start : start + together])
            )
            return self.score_runs(points, replicated, first)
        losses = self.distance(averages.take(self.moments, axis=1)) + self.penalty(points)
        failed, bad = [], np.flatnonzero(~np.isfinite(losses)).tolist()
        for place in bad:
            failed += self.failed_runs(
                first + place, points[place], self._replicate(points[[place]])[0]
            )
        return Scores(_worst_if_undefined(losses), failed)

    def score_runs(self, points: Floats, replicated: Any, first: int) -> Scores:
        losses, failed = [], []
        for number, (point, runs) in enumerate(zip(points, replicated, strict=True), first):
            losses.append(self._loss_of(runs))
            failed += self.failed_runs(number, point, runs)
        return Scores(_worst_if_undefined(np.array(losses) + self.penalty(points)), failed)

    def losses_of(self, replicated: Sequence[Summarised]) -> Floats:
        """One for each point's runs, without any penalty."""
        return _worst_if_undefined(np.array([self._loss_of(runs) for runs in replicated]))

    def _loss_of(self, runs: Summarised) -> float:
        if not self.options.is_likelihood:
            return float(self.distance(self.aggregate(runs))[0])
        values, error = runs.values.take(self.moments, axis=1), self.options.error
        if not np.isfinite(values).all():
            return np.inf
        if self.options.distance == "synthetic_likelihood":
            return -likelihoods.synthetic(values, self.observed, error, independent=self.has_paths)
        summary_of = self.measure.summary_of[self.moments]
        each_series = (summary_of == place for place in range(len(self.measure.names)))
        return -sum(
            likelihoods.kernel(values[:, own], self.observed[own], error) for own in each_series
        )

    def failed_runs(
        self, number: int, point: Floats, runs: Summarised, seeds: Integers | None = None
    ) -> list[FailedRun]:
        seeds = self.seeds if seeds is None else seeds
        undefined = ~np.isfinite(runs.values.take(self.moments, axis=1))
        failed = []
        for run in np.flatnonzero(undefined.any(axis=1)).tolist():
            if run in runs.failures:
                reason = runs.failures[run].reason
            else:
                reason = self.measure.undefined(self.moments[undefined[run].argmax()])
            failed.append(FailedRun(number, run, int(seeds[run]), point, reason))
        return failed

    def _replicate(self, points: Floats) -> Sequence[Summarised]:
        repeated = np.repeat(points, len(self.seeds), axis=0)
        return self.scored.runs(repeated, np.tile(self.seeds, len(points))).split(len(self.seeds))


def _worst_if_undefined(losses: Floats) -> Floats:
    return np.where(np.isfinite(losses), losses, np.inf)


def _by_summary(measure: Measure, options: FitOptions) -> Floats:
    weights = np.ones(len(measure.names))
    for key, weight in options.weights.items() if isinstance(options.weights, dict) else ():
        try:
            names = [key] if key in measure.names else list(map(str, parse(key)))
        except InputError:
            names = [key]
        for name in names:
            if name not in measure.names:
                raise InputError(
                    f"fit.weights: {name!r} is not a summary of this study. {suggest(name, measure.names)}"
                )
            weights[measure.names.index(name)] = weight
    if not weights.any():
        raise InputError("fit.weights: every weight is 0. Give at least one summary a weight.")
    return weights


def _own(
    role: str, function: Callable[..., Any], shape: tuple[int, ...], *arguments: Floats
) -> Floats:
    try:
        return np.asarray(function(*arguments), dtype=np.float64).reshape(shape)
    except Exception as error:
        expected = f"{shape[0]} numbers, one for each moment" if shape else "one number"
        raise RunError(
            f"Your {role} failed: {describe(error)}. It must return {expected}."
        ) from error
