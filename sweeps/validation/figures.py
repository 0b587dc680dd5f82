"""What many estimates of a known truth add up to."""

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.sweeps.inference.intervals import basic_interval, percentile_interval

Figures = dict[str, float]


def bias(estimates: Floats, truth: float) -> Figures:
    errors, root_count = estimates - truth, np.sqrt(len(estimates))
    rmse = float(np.sqrt(np.mean(errors**2)))
    return {
        "bias": errors.mean(),
        "bias_error": errors.std(ddof=1) / root_count,
        "spread": errors.std(ddof=1),
        "rmse": rmse,
        "rmse_error": (errors**2).std(ddof=1) / root_count / (2 * rmse) if rmse else 0.0,
    }


def share_above(losses: Floats, at_truth: Floats) -> float:
    """By more than rounding. A likelihood's loss may be negative."""
    return float(np.mean(losses > at_truth + 1e-9 * abs(at_truth)))


def width(estimates: Floats, level: float) -> float:
    low, high = percentile_interval(estimates, level)
    return high - low


def noise(resampled: Floats, reseeded: Floats, researched: Floats, *, level: float) -> Figures:
    """Test 4. Each set of refits has one source of noise fewer than the one before."""
    search = researched.var(ddof=1)
    both = max(reseeded.var(ddof=1), search)
    total = max(resampled.var(ddof=1), both)
    shares = np.array([total - both, both - search, search]) / (total or 1.0)
    return {
        "width": width(resampled, level),
        "width_without_sampling": width(reseeded, level),
        "width_of_search_alone": width(researched, level),
        **dict(zip(("sampling", "simulation", "search"), shares, strict=True)),
    }


def coverage(
    estimates: Floats, refits: Floats, truth: float, level: float, *, log: bool
) -> Figures:
    """`refits` is [data set, resample], with NaN for one that found no estimate."""
    if refits.shape[1] > 1:
        own = [
            (estimate, each[np.isfinite(each)])
            for estimate, each in zip(estimates, refits, strict=True)
        ]
        percentile = np.array([percentile_interval(each, level) for _, each in own if len(each)])
        basic = np.array(
            [basic_interval(estimate, each, level) for estimate, each in own if len(each)]
        )
    else:  # Giacomini, Politis and White (2013): every data set lends its one error to all
        known = np.isfinite(refits[:, 0])
        estimates, single = estimates[known, None], refits[known]
        basic = estimates - np.array(percentile_interval((single - estimates)[:, 0], level))[::-1]
        if log:
            percentile = estimates * np.array(
                percentile_interval((single / estimates)[:, 0], level)
            )
        else:
            percentile = estimates + np.array(
                percentile_interval((single - estimates)[:, 0], level)
            )
    found = {
        name: float(np.mean((ends[:, 0] <= truth) & (truth <= ends[:, 1])))
        for name, ends in (("percentile", percentile), ("basic", basic))
    }
    # Pooled errors are estimated too, which about doubles the variance.
    return {
        **found,
        "error": np.sqrt(level * (1 - level) * (1 + (refits.shape[1] == 1)) / len(basic)),
    }


def correlations(estimates: dict[str, Floats]) -> dict[str, Figures]:
    """Of each pair of parameters; 0 where one never varies."""
    gaps = {name: found - found.mean() for name, found in estimates.items()}
    scores = {name: each / (np.linalg.norm(each) or 1.0) for name, each in gaps.items()}
    return {
        name: {other: float(own @ scores[other]) for other in scores}
        for name, own in scores.items()
    }
