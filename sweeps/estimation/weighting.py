"""Finds the covariance that a study asks for, from the data or from runs at a point."""

import numpy as np
import pyarrow as pa

from abmfit.kernels.errors import InputError
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive, run_seeds
from abmfit.storage.data import Panel
from abmfit.storage.results import Tables
from abmfit.sweeps.estimation import newey_west
from abmfit.sweeps.estimation.covariance import Covariance
from abmfit.sweeps.estimation.objective import Objective
from abmfit.sweeps.estimation.resampling import Resampler
from abmfit.sweeps.simulation.failures import UNNUMBERED, failures_table
from abmfit.sweeps.work import Work

RESAMPLES = 500


def method_for_weights(objective: Objective, data: Panel | None) -> str:
    options = objective.options
    if options.covariance is not None:
        return options.covariance if isinstance(options.covariance, str) else "given"
    if data is None or options.weights == "two_step":
        return "simulated"
    return "newey_west" if newey_west.applies(objective.measure.simulator, data) else "bootstrap"


def from_data(method: str, objective: Objective, data: Panel | None, seed: int) -> Covariance:
    simulator, moments = objective.measure.simulator, objective.moments
    if method == "given":
        return Covariance(objective.square(objective.options.covariance, "fit.covariance"), method)
    if data is None:
        raise InputError(
            f'fit.covariance: "{method}" needs data. With targets, use "simulated" or a matrix.'
        )
    if method == "newey_west":
        if not newey_west.applies(simulator, data):
            raise InputError(
                "fit.covariance: Newey-West is for one series, and these summaries: "
                f'{", ".join(newey_west.INFLUENCES)}. Use "bootstrap" or "simulated".'
            )
        return newey_west.newey_west(simulator, data)
    data = data.written_out()
    draws = Resampler.suited_to(simulator, data).summaries(derive(seed, "covariance"), RESAMPLES)
    if found := Covariance.of_draws(
        draws[:, moments], method, data.blocks if data.blocks > 1 else None
    ):
        return found
    raise InputError(
        'fit.covariance: resamples of the data have no such summaries. Use "simulated".'
    )


def runs_for_covariance(objective: Objective, spent: int) -> int:
    """A twentieth of what the search spent, within limits."""
    return max(20 + 5 * len(objective.moments), min(spent // 20, 1000))


def draws_at(
    work: Work, objective: Objective, point: Floats, seed: int, runs: int, fit: int
) -> Tables:
    """`moment_draws`: the moments of single runs at one point, each of which is like a data set."""
    seeds, measure = run_seeds(seed, runs), objective.measure
    (found,) = measure.replicate(work, point[None], seeds)
    failed = objective.failed_runs(UNNUMBERED, point, found, seeds)
    values = found.values.take(objective.moments, axis=1)
    rows = {
        "replication": np.repeat(np.arange(runs), len(objective.moments)),
        "moment": objective.labels * runs,
        "value": values.ravel(),
    }
    return {
        "moment_draws": pa.table(rows),
        "failures": failures_table(measure.simulator.space, failed, fit),
    }


def complete_draws(objective: Objective, tables: Tables) -> Floats:
    """[run, moment], without the runs that failed."""
    draws = tables["moment_draws"]["value"].to_numpy().reshape(-1, len(objective.moments))
    return np.asarray(draws[np.isfinite(draws).all(axis=1)])
