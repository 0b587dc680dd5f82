"""The runs tests and the convexity index, against enumeration, statsmodels and closed forms."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from statsmodels.sandbox.stats.runs import runstest_1samp

from abmfit.sweeps.diagnostics import moment_functions, runs, windows


@pytest.mark.parametrize(("m", "n"), [(1, 5), (4, 6), (5, 5)])
def test_the_exact_distribution_counts_every_order(m, n):
    orders = [np.isin(range(m + n), places) for places in combinations(range(m + n), m)]
    counts = Counter(runs.runs_test(order).runs for order in orders)
    exact = runs.runs_distribution(m, n)
    assert exact == pytest.approx([counts[u] / len(orders) for u in range(len(exact))])


def test_a_small_sample_is_exact():
    assert runs.runs_test([0] * 3 + [1] * 4 + [0] * 3, "left").p_value == pytest.approx(1 / 21)


def test_a_large_sample_agrees_with_statsmodels():
    values = np.random.default_rng(0).standard_normal(300)
    assert runs.one_sample_test(values, values.mean())[1:] == pytest.approx(runstest_1samp(values))


def test_beam_deflections(real_data):
    values = np.loadtxt(real_data / "beam_deflections.csv", skiprows=1)
    found = runs.one_sample_test(values, np.median(values))
    assert found == pytest.approx((120, 2.6938, 0.00706), rel=1e-3)


def test_ties_and_rounding_are_broken_at_random():
    rng, first, second = np.random.default_rng(0), np.full(100, 0.1 + 0.2), np.full(100, 0.3)
    assert (
        0.02
        < np.mean([runs.two_sample_test(first, second, rng).rejects for _ in range(500)])
        < 0.08
    )


def test_a_cycle_is_stationary_in_the_left_tail_only():
    moments = windows.series_moments(np.tile([0.0, 0, 1, 1], 50), 2)
    assert windows.stationarity_test(moments).rejects
    assert not windows.stationarity_test(moments, "left").rejects


def test_the_convexity_index_of_a_square():
    values = np.linspace(0, 1, 1001)
    assert moment_functions.convexity_index(values, values**2) == pytest.approx(1.5, abs=1e-3)
    assert moment_functions.linearity_test(values, values**2).rejects
    assert not moment_functions.linearity_test(values, 1 + 2 * values).rejects
