"""Log likelihoods of the data from one point's runs, which are given as [run, moment]."""

from typing import Any

import numpy as np

from abmfit.kernels.layout import Floats

_LOG_TWO_PI = np.log(2 * np.pi)
_BINS = 256
_PAIRS_AT_ONCE = 1 << 20


def synthetic(runs: Floats, observed: Floats, error: float | Floats, *, independent: bool) -> float:
    """Gaussian in the moments (Wood 2010). A path has too many for a covariance, so its are `independent`."""
    mean = runs.mean(axis=0)
    gaps, deviations = observed - mean, runs - mean
    variances = (deviations**2).sum(axis=0) / (len(runs) - 1) + error**2
    if not (variances > 0).all():
        return -np.inf
    spreads = np.sqrt(variances)
    scores, log_volume = gaps / spreads, np.log(spreads).sum()
    if not independent and len(gaps) > 1:
        scaled = deviations / spreads
        correlation = np.einsum("ri,rj->ij", scaled, scaled) / (len(runs) - 1)
        np.fill_diagonal(correlation, 1 + 1e-9)  # so that repeated moments do no harm
        root = np.linalg.cholesky(correlation)
        scores, log_volume = np.linalg.solve(root, scores), log_volume + np.log(np.diag(root)).sum()
    return float(-((scores**2).sum() + len(gaps) * _LOG_TWO_PI) / 2 - log_volume)


def kernel(runs: Floats, observed: Floats, error: float) -> float:
    """Each observation under a Gaussian kernel density of all simulated values (toolkit equation 9.15).

    The values are drawn towards their mean by as much as the kernel widens them.
    """
    values = runs.ravel()
    mean, spread = values.mean(), values.std()
    low, high = np.quantile(values[:2000], [0.25, 0.75])
    bandwidth = 0.9 * min(spread, (high - low) / 1.349 or spread) * len(values) ** -0.2
    if not (width := np.hypot(bandwidth, error)):
        return -np.inf
    centres = mean + (values - mean) * np.sqrt(1 - (bandwidth / spread) ** 2 if spread else 1.0)
    masses: Any = np.ones(len(centres))
    if 0 < np.ptp(centres) < _BINS * width:  # linear binning, where bins are fine beside the kernel
        step = width / 4
        below, beyond = np.divmod((centres - centres.min()) / step, 1)
        places = np.concatenate([below, below + 1]).astype(np.int64)
        masses = np.bincount(places, np.concatenate([1 - beyond, beyond]))
        centres, masses = centres.min() + step * np.flatnonzero(masses), masses[masses > 0]
    total, together = 0.0, max(1, _PAIRS_AT_ONCE // len(centres))
    for start in range(0, len(observed), together):
        exponents = -(((observed[start : start + together, None] - centres) / width) ** 2) / 2
        largest = exponents.max(axis=1)
        densities = (np.exp(exponents - largest[:, None]) * masses).sum(axis=1)
        total += (largest + np.log(densities)).sum()
    return float(total - len(observed) * (np.log(len(values) * width) + _LOG_TWO_PI / 2))
