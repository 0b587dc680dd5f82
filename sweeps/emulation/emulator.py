"""The emulator of one region: the mean and covariance of the moments, as functions of the parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from abmfit.kernels.layout import Floats, Integers
from abmfit.sweeps.emulation.reduction import Candidates, Transform, principal_components
from abmfit.sweeps.emulation.region import Region, scales_of
from abmfit.sweeps.emulation.regression import Basis, Smoothed, Smoother, Surface
from abmfit.sweeps.emulation.sample import Aim, Sample, quantiles
from abmfit.sweeps.emulation.warp import Warp
from abmfit.sweeps.estimation.covariance import Covariance

_RUNS_A_COMPONENT, _MOST_COMPONENTS, _MOST_IN_THE_PILOT = 6, 40, 400
_OUTLIER, _MOST_LOG_SCALE, _SELDOM_MOVES = 4.5, 1.2, 0.3
_FAILURE_PRICE, _FAILURES_TOLERATED = 12.0, 0.5


def fewest_runs(dimensions: int) -> int:
    """The sound runs from which an emulator is fitted, however far off they are."""
    return 5 * dimensions + 15


@dataclass(frozen=True, eq=False)
class Noise:
    """How runs scatter: constant correlations, and a log standard deviation that is a plane."""

    basis: Basis
    deviations: Floats
    tilts: Floats
    """[coordinate, output]"""

    @classmethod
    def of(cls, basis: Basis, places: Floats, residuals: Floats) -> "Noise":
        typical = quantiles(abs(residuals), [0.85])[0] / 1.44
        typical = np.maximum(typical, 1e-6 * np.sqrt((residuals**2).mean(axis=0)) + 1e-12)
        logs = np.log((residuals / typical) ** 2 + 0.05) / 1.6  # the offset flattens it by a fifth
        x = basis.coordinates(places)
        logs, x = logs - logs.mean(axis=0), x - x.mean(axis=0)
        tilts = np.linalg.solve(x.T @ x + np.eye(basis.size), x.T @ logs)
        by_chance = (basis.size + 1) * (logs - x @ tilts).var(axis=0)
        tilts *= (1 - by_chance / (((x @ tilts) ** 2).sum(axis=0) + 1e-300)).clip(min=0)
        level = cls(basis, typical, tilts)
        scores = (residuals / level(places)).clip(-10 * _OUTLIER, 10 * _OUTLIER)
        first = quantiles(abs(scores), [0.85])[0] / 1.44 + 1e-6
        sizes = np.sqrt((scores.clip(-_OUTLIER * first, _OUTLIER * first) ** 2).mean(axis=0))
        return cls(basis, typical * np.maximum(sizes, 1e-6), tilts)

    def __call__(self, places: Floats) -> Floats:
        logs = (self.basis.coordinates(places) @ self.tilts).clip(-_MOST_LOG_SCALE, _MOST_LOG_SCALE)
        return np.asarray(self.deviations * np.exp(logs))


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
    unexplained: float = 0.0
    """A loss for whatever of the data is unlike every run, and so in no component."""

    @classmethod
    def of(cls, aim: Aim, sample: Sample, region: Region) -> "Emulator":
        distances, dimensions = region.distances(sample.places), aim.space.dimensions
        nearest = np.sort(distances[sample.is_sound])
        count = max(fewest_runs(dimensions), int(np.searchsorted(nearest, region.reach)))
        inside, wider = (distances <= nearest[:it][-1] for it in (count, 2 * count))
        rows = np.flatnonzero(inside & sample.is_sound)
        own = sample.take(rows)
        some = slice(None, None, 1 + len(rows) // _MOST_IN_THE_PILOT)
        candidates, places = Candidates(own.cells[some], aim.cells), own.places[some]
        warp = Warp.choose(
            places[:, scales_of(aim.space)], candidates.values, candidates.log_slopes
        )
        basis = Basis(region, own.places, warp)
        pilot = Smoother(basis, places, np.ones(len(places)))
        transform = candidates.choose(pilot)
        values, observed = transform(own.cells), transform(aim.cells)
        matters = (np.ptp(values, axis=0) > 0) | (values[0] != observed)
        matters[0] |= not matters.any()
        most = max(dimensions + 2, min(len(rows) // _RUNS_A_COMPONENT, _MOST_COMPONENTS))
        is_tied = np.subtract(*quantiles(values, [0.8, 0.2])) == 0
        if matters.sum() > most:  # the runs further out show more of what the parameters do
            loadings = principal_components(transform(sample.cells[wider & sample.is_sound]), most)
            unexplained = _unexplained(values, observed, loadings)
        else:
            loadings, unexplained = np.zeros((len(matters), matters.sum())), 0.0
            loadings[matters] = np.eye(matters.sum())
        outputs = values @ loadings
        floors = _SELDOM_MOVES * np.sqrt(is_tied @ loadings**2)
        first = pilot.fit(outputs[some])
        residuals = outputs - first.surface(own.places)
        residuals[some] = first.residuals
        noise = Noise.of(basis, own.places, residuals)
        deviations = noise(own.places)
        worst = abs(residuals / np.hypot(deviations, floors)).max(axis=1)
        weights = 1 / ((deviations / noise.deviations) ** 2).mean(axis=1)
        weights *= (_OUTLIER / np.maximum(worst, _OUTLIER)) ** 2
        gaps = (outputs - residuals - observed @ loadings) / np.hypot(deviations, floors)
        misfits = _misfits(
            basis.distances(own.places), gaps, residuals / np.hypot(deviations, floors), dimensions
        )
        weights /= misfits**2
        smoother, failures = Smoother(basis, own.places, weights := weights.clip(min=1e-12)), None
        if (has_failed := ~sample.is_sound[inside]).any():
            of_all = Smoother(basis, sample.places[inside], np.ones(len(has_failed)))
            failures = of_all.fit(has_failed[:, None].astype(float)).surface
        scores = _winsorised(residuals / deviations / misfits[:, None])
        found = (
            transform,
            loadings,
            smoother,
            weights,
            misfits,
            first,
            noise,
            scores,
            floors,
            failures,
        )
        return cls(aim, own, rows, *found, unexplained).refitted()

    def refitted(self) -> "Emulator":
        """Each uncorrelated combination is shrunk by itself, since the quiet ones matter most."""
        root = (
            np.linalg.cholesky(self.correlation)
            * np.hypot(self.noise.deviations, self.floors)[:, None]
        )
        fitted = self.smoother.fit(self.components(self.sample.cells) @ np.linalg.inv(root).T)
        residuals = fitted.residuals @ root.T
        fitted = replace(fitted, surface=fitted.surface.mixed(root.T), residuals=residuals)
        residuals = residuals / self.misfits[:, None]
        noise = Noise.of(self.basis, self.sample.places, residuals)
        deviations = np.hypot(noise(self.sample.places), self.floors)
        return replace(self, fitted=fitted, noise=noise, scores=_winsorised(residuals / deviations))

    def of_combinations(self, loadings: Floats) -> "Emulator":
        """The emulator of these [cell, combination] of the transformed cells."""
        fitted = self.smoother.fit(self.transform(self.sample.cells) @ loadings)
        noise = Noise.of(self.basis, self.sample.places, fitted.residuals)
        scores = _winsorised(fitted.residuals / noise(self.sample.places))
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
        along = (
            self.aim.noise / self.transform.slopes(self.transform(self.aim.cells)) @ self.loadings
        )
        return float(
            (((along / self.deviations(place[None])) @ self.whitener) ** 2).sum() / self.size
        )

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


def _misfits(distances: Floats, gaps: Floats, scores: Floats, dimensions: int) -> Floats:
    """The regression fails first at its edge and away from the data. So does its weight there."""
    scores = _winsorised(scores)
    covariance = scores.T @ scores / len(scores)
    ridge = 1e-3 + scores.shape[1] / len(scores) / 4
    whitener = np.linalg.inv(np.linalg.cholesky(covariance + ridge * np.eye(len(covariance)))).T
    losses, sizes = (((each @ whitener) ** 2).sum(axis=1) for each in (gaps, scores))
    out = np.log(1 + (distances + (losses - losses.min()) / 3) / (dimensions + 1))
    sizes, centred = np.log(sizes + 0.3), out - out.mean()
    squares = centred @ centred + 1e-9
    slope = np.clip(centred @ sizes / squares - sizes.std() / np.sqrt(squares), 0, 2)
    return np.asarray(np.exp(slope / 2 * (out - np.quantile(out, 0.3)).clip(min=0)))


def _winsorised(scores: Floats) -> Floats:
    """Whole runs are scaled down, which keeps the relations among their moments."""
    return np.asarray(scores * (_OUTLIER / abs(scores).max(axis=1).clip(min=_OUTLIER))[:, None])


def _unexplained(values: Floats, observed: Floats, loadings: Floats) -> float:
    every = np.vstack([observed, values]) - values.mean(axis=0)
    left = ((every - every @ loadings @ loadings.T) ** 2).sum(axis=1)
    return float(loadings.shape[1] * max(0, left[0] / (np.sort(left[1:])[-2] + 1e-9) - 3))
