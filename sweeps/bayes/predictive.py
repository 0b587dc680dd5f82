"""Runs at draws from the posterior: checks against the data, and forecasts beyond them."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from abmfit.kernels.errors import InputError, RunError
from abmfit.kernels.layout import Floats, Layout
from abmfit.kernels.model import HISTORY
from abmfit.kernels.seeds import derive
from abmfit.kernels.summaries.names import Summary
from abmfit.storage.data import Panel
from abmfit.sweeps.bayes.approximate import simulate_draws
from abmfit.sweeps.bayes.sample import Sample, systematic
from abmfit.sweeps.designs import Listed
from abmfit.sweeps.estimation import Objective
from abmfit.sweeps.inference.checks import checks_table
from abmfit.sweeps.simulation import Measure, Simulator
from abmfit.sweeps.simulation.rows import summary_values
from abmfit.sweeps.work import Work

LONGEST_HISTORY = 100
RUNS_FOR_EACH_KEPT = 20
"""Where a forecast has to pick the runs that end as the data do."""


def _runs(
    work: Work, measure: Measure, sample: Sample, count: int, seed: int, stage: str
) -> Floats:
    seed = derive(seed, stage)
    design = Listed(sample.points[systematic(sample.weights, count, np.random.default_rng(seed))])
    parts = simulate_draws(work, measure, design, seed, stage, label=stage.capitalize())
    return summary_values(measure, pa.concat_tables(parts))


def _complete(values: Floats) -> Floats:
    if not (complete := np.isfinite(values).all(axis=1)).any():
        raise RunError("Every run at the posterior's draws failed. See the table failures.")
    return np.asarray(values[complete])


def checks(work: Work, objective: Objective, sample: Sample, count: int, seed: int) -> pa.Table:
    values = _runs(work, objective.measure, sample, count, seed, "predictive")
    return checks_table(objective, _complete(values.take(objective.moments, axis=1)))


class Forecaster:
    """A model that takes `history` goes on from the data's last periods. Any other is run from the
    start, and the runs that are nearest to the data in their last period are kept."""

    def __init__(self, simulator: Simulator, data: Panel | None, periods: int) -> None:
        call, model = simulator.call, simulator.model
        if data is None or data.blocks > 1 or set(call.inputs) - {HISTORY}:
            raise InputError(
                "posterior.forecast: it needs data in one block, with no inputs. Remove it."
            )
        if "length" not in model.defaults or "length" in call.names:
            raise InputError(
                "posterior.forecast: the model must take length, and the study leave it free."
            )
        length, units = int(data.layout.lengths[0]), int(data.layout.units[0])
        self._periods, self._outputs = periods, data.outputs
        self.from_history = HISTORY in model.defaults and HISTORY not in call.settings
        self._last = np.nanmean(data.values[:, -units:], axis=1)
        inputs, self._skipped = {}, length
        if self.from_history:
            shown = call.history or min(length, LONGEST_HISTORY)
            self._skipped, history = 0, data.values[0, -shown * units :]
            inputs[HISTORY] = np.resize(history, max(periods, shown) * units)
            call = replace(call, inputs=(HISTORY,), history=shown, burn_in=0)
        if np.isnan(inputs[HISTORY] if inputs else self._last).any():
            raise InputError(
                "posterior.forecast: the data's last periods have gaps. Fill them, or remove it."
            )
        whole = max(periods, call.history) if self.from_history else length + periods
        layout = Layout(
            np.array([whole]), data.layout.units, inputs, has_units=data.layout.has_units
        )
        paths = tuple(Summary("path", output=name) for name in data.outputs)
        self.measure = Measure(Simulator(model, simulator.space, call, paths), layout)

    def runs(self, count: int) -> int:
        return count if self.from_history else count * RUNS_FOR_EACH_KEPT

    def forecast(self, work: Work, sample: Sample, count: int, level: float, seed: int) -> pa.Table:
        paths = _runs(work, self.measure, sample, self.runs(count), seed, "forecast")
        paths = _complete(paths).reshape(
            -1, len(self._outputs), paths.shape[1] // len(self._outputs)
        )
        if not self.from_history:
            ends = paths[:, :, self._skipped - 1]
            distances = (
                ((ends - self._last) / np.where(ends.std(axis=0) > 0, ends.std(axis=0), 1)) ** 2
            ).sum(axis=1)
            paths = paths[np.argsort(distances, kind="stable")[:count]]
        ahead = paths[:, :, self._skipped : self._skipped + self._periods]
        rows = {
            "output": np.repeat(self._outputs, self._periods),
            "ahead": np.tile(np.arange(1, self._periods + 1), len(self._outputs)),
        }
        low, median, high = np.quantile(ahead, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
        band = {"mean": ahead.mean(axis=0), "median": median, "low": low, "high": high}
        return pa.table(rows | {name: values.ravel() for name, values in band.items()})
