"""Standard errors, the J test and sensitivities of simulated moments (Gouriéroux and Monfort 1996)."""

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive
from abmfit.storage.results import Tables
from abmfit.storage.results.parts import concatenate
from abmfit.sweeps.estimation import weighting
from abmfit.sweeps.estimation.covariance import Covariance
from abmfit.sweeps.estimation.estimator import Fitted
from abmfit.sweeps.estimation.objective import Objective
from abmfit.sweeps.estimation.observed import Observed, data_behind
from abmfit.sweeps.inference.slopes import Slopes, slopes_at
from abmfit.sweeps.inference.warnings import FEW_BLOCKS
from abmfit.sweeps.simulation.failures import failures_table
from abmfit.sweeps.work import Work

LEVEL = 0.95
COLLINEAR = 1e-4
"""A direction that moves the moments this little, beside the one that moves them most, is flat."""


def applies(objective: Objective) -> bool:
    options = objective.options
    is_smooth = options.distance == "squared" and options.aggregate == "mean"
    is_smooth = is_smooth and not objective.lasso.any()
    return (
        is_smooth and not objective.has_paths and 0 in objective.measure.simulator.space.categories
    )


def asymptotics(work: Work, fitted: Fitted, observed: Observed, seed: int, fit: int = 0) -> Tables:
    """`j_tests`, and where they can be had, `standard_errors`, `moment_fits` and `sensitivities`."""
    objective, space = fitted.objective, fitted.objective.measure.simulator.space
    spent = len(fitted.losses) * objective.runs
    method = _method(objective, observed)
    simulations = objective.runs
    if method == "simulated":
        simulations = max(simulations, weighting.runs_for_covariance(objective, spent))
    drawn = weighting.draws_at(
        work, objective, fitted.point, derive(seed, "errors"), simulations, fit
    )
    tables = [{"failures": drawn["failures"]}]
    draws = weighting.complete_draws(objective, drawn)
    if method == "simulated":
        covariance = Covariance.of_draws(draws, method, len(draws))
    else:
        covariance = weighting.from_data(method, objective, data_behind(observed), seed)
    runs = int(np.clip(spent // (40 * space.dimensions), 10, 400))
    if slopes := slopes_at(work, objective, fitted.point, derive(seed, "slopes"), runs):
        tables.append({"failures": failures_table(space, slopes.failed, fit)})
        simulations += slopes.simulations

    test: tuple[float | None, int, float | None] = None, 0, None
    if len(draws) and slopes and len(slopes.runs) > 1 and covariance and len(covariance.whitener):
        gaps, flat = draws.mean(axis=0) - objective.observed, _flat_directions(slopes, covariance)
        test = _j_test(gaps, slopes, covariance, 1 + 1 / len(draws), flat)
        tables.append(_errors(fitted, slopes, covariance, 1 + 1 / objective.runs, flat, fit))
        tables.append(_moment_fits(objective, gaps, covariance, 1 + 1 / len(draws), fit))
    row = {
        "fit": [fit],
        "statistic": pa.array(test[:1], pa.float64()),
        "degrees_of_freedom": [test[1]],
        "p_value": pa.array(test[2:], pa.float64()),
        "covariance": [method],
        "singular_directions": [covariance.lost if covariance else len(objective.moments)],
        "simulations": [simulations],
    }
    return concatenate([*tables, {"j_tests": pa.table(row)}])


def _method(objective: Objective, observed: Observed) -> str:
    """Runs at the estimate give the steadiest covariance, but many blocks need no trust in the model."""
    data = data_behind(observed)
    if objective.options.covariance is not None:
        return weighting.method_for_weights(objective, data)
    return "bootstrap" if data is not None and data.blocks >= FEW_BLOCKS else "simulated"


def _flat_directions(slopes: Slopes, covariance: Covariance) -> Floats:
    """[direction, flat one]: along these, the whole range moves the moments by less than their
    sampling error, or by no more than the noise in the slopes."""
    whitened = covariance.whitener @ slopes.runs
    _, sizes, directions = np.linalg.svd(whitened.mean(axis=0))
    sizes = np.pad(sizes, (0, len(directions) - len(sizes)))
    noise = np.sqrt((whitened @ directions.T).var(axis=0, ddof=1).sum(axis=0) / len(whitened))
    return np.asarray(directions[sizes < np.maximum(2 * noise, max(1.0, COLLINEAR * sizes[0]))].T)


def _steep(slopes: Slopes, flat: Floats) -> Floats:
    """[direction, steep one]: the rest."""
    count = slopes.values.shape[1]
    return np.asarray(np.linalg.eigh(flat @ flat.T)[1][:, : count - flat.shape[1]])


def _j_test(
    gaps: Floats, slopes: Slopes, covariance: Covariance, factor: float, flat: Floats
) -> tuple[float | None, int, float | None]:
    """The efficiently weighted loss after one Gauss-Newton step, so it holds under any weights."""
    from scipy import special

    whitened, moved = (
        covariance.whitener @ gaps,
        covariance.whitener @ slopes.moments @ _steep(slopes, flat),
    )
    freedom, draws = len(whitened) - moved.shape[1], covariance.draws
    if freedom < 1 or (draws and draws <= freedom + 1):
        return None, max(freedom, 0), None
    left = whitened - moved @ np.linalg.lstsq(moved, whitened)[0]
    statistic = float(left @ left / factor)
    if not draws:
        return statistic, freedom, float(special.chdtrc(freedom, statistic))
    hotelling = statistic * (draws - freedom) / (freedom * (draws - 1))
    return statistic, freedom, float(special.fdtrc(freedom, draws - freedom, hotelling))


def _errors(
    fitted: Fitted, slopes: Slopes, covariance: Covariance, factor: float, flat: Floats, fit: int
) -> Tables:
    from scipy import special

    objective, space = fitted.objective, fitted.objective.measure.simulator.space
    steep, root = _steep(slopes, flat), objective.root
    # Andrews, Gentzkow and Shapiro (2017): the change in each estimate for a unit of each moment.
    sensitivity = (
        slopes.values @ steep @ np.linalg.pinv(root @ slopes.moments @ steep, rcond=1e-13) @ root
    )
    errors = np.sqrt(
        factor * np.einsum("ci,ij,cj->c", sensitivity, covariance.matrix, sensitivity).clip(min=0)
    )
    loadings = abs(slopes.positions @ flat)
    unidentified = (loadings > 0.1 * loadings.max(axis=0, initial=0)).any(axis=1)
    moves = np.flatnonzero(slopes.values.any(axis=1))
    names, known = np.array(space.names)[moves], ~unidentified[moves]
    tail = (1 + LEVEL) / 2
    reach = errors[moves] * (
        special.stdtrit(covariance.draws - 1, tail) if covariance.draws else special.ndtri(tail)
    )
    estimates = fitted.point[moves]
    by_parameter = {
        "standard_error": errors[moves],
        "low": estimates - reach,
        "high": estimates + reach,
    }
    lines, count = sensitivity[moves][known], len(objective.labels)
    return {
        "standard_errors": pa.table(
            {
                "fit": np.full(len(moves), fit),
                "parameter": names,
                "estimate": estimates,
                **{name: pa.array(values, mask=~known) for name, values in by_parameter.items()},
                "identified": known,
            }
        ),
        "sensitivities": pa.table(
            {
                "fit": np.full(lines.size, fit),
                "parameter": pa.array(np.repeat(names[known], count), pa.string()),
                "moment": pa.array(objective.labels * len(lines), pa.string()),
                "per_unit": lines.ravel(),
                "per_standard_error": (lines * covariance.spreads).ravel(),
            }
        ),
    }


def _moment_fits(
    objective: Objective, gaps: Floats, covariance: Covariance, factor: float, fit: int
) -> Tables:
    errors = covariance.spreads * np.sqrt(factor)
    rows = {
        "fit": np.full(len(gaps), fit),
        "moment": objective.labels,
        "observed": objective.observed,
        "simulated": objective.observed + gaps,
        "standard_error": errors,
        "z": pa.array(gaps / np.where(errors > 0, errors, 1), mask=errors == 0),
    }
    return {"moment_fits": pa.table(rows)}
