"""Simulation-based calibration: the rank of a truth drawn from the prior is uniform in its posterior."""

from dataclasses import replace

import numpy as np
from scipy import stats

import abmfit
from abmfit.kernels.seeds import run_seeds
from abmfit.runner.catalogue import read_study
from abmfit.study import Setup
from abmfit.study.estimation import simulator_and_observed
from abmfit.sweeps.bayes.sequential import sequential
from abmfit.sweeps.estimation import Moments, Objective
from abmfit.sweeps.space.prior import Prior

LENGTH, DATA_SETS = 10, 200
PRIORS = {"level": stats.norm(0.5, 0.6), "scale": stats.gamma(6, scale=0.2)}


@abmfit.in_lanes
def normal(rng, level, scale, length=LENGTH):
    values = abmfit.lanes.empty(length)
    for period in range(length):
        values[period] = rng.normal(level, scale)
    return values


def test_smc_ranks_are_uniform():
    rng = np.random.default_rng(0)
    keys = {
        "model": normal,
        "parameters": {name: {"prior": prior} for name, prior in PRIORS.items()},
        "data": rng.standard_normal(LENGTH),
        "summary": ["mean", "std"],
        "posterior": {"draws": 200, "simulations": 4000},
    }
    study = read_study(None, keys)
    moments = Moments.of(*simulator_and_observed(Setup(study)))
    options, prior, ranks = (
        study.table(abmfit.PosteriorOptions).with_its_switches(has_weights=False),
        Prior(moments.measure.space),
        [],
    )
    for seed in range(DATA_SETS):
        truth = [each.rvs(random_state=rng) for each in PRIORS.values()]
        data = rng.normal(*truth, LENGTH)
        observed = replace(moments, observed=np.array([data.mean(), data.std()]))

        def simulate(points, first, seed=seed):
            seeds = run_seeds(seed, first + np.arange(len(points)))
            return [moments.measure.runs(points, seeds).values]

        loss = Objective.of(observed, study.fit, 1, seed).loss
        sample = sequential(simulate, loss, prior, options, seed)
        # A sampler that ignored the data would rank each parameter well, but not their likelihood.
        points = np.vstack([truth, sample.points])
        likelihood = stats.norm.logpdf(data, points[:, :1], points[:, 1:]).sum(axis=1)
        values = np.column_stack([points, likelihood])
        ranks.append(sample.weights @ (values[1:] < values[0]))

    for each in np.transpose(ranks):
        assert stats.kstest(each, "uniform").pvalue > 0.01
        # Folded, the ranks show a posterior that is too wide or too narrow.
        assert stats.kstest(abs(2 * each - 1), "uniform").pvalue > 0.01
