"""A fit, stage by stage: search, fresh seeds, standard errors, bootstrap, checks and verdict."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from abmfit.analyses.analysis import RUN_KEYS, Analysis, Cost, about_failures
from abmfit.analyses.emulation import Emulation
from abmfit.analyses.fit import figures, methods, tables
from abmfit.analyses.fit.certainty import add_errors, add_verdict
from abmfit.analyses.fit.emulated import add_emulated_errors, emulated_tables
from abmfit.analyses.fit.finalists import finalist_tables
from abmfit.analyses.fit.refits import Refits
from abmfit.analyses.fit.result import FitResult
from abmfit.analyses.fit.weighting import weighting
from abmfit.analyses.learning import on_learned_summaries
from abmfit.kernels.errors import InputError, RunError, suggest
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive, run_seeds
from abmfit.storage.results import Part, Tables
from abmfit.study import Setup, Study
from abmfit.study.estimation import estimator_and_observed, unfitted_summaries, with_its_search
from abmfit.study.reuse import TABLES_REUSED
from abmfit.sweeps.bayes.pilot import pilot_runs
from abmfit.sweeps.diagnostics.long_runs import measure_of_stage
from abmfit.sweeps.drivers.fits import estimate_row
from abmfit.sweeps.drivers.journal import Journal
from abmfit.sweeps.drivers.rows import by_key, failures_table, table_of
from abmfit.sweeps.drivers.search import StoringEvaluator
from abmfit.sweeps.drivers.trial import Trial
from abmfit.sweeps.drivers.work import Work
from abmfit.sweeps.emulation.doubts import usual_budget
from abmfit.sweeps.emulation.refits import Refitter
from abmfit.sweeps.estimation import FitOptions, Fitted, Moments
from abmfit.sweeps.estimation.finalists import Finalists, rescore
from abmfit.sweeps.estimation.moments import data_behind
from abmfit.sweeps.estimation.options import DISTANCES, LIKELIHOODS
from abmfit.sweeps.inference import asymptotics, checks, common_shocks, warnings
from abmfit.sweeps.inference.verdict import LEAST_BUDGET, runs_for_the_verdict
from abmfit.sweeps.search.methods import LEAST_SQUARES
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.simulation.cross_section import about_cross_section

_FOR_COVARIANCES, _POINTS_IN_A_REFIT, _BUDGET_FOR_A_CHECK = 1000, 15, 10
_FINALISTS = Part("finalists", "fit", "rescore")


class Fit(Analysis):
    name, keys = "fit", (*RUN_KEYS, "fit", "search", "bootstrap")
    table, result = FitOptions, FitResult
    sections, pictures = staticmethod(tables.sections), staticmethod(figures.pictures)
    write_methods = staticmethod(methods.write_methods)
    tables_read = TABLES_REUSED

    @classmethod
    def claims(cls, study: Study) -> set[str]:
        return {"fit", "search", "bootstrap", *(["data"] if study.parameters else [])}

    @classmethod
    def complete(cls, study: Study) -> Study:
        return with_its_search(study)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.estimator, self.observed = estimator_and_observed(setup)
        self.simulator, self.space = self.estimator.simulator, setup.space
        self.data, self.layout = data_behind(self.observed), self.observed.layout
        self._seed = derive(self.study.seed, "fit")
        self._unfitted = unfitted_summaries(setup, self.simulator)
        self._emulation = None
        if budget := self.study.fit.simulations:
            measure = self.estimator.objective(self.observed, self._seed).measure
            self._emulation = Emulation.of(
                setup, measure, self.data, budget, self.study.fit.reuse, "fit"
            )
        self._bootstrap = self._refits()
        if options := self.study.bootstrap:
            for name in options.null.keys() - set(self.space.names):
                hint = suggest(name, self.space.names)
                raise InputError(f"bootstrap.null: there is no parameter {name!r}. {hint}")

    def own_code(self) -> object:
        checked = self._unfitted.measure.simulator.own if self._unfitted else ()
        reused = self._emulation.fingerprint if self._emulation else ()
        return self.simulator.own + checked, *self.estimator.own_functions, *reused

    @property
    def corrected(self) -> str | None:
        is_of_paths = (
            self.study.fit.is_likelihood and Moments.of(self.simulator, self.observed).has_paths
        )
        return "took the cells of a path for independent" if is_of_paths else None

    @property
    def budget(self) -> int | None:
        return self.study.fit.simulations

    def trial_points(self) -> Floats:
        return self._emulation.trial_points() if self._emulation else super().trial_points()

    def _refits(self) -> Refits | None:
        options = self.study.bootstrap
        return Refits(self.study, options, self.estimator, self.observed) if options else None

    def measure(self, trial: Trial) -> Measure:
        return self.estimator.objective(self.observed, self._seed).measure

    def measure_in(self, stage: str, fit: int | None, trial: Trial) -> Measure:
        refits = self._bootstrap
        if stage == "checks" and self._unfitted:
            return self._unfitted.measure
        if stage != "bootstrap" or fit is None or not refits or refits.bootstrap.method != "blocks":
            return measure_of_stage(self.measure(trial), stage) or self.measure(trial)
        return self.estimator.objective(*refits.pairs(self.trial_points()[0])(fit)).measure

    def cost(self, trial: Trial) -> Cost:
        objective = self.estimator.objective(self.observed, self._seed)
        if self.budget:
            width = 2 * len(self.space.names) + 8 + objective.measure.slots
            return Cost(self.budget, self.budget * width)
        search, options = self.study.search, self.study.bootstrap
        dimensions, is_warm = self.space.dimensions, search.method == LEAST_SQUARES
        is_twice = objective.options.weighs_by_covariance and objective.loss.weights.is_first_step
        steps = 2 if is_twice and not is_warm else 1
        runs = each_refit = steps * self.estimator.most_runs
        if is_warm:
            each_refit = min(runs, _POINTS_IN_A_REFIT * dimensions * objective.runs)
        refits = options.resamples if options and not options.table else 0
        runs += refits * each_refit + ((options and options.table) or 0) * objective.runs
        if asymptotics.applies(objective):
            runs += (40 + 20 * dimensions) * objective.runs + _FOR_COVARIANCES
        runs += pilot_runs(dimensions) * self.study.fit.learn_summaries
        points = steps * (1 + refits) * min(search.evaluations, self.space.size or 10**9)
        return Cost(runs, points * (len(self.space.names) + 5))

    def emulator_budget(self) -> int | None:
        return usual_budget(self.space.dimensions) if self.study.fit.could_be_emulated else None

    @property
    def _runs_for_checks(self) -> int:
        runs = max(self.study.runs, checks.LEAST_RUNS) if self._unfitted else 0
        return min(runs, self.budget // _BUDGET_FOR_A_CHECK) if self.budget else runs

    def _suspected_shocks(self) -> common_shocks.CommonShocks | None:
        is_affordable = (self.budget or LEAST_BUDGET) >= LEAST_BUDGET
        if not (self.data and self.study.fit.verdict and is_affordable):
            return None
        objective = self.estimator.objective(self.observed, self._seed)
        return common_shocks.CommonShocks.suspected(objective, self.setup.data.assembled.starts)

    def _learn_summaries(self, work: Work) -> int:
        """Switch to learned summaries, with the original moments as checks. Returns the pilot's runs."""
        self._unfitted = self._unfitted or Moments.of(self.simulator, self.observed)
        self.estimator, self.observed, spent = on_learned_summaries(
            work, self.estimator, self.observed, self._seed
        )
        self._bootstrap = self._refits()
        return spent

    def _search(self, work: Work) -> tuple[Fitted, Tables]:
        """The fit, and the tables of its minima as scored again on fresh seeds."""
        fitted = self.estimator.fit(self.observed, self._seed, StoringEvaluator(work, "fit"))
        if np.isinf(fitted.loss):
            why = (
                fitted.failed[0].reason if fitted.failed else "the distance was not a finite number"
            )
            raise RunError(f"No point could be scored, since one failed run spoils a point: {why}")

        def compute() -> Tables:
            found = rescore(Journal(work, "rescore"), fitted, self._seed)
            return finalist_tables(fitted, found, fitted.objective.loss.weights.diagonal)

        return fitted, work.once(_FINALISTS, compute, having="z")

    def run(self, work: Work, trial: Trial) -> FitResult:
        emulated, doubt, shocks = None, "", self._suspected_shocks()
        pilot = self._learn_summaries(work) if self.study.fit.learn_summaries else 0
        if emulation := self._emulation:
            objective = self.estimator.objective(self.observed, self._seed)
            kept_back = trial.runs + runs_for_the_verdict(objective) + self._runs_for_checks
            kept_back += common_shocks.RUNS * bool(shocks)
            emulated = emulation.run(work, objective, self._seed, kept_back)
            fitted, doubt = emulated.fitted, emulation.doubt(emulated)
            rescored = work.once(_FINALISTS, partial(emulated_tables, emulated))
        else:
            fitted, rescored = self._search(work)
        rows, searched = rescored["finalists"], fitted.point
        fresh, z = (rows[name].to_numpy() for name in ("fresh_loss", "z"))
        finalists = Finalists(self.space.from_columns(rows), fresh, z)
        fitted = replace(fitted, minima=rows["point"].to_pylist())
        work.keep("fit", "fit", estimates=estimate_row(fitted))
        result = FitResult(
            estimates=self.space.as_dict(fitted.point),
            intervals={},
            searched={
                c.name: list(c.bounds if c.is_numeric else c.choices or ())
                for c in self.space.columns
            },
            loss=fitted.loss,
            fresh_loss=fresh[0],
            evaluations=fitted.evaluations,
            stopped=str(fitted.last.stopped),
            runs=self.study.runs,
            simulations=trial.runs
            + pilot
            + fitted.simulations
            + sum(rows["simulations"].to_pylist()),
            not_identified=[],
            warnings=[],
        )
        result.converged, result.weakly_identified = fitted.has_settled, []
        result.weights = weighting(fitted.objective, emulated)
        if (searched != fitted.point).any():
            result.warnings.append(
                f"The search's best point ({self.space.describe(searched)}) is clearly worse on fresh "
                "seeds than another that it found, which takes its place. Raise runs."
            )
        result.warnings += self._about_equal_weights(fitted, rescored["moments"])
        covariance = np.zeros((len(self.space.names),) * 2)
        if emulation and emulated:
            covariance = add_emulated_errors(work, emulation, emulated, result)
        elif asymptotics.applies(fitted.objective):
            find = partial(
                asymptotics.asymptotics, Journal(work, "errors"), fitted, self._seed, finalists
            )
            covariance = add_errors(work, fitted, find, result)
        result.warnings += warnings.about_targets(
            fitted.objective.moments, getattr(result, "moments", {})
        )
        if self.data:
            result.warnings += about_cross_section(self.simulator, self.layout, trial.shapes)
        seed = derive(self.study.seed, "verdict")
        add_verdict(work, fitted, finalists, covariance, trial, seed, result, doubt, shocks)
        if self._bootstrap and (not emulated or emulated.inferred):
            self._bootstrap.add_to(result, work, fitted, Refitter(emulated) if emulated else None)
        if self._unfitted and self._runs_for_checks:
            self._add_checks(work, self._unfitted, fitted.point, result)
        spoilt = "A point with a failed run counted as bad."
        result.warnings += about_failures(
            work, "The emulator is of the others." if emulated else spoilt
        )
        return result

    def _about_equal_weights(self, fitted: Fitted, moments: pa.Table) -> list[str]:
        """A warning, if they let one summary drown the others."""
        options = self.study.fit
        if options.weights != "identity" or options.distance not in (*DISTANCES, *LIKELIHOODS):
            return []
        weight, low, high = (moments[it].to_numpy() for it in ("weight", "low", "high"))
        return list(warnings.about_weights(fitted.objective.moments, weight, (high - low) ** 2))

    def _add_checks(self, work: Work, unfitted: Moments, point: Floats, result: FitResult) -> None:
        """Compare the summaries that were not fitted with those of runs at the estimate."""
        runs = self._runs_for_checks

        def compute() -> Tables:
            draws = unfitted.draw(
                work.spread, point, run_seeds(derive(self.study.seed, "checks"), runs)
            )
            rows = table_of(vars(checks.predictive_checks(unfitted, draws.complete)))
            return {"checks": rows, "failures": failures_table(self.space, draws.failed, 0)}

        rows = by_key(work.once(Part("checks", "checks", "checks"), compute)["checks"], "moment")
        cells = zip(unfitted.measure.names, np.bincount(unfitted.summary_of), strict=True)
        result.checks = {name: rows[name] | {"moments": count} for name, count in cells if rows}
        result.simulations += runs
        result.warnings += warnings.about_checks(
            {k: v["p_value"] for k, v in result.checks.items()}
        )
