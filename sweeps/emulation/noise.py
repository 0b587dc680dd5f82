"""How runs scatter about an emulator's mean, and how much each should count in fitting it."""

from dataclasses import dataclass

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.sweeps.emulation.regression import Basis
from abmfit.sweeps.emulation.sample import quantiles

_OUTLIER, _MOST_LOG_SCALE = 4.5, 1.2


@dataclass(frozen=True, eq=False)
class Noise:
    """How runs scatter: constant correlations, and a log standard deviation that is a plane."""

    basis: Basis
    deviations: Floats
    tilts: Floats
    """[coordinate, output]"""

    @classmethod
    def of(cls, basis: Basis, places: Floats, residuals: Floats) -> "Noise":
        typical = _robust_size(residuals)
        typical = np.maximum(typical, 1e-6 * np.sqrt((residuals**2).mean(axis=0)) + 1e-12)
        logs = np.log((residuals / typical) ** 2 + 0.05) / 1.6  # the offset flattens it by a fifth
        x = basis.coordinates(places)
        logs, x = logs - logs.mean(axis=0), x - x.mean(axis=0)
        tilts = np.linalg.solve(x.T @ x + np.eye(basis.size), x.T @ logs)
        by_chance = (basis.size + 1) * (logs - x @ tilts).var(axis=0)
        tilts *= (1 - by_chance / (((x @ tilts) ** 2).sum(axis=0) + 1e-300)).clip(min=0)
        level = cls(basis, typical, tilts)
        scores = (residuals / level(places)).clip(-10 * _OUTLIER, 10 * _OUTLIER)
        first = _robust_size(scores) + 1e-6
        sizes = np.sqrt((scores.clip(-_OUTLIER * first, _OUTLIER * first) ** 2).mean(axis=0))
        return cls(basis, typical * np.maximum(sizes, 1e-6), tilts)

    def __call__(self, places: Floats) -> Floats:
        logs = (self.basis.coordinates(places) @ self.tilts).clip(-_MOST_LOG_SCALE, _MOST_LOG_SCALE)
        return np.asarray(self.deviations * np.exp(logs))


def _robust_size(values: Floats) -> Floats:
    """A Gaussian's standard deviation, whatever a seventh of the runs do."""
    return np.asarray(quantiles(abs(values), [0.85])[0] / 1.44)


def run_weights(
    noise: Noise, places: Floats, gaps: Floats, residuals: Floats, floors: Floats
) -> tuple[Floats, Floats]:
    """Each run's weight, and its misfit. Noisy runs, outliers and runs far out count less.

    `gaps` are those of a first fit from the data, at each run's place.
    """
    deviations = noise(places)
    gaps, scores = (each / np.hypot(deviations, floors) for each in (gaps, residuals))
    misfits = _misfits(noise.basis.distances(places), gaps, scores, places.shape[1])
    weights = 1 / ((deviations / noise.deviations) ** 2).mean(axis=1)
    weights *= (_OUTLIER / np.maximum(abs(scores).max(axis=1), _OUTLIER)) ** 2
    return (weights / misfits**2).clip(min=1e-12), misfits


def _misfits(distances: Floats, gaps: Floats, scores: Floats, dimensions: int) -> Floats:
    """By how much the residuals grow towards the regression's edge, and away from the data."""
    scores = winsorised(scores)
    covariance = scores.T @ scores / len(scores)
    ridge = 1e-3 + scores.shape[1] / len(scores) / 4
    whitener = np.linalg.inv(np.linalg.cholesky(covariance + ridge * np.eye(len(covariance)))).T
    losses, sizes = (((each @ whitener) ** 2).sum(axis=1) for each in (gaps, scores))
    out = np.log(1 + (distances + (losses - losses.min()) / 3) / (dimensions + 1))
    sizes, centred = np.log(sizes + 0.3), out - out.mean()
    squares = centred @ centred + 1e-9
    slope = np.clip(centred @ sizes / squares - sizes.std() / np.sqrt(squares), 0, 2)
    return np.asarray(np.exp(slope / 2 * (out - np.quantile(out, 0.3)).clip(min=0)))


def winsorised(scores: Floats) -> Floats:
    """Whole runs are scaled down, which keeps the relations among their moments."""
    return np.asarray(scores * (_OUTLIER / abs(scores).max(axis=1).clip(min=_OUTLIER))[:, None])
