from experiments import el_farol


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
