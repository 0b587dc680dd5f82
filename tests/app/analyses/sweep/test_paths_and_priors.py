"""Paths of different lengths, and sampling from priors."""

import numpy as np
import pytest
from scipy import stats

import abmfit

QUIETLY = {"executor": "threads", "workers": 2, "progress": False, "report": False}
PRIORS = {"a": {"low": -9, "high": 9, "prior": "norm(0, 1)"}, "b": (0, 6)}


def counting(n):
    return np.arange(1.0, n + 1)


@pytest.mark.parametrize("sweep", [{}, {"precision": 0.1}, {"series": True}])
def test_paths_of_different_lengths_are_kept_whole(sweep):
    keys = {
        "parameters": {"n": {"choices": [3, 9, 6]}},
        "summary": ["path", "mean"],
        "runs": 2,
        "sweep": sweep,
    }
    found = abmfit.sweep(model=counting, **keys, **QUIETLY)
    for row in found.runs.to_dict("records"):
        assert row["path"].tolist() == counting(row["n"]).tolist()
        assert row["mean"] == (row["n"] + 1) / 2
    assert [np.nanmax(path) for path in found.table("points")["path"]] == found.table("points")[
        "n"
    ].tolist()
    assert "end before others" in found.warnings[0]


def test_a_path_is_of_the_length_that_the_model_is_given():
    def with_a_start(length=4):
        return np.arange(length + 1.0)

    found = abmfit.sweep(model=with_a_start, summary=["path", "last"], runs=1, **QUIETLY)
    assert found.runs["last"][0] == 4 and not found.warnings


def total(a, b):
    return a + b


def test_a_sweep_samples_from_priors_or_says_that_it_does_not():
    def swept(**sweep):
        return abmfit.sweep(model=total, parameters=PRIORS, runs=1, sweep=sweep, **QUIETLY)

    assert stats.kstest(swept(design="sobol").table("points")["a"], "norm").statistic < 0.02
    assert swept(design="sobol", priors=False).table("points")["a"].std() > 5
    assert "no account of the prior of a" in swept(points=4).warnings[0]


def test_sobol_indices_are_under_the_priors():
    found = abmfit.sensitivity(model=total, parameters=PRIORS, runs=1, **QUIETLY)
    assert found.total_order["mean"] == pytest.approx({"a": 0.25, "b": 0.75}, abs=0.03)


def test_the_sensitivity_of_a_path_is_one_table_and_a_plot():
    def handover(a, b):
        return np.linspace(a, b, 300)

    keys = {"parameters": {"a": (0, 1), "b": (0, 1)}, "sensitivity": {"points": 32}, "runs": 1}
    found = abmfit.sensitivity(model=handover, summary="path", **keys, **QUIETLY)
    assert len(str(found).splitlines()) < 30 and "period 300" in str(found)
    first, second = (line.get_ydata() for line in found.plot("over_time").axes[0].lines)
    assert first[0] > 0.8 > 0.01 > first[-1] and second[-1] > 0.8 > 0.01 > second[0]
