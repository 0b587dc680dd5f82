"""Small forms of benchmarks/default_fits.py: a data set or a few of each problem, with default keys."""

import numpy as np
import pytest
from hard_problems import PROBLEMS

LIMITS = {
    "moving_average": [0.016, *[0.023] * 9],
    "g_and_k": [0.038, 0.075, 0.119, 0.047],
    "separate_series": np.sqrt((1 - np.linspace(-0.5, 0.6, 20) ** 2) / 150),
}


def z_scores(problem, result):
    gaps = [result.estimates[name] - value for name, value in problem.true_values.items()]
    return np.divide(gaps, list(result.standard_errors.values()))


@pytest.mark.parametrize("name", LIMITS)
def test_standard_errors_are_at_the_efficient_limit(name):
    result = PROBLEMS[name].fit(0, "out")
    ratios = np.divide(list(result.standard_errors.values()), LIMITS[name])
    assert np.exp(np.log(ratios).mean()) == pytest.approx(1, abs=0.2)
    assert abs(z_scores(PROBLEMS[name], result)).max() < 4
    assert result.converged and result.step_left < 0.1
    assert result.simulations <= 12_000 or len(ratios) > 10


@pytest.mark.parametrize("name", ["weibull", "garch", "counts", "integer", "short_panel", "towns"])
def test_sound_problems_are_called_estimates_and_covered(name):
    problem, results = PROBLEMS[name], [PROBLEMS[name].fit(n, f"out{n}") for n in range(4)]
    truth = problem.true_values
    held = [low <= truth[k] <= high for it in results for k, (low, high) in it.intervals.items()]
    assert len(held) == 4 * len(truth) and held.count(False) <= 2
    assert sum(it.verdict["kind"] == "estimate" for it in results) >= 3
    assert max(it.simulations for it in results) <= 12_000


def test_near_a_common_root_intervals_keep_to_the_bounds_and_the_fit_is_called_weak():
    results = [PROBLEMS["arma"].fit(number, f"out{number}") for number in range(8)]
    assert all(abs(np.array([*it.intervals.values()])).max(initial=0) <= 0.9 for it in results)
    assert sum("weak identification" in it.verdict["causes"] for it in results) >= 4


@pytest.mark.parametrize("name", ["idle_towns", "clumped_counts"])
def test_a_wrong_model_is_named(name):
    result = PROBLEMS[name].fit(0, "out")
    assert result.verdict["causes"] == ["wrong model"] and result.j_test["p_value"] < 0.01


def test_the_nile_gives_one_answer_on_any_seed():
    found = [PROBLEMS["nile"].fit(seed, f"out{seed}").estimates["rho"] for seed in range(3)]
    assert found == pytest.approx([0.53] * 3, abs=0.04)


@pytest.mark.parametrize("search", [{"method": "ga", "evaluations": 300}, {"evaluations": 12}])
def test_a_search_that_stops_short_is_named_and_is_no_estimate(search):
    result = PROBLEMS["moving_average"].fit(0, "out", search=search, fit={"weights": "optimal"})
    assert not result.converged and result.step_left > 1
    assert "unfinished search" in result.verdict["causes"]
    assert "wrong model" not in result.verdict["causes"]


@pytest.mark.parametrize("name", ["moving_average", "g_and_k", "integer", "towns"])
def test_a_thousand_runs_give_the_default_fits_answer(name):
    usual, found = PROBLEMS[name].fit(0, "a"), PROBLEMS[name].fit(0, "b", fit={"simulations": 1000})
    assert found.emulator["trusted"] and found.simulations <= 1000
    for key, error in usual.standard_errors.items():
        assert found.estimates[key] == pytest.approx(usual.estimates[key], abs=1.3 * error)
        assert found.standard_errors[key] == pytest.approx(error, rel=0.3)
