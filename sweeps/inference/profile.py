"""Inverts a test: moves one parameter away from the estimate, and refits the others as it goes.

The statistic is the rise in the squared, standardised combinations of moments that the estimator
uses. It is scaled by how much the runs vary at the value under test, as a score test is. Far away those
combinations may match again while the other moments do not, so a gross miss in these rejects too.
"""

from collections.abc import Generator
from dataclasses import dataclass, field

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.sweeps.estimation import Objective
from abmfit.sweeps.inference.jacobian import Jacobian
from abmfit.sweeps.search.descent import Gaps, Script, in_batches
from abmfit.sweeps.search.steps import Stepper, neighbours
from abmfit.sweeps.simulation import Spread
from abmfit.sweeps.simulation.runs import UNNUMBERED, FailedRun

NEAR, FAR = 2.0, 3.5
"""The z at which a curve is compared with a straight line, and the z to which it is followed."""
_MOST_STEPS, _MOST_CORRECTIONS, _FEWEST_RUNS, _SHORT = 6, 3, 10, 0.5
_SMALL_GAIN, _BEYOND_NOISE, _MOST_RESCALED, _SMOOTH = 0.1, 2.0, 2.0, 0.1
_DISCOUNT = 4.0
"""On the loss of the other moments, for which the other parameters were not refitted."""


@dataclass
class Side:
    """One parameter's curve on one side of the estimate, by distance along the cube."""

    dimension: int
    sign: int
    places: list[Floats] = field(default_factory=list)
    z: list[float] = field(default_factory=list)
    unscaled: list[float] = field(default_factory=list)
    """`z` under the covariance at the estimate. It shows the shape of the loss alone."""
    noise: float = 0.0
    """That of a z, from simulation."""
    has_failed: bool = False
    """Whether runs failed on the way. What lies beyond them is unknown, not ruled out."""
    is_at_its_end: bool = False
    """Whether a bound, a constraint or failing runs stopped it."""


class Profiler:
    def __init__(
        self, spread: Spread, objective: Objective, jacobian: Jacobian, point: Floats,
        others: Floats,
    ) -> None:  # fmt: skip
        """`others` is [combination, moment]: the standardised ones that no parameter moves."""
        self._others, self._misses = others, dict[bytes, float]()
        self._spread, self._objective, self._space = spread, objective, objective.measure.space
        self._here, scale = self._space.encode(point[None])[0], np.sqrt(1 + 1 / objective.runs)
        self._projection = jacobian.projection / scale
        self._information = jacobian.information / scale
        self._errors, self._moments = jacobian.errors * scale, jacobian.moments
        # Where runs do not move together, the moments at any point have noise of their own.
        own = self._errors * min(jacobian.noise / _SMOOTH, 1) / np.sqrt(objective.runs)
        self._step_noise = np.hypot(jacobian.step_noise, own)
        self._offset = np.zeros(len(self._projection))
        self._damping = np.linalg.norm(jacobian.flat, axis=1)  # flat directions stay put
        self.failed: list[FailedRun] = []
        self.points = 0
        self._centre = self._simulate(self._here[None])[0]

    def _simulate(self, places: Floats) -> Gaps:
        """On the search's own seeds. `noise` holds each run's deviation."""
        objective, points = self._objective, self._space.decode(places)
        replicated = objective.measure.replicate(self._spread, points, objective.seeds)
        moments = objective.moments
        simulated = np.array(list(map(objective.loss.aggregate, replicated)))
        for at in np.flatnonzero(np.isnan(simulated).any(axis=1)):
            self.failed += moments.failed_runs(points[at], replicated[at], objective.seeds)
        runs = np.array([moments.take(each.values) for each in replicated]) - simulated[:, None]
        self.points += len(points)
        if len(self._others):
            spreads = ((runs @ self._others.T) ** 2).mean(axis=(1, 2)).clip(min=0.5)
            misses = (((simulated - moments.observed) @ self._others.T) ** 2).sum(axis=1) / spreads
            self._misses.update(zip((it.tobytes() for it in places), misses.tolist(), strict=True))
        gaps = (simulated - moments.observed) @ self._projection.T + self._offset
        return Gaps(gaps, runs @ self._projection.T)

    def step_left(self, by_chance: float) -> float:
        """The Gauss-Newton step from the estimate, in the standard errors of the parameter that it
        moves most. A long one counts only beyond its noise, and as far as real runs bear it out.

        Where the loss would still be far above `by_chance`, the model's own standard errors are too
        small, and the loss too rough to be minimised within them. They grow with that ratio.
        """
        centre, errors = self._centre, np.where(self._errors > 0, self._errors, np.inf)
        if not np.isfinite(centre.losses):
            return np.nan
        there = Stepper(self._space, self._here).step(
            self._information, centre.values, self._damping
        )
        left = float((abs(there - self._here) / errors).max())
        if left <= _SHORT:
            return left
        noise = self._step_noise / errors
        left = float((abs(there - self._here) / errors - _BEYOND_NOISE * noise).max().clip(min=0))
        if left <= _SHORT:
            return left
        stepper, shares = Stepper(self._space, self._here), np.array([1, 0.5, 0.2])
        places = np.array(
            [stepper.step(self._information, it * centre.values, self._damping) for it in shares]
        )
        found = self._objective.score_by_run(
            self._spread, self._space.decode(np.vstack([self._here, places]))
        )
        self.failed += [run._replace(point=UNNUMBERED) for run in found.failed]
        self.points += len(found.losses)
        weighted = np.linalg.norm(
            self._objective.loss.weights.apply((there - self._here) @ self._moments.T)
        )
        with np.errstate(invalid="ignore"):
            gain = (found.losses[0] - found.losses[1:].min()) / weighted**2
            remaining = found.losses[0] - weighted**2
        misfit = max(1.0, remaining / by_chance) if weighted**2 < _SMALL_GAIN * remaining else 1.0
        return left * float(np.sqrt(np.clip(2 * gain, 0, 1))) / misfit

    def trace(self, dimensions: list[int], budget: int) -> list[Side]:
        """Both sides of each, within so many more points."""
        sides = [Side(dimension, sign) for dimension in dimensions for sign in (-1, 1)]
        most = self.points + budget

        def evaluate(places: Floats) -> Gaps | None:
            return self._simulate(places) if self.points + len(places) <= most else None

        if np.isfinite(self._centre.losses):
            # What is left of the step is noise, so the test is centred on the estimate.
            centre, stepper = self._centre, Stepper(self._space, self._here)
            there = stepper.step(self._information, centre.values, self._damping)
            self._offset = self._information @ (there - self._here)
            self._centre = Gaps(centre.values + self._offset, centre.noise)
            in_batches(list(map(self._follow, sides)), evaluate)
        return sides

    def _follow(self, side: Side) -> Script:
        at, error = side.dimension, self._errors[side.dimension]
        known = [(0.0, 0.0, self._here, self._centre.values, self._information)]
        distance = NEAR * error
        for _ in range(_MOST_STEPS):
            inner = max((it for it in known if it[0] < distance), key=lambda it: it[0])
            found = yield from self._probe(side, distance - inner[0], *inner[2:])
            reached = abs(found[0][at] - self._here[at]) if found else 0.0
            if not found or any(abs(reached - it[0]) <= 1e-3 * error for it in known):
                side.is_at_its_end = side.is_at_its_end or distance > max(it[0] for it in known)
                if not side.is_at_its_end or len(known) == 1 or known[-1][0] == 0:
                    break
            else:
                side.is_at_its_end |= reached < distance * 0.9 and not self._space.stepped[at]
                known = sorted([*known, (reached, side.z[-1], *found)], key=lambda it: it[0])
            if (distance := self._next(side, *np.array([it[:2] for it in known]).T)) == 0:
                break

    def _next(self, side: Side, distances: Floats, z: Floats) -> float:
        """First a point near the usual critical value, and then one far out. 0 when done."""
        if (
            z.max() > NEAR
            and abs(z - NEAR).min() > 0.35
            and not self._space.stepped[side.dimension]
        ):
            over = int((z > NEAR).argmax())
            if len(z) < _MOST_STEPS - 1:
                return float(
                    np.interp(NEAR, z[over - 1 : over + 1], distances[over - 1 : over + 1])
                )
        if (max(side.unscaled) >= FAR and z[-1] > NEAR) or side.is_at_its_end:
            return 0.0
        slope = max(
            (z[-1] - z[-2]) / (distances[-1] - distances[-2]), z[-1] / distances[-1] / 3, 1e-9
        )
        goal = NEAR if z[-1] < NEAR - 0.35 else max(FAR + 0.5, z[-1] + 0.5)
        return float(
            distances[-1] + np.clip((goal - z[-1]) / slope, 0.3 * distances[-1], 2 * distances[-1])
        )

    def _probe(
        self, side: Side, move: float, place: Floats, gaps: Floats, slopes: Floats
    ) -> Generator[Floats, Gaps, tuple[Floats, Floats, Floats] | None]:
        """Moves the parameter, and corrects the others while that promises much. Records its z."""
        space, at, floor, slopes = self._space, side.dimension, self._centre.losses, slopes.copy()
        moves, best = {at: float(np.clip(place[at] + side.sign * move, 0, 1) - place[at])}, None
        if space.stepped[at]:
            moves[at] = (
                neighbours(space, place, side.sign * move * np.eye(len(place))[[at]])[0, at]
                - place[at]
            )
        for _ in range(1 + _MOST_CORRECTIONS):
            there = Stepper(space, place).step(slopes, gaps, self._damping, moves)
            if best:
                promised = ((gaps + slopes @ (there - place)) ** 2).sum()
                if best.losses - promised < 0.2 + 0.2 * (promised - floor):
                    break
            elif there[at] == place[at]:
                return None
            found, step = (yield there[None])[0], there - place
            if np.isfinite(found.losses):
                weights = step * (slopes**2).sum(axis=0) if best else step * np.eye(len(step))[at]
                slopes += np.outer(
                    found.values - gaps - slopes @ step, weights / (weights @ step or 1)
                )
            elif not best:
                moves[at], side.has_failed = moves[at] / 2, True
                continue
            if not best or found.losses < best.losses:
                best, place, gaps, moves = found, there, found.values, {at: 0.0}
            promised = best.losses
        if not best:
            return None
        rest = gaps + slopes @ (there - place) if promised < best.losses else gaps
        self._record(
            side, place, best, rest - self._centre.values, np.sqrt(max(promised - floor, 1e-12))
        )
        return place, gaps, slopes

    def _record(self, side: Side, place: Floats, found: Gaps, direction: Floats, z: float) -> None:
        there, here = (
            it.noise @ direction / (np.linalg.norm(direction) or 1) for it in (found, self._centre)
        )
        runs, ratio = len(here), 1.0
        if runs > 1 and not side.z:
            side.noise = float(np.std(there - here, ddof=1) / np.sqrt(runs))
        if runs >= _FEWEST_RUNS and here.std() and there.std():
            influence = (there**2 / there.var() - here**2 / here.var()) / 2
            change, doubt = np.log(there.std() / here.std()), influence.std() / np.sqrt(runs)
            ratio = np.exp(change * max(0.0, 1 - (2 * doubt / (change or 1)) ** 2))
        side.places.append(place)
        miss, least = (self._misses.get(it.tobytes(), 0.0) for it in (place, self._here))
        gross = np.sqrt(np.fmax(miss - 2 * least, 0) / _DISCOUNT)
        side.unscaled.append(max(z, gross))
        side.z.append(max(z / np.clip(ratio, 1 / _MOST_RESCALED, _MOST_RESCALED), gross))
