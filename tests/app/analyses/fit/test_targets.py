"""Targets with errors, tables by group, counts and distributions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import abmfit
from abmfit.sweeps.estimation import counts, distributions

QUIETLY = {"executor": "threads", "workers": 1, "progress": False, "report": False}
TIMES, VALUES, ERRORS = np.arange(4.0), [1.1, 2.9, 5.3, 6.8], [0.1, 0.2, 0.4, 0.1]
LINE = {"parameters": {"a": (-5, 5), "b": (-5, 5)}, "runs": 4}
WEIGHTED = sm.WLS(VALUES, sm.add_constant(TIMES), np.power(ERRORS, -2.0)).fit(
    cov_type="fixed scale"
)
WITH_ERRORS = {"path": {"value": VALUES, "error": ERRORS}}


def line(a, b):
    return a + b * TIMES


def as_list(by_name):
    return list(by_name.values())


@pytest.mark.parametrize("more", [{}, {"simulations": 150}])
def test_targets_with_errors_give_weighted_least_squares(more):
    found = abmfit.fit(model=line, fit={"targets": WITH_ERRORS, **more}, **LINE, **QUIETLY)
    assert as_list(found.estimates) == pytest.approx(WEIGHTED.params, abs=0.005)
    assert as_list(found.standard_errors) == pytest.approx(WEIGHTED.bse, rel=0.03)
    assert found.j_test["statistic"] == pytest.approx(WEIGHTED.ssr, rel=0.05)


def test_the_bootstrap_and_the_posterior_take_those_errors_too():
    keys = {"model": line, "fit": {"targets": WITH_ERRORS}, **LINE, **QUIETLY}
    errors = abmfit.fit(bootstrap=100, **keys).standard_errors
    assert as_list(errors) == pytest.approx(WEIGHTED.bse, rel=0.2)
    draws = abmfit.posterior(posterior={"draws": 1500}, **keys).table("draws")
    assert draws[["a", "b"]].std().tolist() == pytest.approx(WEIGHTED.bse, rel=0.2)


def test_the_noise_of_the_runs_adds_to_a_targets_error():
    keys = {"parameters": {"a": (-5, 5)}, "fit": {"targets": {"mean": {"value": 1, "error": 0.1}}}}
    found = abmfit.fit(model=lambda rng, a: rng.normal(a), runs=100, **keys, **QUIETLY)
    assert found.standard_errors["a"] == pytest.approx(0.1 * 2**0.5, rel=0.15)


def test_a_range_is_a_95_percent_interval_and_a_miss_is_named():
    def fitted(**ranges):
        targets = {f"mean({k})": {"low": low, "high": high} for k, (low, high) in ranges.items()}
        keys = {"parameters": {"a": (-9, 9)}, "fit": {"targets": targets}, "runs": 2}
        return abmfit.fit(model=lambda a: {"x": a, "y": a}, **keys, **QUIETLY)

    assert fitted(x=(1, 3)).intervals["a"] == pytest.approx([1, 3], abs=0.01)
    assert any("interval: mean(y)." in it for it in fitted(x=(1, 1.1), y=(2, 4)).warnings)


@pytest.mark.parametrize(
    ("targets", "said"),
    [
        ({"mean": {"value": 1}}, "value and error, or low and high"),
        ({"mean": {"value": 1, "se": 1}}, "value and error, or low and high"),
        ({"mean": {"low": 2, "high": 1}}, "high above low"),
        ({"mean": {"value": 1, "error": 1}, "std": 2}, "std lacks one"),
    ],
)
def test_bad_targets(targets, said):
    with pytest.raises(abmfit.InputError, match=said):
        abmfit.fit(model=line, fit={"targets": targets}, **LINE, **QUIETLY)


AGES = ["5-9", "10-14", "15+"]


def by_age(a, b, length=3):
    return a * np.arange(1, length + 1)[:, None] + b * np.arange(3)


@pytest.mark.parametrize("years", [1, 3])
@pytest.mark.parametrize(
    "model",
    [
        {"use": by_age, "returns": AGES},
        lambda a, b, length=3: pd.DataFrame(by_age(a, b, length), columns=AGES),
    ],
)
def test_a_table_by_group_is_matched_by_name(model, years):
    table = pd.DataFrame(by_age(2, 3, 3)[-years:], columns=AGES).reset_index(names="year")
    frame = table.melt("year", var_name="age", value_name="cases").sample(frac=1, random_state=0)
    data = {"frame": frame, "time": "year", "group": "age"}
    found = abmfit.fit(model=model, data=data, **LINE, **QUIETLY)
    assert found.estimates == pytest.approx({"a": 2, "b": 3}, abs=0.01)


@pytest.mark.parametrize("dispersion", [None, 3.0])
def test_a_fit_of_counts_is_the_glm(dispersion):
    times = np.linspace(0, 1, 40)
    observed = np.random.default_rng(0).poisson(np.exp(3 * times - 0.5))
    family = sm.families.NegativeBinomial(alpha=1 / 3) if dispersion else sm.families.Poisson()
    glm = sm.GLM(observed, sm.add_constant(times), family).fit()
    assert counts.deviances(glm.mu, observed, dispersion).sum() == pytest.approx(glm.deviance)
    fit = {"distance": "negative_binomial" if dispersion else "poisson", "dispersion": dispersion}
    keys = {**LINE, **QUIETLY, "runs": 1, "data": observed, "fit": fit}
    found = abmfit.fit(model=lambda a, b: np.exp(a + b * times), **keys)
    assert abs(as_list(found.estimates) - glm.params).max() < 0.1 * glm.bse.min()


def test_expected_counts_are_resampled_as_counts():
    keys = {"parameters": {"a": (1, 20)}, "data": np.full(10, 9), "runs": 1, "bootstrap": 60}
    keys |= {"fit": {"distance": "poisson"}, "search": {"evaluations": 40}}
    found = abmfit.fit(model=lambda a: np.full(10, a), **keys, **QUIETLY)
    assert found.standard_errors["a"] == pytest.approx(0.9**0.5, rel=0.25)


def test_distances_between_distributions_are_scipys():
    first, second = np.sort(np.random.default_rng(0).gamma([[2], [3]], size=(2, 500)))
    assert distributions.wasserstein(first, second) == pytest.approx(
        stats.wasserstein_distance(first, second)
    )
    assert distributions.kolmogorov(first, second) == pytest.approx(
        stats.ks_2samp(first, second)[0]
    )


@pytest.mark.parametrize("distance", ["wasserstein", "kolmogorov"])
def test_a_column_of_households_is_matched_with_the_last_periods_agents(distance):
    def wealth(rng, spread):
        return np.exp(rng.normal(0, spread / 2, (4, 300)).cumsum(axis=0))

    data = np.exp(0.8 * stats.norm.ppf((np.arange(700) + 0.5) / 700))
    keys = {"parameters": {"spread": (0.1, 2)}, "fit": {"distance": distance}, "runs": 10}
    found = abmfit.fit(model=wealth, data=data, **keys, **QUIETLY)
    assert found.estimates["spread"] == pytest.approx(0.8, abs=0.06)


def test_inequality_and_the_moments_of_a_market():
    def summaries(values, summary):
        return abmfit.sweep(model=lambda: values, summary=summary, runs=1, **QUIETLY).runs.iloc[
            0, 3:
        ]

    values = np.random.default_rng(0).pareto(3, 1000) + 1
    top = np.sort(values)[::-1]
    gini = abs(values - values[:, None]).mean() / (2 * values.mean())
    hill = 1 / np.log(top[:50] / top[50]).mean()
    expected = [gini, (top[:12].sum() + top[12] / 2) / top.sum(), hill]
    names = ["gini", "top_share(0.0125)", "hill(0.05)"]
    for given in (values, np.vstack([np.ones(1000), values])):
        assert summaries(given, names).tolist() == pytest.approx(expected)
    returns = values * np.random.default_rng(1).choice([-1, 1], 1000)
    of_sizes = sm.tsa.acf(values, nlags=100)[[1, 5, 10, 25, 50, 100]]
    nine = [sm.tsa.acf(returns)[1], values.mean(), hill, *of_sizes]
    assert summaries(returns, "franke_westerhoff").tolist() == pytest.approx(nine)


def walkers(rng, spread, length=4, units=50):
    return np.exp(rng.normal(0, spread / 2, (length, units)).cumsum(axis=0))


HOUSEHOLDS = np.exp(0.8 * stats.norm.ppf((np.arange(300) + 0.5) / 300))
SPREAD = {"parameters": {"spread": (0.1, 2)}, "runs": 10, **QUIETLY}


@pytest.mark.parametrize("unit", [None, "id"])
def test_a_survey_is_matched_with_the_end_of_a_run_of_the_models_own_length(unit):
    data = {"frame": pd.DataFrame({"wealth": HOUSEHOLDS, "id": range(300)}), "value": "wealth"}
    summary = ["gini", "last(quantile(0.9))"]
    found = abmfit.fit(
        model=walkers, data=data | {"unit": unit}, summary=summary, bootstrap=40, **SPREAD
    )
    low, high = found.intervals["spread"]
    assert 0.65 < low < 0.8 < high < 0.95 and not any("model has" in it for it in found.warnings)


def test_a_survey_that_the_model_cannot_mirror_is_warned_of():
    def fixed(rng, spread, length=4):
        return walkers(rng, spread, length, 20)

    found = abmfit.fit(model=fixed, data=HOUSEHOLDS[::5], summary=["gini", "median"], **SPREAD)
    for said in ("20 units and the data 60", "ran for 60 period", "taken over time"):
        assert any(said in warning for warning in found.warnings)
