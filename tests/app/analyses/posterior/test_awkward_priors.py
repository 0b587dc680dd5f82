"""Priors and models on which samplers get stuck, against their exact posteriors."""

import numpy as np
import pytest
from scipy import stats

import abmfit

LEVEL = abmfit.compiled(lambda rng, level, length=25: level + rng.standard_normal(length))
COUNTS = abmfit.compiled(lambda rng, rate, length: rng.poisson(rate, length))
FEW = {"simulations": 10_000}


def test_a_heavy_tailed_prior_is_not_rounded_to_a_few_values():
    parameters = {"level": {"prior": "cauchy(0, 100)"}}
    result = abmfit.posterior(
        model=LEVEL, parameters=parameters, data=np.ones(25), summary="mean", posterior=FEW
    )
    assert result.intervals["level"] == pytest.approx(stats.norm(1, 0.2).interval(0.95), abs=0.06)


def test_a_prior_whose_runs_are_nearly_all_the_same_is_left_behind():
    parameters = {"rate": {"prior": "gamma(0.01, scale=100)"}}
    result = abmfit.posterior(
        model=COUNTS, parameters=parameters, data=np.full(10, 4), summary="mean"
    )
    assert result.intervals["rate"] == pytest.approx(
        stats.gamma(40.01, scale=1 / 10.01).interval(0.95), rel=0.04
    )


def test_runs_that_equal_the_data_are_not_told_apart():
    result = abmfit.posterior(
        model=COUNTS, parameters={"rate": (0, 1)}, data=np.zeros(12), summary="path", posterior=FEW
    )
    assert (result.mean["rate"], result.std["rate"]) == pytest.approx((1 / 12, 1 / 12), rel=0.15)


def test_a_choice_is_not_pulled_towards_its_prior():
    parameters = {"level": {"choices": [0.0, 0.5]}, "scale": (0.99, 1.01)}
    model = abmfit.compiled(
        lambda rng, level, scale, length: level + scale * rng.standard_normal(length)
    )
    result = abmfit.posterior(
        model=model, parameters=parameters, data=np.full(25, 0.4), summary="mean", posterior=FEW
    )
    odds = stats.norm.pdf(0.4, [0, 0.5], 0.2)
    assert list(result.probabilities["level"].values()) == pytest.approx(
        odds / odds.sum(), abs=0.025
    )


@pytest.mark.parametrize("options", [FEW, {"method": "mcmc"}])
def test_the_data_come_from_a_run_that_succeeds(options):
    @abmfit.compiled
    def fragile(rng, level):
        if rng.random() < level / 8:
            raise ValueError("it broke")
        return level + rng.standard_normal()

    result = abmfit.posterior(
        model=fragile,
        parameters={"level": (0, 4)},
        data=[2.0],
        summary="mean",
        runs=48,
        posterior=options,
    )
    levels = np.linspace(0, 4, 401)
    expected = np.average(levels, weights=stats.norm.pdf(2, levels) * (1 - levels / 8))
    assert result.mean["level"] == pytest.approx(expected, abs=0.1)


def test_chains_that_miss_a_mode_never_do_so_in_silence():
    model = abmfit.compiled(lambda rng, level: level**2 + 0.2 * rng.standard_normal())
    options, missed = {"method": "mcmc", "draws": 400, "chains": 2}, 0
    for seed in range(6):
        result = abmfit.posterior(
            model=model,
            parameters={"level": (-3, 10)},
            data=[4.0],
            summary="mean",
            posterior=options,
            seed=seed,
        )
        if result.std["level"] < 1:
            missed += 1
            assert any("missed a mode" in warning for warning in result.warnings)
    assert missed


def test_a_grid_goes_back_for_a_mode_that_it_cut_off():
    model = abmfit.compiled(
        lambda rng, level, scale, length: level + scale * rng.standard_normal(length)
    )
    data, parameters = (
        3000 + 2 * stats.norm.ppf((np.arange(40) + 0.5) / 40),
        {"level": (0, 1e4), "scale": (0.1, 10)},
    )
    result = abmfit.posterior(
        model=model, parameters=parameters, data=data, summary=["mean", "std"], posterior="grid"
    )
    assert (result.mean["level"], result.mean["scale"]) == pytest.approx((3000, 2.05), abs=0.2)


def test_summaries_are_learned_from_the_runs_that_matter():
    parameters, options = (
        {"rate": {"low": 1e-40, "high": 100, "log": True}},
        {"method": "rejection", "draws": 20_000},
    )
    data = np.random.default_rng(0).poisson(4, 12)
    result = abmfit.posterior(
        model=COUNTS, parameters=parameters, data=data, summary="path", posterior=options
    )
    assert result.intervals["rate"] == pytest.approx(
        stats.gamma(data.sum(), scale=1 / 12).interval(0.95), rel=0.2
    )


def test_summaries_that_are_lost_among_exploding_runs_say_so():
    model = abmfit.compiled(lambda rng, growth, length: np.exp(60 * growth) * rng.random(length))
    data = np.random.default_rng(0).random(12)
    result = abmfit.posterior(
        model=model, parameters={"growth": (-4, 6)}, data=data, summary="path", posterior=FEW
    )
    assert any("too wide" in warning for warning in result.warnings)
