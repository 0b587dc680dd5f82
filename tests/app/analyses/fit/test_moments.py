"""Simulated moments, against closed forms and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from helpers import ar1, files
from statsmodels.formula.api import ols
from statsmodels.stats.sandwich_covariance import S_hac_simple

import abmfit
from abmfit.runner.catalogue import read_study
from abmfit.study import Setup
from abmfit.study.estimation import simulator_and_observed
from abmfit.sweeps.estimation import newey_west
from abmfit.sweeps.estimation.resampling import Resampler

AR1 = abmfit.compiled(ar1)
N = 1000
SERIES = ar1(np.random.default_rng(3), 0.6, 2.0, N + 100)[100:]
STUDY = {
    "model": AR1,
    "parameters": {"rho": (0, 0.95), "level": (0, 4)},
    "data": SERIES,
    "summary": ["mean", "variance", "autocorrelations(2)"],
    "runs": 20,
    "burn_in": 50,
    "search": {"evaluations": 400},
    "executor": "threads",
}
RHO_ERROR, LEVEL_ERROR = np.sqrt((1 - 0.6**2) / N), 1 / (1 - 0.6) / np.sqrt(N)


def fit(**keys):
    return abmfit.fit(**{key: value for key, value in (STUDY | keys).items() if value is not None})


def setup(**keys):
    return Setup(read_study(None, {k: v for k, v in (STUDY | keys).items() if k != "executor"}))


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "optimal"},
        {"weights": "optimal", "covariance": "bootstrap"},
        {"weights": "two-step"},
        {"weights": "two_step", "long_run": True},
    ],
)
def test_efficient_weights_reach_the_errors_of_maximum_likelihood(options):
    result = fit(fit=options)
    assert result.estimates == pytest.approx({"rho": 0.6, "level": SERIES.mean()}, abs=0.07)
    assert result.standard_errors == pytest.approx(
        {"rho": RHO_ERROR, "level": LEVEL_ERROR}, rel=0.25
    )
    assert result.j_test["degrees_of_freedom"] == 2
    assert result.j_test["p_value"] > 0.01
    assert result.ci().low["rho"] == result.intervals["rho"][0] < result.estimates["rho"]


@pytest.mark.parametrize("runs", [1, 4])
def test_errors_carry_the_simulation_factor(runs):
    keys = {"parameters": {"level": (0, 4)}, "summary": "mean", "fit": {"covariance": [[0.01]]}}
    result = fit(runs=runs, **keys)
    assert result.standard_errors["level"] == pytest.approx(0.1 * np.sqrt(1 + 1 / runs))
    assert result.sensitivities == {"level": {"mean": pytest.approx(0.1)}}
    assert result.j_test["p_value"] is None


def test_your_own_matrix_and_the_diagonal():
    weights = np.array([[2, 1, 0, 0], [1, 3, 0, 0], [0, 0, 9, -2], [0, 0, -2, 1]])
    for options in ({"weights": weights}, {"weights": "diagonal", "covariance": weights}):
        result = fit(fit=options)
        gaps = result.table("moments").eval("simulated - observed").to_numpy()
        matrix = weights if "covariance" not in options else np.diag(1 / np.diag(weights))
        assert result.fresh_loss == pytest.approx(gaps @ matrix @ gaps)


def test_the_j_test_rejects_a_wrong_model_and_z_shows_where():
    result = fit(data=SERIES.mean() + 2 * (SERIES - SERIES.mean()), fit={"weights": "optimal"})
    assert result.j_test["p_value"] < 1e-4
    assert max(result.moments, key=lambda name: abs(result.moments[name]["z"])) == "variance"
    assert any("J test rejects" in warning for warning in result.warnings)


def test_a_singular_covariance_is_survived_and_named():
    def twice(series):
        return 2 * series.mean()

    result = fit(
        summary=[*STUDY["summary"], twice],
        runs=4,
        fit={"weights": "optimal"},
        search={"evaluations": 200},
    )
    assert result.estimates["rho"] == pytest.approx(0.6, abs=0.08)
    assert result.j_test["degrees_of_freedom"] == 2
    assert any("nearly singular" in warning for warning in result.warnings)


def test_parameters_that_the_moments_cannot_tell_apart_are_named():
    product = abmfit.compiled(lambda rng, a, b, rho, length: ar1(rng, rho, a * b, length))
    result = fit(model=product, parameters={"a": (1, 3), "b": (0.5, 2), "rho": (0, 0.95)})
    assert result.not_identified == ["a", "b"]
    assert list(result.standard_errors) == ["rho"]
    assert "cannot tell a and b apart" in " ".join(result.warnings)


def test_targets_stand_in_for_data():
    targets = {"mean": 2, "variance": 1 / (1 - 0.6**2)}
    keys = {"data": None, "summary": None, "settings": {"length": N}, "bootstrap": {"resamples": 4}}
    result = fit(fit={"targets": targets, "weights": "optimal"}, **keys)
    assert result.estimates == pytest.approx({"rho": 0.6, "level": 2}, abs=0.05)
    assert result.bootstrap["method"] == "parametric"


@pytest.mark.parametrize("kind", [abmfit.compiled, lambda function: function])
def test_the_model_starts_from_the_observed_history(kind):
    def fibonacci(rng, weight, history, length):
        values = np.concatenate((history, np.zeros(length)))
        for period in range(length):
            values[period + 2] = values[period + 1] + weight * values[period]
        return values[2:]

    data = {"frame": [3, 4, 7, 11, 18, 29], "history": 2}
    keys = {
        "parameters": {"weight": {"low": 0, "high": 2, "step": 0.25}},
        "summary": "path",
        "burn_in": 0,
    }
    result = fit(model=kind(fibonacci), data=data, runs=1, **keys)
    assert (result.estimates, result.loss) == ({"weight": 1}, 0)


def test_newey_west_agrees_with_statsmodels_and_with_bartletts_formula():
    terms = np.column_stack([SERIES, SERIES**2])
    terms -= terms.mean(axis=0)
    np.testing.assert_allclose(newey_west.long_run(terms, 7), S_hac_simple(terms, nlags=7))
    long = setup(
        data=ar1(np.random.default_rng(0), 0.6, 0, 100_000),
        summary=["mean", "std", "autocorrelation(1)", "skewness", "kurtosis"],
    )
    found = newey_west.newey_west(*simulator_and_observed(long)).deviations ** 2 * 100_000
    powers = [(1 + 0.6**k) / (1 - 0.6**k) for k in (2, 3, 4)]
    expected = [1 / 0.4**2, powers[0] / (2 * 0.64), 0.64, 6 * powers[1], 24 * powers[2]]
    np.testing.assert_allclose(found, expected, rtol=0.1)


@pytest.mark.parametrize("method", ["stationary", "moving_block", "parametric"])
def test_series_bootstraps_match_the_closed_form(method):
    keys = {"summary": ["mean", "autocorrelation(1)"], "runs": 16, "search": {"evaluations": 150}}
    errors = fit(bootstrap={"method": method, "resamples": 80}, **keys).ci().standard_error
    assert errors.to_dict() == pytest.approx({"rho": RHO_ERROR, "level": LEVEL_ERROR}, rel=0.3)


def test_the_default_bootstrap_follows_the_shape_of_the_data():
    sample = np.random.default_rng(0).normal(2, 1, 300)
    keys = {
        "parameters": {"level": (0, 4)},
        "bootstrap": {"resamples": 2},
        "search": {"evaluations": 20},
    }
    found = [
        fit(data=data, summary=summary, **keys).bootstrap["method"]
        for data, summary in [(sample, "mean"), (SERIES, "mean"), (SERIES, "path")]
    ]
    assert found == ["ordinary", "stationary", "parametric"]


def test_a_seam_between_blocks_is_not_taken_for_a_return():
    prices = setup(data=np.exp(np.arange(200) * 0.01), summary="mean(log_return)")
    drawn = Resampler.suited_to(*simulator_and_observed(prices)).summaries(1, 20)
    np.testing.assert_allclose(drawn, 0.01)


def test_refits_across_seeds_show_the_noise_of_one_run():
    keys = {"parameters": {"level": (0, 4)}, "summary": "mean", "settings": {"rho": 0.6}, "runs": 1}
    result = fit(
        bootstrap={"method": "seeds", "resamples": 100}, search={"evaluations": 80}, **keys
    )
    assert result.ci().standard_error["level"] == pytest.approx(LEVEL_ERROR, rel=0.2)


def test_refits_from_one_table_simulate_only_their_data():
    keys = {
        "parameters": {"rho": (0.3, 0.9)},
        "summary": "autocorrelation(1)",
        "search": {"evaluations": 60},
    }
    result = fit(bootstrap={"method": "parametric", "resamples": 2000, "table": 200}, **keys)
    assert result.simulations == fit(**keys).simulations + 200 * 20 + 2000
    assert result.ci().standard_error["rho"] == pytest.approx(RHO_ERROR, rel=0.1)


def test_two_steps_and_their_bootstrap_are_the_same_on_ray(ray):
    keys = {
        "fit": {"weights": "two_step"},
        "bootstrap": {"resamples": 3},
        "search": {"evaluations": 60},
    }
    fit(out="a", **keys), fit(out="b", executor="ray", **keys)
    assert files("a") == files("b")
    assert set(pd.read_parquet("a/evaluations").step) == {1, 2}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"summary": "mean"}, "1 moment cannot identify 2 parameters"),
        ({"fit": {"weights": "optimall"}}, "Did you mean 'optimal'"),
        ({"fit": {"weights": [[1, 2], [2, 1]]}}, "positive semi-definite"),
        ({"fit": {"weights": np.eye(2)}}, "each of 4 moments: mean, variance"),
        ({"fit": {"weights": "optimal"}, "summary": "path"}, "a path has too many"),
        ({"fit": {"covariance": "newey_west"}, "summary": ["mean", "median"]}, "Newey-West is for"),
        ({"fit": {"targets": {"mean": 1}}}, "in place of data"),
        ({"fit": {"targets": {"mean": 1}}, "data": None}, "one lacks variance"),
        ({"bootstrap": {"method": "blocks"}}, "the data are one block"),
        ({"bootstrap": {"method": "stationary"}, "summary": "path"}, "nonsense of path"),
    ],
)
def test_what_cannot_work_is_refused(keys, message):
    with pytest.raises(abmfit.InputError, match=message):
        fit(**keys)


def test_indirect_inference_from_data_or_from_published_coefficients():
    from_data = fit(summary="ar(1)", fit={"weights": "optimal"})
    assert from_data.standard_errors["rho"] == pytest.approx(RHO_ERROR, rel=0.2)
    published = {"ar(1).lag1": 0.6, "ar(1).constant": 0.8}
    result = fit(data=None, summary=None, settings={"length": N}, fit={"targets": published})
    assert result.estimates == pytest.approx({"rho": 0.6, "level": 2}, abs=0.05)


def test_a_regression_on_inputs_and_lags_agrees_with_statsmodels():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=300)}).assign(
        y=lambda rows: 1.5 * rows.x + rng.normal(size=300)
    )
    result = fit(
        model=lambda rng, slope, x: slope * x + rng.normal(size=len(x)),
        parameters={"slope": (0, 3)},
        data={"frame": frame, "value": "y", "inputs": {"x": "x"}},
        summary="regression(y, x, lag(y))",
        runs=5,
        burn_in=0,
        search={"evaluations": 60},
    )
    theirs = ols("y ~ x + y.shift()", frame).fit()
    assert [each["observed"] for each in result.moments.values()][:3] == pytest.approx(
        list(theirs.params)
    )
    assert result.estimates["slope"] == pytest.approx(1.5, abs=0.15)


def firms(rng, scale, length=200):
    size = np.exp(scale * rng.standard_normal(length))
    return {"Market Cap": size, "Net income": size * rng.uniform(-0.1, 0.4, length)}


def fit_of_firms(*summary):
    frame = pd.DataFrame(firms(np.random.default_rng(0), 0.5))
    keys = {"parameters": {"scale": (0.1, 1)}, "runs": 5, "fit": {"verdict": False}}
    return frame, abmfit.fit(model=firms, data=frame, value=list(frame), summary=summary, **keys)


def test_summaries_of_two_columns_whose_names_have_spaces():
    frame, result = fit_of_firms(
        "correlation(Market Cap, Net income)", "regression(Net income, 'Market Cap')"
    )
    observed = [it["observed"] for it in result.moments.values()]
    expected = [frame.corr().iloc[0, 1], *np.polyfit(*frame.to_numpy().T, 1)[::-1]]
    assert observed[:3] == pytest.approx(expected)


@pytest.mark.parametrize("summary", ["std(log)", "correlation(log(Net income), Market Cap)"])
def test_the_column_that_has_no_logarithm_is_named(summary):
    count = (firms(np.random.default_rng(0), 0.5)["Net income"] <= 0).sum()
    with pytest.raises(abmfit.InputError, match=f"0 or less: {count} in Net income"):
        fit_of_firms(summary)
