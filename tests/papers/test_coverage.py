import numpy as np
from experiments import coverage


def test_intervals_and_the_j_test_are_near_their_nominal_rates(tmp_path):
    rows = coverage.run(0.1, tmp_path)
    assert len(rows) == 12
    error = 100 * np.sqrt(0.95 * 0.05 / 100)
    assert [row for row in rows if abs(row.ours - row.paper) > 3 * error] == []
    assert 92 < np.mean([row.ours for row in rows if row.paper == 95]) < 98
