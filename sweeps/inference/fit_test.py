"""Whether the model fits: the J test of statistics, and its counterpart for paths.

Runs at the estimate stand for data sets of a true model. What a refit would take out of each is
taken out by a linear step, so the null distribution costs no search.
"""

from dataclasses import dataclass

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.sweeps.estimation import Moments
from abmfit.sweeps.estimation.covariance import Covariance
from abmfit.sweeps.estimation.moments import mean_by_summary

_DRAWS_A_MOMENT = 4  # with fewer, the covariance is not inverted
_TAILS, _NOT_BY_CHANCE = np.array([0.05, 0.01]), 0.05
"""The tails tested for normality, and that test's size."""
_FLOOR = 0.3  # a cell's least standard deviation, as a share of the typical one in its summary
_FEWEST_FOR_A_TAIL, _FEWEST_FOR_A_RANK = 10, 100  # between so many runs, the tail is extrapolated


@dataclass(frozen=True)
class JTest:
    """The result of the test of overidentifying restrictions, or of its counterpart for paths."""

    statistic: float
    degrees_of_freedom: int
    p_value: float
    covariance: str
    """The method that gave the moments' covariance."""
    singular_directions: int
    null: str = "none"
    """Where the p-value comes from: "chi-squared", "hotelling" or "simulated"."""


def is_many(moments: Moments, draws: int) -> bool:
    """Whether the moments are too many for their covariance to be inverted on so many draws."""
    return moments.has_paths or _DRAWS_A_MOMENT * len(moments) > draws


def unmoved(covariance: Covariance, moved: Floats) -> Floats:
    """[combination, moment]: the overidentifying combinations, which no parameter moves, standardised."""
    basis = np.linalg.qr(covariance.whitener @ moved, "complete")[0]
    return np.asarray(basis[:, moved.shape[1] :].T @ covariance.whitener)


def j_test(
    observed: Floats, draws: Floats, moved: Floats, covariance: Covariance, method: str
) -> JTest:
    """Hansen's J: the efficiently weighted loss after one Gauss-Newton step.

    That step makes it hold under any weights. `moved` is [moment, direction]: where the parameters
    can take the moments.
    """
    from scipy import special

    overidentifying, count = unmoved(covariance, moved), covariance.draws
    freedom, about = len(overidentifying), (method, covariance.lost)
    if freedom < 1 or (count and count <= freedom + 1):
        return JTest(np.nan, freedom, np.nan, *about)
    residuals = (np.vstack([observed, draws]) - draws.mean(axis=0)) @ overidentifying.T
    statistic = float(residuals[0] @ residuals[0] / (1 + 1 / len(draws)))
    if not count:
        return JTest(statistic, freedom, special.chdtrc(freedom, statistic), *about, "chi-squared")
    if method == "simulated" and not _looks_gaussian(residuals[1:]):
        # The data help to set the centre and the scale, like any run, so that their rank is uniform.
        distances = (np.linalg.qr(residuals - residuals.mean(axis=0))[0] ** 2).sum(axis=1)
        return JTest(
            statistic,
            freedom,
            _rank_p_value(distances / (1 + 1e-9 - distances)),
            *about,
            "simulated",
        )
    # With an estimated covariance the statistic is Hotelling's T², a multiple of an F.
    hotelling = statistic * (count - freedom) / (freedom * (count - 1))
    return JTest(
        statistic, freedom, special.fdtrc(freedom, count - freedom, hotelling), *about, "hotelling"
    )


def _rank_p_value(values: Floats) -> float:
    """The Monte Carlo p-value of the first value among the rest.

    Too few runs cannot reject clearly, so beyond the largest their tail is carried on as an exponential.
    """
    share = float(np.mean(values >= values[0]))
    if not _FEWEST_FOR_A_TAIL <= len(values) <= _FEWEST_FOR_A_RANK or share > 1 / len(values):
        return share
    top = np.sort(values[1:])[-max(len(values) // 5, 5) :]
    return max(
        share * np.exp((top[-1] - values[0]) / (2 * (top - top[0]).mean() + 1e-12)), share / 10
    )


def _looks_gaussian(whitened: Floats) -> bool:
    """Whether no more of the draws lie in the tails than chance explains, by a binomial test.

    For Gaussian draws, the scaled squared Mahalanobis distances have a beta distribution.
    """
    from scipy import special

    count, freedom = whitened.shape
    shares = (whitened**2).sum(axis=1) * count / (count - 1) ** 2
    tails = special.betaincc(freedom / 2, (count - freedom - 1) / 2, shares.clip(max=1))
    beyond = (tails[:, None] < _TAILS).sum(axis=0)
    return bool((special.bdtrc(beyond - 1, count, _TAILS) > _NOT_BY_CHANCE).all())


def path_test(moments: Moments, draws: Floats, moved: Floats, refit: Floats) -> JTest:
    """The data's rank among the runs, by the most extreme of three kinds of mean squared z-score.

    They are of the cells, of their changes from period to period, and of their means over the
    blocks. `refit` is [direction, moment]: how the estimate moves with the moments.
    """
    residuals = np.vstack([moments.observed, draws])
    residuals -= residuals.mean(axis=0)
    residuals -= (residuals @ refit.T) @ moved.T
    block, period = (
        it[moments.slots] for it in (moments.measure.block_of, moments.measure.period_of)
    )
    summary = moments.summary_of
    follows = (np.diff(summary) == 0) & (np.diff(block) == 0) & (period[1:] >= 0)
    keys, pooled_as = np.unique(np.column_stack([summary, period]), axis=0, return_inverse=True)
    pooled = np.zeros((len(keys), len(residuals)))
    np.add.at(pooled, pooled_as.ravel(), residuals.T)
    views = (
        (residuals, summary),
        (np.diff(residuals)[:, follows], summary[1:][follows]),
        (pooled.T, keys[:, 0]),
    )
    statistics = np.array([_mean_square(*view) for view in views if view[0].size])
    logs = np.log(statistics + 1e-300)
    spreads = np.subtract(*np.quantile(logs, [0.9, 0.5], axis=1, keepdims=True)).clip(min=1e-9)
    worst = ((logs - np.median(logs, axis=1, keepdims=True)) / spreads).max(axis=0)
    freedom = len(moments) - moved.shape[1]
    p_value = _rank_p_value(worst) if freedom > 0 and statistics[:, 1:].any() else np.nan
    return JTest(statistics[0, 0] * len(moments), freedom, p_value, "simulated", 0, "simulated")


def _mean_square(gaps: Floats, summary: np.ndarray) -> Floats:
    """Each row's mean squared z-score.

    A cell that hardly varies would make one odd run decide, so its scale has a floor.
    """
    variances = gaps.var(axis=0)
    typical = mean_by_summary(variances, summary)
    scales = np.maximum(variances, _FLOOR**2 * typical)
    squares = gaps**2
    squares /= np.where(scales > 0, scales, np.inf)
    return np.asarray(squares.mean(axis=1))
