"""`abmfit posterior`."""

from typing import Any

import numpy as np
import pyarrow as pa

from abmfit.analyses.analysis import Analysis, Answer, Forecast, about_failures
from abmfit.display import Section
from abmfit.display.posterior import posterior_sections
from abmfit.kernels.errors import InputError
from abmfit.kernels.fingerprint import fingerprint
from abmfit.kernels.seeds import derive
from abmfit.storage.results import Part, Store
from abmfit.study import Setup, Study
from abmfit.study.estimation import simulator_and_observed
from abmfit.study.finished import store_at
from abmfit.sweeps.bayes import convergence, predictive
from abmfit.sweeps.bayes.approximate import simulate_draws
from abmfit.sweeps.bayes.grid import on_a_grid
from abmfit.sweeps.bayes.metropolis import metropolis
from abmfit.sweeps.bayes.prior import Prior, PriorDraws
from abmfit.sweeps.bayes.rejection import rejection
from abmfit.sweeps.bayes.sample import Sample, weighted_quantiles
from abmfit.sweeps.bayes.sequential import sequential
from abmfit.sweeps.estimation import FitOptions, Objective
from abmfit.sweeps.estimation.observed import data_behind, measured
from abmfit.sweeps.inference.intervals import is_numeric
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.simulation.trial import Trial
from abmfit.sweeps.work import PARTS_OF_A_TABLE, Work

FEW_DRAWS = 200
FEW_CELLS = 8
HIGHEST_R_HAT = 1.05
_COLUMNS = ("accepted", "chain", "distance", "draw", "log_likelihood", "prior_quantiles", "weight")


class Posterior(Analysis):
    keys = ("runs", "summary", "burn_in", "transform", "data", "fit", "posterior")

    @classmethod
    def complete(cls, study: Study) -> Study:
        """Of `[fit]`, only targets and weights by summary apply."""
        options = study.posterior
        distance = (
            f"{options.likelihood}_likelihood" if options.method in ("mcmc", "grid") else "squared"
        )
        weights = study.fit.weights if isinstance(study.fit.weights, dict) else "identity"
        fit = FitOptions(
            targets=study.fit.targets, weights=weights, distance=distance, error=options.error
        )
        return study.model_copy(update={"fit": fit})

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._options = options = self.study.posterior
        setup.require_parameters(besides=_COLUMNS)
        self.simulator, observed = simulator_and_observed(setup)
        self.data, self.layout = data_behind(observed), observed.layout
        self._prior, self._seed = Prior(self.study.parameters), derive(self.study.seed, "posterior")
        self._objective = Objective(
            *measured(self.simulator, observed),
            self.study.fit,
            self.study.runs,
            derive(self._seed, "runs"),
        )
        if options.method == "grid" and self._prior.dimensions > 2:
            raise InputError(
                'posterior.method: a grid is for one or two parameters. Use "smc" or "mcmc".'
            )
        self._forecaster = (
            predictive.Forecaster(self.simulator, self.data, options.forecast)
            if options.forecast
            else None
        )
        self._reused = self._stored_draws() if options.reuse else None

    def _draws_fingerprint(self) -> str:
        """All that a table of draws depends on. The data's values are no part of it."""
        layout, study = self.layout, self.study
        design = layout.table, dict(layout.inputs), layout.observed
        parameters = [
            (name, each.model_dump(exclude_defaults=True))
            for name, each in study.parameters.items()
        ]
        call = (
            sorted(study.model.settings.items()),
            study.burn_in,
            study.transform,
            self.simulator.call.outputs,
        )
        return fingerprint(
            self.setup.model_fingerprint,
            parameters,
            call,
            self._objective.measure.names,
            self.simulator.own,
            design,
        )

    def _stored_draws(self) -> tuple[Store, dict[str, Any]]:
        store = store_at(self.study, str(self._options.reuse))
        about = (
            store.table("prior_draws").to_pylist()[0]
            if store.manifest() and "prior_draws" in store.table_names()
            else None
        )
        if about is None:
            raise InputError(
                f"posterior.reuse: {store.location} holds no whole table of draws. "
                'Make one with method = "rejection".'
            )
        if about["fingerprint"] != self._draws_fingerprint():
            raise InputError(
                f"posterior.reuse: the draws in {store.location} are of another model, prior or summary, "
                "or of data with another shape. Remove reuse to make new ones."
            )
        return store, about

    def own_code(self) -> object:
        return self.simulator.own, self._reused and self._reused[1]

    def measure(self, trial: Trial) -> Measure:
        return self._objective.measure

    def measure_in(self, stage: str, fit: int | None, trial: Trial) -> Measure:
        return (
            self._forecaster.measure
            if self._forecaster and stage == "forecast"
            else self.measure(trial)
        )

    def forecast(self, trial: Trial) -> Forecast:
        options, width = self._options, len(self.setup.space.names) + 4
        if options.method in ("mcmc", "grid"):
            return Forecast(2 * options.size * self.study.runs, 2 * options.size * width)
        runs = options.budget if options.method == "smc" else options.size
        return Forecast(runs, runs * (width + self._objective.measure.slots))

    def _sample(self, work: Work) -> Sample:
        options, objective, prior, seed = self._options, self._objective, self._prior, self._seed
        if options.method == "grid":
            return on_a_grid(work, objective, prior, options.size)
        if options.method != "rejection":
            return (sequential if options.method == "smc" else metropolis)(
                work, objective, prior, options, seed
            )
        if self._reused:
            store, about = self._reused
            return rejection(objective, store.scan("runs", "prior"), about["draws"], options)
        design = PriorDraws(prior, options.size, seed)
        parts = simulate_draws(
            work, objective.measure, design, seed, "prior", parts=PARTS_OF_A_TABLE, label="Drawing"
        )
        row = {"fingerprint": [self._draws_fingerprint()], "draws": [design.size], "seed": [seed]}
        work.once(Part("prior_draws", "prior", "about"), lambda: {"prior_draws": pa.table(row)})
        return rejection(objective, parts, design.size, options)

    def run(self, work: Work, trial: Trial) -> Answer:
        options, sample = self._options, self._sample(work)
        rows = {
            "draw": np.arange(len(sample.points)),
            **self.setup.space.to_arrow(sample.points),
            "weight": sample.weights,
        }
        work.once(
            Part("draws", "posterior", "draws"), lambda: {"draws": pa.table(rows | sample.columns)}
        )
        answer = {
            "method": options.method,
            "size": len(sample.points),
            "level": options.level,
            **sample.figures,
            **self._figures(sample),
        }

        count = int(np.clip(sample.simulations // 20, 100, 1000))
        checks = predictive.checks(work, self._objective, sample, count, self._seed)
        work.once(Part("checks", "predictive", "checks"), lambda: {"checks": checks})
        names = self._objective.measure.names
        answer["checks"] = {
            row.pop("moment"): row for row in checks.to_pylist() if row["moment"] in names
        }
        answer["simulations"] = trial.runs + sample.simulations + count
        if self._forecaster:
            ahead = self._forecaster.forecast(work, sample, count, options.level, self._seed)
            work.once(Part("forecasts", "forecast", "forecasts"), lambda: {"forecasts": ahead})
            answer["forecast"] = ahead.to_pylist()
            answer["simulations"] += self._forecaster.runs(count)
        failures = about_failures(work, "A draw with a failed run counted as impossible.")
        return answer | {"warnings": [*sample.warnings, *_warnings(answer), *failures]}

    def _figures(self, sample: Sample) -> Answer:
        keys = "mean", "std", "median", "intervals", "effective_size", "r_hat", "probabilities"
        found: Answer = {key: {} for key in keys}
        tails, weights = (1 - self._options.level) / 2, sample.weights
        for column, held in zip(self.setup.space.columns, sample.points.T, strict=True):
            name, values = column.name, held
            found["effective_size"][name] = sample.effective_size
            if chains := sample.figures.get("chains"):
                found["effective_size"][name] = convergence.effective_size(held.reshape(chains, -1))
                found["r_hat"][name] = min(convergence.r_hat(held.reshape(chains, -1)), 99.0)
            if column.choices is not None:
                shares = np.bincount(held.astype(int), weights, len(column.choices))
                found["probabilities"][name] = dict(
                    zip(map(str, column.choices), shares, strict=True)
                )
                if not is_numeric(column):
                    continue
                values = np.array(column.choices, float)[held.astype(int)]
            found["mean"][name] = mean = values @ weights
            found["std"][name] = np.sqrt((values - mean) ** 2 @ weights)
            low, found["median"][name], high = weighted_quantiles(
                values, weights, [tails, 0.5, 1 - tails]
            )
            found["intervals"][name] = [low, high]
        return found

    @staticmethod
    def sections(answer: Answer) -> list[Section]:
        return posterior_sections(answer)


def _warnings(answer: Answer) -> list[str]:
    found, least = [], min(answer["effective_size"].values())
    if least < (FEW_CELLS if answer["method"] == "grid" else FEW_DRAWS):
        more = "keep more" if answer["method"] == "rejection" else "raise posterior.draws"
        found.append(
            f"The effective sample size is only {least:.0f}, so the intervals are rough. To mend it, {more}."
        )
    if apart := [
        f"{name} ({value:.2f})" for name, value in answer["r_hat"].items() if value > HIGHEST_R_HAT
    ]:
        found.append(
            f"The chains disagree: R-hat is above {HIGHEST_R_HAT} for {', '.join(apart)}. Do not use this "
            "posterior. Raise posterior.draws, or runs if few steps were accepted."
        )
    if odd := [name for name, row in answer["checks"].items() if row["p_value"] < 0.02]:
        found.append(
            f"The model does not reproduce {', '.join(odd)}: "
            "the data lie outside 98% of its runs at the posterior."
        )
    return found
