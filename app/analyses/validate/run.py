"""Fits simulated data sets with the study's estimator, test by test, and ends with advice."""

import pyarrow as pa

from abmfit.analyses.analysis import RUN_KEYS, Analysis, Cost, about_failures
from abmfit.analyses.validate import advice, figures, tables
from abmfit.analyses.validate.landscapes import store_landscapes
from abmfit.analyses.validate.result import ValidateResult
from abmfit.analyses.validate.trials import Trials
from abmfit.cluster import Crash
from abmfit.kernels.errors import RunError
from abmfit.kernels.layout import Floats
from abmfit.kernels.panel import Panel
from abmfit.kernels.seeds import derive
from abmfit.study import Setup, Study
from abmfit.study.estimation import estimator_on_a_design, with_its_search
from abmfit.study.finished import finished_store
from abmfit.sweeps.drivers.fits import estimate_row
from abmfit.sweeps.drivers.search import StoringEvaluator
from abmfit.sweeps.drivers.trial import Trial
from abmfit.sweeps.drivers.work import Work
from abmfit.sweeps.inference.bootstrap import BootstrapOptions, PseudoData
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.validation.experiments import at_equal_cost
from abmfit.sweeps.validation.options import ValidateOptions


class Validate(Analysis):
    name, keys = "validate", (*RUN_KEYS, "simulate", "fit", "search", "bootstrap", "validation")
    table, result = ValidateOptions, ValidateResult
    sections, pictures = staticmethod(tables.sections), staticmethod(figures.pictures)

    @classmethod
    def complete(cls, study: Study) -> Study:
        return with_its_search(study)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._options = options = self.study.table(ValidateOptions)
        self.estimator, self.layout, self.data = estimator_on_a_design(setup)
        self.simulator, self._seed = self.estimator.simulator, derive(self.study.seed, "validate")
        self._of_a_fit = not isinstance(options.truth, dict)
        if isinstance(options.truth, dict):
            stated = options.truth or self.study.simulate.at
        else:
            store = finished_store(self.study, options.truth, "validate.truth")
            stated = (store.answer() or {})["estimates"]
        truth = self.simulator.point_at(stated, "validate.truth")
        self._data_sets = PseudoData(self.simulator, self.layout, truth, self._seed)
        compares = "comparison" in options.extras
        self._others = at_equal_cost(self.estimator, options) if compares else []

    def own_code(self) -> object:
        return self.simulator.own, *self.estimator.own_functions, self._data_sets.point

    def trial_points(self) -> Floats:
        return self._data_sets.point[None].repeat(4, axis=0)

    def measure(self, trial: Trial) -> Measure:
        return self.estimator.objective(*self._data_sets(-1)).measure

    def cost(self, trial: Trial) -> Cost:
        options, extras = self._options, self._options.extras
        halves = 7 + len(self._others) + 2 * options.coverage_resamples * ("coverage" in extras)
        fits = options.fits * (halves + sum(options.sizes) * ("sizes" in extras)) / 2
        runs = fits * self.estimator.most_runs
        return Cost(round(runs), round(fits * 100))

    def run(self, work: Work, trial: Trial) -> ValidateResult:
        space, options, extras = self.setup.space, self._options, self._options.extras
        bootstrap = (self.study.bootstrap or BootstrapOptions()).model_copy(update={"table": None})
        ((data, seed),) = work.gather(_first_data_set, self._data_sets, 1, _crashed)
        fitted = self.estimator.fit(data, seed, StoringEvaluator(work, "recovery"))
        work.keep("recovery", "fit", estimates=estimate_row(fitted))
        if fitted.loss == float("inf"):
            raise RunError("No point could be scored on simulated data. See the table failures.")
        result = ValidateResult(
            truth=space.as_dict(self._data_sets.point),
            estimates=space.as_dict(fitted.point),
            fits=options.fits,
            level=bootstrap.level,
            interval=bootstrap.interval,
            simulations=trial.runs + 1 + fitted.simulations,
            warnings=[],
        )
        trials = Trials(work, self.estimator, self._data_sets, options, bootstrap, result)
        trials.on_one_data_set(data, fitted, seed)
        fresh = trials.on_fresh_data_sets(result.truth if self._of_a_fit else result.estimates)
        if "coverage" in extras:
            trials.coverage(fresh)
        if "sizes" in extras:
            trials.sizes(data)
        if "own_seed" in extras:
            trials.own_seed()
        if "comparison" in extras:
            result.comparison = list(map(trials.compare, self._others))
        if "landscape" in extras:
            objective, centre = fitted.objective, fitted.point
            if self._of_a_fit and self.data:
                objective, centre = self.estimator.objective(self.data, seed), self._data_sets.point
            budget = max(10, self.study.search.evaluations // 5)
            points = store_landscapes(work, objective, centre, budget, seed)
            result.simulations += points * len(objective.seeds)
        result.not_identified = advice.not_identified(space, result)
        result.advice = advice.advice(space, result, fitted.objective.moments.has_paths)
        work.keep("validate", "figures", figures=_figures(result))
        result.warnings += about_failures(work, "A point with a failed run counted as bad.")
        if lost := trials.lost:
            result.warnings.append(
                f"{lost} fits found no estimate. The figures rest on the others."
            )
        return result


def _first_data_set(data_sets: PseudoData, _: range) -> tuple[Panel, int]:
    return data_sets(-1)


def _crashed(_: int, crash: Crash) -> tuple[Panel, int]:
    raise RunError(f"The model failed at the truth: {crash.reason}")


def _figures(result: ValidateResult) -> pa.Table:
    names = "bias", "bias_on_one_data_set", "noise", "coverage"
    tests = {name: getattr(result, name, {}) for name in names}
    tests |= {f"size_{row['size']:g}": row["errors"] for row in getattr(result, "sizes", [])}
    rows = [
        {"test": test, "parameter": parameter, "figure": figure, "value": value}
        for test, by_parameter in tests.items()
        for parameter, found in by_parameter.items()
        for figure, value in found.items()
    ]
    keys = dict.fromkeys(("test", "parameter", "figure"), pa.string())
    return pa.Table.from_pylist(rows, pa.schema(keys | {"value": pa.float64()}))
