"""Summaries of the data beside those of simulated runs: bands and Monte Carlo p-values."""

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats
from abmfit.storage.results import Tables
from abmfit.sweeps.estimation import weighting
from abmfit.sweeps.estimation.objective import Objective
from abmfit.sweeps.work import Work

LEAST_RUNS, SIZE = 199, 0.05
_FIGURES = ("observed", "mean", "median", "low", "high", "p_value")
_SCHEMA = pa.schema([("moment", pa.string()), *((name, pa.float64()) for name in _FIGURES)])


def band_and_p_value(simulated: Floats, observed: Floats) -> dict[str, Floats]:
    """For each column of [run, moment]. The data count as one more run, so no p-value is 0."""
    low, median, high = np.quantile(simulated, [SIZE / 2, 0.5, 1 - SIZE / 2], axis=0)
    tail = np.minimum((simulated <= observed).sum(axis=0), (simulated >= observed).sum(axis=0))
    p_value = np.minimum(1.0, 2 * (tail + 1) / (len(simulated) + 1))
    figures = observed, simulated.mean(axis=0), median, low, high, p_value
    return dict(zip(_FIGURES, figures, strict=True))


def as_a_whole(simulated: Floats, observed: Floats) -> dict[str, Floats]:
    """One row for a path: its mean squared z-score, of which only a large one counts against it.

    The data help to set the centre and scale, like any run, which keeps the p-value exact.
    """
    paths = np.vstack([observed, simulated])
    spread = np.where(np.ptp(paths, axis=0) > 0, paths.std(axis=0), np.inf)
    strays = np.square((paths - paths.mean(axis=0)) / spread).mean(axis=1, keepdims=True)
    return band_and_p_value(strays[1:], strays[0]) | {"p_value": (strays >= strays[0]).mean(axis=0)}


def checks_table(objective: Objective, simulated: Floats) -> pa.Table:
    """A row under each summary's name, followed by its cells if it has several."""
    measure, labels, tables = objective.measure, np.array(objective.labels), [_SCHEMA.empty_table()]
    for place, name in enumerate(measure.names if len(simulated) else ()):
        own = measure.summary_of[objective.moments] == place
        pair, names = (simulated[:, own], objective.observed[own]), [name]
        if own.sum() > 1:
            tables.append(pa.table({"moment": names, **as_a_whole(*pair)}, _SCHEMA))
            names = labels[own].tolist()
        tables.append(pa.table({"moment": names, **band_and_p_value(*pair)}, _SCHEMA))
    return pa.concat_tables(tables).combine_chunks()


def check_at(work: Work, objective: Objective, point: Floats, seed: int) -> Tables:
    drawn = weighting.draws_at(work, objective, point, seed, objective.runs, 0)
    simulated = weighting.complete_draws(objective, drawn)
    return {"checks": checks_table(objective, simulated), "failures": drawn["failures"]}


def about_checks(p_values: dict[str, float]) -> list[str]:
    if not p_values:
        return [
            "fit.checks: no run at the estimate had all of these summaries, so none is checked."
        ]
    missed = [f"{name} (p = {p:.2g})" for name, p in p_values.items() if p <= SIZE]
    if not missed:
        return []
    return [
        f"The model does not reproduce what it was not fitted to: {', '.join(missed)}. "
        f"By chance alone, about one check in {1 / SIZE:g} fails."
    ]
