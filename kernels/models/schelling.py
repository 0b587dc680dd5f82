"""Schelling's segregation model on a torus (Delli Gatti et al., sections 2.5 and 9.3.2)."""

from typing import Any

import numpy as np

from abmfit.kernels.jit import inline
from abmfit.kernels.models.builtin import About, built_in_model

NEIGHBOURS = 8
BASE = 16
"""A cell's `mix` counts its neighbours in one byte: one digit in this base for each colour."""
ROUNDING = 1e-12
"""So that a share of 1/2 meets a tolerance of 0.5, however that was computed."""


@inline
def _map_torus(size: int, around: Any) -> None:
    for row in range(size):
        here = row * size
        above, below = (row - 1) % size * size, (row + 1) % size * size
        for column in range(size):
            left = column - 1 if column else size - 1
            right = column + 1 if column + 1 < size else 0
            cells = around[here + column]
            cells[0], cells[1], cells[2] = above + left, above + column, above + right
            cells[3], cells[4] = here + left, here + right
            cells[5], cells[6], cells[7] = below + left, below + column, below + right


@inline
def _tell_neighbours(mix: Any, around: Any, cell: int, colour: int, change: int) -> None:
    digit = change * BASE if colour else change
    for place in range(NEIGHBOURS):
        mix[around[cell, place]] += digit


@inline
def _find_home(rng: Any, suits: Any, mix: Any, vacant: Any, shortlist: Any) -> int:
    """A random place in `vacant` among those that suit, or -1. Guessing spares most full searches."""
    for _ in range(len(vacant) // 16):
        place = int(rng.random() * len(vacant))
        if suits[mix[vacant[place]]]:
            return place
    found = np.uint64(0)
    for place in range(len(vacant)):
        shortlist[found] = place
        found += suits[mix[vacant[place]]]
    return int(shortlist[int(rng.random() * found)]) if found else -1


@inline
def _any_suits(suits: Any, mix: Any, vacant: Any) -> bool:
    found = 0
    for place in range(len(vacant)):
        found |= suits[mix[vacant[place]]]
    return found > 0


@built_in_model(
    in_lanes=False,
    tolerance=About("least share of like neighbours that an agent accepts", 0, 1),
    size=About("cells along each side of the torus", 3, 2000),
    density=About("share of the cells that are occupied", 0, 1),
    rounds=About("the most rounds of moves", 0, 1e9),
)
def schelling(
    rng: Any, tolerance: float = 0.3, size: int = 15, density: float = 0.9, rounds: int = 250
) -> dict[str, Any]:
    """People of two colours move house until enough of their neighbours are like them."""
    if size < 3 or not 0 <= density <= 1:
        raise ValueError("size must be 3 or more, and density from 0 to 1")
    cells = np.arange(size * size).astype(np.uint32)
    agents = min(int(density * len(cells) + 1e-6), len(cells))
    around, mix = np.empty((len(cells), NEIGHBOURS), np.uint32), np.zeros(len(cells), np.uint8)
    _map_torus(size, around)

    suits = np.zeros((2, BASE * BASE), np.uint8)  # [colour, mix]
    for like in range(NEIGHBOURS + 1):
        for unlike in range(NEIGHBOURS + 1 - like):
            content = like >= (tolerance - ROUNDING) * (like + unlike)
            suits[0, like + BASE * unlike] = suits[1, unlike + BASE * like] = content

    # Agents start in random cells, and their colours alternate.
    for agent in range(agents):
        drawn = agent + int(rng.random() * (len(cells) - agent))
        cells[agent], cells[drawn] = cells[drawn], cells[agent]
        _tell_neighbours(mix, around, cells[agent], agent & 1, 1)
    home, vacant = cells[:agents], cells[agents:]
    shortlist = np.empty(len(vacant), np.int32)

    # In turn, each unhappy agent moves to an empty cell where it would be happy, if there is one.
    played, shut_out = 0, 0  # a bit for each colour that no empty cell suits
    while played < rounds:
        moved = False
        for agent in range(agents):
            colour = agent & 1
            if (shut_out >> colour) & 1 or suits[colour, mix[home[agent]]]:
                continue
            _tell_neighbours(mix, around, home[agent], colour, -1)
            place = _find_home(rng, suits[colour], mix, vacant, shortlist)
            if place >= 0:
                home[agent], vacant[place] = vacant[place], home[agent]
                moved, shut_out = True, 0
            _tell_neighbours(mix, around, home[agent], colour, 1)
            if place < 0 and not _any_suits(suits[colour], mix, vacant):
                shut_out |= 1 << colour
        if not moved:
            break
        played += 1

    shares, with_neighbours, unhappy = 0.0, 0, 0
    for agent in range(agents):
        own = mix[home[agent]]
        odd, even = own // BASE, own % BASE
        shares += (odd if agent & 1 else even) / max(odd + even, 1)
        with_neighbours += own > 0
        unhappy += not suits[agent & 1, own]
    return {
        "similarity": shares / with_neighbours if with_neighbours else 1.0,
        "unhappy": unhappy / max(agents, 1),
        "rounds": float(played),
    }
