"""Samples the posterior, then checks it against the data and forecasts from it."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from abmfit.analyses.analysis import RUN_KEYS, Analysis, Cost, about_failures
from abmfit.analyses.emulation import Emulation
from abmfit.analyses.posterior import figures, tables
from abmfit.analyses.posterior.result import PosteriorResult
from abmfit.analyses.posterior.simulations import score_points, simulate_draws, walk
from abmfit.kernels.errors import InputError, RunError
from abmfit.kernels.fingerprint import fingerprint
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive
from abmfit.storage.results import Store
from abmfit.study import Setup, Study
from abmfit.study.estimation import simulator_and_observed
from abmfit.study.finished import store_at
from abmfit.study.reuse import TABLES_REUSED
from abmfit.sweeps.bayes import convergence
from abmfit.sweeps.bayes.approximate import Batch
from abmfit.sweeps.bayes.emulated import from_the_emulator
from abmfit.sweeps.bayes.forecast import Forecaster
from abmfit.sweeps.bayes.grid import on_a_grid
from abmfit.sweeps.bayes.metropolis import Segment, Walk, metropolis, segment_lengths
from abmfit.sweeps.bayes.options import PosteriorOptions
from abmfit.sweeps.bayes.rejection import rejection
from abmfit.sweeps.bayes.sample import Sample, systematic, weighted_quantiles
from abmfit.sweeps.bayes.sequential import sequential
from abmfit.sweeps.designs import Listed
from abmfit.sweeps.designs.filling import Random
from abmfit.sweeps.designs.listed import allowed
from abmfit.sweeps.drivers.rows import by_key, summary_values, table_of
from abmfit.sweeps.drivers.trial import Trial
from abmfit.sweeps.drivers.work import PARTS_OF_A_TABLE, Work
from abmfit.sweeps.emulation.doubts import usual_budget
from abmfit.sweeps.estimation import FitOptions, Moments, Objective
from abmfit.sweeps.inference.checks import predictive_checks
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.space import Space
from abmfit.sweeps.space.prior import Prior

FEW_DRAWS = 200
FEW_CELLS = 8
HIGHEST_R_HAT = 1.05
_COLUMNS = ("accepted", "chain", "distance", "draw", "log_likelihood", "prior_quantiles", "weight")


def _for_targets_with_errors(options: PosteriorOptions, fit: FitOptions) -> PosteriorOptions:
    method = options.method if "method" in options.model_fields_set else "mcmc"
    if method not in ("mcmc", "grid") or options.likelihood != "synthetic" or fit.simulations:
        raise InputError(
            'fit.targets: their errors need posterior.method = "mcmc" or "grid", with the synthetic '
            "likelihood and no fit.simulations."
        )
    return PosteriorOptions.model_validate(
        options.model_dump(exclude_unset=True) | {"method": method}
    )


class Posterior(Analysis):
    name, keys = "posterior", (*RUN_KEYS, "fit", "posterior")
    table, result = PosteriorOptions, PosteriorResult
    sections, pictures = staticmethod(tables.sections), staticmethod(figures.pictures)
    tables_read = ("prior_draws", *TABLES_REUSED)

    @classmethod
    def complete(cls, study: Study) -> Study:
        """Of `[fit]`, only targets and weights by summary apply, or for an emulator its runs."""
        options, stated = study.table(PosteriorOptions), study.fit
        if stated.has_errors:
            options = _for_targets_with_errors(options, stated)
            study = study.model_copy(update={"posterior": options})
        if (
            stated.simulations
            and "method" not in options.model_fields_set
            and options.suits_an_emulator
        ):
            options = options.model_copy(update={"method": "emulator"})
        if options.method == "emulator":
            budget = (
                options.simulations
                or stated.simulations
                or usual_budget(Space(study.parameters).dimensions)
            )
            fit = FitOptions(
                targets=stated.targets, simulations=budget, reuse=options.reuse or stated.reuse
            )
            return study.model_copy(
                update={"fit": fit, "posterior": options.model_copy(update={"reuse": None})}
            )
        has_likelihood = options.method in ("mcmc", "grid")
        fit = FitOptions(
            targets=stated.targets,
            weights=stated.weights if isinstance(stated.weights, dict) else "identity",
            distance=f"{options.likelihood}_likelihood" if has_likelihood else "squared",
            error=options.error,
        )
        return study.model_copy(update={"fit": fit})

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._options = options = self.study.table(PosteriorOptions)
        setup.require_parameters(besides=_COLUMNS)
        self.simulator, observed = simulator_and_observed(setup)
        self._moments = moments = Moments.of(self.simulator, observed)
        self.data, self.layout = moments.data, observed.layout
        self._prior, self._seed = Prior(setup.space), derive(self.study.seed, "posterior")
        seed = derive(self._seed, "runs")
        self._objective = Objective.of(moments, self.study.fit, self.study.runs, seed)
        if options.method == "grid" and self._prior.dimensions > 2:
            raise InputError(
                'posterior.method: a grid is for one or two parameters. Use "smc" or "mcmc".'
            )
        ahead = options.forecast
        self._forecaster = Forecaster(self.simulator, self.data, ahead) if ahead else None
        self._reused = self._stored_draws() if options.reuse else None
        self._emulation = None
        if budget := self.study.fit.simulations:
            self._emulation = Emulation.of(
                setup, moments.measure, self.data, budget, self.study.fit.reuse, "posterior"
            )

    def _draws_fingerprint(self) -> str:
        """All that a table of draws depends on. The data's values are no part of it."""
        layout, study = self.layout, self.study
        design = layout.table, dict(layout.inputs), layout.observed, *layout.stated_windows
        priors = [(k, v.model_dump(exclude_defaults=True)) for k, v in study.parameters.items()]
        settings, simulator = sorted(study.model.settings.items()), self.simulator
        call = settings, study.burn_in, study.transform, simulator.call.outputs
        summaries = self._objective.measure.names, simulator.own
        return fingerprint(
            self.setup.model_fingerprint, priors, call, *summaries, design, *study.constraints
        )

    def _stored_draws(self) -> tuple[Store, dict[str, Any]]:
        store = store_at(self.study, str(self._options.reuse))
        if not store.manifest() or "prior_draws" not in store.table_names():
            raise InputError(
                f"posterior.reuse: {store.location} holds no whole table of draws. "
                'Make one with method = "rejection".'
            )
        about = store.table("prior_draws").to_pylist()[0]
        if about["fingerprint"] != self._draws_fingerprint() or not self.setup.is_model_of(
            store.require_manifest()
        ):
            raise InputError(
                f"posterior.reuse: the draws in {store.location} are of another model, prior or summary, "
                "or of data with another shape. Remove reuse to make new ones."
            )
        return store, about

    def own_code(self) -> object:
        reused = self._emulation.fingerprint if self._emulation else ()
        return self.simulator.own, self._reused and self._reused[1], *reused

    def measure(self, trial: Trial) -> Measure:
        return self._objective.measure

    def measure_in(self, stage: str, fit: int | None, trial: Trial) -> Measure:
        ahead = self._forecaster
        return ahead.measure if ahead and stage == "forecast" else self.measure(trial)

    def cost(self, trial: Trial) -> Cost:
        options, width = self._options, len(self.setup.space.names) + 4
        if options.method in ("mcmc", "grid"):
            return Cost(2 * options.size * self.study.runs, 2 * options.size * width)
        runs = self.study.fit.simulations or (
            options.budget if options.method == "smc" else options.size
        )
        return Cost(runs, runs * (width + self._objective.measure.slots))

    def run(self, work: Work, trial: Trial) -> PosteriorResult:
        options, sample, moments = self._options, self._sample(work, trial), self._moments
        draws = {
            "draw": np.arange(len(sample.points)),
            **self.setup.space.to_columns(sample.points),
        }
        work.keep(
            "posterior",
            "draws",
            draws=pa.table(draws | {"weight": sample.weights} | sample.columns),
        )
        count = self._predictive_runs(sample.simulations)
        runs = self._runs_at(work, sample, moments.measure, count, "predictive")
        checks = table_of(vars(predictive_checks(moments, _complete(moments.take(runs)))))
        work.keep("predictive", "checks", checks=checks)
        result = PosteriorResult(
            method=options.method,
            size=len(sample.points),
            level=options.level,
            checks={
                k: v for k, v in by_key(checks, "moment").items() if k in moments.measure.names
            },
            simulations=trial.runs + sample.simulations + count,
            warnings=list(sample.warnings),
        )
        self._add_figures(sample, result)
        if ahead := self._forecaster:
            runs = self._runs_at(work, sample, ahead.measure, ahead.runs(count), "forecast")
            rows = table_of(vars(ahead.forecast(_complete(runs), count, options.level)))
            work.keep("forecast", "forecasts", forecasts=rows)
            result.forecast = rows.to_pylist()
            result.simulations += ahead.runs(count)
        result.warnings += _warnings(result)
        result.warnings += about_failures(work, "A draw with a failed run counted as impossible.")
        return result

    def _predictive_runs(self, spent: int) -> int:
        budget = self.study.fit.simulations
        return int(np.clip(budget // 10, 3, 1000) if budget else np.clip(spent // 20, 100, 1000))

    def _sample(self, work: Work, trial: Trial) -> Sample:
        options, objective, prior, seed = self._options, self._objective, self._prior, self._seed
        if emulation := self._emulation:
            emulated = emulation.run(work, objective, seed, trial.runs + self._predictive_runs(0))
            sample = from_the_emulator(emulated, prior, options.size, seed)
            sample.warnings.extend(filter(None, [emulation.doubt(emulated)]))
            return sample
        score, measure = partial(score_points, work, objective), objective.measure
        if options.method == "grid":
            return on_a_grid(score, prior, options.size, objective.runs)
        if options.method == "rejection":
            parts, count = self._from_the_prior(work)
            return rejection(objective.loss, map(self._batch, parts), count, options)
        steps = options.budget if options.method == "smc" else sum(segment_lengths(options))
        with work.progress("Sampling", steps, 0) as advance:

            def step(segment: Segment) -> Walk:
                advance(segment.steps)
                return walk(work, objective, segment)

            def simulate(points: Floats, first: int) -> Floats:
                parts = simulate_draws(work, measure, Listed(points), seed, "smc", first=first)
                advance(len(points))
                return self._moments.take(summary_values(measure, pa.concat_tables(parts)))

            if options.method == "mcmc":
                return metropolis(score, step, prior, options, objective.runs, seed)
            sample = sequential(simulate, objective.loss, prior, options, seed)
        history = pa.Table.from_pylist(list(map(vars, sample.generations)))
        work.keep("smc", "generations", generations=history)
        return sample

    def _from_the_prior(self, work: Work) -> tuple[Iterator[pa.Table], int]:
        if self._reused:
            store, about = self._reused
            return store.scan("runs", "prior"), about["draws"]
        size, seed = self._options.size, self._seed
        design = allowed(Random(self.setup.space, size, seed, priors=True), self.setup.space)
        size, plan = design.size, (self._objective.measure, design, seed, "prior")
        parts = simulate_draws(work, *plan, parts=PARTS_OF_A_TABLE, label="Drawing")
        about = {"fingerprint": self._draws_fingerprint(), "draws": size, "seed": seed}
        work.keep("prior", "about", prior_draws=table_of(about))
        return parts, size

    def _batch(self, runs: pa.Table) -> Batch:
        moments = self._moments.take(summary_values(self._moments.measure, runs))
        return Batch(runs["point"].to_numpy(), self.setup.space.from_columns(runs), moments)

    def _runs_at(
        self, work: Work, sample: Sample, measure: Measure, count: int, stage: str
    ) -> Floats:
        """[run, slot], each at a draw from the posterior."""
        seed = derive(self._seed, stage)
        design = Listed(
            sample.points[systematic(sample.weights, count, np.random.default_rng(seed))]
        )
        parts = simulate_draws(work, measure, design, seed, stage, label=stage.capitalize())
        return summary_values(measure, pa.concat_tables(parts))

    def _add_figures(self, sample: Sample, result: PosteriorResult) -> None:
        if sample.tolerance is not None:
            result.tolerance = sample.tolerance
        if sample.acceptance is not None:
            result.acceptance = sample.acceptance
        if sample.generations:
            result.generations = len(sample.generations)
        tails, weights = (1 - result.level) / 2, sample.weights
        for column, held in zip(self.setup.space.columns, sample.points.T, strict=True):
            name = column.name
            result.effective_size[name] = sample.effective_size
            if result.method == "mcmc":
                result.chains = self._options.chains
                result.effective_size[name] = convergence.effective_size(
                    held.reshape(result.chains, -1)
                )
                result.r_hat[name] = min(convergence.r_hat(held.reshape(result.chains, -1)), 99.0)
            if column.choices is not None:
                shares = np.bincount(held.astype(int), weights, len(column.choices))
                result.probabilities[name] = dict(
                    zip(map(str, column.choices), shares, strict=True)
                )
            if column.is_numeric:
                values = held if column.choices is None else column.typed_values(held)
                low, median, high = weighted_quantiles(values, weights, [tails, 0.5, 1 - tails])
                result.mean[name] = mean = float(values @ weights)
                result.std[name] = np.sqrt((values - mean) ** 2 @ weights)
                result.median[name], result.intervals[name] = median, [low, high]


def _complete(runs: Floats) -> Floats:
    if not (complete := np.isfinite(runs).all(axis=1)).any():
        raise RunError("Every run at the posterior's draws failed. See the table failures.")
    return np.asarray(runs[complete])


def _warnings(result: PosteriorResult) -> Iterator[str]:
    least = min(result.effective_size.values())
    if least < (FEW_CELLS if result.method == "grid" else FEW_DRAWS):
        more = "Keep more" if result.method == "rejection" else "Raise posterior.draws"
        yield f"The effective sample size is only {least:.0f}, so the intervals are rough. {more}."
    if apart := [f"{name} ({r:.2f})" for name, r in result.r_hat.items() if r > HIGHEST_R_HAT]:
        yield (
            f"The chains disagree: R-hat is above {HIGHEST_R_HAT} for {', '.join(apart)}. Do not use this "
            "posterior. Raise posterior.draws, or runs if few steps were accepted."
        )
    if odd := [name for name, row in result.checks.items() if row["p_value"] < 0.02]:
        yield (
            f"The model does not reproduce {', '.join(odd)}: "
            "the data lie outside 98% of its runs at the posterior."
        )
