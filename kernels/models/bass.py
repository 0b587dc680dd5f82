"""Bass diffusion on a network (Delli Gatti et al., section 7.3.4, equation 7.9)."""

import math
from typing import Any

import numpy as np

from abmfit.kernels.jit import inline
from abmfit.kernels.models.builtin import About, built_in_model

REWIRING_ATTEMPTS = 32
"""A link stays where it is if so many draws find no stranger, as in a nearly complete network."""


@inline
def _has_link(ends: Any, agents: int, rings: int, one: int, other: int) -> bool:
    for ring in range(rings):
        if ends[ring * agents + one] == other or ends[ring * agents + other] == one:
            return True
    return False


@inline
def small_world(rng: Any, agents: int, count: int, rewiring: float, starts: Any, ends: Any) -> int:
    """Watts and Strogatz: links to the nearest on a circle, then to the next nearest, and so on.

    What is left for the last ring is spaced evenly. Its unused places keep the end -1.
    """
    rings = (count + agents - 1) // agents
    for ring in range(rings):
        in_ring = min(agents, count - ring * agents)
        places = agents // 2 if 2 * (ring + 1) == agents else agents  # opposites share one link
        for link in range(in_ring):
            agent = link if in_ring == places else link * places // in_ring
            end = agent + ring + 1
            starts[ring * agents + agent] = agent
            ends[ring * agents + agent] = end if end < agents else end - agents
    for link in range(rings * agents):
        if ends[link] >= 0 and rng.random() < rewiring:
            for _ in range(REWIRING_ATTEMPTS):
                end = int(rng.random() * agents)
                if end != starts[link] and not _has_link(ends, agents, rings, starts[link], end):
                    ends[link] = end
                    break
    return rings * agents


@inline
def random_graph(rng: Any, agents: int, chance: float, starts: Any, ends: Any) -> int:
    """Each pair is linked with the same chance. Jumps from link to link (Batagelj and Brandes)."""
    rate, start, end = -math.log1p(-chance), 1, -1
    for link in range(len(ends)):
        end += 1 + int(min(rng.standard_exponential() / rate, float(agents) * agents))
        while end >= start and start < agents:
            start, end = start + 1, end - start
        if start >= agents:
            return link
        starts[link], ends[link] = start, end
    return len(ends)


@inline
def list_neighbours(starts: Any, ends: Any, used: int, first: Any, neighbours: Any) -> None:
    """Afterwards an agent's neighbours are `neighbours[first[agent] : first[agent + 1]]`."""
    for link in range(used):
        if ends[link] >= 0:
            first[starts[link]] += 1
            first[ends[link]] += 1
    for agent in range(1, len(first)):
        first[agent] += first[agent - 1]
    for link in range(used):
        if ends[link] >= 0:
            for one, other in ((starts[link], ends[link]), (ends[link], starts[link])):
                first[one] -= 1
                neighbours[first[one]] = other


@built_in_model(
    in_lanes=False,
    p=About("innovation: the chance of adopting in a period, unprompted", 0, 1),
    q=About("imitation: what is added to it when all neighbours have adopted", 0, 1),
    links=About("mean number of neighbours", 0),
    agents=About("potential adopters", 1, 1e8),
    network=About("who knows whom", choices=("small_world", "random", "complete")),
    rewiring=About("share of a small world's links that lead to anyone", 0, 1),
    length=About("periods", 1),
)
def bass(
    rng: Any,
    p: float = 0.03,
    q: float = 0.4,
    links: float = 5.0,
    agents: int = 1000,
    network: str = "small_world",
    rewiring: float = 0.1,
    length: int = 100,
) -> dict[str, Any]:
    """People adopt a new product, unprompted or because their neighbours have."""
    if agents < 1:
        raise ValueError("there must be at least one agent")
    # An agent adopts when the chance of having held out so long falls to its one draw. That is the
    # same process as a draw a period, but cheaper, and smooth in p and q under common seeds.
    patience, held_out = rng.random(agents), np.ones(agents)

    complete = network == "complete" or links >= agents - 1
    count = agents * links / 2 if links > 0 and not complete else 0.0
    room = int(count + 12 * math.sqrt(count)) + agents + 32
    starts, ends = np.empty(room, np.int32), np.full(room, -1, np.int32)
    if network == "random" and count > 1e-100:
        used = random_graph(rng, agents, links / (agents - 1), starts, ends)
    else:
        used = small_world(rng, agents, int(count + 0.5), rewiring, starts, ends)
    first, neighbours = np.zeros(agents + 1, np.int64), np.empty(2 * used, np.int32)
    list_neighbours(starts, ends, used, first, neighbours)

    influence = q / np.maximum(first[1:] - first[:-1], 1)
    adopted_neighbours = np.zeros(agents)
    waiting, fresh, left = np.arange(agents), np.empty(agents, np.int64), agents
    adopters = np.zeros(length)
    for period in range(length):
        # (7.9) All decide at once, on what their neighbours had done by the last period.
        unprompted = p + q * (agents - left) / max(agents - 1, 1) if complete else p
        new = 0
        for place in range(left):
            agent = waiting[place]
            held_out[agent] *= 1 - (unprompted + influence[agent] * adopted_neighbours[agent])
            waiting[place - new] = fresh[new] = agent
            new += held_out[agent] <= patience[agent]
        for place in range(new):
            for link in range(first[fresh[place]], first[fresh[place] + 1]):
                adopted_neighbours[neighbours[link]] += 1
        adopters[period], left = new, left - new
        if not left:
            break

    cumulative = np.cumsum(adopters)
    return {"cumulative": cumulative, "adopters": adopters, "share": cumulative / agents}
