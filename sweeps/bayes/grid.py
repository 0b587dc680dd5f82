"""The posterior of one or two parameters, on a grid that closes in on where its mass is."""

import itertools

import numpy as np

from abmfit.kernels.errors import RunError
from abmfit.sweeps.bayes.prior import Prior
from abmfit.sweeps.bayes.sample import Sample
from abmfit.sweeps.bayes.scoring import NO_LIKELIHOOD, score_points
from abmfit.sweeps.estimation import Objective
from abmfit.sweeps.work import Work

NEGLIGIBLE = 14.0
"""So far below the highest log likelihood, a cell holds under a millionth of that one's mass."""
MOST_PASSES = 4


def on_a_grid(work: Work, objective: Objective, prior: Prior, size: int) -> Sample:
    levels = int(size ** (1 / prior.dimensions) + 1e-9)
    cells = (
        np.array(list(itertools.product(range(levels), repeat=prior.dimensions))) + 0.5
    ) / levels
    low, high, scored = np.zeros(prior.dimensions), np.ones(prior.dimensions), 0
    for turn in range(1, MOST_PASSES + 1):
        quantiles = low + (high - low) * cells
        points, which, copies = np.unique(
            prior.points(quantiles), axis=0, return_inverse=True, return_counts=True
        )
        found = score_points(work, objective, points, f"grid_{turn}", f"Grid {turn}")
        scored += len(points)
        if np.isinf(found.max()):
            raise RunError(NO_LIKELIHOOD)
        massive, cell = quantiles[found[which] > found.max() - NEGLIGIBLE], (high - low) / levels
        closer = (
            np.maximum(low, massive.min(axis=0) - 1.5 * cell),
            np.minimum(high, massive.max(axis=0) + 1.5 * cell),
        )
        if np.prod((closer[1] - closer[0]) / (high - low)) > 0.5:
            break
        low, high = closer
    weights = copies * np.exp(found - found.max())
    return Sample(
        points, weights / weights.sum(), scored * objective.runs, {"log_likelihood": found}
    )
