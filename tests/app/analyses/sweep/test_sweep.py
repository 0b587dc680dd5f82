import os
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, ar1, files

import abmfit

AR1 = abmfit.compiled(ar1)


def sweep(**keys):
    study = {
        "model": AR1,
        "parameters": {"rho": (0, 0.8)},
        "runs": 30,
        "summary": ["mean", "variance"],
    }
    return abmfit.sweep(**(study | {"executor": "threads"} | keys))


def test_means_match_the_closed_form_and_pandas():
    result = sweep(sweep={"points": 5}, runs=301, burn_in=50, settings={"length": 3000}, out="a")
    means, by_point = result.means, pd.read_parquet("a/runs").groupby("point")["variance"]
    np.testing.assert_allclose(means.variance, 1 / (1 - means.rho**2), rtol=0.015)
    np.testing.assert_allclose(
        means[["variance", "variance_error", "runs"]], by_point.agg(["mean", "sem", "size"])
    )
    counts = duckdb.sql(
        "select count(*), count(distinct (point, replication)) from 'a/runs/**/*.parquet'"
    )
    assert counts.fetchall() == [(1505, 1505)]
    assert result.summaries["variance"]["highest"] == means.variance.max()


def test_plain_and_compiled_give_the_same_files_on_both_executors(ray):
    keys = {"sweep": {"design": "sobol", "points": 16, "series": True}, "runs": 5}
    sweep(out="a", **keys)
    sweep(out="b", executor="ray", **keys)
    sweep(out="c", executor="ray", model=ar1, **keys)
    assert files("a") == files("b") == files("c")


@pytest.mark.parametrize(("common", "distinct"), [(True, 30), (False, 90)])
def test_common_or_separate_seeds(common, distinct):
    assert sweep(sweep={"points": 3, "common_seeds": common}).runs.seed.nunique() == distinct


def several(rng, size):
    return {"walk": rng.normal(size=size + rng.integers(3)).cumsum(), "count": size}


@pytest.mark.parametrize("model", [several, abmfit.compiled(several)])
def test_several_outputs_of_varying_length_with_their_series(model):
    def spread(outputs):
        return np.ptp(outputs["walk"])

    result = sweep(
        model=model,
        parameters={},
        summary=["last", spread],
        sweep={"points": [{"size": 2}, {"size": 9}], "series": True},
    )
    runs, series = result.runs, result.table("series").groupby(["point", "replication"])
    assert runs.columns.tolist() == [
        "point",
        "replication",
        "seed",
        "size",
        "last(walk)",
        "last(count)",
        "spread",
    ]
    assert set(series.size()) == {2, 3, 4, 9, 10, 11}
    np.testing.assert_array_equal(series.walk.last(), runs["last(walk)"])
    np.testing.assert_array_equal(series.walk.agg(np.ptp), runs.spread)


def test_a_path_is_a_column_of_lists():
    result = sweep(summary="path", settings={"length": 6}, sweep={"points": 2})
    np.testing.assert_allclose(result.means.path[1], np.stack(result.runs.path[30:]).mean(axis=0))


def test_a_fit_study_is_swept_on_its_datas_design():
    panel = abmfit.simulate(EXAMPLES / "zosh.toml")
    result = abmfit.sweep(EXAMPLES / "zosh.toml", data=panel.folder, runs=2, sweep={"points": 4})
    assert len(result.means.path[0]) == panel.rows / 4


def test_replications_are_added_until_the_precision_is_met():
    noisy = abmfit.compiled(lambda rng, scale: rng.normal(0, scale))
    keys = {
        "model": noisy,
        "parameters": {"scale": {"choices": [0.01, 1.0, 50.0]}},
        "summary": "mean",
    }
    result = sweep(**keys, sweep={"precision": 0.05, "most_runs": 2000})
    assert result.means.runs.tolist() == [30, 480, 2000]
    assert (result.means.mean_error <= 0.05).tolist() == [True, True, False]
    assert "1 points missed the precision" in result.warnings[0]
    fixed = sweep(**keys, runs=480).runs
    np.testing.assert_array_equal(
        result.runs.query("point == 1")["mean"], fixed.query("point == 1")["mean"]
    )


def test_failed_and_undefined_runs_keep_their_rows():
    def fragile(rng, level):
        return np.full(3, {0: np.nan, 1: 1.0, 2: 2.0}[level])

    parameters = {"level": {"low": 0, "high": 3, "integer": True}}
    result = sweep(model=fragile, parameters=parameters, runs=1, summary=["last", "time_to(2)"])
    np.testing.assert_array_equal(result.runs["last"], [np.nan, 1, 2, np.nan])
    assert result.means.failed.tolist() == [1, 1, 0, 1]
    reasons = [reason[:22] for reason in result.table("failures").reason]
    assert reasons == ["the model returned NaN", "time_to(2) is undefine", "KeyError: 3 (test_swee"]
    assert result.warnings[0].startswith("3 runs failed")


@pytest.mark.parametrize("keys", [{}, {"precision": 1.0}])
def test_a_run_that_kills_its_worker_is_recorded_and_the_rest_finish(ray, keys):
    def deadly(rng, level):
        if level == 1 and rng.integers(10) == 7:
            os._exit(1)
        return level

    study = {
        "model": deadly,
        "parameters": {"level": {"choices": [0, 1, 2]}},
        "summary": "last",
        "runs": 10,
    }
    result = sweep(**study, sweep=keys, executor="ray")
    failures = result.table("failures")
    assert set(failures.level) == {1}
    assert "killed its worker" in failures.reason[0]
    assert result.runs["last"].count() == 30 - len(failures) > 20


def test_a_summary_that_shares_a_parameters_name_gets_its_own_column():
    result = sweep(
        model=lambda rng, mean: mean, parameters={"mean": (0, 1)}, summary="mean", runs=1
    )
    assert result.runs["mean"].equals(result.runs["mean(value)"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rh0\n0.5\n", "Did you mean 'rho'"),
        ("rho\nhigh\n", "takes numbers"),
        ("rho\n0.1\nNA\n", "row 2 has no 'rho'"),
    ],
)
def test_bad_tables_of_points(text, message):
    Path("mine.csv").write_text(text)
    with pytest.raises(abmfit.InputError, match=message):
        sweep(sweep={"points": "mine.csv"})
