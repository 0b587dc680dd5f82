"""A derivative-free Gauss-Newton descent in a trust region, for a sum of squared gaps.

Every length is in standard errors or in simulation noise, so units and bounds play no part. The
Jacobian comes from a stencil of points, which widens until it stands out from the noise.
"""

import copy
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.sweeps.search.steps import Stepper, error_directions, neighbours, towards
from abmfit.sweeps.space import Space

_FIRST_STENCIL, _WIDEST_STENCIL, _FINEST_STENCIL = 0.02, 0.25, 1e-9
_SMALLEST_MOVE, _NOISE_TOLERATED, _ROUGH = 0.5, 0.2, 0.04
_MOST_JACOBIANS, _STEPS_ON_A_JACOBIAN, _NEAR = 40, 4, 3.0
_LEAST_REAL, _UNRESOLVED = 0.25, 0.2
_STRIDES_LEFT, _WITHIN_REACH, _FEW_GAPS, _MANY_GAPS = 3, 10.0, 4, 40
_LADDER = np.array([1 / 30, 1, 30])
EXPLODED = 1e30
"""A weighted gap beyond this counts as a failed run, since the algebra on it would overflow."""


@dataclass(frozen=True)
class Gaps:
    """The weighted gaps between simulated and observed moments at some points."""

    values: Floats
    """[point, moment], with NaN where a run failed."""
    noise: Floats
    """[point, group, moment]: how groups of runs differ, scaled so that their squares add up to
    the simulation variance of `values`. Differences between points keep that property."""

    def __getitem__(self, which: int | slice | np.ndarray) -> "Gaps":
        return Gaps(self.values[which], self.noise[which])

    @property
    def losses(self) -> Floats:
        return np.fmin(np.einsum("...m,...m->...", self.values, self.values), np.inf)


Script = Generator[Floats, Gaps, None]


@dataclass(frozen=True)
class Scatter:
    """How the weighted gaps vary from one data set to the next. It defines a standard error."""

    root: Floats
    """[draw, moment], such that `root.T @ root` is their covariance."""
    runs: int
    least: float
    """Stands in for a standard deviation where the model has no randomness."""
    pooled: Callable[[Floats], Floats] | None = None
    """Averages [..., moment] over moments that have the same expectation, to quieten a Jacobian."""

    def whitener(self, jacobian: Floats) -> Floats:
        """Takes gaps to standard errors of the estimate, ignoring what no parameter can mend."""
        basis = np.linalg.qr(jacobian[:, jacobian.any(axis=0)])[0]
        along = self.root @ basis
        covariance, share = along.T @ along, basis.shape[1] / (basis.shape[1] + len(along))
        covariance = (1 - share) * covariance + np.diag(share * np.diag(covariance) + self.least**2)
        return np.asarray(np.linalg.solve(np.linalg.cholesky(covariance), basis.T))


def in_batches(
    scripts: Sequence[Script], evaluate: Callable[[Floats], Gaps | None],
    drop: Callable[[int], bool] = lambda _: False,
) -> None:  # fmt: skip
    """Run scripts side by side, until they end, are dropped, or `evaluate` has no budget left."""
    asked = {at: places for at, it in enumerate(scripts) if (places := next(it, None)) is not None}
    while asked and (found := evaluate(np.vstack(list(asked.values())))) is not None:
        first = 0
        for at, places in list(asked.items()):
            own, first = found[first : first + len(places)], first + len(places)
            try:
                asked[at] = scripts[at].send(own)
            except StopIteration:
                del asked[at]
        asked = {at: places for at, places in asked.items() if not drop(at)}


class Descent:
    """It moves in place, so it can be dropped after any batch and still hold its best point."""

    def __init__(self, space: Space, place: Floats, stencil: Floats | None = None) -> None:
        self.space, self.place, self.loss = space, place, np.inf
        self._axes = np.eye(space.dimensions)[np.array(space.categories) == 0]
        self.stencil = _FIRST_STENCIL * self._axes if stencil is None else stencil
        """A row for each direction in which the Jacobian is measured."""
        self.information = np.zeros((0, space.dimensions))
        """A root of the inverse covariance of the estimate, in the unit cube."""
        self._is_unresolved, self._losses = False, list[float]()
        self.is_whole_basin = False
        """Whether it is one of several that differ in a whole number, and are kept apart for that."""
        self.variance = np.inf
        """The rise in the loss at one standard error from the minimum."""
        self._move, self._jacobian = _SMALLEST_MOVE, np.zeros((0, space.dimensions))

    def at(self, place: Floats, loss: float) -> "Descent":
        """One with the same stencil and standard errors, somewhere else."""
        other = copy.copy(self)
        other.place, other.loss = place, loss
        return other

    def distance(self, other: "Descent") -> float:
        """In this one's standard errors."""
        step = other.place - self.place
        if self.is_whole_basin and other.is_whole_basin and step[self.space.stepped].any():
            return np.inf
        if step[np.array(self.space.categories) > 0].any() or not len(self.information):
            return np.inf if step.any() else 0.0
        return float(np.linalg.norm(self.information @ step))

    @property
    def promise(self) -> float:
        """The loss that it may yet reach, if it keeps its recent pace for a good while."""
        if len(self._losses) < 3:
            return 0.0
        return self.loss * (self._losses[-1] / (self._losses[-3] or 1.0)) ** _STRIDES_LEFT

    def run(self, scatter: Scatter, tolerance: float, *, central: bool) -> Script:
        """Descend until the Gauss-Newton step is under `tolerance` standard errors.

        Forward differences along the axes are cheap. Central ones follow the valley, and are exact
        enough for the final estimate.
        """
        self._scatter, self._central = scatter, central
        self._here = (yield self.place[None])[0]
        self.loss, self._damping, failures = float(self._here.losses), 0.01, 0
        widenings, self._losses = 3 if central else 0, []
        if len(self.information):
            self._move = min(self._move, self._widest_move())
            self._resize(0.0)
        for _ in range(_MOST_JACOBIANS if len(self._axes) and self.loss < np.inf else 0):
            self._losses.append(before := self.loss)
            yield from self._measure_jacobian()
            while self._is_unresolved and widenings:
                widenings, longest = widenings - 1, abs(self.stencil).max()
                self._resize(0.0)
                if abs(self.stencil).max() < 1.5 * longest:
                    break
                yield from self._measure_jacobian()
            left = yield from self._advance(tolerance)
            if left <= tolerance:
                break
            failures = 0 if self.loss < before * (1 - (1e-9 if central else 2e-3)) else failures + 1
            if failures == 3 or (failures and self._is_rough and left < _NEAR):
                break
            if failures == 2:  # a finer stencil did not help, so the loss may be rough
                self._move = min(4 * self._move, self._widest_move())
            self._resize(0.0 if failures else 0.1 * left)

    def _widest_move(self) -> float:
        """What a stencil needs if common random numbers cancel none of the noise."""
        root, along = self._scatter.root, self._jacobian[:, self._jacobian.any(axis=0)]
        typical = ((root @ np.linalg.qr(along)[0]) ** 2).sum(axis=0).mean() if along.size else 0
        ratio = (root**2).sum() / typical if typical else 1.0
        needed = np.sqrt(2 * ratio / self._scatter.runs) / _NOISE_TOLERATED / (1 + self._central)
        return float(np.clip(needed, _SMALLEST_MOVE, 5.0 if self._central else 10.0))

    def _resize(self, least: float) -> None:
        move = max(self._move, least)
        if self._central or self._is_unresolved:
            self.stencil = error_directions(self.space, self.information, move, _WIDEST_STENCIL)
            return
        slopes = np.linalg.norm(self.information @ self._axes.T, axis=0)
        steps = move / np.maximum(slopes, move / _WIDEST_STENCIL)
        self.stencil = self._axes * steps.clip(min=_FINEST_STENCIL)[:, None]

    def _measure_jacobian(self) -> Script:
        """A direction that fails, or that changes nothing, is tried again at another length."""
        count, place, here = len(self.stencil), self.place, self._here
        inwards = np.where(((place + self.stencil > 1) | (place + self.stencil < 0)).any(1), -1, 1)
        directions, wanted = self.stencil * inwards[:, None], np.arange(count)
        moves, changes = np.zeros_like(directions), np.zeros((count, len(here.values)))
        noise, best = np.zeros((count, *here.noise.shape)), (self.loss, place, here)
        for attempt in range(3):
            sides = [directions[wanted], *([-directions[wanted]] if self._central else [])]
            places = neighbours(self.space, place, np.vstack(sides))
            found = yield places
            if (losses := found.losses).min() < best[0]:
                best = losses.min(), places[losses.argmin()], found[int(losses.argmin())]
            sound, signs = np.isfinite(losses), np.repeat([1, -1][: len(sides)], len(wanted))
            ends = (places, place), (found.values, here.values), (found.noise, here.noise)
            for total, (values, centre) in zip((moves, changes, noise), ends, strict=True):
                signed = np.where(sound, (values - centre).T * signs, 0).T
                total[wanted] = signed.reshape(len(sides), len(wanted), *centre.shape).sum(axis=0)
            if not len(wanted := wanted[~changes[wanted].any(axis=1)]):
                break
            is_blocked = ~moves[wanted].any(axis=1)
            longest = _WIDEST_STENCIL / abs(directions[wanted]).max(axis=1)
            factors = np.where(is_blocked, -(0.2**attempt), np.minimum(6.0, longest))
            directions[wanted] *= factors[:, None]
        self._linearise(moves, changes, noise)
        # The noise in a difference of losses grows with the gaps, of which a path has many.
        gaps = np.clip(self.loss / (self.variance or np.inf) / _FEW_GAPS, 1, _MANY_GAPS / _FEW_GAPS)
        is_rough = self._roughness * (np.sqrt(gaps) if self._scatter.pooled else 1) > _ROUGH
        self._is_rough = self._central and is_rough
        if is_rough and (pooled := self._scatter.pooled):
            self._linearise(moves, changes := pooled(changes), noise := pooled(noise))
        share = np.sqrt((noise**2).sum(axis=(1, 2)) / (changes**2).sum(axis=1).clip(min=1e-300))
        if (typical := np.sqrt(np.mean(share**2))) > _NOISE_TOLERATED:
            self._move = min(self._move * typical / _NOISE_TOLERATED * 1.5, self._widest_move())
        if not self._is_rough:
            self._go(*best)

    def _linearise(self, moves: Floats, changes: Floats, noise: Floats) -> None:
        self._jacobian = np.linalg.lstsq(moves, changes, rcond=1e-12)[0].T * self._axes.any(axis=0)
        self._whitener = self._scatter.whitener(self._jacobian)
        # Noise makes every direction look steep. Stencils sized by that would shrink into the noise.
        _, sizes, turn = np.linalg.svd(changes.T, full_matrices=False)
        shares = (np.einsum("kd,dgm->kgm", turn, noise) ** 2).sum(axis=(1, 2)) / (sizes**2).clip(
            min=1e-300
        )
        real = np.sqrt((1 - 2 * shares).clip(min=_LEAST_REAL**2))
        slopes = np.linalg.lstsq(moves, turn.T @ (real[:, None] * turn) @ changes, rcond=1e-12)[0]
        self.information = self._whitener @ (slopes.T * self._axes.any(axis=0))
        self._is_unresolved = bool((shares > _UNRESOLVED).any())
        self.variance = len(self._whitener) / ((self._whitener**2).sum() or 1.0)
        # In standard errors. A smooth model's is tiny, since its runs move together.
        sizes = np.linalg.norm(changes @ self._whitener.T, axis=1).clip(min=1.0)
        variances = ((noise @ self._whitener.T) ** 2).sum(axis=1)
        self._roughness = (
            float(np.sqrt((variances / sizes[:, None]).mean())) if variances.size else 0.0
        )

    def _go(self, loss: float, place: Floats, gaps: Gaps) -> None:
        self.loss, self.place, self._here = float(loss), place, gaps

    def _advance(self, tolerance: float) -> Generator[Floats, Gaps, float]:
        """Step on one Jacobian while it predicts well. Returns the standard errors left to go."""
        jacobian, travelled, left = self._jacobian.copy(), 0.0, np.inf
        for number in range(_STEPS_ON_A_JACOBIAN):
            stepper, gaps = Stepper(self.space, self.place), self._here.values
            basis, upper = np.linalg.qr(jacobian)
            along = basis.T @ gaps
            places = stepper.step(upper, along)[None]
            left = float(np.linalg.norm(self.information @ (places[0] - self.place)))
            if self._is_rough and left < _WITHIN_REACH:
                return (yield from self._settle(places, left + travelled))
            if left <= tolerance and not self._central:
                return left
            dampings = self._damping * _LADDER
            if left > _NEAR or self._damping > 0.1:
                sizes = np.sqrt((upper**2).sum(axis=0) + along @ along)
                places = np.array(
                    [stepper.step(upper, along, np.sqrt(it) * sizes) for it in dampings]
                )
            else:
                dampings = dampings[1:2]
            found = yield places
            best = int(found.losses.argmin())
            gain, step = self.loss - found.losses[best], places[best] - self.place
            if gain <= 0:
                if left <= tolerance:
                    break
                self._damping = min(max(self._damping * 300, 3.0), 1e4)
                if number:
                    break
                continue
            expected = along @ along - ((along + upper @ step) ** 2).sum()
            miss = found.values[best] - gaps - jacobian @ step
            self._go(found.losses[best], places[best], found[best])
            self._damping = max(dampings[best] / 3, 1e-7)
            travelled += float(np.linalg.norm(self.information @ step))
            if left <= tolerance or gain < 0.5 * expected or self._is_rough:
                break
            weights = step * (upper**2).sum(axis=0)  # Broyden's update, in scaled coordinates
            jacobian += np.outer(miss, weights / (weights @ step or 1.0))
        # A Jacobian from far away cannot say that this is the minimum.
        return left if not self._central or travelled < 0.5 else max(left, 2 * tolerance)

    def _settle(self, places: Floats, travelled: float) -> Generator[Floats, Gaps, float]:
        """On a rough loss the lowest point is mostly luck, so the linear model has the last word."""
        noise = self._roughness * np.sqrt(len(self._whitener))

        def size(gaps: Gaps) -> float:
            return float(np.fmin(np.linalg.norm(self._whitener @ gaps.values), np.inf))

        step, before = places[0] - self.place, size(self._here)
        for share in (1, 0.5, 0.25):
            place = towards(self.space, self.place, share * step)
            found = (yield place[None])[0]
            if (1 - share) * before + 2 * noise < size(found) < np.inf:  # the valley bends
                miss = found.values - self._here.values - self._jacobian @ (place - self.place)
                back = Stepper(self.space, place).step(self._jacobian, miss)
                if size(other := (yield back[None])[0]) < size(found):
                    place, found = back, other
            if size(found) < before + noise:
                self._go(float(found.losses), place, found)
                return 0.0 if share == 1 and travelled < 1 + 3 * noise else _NEAR
            if before < 2 * noise:
                break
        return 0.0
