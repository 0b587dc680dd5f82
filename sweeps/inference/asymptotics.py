"""Standard errors, the J test and sensitivities of simulated moments (Gouriéroux and Monfort 1996)."""

from dataclasses import dataclass, field, replace

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive, run_seeds
from abmfit.sweeps.estimation import Fitted, Objective
from abmfit.sweeps.estimation.covariance import Covariance
from abmfit.sweeps.estimation.weights import (
    covariance_in_data,
    covariance_method,
    runs_for_covariance,
)
from abmfit.sweeps.inference.jacobian import Jacobian, jacobian_at
from abmfit.sweeps.inference.warnings import FEW_BLOCKS
from abmfit.sweeps.simulation import Spread
from abmfit.sweeps.simulation.runs import FailedRun

LEVEL = 0.95
COLLINEAR = 1e-4
"""A direction that moves the moments this little, beside the one that moves them most, is flat."""


@dataclass(frozen=True)
class JTest:
    statistic: float
    degrees_of_freedom: int
    p_value: float
    covariance: str
    singular_directions: int


@dataclass(frozen=True)
class StandardErrors:
    parameter: np.ndarray
    estimate: Floats
    standard_error: Floats
    low: Floats
    high: Floats
    identified: np.ndarray


@dataclass(frozen=True)
class MomentFits:
    observed: Floats
    simulated: Floats
    standard_error: Floats
    z: Floats


@dataclass(frozen=True)
class Asymptotics:
    test: JTest
    failed: list[FailedRun]
    simulations: int
    errors: StandardErrors | None = None
    moments: MomentFits | None = None
    deviations: Floats = field(default_factory=lambda: np.empty(0))
    """The standard deviation of each moment."""
    sensitivity: Floats = field(default_factory=lambda: np.empty(0))
    """[identified parameter, moment] (Andrews, Gentzkow and Shapiro 2017)"""
    covariance: Floats = field(default_factory=lambda: np.empty(0))
    """Of the identified parameters."""


def applies(objective: Objective) -> bool:
    options, has_scales = objective.options, 0 in objective.measure.space.categories
    is_smooth = options.distance == "squared" and options.aggregate == "mean"
    return is_smooth and has_scales and not (objective.lasso.any() or objective.moments.has_paths)


def asymptotics(spread: Spread, fitted: Fitted, seed: int) -> Asymptotics:
    objective, point = fitted.objective, fitted.point
    moments, method, simulations = objective.moments, _method(objective), objective.runs
    spent = len(fitted.last.losses) * objective.runs
    if method == "simulated":
        simulations = max(simulations, runs_for_covariance(moments, spent))
    drawn = moments.draw(spread, point, run_seeds(derive(seed, "errors"), simulations))
    draws, failed = drawn.complete, drawn.failed
    if method == "simulated":
        covariance = Covariance.of_draws(draws, len(draws))
    else:
        covariance = covariance_in_data(method, moments, objective.options, seed)
    runs = int(np.clip(spent // (40 * moments.measure.space.dimensions), 10, 400))
    if jacobian := jacobian_at(spread, moments, point, run_seeds(derive(seed, "slopes"), runs)):
        failed, simulations = failed + jacobian.failed, simulations + jacobian.simulations
    lost = covariance.lost if covariance else len(moments)
    found = Asymptotics(JTest(np.nan, 0, np.nan, method, lost), failed, simulations)
    if not (
        len(draws) and jacobian and len(jacobian.runs) > 1 and covariance and lost < len(moments)
    ):
        return found
    gaps, flat = draws.mean(axis=0) - moments.observed, _flat_directions(jacobian, covariance)
    test = JTest(*_j_test(gaps, jacobian, covariance, 1 + 1 / len(draws), flat), method, lost)
    errors = covariance.deviations * np.sqrt(1 + 1 / len(draws))
    z = gaps / np.where(errors > 0, errors, np.nan)
    fits = MomentFits(moments.observed, moments.observed + gaps, errors, z)
    return _with_errors(replace(found, test=test, moments=fits), fitted, jacobian, covariance, flat)


def _method(objective: Objective) -> str:
    """Runs at the estimate give the steadiest covariance, but many blocks need no trust in the model."""
    data = objective.moments.data
    if objective.options.covariance is not None:
        return covariance_method(objective.moments, objective.options)
    return "bootstrap" if data is not None and data.blocks >= FEW_BLOCKS else "simulated"


def _flat_directions(jacobian: Jacobian, covariance: Covariance) -> Floats:
    """[direction, flat one]: along these, the whole range moves the moments by less than their
    sampling error, or by no more than the noise in the Jacobian."""
    whitened = covariance.whitener @ jacobian.runs
    _, sizes, directions = np.linalg.svd(whitened.mean(axis=0))
    sizes = np.pad(sizes, (0, len(directions) - len(sizes)))
    noise = np.sqrt((whitened @ directions.T).var(axis=0, ddof=1).sum(axis=0) / len(whitened))
    return np.asarray(directions[sizes < np.maximum(2 * noise, max(1.0, COLLINEAR * sizes[0]))].T)


def _steep(jacobian: Jacobian, flat: Floats) -> Floats:
    """[direction, steep one]: the rest."""
    count = jacobian.values.shape[1]
    return np.asarray(np.linalg.eigh(flat @ flat.T)[1][:, : count - flat.shape[1]])


def _j_test(
    gaps: Floats, jacobian: Jacobian, covariance: Covariance, factor: float, flat: Floats
) -> tuple[float, int, float]:
    """The efficiently weighted loss after one Gauss-Newton step, so it holds under any weights."""
    from scipy import special

    whitened, moved = (
        covariance.whitener @ gaps,
        covariance.whitener @ jacobian.moments @ _steep(jacobian, flat),
    )
    freedom, draws = len(whitened) - moved.shape[1], covariance.draws
    if freedom < 1 or (draws and draws <= freedom + 1):
        return np.nan, max(freedom, 0), np.nan
    left = whitened - moved @ np.linalg.lstsq(moved, whitened)[0]
    statistic = float(left @ left / factor)
    if not draws:
        return statistic, freedom, float(special.chdtrc(freedom, statistic))
    hotelling = statistic * (draws - freedom) / (freedom * (draws - 1))
    return statistic, freedom, float(special.fdtrc(freedom, draws - freedom, hotelling))


def _with_errors(
    found: Asymptotics, fitted: Fitted, jacobian: Jacobian, covariance: Covariance, flat: Floats
) -> Asymptotics:
    from scipy import special

    objective, steep = fitted.objective, _steep(jacobian, flat)
    root, factor = objective.loss.weights.root, 1 + 1 / objective.runs
    inverse = np.linalg.pinv(root @ jacobian.moments @ steep, rcond=1e-13)
    lines = jacobian.values @ steep @ inverse @ root
    variances = np.einsum("ci,ij,cj->c", lines, covariance.matrix, lines).clip(min=0)
    loadings = abs(jacobian.positions @ flat)
    unidentified = (loadings > 0.1 * loadings.max(axis=0, initial=0)).any(axis=1)
    moves = np.flatnonzero(jacobian.values.any(axis=1))
    names, known = np.array(objective.measure.space.names)[moves], ~unidentified[moves]
    errors, tail = np.where(known, np.sqrt(factor * variances[moves]), np.nan), (1 + LEVEL) / 2
    draws, estimates, lines = covariance.draws, fitted.point[moves], lines[moves][known]
    reach = errors * (special.stdtrit(draws - 1, tail) if draws else special.ndtri(tail))
    return replace(
        found,
        errors=StandardErrors(
            names, estimates, errors, estimates - reach, estimates + reach, known
        ),
        deviations=covariance.deviations,
        sensitivity=lines,
        covariance=factor * lines @ covariance.matrix @ lines.T,
    )
