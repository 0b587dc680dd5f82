"""One region's emulator, asked where the data may have come from.

The answer is a cloud of minima for perturbed data (randomise-then-optimise). It follows a curved
valley, and falls apart where there are several minima.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abmfit.kernels.layout import Floats, Integers
from abmfit.sweeps.emulation.emulator import Emulator
from abmfit.sweeps.emulation.minimise import minimise
from abmfit.sweeps.emulation.region import Region, chi_squared, reflected, step_widths
from abmfit.sweeps.emulation.regression import Basis
from abmfit.sweeps.emulation.sample import Aim, Sample
from abmfit.sweeps.emulation.stated_weights import under_stated_weights

MOST_BASINS = 4
_PARTICLES, _DESCENTS, _GROWTH, _LEAST_SHARE, _JITTER = 96, 16, 1.7, 0.15, 0.4
_BETWEEN, _BARRIER, _WITHOUT_A_CLOUD = np.linspace(0, 1, 9)[:, None, None], 8.0, 6.0


@dataclass(frozen=True, eq=False)
class Basin:
    emulator: Emulator
    """Under the weights that it is steered by."""
    efficient: Emulator
    best: Floats
    loss: float
    """Under efficient weights, whatever the study's."""
    region: Region
    """Where its next runs go."""
    cloud: Floats

    @property
    def z(self) -> float:
        """How badly it fits, as a standard normal deviate."""
        freedom = max(self.efficient.size - len(self.region.centre), 1)
        share = 2 / (9 * freedom)
        return float(((self.loss / freedom) ** (1 / 3) - 1 + share) / np.sqrt(share))

    @cached_property
    def vagueness(self) -> float:
        """The mean log of its standard deviations of the raw cells."""
        emulator = self.efficient
        by_cell = np.linalg.norm(emulator.loadings * emulator.deviations(self.best[None]), axis=1)
        raw = by_cell * emulator.transform.slopes(emulator.transform(emulator.aim.cells))
        return float(np.log(raw[raw > 0]).mean())

    def leads_to(self, other: "Basin") -> bool:
        """Whether the other's minimum is in its region, with no ridge in between."""
        if self.region.distances(other.best[None])[0] > self.region.reach:
            return False
        losses = self.emulator.losses(self.best + _BETWEEN[:, 0] * (other.best - self.best))
        return bool(losses.max() <= max(losses[0], losses[-1]) + 2 * _BARRIER)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        region, scales = self.region, self.emulator.basis.scales
        places = region.draw(count, rng)
        if len(self.cloud) > _PARTICLES / 4:
            near = self.cloud[np.resize(rng.permutation(len(self.cloud)), count)]
            near[:, scales] += _JITTER * (places[:, scales] - region.centre)
            places = np.where(scales, reflected(near), near)
        if (
            whole := (region.space.stepped & scales)[scales]
        ).any():  # the others follow the rounding
            rounding = (region.space.snap(places) - places)[:, scales][:, whole]
            covariance = region.root @ region.root.T
            places[:, scales] += rounding @ np.linalg.solve(
                covariance[whole][:, whole], covariance[whole]
            )
        return places.clip(0, 1)


def temperature(dimensions: int) -> float:
    """The variance of a wave over that of the estimate. Wider waves measure slopes better, but bend."""
    return min(4.0, 1.7 + 6 / max(dimensions, 1))


def survey(
    aim: Aim, sample: Sample, region: Region, rng: np.random.Generator, *, as_stated: bool
) -> list[Basin]:
    """The region's basins, the best first."""
    emulator = efficient = Emulator.of(aim, sample, region)
    basis, known = emulator.basis, emulator.sample.places
    ranked = known[np.argsort(emulator.losses(known) + (region.distances(known) > 1e8) * 1e9)]
    starts = region.draw(_DESCENTS + _PARTICLES, rng, _GROWTH)
    starts[:_DESCENTS] = ranked[np.geomspace(1, len(ranked) / 2, _DESCENTS).astype(int) - 1]
    if as_stated and not aim.is_efficient:
        emulator, starts[0] = under_stated_weights(efficient, starts[0])
    inside = known[rng.integers(len(known), size=len(starts))]
    far = basis.distances(starts) > 1.5 * basis.reach
    starts[np.ix_(far, basis.scales)] = inside[far][:, basis.scales]
    places, spread = _perturbed_minima(emulator, region, starts, rng)
    losses = np.where(_allows(aim, places), emulator.losses(places), np.inf)
    if not np.isfinite(losses[:_DESCENTS]).any():
        places[0], losses[0] = ranked[0], emulator.losses(ranked[:1])[0]
    least, dimensions = losses[:_DESCENTS].min(), len(region.centre)
    minima = _distinct(emulator, places[:_DESCENTS], losses[:_DESCENTS], _BARRIER * spread / 3)
    cloud = places[_DESCENTS:][losses[_DESCENTS:] < least + spread * chi_squared(dimensions, 3.5)]
    minima, nearest = _parted(basis, minima, cloud)
    own, counts = emulator.losses(minima), np.bincount(nearest, minlength=len(minima))
    margins = np.where(counts > 2, chi_squared(dimensions, 3.1), _WITHOUT_A_CLOUD)
    kept = np.flatnonzero(own <= least + np.maximum(margins, least))
    if len(kept) > MOST_BASINS and not basis.scales.all():  # too many choices to part yet
        kept, nearest = kept[:1], 0 * nearest
    basins = []
    for number in kept[:MOST_BASINS]:
        best, mine = minima[number], cloud[nearest == number]
        next_region, mine = _region_of(emulator, region, best, mine, spread, rng)
        loss = (
            efficient.losses(best[None])[0]
            if emulator is efficient
            else efficient.losses(places).min()
        )
        basins.append(
            Basin(emulator, efficient, best, loss + emulator.unexplained, next_region, mine)
        )
    return basins


def _allows(aim: Aim, places: Floats) -> np.ndarray:
    space = aim.space
    return space.allows(space.decode(places)) if space.constraints else np.ones(len(places), bool)


def _perturbed_minima(
    emulator: Emulator, region: Region, starts: Floats, rng: np.random.Generator
) -> tuple[Floats, float]:
    """The first few are not perturbed. Also returns the variance of the perturbation."""
    scales, is_particle = emulator.basis.scales, np.arange(len(starts)) >= _DESCENTS
    # Where the data say nothing, each stays near its start, so the region grows only by steps.
    anchor = np.linalg.inv(region.root).T / _GROWTH
    pulls = np.where(is_particle, 1.0, 0.02)[:, None]
    errors = rng.standard_normal((len(starts), emulator.size)) * is_particle[:, None]
    places, spread = (
        starts,
        temperature(len(anchor)) * max(1.0, emulator.stated_variance(starts[0])),
    )

    def gaps_at(places: Floats) -> tuple[Floats, Floats]:
        gaps, slopes = emulator.gaps(places, emulator.observed, deviations)
        gaps /= np.sqrt(spread)
        gaps[:, : emulator.size] += errors
        moved = (places - starts)[:, scales] @ anchor * pulls
        rises = slopes / np.sqrt(spread), anchor * pulls[..., None]
        return np.hstack([gaps, moved]), np.concatenate(rises, axis=2)

    for turn in range(2):
        if turn:  # a model that misses the data is placed less exactly by them
            spread *= max(1.0, emulator.losses(places[:_DESCENTS]).min() / (2 * emulator.size))
        deviations = emulator.deviations(places)
        places = minimise(region.space, emulator.basis, gaps_at, places, 4)[0]
    return places, spread


def _distinct(emulator: Emulator, places: Floats, losses: Floats, barrier: float) -> Floats:
    """Those that a ridge or a choice parts from every better one, the best first."""
    order = np.argsort(losses)[: np.isfinite(losses).sum()]
    places, losses, found = places[order], losses[order], []
    while len(places):
        found.append(best := places[0])
        path = (best + _BETWEEN * (places - best)).reshape(-1, len(best))
        ridges = emulator.losses(path).reshape(len(_BETWEEN), -1).max(axis=0)
        is_apart = (ridges > losses + barrier) | (places != best)[:, ~emulator.basis.scales].any(
            axis=1
        )
        is_apart[0] = False
        places, losses = places[is_apart], losses[is_apart]
    return np.array(found)


def _parted(basis: Basis, minima: Floats, cloud: Floats) -> tuple[Floats, Integers]:
    """The minima between which the cloud thins out, unlike in a curved valley; and each particle's."""
    x, at = basis.coordinates(cloud), basis.coordinates(minima)
    for each in (x, at):
        each[:, len(basis.whitener) :] *= 100
    nearest, kept = ((x[:, None] - at) ** 2).sum(axis=2).argmin(axis=1), [0]
    for one in range(1, len(minima)):
        for other in kept:
            line = at[one] - at[other]
            along = (
                (x[(nearest == one) | (nearest == other)] - at[other])
                @ line
                / (line @ line + 1e-12)
            )
            between, beyond = (
                (abs(along - 0.5) < 0.2).sum(),
                min((along > 0.7).sum(), (along < 0.3).sum()),
            )
            if between > 0.3 * beyond + 1:
                nearest[nearest == one] = other
                break
        else:
            kept.append(one)
    return minima[kept], np.searchsorted(kept, nearest)


def _region_of(
    emulator: Emulator, old: Region, best: Floats, cloud: Floats, spread: float,
    rng: np.random.Generator,
) -> tuple[Region, Floats]:  # fmt: skip
    """The cloud's ellipsoid, helped out by the curvature, and wide enough for the next whole numbers."""
    space, scales = old.space, emulator.basis.scales
    slopes = emulator.gaps(best[None], emulator.observed, emulator.deviations(best[None]))[1][0]
    along = old.root.T @ slopes
    curved = np.linalg.inv(along @ along.T / spread + np.eye(len(along)) / _GROWTH**2)
    curved, places = old.root @ curved @ old.root.T, np.vstack([best, cloud])
    gaps, prior = (places - places.mean(axis=0))[:, scales], len(curved) + 2
    covariance = (gaps.T @ gaps + prior * curved) / (len(cloud) + prior)
    extras = [_LEAST_SHARE * old.root]
    for at, width in enumerate(step_widths(space, best)[scales]):
        if (lacking := (width / 2) ** 2 - covariance[at, at]) > 0:
            extras.append(np.sqrt(lacking) * curved[:, [at]] / curved[at, at])
    extra, cloud = np.hstack(extras), cloud.copy()
    cloud[:, scales] += rng.standard_normal((len(cloud), extra.shape[1])) @ extra.T
    return Region.around(space, places, covariance + extra @ extra.T), cloud
