import numpy as np
import pandas as pd
import pytest
from helpers import assemble, panel_frame
from hypothesis import given
from hypothesis import strategies as st
from numba.core.runtime import _nrt_python
from scipy import stats
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.stattools import acf

from abmfit import InputError, lanes
from abmfit.kernels.engines.compiled import compiled, in_lanes
from abmfit.kernels.engines.function import FunctionModel
from abmfit.kernels.engines.tape import summarise_data, summarise_runs
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import Call, Failure
from abmfit.kernels.models import built_in
from abmfit.kernels.seeds import run_seeds
from abmfit.kernels.summaries.names import parse
from abmfit.kernels.summaries.plan import Plan
from abmfit.storage.data import Columns, read_table

X = np.random.default_rng(0).gamma(2, size=300)


def plan(layout, *names):
    return Plan([each for name in names for each in parse(name)], ["value"], layout)


def of_series(name, values):
    values = np.asarray(values, float)
    return summarise_data(plan(Layout.of_length(len(values)), name), values[None])


def as_panel(frame):
    return assemble(read_table(frame), Columns({"value": "y"}, "g", "t", "i"), "frame")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("mean", X.mean()),
        ("variance", X.var()),
        ("std", X.std()),
        ("skewness", stats.skew(X)),
        ("kurtosis", stats.kurtosis(X)),
        ("raw_moments(4)", stats.moment(X, [1, 2, 3, 4], center=0)),
        ("autocorrelations(5)", acf(X, nlags=5)[1:]),
        ("quantile(0, 0.37, 1)", np.quantile(X, [0, 0.37, 1])),
        ("last", X[-1]),
        ("time_to(5)", np.argmax(X >= 5) + 1),
        ("time_to_fall(0.2)", np.argmax(X <= 0.2) + 1),
        ("mean(log)", np.log(X).mean()),
        ("std(difference)", np.diff(X).std()),
        ("autocorrelation(abs(log_return(value)), 2)", acf(abs(np.diff(np.log(X))))[2]),
    ],
)
def test_statistics_agree_with_scipy_and_statsmodels(name, expected):
    np.testing.assert_allclose(of_series(name, X), expected, rtol=1e-11)


@given(st.lists(st.integers(-3, 3), min_size=1, max_size=40), st.floats(0, 1))
def test_quantiles_with_ties(values, share):
    assert of_series(f"quantile({share})", values) == pytest.approx(np.quantile(values, share))


def test_a_gap_is_skipped_and_not_closed_up():
    gappy = np.where(np.arange(300) % 7 == 3, np.nan, X)
    assert of_series("autocorrelation(1)", gappy) == pytest.approx(
        acf(gappy, missing="conservative")[1]
    )
    assert of_series("mean(difference)", gappy) == pytest.approx(np.nanmean(np.diff(gappy)))


def test_what_is_undefined_is_never_a_number():
    assert of_series("variance", [0.1] * 7) == 0
    for name in ("autocorrelation(1)", "skewness", "time_to(1)"):
        assert np.isnan(of_series(name, [0.1] * 7))
    assert "not positive" in of_series("quantile(log, 0.9)", [1, 2, -1, 3]).reason


def test_paths_of_an_unbalanced_panel_agree_with_pandas():
    frame = panel_frame(6, 8, 5).sample(frac=0.7, random_state=0).query("g != 2 or t < 4")
    frame = frame.assign(t=frame.t - frame.groupby("g").t.transform("min"))
    panel = as_panel(frame)
    for name, keys, method in [
        ("path", ["g", "t"], np.mean),
        ("variance_path", ["g", "t"], np.var),
        ("pooled_path", ["t"], np.mean),
        ("pooled_variance_path", ["t"], np.var),
    ]:
        laid_out = plan(panel.layout, name)
        found, seen = summarise_data(laid_out, panel.values), laid_out.observations > 0
        groups = frame.groupby(keys).y
        np.testing.assert_allclose(
            found[seen], groups.apply(lambda y, f=method: f(y.to_numpy())), atol=1e-12
        )
        np.testing.assert_array_equal(laid_out.observations[seen], groups.size())


def test_a_counted_block_weighs_as_much_as_its_copies():
    counted = as_panel(panel_frame(4)).counted(np.array([0, 3, 3, 3, 1]))
    names = "mean", "std", "pooled_path", "pooled_variance_path"
    found = [
        summarise_data(plan(p.layout, *names), p.values) for p in (counted, counted.written_out())
    ]
    np.testing.assert_allclose(*found)


def test_simulations_are_summarised_like_data_with_the_same_gaps():
    frame = panel_frame(5, 6, 4).drop([3, 30, 31, 77])
    layout = as_panel(frame).layout
    laid_out = plan(layout, "path", "pooled_variance_path", "std")
    engine, seeds = built_in("reinforcement").engine(Call(outputs=("value",))), run_seeds(1, 21)
    each = engine.summarise(laid_out, np.zeros((21, 0)), seeds).values
    blocks = engine.run(layout, np.zeros((21, 0)), seeds)[20]
    rows = np.concatenate([block["value"].ravel() for block in blocks])
    as_data = as_panel(frame.assign(y=pd.Series(rows)))
    np.testing.assert_array_equal(each[20], summarise_data(laid_out, as_data.values))
    np.testing.assert_allclose(
        engine.average(laid_out, np.zeros((1, 0)), seeds)[0], each.mean(axis=0)
    )


def ragged(rng):
    draw = rng.integers(0, 12)
    if draw == 0:
        raise ValueError("unlucky")
    values = rng.random((draw * 5, 1 + draw % 2))
    values[-1] = np.nan if draw == 1 else 2.0
    return values


@pytest.mark.parametrize("kind", [compiled, FunctionModel])
def test_runs_of_any_shape_and_failed_runs_share_a_batch(kind):
    engine, laid_out = (
        kind(ragged).engine(Call(outputs=("value",), burn_in=2)),
        plan(Layout(), "mean", "last"),
    )
    points, seeds = np.zeros((60, 0)), run_seeds(1, 60)
    runs, found = engine.run(Layout(), points, seeds), engine.summarise(laid_out, points, seeds)
    assert {failure.reason[:19] for failure in found.failures.values()} == {
        "ValueError: unlucky",
        "the model returned ",
    }
    np.testing.assert_array_equal(found.values, summarise_runs(laid_out, runs).values)
    for place, run in enumerate(runs):
        if isinstance(run, Failure):
            assert found.failures[place] == run
        else:
            assert len(run[0]["value"]) % 5 == 3
            np.testing.assert_allclose(found.values[place], [run[0]["value"].mean(), 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("maen", "Did you mean 'mean'"),
        ("autocorrelation", "needs a lag"),
        ("quantile(2)", "share from 0 to 1"),
        ("mean(lg(x))", "Did you mean 'log'"),
        ("mean(", "cannot be read"),
        ("__import__('os').getcwd()", "cannot be read"),
    ],
)
def test_bad_names(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


@pytest.mark.parametrize(
    "text", ["mean", "std(log_return)", "quantile(abs('Gini index'), 0.5)", "last('log')"]
)
def test_a_name_is_written_as_it_is_read(text):
    assert list(map(str, parse(text))) == [text]


@pytest.mark.parametrize(
    "name", ["Market Cap", "FP.CPI.TOTL", "co2-per-head", "2020 sales", "yield"]
)
def test_a_columns_name_needs_no_quotes(name):
    assert parse(f"quantile(log( {name} ), 5e-1)") == parse(f"quantile(log({name!r}), 0.5)")


@pytest.mark.parametrize(
    "model",
    [compiled(lambda rng: rng.random(5)), in_lanes(lambda rng: lanes.full(5, rng.random()))],
)
def test_runs_leave_no_memory_behind(model):
    _nrt_python.memsys_enable_stats()
    engine = model.engine(Call(outputs=("value",)))
    engine.summarise(plan(Layout(), "median", "path"), np.zeros((100, 0)), run_seeds(1, 100))
    made, freed = _nrt_python.memsys_get_stats_mi_alloc(), _nrt_python.memsys_get_stats_mi_free()
    engine.summarise(plan(Layout(), "median", "path"), np.zeros((100, 0)), run_seeds(1, 100))
    assert (
        _nrt_python.memsys_get_stats_mi_alloc() - made
        == _nrt_python.memsys_get_stats_mi_free() - freed
        > 0
    )


def test_auxiliary_models_agree_with_statsmodels_and_scipy():
    theirs = AutoReg(X + 100, 3).fit()
    np.testing.assert_allclose(
        of_series("ar(3)", X + 100), [*theirs.params, theirs.sigma2**0.5], rtol=1e-9
    )
    shape, _, scale = stats.fisk.fit(X, floc=0)
    np.testing.assert_allclose(of_series("log_logistic", X), [1 / scale, 1 / shape], rtol=1e-4)
    assert of_series("exponential.rate", X) == pytest.approx(1 / X.mean())
    assert np.isnan(
        [of_series("log_logistic", X - 1), of_series("ar(1).lag1", [1, 2])[[0, 0]]]
    ).all()


@pytest.mark.parametrize("gap", [0, 31, 32, 150, 299])
def test_a_gap_anywhere_gives_the_bits_of_the_series_without_it(gap):
    with_gap = np.where(np.arange(len(X)) == gap, np.nan, X)
    for name in ("mean", "variance", "kurtosis"):
        assert of_series(name, with_gap) == of_series(name, np.delete(X, gap))
