import numpy as np
from experiments import el_farol

import abmfit


def test_el_farol_is_estimated_only_where_it_is_ergodic(tmp_path):
    ours = {row.what: row.ours for row in el_farol.run(0.05, tmp_path)}

    assert ours["Table 1: fits that find the truth, %"] >= 80
    assert ours["Table 1: mean loss"] < 1e-5
    assert ours["(29, 39, 32): stationarity rejected, most, %"] <= 15
    assert ours["(29, 39, 32): ergodicity rejected, most, %"] <= 15

    assert ours["Table 2: fits that find the truth, %"] <= 50
    assert ours["Table 2: standard deviation of cyclical across seeds"] > 0
    assert ours["(71, 22, 7): ergodicity rejected, least, %"] >= 70

    assert 1 < ours["Generations to a loss of zero: ga"] < 15
    assert 1 < ours["Generations to a loss of zero: plain_ga"] < 15


def test_observed_history_recovers_the_truth_without_ergodicity(tmp_path):
    truth = np.array(el_farol.NOT_ERGODIC, float)
    data = el_farol.el_farol().pseudo_data(el_farol.WEEKS, truth, 1)
    result = abmfit.fit(
        model="el_farol",
        parameters={"rules": el_farol.SHARES},
        data={"frame": data.values[0], "history": 7},
        summary=el_farol.MOMENTS,
        runs=1,
        search={"method": "grid", "evaluations": 6000},
        out=tmp_path,
        progress=False,
    )
    assert tuple(result.estimates.values()) == el_farol.NOT_ERGODIC
    assert result.loss < 1e-20
