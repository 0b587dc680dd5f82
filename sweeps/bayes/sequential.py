"""Sequential ABC in which no draw is wasted.

Each generation draws a fixed number of proposals from a mixture around the particles so far. The
particles are the nearest draws of all generations, each weighted by the prior over the mixture of all
proposals (Cornuet, Marin, Mira and Robert 2012). So the tolerance is what the draws have reached, no
generation waits for one, and the order in which runs finish plays no part.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abmfit.kernels.errors import RunError
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive
from abmfit.sweeps.bayes.approximate import Distance, adjusted, lengths
from abmfit.sweeps.bayes.options import PosteriorOptions
from abmfit.sweeps.bayes.sample import Generation, Sample, systematic
from abmfit.sweeps.estimation.loss import Loss
from abmfit.sweeps.space.prior import Prior

CENTRES = 64
GROWTH = 0.3
"""A generation adds this share to the simulations so far."""
_PARTICLES_AT_ONCE = 4096


@dataclass(frozen=True)
class _Mixture:
    centres: Floats
    root: Floats

    @classmethod
    def around(cls, quantiles: Floats, weights: Floats, rng: np.random.Generator) -> "_Mixture":
        dimensions = quantiles.shape[1]
        spread = np.atleast_2d(np.cov(quantiles.T, aweights=weights, ddof=0))
        spread = spread + 1e-18 * np.eye(dimensions)
        silverman = (4 / (CENTRES * (dimensions + 2))) ** (2 / (dimensions + 4))
        root = np.linalg.cholesky(silverman * (spread + 1e-6 * np.diag(np.diag(spread))))
        return cls(quantiles[systematic(weights, CENTRES, rng)], root)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        centres = self.centres[rng.integers(CENTRES, size=count)]
        return centres + rng.standard_normal((count, len(self.root))) @ self.root.T

    def density(self, quantiles: Floats) -> Floats:
        whiten = np.linalg.inv(self.root).T
        places, centres = ((each - self.centres[0]) @ whiten for each in (quantiles, self.centres))
        scale, found = CENTRES * np.prod(np.sqrt(2 * np.pi) * np.diag(self.root)), [np.empty(0)]
        for start in range(0, len(places), _PARTICLES_AT_ONCE):
            some = places[start : start + _PARTICLES_AT_ONCE]
            squares = (some**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1)
            exponent = some @ centres.T - squares / 2
            found.append(np.exp(exponent).sum(axis=1) / scale)
        return np.concatenate(found)


class _Particles:
    def __init__(self, size: int, dimensions: int, moments: int) -> None:
        self._size, self._from_prior, self._proposals = size, 0, list[tuple[int, _Mixture]]()
        self.quantiles, self.gaps = np.empty((0, dimensions)), np.empty((0, moments))
        self.numbers, self._expected = np.empty(0, np.int64), np.empty(0)
        self.tolerance = np.inf

    @property
    def weights(self) -> Floats:
        return np.asarray(1 / self._expected / (1 / self._expected).sum())

    def add(
        self, proposal: _Mixture | None, proposed: int, quantiles: Floats, gaps: Floats, first: int
    ) -> None:
        """`proposed` counts those outside the prior too, which were never simulated."""
        if proposal is None:
            self._from_prior = proposed
        else:
            self._proposals.append((proposed, proposal))
            self._expected = self._expected + proposed * proposal.density(self.quantiles)
        before, distances = lengths(self.gaps), lengths(gaps)
        finite = np.sort(np.concatenate([before, distances[np.isfinite(distances)]]))
        if len(finite) < 2:
            raise RunError("Nearly every draw from the prior failed. See the table failures.")
        self.tolerance = finite[: self._size][-1]
        old, new = before <= self.tolerance, distances <= self.tolerance
        expected = np.full(new.sum(), float(self._from_prior))
        for count, each in self._proposals:
            expected += count * each.density(quantiles[new])
        self.quantiles = np.concatenate([self.quantiles[old], quantiles[new]])
        self.gaps = np.concatenate([self.gaps[old], gaps[new]])
        self.numbers = np.concatenate([self.numbers[old], first + np.flatnonzero(new)])
        self._expected = np.concatenate([self._expected[old], expected])


def sequential(
    simulate: Callable[[Floats, int], Floats], loss: Loss, prior: Prior,
    options: PosteriorOptions, seed: int,
) -> Sample:  # fmt: skip
    """`simulate(points, first_number)` gives the moments of one run at each point."""
    particles = _Particles(options.size, prior.dimensions, len(loss.moments))
    distance, spent, history = None, 0, list[Generation]()
    while spent < options.budget and particles.tolerance > (options.tolerance or 0.0):
        rng = np.random.default_rng(derive(seed, "generation", len(history)))
        count, left = max(2 * options.size, round(GROWTH * spent)), options.budget - spent
        proposal = _Mixture.around(particles.quantiles, particles.weights, rng) if spent else None
        proposed = proposal.draw(count, rng) if proposal else rng.random((count, prior.dimensions))
        inside = np.flatnonzero(prior.supports(proposed))
        if len(inside) > left:
            inside, count = inside[:left], int(inside[left])
        gaps = particles.gaps[:0]
        if len(inside):
            moments = simulate(prior.points(proposed[inside]), spent)
            distance = distance or Distance(loss, moments)
            gaps = distance.gaps(moments)
        particles.add(proposal, count, proposed[inside], gaps, spent)
        spent += len(inside)
        size = 1 / (particles.weights**2).sum()
        history.append(Generation(len(history), spent, particles.tolerance, size))
    points, weights, warnings = prior.points(particles.quantiles), particles.weights, []
    if options.adjust:
        points, weights = adjusted(prior.space, points, particles.gaps, weights)
    if options.tolerance is not None and particles.tolerance > options.tolerance:
        warnings.append(
            f"The budget of {spent:,} simulations ran out at a tolerance of "
            f"{particles.tolerance:.3g}, short of {options.tolerance:g}. "
            "Raise posterior.simulations; or the model may not come that near the data."
        )
    columns = {"point": particles.numbers, "distance": lengths(particles.gaps)}
    return Sample(points, weights, spent, columns, particles.tolerance, None, history, warnings)
