"""From a Jacobian to the covariance of the estimates."""

from dataclasses import dataclass, replace

import numpy as np

from abmfit.kernels.layout import Floats, Integers
from abmfit.kernels.seeds import derive
from abmfit.sweeps.estimation import Moments, Objective
from abmfit.sweeps.estimation.resampling import Resampler
from abmfit.sweeps.inference.jacobian import Jacobian, derivatives
from abmfit.sweeps.space import Space

FEW_BLOCKS = 20
_PINNED, _RESAMPLES = 0.2, 200


@dataclass(frozen=True)
class Linearised:
    """A line for each parameter that is no choice."""

    columns: Integers
    dimensions: Integers
    """The dimension of the cube that moves each most."""
    identified: np.ndarray
    sensitivity: Floats
    """[parameter, moment]"""
    roots: Floats
    """Times its transpose, the covariance."""
    widened: Floats


def linearise(
    objective: Objective, point: Floats, jacobian: Jacobian, draws: Floats, seed: int, factor: float
) -> Linearised:
    """`factor` is what simulation multiplies the variance by."""
    space = objective.measure.space
    slopes, inverse = derivatives(space, point), jacobian.inverse
    if (pinned := _pinned(space, jacobian, point)).any():  # the others are estimated given these
        given = replace(jacobian, information=jacobian.information * ~pinned).inverse
        inverse = np.where(pinned[:, None], inverse, given)
    moves = np.flatnonzero(slopes.any(axis=1))
    spans = np.array([np.ptp(space.columns[at].bounds) for at in moves])
    loadings = abs(slopes[moves] @ jacobian.flat) / spans[:, None]
    known = ~(loadings > 0.1 * loadings.max(axis=0, initial=0)).any(axis=1)
    roots = slopes[moves] @ inverse
    lines = roots @ jacobian.projection
    widened = _widening(objective, lines, np.linalg.norm(roots, axis=1), draws, seed)
    roots *= widened[:, None] * np.sqrt(factor)
    return Linearised(moves, slopes[moves].argmax(axis=1), known, lines, roots, widened)


def _pinned(space: Space, jacobian: Jacobian, point: Floats) -> np.ndarray:
    """The dimensions of whole numbers whose neighbours are so far that the estimate never moves."""
    if not space.stepped.any():
        return space.stepped
    steps = np.array([np.inf if it.continuous else it.step or 1.0 for it in space.columns])
    in_steps = (abs(derivatives(space, point)) / steps[:, None]).max(axis=0) * jacobian.errors
    return np.asarray(
        space.stepped & (in_steps > 0) & (in_steps < _PINNED) & ~jacobian.flat.any(axis=1)
    )


def steep_directions(space: Space, jacobian: Jacobian, point: Floats) -> Floats:
    """[dimension, direction]: those in which the estimate answers to the data."""
    held = np.eye(space.dimensions)[
        (np.array(space.categories) > 0) | _pinned(space, jacobian, point)
    ]
    still = np.vstack([held, jacobian.flat.T])
    return np.asarray(np.linalg.eigh(still.T @ still)[1][:, : space.dimensions - len(still)])


def _widening(
    objective: Objective, lines: Floats, errors: Floats, draws: Floats, seed: int
) -> Floats:
    """Many blocks give a standard error that needs no trust in the model. It is noisier, so it is
    taken only where it is larger beyond chance."""
    from scipy.special import chdtri

    moments, data = objective.moments, objective.moments.data
    if data is None or data.blocks < FEW_BLOCKS or objective.options.covariance is not None:
        return np.ones(len(lines))
    block = moments.measure.block_of[moments.slots]
    if (block >= 0).all():
        shares = lines * (moments.observed - draws.mean(axis=0))
        by_block = np.array([np.bincount(block, each, data.blocks) for each in shares])
        robust = by_block.std(axis=1, ddof=1) * np.sqrt(data.blocks)
    else:
        robust = (_resampled(moments, seed) @ lines.T).std(axis=0)
    ratios = np.nan_to_num(robust / np.where(errors > 0, errors, np.inf))
    by_chance = np.sqrt(chdtri(data.blocks - 1, 0.01 / len(lines)) / (data.blocks - 1))
    return np.maximum(ratios, 1.0) if ratios.max() > by_chance else np.ones(len(lines))


def _resampled(moments: Moments, seed: int) -> Floats:
    assert moments.data is not None
    resampler = Resampler.suited_to(moments.measure.simulator, moments.data.written_out())
    drawn = moments.take(resampler.summaries(derive(seed, "covariance"), _RESAMPLES))
    complete = drawn[np.isfinite(drawn).all(axis=1)]
    return np.asarray(complete if len(complete) > 2 else moments.observed[None])
