"""Cliff's zero-intelligence-plus traders (Grazzini 2011, on micromotives, section 2)."""

from typing import Any

import numpy as np

from abmfit.kernels.jit import inline
from abmfit.kernels.models import order_book
from abmfit.kernels.models.builtin import About, built_in_model
from abmfit.kernels.models.order_book import NO_TRADE, SELL, Market

RELATIVE_STEP, ABSOLUTE_STEP = 0.05, 0.05
"""Cliff's bounds on how far a target lies from the last shout. The paper leaves them out."""


@inline
def _adapt(rng: Any, quote: float, last: float, direction: int, beta: float) -> float:
    """(4, 6) Go part of the way to a target just above or below the last shout."""
    step: float = RELATIVE_STEP * rng.random() * last + ABSOLUTE_STEP * rng.random()
    return quote + beta * (last + direction * step - quote)


@inline
def _give_way(rng: Any, quote: float, value: float, side: int, last: float, beta: float) -> Any:
    """Lower a margin, but never to a loss."""
    if side == SELL:
        return max(_adapt(rng, quote, last, -1, beta), value)
    return min(_adapt(rng, quote, last, 1, beta), value)


@inline
def _hear_trade(
    rng: Any, market: Market, quotes: Any, undercut: int, last: float, beta: float
) -> None:
    """Whoever would have settled for less raises its margin. Others on one side lower theirs."""
    for trader in range(len(quotes)):
        side, quote = market.side[trader], quotes[trader]
        direction = 1 if side == SELL else -1
        if direction * (last - quote) >= 0:
            quotes[trader] = max(_adapt(rng, quote, last, direction, beta), 0.0)
        elif side == undercut and market.active[trader]:
            quotes[trader] = _give_way(rng, quote, market.value[trader], side, last, beta)


@inline
def _hear_refusal(
    rng: Any, market: Market, quotes: Any, side: int, last: float, beta: float
) -> bool:
    """Active traders on the shout's side who do not beat it lower their margins. False if none can."""
    direction, is_heeded = 1 if side == SELL else -1, False
    for place in range(market.count[side]):
        trader = market.members[side, place]
        quote, value = quotes[trader], market.value[trader]
        if market.active[trader] & (direction * (quote - last) >= 0) & (quote != value):
            quotes[trader], is_heeded = _give_way(rng, quote, value, side, last, beta), True
    return is_heeded


@built_in_model(
    in_lanes=False,
    check=order_book.check_market,
    beta=About("learning rate: the share of the way to its target that a quote moves", 0, 1),
    margin=About("profit margin with which every trader starts", 0, 1),
    **order_book.ABOUT_MARKET,
)
def zip_market(
    rng: Any,
    beta: float = 0.55,
    margin: float = 0.25,
    buyers: Any = order_book.BUYERS,
    sellers: Any = order_book.SELLERS,
    valuation: Any = None,
    side: Any = None,
    turns: int = 25,
    length: int = 1000,
) -> dict[str, Any]:
    """Traders in a double auction adapt their profit margins to the shouts that they hear."""
    market = order_book.new_market(buyers, sellers, valuation, side, length)
    traders = len(market.value)
    margins, quotes = np.full(traders, margin), np.empty(traders)
    # Until the next trade quotes only give way, so a shout that moved none would move none again.
    has_news = np.empty(traders, np.bool_)
    while order_book.open_day(market):
        # (1) A quote is the trader's value, with its margin added or taken off.
        for trader in range(traders):
            signed = margins[trader] if market.side[trader] == SELL else -margins[trader]
            quotes[trader] = market.value[trader] * max(1 + signed, 0.0)
            has_news[trader] = True

        for _ in range(turns * traders):
            trader = int(rng.random() * traders)
            if not has_news[trader]:
                continue
            # Algorithms 1 and 2. The shout that a trade accepts is the standing order.
            own = int(market.side[trader])
            price = order_book.shout(market, trader, quotes[trader])
            if price == NO_TRADE:
                has_news[trader] = _hear_refusal(rng, market, quotes, own, quotes[trader], beta)
            else:
                _hear_trade(rng, market, quotes, own, price, beta)
                for other in range(traders):
                    has_news[other] = market.active[other]

        for trader in range(traders):
            margins[trader] = abs(quotes[trader] / market.value[trader] - 1)  # (5)
        order_book.close_day(market)
    return {"price": market.price, "surplus": market.surplus}
