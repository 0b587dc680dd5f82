"""A mixture of linear regressions of the parameters on the gaps between summaries and the data's.

With no gaps it is a mixture of Gaussians. A component is a mode, a piece of a ridge, or a tail.
"""

from dataclasses import dataclass

import numpy as np

from abmfit.kernels.layout import Floats

_MOST_FITTED, _MOST_STEPS, _SETTLED = 2000, 30, 2e-3
_SIZES = (2, 4, 8)


def with_constant(gaps: Floats) -> Floats:
    return np.column_stack([np.ones(len(gaps)), gaps])


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


def gaussian_logs(residuals: Floats, covariances: Floats) -> Floats:
    """Log densities of [component, draw, dimension], without the constant that all share."""
    roots = np.linalg.cholesky(covariances)
    white = residuals @ np.linalg.inv(roots).transpose(0, 2, 1)
    volumes = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return np.asarray(-np.einsum("kni,kni->kn", white, white) / 2 - volumes[:, None])


def normalised(logs: Floats) -> tuple[Floats, Floats]:
    """The exponentials as shares along the first axis, and the log of their sum."""
    largest = logs.max(axis=0)
    totals = (each := np.exp(np.maximum(logs - largest, -700))).sum(axis=0)
    return each / totals, largest + np.log(totals)


def regress(design: Floats, scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """For weights of [component, draw]: the coefficients, and the inverses of the normal equations."""
    weighted = design.T * weights[:, None]
    grams = weighted @ design
    ridge = 1e-8 * np.diagonal(grams, axis1=1, axis2=2) + 1e-20
    inverses = np.linalg.inv(grams + ridge[:, None] * np.eye(design.shape[1]))
    return inverses @ (weighted @ scores), np.asarray(inverses, np.float64)


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Floats
    coefficients: Floats
    """[component, constant and gap, dimension]"""
    covariances: Floats

    def memberships(self, scores: Floats, design: Floats) -> tuple[Floats, Floats]:
        """[component, draw], and each draw's log density."""
        logs = gaussian_logs(scores - design @ self.coefficients, self.covariances)
        return normalised(logs + np.log(self.shares)[:, None])


def fit_mixture(scores: Floats, gaps: Floats, weights: Floats, rng: np.random.Generator) -> Mixture:
    """By EM, with as many components as the Bayesian information criterion favours."""
    scores, design, weights = _thinned(scores, with_constant(gaps), weights, rng)
    dimensions, size = scores.shape[1], effective_size(weights)
    counts = weights / weights.sum() * size
    each = dimensions * (design.shape[1] + (dimensions + 1) / 2) + 1
    best = _maximised(scores, design, counts[None], np.zeros((dimensions, dimensions)))
    whole, residuals = best.covariances[0], scores - design @ best.coefficients[0]
    highest = counts @ best.memberships(scores, design)[1] - each * np.log(size) / 2
    for components in _SIZES:
        if size < components * max(4 * (design.shape[1] + dimensions), 30):
            break
        members, height = _seeded(residuals, counts, components, rng), -np.inf
        for _ in range(_MOST_STEPS):
            members = members[members @ counts > design.shape[1] + dimensions + 2]
            found = _maximised(scores, design, members * counts, whole)
            members, logs = found.memberships(scores, design)
            before, height = height, counts @ logs
            if abs(height - before) < _SETTLED * size / components:
                break
        if (height := height - len(found.shares) * each * np.log(size) / 2) <= highest:
            break
        best, highest = found, height
    return best


def _thinned(
    scores: Floats, design: Floats, weights: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The heavy draws are all kept."""
    if len(weights) <= _MOST_FITTED:
        return scores, design, weights
    chances = np.minimum(1, _MOST_FITTED * weights / weights.sum())
    kept = rng.random(len(weights)) < chances
    return scores[kept], design[kept], weights[kept] / chances[kept]


def _seeded(residuals: Floats, counts: Floats, components: int, rng: np.random.Generator) -> Floats:
    """First memberships: around centres that lie far apart, as in k-means++."""
    places = residuals / (residuals.std(axis=0) + 1e-300)
    squares, nearest = [], np.ones(len(places))
    for _ in range(components):
        chances = counts * nearest + 1e-300
        centre = places[rng.choice(len(places), p=chances / chances.sum())]
        squares.append(((places - centre) ** 2).sum(axis=1))
        nearest = np.min(squares, axis=0)
    return np.eye(components)[np.argmin(squares, axis=0)].T


def _maximised(scores: Floats, design: Floats, counts: Floats, whole: Floats) -> Mixture:
    """A little of the `whole` covariance keeps a component from collapsing."""
    coefficients, totals = regress(design, scores, counts)[0], counts.sum(axis=1)
    residuals = scores - design @ coefficients
    scatter = (residuals.transpose(0, 2, 1) * counts[:, None]) @ residuals + 0.01 * whole
    spare = np.maximum(totals - design.shape[1] - scores.shape[1], totals / 4)
    covariances, eye = scatter / spare[:, None, None], np.eye(scores.shape[1])
    return Mixture(
        totals / totals.sum(), coefficients, covariances * (1 + 1e-6 * eye) + 1e-20 * eye
    )
