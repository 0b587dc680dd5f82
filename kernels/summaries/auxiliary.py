"""Auxiliary models for indirect inference, fitted in lanes. Each call returns one coefficient."""

from typing import Any

import numpy as np

from abmfit.kernels.jit import inline
from abmfit.kernels.lanes import any_lane, double, exp, full, log, maximum, minimum, sqrt, where
from abmfit.kernels.lanes.operators import mask

MOST_LAGS = 50
_CONVERGED = 1e-10
_MOST_STEPS = 60


@inline
def _mean(series: Any) -> Any:
    total, count = double(0.0), double(0.0)
    for period in range(len(series)):
        total += where(series[period] == series[period], series[period], 0.0)
        count += series[period] == series[period]
    return total / count


def ar(series: Any, order: float, coefficient: int) -> Any:
    """Least squares on a constant and `order` lags: the constant, each lag, then the residuals' std."""
    lags, centre = int(order), _mean(series)
    size = lags + 2
    row, products = full(size, double(1.0)), full((size, size), double(0.0))
    for period in range(lags, len(series)):
        complete = mask(True)
        for place in range(1, size):  # lag 1, lag 2, ..., and last the value itself
            row[place] = series[period - place % (lags + 1)] - centre
            complete &= row[place] == row[place]
        for first in range(size):
            for second in range(first, size):
                products[first, second] += where(complete, row[first] * row[second], 0.0)

    count = products[0, 0]
    for pivot in range(size - 1):  # elimination leaves the residuals' sum of squares in the corner
        for first in range(pivot + 1, size):
            factor = products[pivot, first] / products[pivot, pivot]
            for second in range(first, size):
                products[first, second] -= factor * products[pivot, second]
    for first in range(lags, -1, -1):
        row[first] = products[first, size - 1]
        for second in range(first + 1, size - 1):
            row[first] -= products[first, second] * row[second]
        row[first] /= products[first, first]
    row[size - 1] = sqrt(maximum(products[size - 1, size - 1], 0.0) / count)
    row[0] += centre
    for lag in range(1, lags + 1):
        row[0] -= centre * row[lag]
    return where(count >= size, row[coefficient], np.nan)


def exponential(series: Any, _: float, coefficient: int) -> Any:
    """The maximum-likelihood rate."""
    mean = _mean(series)
    return where(mean > 0.0, 1.0 / mean, np.nan)


def log_logistic(series: Any, _: float, coefficient: int) -> Any:
    """The maximum-likelihood rate and gamma of the survival function 1 / (1 + (rate t)^(1 / gamma))."""
    logs, positive = full(len(series), double(0.0)), mask(True)
    count, squares = double(0.0), double(0.0)
    for period in range(len(series)):
        positive &= ~(series[period] <= 0.0)
        logs[period] = log(series[period])
    centre = _mean(logs)
    for period in range(len(series)):
        logs[period] -= centre
        squares += where(logs[period] == logs[period], logs[period] * logs[period], 0.0)
        count += logs[period] == logs[period]

    # Newton's method on z = slope log t + shift, in which the likelihood is concave.
    slope, shift = (np.pi / np.sqrt(3.0)) / sqrt(squares / count), double(0.0)
    moving = positive & (squares > 0.0)
    defined = moving
    for _step in range(_MOST_STEPS):
        by_slope, by_shift = count / slope, double(0.0)
        slope_shift, shift_shift, slope_slope = double(0.0), double(0.0), by_slope / slope
        for period in range(len(series)):
            seen = logs[period] == logs[period]
            x = where(seen, logs[period], 0.0)
            survives = 1.0 / (1.0 + exp(slope * x + shift))
            score = where(seen, 2.0 * survives - 1.0, 0.0)
            curvature = where(seen, 2.0 * survives * (1.0 - survives), 0.0)
            by_slope, by_shift = by_slope + score * x, by_shift + score
            slope_slope += curvature * x * x
            slope_shift += curvature * x
            shift_shift += curvature
        determinant = slope_slope * shift_shift - slope_shift * slope_shift
        slope_step = (shift_shift * by_slope - slope_shift * by_shift) / determinant
        shift_step = (slope_slope * by_shift - slope_shift * by_slope) / determinant
        size = abs(slope_step / slope) + abs(shift_step)
        share = where(moving, minimum(double(1.0), 0.5 / size), 0.0)  # 0 once converged
        slope, shift = slope + share * slope_step, shift + share * shift_step
        moving &= size > _CONVERGED
        if not any_lane(moving):
            break
    found = exp(shift / slope - centre) if coefficient == 0 else 1.0 / slope
    return where(defined & ~moving, found, np.nan)
