import numpy as np
import pytest
from experiments import weibull
from helpers import EXAMPLES
from scipy.stats import weibull_min

import abmfit


@pytest.mark.parametrize("summary", ["variance", "log_logistic.gamma"])
def test_estimates_are_centred_and_as_tight_as_the_books(summary):
    found = weibull.estimates(summary, 500, 60)
    assert found.mean() == pytest.approx(0.5, abs=3 * np.sqrt(0.00071 / 60))
    assert 0.5 < found.var(ddof=1) / 0.00071 < 2


def test_an_exponential_auxiliary_model_is_far_worse():
    assert weibull.estimates("exponential", 500, 60).var() > 10 * 0.00071


def test_every_cell_of_the_three_tables_has_a_row(tmp_path):
    rows = weibull.run(0.01, tmp_path)
    assert len(rows) == 42
    assert np.isfinite([row[1:] for row in rows]).all()


def test_intervals_for_the_strikes_hold_the_maximum_likelihood_values(real_data):
    file = real_data / "strikes.csv"
    shape, _, scale = weibull_min.fit(np.loadtxt(file, delimiter=",", skiprows=1)[:, 0], floc=0)
    assert (shape, scale) == pytest.approx((0.9208, 41.01), rel=1e-3)
    result = abmfit.fit(EXAMPLES / "strikes.toml", data=file, executor="threads")
    for name, value in {"shape": shape, "scale": scale}.items():
        low, high = result.intervals[name]
        assert value / 2 < low < value < high < 2 * value
