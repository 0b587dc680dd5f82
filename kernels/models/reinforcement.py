"""Reinforcement learners in a repeated prisoner's dilemma (Zosh et al. 2025, equations 29-31)."""

from typing import Any

import numpy as np

from abmfit.kernels import lanes
from abmfit.kernels.errors import InputError
from abmfit.kernels.jit import inline
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import Call
from abmfit.kernels.models.builtin import About, built_in_model

LEAST_SCORE = 1e-30
"""Keeps a fading score out of the slow denormal range, and makes two spent scores a fair coin."""


@inline
def meet_at_random(rng: Any, choices: Any, seats: Any, faced: Any) -> None:
    """Seat the agents in random pairs, show each their neighbour's choice, and send them back."""
    units = len(choices)
    for agent in range(units):
        faced[agent] = choices[agent]
    for seat in range(1, units - 1, 2):
        seats[seat] = rng.integers(seat, units)
        lanes.swap(faced, seat, seats[seat])
    for seat in range(0, units, 2):
        faced[seat], faced[seat + 1] = faced[seat + 1], faced[seat]
    for seat in range(units - 3, 0, -2):
        lanes.swap(faced, seat, seats[seat])


def _check_pairs(call: Call, layout: Layout) -> None:
    if call.inputs and not layout.has_units:
        raise InputError('reinforcement takes inputs by player. Add unit = "column" to [data].')
    if "partner" in call.settings or any(column.name == "partner" for column in call.varied):
        raise InputError('partner is a column: write inputs = { partner = "column" } in [data].')
    varied = [column for column in call.varied if column.name in ("units", "length")]
    if call.inputs and (varied or {"units", "length"} & call.settings.keys()):
        raise InputError("With inputs, the data give length and units. Remove them from the study.")
    sizes = np.atleast_1d(call.settings.get("units", layout.units))
    if "partner" not in call.inputs and (sizes % 2).any():
        raise InputError(
            f"Random pairs need an even number of units, and a block has {sizes[sizes % 2 == 1][0]}. "
            'Give the pairs in [data], as inputs = { partner = "column" }.'
        )


@built_in_model(
    in_lanes=True,
    check=_check_pairs,
    recency=About("share of each score that is forgotten in a period", 0, 1),
    prior=About("score with which both actions start", 0),
    reward=About("payoff when both cooperate", 0, may_be_input=True),
    sucker=About("payoff for cooperating with a defector", 0, may_be_input=True),
    temptation=About("payoff for defecting against a cooperator", 0, may_be_input=True),
    punishment=About("payoff when both defect", 0, may_be_input=True),
    partner=About("whom each unit meets; at random if not given", may_be_input=True),
    length=About("periods", 1),
    units=About("players in a group", 2),
)
def reinforcement(
    rng: Any,
    recency: Any = 0.1,
    prior: Any = 25.0,
    reward: Any = 20.0,
    sucker: Any = 0.0,
    temptation: Any = 25.0,
    punishment: Any = 5.0,
    partner: Any = None,
    length: int = 20,
    units: int = 4,
) -> dict[str, Any]:
    """Players learn to cooperate or defect from their own payoffs."""
    if partner is None and units % 2:
        raise ValueError("random pairs need an even number of units")
    cooperated = lanes.empty((length, units))
    faced, seats = lanes.empty(units), lanes.full(units, 0)

    # (29) Both actions start with the same score.
    cooperate = lanes.full(units, lanes.maximum(prior, LEAST_SCORE))
    defect = lanes.full(units, lanes.maximum(prior, LEAST_SCORE))

    for period in range(length):
        # (30) An action is chosen in proportion to its score.
        choices = cooperated[period]
        for agent in range(units):
            choices[agent] = rng.random() * (cooperate[agent] + defect[agent]) < cooperate[agent]

        if partner is None:
            meet_at_random(rng, choices, seats, faced)

        # (31) Both scores fade, and the chosen one gains the payoff.
        for agent in range(units):
            now = period, agent
            if partner is None:
                met_cooperator = faced[agent] > 0
            elif partner[now] >= 0:
                met_cooperator = choices[int(partner[now])] > 0
            else:
                continue  # sat this period out
            chose = choices[agent] > 0
            for_cooperating = lanes.where(met_cooperator, reward[now], sucker[now])
            for_defecting = lanes.where(met_cooperator, temptation[now], punishment[now])
            faded = lanes.maximum((1 - recency) * cooperate[agent], LEAST_SCORE)
            cooperate[agent] = lanes.where(chose, faded + for_cooperating, faded)
            faded = lanes.maximum((1 - recency) * defect[agent], LEAST_SCORE)
            defect[agent] = lanes.where(chose, faded, faded + for_defecting)

    return {"cooperated": cooperated}
