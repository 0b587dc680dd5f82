"""Summaries that are learned from runs (Fearnhead and Prangle 2012).

Each is a regression's guess at a parameter, from the cells of a run. Where the cells also tell how
far off that guess will be, as with a posterior of two modes, a guess at that is a summary too.
"""

from dataclasses import dataclass

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.sweeps.emulation.reduction import principal_components

MAD_TO_STD = 1.4826
_NEARLY_A_LINE, _MOST_CELLS, _COMPONENTS, _MOST_FOR_A_SCALE = 3.0, 150, 80, 2000
_MOST_WITH_PRODUCTS, _MOST_SQUARES, _RUNS_A_PRODUCT, _MOST_CROSSED = 12, 30, 8, 5
_PENALTIES, _CURVED = np.geomspace(1e-6, 1e3, 13), (0.03, 0.5)
_LEAST_EXPLAINED, _LEAST_VARIANCE, _UNEXPLAINED_CELLS = 0.05, 0.01, 0.25


def spreads_of(values: Floats) -> Floats:
    """Of each column: 1.48 median absolute deviations, or else the standard deviation, or else 1."""
    robust = MAD_TO_STD * np.median(abs(values - np.median(values, axis=0)), axis=0)
    spreads = np.where(robust > 0, robust, values.std(axis=0))
    return np.where(spreads > 0, spreads, 1.0)


@dataclass(frozen=True, eq=False)
class Scaling:
    """Takes each cell to a spread of about 1, and draws its far tails in."""

    centre: Floats
    scale: Floats

    @classmethod
    def of(cls, cells: Floats) -> "Scaling":
        some = cells[:: 1 + len(cells) // _MOST_FOR_A_SCALE]
        centre = np.median(some, axis=0)
        # Most runs may be nearly alike, and yet a few that explode must not set the unit.
        spreads, outer = spreads_of(some), np.quantile(abs(some - centre), 0.9, axis=0) / 20
        spreads = np.clip(outer, spreads, 1000 * spreads)
        is_rounding = spreads < 1e-12 * abs(centre)
        return cls(centre, _NEARLY_A_LINE * np.where(is_rounding, abs(centre), spreads))

    def __call__(self, cells: Floats) -> Floats:
        return np.asarray(_NEARLY_A_LINE * np.arcsinh((cells - self.centre) / self.scale))


@dataclass(frozen=True, eq=False)
class Reduction:
    """Cuts very many cells down to their principal components. The last few are left as they are."""

    count: int
    scaling: Scaling | None = None
    loadings: Floats | None = None

    @classmethod
    def of(cls, cells: Floats, left: int) -> "Reduction":
        if (count := cells.shape[1] - left) <= _MOST_CELLS or len(cells) < 10:
            return cls(count)
        scaling = Scaling.of(cells[:, :count])
        components = min(_COMPONENTS, len(cells) // 3)
        return cls(count, scaling, principal_components(scaling(cells[:, :count]), components))

    def __call__(self, cells: Floats) -> Floats:
        if self.scaling is None or self.loadings is None:
            return cells
        components = self.scaling(cells[:, : self.count]) @ self.loadings
        return np.hstack([components, cells[:, self.count :]])


@dataclass(frozen=True, eq=False)
class Features:
    """The scaled cells, and the squares and products of their leading principal components."""

    scaling: Scaling
    turn: Floats
    pairs: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(cls, cells: Floats, *, curved: bool = True) -> "Features":
        scaling = Scaling.of(cells)
        scaled = scaling(cells[:: 1 + len(cells) // _MOST_FOR_A_SCALE])
        sizes, turn = np.linalg.eigh(np.atleast_2d(np.cov(scaled.T, ddof=0)))
        count = min(len(sizes), _MOST_SQUARES, len(cells) // _RUNS_A_PRODUCT) * curved
        crossed = min(count, _MOST_WITH_PRODUCTS, int(np.sqrt(2 * len(cells) / _RUNS_A_PRODUCT)))
        turn = (turn / np.sqrt(sizes.clip(min=0) + 1e-3))[:, ::-1][:, :count]
        first, second = (np.append(it, np.arange(count)) for it in np.triu_indices(crossed, 1))
        return cls(scaling, turn, (first, second))

    def __call__(self, cells: Floats) -> Floats:
        scaled = self.scaling(cells)
        components = (scaled @ self.turn).T.copy()
        products = components[self.pairs[0]] * components[self.pairs[1]]
        # They grow like lines far out, where a parabola would run away.
        return np.hstack([scaled, (products / np.sqrt(1 + abs(products))).T])


class _Ridge:
    """Weighted ridge regression. Each target gets the penalties that predict it best when left out."""

    def __init__(self, features: Floats, straight: int, weights: Floats) -> None:
        self._weights = weights = weights / weights.sum()
        self._centre = weights @ features
        centred, self._forms = features - self._centre, []
        gram = (centred.T * weights) @ centred
        for curved in _CURVED if features.shape[1] > straight else (1.0,):
            scale = np.where(np.arange(len(gram)) < straight, 1.0, curved)
            sizes, turn = np.linalg.eigh(gram * np.outer(scale, scale))
            turn, inverses = scale[:, None] * turn, 1 / (sizes.clip(min=0)[:, None] + _PENALTIES)
            turned = centred @ turn
            leverage = weights[:, None] * (1 + (turned * turned) @ inverses)
            self._forms.append((turn, turned, inverses, 1 / (1 - leverage).clip(min=1e-3)))

    def fit(self, targets: Floats) -> tuple[Floats, Floats, Floats]:
        """The constants, the slopes, and each run's residuals from the regression on the others."""
        weights, mean = self._weights, self._weights @ targets
        centred, slopes = targets - mean, np.zeros((len(self._centre), len(mean)))
        residuals, least = centred.copy(), np.full(len(mean), np.inf)
        for turn, turned, inverses, stretch in self._forms:
            for at, along in enumerate((centred.T * weights) @ turned):
                shrunk = along[:, None] * inverses
                left = (centred[:, [at]] - turned @ shrunk) * stretch
                best = (losses := weights @ (left * left)).argmin()
                if losses[best] < least[at]:
                    least[at], residuals[:, at] = losses[best], left[:, best]
                    slopes[:, at] = turn @ shrunk[:, best]
        return mean - self._centre @ slopes, slopes, residuals


@dataclass(frozen=True, eq=False)
class Summaries:
    """From [run, cell] to [run, summary], in units of about the posterior's spread."""

    features: Features
    constants: Floats
    slopes: Floats

    def __call__(self, cells: Floats) -> Floats:
        return np.asarray(self.constants + self.features(cells) @ self.slopes)


@dataclass(frozen=True, eq=False)
class Learned:
    summaries: Summaries
    held_out: Floats
    """The summaries of the runs that were learned from, each as if it had been left out."""
    root: Floats
    """`summaries[:, :d] @ root` are the guesses at the d parameters."""


def learn(cells: Floats, scores: Floats, weights: Floats, *, spreads: bool = True) -> Learned:
    """`scores` are the runs' parameters. Without `spreads`, there is one summary for each."""
    features, weights = Features.of(cells), weights / weights.sum()
    ridge = _Ridge(features(cells), cells.shape[1], weights)
    constants, slopes, residuals = ridge.fit(scores)
    guesses, root = scores - residuals, root_of(residuals, weights)
    mixing = np.linalg.inv(root)
    found: list[tuple[Floats, ...]] = [(constants @ mixing, slopes @ mixing, guesses @ mixing)]
    if spreads:
        errors, count = residuals / np.linalg.norm(root, axis=0), scores.shape[1]
        first, second = np.triu_indices(count) if count <= _MOST_CROSSED else np.diag_indices(count)
        products = errors[:, first] * errors[:, second]
        products = np.sign(products) * np.sqrt(abs(products))
        constants, slopes, residuals = ridge.fit(products)
        left, total = weights @ residuals**2, weights @ (products - weights @ products) ** 2
        told = np.argsort(left / (total + 1e-300), kind="stable")[:count]
        told = told[left[told] < (1 - _LEAST_EXPLAINED) * total[told]]
        each = constants, slopes, products - residuals
        found.append(tuple(it[..., told] / np.sqrt(left[told] + 1e-12) for it in each))
    constants, slopes, held_out = (np.concatenate(it, axis=-1) for it in zip(*found, strict=True))
    return Learned(Summaries(features, constants, slopes), held_out, root)


def telling(learned: Learned, weights: Floats) -> Learned:
    """Without the summaries that say next to nothing, such as the guess at a sign that never shows."""
    variances = np.diag(np.atleast_2d(np.cov(learned.held_out.T, aweights=weights, ddof=0)))
    kept, own = variances >= min(_LEAST_VARIANCE, variances.max() / 20), learned.summaries
    summaries = Summaries(own.features, own.constants[kept], own.slopes[:, kept])
    return Learned(summaries, learned.held_out[:, kept], learned.root)


def rescale(cells: Floats, scores: Floats, weights: Floats) -> Learned:
    """As many summaries as cells. A direction counts for more, the more it says of the parameters."""
    features, weights = Features.of(cells, curved=False), weights / weights.sum()
    scaled = features(cells)
    _, slopes, residuals = _Ridge(scaled, cells.shape[1], weights).fit(scores)
    telling = slopes @ np.linalg.inv(root := root_of(residuals, weights))
    mixing = np.linalg.cholesky(telling @ telling.T + _UNEXPLAINED_CELLS * np.eye(len(slopes)))
    return Learned(Summaries(features, np.zeros(len(mixing)), mixing), scaled @ mixing, root)


def root_of(residuals: Floats, weights: Floats) -> Floats:
    """An upper triangle `R`, such that `R'R` is their covariance about 0."""
    covariance = (residuals.T * weights) @ residuals / weights.sum()
    return np.linalg.cholesky(covariance + np.diag(1e-8 * np.diag(covariance) + 1e-24)).T
