import estimagic_errors as shared
import pytest

# For rho, mean and sigma, from estimagic 0.5.1 by benchmarks/estimagic_errors.py.
ESTIMAGIC = {
    "identity": (0.007334, 0.013626, 0.005489),
    "diagonal": (0.006924, 0.013626, 0.005310),
    "optimal": (0.006311, 0.013539, 0.005129),
}


@pytest.mark.parametrize("weights", ESTIMAGIC)
def test_standard_errors_are_estimagics_times_the_simulation_factor(weights):
    errors = shared.ours(weights, *shared.problem())
    assert errors / shared.FACTOR == pytest.approx(ESTIMAGIC[weights], rel=0.02)
