"""The emulator of one region: the mean and covariance of the moments, as functions of the parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from abmfit.kernels.layout import Floats, Integers
from abmfit.sweeps.emulation.noise import Noise, run_weights, winsorised
from abmfit.sweeps.emulation.reduction import Candidates, Transform, loadings_of
from abmfit.sweeps.emulation.region import Region, scales_of
from abmfit.sweeps.emulation.regression import Basis, Smoothed, Smoother, Surface
from abmfit.sweeps.emulation.sample import Aim, Sample, quantiles
from abmfit.sweeps.emulation.warp import Warp
from abmfit.sweeps.estimation.covariance import Covariance

_MOST_IN_THE_PILOT, _SELDOM_MOVES = 400, 0.3
_FAILURE_PRICE, _FAILURES_TOLERATED = 12.0, 0.5


def fewest_runs(region: Region) -> int:
    """The sound runs from which an emulator is fitted, however far off they are."""
    return 5 * region.space.dimensions + 15 + 3 * sum(len(it) - 1 for it in region.levels)


@dataclass(frozen=True, eq=False)
class Emulator:
    aim: Aim
    sample: Sample
    """Its own sound runs."""
    rows: Integers
    """Their numbers among all runs."""
    transform: Transform
    loadings: Floats
    """[cell, component]"""
    smoother: Smoother
    weights: Floats
    misfits: Floats
    """For each run, by how much the residuals are larger that far from the data."""
    fitted: Smoothed
    noise: Noise
    scores: Floats
    """[run, component]: the residuals over their standard deviations, with outliers pulled in."""
    floors: Floats
    """The least standard deviation of each component."""
    failures: Surface | None
    """The share of runs that fail."""
    unexplained: float
    """As from `loadings_of`."""

    @classmethod
    def of(cls, aim: Aim, sample: Sample, region: Region) -> "Emulator":
        inside, wider = _near(sample, region)
        rows = np.flatnonzero(inside & sample.is_sound)
        own, some = sample.take(rows), slice(None, None, 1 + len(rows) // _MOST_IN_THE_PILOT)
        pilot, transform = _pilot(aim, own, some, region)
        basis, values, observed = pilot.basis, transform(own.cells), transform(aim.cells)
        further = transform(sample.cells[wider & sample.is_sound])
        loadings, unexplained = loadings_of(values, further, observed, aim.space.dimensions)
        is_tied = np.subtract(*quantiles(values, [0.8, 0.2])) == 0
        outputs, floors = values @ loadings, _SELDOM_MOVES * np.sqrt(is_tied @ loadings**2)

        first = pilot.fit(outputs[some])
        residuals = outputs - first.surface(own.places)
        residuals[some] = first.residuals
        noise, gaps = (
            Noise.of(basis, own.places, residuals),
            outputs - residuals - observed @ loadings,
        )
        weights, misfits = run_weights(noise, own.places, gaps, residuals, floors)
        scores = winsorised(residuals / noise(own.places) / misfits[:, None])
        return cls(
            aim, own, rows, transform, loadings, Smoother(basis, own.places, weights), weights, misfits,
            first, noise, scores, floors, _failures(basis, sample, inside), unexplained,
        ).refitted()  # fmt: skip

    def refitted(self) -> "Emulator":
        """Each uncorrelated combination is shrunk by itself, since the quiet ones matter most."""
        sizes = np.hypot(self.noise.deviations, self.floors)
        root = np.linalg.cholesky(self.correlation) * sizes[:, None]
        fitted = self.smoother.fit(self.components(self.sample.cells) @ np.linalg.inv(root).T)
        residuals = fitted.residuals @ root.T
        fitted = replace(fitted, surface=fitted.surface.mixed(root.T), residuals=residuals)
        residuals = residuals / self.misfits[:, None]
        noise = Noise.of(self.basis, self.sample.places, residuals)
        deviations = np.hypot(noise(self.sample.places), self.floors)
        return replace(self, fitted=fitted, noise=noise, scores=winsorised(residuals / deviations))

    def of_combinations(self, loadings: Floats) -> "Emulator":
        """The emulator of these [cell, combination] of the transformed cells."""
        fitted = self.smoother.fit(self.transform(self.sample.cells) @ loadings)
        noise = Noise.of(self.basis, self.sample.places, fitted.residuals)
        scores = winsorised(fitted.residuals / noise(self.sample.places))
        return replace(
            self, loadings=loadings, fitted=fitted, noise=noise, scores=scores,
            floors=np.zeros(loadings.shape[1]),
        ).refitted()  # fmt: skip

    @property
    def basis(self) -> Basis:
        return self.smoother.basis

    @property
    def size(self) -> int:
        return self.loadings.shape[1]

    @cached_property
    def observed(self) -> Floats:
        return self.components(self.aim.cells)

    @cached_property
    def of_cells(self) -> Surface:
        """The mean of every transformed cell."""
        return self.smoother.fit(self.transform(self.sample.cells)).surface

    def cells_at(self, places: Floats) -> Floats:
        return self.transform.inverse(self.of_cells(places))

    def components(self, cells: Floats) -> Floats:
        return np.asarray(self.transform(cells) @ self.loadings)

    def deviations(self, places: Floats) -> Floats:
        return np.asarray(np.hypot(self.noise(places), self.floors))

    def variance(self, places: Floats) -> Floats:
        """That of its own error, over that of one run."""
        return self.smoother.variance(places, self.fitted)

    def stated_variance(self, place: Floats) -> float:
        """The study's own covariance over that of the runs, on average. 1 if it states none."""
        if self.aim.noise is None:
            return 1.0
        root = self.aim.noise / self.transform.slopes(self.transform(self.aim.cells))
        scores = root @ self.loadings / self.deviations(place[None])
        return float(((scores @ self.whitener) ** 2).sum() / self.size)

    @cached_property
    def correlation(self) -> Floats:
        """The covariance of the scores."""
        matrix = self.scores.T @ self.scores / len(self.scores)
        matrix += np.diag((self.floors / np.hypot(self.noise.deviations, self.floors)) ** 2 + 1e-9)
        return Covariance(matrix).shrunk(self.scores, np.ones(self.size)).matrix

    @cached_property
    def whitener(self) -> Floats:
        """Takes scores to independent errors of size 1, allowing for how few runs it rests on."""
        freedom = self.fitted.freedom
        doubt = len(self.rows) / max(freedom - self.size / 2 - 1, freedom / 3)
        return np.asarray(np.linalg.inv(np.linalg.cholesky(self.correlation)).T / np.sqrt(doubt))

    def gaps(self, places: Floats, observed: Floats, deviations: Floats) -> tuple[Floats, Floats]:
        """[place, gap] and their Jacobian. A last gap keeps away from where most runs fail."""
        values, slopes = self.fitted.surface.with_jacobian(places)
        gaps = ((values - observed) / deviations) @ self.whitener
        slopes = slopes / deviations[..., None, :]
        slopes = (slopes.reshape(-1, self.size) @ self.whitener).reshape(slopes.shape)
        return self.with_failures(places, gaps, slopes)

    def with_failures(self, places: Floats, gaps: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        if not self.failures:
            return gaps, slopes
        share, rise = self.failures.with_jacobian(places)
        excess = _FAILURE_PRICE * (share - _FAILURES_TOLERATED).clip(min=0)
        rise *= _FAILURE_PRICE * (excess > 0)[:, None]
        return np.hstack([gaps, excess]), np.concatenate([slopes, rise], axis=2)

    def losses(self, places: Floats, observed: Floats | None = None) -> Floats:
        """Each under the covariance at its own place."""
        observed = self.observed if observed is None else observed
        gaps = ((self.fitted.surface(places) - observed) / self.deviations(places)) @ self.whitener
        excess = self.failures(places)[:, 0] - _FAILURES_TOLERATED if self.failures else 0.0
        return np.asarray((gaps**2).sum(axis=1) + (_FAILURE_PRICE * np.maximum(excess, 0)) ** 2)


def _near(sample: Sample, region: Region) -> tuple[np.ndarray, np.ndarray]:
    """The runs in the region, or else the nearest; and twice as many."""
    distances = region.distances(sample.places)
    nearest = np.sort(distances[sample.is_sound])
    count = max(fewest_runs(region), int(np.searchsorted(nearest, region.reach)))
    return distances <= nearest[:count][-1], distances <= nearest[: 2 * count][-1]


def _pilot(aim: Aim, own: Sample, some: slice, region: Region) -> tuple[Smoother, Transform]:
    """An unweighted regression on some of the runs, and the scales under which it fits best."""
    candidates, places = Candidates(own.cells[some], aim.cells), own.places[some]
    warp = Warp.choose(places[:, scales_of(aim.space)], candidates.values, candidates.log_slopes)
    pilot = Smoother(Basis(region, own.places, warp), places, np.ones(len(places)))
    return pilot, candidates.choose(pilot)


def _failures(basis: Basis, sample: Sample, inside: np.ndarray) -> Surface | None:
    if not (has_failed := ~sample.is_sound[inside]).any():
        return None
    smoother = Smoother(basis, sample.places[inside], np.ones(len(has_failed)))
    return smoother.fit(has_failed[:, None].astype(float)).surface
