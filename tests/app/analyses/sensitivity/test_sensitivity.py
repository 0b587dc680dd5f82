import json

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import files
from scipy import stats

import abmfit
from abmfit.kernels.engines.compiled import compiled

CUBE = dict.fromkeys("abc", (-np.pi, np.pi))
BOX = {"a": (1, 3), "b": (1, 3), "c": (1, 3)}
V1, V2, V13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
VARIANCE = V1 + V2 + V13
METHODS = ["sobol", "morris", "local", "filtering", "metamodel", "emulator"]


@compiled
def ishigami(rng, a, b, c, noise=0.0):
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2 + noise * rng.standard_normal()


def product(rng, a, b, c):
    return a**2 * b + rng.normal(0, 0.5)


def run(model, parameters, method, runs=4, keys=(), **options):
    options = {"method": method, **options}
    if method == "filtering":
        options.setdefault("critical", {"mean": {"low": 10}})
    result = abmfit.sensitivity(
        model=model,
        parameters=parameters,
        runs=runs,
        sensitivity=options,
        **{"executor": "threads", **dict(keys)},
    )
    json.dumps(result.to_dict(), allow_nan=False)
    assert "Summaries" in result.summary()
    return result


@pytest.mark.parametrize(("noise", "runs"), [(0.0, 1), (4.0, 4)])
def test_sobol_matches_ishigami(noise, runs):
    result = run(ishigami, CUBE, "sobol", runs, {"settings": {"noise": noise}}, points=2**14)
    for key, parts in {"first_order": [V1, V2, 0], "total_order": [V1 + V13, V2, V13]}.items():
        expected = np.array(parts) / VARIANCE
        assert list(getattr(result, key)["mean"].values()) == pytest.approx(
            expected, abs=0.03 if noise else 0.005
        )
        low, high = np.transpose(list(getattr(result, f"{key}_interval")["mean"].values()))
        assert (abs((low + high) / 2 - expected) < high - low).all() and (high - low < 0.08).all()
    share = pytest.approx(16 / (16 + VARIANCE), abs=0.01) if noise else None
    assert result.noise_share["mean"] == share


def test_morris_recovers_linear_effects_and_the_noise_share():
    result = run(lambda rng, a, b, c: 3 * a - b + rng.normal(0, 2), BOX, "morris", 100, points=50)
    assert result.mu["mean"] == pytest.approx({"a": 6, "b": -2, "c": 0}, abs=1e-9)
    spread = 10 * np.var([1.25, 1.75, 2.25, 2.75])
    assert result.noise_share["mean"] == pytest.approx(4 / (4 + spread), abs=0.12)


def test_local_elasticities_and_their_errors():
    result = run(product, BOX, "local", 400, at={"a": 2, "b": 1})
    assert result.elasticity["mean"] == pytest.approx({"a": 2, "b": 1, "c": 0}, abs=0.05)
    assert result.slope["mean"] == pytest.approx({"a": 4, "b": 4, "c": 0})
    assert result.elasticity_error["mean"]["a"] == pytest.approx(2 * (0.5 / 20) / 4, rel=0.15)


def test_filtering_matches_scipy():
    result = run(product, BOX, "filtering", points=300)
    points = result.table("points")
    inside = points["mean"] >= 10
    assert result.critical == inside.sum()
    assert result.p_value["b"] == stats.ks_2samp(points.b[inside], points.b[~inside]).pvalue
    assert result.p_value["a"] < 1e-9 < result.p_value["c"]


def test_the_metamodel_matches_statsmodels():
    result = run(product, BOX, "metamodel", points=200, degree=2, at={"a": 2, "b": 2})
    points = result.table("points")
    formula = "mean ~ a + I(a**2) + b + I(b**2) + c + I(c**2) + I(a*b) + I(a*c) + I(b*c)"
    expected, terms = smf.ols(formula, points).fit(), result.table("metamodel")
    np.testing.assert_allclose(terms.coefficient, expected.params, rtol=1e-7)
    np.testing.assert_allclose(terms.standard_error, expected.bse)
    np.testing.assert_allclose(terms.robust_error, expected.HC1_se)
    np.testing.assert_allclose(terms.p_value, expected.pvalues, atol=1e-9)
    np.testing.assert_allclose(result.predict(points)["mean"], expected.fittedvalues)
    assert result.adjusted_r_squared["mean"] == pytest.approx(expected.rsquared_adj)
    assert result.elasticity["mean"] == pytest.approx({"a": 2, "b": 1, "c": 0}, abs=0.12)


def test_the_emulator_predicts_from_its_folder():
    result = abmfit.load(run(product, BOX, "emulator", 16, points=60).folder)
    assert 0.5 / 4 * 0.7 < result.cross_validated_error["mean"] < 0.3
    (found,) = result.predict({"a": 2, "b": 1.5, "c": 2}).to_dict("records")
    assert abs(found["mean"] - 6) < 4 * found["mean_error"] < 0.6


@pytest.mark.parametrize("method", METHODS)
def test_shares_choices_constants_and_paths(method):
    def model(rng, x, y, z, kind, n):
        return np.array([0.1, 20 * x + (kind == "b") + n + rng.normal(0, 0.1)])

    parameters = {
        "mix": {"shares": ["x", "y", "z"]},
        "kind": {"choices": ["a", "b", "c"]},
        "n": {"low": 1, "high": 2, "integer": True},
    }
    critical = {"critical": {"last": {"low": 8}}} if method == "filtering" else {}
    result = run(model, parameters, method, 3, {"summary": ["path", "last"]}, points=40, **critical)
    constant = result.summaries[0]
    assert any("no parameter matters" in each and constant in each for each in result.warnings)
    if method in ("sobol", "morris"):
        effects = result.total_order if method == "sobol" else result.mu_star
        assert effects[constant] == {"mix": 0, "kind": 0, "n": 0}
        assert max(effects["last"], key=effects["last"].get) == "mix"
    elif method == "filtering":
        assert min(result.p_value, key=result.p_value.get) == "x"
    elif method == "emulator":
        assert result.cross_validated_error[constant] == 0
    else:
        assert [result.slope["last"][name] for name in "xn"] == pytest.approx([20, 1], rel=0.1)


def test_pure_noise_has_no_indices():
    result = run(lambda rng, a: rng.normal(), {"a": (0, 1)}, "sobol", points=128)
    assert result.total_order == {"mean": {"a": None}}
    assert result.noise_share["mean"] > 0.9


@pytest.mark.parametrize("method", METHODS)
def test_failed_runs_are_never_dropped_in_silence(method):
    def model(rng, a):
        if a > 2.05:
            raise ValueError("too large")
        return a

    if method in METHODS[:3]:
        with pytest.raises(abmfit.RunError, match=r"needs every run.*too large"):
            run(model, {"a": (1, 3)}, method, points=32)
    else:
        result = run(model, {"a": (1, 3)}, method, points=32)
        assert result.left_out == (result.table("points").a > 2.05).sum() > 0
        assert any("points were left out" in each for each in result.warnings)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("sobol", {"degree": 2}, "degree is for"),
        ("local", {"at": {"a": 9}}, "outside its range"),
        ("filtering", {"critical": {"maen": {"low": 0}}}, "no summary 'maen'"),
        ("metamodel", {"points": 5}, "13 terms"),
        ("metamodel", {"interactions": [["a", "d"]]}, "'d' is not a term"),
    ],
)
def test_mistakes(method, options, message):
    with pytest.raises(abmfit.InputError, match=message):
        run(product, BOX, method, **options)


def test_both_executors_and_a_resumed_study_agree_and_global_state_is_untouched(ray, tmp_path):
    def study(out, executor):
        keys = {"out": out, "executor": executor, "summary": "time_to(share, 0.5)"}
        run("bass", {"p": (0.02, 0.2), "q": (0, 0.8)}, "sobol", 2, keys, points=16)
        return files(out)

    np.random.seed(0)
    first = study("threads", "threads")
    assert np.random.random() == np.random.RandomState(0).random()
    assert study("ray", "ray") == first
    for table in ("runs", "sobol"):
        next((tmp_path / "threads" / table).rglob("*.parquet")).unlink()
    assert study("threads", "threads") == first
