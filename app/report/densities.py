"""Smooth densities of weighted draws, on a grid."""

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.sweeps.bayes.mixture import effective_size
from abmfit.sweeps.bayes.sample import weighted_quantiles

_CELLS, _WIDTHS = {1: 256, 2: 96}, np.geomspace(0.15, 1.5, 8)


def extent(values: Floats, weights: Floats, bounds: tuple[float, float]) -> tuple[float, float]:
    """Where nearly all the mass is, with a margin, within the bounds."""
    low, high = weighted_quantiles(values, weights, [0.002, 0.998])
    margin = 0.25 * (high - low) or (bounds[1] - bounds[0]) / 100
    return max(low - margin, bounds[0]), min(high + margin, bounds[1])


def density(
    draws: Floats, weights: Floats, extents: list[tuple[float, float]], least: Floats | float = 0.0
) -> tuple[list[Floats], Floats]:
    """The middles of the cells along each axis of [draw, axis], and the density in each cell.

    It is a Gaussian kernel density that is reflected at the edges, which may be bounds. Of some widths
    around Scott's, it takes one that predicts left-out draws well, but no less than `least`.
    """
    from scipy.ndimage import gaussian_filter

    draws, which = np.unique(draws, axis=0, return_inverse=True)
    weights, count = np.bincount(which.ravel(), weights) / weights.sum(), draws.shape[1]
    mass, edges = np.histogramdd(draws, _CELLS[count], extents, weights=weights)
    squares = np.histogramdd(draws, _CELLS[count], extents, weights=weights**2)[0]
    steps = np.array([each[1] - each[0] for each in edges])
    spreads = np.sqrt(weights @ (draws - weights @ draws) ** 2)
    usual = spreads * effective_size(weights) ** (-1 / (count + 4)) / steps

    def smoothed(share: float) -> tuple[float, Floats]:
        widths = np.maximum(share * usual, np.maximum(least / steps, 1.0))
        heights, own = gaussian_filter(mass, widths), 1 / np.prod(np.sqrt(2 * np.pi) * widths)
        return (heights**2).sum() - 2 * ((heights * mass).sum() - own * squares.sum()), heights

    # Such a choice is noisy, so the widest that is nearly as good is taken.
    tried = list(map(smoothed, _WIDTHS))
    least_loss = min(loss for loss, _ in tried)
    heights = [it for loss, it in tried if loss <= least_loss + 0.01 * abs(least_loss)][-1]
    return [(each[1:] + each[:-1]) / 2 for each in edges], heights / steps.prod()


def levels_holding(heights: Floats, shares: tuple[float, ...]) -> Floats:
    """The heights above which these shares of the mass lie."""
    falling = np.sort(heights.ravel())[::-1]
    return np.asarray(falling[np.searchsorted(np.cumsum(falling) / falling.sum(), shares)])
