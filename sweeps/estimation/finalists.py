"""The estimate and the other local minima, scored again on fresh seeds.

A search's least loss is biased downwards, since it was chosen for being the least on its own seeds.
"""

from dataclasses import dataclass

import numpy as np

from abmfit.kernels.layout import Floats, Integers
from abmfit.kernels.model import Summarised
from abmfit.kernels.seeds import derive, run_seeds
from abmfit.sweeps.estimation.estimator import Fitted
from abmfit.sweeps.estimation.loss import Loss
from abmfit.sweeps.estimation.moments import Draws
from abmfit.sweeps.robust import robust_std
from abmfit.sweeps.simulation import Spread
from abmfit.sweeps.space import Space

LEAST_RUNS = 30
"""At each point, where each run also serves as a simulated data set."""
AS_GOOD = 2.6
"""Standard errors within which another minimum fits about as well."""
_CLEARLY_BETTER, _BEYOND_NOISE = 2.0, 3.0
"""To replace the estimate, a minimum must beat it by so many sampling and Monte Carlo standard errors."""


@dataclass(frozen=True)
class Finalists:
    """A row for each local minimum, with the estimate first."""

    points: Floats
    fresh_loss: Floats
    z: Floats
    """How much worse each fits than the estimate, as the signed root of a chi-squared statistic."""

    @property
    def close(self) -> list[int]:
        """The other minima that fit about as well."""
        return [at for at in range(1, len(self.z)) if self.z[at] < AS_GOOD]

    def rivals(self, space: Space, errors: Floats) -> list[int]:
        """The `close` minima that lie further off than the standard `errors` (NaN if none) explain."""
        pairs = zip(space.columns, self.points.T, strict=True)
        gaps = np.column_stack([column.distance(values, values[0]) for column, values in pairs])
        return [
            at
            for at in self.close
            if not ((gaps[at] == 0) | (gaps[at] <= errors * max(3, 2 * self.z[at]))).all()
        ]


@dataclass(frozen=True)
class Rescored:
    """The finalists on fresh seeds, and what those runs showed of the estimate."""

    numbers: Integers
    """The finalists' rows in the search's last step."""
    finalists: Finalists
    noise_of_gap: Floats
    """The standard error of each one's difference in loss from the estimate."""
    runs: int
    simulated: Floats
    """The estimate's moments."""
    draws: Draws
    """The estimate's runs, with the failures of all finalists."""


def rescore(spread: Spread, fitted: Fitted, seed: int) -> Rescored:
    """Score the fit's minima on fresh seeds. One that is clearly better there becomes the estimate."""
    objective, numbers = fitted.objective, np.array(fitted.minima)
    loss, moments, points = objective.loss, objective.moments, fitted.last.points[fitted.minima]
    seeds = run_seeds(derive(seed, "fresh runs"), max(objective.runs, LEAST_RUNS))
    replicated, failed = moments.measure.replicate(spread, points, seeds), []
    for number, point, own in zip(fitted.minima, points, replicated, strict=True):
        failed += moments.failed_runs(point, own, seeds, number)
    # The loss that is reported uses as many runs as the search did, so that the two compare.
    as_many = [Summarised(own.values[: objective.runs], {}) for own in replicated]
    fresh = loss.of_runs(as_many) + objective.penalty(points)
    simulated = np.array(list(map(loss.aggregate, replicated)))
    losses = loss.of_runs(replicated) + objective.penalty(points)

    def compared_with(best: int) -> tuple[Draws, Floats, Floats]:
        draws = Draws(moments.take(replicated[best].values), failed)
        z, noise = _compare(loss, simulated, losses, best, draws.complete)
        for at in () if loss.options.is_likelihood else np.flatnonzero(abs(z) > 0).tolist():
            pair = [at, best] if z[at] > 0 else [best, at]  # the worse first
            own = Draws(moments.take(replicated[pair[0]].values), []).complete
            size = np.fmin(abs(z[at]), _if_it_were_true(loss, simulated[pair], own))
            z[at] = np.copysign(size, z[at])
        return draws, z, noise

    (draws, z, noise), best = compared_with(0), int(losses.argmin())
    with np.errstate(invalid="ignore"):
        is_real = losses[0] - losses[best] > _BEYOND_NOISE * noise[best] / np.sqrt(len(seeds))
    if best and is_real and z[best] < -_CLEARLY_BETTER:
        draws, z, noise = compared_with(best)
    else:
        best = 0
    order = [best, *(at for at in range(len(points)) if at != best)]
    finalists = Finalists(points[order], fresh[order], z[order])
    first = loss.aggregate(as_many[best])
    return Rescored(numbers[order], finalists, noise[order], len(seeds), first, draws)


def _if_it_were_true(loss: Loss, simulated: Floats, own: Floats) -> float:
    """The z of the worse minimum's excess loss, with its `own` runs as the null distribution.

    They may vary more than the better one's, or fall into several regimes, of which the data are one.
    `simulated` holds its moments, and then the better one's.
    """
    if len(own) < 2 or not np.isfinite(simulated).all():
        return np.nan
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        excess = loss.distance(simulated[0], own) - loss.distance(simulated[1], own)
        observed, typical = -np.diff(loss.distance(simulated))[0], np.median(excess)
        upper = np.quantile(excess, 0.9) - typical  # 1.28 standard deviations of a Gaussian
        return float(np.maximum(1.28 * (observed - typical) / upper, 1e-6))


def _compare(
    loss: Loss, simulated: Floats, losses: Floats, best: int, pseudo: Floats
) -> tuple[Floats, Floats]:
    """Each point's z, and the standard error of its gap in loss, from pseudo-data at the best."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        gaps = losses - losses[best]
        if loss.options.is_likelihood:
            return np.sign(gaps) * np.sqrt(2 * abs(gaps)), np.ones(len(gaps))
        if len(pseudo) < 2 or not np.isfinite(losses[best]):
            return np.full(len(gaps), np.nan), np.full(len(gaps), np.nan)
        at_best = loss.distance(simulated[best], pseudo)
        rises = np.array([loss.distance(each, pseudo) for each in simulated]) - at_best
        typical = np.median(rises, axis=1)
        noise = robust_std(rises, axis=1)
        # Under efficient weights a point d standard errors away adds d² to the loss, give or take 2d.
        # `unit` is the loss that one squared standard error is worth.
        unit = np.fmin(noise**2 / (4 * abs(typical)), np.median(at_best))
        # A model that misses the data by more than its own runs do tells its minima apart less well.
        misfit = np.where(gaps > 0, np.fmax(1, losses[best] / np.quantile(at_best, 0.95)), 1)
        unit = np.fmax(unit * np.fmin(misfit, 1e6), 1e-9 * abs(losses[best]) + 1e-300)
        return np.sign(gaps) * np.sqrt(abs(gaps) / unit), noise
