"""A quicker day of `zero_intelligence`, with the same numbers as its plain loop.

The processor cannot guess that loop's branches. This one has none that it must guess at each turn:
it treats every draw alike, and puts the shouts that do not trade in a draft of the book. The market
takes the draft over before each trade.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from abmfit.kernels.jit import inline
from abmfit.kernels.jit.options import RETURNS_ARRAYS
from abmfit.kernels.models.order_book import BUY, SELL, Market, shout

_DRAWS_AT_ONCE = 1024
_AS_BID, _AS_ASK, _LOW, _SPAN = range(4)
u64 = np.uint64


class Draft(NamedTuple):
    """The first three have a place for each trader, and a last one for nobody."""

    terms: Any
    """[trader, term]: what hides an order from the other side's best, and the range of orders."""
    shouter: Any
    """The trader while it is active, and then nobody."""
    order: Any
    """As in `Market`, so a bid is negative."""
    draws: Any
    picks: Any
    """The trader that each draw would pick."""
    used: Any
    """How many of the draws are spent."""


@inline
def is_quicker(traders: int, turns: int) -> bool:
    """Each trade costs a few passes over the traders, which many quiet turns must pay for."""
    return traders <= 64 and turns >= 5


@numba.njit(**RETURNS_ARRAYS)
def new_draft(traders: int) -> Draft:
    terms = np.zeros((traders + 1, 4))
    terms[traders, _AS_BID] = terms[traders, _AS_ASK] = np.inf
    return Draft(
        terms, np.empty(traders + 1, u64), np.empty(traders + 1), np.empty(_DRAWS_AT_ONCE),
        np.empty(_DRAWS_AT_ONCE, np.uint32), np.full(1, _DRAWS_AT_ONCE, u64),
    )  # fmt: skip


@inline
def set_range(market: Market, draft: Draft, trader: int, low: float, high: float) -> None:
    """Each morning, for each trader."""
    terms, sells = draft.terms[trader], market.side[trader] == SELL
    terms[_LOW], terms[_SPAN] = (low, high - low) if sells else (-low, low - high)
    terms[_AS_BID], terms[_AS_ASK] = (np.inf, 0.0) if sells else (0.0, np.inf)


@inline
def _order(draft: Draft, trader: Any, place: Any) -> Any:
    return draft.terms[trader, _LOW] + draft.terms[trader, _SPAN] * draft.draws[place]


@inline
def _next_trader(draft: Draft, trader: Any, place: Any, nobody: Any) -> Any:
    """A draw picks a trader, unless it was the price of the one just picked."""
    picked = draft.shouter[draft.picks[place]]
    return max(picked, nobody * u64(trader != nobody))  # an `if` would become a branch


@inline
def _best_orders(draft: Draft) -> tuple[float, float]:
    bid = ask = np.inf
    for trader in range(len(draft.order) - 1):
        bid = min(bid, draft.order[trader] + draft.terms[trader, _AS_BID])
        ask = min(ask, draft.order[trader] + draft.terms[trader, _AS_ASK])
    return bid, ask


@inline
def _shout(market: Market, draft: Draft, trader: Any, place: Any) -> None:
    order = _order(draft, trader, place)
    shout(market, int(trader), order if market.side[trader] == SELL else -order)


@inline
def _take_over(market: Market, draft: Draft) -> bool:
    """False, with nothing done, if the best of a side are equal. Their history then ranks them."""
    bid, ask = _best_orders(draft)
    buyer, seller, bids, asks = int(market.best[BUY]), int(market.best[SELL]), 0, 0
    for trader in range(len(market.order)):
        order, sells = draft.order[trader], market.side[trader] == SELL
        is_bid, is_ask = (order == bid) & ~sells, (order == ask) & sells
        buyer, seller = trader if is_bid else buyer, trader if is_ask else seller
        bids, asks = bids + is_bid, asks + is_ask
    if (bids > 1 and bid < np.inf) or (asks > 1 and ask < np.inf):
        return False
    market.best[BUY], market.best[SELL] = buyer, seller
    for trader in range(len(market.order)):
        market.order[trader] = draft.order[trader]
    return True


@inline
def _until_a_trade(draft: Draft, place: Any, trader: Any, turns: int) -> tuple[Any, Any, int]:
    """Where it stops: at the draw that trades, or when the draws or the turns run out."""
    nobody = u64(len(draft.order) - 1)
    # These only improve, so they may be better than any order that still stands.
    bid, ask = _best_orders(draft)
    while turns and place < _DRAWS_AT_ONCE:
        for each in range(place, min(place + u64(turns), u64(_DRAWS_AT_ONCE))):
            order = _order(draft, trader, each)
            bid = min(bid, order + draft.terms[trader, _AS_BID])
            ask = min(ask, order + draft.terms[trader, _AS_ASK])
            if bid + ask <= 0:
                bid, ask = _best_orders(draft)
                if order + (bid if draft.terms[trader, _AS_BID] else ask) <= 0:
                    return each, trader, turns
                bid = min(bid, order + draft.terms[trader, _AS_BID])
                ask = min(ask, order + draft.terms[trader, _AS_ASK])
            draft.order[trader] = order
            trader = _next_trader(draft, trader, each, nobody)
            turns -= trader == nobody
        place = each + u64(1)
    return place, trader, turns


@inline
def _draw(rng: Any, draft: Draft) -> None:
    traders = len(draft.order) - 1
    for place in range(_DRAWS_AT_ONCE):
        draft.draws[place] = rng.random()
    for place in range(_DRAWS_AT_ONCE):
        draft.picks[place] = int(draft.draws[place] * traders)


@inline
def trade_for_a_day(rng: Any, market: Market, draft: Draft, turns: int) -> None:
    """It draws ahead, so nothing else may draw from `rng` after its first call."""
    nobody = trader = u64(len(market.order))
    place = draft.used[0]
    while turns:
        if place == _DRAWS_AT_ONCE:
            _draw(rng, draft)
            place = u64(0)
        for each in range(len(market.order)):
            draft.order[each] = market.order[each]
            draft.shouter[each] = u64(each) if market.active[each] else nobody
        first, earlier = place, trader
        place, trader, turns = _until_a_trade(draft, place, trader, turns)
        if turns and not _take_over(market, draft):
            for again in range(first, place):
                if earlier != nobody:
                    _shout(market, draft, earlier, again)
                earlier = _next_trader(draft, earlier, again, nobody)
        if turns and place < _DRAWS_AT_ONCE:
            _shout(market, draft, trader, place)
            place, trader, turns = place + u64(1), nobody, turns - 1
    draft.used[0] = place
