import runpy
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, series

import abmfit
from abmfit.kernels.generator import BlockSeed
from abmfit.kernels.models import bass, built_in
from abmfit.kernels.seeds import run_seeds

MODEL = built_in("bass")


def pairs(rng, network, agents, links, rewiring=0.3):
    starts, ends = np.full((2, agents * agents), -1)
    if network == "complete" or links >= agents - 1:
        return [(one, other) for one in range(agents) for other in range(one)]
    if network == "random" and links:
        bass.random_graph.py_func(rng, agents, links / (agents - 1), starts, ends)
    else:
        with patch.object(
            bass, "_has_link", bass._has_link.py_func
        ):  # compiled code alone can call it
            bass.small_world.py_func(
                rng, agents, int(agents * links / 2 + 0.5), rewiring, starts, ends
            )
    return list(zip(starts[ends >= 0], ends[ends >= 0], strict=True))


def plain(rng, network, agents, links, p=0.03, q=0.4):
    patience, held_out, adopted, counts = rng.random(agents), [1.0] * agents, set(), []
    known = [set() for _ in range(agents)]
    for one, other in pairs(rng, network, agents, links):
        known[one].add(other)
        known[other].add(one)
    for _ in range(100):
        for agent in set(range(agents)) - adopted:
            held_out[agent] *= 1 - p - q * len(known[agent] & adopted) / max(len(known[agent]), 1)
        adopted = {agent for agent in range(agents) if held_out[agent] <= patience[agent]}
        counts.append(len(adopted))
    return counts


def curves(runs, output, **settings):
    return np.array([block[output].ravel() for (block,) in series(MODEL, runs, **settings)])


@pytest.mark.parametrize("network", ["small_world", "random", "complete"])
def test_it_matches_the_plain_model(network):
    for agents, links in [(60, 5.0), (61, 1.0), (8, 6.5), (9, 0.0), (1, 5.0), (2, 0.5), (5, 1e300)]:
        found = curves(3, "cumulative", network=network, agents=agents, links=links, rewiring=0.3)
        for curve, seed in zip(found, run_seeds(1, 3), strict=True):
            assert list(curve) == plain(BlockSeed(seed, 0).generator(), network, agents, links)


@pytest.mark.parametrize("rewiring", [0.0, 0.3, 1.0])
def test_a_small_world_has_its_mean_degree_and_no_link_twice(rewiring):
    for agents, links in [(100, 1), (100, 5), (100, 30), (8, 6.5), (8, 6.99), (9, 7.9)]:
        found = pairs(np.random.default_rng(0), "small_world", agents, links, rewiring)
        assert len({frozenset(pair) for pair in found}) == len(found) == round(agents * links / 2)
        assert all(one != other for one, other in found)


def test_a_random_graph_has_its_mean_degree():
    found = pairs(np.random.default_rng(0), "random", 2000, 5)
    assert len(set(found)) == pytest.approx(5000, abs=4 * 5000**0.5)


def test_the_complete_network_follows_the_discrete_bass_recursion():
    expected = [0.0]
    for _ in range(100):
        expected.append(expected[-1] + (0.03 + 0.4 * expected[-1]) * (1 - expected[-1]))
    shares = curves(50, "share", network="complete", agents=20_000)
    np.testing.assert_allclose(shares.mean(axis=0), expected[1:], atol=0.003)


def test_checked_values_on_a_random_graph():
    def half(**settings):
        return ((curves(1000, "share", network="random", **settings) < 0.5).sum(axis=1) + 1).mean()

    base = half()
    assert base == pytest.approx(8.1, abs=0.1)
    cuts = [1 - half(**more) / base for more in ({"p": 0.036}, {"q": 0.48}, {"links": 6.0})]
    assert cuts == pytest.approx([0.076, 0.074, 0.017], abs=0.01)


def test_it_fits_tetracycline_as_well_as_the_continuous_curve(real_data):
    data = pd.read_csv(real_data / "tetracycline.csv")
    result = abmfit.fit(EXAMPLES / "bass_tetracycline.toml", data=data)
    fading = np.exp(-(0.081 + 0.207) * data.month)
    continuous = 109.5 * (1 - fading) / (1 + 0.207 / 0.081 * fading)
    fitted = curves(2000, "cumulative", network="complete", **result.estimates).mean(axis=0)[:17]
    misses = [np.sqrt(np.mean((each - data.cumulative) ** 2)) for each in (fitted, continuous)]
    print(result.estimates, misses)
    assert misses[0] < 1.15 * misses[1]
    assert result.estimates["agents"] == pytest.approx(109.5, abs=4)
    assert [result.estimates[name] for name in "pq"] == pytest.approx([0.081, 0.207], rel=0.25)


def test_the_books_study_runs():
    found = runpy.run_path(EXAMPLES / "bass_study.py")
    assert found["result"].coefficient[found["time"]].keys() == found["TABLE_7_1"].keys()
    assert (found["simulated"][1:] < found["simulated"][0]).all()
