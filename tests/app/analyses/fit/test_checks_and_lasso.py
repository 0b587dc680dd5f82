import numpy as np
import pandas as pd
import pytest
from helpers import ar1
from scipy import stats

import abmfit
from abmfit.sweeps.inference.checks import as_a_whole, band_and_p_value


def test_bands_and_p_values_match_the_normal_law():
    runs, observed = np.random.default_rng(0).normal(size=(40_000, 3)), np.array([-2, 0.5, 9])
    found = vars(band_and_p_value(list("abc"), runs, observed))
    assert found["p_value"] == pytest.approx(2 * stats.norm.sf(abs(observed)), abs=0.01)
    assert found["p_value"][2] == 2 / 40_001
    assert found["high"] == pytest.approx(1.96, abs=0.05)
    whole = as_a_whole("path", runs, np.ones(3)).p_value
    assert whole == pytest.approx(stats.chi2.sf(3, 3), abs=0.01)


def largest(series):
    return series.max()


def test_checks_catch_what_the_model_lacks():
    keys = {
        "model": ar1,
        "settings": {"rho": 0},
        "parameters": {"level": (-2, 2)},
        "data": ar1(np.random.default_rng(0), rho=0.8, length=60),
        "summary": "mean",
        "runs": 8,
        "search": {"evaluations": 30},
        "executor": "threads",
    }
    result = abmfit.fit(fit={"checks": ["autocorrelation(1)", "path", largest]}, **keys)
    assert result.checks["autocorrelation(1)"]["p_value"] == 2 / 200
    assert len(result.table("checks")) == 1 + 61 + 1
    assert any("not fitted to: autocorrelation(1)" in each for each in result.warnings)
    assert "60 values" in result.summary()
    with pytest.raises(abmfit.InputError, match="mean is fitted"):
        abmfit.fit(fit={"checks": "mean"}, **keys)


def both(rng, a, b):
    return {"x": a, "y": b}


@pytest.mark.parametrize(("lasso", "polish"), [(0.6, False), ({"a": 0.6, "b": 0.6}, True)])
def test_the_lasso_is_soft_thresholding(lasso, polish):
    result = abmfit.fit(
        model=both,
        parameters={"a": (-2, 3), "b": (-2, 3)},
        data={"frame": pd.DataFrame({"x": [-1.0], "y": [0.2]}), "value": ["x", "y"]},
        summary="mean",
        runs=1,
        fit={"lasso": lasso},
        search={"evaluations": 600, "polish": polish},
        executor="threads",
    )
    assert result.estimates == {"a": pytest.approx(-1 + 0.6 / 2, abs=0.02), "b": 0}
    assert result.loss == result.fresh_loss == pytest.approx(0.09 + 0.04 + 0.42, abs=1e-3)
    assert result.evaluations <= 600
    assert "standard_errors" not in result.to_dict()
    assert "shrinks" in result.verdict["reasons"][0]
