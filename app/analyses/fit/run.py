"""A fit, stage by stage: search, fresh seeds, standard errors, bootstrap, checks and verdict."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from abmfit.analyses.analysis import RUN_KEYS, Analysis, Cost, about_failures
from abmfit.analyses.fit import figures, tables
from abmfit.analyses.fit.certainty import add_errors, add_verdict
from abmfit.analyses.fit.result import FitResult, ParameterTest, Resampling
from abmfit.kernels.errors import InputError, RunError, suggest
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive, run_seeds
from abmfit.storage.results import Part, Tables
from abmfit.study import Setup, Study
from abmfit.study.estimation import estimator_and_observed, unfitted_summaries, with_its_search
from abmfit.sweeps.designs import SweepOptions, make_design
from abmfit.sweeps.diagnostics.long_runs import measure_of_stage
from abmfit.sweeps.drivers.fits import estimate_row, fit_each
from abmfit.sweeps.drivers.journal import Journal
from abmfit.sweeps.drivers.replications import Replications
from abmfit.sweeps.drivers.rows import by_key, failures_table, summary_values, table_of
from abmfit.sweeps.drivers.search import StoringEvaluator
from abmfit.sweeps.drivers.trial import Trial
from abmfit.sweeps.drivers.work import Work
from abmfit.sweeps.estimation import Estimator, FitOptions, Fitted, Moments, Objective
from abmfit.sweeps.estimation.estimator import Lookup
from abmfit.sweeps.estimation.finalists import Finalists, rescore
from abmfit.sweeps.estimation.moments import data_behind
from abmfit.sweeps.inference import asymptotics, checks, warnings
from abmfit.sweeps.inference.bootstrap import Bootstrap, BootstrapOptions, Pairs
from abmfit.sweeps.inference.intervals import intervals
from abmfit.sweeps.search.methods import LEAST_SQUARES
from abmfit.sweeps.simulation import Measure

_FOR_COVARIANCES, _POINTS_IN_A_REFIT = 1000, 15


class Fit(Analysis):
    name, keys = "fit", (*RUN_KEYS, "fit", "search", "bootstrap")
    table, result = FitOptions, FitResult
    sections, pictures = staticmethod(tables.sections), staticmethod(figures.pictures)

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
        if options := self.study.bootstrap:
            self._bootstrap = Bootstrap.choose(self.simulator, self.observed, options)
            for name in options.null.keys() - set(self.space.names):
                hint = suggest(name, self.space.names)
                raise InputError(f"bootstrap.null: there is no parameter {name!r}. {hint}")

    def own_code(self) -> object:
        checked = self._unfitted.measure.simulator.own if self._unfitted else ()
        return self.simulator.own + checked, *self.estimator.own_functions

    def _pairs(self, estimate: Floats, options: BootstrapOptions) -> Pairs:
        seed = derive(self.study.seed, "bootstrap")
        return self._bootstrap.pairs(estimate, options.resamples, seed)

    def measure(self, trial: Trial) -> Measure:
        return self.estimator.objective(self.observed, self._seed).measure

    def measure_in(self, stage: str, fit: int | None, trial: Trial) -> Measure:
        options = self.study.bootstrap
        if stage == "checks" and self._unfitted:
            return self._unfitted.measure
        if stage != "bootstrap" or fit is None or not options or self._bootstrap.method != "blocks":
            return measure_of_stage(self.measure(trial), stage) or self.measure(trial)
        return self.estimator.objective(*self._pairs(self.trial_points()[0], options)(fit)).measure

    def cost(self, trial: Trial) -> Cost:
        objective = self.estimator.objective(self.observed, self._seed)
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
        points = steps * (1 + refits) * min(search.evaluations, self.space.size or 10**9)
        return Cost(runs, points * (len(self.space.names) + 5))

    def run(self, work: Work, trial: Trial) -> FitResult:
        fitted = self.estimator.fit(self.observed, self._seed, StoringEvaluator(work, "fit"))
        if np.isinf(fitted.loss):
            why = (
                fitted.failed[0].reason if fitted.failed else "the distance was not a finite number"
            )
            raise RunError(f"No point could be scored, since one failed run spoils a point: {why}")
        part = Part("finalists", "fit", "rescore")
        rescored = work.once(part, partial(self._rescore, work, fitted), having="z")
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
            simulations=trial.runs + fitted.simulations + sum(rows["simulations"].to_pylist()),
            not_identified=[],
            warnings=[],
        )
        result.converged, result.weakly_identified = fitted.has_settled, []
        if (searched != fitted.point).any():
            result.warnings.append(
                f"The search's best point ({self.space.describe(searched)}) is clearly worse on fresh "
                "seeds than another that it found, which takes its place. Raise runs."
            )
        if self.study.fit.weights == "identity" and isinstance(self.study.fit.distance, str):
            weight, low, high = (
                rescored["moments"][it].to_numpy() for it in ("weight", "low", "high")
            )
            result.warnings += warnings.about_weights(
                fitted.objective.moments, weight, (high - low) ** 2
            )
        covariance = np.zeros((len(self.space.names),) * 2)
        if asymptotics.applies(fitted.objective):
            covariance = add_errors(work, fitted, finalists, self._seed, result)
        add_verdict(
            work, fitted, finalists, covariance, trial, derive(self.study.seed, "verdict"), result
        )
        if self.study.bootstrap:
            self._add_bootstrap(work, fitted, self.study.bootstrap, result)
        if self._unfitted:
            self._add_checks(work, self._unfitted, fitted.point, result)
        result.warnings += about_failures(work, "A point with a failed run counted as bad.")
        return result

    def _rescore(self, work: Work, fitted: Fitted) -> Tables:
        found = rescore(Journal(work, "rescore"), fitted, self._seed)
        moments = fitted.objective.moments
        finalists = {
            "point": found.numbers,
            **self.space.to_columns(found.finalists.points),
            "loss": fitted.last.losses[found.numbers],
            "fresh_loss": found.finalists.fresh_loss,
            "noise_of_gap": found.noise_of_gap,
            "simulations": found.runs,
            "z": found.finalists.z,
        }
        measure, runs = moments.measure, found.draws.complete
        block, period = measure.block_of[moments.slots], measure.period_of[moments.slots]
        low, high = np.quantile(runs if len(runs) else [found.simulated], [0.025, 0.975], axis=0)
        blocks = (self.data and self.data.block_names) or [None] * len(measure.layout.lengths)
        beside_data = {
            "summary": pa.array(measure.names).take(moments.summary_of),
            "block": pa.array(blocks, pa.string()).take(pa.array(block, mask=block < 0)),
            "period": pa.array(period + 1, mask=period < 0),
            "weight": fitted.objective.loss.weights.diagonal,
            "observed": moments.observed,
            "simulated": found.simulated,
            "low": low,
            "high": high,
        }
        return {
            "finalists": table_of(finalists),
            "moments": pa.table(beside_data),
            "failures": failures_table(self.space, found.draws.failed, 0),
        }

    def _add_bootstrap(
        self, work: Work, fitted: Fitted, options: BootstrapOptions, result: FitResult
    ) -> None:
        estimator: Estimator | Lookup = self.estimator.following(fitted)
        if options.table:
            estimator = self._lookup(work, fitted.objective, options.table)
            result.simulations += len(estimator.points) * self.study.runs
        method, resampler = self._bootstrap.method, self._bootstrap.resampler
        plan = self._pairs(fitted.point, options), options.resamples, "bootstrap", "Bootstrap"
        rows = fit_each(work, estimator, *plan, evaluations=not options.table)["estimates"]
        refits = self.space.from_columns(rows.drop_null())
        result.simulations += sum(rows["simulations"].to_pylist())
        result.simulations += len(refits) if method == "parametric" else 0
        blocks = self.data.blocks if self.data and method == "blocks" else None
        result.warnings += warnings.about_resampling(blocks, len(refits), options)
        if len(refits) < 2:
            return
        if found := intervals(self.space, fitted.point, refits, options):
            work.keep("bootstrap", "intervals", intervals=pa.Table.from_pylist([*map(vars, found)]))
        result.warnings += warnings.about_intervals(self.space, found)
        result.intervals = {each.parameter: [each.low, each.high] for each in found}
        result.interval_methods = dict.fromkeys(result.intervals, options.interval)
        result.standard_errors = {each.parameter: each.standard_error for each in found}
        agreement = zip(self.space.names, (refits == fitted.point).mean(axis=0), strict=True)
        has_length = method in ("moving_block", "stationary")
        result.bootstrap = Resampling(
            method=method,
            resamples=len(refits),
            block_length=resampler.length if resampler and has_length else None,
            table=options.table,
            level=options.level,
            interval=options.interval,
            alternative=options.alternative,
            tests={
                it.parameter: ParameterTest(
                    null=it.null, p_value=it.p_value, significant=it.significant
                )
                for it in found
            },
            agreement={name: share for name, share in agreement if name not in result.intervals},
        )

    def _lookup(self, work: Work, objective: Objective, points: int) -> Lookup:
        space = self.space
        measure = objective.moments.measure
        seed = derive(self.study.seed, "table")
        name = "grid" if space.dimensions <= 2 and space.grid(2).size <= points else "sobol"
        design = make_design(space, SweepOptions(design=name, points=points), np.empty(0), seed)
        parts = Replications(measure, design, objective.runs, seed).store(work, "table", "Table")
        rows = pa.concat_tables(parts)
        moments = objective.moments.take(summary_values(measure, rows))
        moments[rows["failed"].to_numpy() > 0] = np.nan
        return Lookup(objective, space.from_columns(rows), moments)

    def _add_checks(self, work: Work, unfitted: Moments, point: Floats, result: FitResult) -> None:
        runs = max(self.study.runs, checks.LEAST_RUNS)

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
