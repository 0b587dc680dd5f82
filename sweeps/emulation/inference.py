"""From the leading basin's emulator to an estimate, its intervals and a test of fit."""

from dataclasses import dataclass, replace

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.sweeps.emulation.basins import Basin
from abmfit.sweeps.emulation.checks import Checked, check
from abmfit.sweeps.emulation.emulator import Emulator
from abmfit.sweeps.emulation.minimise import estimates
from abmfit.sweeps.emulation.profiles import trace
from abmfit.sweeps.estimation import Objective
from abmfit.sweeps.estimation.covariance import Covariance
from abmfit.sweeps.estimation.finalists import Finalists
from abmfit.sweeps.inference.asymptotics import Asymptotics, MomentFits, traced_rows, with_errors
from abmfit.sweeps.inference.fit_test import JTest, j_test, path_test
from abmfit.sweeps.inference.jacobian import Jacobian, flat_directions
from abmfit.sweeps.inference.standard_errors import linearise, steep_directions

_DRAWS_A_COMPONENT, _FEWEST_DRAWS, _MOST_DRAWS = 10, 120, 1000
_WITHIN_THE_CUBE, _FEW_RUNS = 4.0, 25


@dataclass(frozen=True, eq=False)
class Inferred:
    best: Floats
    found: Asymptotics
    draws: Floats
    """[run, moment]: the nearest real runs, moved to the estimate."""
    checked: Checked
    error: float
    """The emulator's at the estimate, in standard errors."""
    is_decided: bool
    """Whether every interval ends where the emulator has runs."""
    spread: float
    """The largest standard deviation of the basin's waves, as a share of the range."""


def infer(
    basin: Basin, best: Floats, objective: Objective, finalists: Finalists | None, seed: int
) -> Inferred:
    emulator, space = basin.emulator, objective.measure.space
    scales, point, aim = emulator.basis.scales, space.decode(best[None])[0], emulator.aim
    (deviations,), (doubt,) = emulator.deviations(best[None]), emulator.variance(best[None])
    slopes = emulator.gaps(best[None], emulator.observed, deviations)[1][0, :, : emulator.size]
    # [combination, component]: what the estimator takes of the scores.
    combinations = (emulator.whitener @ np.linalg.qr(slopes.T)[0]).T
    near = _nearest(emulator, best, slopes)
    scores = emulator.scores[near]
    spread = _covariance(emulator, scores, combinations)
    standard = np.linalg.solve(np.linalg.cholesky(spread), combinations)
    rises = emulator.fitted.surface.with_jacobian(best[None])[1][0] / deviations
    information = _without_noise(emulator, best, standard @ rises.T)
    lines = np.linalg.pinv(information, 1e-9) @ standard
    sizes = np.linalg.norm(np.linalg.pinv(information, 1e-9), axis=1)
    checked = check(emulator, best, lines[sizes > 0] / sizes[sizes > 0, None], information.T)
    error = float(np.sqrt(doubt * checked.excess + checked.bias**2))
    freedom = len(near) * emulator.fitted.freedom / len(emulator.rows)
    # Weights that were fitted to these very runs make them look quieter than the data will be.
    optimism = (
        1 + max(emulator.size - len(slopes), 0) / max(emulator.fitted.freedom - emulator.size, 2)
    ) ** 2
    optimism *= 1 + (_FEW_RUNS / len(emulator.rows)) ** 2  # and so do the transforms
    widening = optimism * checked.excess + error**2

    draws = _moved_to(emulator, near, best)
    values, cell_slopes = (it[0] for it in emulator.of_cells.with_jacobian(best[None]))
    per_cell = emulator.transform.slopes(values)
    on_cells = (standard / deviations) @ emulator.loadings.T / per_cell
    if aim.noise is not None:  # the study's covariance, and the emulator's own error beside it
        along = aim.noise @ on_cells.T
        stated = np.linalg.cholesky(along.T @ along + (error**2 + 1e-9) * np.eye(len(on_cells)))
        on_cells, information = (np.linalg.solve(stated, it) for it in (on_cells, information))
    axes, factor = np.eye(space.dimensions)[scales], widening if aim.noise is None else 1.0
    jacobian = Jacobian(
        (cell_slopes * per_cell).T[aim.cell_of] @ axes, (on_cells / aim.counts)[:, aim.cell_of],
        information @ axes, flat_directions(axes, information @ axes), False, 0.0, 0 * best,
    )  # fmt: skip
    found = _tested(basin.efficient, best, objective, jacobian, near, draws)
    width = float(np.sqrt(np.diag(basin.region.covariance).max(initial=0)))
    if checked.is_deterministic and aim.noise is None:
        found = replace(found, test=replace(found.test, statistic=np.nan, p_value=np.nan))
    if not scales.any() or (checked.is_deterministic and aim.noise is None):
        return Inferred(best, found, draws, checked, error, True, width)
    linear = linearise(objective, point, jacobian, draws, seed, factor)
    # Both are held to the cube, or the noise in a flat direction would decide their ratio.
    covariance, honest = (
        axes.T @ np.linalg.inv(it.T @ it + _WITHIN_THE_CUBE * np.eye(len(axes))) @ axes
        for it in (slopes.T, information / np.sqrt(factor))
    )
    factors = np.sqrt((np.diag(honest) + 1e-300) / (np.diag(covariance) + 1e-300))
    dimensions = linear.dimensions[traced_rows(space, linear)].tolist()
    sides, is_decided = trace(emulator, best, basin.cloud, covariance, factors, dimensions)
    found = with_errors(found, objective, point, linear, sides, finalists, True, max(freedom, 3))
    return Inferred(best, found, draws, checked, error, is_decided, width)


def estimate_of(basin: Basin) -> Floats:
    return basin.emulator.aim.space.snap(
        estimates(basin.emulator, basin.best[None], basin.emulator.observed)
    )[0]


def _nearest(emulator: Emulator, best: Floats, slopes: Floats) -> np.ndarray:
    """The runs whose scatter stands for that at the estimate: the nearer half, if that is enough."""
    basis, places = emulator.basis, emulator.sample.places
    away = ((basis.coordinates(places) - basis.coordinates(best[None])) ** 2).sum(axis=1)
    away += (((places - best)[:, basis.scales] @ slopes) ** 2).sum(axis=1) / 3
    count = max(len(places) // 2, _FEWEST_DRAWS, _DRAWS_A_COMPONENT * emulator.size)
    return np.argsort(away, kind="stable")[:count]


def _covariance(emulator: Emulator, scores: Floats, combinations: Floats) -> Floats:
    along = scores @ combinations.T
    floors = combinations * emulator.floors / np.hypot(emulator.noise.deviations, emulator.floors)
    return np.asarray(along.T @ along / len(along) + floors @ floors.T + 1e-6 * np.eye(len(floors)))


def _without_noise(emulator: Emulator, best: Floats, information: Floats) -> Floats:
    """Noise in the slopes of the spare components makes every direction look steeper than it is."""
    root = np.linalg.cholesky(emulator.smoother.slope_covariance(best))
    left, sizes, turn = np.linalg.svd(information @ np.linalg.inv(root).T, full_matrices=False)
    spare = max(emulator.size - len(root), 0)
    return np.asarray(
        (left * (sizes - spare / (sizes + 1e-300)).clip(min=1e-6 * sizes)) @ turn @ root.T
    )


def _moved_to(emulator: Emulator, near: np.ndarray, best: Floats) -> Floats:
    own, transform = emulator.sample.take(near[:_MOST_DRAWS]), emulator.transform
    moved = transform(own.cells) + emulator.of_cells(best[None]) - emulator.of_cells(own.places)
    return np.asarray(own.moments + (transform.inverse(moved) - own.cells)[:, emulator.aim.cell_of])


def _tested(
    emulator: Emulator, best: Floats, objective: Objective, jacobian: Jacobian, near: np.ndarray,
    draws: Floats,
) -> Asymptotics:  # fmt: skip
    moments, space, aim = objective.moments, objective.measure.space, emulator.aim
    steep = steep_directions(space, jacobian, space.decode(best[None])[0])
    (doubt,), mean = emulator.variance(best[None]), draws.mean(axis=0)
    deviations, test = draws.std(axis=0, ddof=1), JTest(np.nan, 0, np.nan, "simulated", 0)
    if aim.noise is not None:
        matrix = aim.noise.T @ aim.noise + doubt * np.atleast_2d(np.cov(aim.pooled(draws).T))
        moved, deviations = (
            aim.pooled((jacobian.moments @ steep).T).T,
            np.sqrt(np.diag(matrix))[aim.cell_of],
        )
        test = j_test(aim.cells, aim.pooled(draws), moved, Covariance(matrix), "given")
    elif moments.has_paths or len(moments) > emulator.size + (deviations == 0).sum():
        refit = steep.T @ jacobian.inverse @ jacobian.projection
        test = path_test(moments, draws, jacobian.moments @ steep, refit)
    else:
        values, slopes = (it[0] for it in emulator.fitted.surface.with_jacobian(best[None]))
        scores = emulator.scores[near] - emulator.scores[near].mean(axis=0)
        runs = values + scores * emulator.deviations(best[None]) * np.sqrt(1 + doubt)
        count = round(len(near) * emulator.fitted.freedom / len(emulator.rows))
        if (covariance := Covariance.of_draws(runs, count)) and covariance.precisions.any():
            moved = slopes.T @ steep[emulator.basis.scales]
            test = j_test(emulator.observed, runs, moved, covariance, "simulated")
    found = Asymptotics(test, [], 0, deviations=deviations)
    if moments.has_paths:
        return found
    errors = deviations * np.sqrt(1 + 1 / len(draws))
    z = (mean - moments.observed) / np.where(errors > 0, errors, np.nan)
    return replace(found, moments=MomentFits(moments.observed, mean, errors, z))
