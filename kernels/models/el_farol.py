"""Arthur's El Farol bar with one fixed rule an agent (Grazzini 2011, section 2)."""

from typing import Any

from abmfit.kernels import lanes
from abmfit.kernels.errors import InputError
from abmfit.kernels.jit import inline
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import Call
from abmfit.kernels.models.builtin import About, built_in_model
from abmfit.kernels.models.history import check_history, observed_before

CYCLE, WINDOW, FIXED_FORECAST = 7, 5, 0.65
MOST_AGENTS = 10_000
ROUNDING = 1 + 2.0**-22
"""A forecast that equals the threshold must not pass it through single-precision rounding."""


@inline
def _guessers(rng: Any, cyclical: Any, average: Any, threshold: Any) -> Any:
    """How many of each rule would go on a uniform random forecast, in each week that it needs."""
    by_cycle, by_average = lanes.zeros(CYCLE), lanes.zeros(WINDOW)
    # Agent by agent, and nothing is drawn afterwards, so a lane with more agents moves no other.
    agent = 0
    while lanes.any_lane(agent < lanes.maximum(cyclical, average)):
        for week in range(CYCLE):
            by_cycle[week] += (rng.random() < threshold) & (agent < cyclical)
        for week in range(WINDOW):
            by_average[week] += (rng.random() < threshold) & (agent < average)
        agent += 1
    return by_cycle, by_average


def _check_agents(call: Call, layout: Layout) -> None:
    check_history(call, layout)
    rules = ("cyclical", "average", "fixed")
    for column in call.varied:
        whole = column.integer or (column.choices and not any(n % 1 for n in column.choices))
        if column.name in rules and not whole:
            raise InputError(f"parameters.{column.name} counts agents. Add integer = true.")
    for rule in rules:
        if call.settings.get(rule, 0) % 1:
            raise InputError(f"model.settings.{rule} counts agents. Give a whole number.")
    if all(call.settings.get(rule) == 0 for rule in rules):
        raise InputError("model.settings: el_farol has no agents. Give one rule at least 1.")


@built_in_model(
    in_lanes=True,
    check=_check_agents,
    cyclical=About("agents who expect the attendance of seven weeks ago", 0, MOST_AGENTS),
    average=About("agents who expect the mean of the last five weeks", 0, MOST_AGENTS),
    fixed=About("agents who always expect 65%", 0, MOST_AGENTS),
    threshold=About("share of all agents above which the bar is crowded", 0, 1),
    history=About("attendance observed before the first week", 0, 1, may_be_input=True),
    length=About("weeks", 1),
)
def el_farol(
    rng: Any,
    cyclical: Any = 29.0,
    average: Any = 39.0,
    fixed: Any = 32.0,
    threshold: Any = 0.6,
    history: Any = None,
    length: int = 500,
) -> dict[str, Any]:
    """Agents go to the bar unless they expect a crowd. Those who share a rule act as one."""
    agents = lanes.maximum(cyclical + average + fixed, 1)
    crowd = threshold * agents * ROUNDING
    regulars = lanes.where(threshold * ROUNDING >= FIXED_FORECAST, fixed, 0)
    guess_cycle, guess_average = _guessers(rng, cyclical, average, threshold)

    went, attendance = lanes.empty(CYCLE + length), lanes.empty(length)
    known = 0 if history is None else len(history)
    for ago in range(1, CYCLE + 1):
        went[CYCLE - ago] = lanes.floor(observed_before(history, ago) * agents + 0.5)
    recent = lanes.single(0.0)
    for ago in range(1, WINDOW + 1):
        recent += went[CYCLE - ago]

    for week in range(length):
        now = CYCLE + week
        by_cycle = lanes.where(went[now - CYCLE] > crowd, 0, cyclical)
        by_average = lanes.where(recent > WINDOW * crowd, 0, average)
        if known + week < CYCLE:
            by_cycle = guess_cycle[week]
            if known + week < WINDOW:
                by_average = guess_average[week]
        going = regulars + by_cycle + by_average
        recent = recent - went[now - WINDOW] + going
        went[now], attendance[week] = going, going / agents
    return {"attendance": attendance}
