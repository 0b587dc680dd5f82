"""A fit within `fit.simulations`, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from helpers import files, panel_frame
from scipy import stats

import abmfit

SAMPLE = np.random.default_rng(5).normal(2, 1, 400)
MEAN, ERROR = SAMPLE.mean(), SAMPLE.std() / 20
RANGES = {"level": (0, 5), "scale": (0.1, 3)}
CALLS = []


def normal(rng, level, scale, length=400):
    CALLS.append(level)
    return level + scale * rng.standard_normal(length)


def fit(simulations=500, model=normal, **keys):
    usual = {"data": SAMPLE, "parameters": RANGES, "executor": "threads", "progress": False}
    options = {"simulations": simulations, **keys.pop("fit", {})}
    CALLS.clear()
    return abmfit.fit(model=model, **usual | keys, fit=options)


def test_the_estimates_and_intervals_of_a_normal_sample():
    result = fit(1000)
    assert result.simulations == len(CALLS) == 1000
    assert result.verdict["kind"] == "estimate" and result.converged and not result.warnings
    assert result.estimates["level"] == pytest.approx(MEAN, abs=0.3 * ERROR)
    assert result.standard_errors["level"] == pytest.approx(ERROR, rel=0.12)
    assert result.standard_errors["scale"] == pytest.approx(ERROR / np.sqrt(2), rel=0.12)
    exact = stats.norm.interval(0.9, MEAN, ERROR)
    assert result.ci(0.9).loc["level", ["low", "high"]].tolist() == pytest.approx(
        exact, abs=0.4 * ERROR
    )
    assert result.emulator["error"] < 0.2 and 0.8 < result.emulator["held_out_scatter"] < 1.25
    assert 0.9 < (result.table("emulator_held_out").z.abs() < 1.96).mean() < 0.99
    assert result.table("runs").seed.is_unique


def test_the_verdict_the_checks_and_the_bootstrap_come_out_of_the_budget():
    def series(rng, rho, length=300):
        CALLS.append(rho)
        values = rng.standard_normal(length)
        for period in range(1, length):
            values[period] += rho * values[period - 1]
        return values

    data = series(np.random.default_rng(1), 0.6)
    keys = {"parameters": {"rho": (0, 0.9)}, "data": data, "fit": {"checks": "skewness"}}
    result = fit(600, series, **keys, bootstrap={"method": "parametric"})
    assert result.simulations == len(CALLS) == 600
    assert len(result.table("long_runs")) == 20 and "non-ergodicity" not in result.verdict["causes"]
    assert result.checks["skewness"]["p_value"] > 0.01
    closed_form = np.sqrt((1 - result.estimates["rho"] ** 2) / 300)
    assert result.standard_errors["rho"] == pytest.approx(closed_form, rel=0.3)


@pytest.mark.parametrize("budget", [5, 14, 33])
def test_too_small_a_budget_says_so_and_what_would_do(budget):
    result = fit(budget)
    assert result.simulations == len(CALLS) <= budget
    assert not result.converged and "unfinished search" in result.verdict["causes"]
    low, high = result.intervals.get("level", (0, 5))
    assert low < MEAN - ERROR and high > MEAN + ERROR
    assert f"About {result.emulator['runs_needed']} runs" in result.summary()
    assert fit(result.emulator["runs_needed"]).emulator["trusted"]


@pytest.mark.parametrize("out", ["same", None])
def test_a_raised_budget_goes_on_and_ends_as_a_new_fit_would(out):
    fit(200, out=out)
    raised = fit(450, out=out, bootstrap=40)
    assert len(CALLS) <= 252 and raised.simulations == 450  # a new folder has its two trial runs
    assert files(raised) == files(fit(450, out="new", bootstrap=40))


def test_a_raised_budget_takes_nothing_else_from_an_unfinished_fit():
    fit(200, out="same")
    stale = Path("same/_journal/estimates/stage=bootstrap")
    stale.mkdir(parents=True)
    (stale / "fits-0-1.parquet").write_bytes(
        next(Path("same/estimates").rglob("*.parquet")).read_bytes()
    )
    assert files(fit(250, out="same", bootstrap=40)) == files(fit(250, out="new", bootstrap=40))


def test_a_lowered_budget_does_not_take_a_folders_runs_away():
    before = files(fit(200, out="same"))
    with pytest.raises(abmfit.InputError, match="would lose runs"):
        fit(100, out="same")
    assert files("same") == before


def test_both_executors_and_a_resumed_fit_write_the_same_files(ray, tmp_path):
    def stops(rng, level, scale, length=400):
        if (tmp_path / "stop").exists() and len(CALLS) > 120:
            raise KeyboardInterrupt
        return normal(rng, level, scale, length)

    whole = files(fit(300, stops, out="whole"))
    assert files(fit(300, stops, out="ray", executor="ray")) == whole
    (tmp_path / "stop").touch()
    with pytest.raises(KeyboardInterrupt):
        fit(300, stops, out="stopped", workers=1)
    (tmp_path / "stop").unlink()
    assert files(fit(300, stops, out="stopped")) == whole
    assert len(CALLS) < 220


def test_stored_runs_serve_other_data_and_other_weights():
    first = fit(800)
    same = fit(1, fit={"reuse": first, "weights": "identity"})
    assert len(CALLS) == 1 and same.emulator["trusted"]
    assert same.estimates["level"] == pytest.approx(MEAN, abs=0.4 * ERROR)
    other = np.random.default_rng(6).normal(2.05, 1, 400)
    again = fit(800, data=other, fit={"reuse": first})
    assert again.simulations == len(CALLS) < 200 and again.emulator["trusted"]
    assert again.estimates["level"] == pytest.approx(other.mean(), abs=0.4 * ERROR)
    far = fit(800, data=other + 2, fit={"reuse": first})
    assert far.estimates["level"] == pytest.approx(other.mean() + 2, abs=0.4 * ERROR)
    with pytest.raises(abmfit.InputError, match="shape of the data"):
        fit(data=other[:300], fit={"reuse": first})
    with pytest.raises(abmfit.InputError, match="lack the summary skewness"):
        fit(summary=["mean", "skewness"], fit={"reuse": first})


@pytest.mark.parametrize("sweep", [{"runs": 3}, {"runs": 1, "sweep": {"common_seeds": False}}])
def test_a_sweep_is_the_first_wave(sweep):
    keys = {
        "summary": ["mean", "std"],
        "parameters": RANGES,
        "executor": "threads",
        "progress": False,
    }
    design = {"design": "sobol", "points": 64, **sweep.get("sweep", {})}
    swept = abmfit.sweep(model=normal, **keys, runs=sweep["runs"], sweep=design)
    result = fit(200, **keys, fit={"reuse": swept})
    assert result.emulator["reused"] == 64 * sweep["runs"] and result.emulator["trusted"]
    assert result.table("runs", "waves").level[:16].std() < 0.5
    assert result.estimates["level"] == pytest.approx(MEAN, abs=0.5 * ERROR)
    assert result.standard_errors["level"] == pytest.approx(ERROR, rel=0.3)
    with pytest.raises(abmfit.InputError, match="shape of these data"):
        fit(200, **keys, data=SAMPLE[:100], fit={"reuse": swept})


def test_stated_weights_give_their_own_estimate_and_error():
    def twice(rng, level, length=100):
        return {
            "a": level + rng.standard_normal(length),
            "b": level + 3 * rng.standard_normal(length),
        }

    keys = {"model": twice, "parameters": {"level": (-5, 5)}, "data": None}
    targets = {"mean(a)": 1.0, "mean(b)": 1.4}
    for weights, expected, error in (
        ("auto", 1.04, 0.095),
        ("identity", 1.2, 0.158),
        ("diagonal", 1.04, 0.095),
    ):
        result = fit(600, **keys, fit={"targets": targets, "weights": weights})
        assert result.estimates["level"] == pytest.approx(expected, abs=0.04)
        assert result.standard_errors["level"] == pytest.approx(error, rel=0.15)
    stated = fit(600, **keys, fit={"targets": targets, "covariance": [0.04, 0.04]})
    assert stated.estimates["level"] == pytest.approx(1.2, abs=0.04)
    assert stated.standard_errors["level"] == pytest.approx(np.sqrt(0.02), rel=0.1)
    assert stated.j_test["statistic"] == pytest.approx(2, rel=0.3)


def test_two_separate_minima_are_both_kept():
    def square(rng, root, length=400):
        return root**2 + rng.standard_normal(length)

    result = fit(model=square, parameters={"root": (-2, 3)}, summary="mean", bootstrap=False)
    assert result.table("finalists").root.sort_values().tolist() == pytest.approx(
        [-(MEAN**0.5), MEAN**0.5], abs=0.02
    )
    assert result.verdict["causes"] == ["weak identification"]
    assert result.intervals["root"][0] < -(MEAN**0.5) and result.intervals["root"][1] > MEAN**0.5


@pytest.mark.parametrize("seed", range(6))
def test_a_basin_that_fits_as_well_is_never_given_up(seed):
    def mirrored(rng, root, scale, length=400):
        return normal(rng, root**2, scale, length)

    parameters = {"root": (-3, 3), "scale": (0.1, 3)}
    result = fit(400, mirrored, parameters=parameters, summary=["mean", "std"], seed=seed)
    assert result.emulator["basins"] == 2 and result.verdict["kind"] == "calibration"


@pytest.mark.parametrize("seed", range(3))
def test_a_parameter_with_no_effect_leaves_the_others_intervals_alone(seed):
    def with_idle(rng, level, scale, idle, length=400):
        return normal(rng, level, scale, length)

    result = fit(600, with_idle, parameters=RANGES | {"idle": (0, 1)}, seed=seed)
    assert "idle" in result.not_identified + result.weakly_identified
    assert np.ptp(result.intervals["level"]) == pytest.approx(3.92 * ERROR, rel=0.25)


def test_a_model_without_chance_is_solved_and_has_no_standard_errors():
    def growth(rng, rate, ceiling, length=25):
        return ceiling / (1 + (ceiling / 10 - 1) * np.exp(-rate * np.arange(length)))

    parameters = {"rate": (0.05, 2), "ceiling": (50, 5000)}
    result = fit(400, growth, parameters=parameters, data=growth(None, 0.4, 800), summary="path")
    assert result.estimates == pytest.approx({"rate": 0.4, "ceiling": 800}, rel=1e-4)
    assert result.emulator["trusted"] and not result.intervals
    assert "no standard errors" in result.warnings[0]


def test_each_fit_of_a_race_keeps_to_the_budget():
    def flat(rng, level, length):
        return level + rng.standard_normal(length)

    def sloped(rng, slope, length):
        return slope * np.arange(length) + rng.standard_normal(length)

    found = abmfit.race(
        model=flat, parameters={"level": (0, 5)}, data=panel_frame(units=1), value="y", block="g", time="t",
        race={"folds": 3, "rivals": {"sloped": {"model": sloped, "parameters": {"slope": (0, 2)}}}},
        fit={"simulations": 80}, runs=5, executor="threads", progress=False,
    )  # fmt: skip
    assert found.winner == "study" and set(found.table("estimates").simulations) == {80}


def test_failed_and_explosive_runs_and_a_constraint():
    def brittle(rng, level, scale, length=400):
        if level > 2.2 or rng.random() < 0.05:
            raise ValueError("broken")
        return normal(rng, level, scale, length) * (1e200 if level < 1 else 1e6 if scale > 2 else 1)

    result = fit(800, brittle, constraints="scale < level", summary=["mean", "std"])
    assert result.estimates["level"] == pytest.approx(MEAN, abs=0.5 * ERROR)
    assert result.standard_errors["level"] == pytest.approx(ERROR, rel=0.2)
    runs = result.table("runs")
    assert (runs.scale < runs.level).all() and "broken" in set(
        result.table("failures").reason.str[12:18]
    )
    assert result.replay(0, model=brittle, data=SAMPLE).reason


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_units_and_very_wide_bounds(unit):
    result = fit(
        800,
        data=unit * SAMPLE,
        parameters={"level": (-100 * unit, 100 * unit), "scale": (0, 1000 * unit)},
    )
    assert result.estimates["level"] / unit == pytest.approx(MEAN, abs=0.5 * ERROR)
    assert result.standard_errors["level"] / unit == pytest.approx(ERROR, rel=0.2)


def test_whole_numbers_and_choices():
    def dice(rng, sides, pair, length=400):
        return rng.integers(sides, size=length) + (pair == "two") * rng.integers(sides, size=length)

    parameters = {
        "sides": {"low": 2, "high": 40, "integer": True},
        "pair": {"choices": ["one", "two"]},
    }
    data = dice(np.random.default_rng(2), 12, "two")
    result = fit(model=dice, data=data, parameters=parameters, summary=["mean", "std"])
    assert result.estimates == {"sides": 12, "pair": "two"}
    assert np.ptp(result.intervals["sides"]) <= 1 and result.verdict["kind"] == "estimate"


@pytest.mark.parametrize("levels", [[0, 2, 4], [at / 2 for at in range(40)]])
def test_choices_alone(levels):
    result = fit(400, parameters={"level": {"choices": levels}}, settings={"scale": 1})
    assert result.estimates == {"level": 2} and result.verdict["kind"] == "estimate"


def test_a_long_path_is_cut_to_a_few_components_and_its_blocks_are_resampled():
    frame = panel_frame(blocks=24, length=200, units=1)

    def flat(rng, level, length):
        return level + rng.standard_normal(length)

    keys = {"model": flat, "value": "y", "block": "g", "time": "t", "parameters": {"level": (0, 5)}}
    result, error = fit(**keys, data=frame, bootstrap=200), 1 / np.sqrt(len(frame))
    assert result.emulator["components"] <= 40 and result.j_test["p_value"] > 0.01
    assert result.estimates["level"] == pytest.approx(frame.y.mean(), abs=error)
    assert result.table("standard_errors").standard_error[0] == pytest.approx(error, rel=0.25)
    assert result.standard_errors["level"] == pytest.approx(error, rel=0.4)
    wrong = fit(**keys, data=frame.assign(y=frame.y + frame.g % 2))
    assert "wrong model" in wrong.verdict["causes"]


def test_the_posterior_of_a_mean_under_a_normal_prior_from_a_fits_runs():
    keys = {"model": normal, "data": SAMPLE, "executor": "threads", "progress": False}
    first = fit(800)
    prior = {"low": 0, "high": 5, "prior": f"norm(2.05, {ERROR})"}
    CALLS.clear()
    found = abmfit.posterior(
        **keys, parameters=RANGES | {"level": prior}, posterior={"reuse": first}
    )
    assert found.method == "emulator" and found.simulations == len(CALLS) < 100
    assert found.mean["level"] == pytest.approx((MEAN + 2.05) / 2, abs=0.2 * ERROR)
    assert found.std["level"] == pytest.approx(ERROR / np.sqrt(2), rel=0.1)


def test_validation_takes_only_its_data_sets_beside_a_fits_runs():
    first = fit(1000)
    CALLS.clear()
    found = abmfit.validate(
        model=normal, data=SAMPLE, parameters=RANGES, fit={"simulations": 1000},
        validate={"truth": first, "fits": 60}, executor="threads", progress=False,
    )  # fmt: skip
    assert found.simulations == len(CALLS) < 250
    assert found.bias["level"]["rmse"] == pytest.approx(ERROR, rel=0.25)
    assert (
        found.coverage_of_standard_errors["level"] > 0.85
        and found.coverage["level"]["percentile"] > 0.8
    )
    profile = found.table("profiles").query("profiled_parameter == 'level'").set_index("level").loss
    assert profile.idxmin() == 2 and profile[2.25] < profile[3] < profile[5]
    assert found.report()


def test_the_report_shows_the_waves_and_the_held_out_runs():
    page = Path(fit(200).report()).read_text()
    assert "The waves closing in" in page and "against held-out runs" in page


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fit": {"distance": "absolute"}}, "squared distance"),
        ({"search": "ga"}, "takes the place of a search"),
        ({"bootstrap": {"table": 9, "method": "parametric"}}, "need no runs"),
        ({"simulations": 2}, "cannot fit anything"),
        ({"simulations": None, "fit": {"reuse": "x"}}, "reuse needs simulations"),
        ({"fit": {"reuse": "nowhere"}}, "not the folder of a finished"),
    ],
)
def test_keys_that_do_not_go_with_it(keys, message):
    with pytest.raises(abmfit.InputError, match=message):
        fit(**keys)
