import numpy as np
import pytest
from scipy import stats

from abmfit.report.densities import density, levels_holding
from abmfit.report.sections import beside, span


def test_a_density_keeps_its_height_at_a_bound_and_follows_the_weights():
    draws = np.random.default_rng(0).uniform(0, 6, (20_000, 1))
    (places,), heights = density(draws, np.exp(-draws[:, 0]), [(0, 6)])
    np.testing.assert_allclose(heights[10:], stats.expon.pdf(places[10:]), atol=0.06)
    assert heights[0] > 0.8  # a plain kernel density would halve it


def test_a_region_holds_its_share():
    draws = np.random.default_rng(0).standard_normal((20_000, 2))
    heights = density(draws, np.ones(len(draws)), [(-5, 5), (-5, 5)])[1]
    assert levels_holding(heights, (0.5, 0.8)) == pytest.approx(
        np.array([0.5, 0.2]) / (2 * np.pi), rel=0.12
    )


def test_figures_show_as_many_digits_as_their_errors_need():
    assert span([2.999406e9, 3.000606e9]) == "2.99941e+09 to 3.00061e+09"
    assert (beside(3.000006e9, 3e5), beside(0.31234, 0.01)) == ("3.000006e+09", "0.3123")
