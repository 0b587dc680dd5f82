"""Brock and Hommes' (1998) asset market with four forecasting strategies."""

from typing import Any

from abmfit.kernels import lanes
from abmfit.kernels.models.builtin import About, built_in_model
from abmfit.kernels.models.history import ABOUT_HISTORY, check_history, observed_before

STRATEGIES = 4
LEAST_EXPONENT = -40.0
"""A share this small changes no sum, and its products stay out of the slow denormal range."""


@built_in_model(
    in_lanes=True,
    check=check_history,
    **{
        f"{letter}{strategy}": About(f"{meaning} of strategy {strategy}")
        for strategy in range(1, STRATEGIES + 1)
        for letter, meaning in (("g", "trend"), ("b", "bias"))
    },
    r=About("interest rate", 0),
    beta=About("intensity of choice", 0),
    sigma=About("standard deviation of the noise", 0),
    history=ABOUT_HISTORY,
    length=About("periods", 1),
)
def brock_hommes(
    rng: Any,
    g1: Any = 0.0,
    b1: Any = 0.0,
    g2: Any = 0.9,
    b2: Any = 0.2,
    g3: Any = 0.9,
    b3: Any = -0.2,
    g4: Any = 1.01,
    b4: Any = 0.0,
    r: Any = 0.01,
    beta: Any = 120.0,
    sigma: Any = 0.04,
    history: Any = None,
    length: int = 1000,
) -> dict[str, Any]:
    """Traders switch to the forecasts that have paid. The price is a gap to the fundamental."""
    trend, bias, gross = (g1, g2, g3, g4), (b1, b2, b3, b4), 1 + r
    price, profit = lanes.empty(length), lanes.empty(STRATEGIES)
    now = lanes.single(observed_before(history, 1))
    last = lanes.single(observed_before(history, 2))
    earlier = lanes.single(observed_before(history, 3))

    for period in range(length):
        # A strategy earns the excess return times the position that its forecast led to.
        for h in range(STRATEGIES):
            profit[h] = (now - gross * last) * (trend[h] * earlier + bias[h] - gross * last)
        best = profit[0]
        for h in range(1, STRATEGIES):
            best = lanes.maximum(best, profit[h])

        # Logit shares, measured from the best profit so that none overflows.
        traders, forecasts = lanes.single(0.0), lanes.single(0.0)
        for h in range(STRATEGIES):
            followers = lanes.exp(lanes.maximum(beta * (profit[h] - best), LEAST_EXPONENT))
            traders += followers
            forecasts += followers * (trend[h] * now + bias[h])

        earlier, last = last, now
        now = forecasts / (traders * gross) + sigma * rng.standard_normal()
        price[period] = now
    return {"price": price}
