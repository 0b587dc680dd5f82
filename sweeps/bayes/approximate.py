"""What rejection and sequential ABC share: from a pool of runs to a posterior, with its checks."""

import numpy as np

from abmfit.kernels.layout import Floats, Integers
from abmfit.sweeps.bayes.adjustment import (
    Adjusted,
    adjust,
    can_be_adjusted,
    epanechnikov,
    reweighted,
)
from abmfit.sweeps.bayes.calibration import TESTS, ranks_among
from abmfit.sweeps.bayes.mixture import effective_size
from abmfit.sweeps.bayes.options import PosteriorOptions
from abmfit.sweeps.bayes.pool import Pool, has_many_moments, lengths
from abmfit.sweeps.bayes.proposals import scores_of
from abmfit.sweeps.bayes.sample import Ranks, Sample, systematic, weighted_quantiles
from abmfit.sweeps.bayes.tolerance import smooth_weights
from abmfit.sweeps.bayes.weights import about_weights, pareto_k
from abmfit.sweeps.estimation.loss import Loss
from abmfit.sweeps.space.prior import Prior

POOL_A_DRAW = 4
"""The pool is so many times what is kept, to learn from and to check by."""
_MOST_NEIGHBOURS, _MOSTLY_THE_PRIOR, _TOO_WIDE, _FEWEST_IN_EVERY_CELL = 1000, 0.4, 1.25, 30


def pool_for(loss: Loss, options: PosteriorOptions) -> Pool:
    learns = (
        has_many_moments(loss.moments)
        if options.learn_summaries is None
        else options.learn_summaries
    )
    return Pool(loss, learns=learns, rescales=bool(options.rescale))


def posterior_of(
    pool: Pool, kept: Integers, prior: Prior, options: PosteriorOptions, seed: int, spent: int
) -> Sample:
    """From the runs at the places `kept` of the pool."""
    rng, gaps, quantiles = np.random.default_rng(seed), pool.gaps[kept], pool.runs.quantiles[kept]
    distances, weights, adjusted = lengths(gaps), pool.weights[kept], None
    smooth, more = smooth_weights(pool, kept), _more_runs(options)
    if can_be_adjusted(gaps):
        adjusted = adjust(prior, quantiles, gaps, smooth, rng)
    raw = weights * epanechnikov(distances) if options.adjust and adjusted else weights
    shape, points = pareto_k(raw), prior.points(quantiles)
    warnings = _far_from_the_data(weights.sum() if distances.max() > 0 else 0, adjusted, options)
    if options.adjust and adjusted and (wide := _spread_by(prior, points, adjusted.points, smooth)):
        adjusted = None
        warnings.append(
            f"The adjustment would widen the posterior of {wide}, so its regression fails here, and the "
            f"draws are not adjusted. They may be far too wide. Narrow the prior, or r{more[1:]}"
        )
    elif options.adjust and adjusted:
        points, quantiles = adjusted.points, adjusted.quantiles
        weights = reweighted(prior.space, points, gaps + adjusted.shift, smooth)
        warnings += _unsettled(prior, quantiles, weights, distances, more)
    elif options.adjust:
        warnings.append(
            f"{len(gaps)} draws are too few to regress on {gaps.shape[1]} summaries, so they are not "
            f"adjusted, and the posterior may be far too wide. {more}"
        )
    elif adjusted and (wide := _wider(prior, quantiles, weights, adjusted.quantiles, smooth)):
        warnings.append(
            f"The tolerance is still wide, and so is the posterior of {wide}. "
            f"Set posterior.adjust = true. {more}"
        )
    if pool.learns and not warnings:
        warnings += _wasteful(pool, kept, prior, quantiles, weights)
    return Sample(
        points,
        weights / weights.sum(),
        spent,
        {"point": pool.runs.numbers[kept], "distance": distances},
        tolerance=distances.max(),
        warnings=warnings + about_weights(raw, shape, more),
        ranks=_ranks(pool, kept, smooth, adjusted if options.adjust else None, rng),
        summaries=gaps.shape[1] if pool.learns else None,
        quantiles=quantiles,
        pareto_k=shape,
    )


def _far_from_the_data(
    share: float, adjusted: Adjusted | None, options: PosteriorOptions
) -> list[str]:
    """`share` is how much of all that the prior can produce the kept draws stand for."""
    warnings, more = [], _more_runs(options)
    if share > _MOSTLY_THE_PRIOR:
        is_adjusted = options.adjust and adjusted
        what = "Only a regression tells this from" if is_adjusted else "This is little more than"
        warnings.append(
            f"{what} the prior: the kept draws stand for {min(share, 1):.0%} of all that it can produce, "
            f"since the runs were too few to close in on the data. {more}"
        )
    if adjusted and adjusted.shift.any():
        warnings.append(
            "No runs came near the data, so this is the posterior of other data. Either the model cannot "
            f"produce them, or the prior is too wide for the budget: narrow it, or r{more[1:]}"
        )
    return warnings


def _more_runs(options: PosteriorOptions) -> str:
    return f"Raise posterior.{'draws' if options.method == 'rejection' else 'simulations'}."


def _widths(quantiles: Floats, weights: Floats) -> Floats:
    return np.array([np.ptp(weighted_quantiles(it, weights, [0.1, 0.9])) for it in quantiles.T])


def _wider(
    prior: Prior,
    quantiles: Floats,
    weights: Floats,
    others: Floats,
    theirs: Floats,
    times: float = _TOO_WIDE,
) -> str:
    """In words, the parameters whose draws are clearly more spread out than the others."""
    noise = 3 * np.sqrt(1 / effective_size(weights) + 1 / effective_size(theirs))
    ratios = _widths(quantiles, weights) / np.maximum(_widths(others, theirs), 1e-300)
    is_wide = (ratios > max(times, np.exp(noise))) & (np.array(prior.space.categories) == 0)
    return ", ".join(dict.fromkeys(np.array(prior.space.dimension_names)[is_wide]))


def _spread_by(prior: Prior, points: Floats, adjusted: Floats, weights: Floats) -> str:
    """In words, the parameters whose adjusted draws are far more spread out, on their own scales."""
    before, after = (
        np.sqrt(
            np.diag(np.atleast_2d(np.cov(prior.space.position(it).T, aweights=weights, ddof=0)))
        )
        for it in (points, adjusted)
    )
    return ", ".join(np.array(prior.space.names)[after > 2 * before + 1e-300])


def _unsettled(
    prior: Prior, quantiles: Floats, weights: Floats, distances: Floats, more: str
) -> list[str]:
    """If the regression holds, the nearer draws are adjusted to the same posterior as the others."""
    near = distances <= np.quantile(distances, 0.3)
    if near.all() or not (
        wide := _wider(prior, quantiles[~near], weights[~near], quantiles[near], weights[near])
    ):
        return []
    return [
        f"The posterior of {wide} still narrows as the tolerance falls, so it is too wide. {more}"
    ]


def _wasteful(
    pool: Pool, kept: Integers, prior: Prior, quantiles: Floats, weights: Floats
) -> list[str]:
    """If the learned summaries lose little, runs that are near in every cell say no more than the others."""
    apart = (
        abs(pool.runs.values[kept] - pool.observed).argsort(axis=0, kind="stable").argsort(axis=0)
    )
    nearest = kept[
        np.argsort(apart.mean(axis=1), kind="stable")[: max(_FEWEST_IN_EVERY_CELL, len(kept) // 50)]
    ]
    wide = _wider(
        prior, quantiles, weights, pool.runs.quantiles[nearest], pool.weights[nearest], 3.0
    )
    warning = (
        f"The learned summaries miss much of what the data say of {wide}, so the posterior is too wide. "
        "Narrow the prior, or give statistics that suit the model and set posterior.learn_summaries = false."
    )
    return [warning] if wide else []


def _ranks(
    pool: Pool, kept: Integers, smooth: Floats, adjusted: Adjusted | None, rng: np.random.Generator
) -> Ranks:
    """Each of some kept runs is taken for the data, and its posterior found from the other runs
    (Prangle et al. 2014). Runs that were chosen by their summaries alone have uniform ranks."""
    tests, copies = np.unique(kept[systematic(smooth, TESTS, rng)], return_counts=True)
    others = rng.permutation(len(pool.runs))[: _MOST_NEIGHBOURS * len(pool.runs) // len(kept)]
    count = max(1, min(len(others) * len(kept) // len(pool.runs), len(others) - 1))
    scores, gaps = scores_of(pool.runs.quantiles), pool.gaps
    squares = (gaps[others] ** 2).sum(axis=1) + (gaps[tests] ** 2).sum(axis=1)[:, None]
    squares = (squares - 2 * gaps[tests] @ gaps[others].T).clip(min=0)
    squares[tests[:, None] == others] = np.inf
    nearest = np.argpartition(squares, count - 1, axis=1)[:, :count]
    draws, weights = scores[others[nearest]], pool.weights[others[nearest]]
    if adjusted:
        weights = weights * epanechnikov(np.sqrt(np.take_along_axis(squares, nearest, 1)))
        slopes = adjusted.slopes
        own = adjusted.components_of(scores[others], gaps[others], rng)
        draws -= np.einsum("ng,ngd->nd", gaps[others], slopes[own])[nearest]
        draws += (gaps[tests] @ slopes)[own[nearest], np.arange(len(tests))[:, None]]
    shared = np.median(weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1))
    return Ranks(
        ranks_among(draws, weights, scores[tests], rng), copies.astype(float), float(shared)
    )
