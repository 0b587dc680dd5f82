"""Each draw as it would be had its run matched the data (Beaumont, Zhang and Balding 2002).

The regression is on the scale where the prior is standard normal, so no draw leaves the bounds or
piles up on one. Each component of a mixture has its own, since slopes differ from mode to mode.
"""

from dataclasses import dataclass

import numpy as np

from abmfit.kernels.layout import Floats, Integers
from abmfit.sweeps.bayes.mixture import Mixture, effective_size, fit_mixture, regress, with_constant
from abmfit.sweeps.bayes.proposals import quantiles_of, scores_of
from abmfit.sweeps.space import Space
from abmfit.sweeps.space.prior import Prior

_DRAWS_A_GAP, _MOST_LEVERAGE, _BEYOND = 5, 0.5, 0.2


def can_be_adjusted(gaps: Floats) -> bool:
    return len(gaps) >= _DRAWS_A_GAP * (gaps.shape[1] + 1)


def epanechnikov(distances: Floats) -> Floats:
    """Along the last axis. It is flat where the distances are all the same."""
    reach = distances.max(axis=-1, keepdims=True)
    return np.asarray(1 - (distances / np.where(reach > 0, 1.01 * reach, 1.0)) ** 2)


def within_reach(gaps: Floats, weights: Floats) -> Floats:
    """What to add to the gaps: 0, unless the data lie beyond the runs, whose edge then stands for them.

    To extrapolate would give confident nonsense (Frazier, Robert and Rousseau 2020).
    """
    centre = weights @ gaps / weights.sum()
    centred = gaps - centre
    inverse = np.linalg.pinv((centred.T * weights) @ centred / weights.sum(), 1e-12, hermitian=True)
    edge = np.quantile(((centred @ inverse) * centred).sum(axis=1), 0.95)
    beyond = centre @ inverse @ centre
    return np.asarray(centre * (0.0 if beyond <= edge else np.sqrt(edge / beyond) - 1))


@dataclass(frozen=True, eq=False)
class Adjusted:
    points: Floats
    quantiles: Floats
    slopes: Floats
    """[component, gap, dimension]"""
    mixture: Mixture
    shift: Floats

    def components_of(self, scores: Floats, gaps: Floats, rng: np.random.Generator) -> Integers:
        return _drawn(self.mixture.memberships(scores, with_constant(gaps + self.shift))[0], rng)


def _drawn(members: Floats, rng: np.random.Generator) -> Integers:
    return np.asarray((members.cumsum(axis=0)[:-1] < rng.random(members.shape[1])).sum(axis=0))


def adjust(
    prior: Prior, quantiles: Floats, gaps: Floats, weights: Floats, rng: np.random.Generator
) -> Adjusted:
    """`weights` include the kernel's. A choice is never moved."""
    scores, shift = scores_of(quantiles), within_reach(gaps, weights)
    mixture, design = fit_mixture(scores, gaps + shift, weights, rng), with_constant(gaps + shift)
    members = mixture.memberships(scores, design)[0]
    (coefficients, inverses), chosen = (
        regress(design, scores, members * weights),
        _drawn(members, rng),
    )
    moved, space = scores.copy(), prior.space
    for at, (own, inverse) in enumerate(zip(coefficients, inverses, strict=True)):
        rows = chosen == at
        leverage = ((design[rows] @ inverse) * design[rows]).sum(axis=1) * (members[at] * weights)[
            rows
        ]
        # Residuals are smaller than the errors by their leverage.
        stretch = 1 / np.sqrt(1 - leverage.clip(max=_MOST_LEVERAGE))
        moved[rows] = own[0] + (scores[rows] - design[rows] @ own) * stretch[:, None]
    moves = (np.array(space.categories) == 0) & gaps.any()

    def placed(moved: Floats) -> Floats:
        within = np.where(space.stepped, moved.clip(scores.min(axis=0), scores.max(axis=0)), moved)
        found, margin = (
            np.where(moves, quantiles_of(within), quantiles),
            _BEYOND * np.ptp(scores, axis=0),
        )
        # A draw that would land far beyond all the runs shows that the regression fails there.
        is_near = (within >= scores.min(axis=0) - margin) & (within <= scores.max(axis=0) + margin)
        return np.where((prior.supports(found) & is_near.all(axis=1))[:, None], found, quantiles)

    sharp, points = moved.copy(), prior.points(quantiles)
    for at, name in enumerate(space.dimension_names):
        if space.stepped[at] and name in space.names:
            levels, centres = points[:, space.names.index(name)], coefficients[chosen, 0, at]
            sharp[:, at] = _unblurred(scores[:, at], moved[:, at], levels, centres, weights)
    slopes = coefficients[:, 1:] * moves
    return Adjusted(prior.points(placed(sharp)), placed(moved), slopes, mixture, shift)


def reweighted(space: Space, points: Floats, gaps: Floats, weights: Floats) -> Floats:
    """Weights under which each choice is as probable as a logistic regression finds it at the data
    (Beaumont 2008)."""
    for column, held in zip(space.columns, points.T, strict=True):
        if column.choices is not None and np.ptp(held) and gaps.any():
            from sklearn.linear_model import LogisticRegression

            which, weights = np.unique(held, return_inverse=True)[1], weights / weights.sum()
            scaled = gaps / (np.sqrt(weights @ gaps**2) + 1e-300)
            logistic = LogisticRegression(solver="newton-cholesky")
            logistic.fit(scaled, which, sample_weight=weights * effective_size(weights))
            shares = logistic.predict_proba(0 * scaled[:1])[0]
            weights = weights * (shares / np.bincount(which, weights))[which]
    return weights


def _unblurred(
    scores: Floats, moved: Floats, levels: Floats, centres: Floats, weights: Floats
) -> Floats:
    """A whole number's score lies anywhere in its slice of the prior, and is rounded once more after
    it has moved. Each would widen a posterior of few values, so both are taken out."""
    which, weights = np.unique(levels, return_inverse=True)[1], weights / weights.sum()
    in_slice = scores - (np.bincount(which, scores) / np.bincount(which))[which]
    residuals = moved - in_slice - centres
    rounding = min(weights @ in_slice**2, weights @ (moved - scores) ** 2)
    return np.asarray(
        centres + residuals * np.sqrt(max(1 - rounding / (weights @ residuals**2 + 1e-300), 0.25))
    )
