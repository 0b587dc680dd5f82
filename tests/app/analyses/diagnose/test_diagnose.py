"""`abmfit diagnose`, and a fit's verdict, on processes whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import abmfit


def ar(rng, rho=0.5, spread=0.0, length=500):
    return spread * rng.uniform(-1, 1) + lfilter([1], [1, -rho], rng.standard_normal(length))


def constant(rng, length):
    return np.full(length, 0.1)


def constant_by_seed(rng, length):
    return np.full(length, rng.random())


def cycle(rng, length):
    return np.sin(2 * np.pi * (np.arange(length) / 100 + rng.random()))


def settling(rng, length):
    return 50 * 0.99 ** np.arange(length) + rng.standard_normal(length)


def two_regimes(rng, length):
    return 5.0 * (np.arange(length) >= 0.75 * length) + rng.standard_normal(length)


def no_length(rng):
    return rng.standard_normal(600)


def ragged(rng):
    return rng.standard_normal(rng.integers(300, 3000))


def one_number(rng, scale=1.0):
    return scale**2 + 0.01 * rng.random()


def fragile(rng, length=50):
    if length > 1000:
        raise ValueError("too long")
    return rng.random(length)


@pytest.fixture
def here(tmp_path):
    return {"out": tmp_path / "out", "executor": "threads", "workers": 1, "progress": False}


@pytest.mark.parametrize(
    ("model", "settings", "stationary", "ergodic"),
    [
        (ar, {"rho": 0.5}, True, True),
        (ar, {"rho": 0.9}, True, True),
        (ar, {"rho": 1.0}, False, False),
        (ar, {"spread": 5.0}, True, False),
        (constant, {}, True, True),
        (constant_by_seed, {}, True, False),
        (cycle, {}, True, True),
        (no_length, {}, True, True),
        (ragged, {}, True, True),
        (one_number, {}, None, None),
    ],
)
def test_known_processes(here, model, settings, stationary, ergodic):
    result = abmfit.diagnose(model=model, settings=settings, **here)
    assert (result.stationary, result.ergodic) == ({"mean": stationary}, {"mean": ergodic})
    assert bool(result.not_tested) == (ergodic is None)
    assert "Runs tests" in result.summary()


@pytest.mark.parametrize("seed", range(3))
def test_ten_moments_give_no_false_alarm(here, seed):
    result = abmfit.diagnose(
        model=ar, settings={"rho": 0.9}, summary="raw_moments(10)", seed=seed, **here
    )
    assert [*result.stationary.values(), *result.ergodic.values()] == [True] * 20


def test_a_random_walk_has_no_stationary_variance(here):
    result = abmfit.diagnose(model=ar, settings={"rho": 1.0}, summary="variance", **here)
    assert result.stationary == {"variance": False}


def test_the_burn_in_is_found(here):
    result = abmfit.diagnose(model=settling, **here)
    assert result.stationary == result.ergodic == {"mean": True}
    assert 400 < result.findings["mean"]["burn_in"] < 1000


def test_transient_equilibria_are_reported(here):
    found = abmfit.diagnose(model=two_regimes, **here).findings["mean"]["transient_equilibria"]
    assert [each["level"] for each in found] == pytest.approx([0, 5], abs=0.05)


def test_a_convex_moment_biases_downward(here):
    result = abmfit.diagnose(model=one_number, parameters={"scale": (1, 5)}, runs=5, **here)
    shape = result.moment_functions["mean"]["scale"]
    assert [shape[key] for key in ("direction", "curvature", "bias", "transform")] == [
        "increasing", "convex", "downward", "square root",
    ]  # fmt: skip


def test_data_are_tested_and_a_second_call_reads_the_tables(here):
    data = ar(np.random.default_rng(0), 1.0, length=2000)
    study = {"model": ar, "parameters": {"rho": (0, 0.9)}, "data": data, "runs": 4, **here}
    result = abmfit.diagnose(**study)
    assert result.observed["mean"]["stationary"] is False
    (of_data,), (of_model,) = (result.unit_roots[key].values() for key in ("data", "model"))
    assert of_model["adf_p_value"] < 0.01 < of_data["adf_p_value"]
    assert {"window_moments", "moment_functions", "data_windows"} <= set(result.tables)
    assert abmfit.diagnose(**study).to_dict() == result.to_dict()


def driven(rng, x, slope=1.0):
    return slope * x + rng.standard_normal(len(x))


def panel(blocks, periods):
    rng = np.random.default_rng(1)
    x = rng.standard_normal(blocks * periods)
    frame = pd.DataFrame({"g": np.repeat(range(blocks), periods), "x": x, "y": driven(rng, x)})
    return {"frame": frame, "value": "y", "block": "g", "inputs": {"x": "x"}}


def test_blocks_with_inputs_and_a_path(here):
    result = abmfit.diagnose(model=driven, data=panel(3, 20), summary="path", **here)
    assert result.stationary == {"mean": None, "path": None}
    assert "too short" in result.not_tested["mean"]


def test_long_inputs_are_tested(here):
    result = abmfit.diagnose(
        model=driven, data=panel(2, 200), summary="regression(y, x)", diagnose={"tests": 20}, **here
    )
    assert result.stationary["regression(y, x).x"] is True


def test_failed_long_runs_are_recorded_and_replay(here):
    result = abmfit.diagnose(model=fragile, **here)
    assert "failed" in result.not_tested["mean"]
    assert "too long" in result.replay(0, model=fragile).reason


def test_ray_gives_the_same_answer(here, tmp_path):
    study = {"model": "ar1", "parameters": {"rho": (0, 0.9)}, "diagnose": {"length": 1000}}
    on_ray = abmfit.diagnose(**study, **here | {"executor": "ray", "out": tmp_path / "ray"})
    on_threads = abmfit.diagnose(**study, **here)
    assert on_ray.to_dict() | {"folder": ""} == on_threads.to_dict() | {"folder": ""}


SHORT_GRID = {"method": "grid", "evaluations": 19}


@pytest.mark.parametrize(
    ("changes", "kind", "words"),
    [
        ({}, "estimate", "At and near"),
        ({"settings": {"spread": 5.0}, "summary": ["mean", "std"]}, "calibration", "not ergodic"),
        ({"summary": "path"}, "calibration", "One observed path"),
        ({"parameters": {"rho": (-0.9, 0.9)}, "summary": "std"}, "calibration", "Points far"),
        (
            {
                "runs": 2,
                "search": SHORT_GRID,
                "parameters": {"rho": (0.4, 0.6)},
                "fit": {"weights": "identity"},
            },
            "not tested",
            "so small a search",
        ),
    ],
)
def test_the_verdict(here, changes, kind, words):
    study = {
        "model": ar,
        "parameters": {"rho": (0, 0.9)},
        "data": ar(np.random.default_rng(2), length=2000),
        "summary": "autocorrelation(1)",
        "runs": 20,
        "search": {"method": "grid", "evaluations": 37},
    }
    result = abmfit.fit(**study | changes, **here)
    assert result.verdict["kind"] == kind
    assert words in " ".join(result.verdict["reasons"])
    assert result.summary().lstrip().startswith("Verdict")


def test_a_panel_is_not_held_to_stationarity(here):
    result = abmfit.fit(
        model=driven,
        parameters={"slope": (0, 2)},
        data=panel(20, 10),
        runs=10,
        **here,
    )
    assert result.verdict["kind"] == "estimate"
    assert "long_runs" not in result.tables
