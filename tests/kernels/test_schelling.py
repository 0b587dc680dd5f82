import itertools

import numpy as np
import pytest
from helpers import series

from abmfit.kernels.generator import BlockSeed
from abmfit.kernels.models import built_in
from abmfit.kernels.seeds import run_seeds


def outcomes(runs, **settings):
    """[run, (similarity, unhappy, rounds)]"""
    found = series(built_in("schelling"), runs, **settings)
    return np.array([[each.item() for each in block.values()] for (block,) in found])


def plain(rng, tolerance, size, density, rounds):
    cells, agents = list(itertools.product(range(size), repeat=2)), int(density * size**2)
    for agent in range(agents):
        drawn = agent + int(rng.random() * (size**2 - agent))
        cells[agent], cells[drawn] = cells[drawn], cells[agent]
    home, vacant = cells[:agents], cells[agents:]
    living = {cell: agent for agent, cell in enumerate(home)}

    def alike(agent, cell):
        steps = set(itertools.product((-1, 0, 1), repeat=2)) - {(0, 0)}
        near = [living.get(((cell[0] + x) % size, (cell[1] + y) % size)) for x, y in steps]
        return [other % 2 == agent % 2 for other in near if other not in (None, agent)]

    def happy(agent, cell):
        likes = alike(agent, cell)
        return not likes or sum(likes) / len(likes) >= tolerance

    def search(agent):
        for _ in range(len(vacant) // 16):
            if happy(agent, vacant[place := int(rng.random() * len(vacant))]):
                return place
        good = [place for place, cell in enumerate(vacant) if happy(agent, cell)]
        return good[int(rng.random() * len(good))] if good else None

    played, shut_out = 0, set()
    while played < rounds:
        moved = False
        for agent in range(agents):
            if agent % 2 in shut_out or happy(agent, home[agent]):
                continue
            if (place := search(agent)) is not None:
                living[vacant[place]] = living.pop(home[agent])
                home[agent], vacant[place] = vacant[place], home[agent]
                moved, shut_out = True, set()
            elif not any(happy(agent % 2 - 2, cell) for cell in vacant):  # a newcomer's view
                shut_out.add(agent % 2)
        if not moved:
            break
        played += 1
    shares = [np.mean(likes) for likes in map(alike, range(agents), home) if likes]
    unhappy = agents - sum(map(happy, range(agents), home))
    return np.mean(shares or [1]), unhappy / max(agents, 1), played


@pytest.mark.parametrize("tolerance", [0.0, 0.3, 0.5, 0.8, 1.0])
def test_it_matches_the_plain_model(tolerance):
    for size, density, rounds in [(9, 0.75, 9), (7, 0.9, 2), (3, 0.5, 5), (4, 1, 5), (3, 0, 5)]:
        found = outcomes(2, tolerance=tolerance, size=size, density=density, rounds=rounds)
        for outcome, seed in zip(found, run_seeds(1, 2), strict=True):
            rng = BlockSeed(seed, 0).generator()
            assert outcome == pytest.approx(plain(rng, tolerance, size, density, rounds))


@pytest.mark.parametrize(("tolerance", "level"), [(0.26, 0.66), (0.28, 0.66), (0.33, 0.73)])
def test_the_village_segregates_in_steps(tolerance, level):
    assert outcomes(200, tolerance=tolerance)[:, 0].mean() == pytest.approx(level, abs=0.015)


def test_a_town_of_2000_settles():
    similarity, unhappy, _ = outcomes(16, size=51, density=2000 / 51**2).mean(axis=0)
    assert similarity == pytest.approx(0.73, abs=0.015)
    assert unhappy == 0
