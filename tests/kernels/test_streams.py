from itertools import islice

import numpy as np
import pytest
from helpers import series
from plain_streams import PlainStream, splitmix64, xoshiro128_plus
from scipy import stats

from abmfit.kernels import lanes
from abmfit.kernels.engines.compiled import compiled, in_lanes
from abmfit.kernels.engines.function import FunctionModel
from abmfit.kernels.layout import Layout
from abmfit.kernels.seeds import derive, run_seeds, splitmix


@in_lanes
def draws(rng, length):
    made = lanes.empty((length, 4))
    for period in range(length):
        made[period, 0] = rng.random()
        made[period, 1] = rng.integers(2, 9)
        made[period, 2] = rng.normal(1.0, 2.0)
        made[period, 3] = rng.exponential(3.0)
    return made


def drawn(runs, length, blocks=1):
    layout = Layout(np.full(blocks, length), np.zeros(blocks, int))
    return np.array([[block["value"] for block in run] for run in series(draws, runs, layout)])


def test_the_plain_generators_give_their_published_first_outputs():
    assert list(islice(splitmix64(1234567), 3)) == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
    ]
    assert list(islice(xoshiro128_plus([1, 2, 3, 4]), 5)) == [
        5,
        12295,
        25178119,
        27286542,
        39879690,
    ]


def test_splitmix_jumps_to_any_position():
    jumped = splitmix(np.array([99], np.uint64), np.arange(50, dtype=np.uint64))
    assert jumped.tolist() == list(islice(splitmix64(99), 50))


@pytest.mark.parametrize(("replication", "block"), [(0, 0), (15, 0), (17, 2)])
def test_each_lane_follows_the_published_generator(replication, block):
    plain = PlainStream(replication, block)
    for uniform, whole, normal, exponential in drawn(18, 500, blocks=3)[replication, block]:
        assert (uniform, whole) == (plain.random(), plain.integers(2, 9))
        assert normal == pytest.approx(1 + 2 * stats.norm.ppf(plain.inside_unit()), abs=5e-6)
        assert exponential == pytest.approx(-3 * np.log(plain.inside_unit()), rel=1e-6)


def test_draws_have_their_distributions():
    uniform, whole, normal, exponential = drawn(64, 4000).reshape(-1, 4).T
    assert stats.kstest(uniform, "uniform").pvalue > 0.001
    assert stats.chisquare(np.bincount(whole.astype(int))[2:]).pvalue > 0.001
    assert stats.kstest(normal, stats.norm(1, 2).cdf).pvalue > 0.001
    assert stats.kstest(exponential, stats.expon(scale=3).cdf).pvalue > 0.001


def test_streams_are_independent_across_replications_and_blocks():
    streams = drawn(32, 2000, blocks=4)[..., 0].reshape(128, 2000)
    for lag in (0, 1):
        correlations = np.corrcoef(streams[:, lag:], streams[:, : 2000 - lag])[:128, 128:]
        scores = correlations[np.triu_indices(128, 1)] * np.sqrt(2000)
        assert stats.kstest(scores, "norm").pvalue > 0.001
        assert abs(scores).max() < 5


def test_first_draws_of_neighbouring_replications_are_unrelated():
    first = (drawn(20_000, 1)[:, 0, 0, 0] * 8).astype(int)
    assert stats.chisquare(np.bincount(8 * first[::2] + first[1::2], minlength=64)).pvalue > 0.001


def test_seeds_differ_by_purpose_and_ignore_how_many_are_asked_for():
    keys = [
        derive(seed, purpose, k) for seed in (0, 1) for purpose in ("a", "b") for k in range(50)
    ]
    assert len(np.unique([run_seeds(key, 100) for key in keys])) == 100 * len(keys)
    assert run_seeds(7, np.array([3, 9])).tolist() == run_seeds(7, 10)[[3, 9]].tolist()


def test_a_compiled_function_draws_what_the_plain_one_does():
    def mixed(rng):
        basic = [
            rng.random(),
            rng.integers(10),
            rng.normal(),
            rng.integers(5, 99),
            rng.poisson(3.0),
        ]
        return {
            "basic": np.array(basic),
            "one": rng.choice([-1, 1]),
            "some": rng.choice(3, 4, p=[0.1, 0.3, 0.6]),
        }

    layout = Layout(np.zeros(2, int), np.zeros(2, int))
    np.testing.assert_equal(
        series(compiled(mixed), 20, layout), series(FunctionModel(mixed), 20, layout)
    )


def test_compiled_normals_are_numpys_to_the_bit_in_the_wedges_and_the_tail():
    def normals(rng):
        draws, draw = np.empty(20_000), rng.normal
        for place in range(0, len(draws), 4):
            draws[place], draws[place + 1] = rng.standard_normal(), rng.normal(1, scale=0.3)
            draws[place + 2], draws[place + 3] = draw(), draw(0.0, 1.0, 2)[1]
        return {
            "draws": draws,
            "single": rng.standard_normal(dtype=np.float32),
            "double": rng.standard_normal(None, np.float64),
            "many": rng.standard_normal(3),
        }

    found = series(compiled(normals), 4, Layout())
    np.testing.assert_equal(found, series(FunctionModel(normals), 4, Layout()))
