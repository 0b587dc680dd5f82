import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from abmfit import InputError
from abmfit.kernels.seeds import derive, splitmix
from abmfit.kernels.shuffle import ROUNDS, shuffled
from abmfit.sweeps.designs import SweepOptions, make_design
from abmfit.sweeps.space import Parameter, Space


def design(dimensions, **keys):
    space = Space({f"x{each}": Parameter(low=0, high=1) for each in range(dimensions)})
    return make_design(space, SweepOptions(**keys), np.full(dimensions, 0.3), seed=5)


def points(dimensions, **keys):
    made = design(dimensions, **keys)
    return made.points(range(made.size))


@given(st.sampled_from(["grid", "random", "lhs", "sobol"]), st.integers(0, 124), st.integers(1, 60))
def test_any_stretch_is_made_without_the_rest(name, start, size):
    stretch = range(start, min(start + size, 125))
    np.testing.assert_array_equal(
        design(3, design=name, points=125).points(stretch),
        points(3, design=name, points=125)[stretch],
    )


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_a_latin_hypercube_has_one_point_in_each_stratum(size):
    strata = np.sort((points(4, design="latin_hypercube", points=size) * size).astype(int), axis=0)
    assert (strata == np.arange(size)[:, None]).all()


@pytest.mark.parametrize("size", [1, 5, 16, 17, 1025, 2**31 - 1])
def test_strata_are_those_of_a_plain_feistel_network(size):
    half = max(2, ((size - 1).bit_length() + 1) // 2)
    keys = np.array([[derive(1, line, turn) for turn in range(ROUNDS)] for line in (0, 1)], "u8")

    def plain(number, keys):
        left, right = divmod(number, 2**half)
        for key in keys:
            mixed = splitmix(np.array([key]), np.array([right], "u8")).item()
            left, right = right, left ^ mixed % 2**half
        number = left * 2**half + right
        return number if number < size else plain(number, keys)

    numbers = range(max(0, size - 100), size)
    expected = [[plain(number, line) for number in numbers] for line in keys]
    assert shuffled(np.array(numbers, "u8"), size, keys).tolist() == expected


@pytest.mark.parametrize("name", ["random", "latin_hypercube"])
def test_columns_are_uniform_and_independent(name):
    cells = (points(3, design=name, points=20_000) * 5).astype(int) @ [25, 5, 1]
    assert stats.chisquare(np.bincount(cells)).pvalue > 0.001


def test_sobol_points_are_scipys():
    theirs = stats.qmc.Sobol(5, rng=derive(5, "scramble"), bits=32).random(1024)
    np.testing.assert_allclose(points(5, design="sobol", points=1024), theirs, atol=1e-11)


def test_grids_and_factorials():
    assert points(2, points=10).tolist() == [
        list(each) for each in itertools.product([0, 0.5, 1], repeat=2)
    ]
    assert design(3, levels=10).size == 1000
    assert points(3, design="factorial").tolist() == [
        list(each) for each in itertools.product([0, 1], repeat=3)
    ]
    with pytest.raises(InputError, match="has 1,024 points, more than 100"):
        design(10, points=100)


def test_one_at_a_time_moves_one():
    expected = [[0.3, 0.3], [0, 0.3], [0.5, 0.3], [1, 0.3], [0.3, 0], [0.3, 0.5], [0.3, 1]]
    assert points(2, design="one_at_a_time", levels=3).tolist() == expected


@pytest.mark.parametrize(
    ("factors", "most", "size", "resolution"),
    [
        (7, 8, 8, 3),
        (4, None, 8, 4),
        (5, 16, 16, 5),
        (8, None, 16, 4),
        (6, 32, 32, 6),
        (8, 64, 64, 5),
        (11, 128, 128, 5),
    ],
)
def test_fractional_factorials_reach_the_tabled_resolution(factors, most, size, resolution):
    signs = 2 * points(factors, design="fractional_factorial", points=most) - 1
    assert len(signs) == size
    for order in range(1, resolution):
        for columns in itertools.combinations(range(factors), order):
            assert signs[:, columns].prod(axis=1).sum() == 0
