import pytest
from experiments import schelling


def test_the_estimates_scatter_about_the_books(tmp_path):
    ours = {row.what: row.ours for row in schelling.run(0.02, tmp_path)}
    assert ours["Interpolated estimate: mean across seeds"] == pytest.approx(0.289, abs=0.02)
    assert ours["Fit: mean across seeds"] == pytest.approx(0.289, abs=0.04)
    assert 0 < ours["Fit: standard deviation"] < 0.06
