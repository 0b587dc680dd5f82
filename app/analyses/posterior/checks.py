"""Sets runs at the posterior's draws beside the data, and takes them for data to check its calibration."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from abmfit.analyses.posterior import trust
from abmfit.analyses.posterior.likelihoods import score_other_data
from abmfit.analyses.posterior.predictive import Predictive
from abmfit.analyses.posterior.result import PosteriorResult
from abmfit.analyses.posterior.sampler import Sampled
from abmfit.kernels.errors import RunError
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive, run_seeds
from abmfit.sweeps.bayes.calibration import TESTS, ranks_given_more_data
from abmfit.sweeps.bayes.emulated import emulated_likelihoods
from abmfit.sweeps.bayes.misfit import novelty
from abmfit.sweeps.bayes.options import PosteriorOptions
from abmfit.sweeps.bayes.sample import (
    Ranks,
    systematic,
)
from abmfit.sweeps.drivers.journal import Journal
from abmfit.sweeps.drivers.rows import by_key, summary_values, table_of
from abmfit.sweeps.drivers.work import Work
from abmfit.sweeps.emulation.fit import Emulated
from abmfit.sweeps.inference.checks import predictive_checks

_RESCORED, _RESCORED_BY_AN_EMULATOR = 100, 1000


def complete_runs(runs: Floats) -> Floats:
    if not (complete := np.isfinite(runs).all(axis=1)).any():
        raise RunError("Every run at the posterior's draws failed. See the table failures.")
    return np.asarray(runs[complete])


@dataclass(frozen=True, eq=False)
class Checks:
    work: Work
    options: PosteriorOptions
    predictive: Predictive
    sampled: Sampled
    emulated: Emulated | None
    seed: int

    def add(self, rows: pa.Table, has_order: bool, result: PosteriorResult) -> None:
        """`rows` are the predictive runs. A kernel takes any sample for a path, even one with no order."""
        moments, rng = self.predictive.moments, np.random.default_rng(derive(self.seed, "checks"))
        runs, space = moments.take(summary_values(moments.measure, rows)), moments.measure.space
        checks = table_of(vars(predictive_checks(moments, complete_runs(runs))))
        self.work.keep("predictive", "checks", checks=checks)
        result.checks = {
            k: v for k, v in by_key(checks, "moment").items() if k in moments.measure.names
        }
        self._keep_paths(rows)
        is_sound = np.isfinite(runs).all(axis=1)
        truths, runs = space.from_columns(rows)[is_sound], runs[is_sound]
        runs = runs + self.options.error * rng.standard_normal(runs.shape)
        if moments.errors is None and has_order and (found := novelty(moments, runs)) is not None:
            result.novelty = found
        if not (ranks := self.sampled.sample.ranks):
            tests = rng.permutation(len(runs))[:TESTS]
            ranks, spent = self._ranks(truths[tests], runs[tests], rng)
            result.simulations += spent
        result.calibration = trust.calibration_by_parameter(space, ranks, result.level)

    def _keep_paths(self, rows: pa.Table) -> None:
        measure = self.predictive.measure
        if not set(measure.names) <= set(rows.column_names):  # version 0.1 stored none
            return
        if paths := self.predictive.paths(summary_values(measure, rows), self.options.level):
            self.work.keep("predictive", "paths", predictive_paths=paths)

    def _ranks(self, truths: Floats, runs: Floats, rng: np.random.Generator) -> tuple[Ranks, int]:
        """Under a likelihood, and the further runs that it took."""
        sample, objective, spent = self.sampled.sample, self.sampled.objective, 0
        moments, seed = objective.moments, derive(self.seed, "calibration")
        count = _RESCORED_BY_AN_EMULATOR if self.emulated else _RESCORED
        points = sample.points[systematic(sample.weights, count, rng)]
        if moments.errors is not None:  # targets are the model's means, with errors of their own
            truths, seeds = truths[:_RESCORED], run_seeds(derive(seed, "targets"), objective.runs)
            made = objective.measure.replicate(Journal(self.work, "calibration"), truths, seeds)
            runs = np.array([moments.take(it.values).mean(axis=0) for it in made])
            runs += np.hypot(moments.errors, self.options.error) * rng.standard_normal(runs.shape)
            spent += len(truths) * objective.runs
        if self.emulated:
            logs = emulated_likelihoods(self.emulated, points, runs)
        else:
            seeds = np.tile(objective.seeds, (count, 1))
            if self.options.method == "mcmc":  # as the sampler does
                seeds = run_seeds(seed, seeds.size).reshape(count, -1)
            logs, spent = (
                score_other_data(self.work, objective, points, seeds, runs),
                spent + seeds.size,
            )
        encode = moments.measure.space.encode
        return ranks_given_more_data(encode(points), encode(truths), logs, rng), spent
