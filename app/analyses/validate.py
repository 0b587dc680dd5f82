"""`abmfit validate`."""

import os
from typing import Any

import pyarrow as pa

from abmfit.analyses.analysis import Analysis, Answer, Forecast, about_failures
from abmfit.cluster import Crash
from abmfit.display import Section
from abmfit.display.validate import validate_sections
from abmfit.kernels.errors import RunError
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive
from abmfit.storage.data import Panel
from abmfit.storage.results import Part
from abmfit.study import Setup
from abmfit.study.estimation import estimator_on_a_design
from abmfit.study.finished import finished_fit
from abmfit.sweeps.inference.bootstrap import BootstrapOptions, PseudoData
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.simulation.pseudo_data import point_at
from abmfit.sweeps.simulation.trial import Trial
from abmfit.sweeps.validation import advice
from abmfit.sweeps.validation.landscape import landscape
from abmfit.sweeps.validation.rivals import rivals_at_equal_cost
from abmfit.sweeps.validation.trials import Trials
from abmfit.sweeps.work import Work


class Validate(Analysis):
    keys = (
        *("runs", "summary", "burn_in", "transform", "data", "simulate"),
        *("fit", "search", "bootstrap", "validation"),
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._options = options = self.study.validation
        self.estimator, self.layout, self.data = estimator_on_a_design(setup)
        self.simulator, self._seed = self.estimator.simulator, derive(self.study.seed, "validate")
        self._of_a_fit = isinstance(options.truth, str | os.PathLike)
        if isinstance(options.truth, dict):
            stated = options.truth or self.study.simulate.at
        else:
            stated = finished_fit(self.study, options.truth, "validate.truth")["estimates"]
        truth = point_at(stated, setup.space, setup.model, "validate.truth")
        self._data_sets = PseudoData(self.simulator, self.layout, truth, self._seed)
        self._rivals = (
            rivals_at_equal_cost(self.estimator, options) if "comparison" in options.extras else []
        )

    def own_code(self) -> object:
        options = self.estimator.options
        return self.simulator.own, options.distance, options.aggregate, self._data_sets.point

    def trial_points(self) -> Floats:
        return self._data_sets.point[None].repeat(4, axis=0)

    def measure(self, trial: Trial) -> Measure:
        return self.estimator.objective(*self._data_sets(-1)).scored

    def forecast(self, trial: Trial) -> Forecast:
        options, extras = self._options, self._options.extras
        halves = 7 + len(self._rivals) + 2 * options.coverage_resamples * ("coverage" in extras)
        fits = options.fits * (halves + sum(options.sizes) * ("sizes" in extras)) / 2
        return Forecast(
            round(fits * self.study.search.evaluations * self.study.runs), round(fits * 100)
        )

    def run(self, work: Work, trial: Trial) -> Answer:
        space, extras = self.setup.space, self._options.extras
        bootstrap = (self.study.bootstrap or BootstrapOptions()).model_copy(update={"table": None})
        trials = Trials(work, self.estimator, self._data_sets, self._options, bootstrap)
        ((data, seed),) = work.gather(_first_data_set, self._data_sets, 1, _crashed)
        fitted = self.estimator.fit_on(work, data, seed, "recovery")
        work.once(
            Part("estimates", "recovery", "fit"), lambda: {"estimates": fitted.tables["estimates"]}
        )
        if fitted.loss == float("inf"):
            raise RunError("No point could be scored on simulated data. See the table failures.")

        answer: Answer = {
            "truth": trials.truth,
            "estimates": space.as_dict(fitted.point),
            "fits": self._options.fits,
            "level": bootstrap.level,
            "interval": bootstrap.interval,
            **trials.on_one_data_set(data, fitted.point, seed),
            **trials.on_fresh_data_sets(),
        }
        answer["corrected"] = trials.corrected(answer["truth" if self._of_a_fit else "estimates"])
        further: dict[str, Any] = {
            "coverage": trials.coverage,
            "sizes": lambda: trials.sizes(data),
            "own_seed": trials.own_seed,
            "comparison": lambda: trials.comparison(self._rivals),
        }
        answer |= {name: compute() for name, compute in further.items() if name in extras}
        simulations = trial.runs + 1 + fitted.simulations + trials.simulations
        if "landscape" in extras:
            objective, centre = fitted.objective, fitted.point
            if self._of_a_fit and self.data:
                objective, centre = self.estimator.objective(self.data, seed), self._data_sets.point
            budget = max(10, self.study.search.evaluations // 5)
            simulations += landscape(work, objective, centre, budget, seed) * len(objective.seeds)

        answer["not_identified"] = advice.not_identified(space, answer)
        answer["advice"] = advice.advice(space, answer, fitted.objective.has_paths)
        work.once(Part("figures", "validate", "figures"), lambda: {"figures": _figures(answer)})
        warnings = about_failures(work, "A point with a failed run counted as bad.")
        if trials.lost:
            warnings.append(
                f"{trials.lost} fits found no estimate. The figures rest on the others."
            )
        return {**answer, "simulations": simulations, "warnings": warnings}

    @staticmethod
    def sections(answer: Answer) -> list[Section]:
        return validate_sections(answer)


def _first_data_set(data_sets: PseudoData, _: range) -> tuple[Panel, int]:
    return data_sets(-1)


def _crashed(_: int, crash: Crash) -> tuple[Panel, int]:
    raise RunError(f"The model failed at the truth: {crash.reason}")


def _figures(answer: Answer) -> pa.Table:
    tests = {
        name: answer.get(name, {}) for name in ("bias", "bias_on_one_data_set", "noise", "coverage")
    }
    tests |= {f"size_{row['size']:g}": row["errors"] for row in answer.get("sizes", [])}
    rows = [
        (test, parameter, figure, float(value))
        for test, by_parameter in tests.items()
        for parameter, figures in by_parameter.items()
        for figure, value in figures.items()
    ]
    schema = pa.schema(
        [
            *((name, pa.string()) for name in ("test", "parameter", "figure")),
            ("value", pa.float64()),
        ]
    )
    return pa.Table.from_pylist([dict(zip(schema.names, row, strict=True)) for row in rows], schema)
