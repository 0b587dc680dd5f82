"""A search for modes that Markov chains have missed. Chains that all found the same one agree."""

from dataclasses import replace

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive
from abmfit.sweeps.bayes.sample import Sample
from abmfit.sweeps.bayes.scoring import Score
from abmfit.sweeps.space.prior import Prior

_TRIED, _CLIMBERS, _STEPS, _TRIES_A_STEP = 64, 4, 7, 6
_FAR, _AS_HIGH = 3.0, 3.0


def with_other_modes_sought(
    sample: Sample, score: Score, prior: Prior, runs: int, seed: int
) -> Sample:
    """Climbs from the best points of the prior that have nothing better near them."""
    assert sample.quantiles is not None
    rng, draws = np.random.default_rng(derive(seed, "modes")), sample.quantiles
    spent = 0

    def heights_at(quantiles: Floats, step: int) -> Floats:
        nonlocal spent
        found, inside = np.full(len(quantiles), -np.inf), prior.supports(quantiles)
        if inside.any():
            found[inside] = score(prior.points(quantiles[inside]), f"modes_{step}", None)
        spent += int(inside.sum()) * runs
        return found

    places = rng.random((_TRIED, prior.dimensions))
    heights = heights_at(places, 0)
    best = np.argsort(-heights, kind="stable")[: _TRIED // 2]
    ranked = np.vstack([draws[:: 1 + len(draws) // 200], places[best]])
    apart = np.linalg.norm(ranked[-len(best) :, None] - ranked, axis=2)
    room = np.where(
        np.tri(len(best), len(ranked), len(ranked) - len(best) - 1) > 0, apart, np.inf
    ).min(axis=1)
    chosen = best[np.argsort(-room, kind="stable")[:_CLIMBERS]]
    places, heights, spread = places[chosen], heights[chosen], draws.std(axis=0) + 1e-12
    for step, stride in enumerate(np.geomspace(np.maximum(spread, 0.1), spread / 2, _STEPS), 1):
        tried = places[:, None] + stride * rng.standard_normal(
            (len(places), _TRIES_A_STEP, len(stride))
        )
        found = heights_at(tried.reshape(-1, len(stride)), step).reshape(len(places), -1)
        is_better, rows = found.max(axis=1) > heights, np.arange(len(places))
        places[is_better] = tried[rows, found.argmax(axis=1)][is_better]
        heights = np.maximum(heights, found.max(axis=1))
    is_far = np.linalg.norm((places[:, None] - draws) / spread, axis=2).min(axis=1) > _FAR
    missed = is_far & (heights > np.median(sample.columns["log_likelihood"]) - _AS_HIGH)
    warnings = [
        f"The chains missed a mode near {prior.space.describe(point)}, which fits about as well. Do not "
        'use this posterior: use method = "smc".'
        for point in prior.points(places[missed])[:1]
    ]
    return replace(
        sample, simulations=sample.simulations + spent, warnings=sample.warnings + warnings
    )
