"""The size and power of the runs tests, in small."""

from experiments import runs_tests


def test_size_and_power(tmp_path):
    for row in runs_tests.run(0.1, tmp_path):
        low, high = {5: (0, 20), 100: (90, 100), "20 to 30": (0, 55)}[row.paper]
        assert low <= row.ours <= high, row
