"""Gode and Sunder's traders, who shout at random (Grazzini 2012, section 4)."""

from typing import Any

from abmfit.kernels.models import order_book
from abmfit.kernels.models.builtin import About, built_in_model


@built_in_model(
    in_lanes=False,
    check=order_book.check_market,
    variant=About("what limits a shout", choices=("free", "constrained", "anchored")),
    ceiling=About("the highest ask, and the highest bid of a free trader", 0, 1e12),
    anchoring=About("the most by which an anchor raises all values", 0, 1e12),
    **order_book.ABOUT_MARKET,
)
def zero_intelligence(
    rng: Any,
    variant: str = "constrained",
    ceiling: float = 300.0,
    anchoring: float = 100.0,
    buyers: Any = order_book.BUYERS,
    sellers: Any = order_book.SELLERS,
    valuation: Any = None,
    side: Any = None,
    turns: int = 25,
    length: int = 1000,
) -> dict[str, Any]:
    """Traders in a double auction bid and ask at random, with or without a budget constraint."""
    market = order_book.new_market(buyers, sellers, valuation, side, length)
    traders, constrained = len(market.value), variant != "free"
    if variant == "anchored":  # the first buyer draws a value, and all others keep their distance
        valuations = market.valuations
        valuations += anchoring * rng.random()
    while order_book.open_day(market):
        for _ in range(turns * traders):
            trader = int(rng.random() * traders)
            if market.active[trader]:
                low, high, value = 0.0, ceiling, market.value[trader]
                if constrained:
                    sells = market.side[trader] == order_book.SELL
                    low, high = (value, max(value, ceiling)) if sells else (0.0, value)
                order_book.shout(market, trader, low + (high - low) * rng.random())
        order_book.close_day(market)
    return {"price": market.price, "surplus": market.surplus}
