"""Data and models whose periods differ, and several files in one study."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import command

import abmfit

HERE = {"executor": "threads"}
MONTHS = pd.period_range("2001-01", periods=120, freq="M")


def grow(rng, rate, length=25):
    return rate * np.arange(1, length + 1) + rng.normal(0, 0.01, length)


def economy(rng, level, rho, length=120):
    flow, stock = np.empty(length), np.empty(length)
    now = 0.0
    for period in range(length):
        now = rho * now + rng.normal()
        flow[period], stock[period] = level + now, now
    return {"flow": flow, "stock": stock}


def files(seed=0):
    run = pd.DataFrame(economy(np.random.default_rng(seed), 5.0, 0.7), MONTHS)
    run.flow.groupby(MONTHS.asfreq("Q")).sum().rename_axis("quarter").to_csv("flow.csv")
    run.stock.rename_axis("month").to_csv("stock.csv")
    return [
        {"file": "flow.csv", "time": "quarter", "value": "flow", "aggregate": "sum"},
        {"file": "stock.csv", "time": "month", "value": "stock"},
    ]


def test_sparse_times_give_the_rate_once_the_clock_is_stated():
    data = {"frame": pd.DataFrame({"t": [5, 10, 20], "y": [10, 20, 40]}), "time": "t", "value": "y"}
    keys = {"model": grow, "parameters": {"rate": (0.1, 20)}, "summary": "path", "runs": 5, **HERE}
    stated = abmfit.fit(data=data | {"step": 1, "origin": 1}, **keys)
    assert stated.estimates["rate"] == pytest.approx(2, abs=0.01)
    assert "Time 5 is period 5, and time 20 is period 20" in stated.summary()
    assert "taken to be 5 units of 't'" in abmfit.fit(data=data, **keys).warnings[0]


@pytest.mark.parametrize("model", [economy, abmfit.compiled(economy)], ids=["plain", "compiled"])
@pytest.mark.parametrize("how", ["sum", "mean", "last"])
def test_a_daily_run_is_brought_to_months_as_pandas_brings_it(model, how):
    def own(run):
        return run

    months = pd.DataFrame({"t": MONTHS[:5].astype(str), "flow": 1.0})
    keys = {
        "model": model,
        "settings": {"level": 1.0},
        "parameters": {"rho": {"choices": [0.5]}},
        "runs": 2,
        **HERE,
    }
    data = {"frame": months, "time": "t", "value": "flow", "step": "1 day", "aggregate": how}
    named, by_python = (
        abmfit.sweep(data=data, summary=it, **keys).runs.iloc[1, -2:] for it in ("path", own)
    )
    daily = abmfit.sweep(
        **keys | {"settings": {"level": 1.0, "length": 151}}, summary="path(flow)"
    ).runs
    expected = (
        pd.Series(daily["path(flow)"][1], pd.date_range("2001", periods=151))
        .resample("MS")
        .agg(how)
    )
    np.testing.assert_allclose(named["path"], expected)
    np.testing.assert_allclose(by_python["own"], expected)


def test_files_of_two_frequencies_are_fitted_each_in_its_own_periods():
    keys = {"model": abmfit.compiled(economy), "parameters": {"level": (0, 10), "rho": (0, 0.95)}}
    keys |= {
        "summary": ["mean(flow)", "autocorrelation(flow, 1)", "autocorrelation(stock, 1)"],
        **HERE,
    }
    data = {"files": files(), "step": "1 month"}
    result = abmfit.fit(data=data, bootstrap=20, **keys)
    flow = pd.read_csv("flow.csv").flow
    assert result.moments["mean(flow)"]["observed"] == pytest.approx(flow.mean())
    gaps = flow.to_numpy() - flow.mean()
    lagged = result.moments["autocorrelation(flow, 1)"]["observed"]
    assert lagged == pytest.approx(gaps[1:] @ gaps[:-1] / (gaps @ gaps))
    assert result.estimates["level"] == pytest.approx(flow.mean() / 3, abs=0.1)
    assert abs(result.estimates["rho"] - 0.7) < 3 * result.standard_errors["rho"]
    assert (result.bootstrap["method"], result.data["missing"]) == ("parametric", 0)
    with pytest.raises(abmfit.InputError, match="several frequencies"):
        abmfit.fit(data=data, bootstrap={"method": "stationary"}, **keys)


def test_simulated_data_keep_the_clock_of_the_real_ones():
    files()
    Path("model.py").write_text(
        "import numpy as np\ndef m(rng, level, length):\n"
        "    return {'flow': level + rng.normal(0, 0.01, length), 'stock': rng.normal(level, 0.01, length)}"
    )
    Path("s.toml").write_text("""
        summary = "mean"
        model.use = "model.py:m"
        parameters.level = { low = 0, high = 10 }
        simulate.at = { level = 2 }
        [[data]]
        file = "flow.csv"
        time = "quarter"
        value = "flow"
        aggregate = "sum"
        between = [2002, 2004]
        step = "1 month"
        [[data]]
        file = "stock.csv"
        time = "month"
        value = "stock"
    """)
    simulated = abmfit.simulate("s.toml", report=True, **HERE)
    assert simulated.data.flow.dropna().round().tolist() == [6] * 12
    assert abmfit.fit("s.toml", data=simulated, **HERE).estimates["level"] == pytest.approx(
        2, abs=0.01
    )


def test_inputs_from_another_file_reach_every_block_on_the_models_clock():
    towns = pd.DataFrame({"town": list("aabb"), "year": [2001, 2002] * 2, "y": 0.0})
    quarters = pd.DataFrame(
        {"q": pd.period_range("2000", periods=16, freq="Q"), "r": np.arange(16.0)}
    )
    data = {"step": "1 month", "files": [
        {"frame": towns, "block": "town", "time": "year", "value": "y", "aggregate": "sum"},
        {"frame": quarters, "time": "q", "inputs": {"rate": "r"}},
    ]}  # fmt: skip
    simulated = abmfit.simulate(model=lambda rng, rate: rate, data=data, **HERE).data
    assert simulated.y.dropna().tolist() == [3 * (4 + 5 + 6 + 7), 3 * (8 + 9 + 10 + 11)] * 2


def test_blocks_are_joined_by_name_and_a_stray_one_is_warned_of():
    first = pd.DataFrame({"land": ["Chile", "Peru"], "year": 2001, "a": [1, 2]})
    second = pd.DataFrame({"country": ["PERU", "Cuba"], "date": "2002-12-31", "b": [3, 4]})
    found = abmfit.read_data(step="1 year", files=[
        {"frame": first, "block": "land", "time": "year", "value": "a"},
        {"frame": second, "block": "country", "time": "date", "value": "b"},
    ])  # fmt: skip
    assert found.frame.query("block == 'Peru'")[["a", "b"]].fillna(0).to_numpy().tolist() == [
        [2, 0],
        [0, 3],
    ]
    assert ["'Cuba'" in found.warnings[0], "'Chile'" in found.warnings[1]] == [True, True]


def test_the_command_proposes_keys_that_then_read_the_file():
    Path("d.csv").write_text(
        "Simulated\n\nLand,Series,2001,2002,2003\nAvalon,GDP,1,,3\nAvalon,Tax,4,5,6\nBorduria,GDP,7,8,9\n"
    )
    shown = command("data", "d.csv", "--plot", "d.png")
    assert "Avalon value has no value at 2002." in shown.stdout
    assert Path("d.png").read_bytes().startswith(b"\x89PNG")
    Path("s.toml").write_text(shown.stdout[shown.stdout.index("[data]") :])
    series = json.loads(command("data", "s.toml", "--json").stdout)["series"]
    assert [it["first_values"] for it in series] == [[1, None, 3], [7, 8, 9]]
