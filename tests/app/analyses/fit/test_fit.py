import duckdb
import numpy as np
import optuna
import pandas as pd
import pytest
from helpers import EXAMPLES, files, group_means, panel_frame, panel_keys
from scipy import stats

import abmfit
from abmfit.kernels.engines.compiled import compiled

NOISY = compiled(group_means)
LEVEL = {"level": (-5, 5)}
ZOSH = EXAMPLES / "zosh.toml"
BRIEF = {"runs": 20, "search": {"evaluations": 60}, "bootstrap": {"resamples": 6}}


def fit(frame=None, **keys):
    frame = panel_frame() if frame is None else frame
    study = {
        "model": NOISY,
        "parameters": LEVEL,
        "data": panel_keys(frame),
        "runs": 32,
        "search": {"evaluations": 120},
    }
    return abmfit.fit(executor="threads", **(study | keys))


def exact(rng, level, length, units):
    return np.full((length, units), level) + np.arange(units)


def test_the_estimate_and_interval_of_a_mean_match_their_closed_forms():
    frame = panel_frame(40)
    frame["y"] += np.random.default_rng(5).normal(size=40)[frame.g]
    means = frame.groupby("g").y.mean()
    result = fit(frame, bootstrap={"resamples": 400})
    assert result.estimates["level"] == pytest.approx(means.mean(), abs=0.03)
    assert result.intervals["level"] == pytest.approx(
        stats.norm.interval(0.95, means.mean(), means.sem()), abs=0.07
    )
    assert result.ci().standard_error["level"] == pytest.approx(means.sem(), rel=0.12)
    assert result.bootstrap["tests"]["level"]["significant"]
    # The model lacks the effects of the groups.
    assert result.verdict["causes"] == ["wrong model"] and "from the blocks" in result.warnings[1]


@pytest.mark.parametrize("distance", ["squared", "absolute"])
@pytest.mark.parametrize(("prefix", "keys"), [("", ["g", "t"]), ("pooled_", ["t"])])
def test_the_loss_is_that_of_equations_6_to_10(distance, prefix, keys):
    frame = panel_frame(5).drop([4, 20, 21]).query("g != 3 or i < 2")
    cells = frame.assign(model=1.5 + frame.i).groupby(keys)[["y", "model"]]
    size = cells.size()
    gaps = [each.y - each.model for each in (cells.mean(), cells.var(ddof=0))]
    of_mean, of_variance = (
        np.average(abs(gap) ** (2 if distance == "squared" else 1), weights=size) for gap in gaps
    )
    result = fit(
        frame,
        model=exact,
        runs=2,
        parameters={"level": {"choices": [1.5]}},
        summary=[f"{prefix}path", f"{prefix}variance_path"],
        fit={"distance": distance, "weights": {f"{prefix}variance_path": 0.3}},
    )
    assert result.loss == pytest.approx(of_mean + 0.3 * of_variance)


def test_own_summary_aggregation_and_distance():
    def extremes(cube):
        assert cube.shape == (24, 5, 3)
        return {"low": np.quantile(cube, 0.1), "high": np.quantile(cube, 0.9)}

    own = {
        "aggregate": lambda runs: np.median(runs, axis=0),
        "distance": lambda ours, data: abs(ours - data).max(),
    }
    result = fit(summary=extremes, fit=own, runs=5, bootstrap={"resamples": 2})
    assert result.estimates["level"] == pytest.approx(2, abs=0.25)
    moments = result.table("moments")
    assert moments.summary.tolist() == ["low", "high"]
    assert result.fresh_loss == pytest.approx(abs(moments.observed - moments.simulated).max())


def test_every_kind_of_parameter_reaches_the_model_and_the_tables():
    def model(rng, count, shape, a, b, length):
        return np.array([count, {"flat": 0, "steep": 5}[shape], a, b])

    parameters = {
        "count": {"low": 1, "high": 9, "integer": True},
        "shape": {"choices": ["flat", "steep"]},
        "mix": {"shares": ["a", "b"], "total": 10, "integer": True},
    }
    for each in (
        model,
        compiled(lambda rng, count, shape, a, b: np.array([count, 5 * (shape == "steep"), a, b])),
    ):
        result = fit(
            model=each, parameters=parameters, data=[7, 5, 3, 7], summary="path", runs=1, search={}
        )
        assert result.estimates == {"count": 7, "shape": "steep", "a": 3, "b": 7}
        assert result.table("evaluations")["count"].dtype == np.int64


def test_every_run_is_counted_and_a_finished_fit_only_checks_one(tmp_path):
    log = tmp_path / "calls"

    def model(rng, level):
        with log.open("a") as file:
            print(level, rng.random(), file=file)
        return level + rng.normal(size=5)

    study = {"model": model, "data": np.arange(5.0), "summary": "mean", "runs": 3, "out": "a"}
    result = fit(**study)
    calls = log.read_text().splitlines()
    assert len(calls) == result.simulations
    assert not result.table("evaluations").duplicated(["step", "level"]).any()
    assert result.fresh_loss != result.loss
    assert fit(**study).to_dict() == result.to_dict()
    *earlier, check = log.read_text().splitlines()
    assert earlier == calls
    assert check in calls


def test_warnings_of_a_bound_few_blocks_and_significance_by_construction():
    warnings = " ".join(
        fit(panel_frame(6), parameters={"level": (3, 5)}, bootstrap={"resamples": 10}).warnings
    )
    for phrase in (
        "lower bound, 3",
        "only 6 blocks",
        "only by construction",
        "10 resamples are too few",
    ):
        assert phrase in warnings


def test_warnings_of_rival_minima_and_a_wide_interval():
    squared = compiled(
        lambda rng, level, length, units: level**2 + rng.standard_normal((length, units))
    )
    rival, wide = fit(
        model=squared, parameters={"level": (-2, 2)}, bootstrap={"resamples": 40}
    ).warnings
    assert "rival minima" in rival
    assert "fills 7" in wide


def test_a_failed_run_makes_its_point_bad_and_is_recorded():
    def fragile(rng, level):
        if level > 2.5:
            raise OverflowError("too high")
        return level + rng.normal(size=4)

    result = fit(model=fragile, data=np.full(4, 4.0), summary="mean", runs=2)
    points, failures = result.table("evaluations"), result.table("failures")
    assert result.estimates["level"] == pytest.approx(2.5, abs=0.05)
    assert (np.isinf(points.loss) == (points.level > 2.5)).all()
    assert (failures.point >= 0).sum() == 2 * np.isinf(points.loss).sum()
    assert failures.reason[0].startswith("OverflowError: too high (test_fit.py, line")
    assert "runs failed" in result.warnings[-1]


def test_threads_and_ray_with_one_worker_or_two_write_the_same_files(ray):
    panel = abmfit.simulate(ZOSH)
    results = [
        abmfit.fit(
            ZOSH, data=panel.folder, out=f"{kind}{workers}", executor=kind, workers=workers, **BRIEF
        )
        for kind in ("threads", "ray")
        for workers in (1, 2)
    ]
    for other in results[1:]:
        assert (other.estimates, other.intervals) == (results[0].estimates, results[0].intervals)
        assert files(other.folder) == files("threads1")


def test_an_optuna_sampler_goes_in_and_an_optuna_study_comes_out(ray):
    search = {"method": optuna.samplers.NSGAIISampler(population_size=10), "evaluations": 30}
    study = {
        "model": NOISY,
        "parameters": LEVEL,
        "data": panel_keys(panel_frame()),
        "search": search,
    }
    result = abmfit.fit(study, bootstrap={"resamples": 2}, executor="ray")
    exported = abmfit.load(result.folder).to_optuna()
    assert (exported.best_params, exported.best_value) == (result.estimates, result.loss)


def test_duckdb_and_pandas_read_the_tables_unaided():
    result = fit(out="a", **BRIEF)
    assert {"estimates", "evaluations", "minima", "intervals", "verdicts"} < set(result.tables)
    for name in result.tables:
        assert (
            len(duckdb.sql(f"from 'a/{name}/**/*.parquet'").df())
            == len(pd.read_parquet(f"a/{name}"))
            == len(result.table(name))
        )
    query = (
        "select stage, count(*), min(loss) from 'a/estimates/**/*.parquet' group by 1 order by 1"
    )
    resampled, main = duckdb.sql(query).fetchall()
    assert (resampled[:2], main) == (("bootstrap", 6), ("fit", 1, result.loss))
    assert abmfit.load("a").summary() == result.summary()


def test_another_study_or_other_files_in_the_folder_are_refused(tmp_path):
    fit(out="a")
    before = files("a")
    for change, named in [
        ({"runs": 5}, r"keys \(runs\)"),
        ({"frame": panel_frame(seed=1)}, "data"),
        ({"model": exact}, "model source"),
    ]:
        with pytest.raises(abmfit.InputError, match=f"another study.*{named}"):
            fit(out="a", **change)
    assert files("a") == before
    with pytest.raises(abmfit.InputError, match="holds other files"):
        fit(out=tmp_path)
