"""Blocks that move together are not independent groups, unless the model moves them together too."""

import numpy as np
import pandas as pd
import pytest

import abmfit
from abmfit.sweeps.inference.common_shocks import _comovement

BLOCKS, YEARS = 14, 30


@abmfit.compiled
def country(rng, level, scale, slope=0.0, length=YEARS):
    return level + slope * np.arange(length) + scale * rng.standard_normal(length)


def fit(shared, slope=0.0, stagger=0, **keys):
    """`shared` is the share of the noise's variance that a year gives to all countries."""
    rng = np.random.default_rng(0)
    world, rows = rng.standard_normal(YEARS + stagger * BLOCKS), []
    for block in range(BLOCKS):
        years = stagger * block + np.arange(YEARS)
        values = np.sqrt(shared) * world[years] + country(rng, 2.0, np.sqrt(1 - shared), slope)
        rows += [(block, 1980 + year, value) for year, value in zip(years, values, strict=True)]
    frame = pd.DataFrame(rows, columns=["country", "year", "y"])
    return abmfit.fit(
        model=country, parameters={"level": (0, 5), "scale": (0.1, 3)}, settings={"slope": slope},
        data={"frame": frame, "block": "country", "time": "year", "value": "y"},
        **{"summary": ["mean", "std"]} | keys, progress=False,
    )  # fmt: skip


def test_the_statistic_is_the_mean_of_numpys_correlations():
    rng = np.random.default_rng(1)
    series = 1e6 + rng.standard_normal((6, 40)) + rng.standard_normal(40)
    expected = np.corrcoef(series)[np.triu_indices(6, 1)].mean()
    with_a_constant = np.vstack([series, np.full(40, 0.1)])
    assert _comovement(with_a_constant, np.zeros(7, int)) == pytest.approx((expected, 15 * 40))


@pytest.mark.parametrize("keys", [{}, {"stagger": 1}, {"fit": {"simulations": 300}}])
def test_a_world_cycle_is_an_objection(keys):
    result = fit(0.6, **keys)
    assert result.verdict["causes"] == ["common shocks"]
    assert "move together" in abmfit.table(result).to_markdown()
    assert "fit" not in keys or result.simulations <= 300


@pytest.mark.parametrize("slope", [0.0, 0.3])
def test_independent_blocks_pass_even_with_a_trend_that_the_model_has(slope):
    assert fit(0.0, slope).verdict["kind"] == "estimate"


def test_with_paths_the_test_of_fit_sees_a_world_cycle():
    assert "wrong model" in fit(0.6, summary="path").verdict["causes"]
