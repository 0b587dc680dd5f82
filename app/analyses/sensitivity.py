"""`abmfit sensitivity`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from abmfit.analyses.analysis import Answer, Forecast, RunsAnalysis, about_failures
from abmfit.display import Section
from abmfit.display.sensitivity import sections
from abmfit.kernels.errors import InputError, RunError
from abmfit.kernels.seeds import derive
from abmfit.storage.results import Part, Tables
from abmfit.study import Setup
from abmfit.sweeps.sensitivity.methods import METHODS
from abmfit.sweeps.sensitivity.sample import Sample
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.simulation.pseudo_data import point_at
from abmfit.sweeps.simulation.replications import Replications
from abmfit.sweeps.simulation.trial import Trial
from abmfit.sweeps.work import Work

STAGE = "sensitivity"
_SLOPES = ("elasticity", "elasticity_error", "slope")
_WIDE_INTERVAL, _POOR_FIT = 0.3, 0.8


class Sensitivity(RunsAnalysis):
    keys = ("runs", "summary", "burn_in", "transform", "data", "sensitivity")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._options = options = self.study.sensitivity
        if not setup.space.columns:
            raise InputError(
                "There is nothing to vary. Add [parameters], such as rho = { low = 0, high = 1 }."
            )
        base = point_at(options.at, setup.space, setup.model, "sensitivity.at")
        for column, value in zip(setup.space.columns, base, strict=True):
            if not column.low <= value <= column.high:
                raise InputError(
                    f"sensitivity.at: {column.name} = {value:g} is outside its range, "
                    f"{column.low:g} to {column.high:g}. Move it, or widen the range."
                )
        seed = derive(self.study.seed, STAGE, "design")
        self._method = METHODS[options.method](self.study.parameters, options, base, seed)

    def forecast(self, trial: Trial) -> Forecast:
        points, slots = self._method.design.size, len(self._summaries(self.measure(trial)))
        runs, row = points * self.study.runs, 3 + len(self.setup.space.names) + slots
        return Forecast(runs, runs * row + points * (row + slots))

    def _summaries(self, measure: Measure) -> list[str]:
        summaries = [measure.label(slot) for slot in range(measure.slots)]
        self._method.check(summaries)
        return summaries

    def run(self, work: Work, trial: Trial) -> Answer:
        method, name, runs = self._method, self._options.method, self.study.runs
        measure = self.measure(trial)
        summaries = self._summaries(measure)
        sample = self._sample(work, measure)
        tables = work.once(Part(name, STAGE, name), lambda: method.tables(sample))
        answer = {
            "method": name,
            "summaries": summaries,
            "points": method.design.size,
            "left_out": method.design.size - len(sample.numbers),
            "runs": runs,
            **_findings(name, tables),
            "simulations": trial.runs + runs * method.design.size,
        }
        if name in ("local", "metamodel"):
            answer["at"] = method.space.as_dict(method.base)
        consequence = "Their points were left out."
        return answer | {
            "warnings": [*_warnings(answer, sample), *about_failures(work, consequence)]
        }

    def _sample(self, work: Work, measure: Measure) -> Sample:
        method, runs = self._method, self.study.runs
        seed = derive(self.study.seed, STAGE)
        replications = Replications(measure, method.design, runs, seed, method.common_seeds)
        points = pa.concat_tables(replications.store(work, STAGE, "Simulating"))
        assert work.store is not None
        sample = Sample.read(measure, points, work.store.scan("runs"), runs, method.common_seeds)
        if len(sample.numbers) < (len(points) if method.needs_every_run else 2):
            failures = about_failures(work, "Mend the model, or narrow the ranges.")
            cause = failures or [
                "Some runs are shorter than others. Use a statistic in place of the path."
            ]
            needs = (
                "every run of its design" if method.needs_every_run else "points with no failed run"
            )
            raise RunError(
                f"The method {self._options.method} needs {needs}, but "
                f"{len(points) - len(sample.numbers):,} of {len(points):,} points lack some. {cause[0]}"
            )
        return sample

    @staticmethod
    def sections(answer: Answer) -> list[Section]:
        return sections(answer)


def _by(table: pa.Table, key: str, column: str) -> dict[str, Any]:
    return dict(zip(table[key].to_pylist(), table[column].to_pylist(), strict=True))


def _nested(table: pa.Table, columns: tuple[str, ...], key: str = "parameter") -> Answer:
    """{column: {summary: {key: value}}}, and the intervals of those that have them."""
    found: Answer = {column: {} for column in columns}
    for row in table.to_pylist():
        for column in columns:
            found[column].setdefault(row["summary"], {})[row[key]] = row[column]
            if f"{column}_low" in row:
                intervals = found.setdefault(f"{column}_interval", {}).setdefault(
                    row["summary"], {}
                )
                intervals[row[key]] = [row[f"{column}_low"], row[f"{column}_high"]]
    return found


def _findings(method: str, tables: Tables) -> Answer:
    table = tables[method]
    if method == "local":
        return _nested(table, (*_SLOPES, "slope_error")) | {"level": _by(table, "summary", "level")}
    if method == "sobol":
        found = _nested(table, ("first_order", "total_order"))
    elif method == "morris":
        found = _nested(table, ("mu_star", "mu", "sigma"))
    elif method == "filtering":
        found = {column: _by(table, "parameter", column) for column in ("distance", "p_value")}
        found["critical"] = sum(tables["critical"]["critical"].to_pylist())
    elif method == "metamodel":
        found = _nested(table, ("coefficient", "standard_error", "p_value"), "term")
        found |= _nested(tables.get("elasticities", pa.table({})), _SLOPES)
        found["adjusted_r_squared"] = _by(tables["accuracy"], "summary", "adjusted_r_squared")
    else:
        found = {
            f"cross_validated_{key}": _by(tables["accuracy"], "summary", key)
            for key in ("error", "r_squared")
        }
        found["coverage"] = _by(tables["accuracy"], "summary", "coverage")
    return found | {"noise_share": _by(tables["noise"], "summary", "noise_share")}


def _warnings(answer: Answer, sample: Sample) -> Iterator[str]:
    intervals = answer.get("total_order_interval", {})
    undefined = [name for name, each in intervals.items() if [None, None] in each.values()]
    fits = answer.get("adjusted_r_squared") or answer.get("cross_validated_r_squared", {})
    about_summaries = {
        "The same at every point, so no parameter matters: {}.": [
            each.name for each in sample.responses if each.is_constant
        ],
        "No effect stands out from noise, so the indices are undefined: {}. Raise runs or points.": undefined,
        "The indices are imprecise: {}. Raise sensitivity.points.": [
            name
            for name, each in intervals.items()
            if name not in undefined and np.diff(list(each.values())).max() > _WIDE_INTERVAL
        ],
        f"R² is below {_POOR_FIT}, so predictions are rough: {{}}.": [
            name for name, fit in fits.items() if fit is not None and fit < _POOR_FIT
        ],
    }
    for sentence, names in about_summaries.items():
        if names:
            yield sentence.format(
                ", ".join(names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")
            )
    if answer["runs"] == 1:
        yield "One run a point cannot measure seed noise. If the model is random, raise runs."
    if left_out := answer["left_out"]:
        yield (
            f"{left_out:,} of {answer['points']:,} points were left out, since a run there lacks a summary. "
            "The results describe the other points only."
        )
    if answer.get("critical") in (0, len(sample.numbers)):
        which = "Every" if answer["critical"] else "No"
        yield f"{which} point lies in the critical region, so there is nothing to compare. Move it."
