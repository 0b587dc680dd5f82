"""Gode and Sunder's traders, who shout at random (Grazzini 2012, section 4)."""

from typing import Any

from abmfit.kernels.jit import inline
from abmfit.kernels.models import order_book, random_shouts
from abmfit.kernels.models.builtin import About, built_in_model


@inline
def _limits(market: Any, trader: int, constrained: bool, ceiling: float) -> tuple[float, float]:
    if not constrained:
        return 0.0, ceiling
    value, sells = market.value[trader], market.side[trader] == order_book.SELL
    return (value, max(value, ceiling)) if sells else (0.0, value)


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
    draft = random_shouts.new_draft(traders)
    is_drafted = constrained and random_shouts.is_quicker(traders, turns)
    while order_book.open_day(market):
        if is_drafted:
            for trader in range(traders):
                low, high = _limits(market, trader, constrained, ceiling)
                random_shouts.set_range(market, draft, trader, low, high)
            random_shouts.trade_for_a_day(rng, market, draft, turns * traders)
        else:
            for _ in range(turns * traders):
                trader = int(rng.random() * traders)
                if market.active[trader]:
                    low, high = _limits(market, trader, constrained, ceiling)
                    order_book.shout(market, trader, low + (high - low) * rng.random())
        order_book.close_day(market)
    return {"price": market.price, "surplus": market.surplus}
