"""A continuous double auction in which each trader buys or sells at most one unit a day.

A trader has one standing order, which its next replaces. An order that meets the best on the other
side trades at that order's price. The book is cleared every night.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from abmfit.kernels.errors import InputError
from abmfit.kernels.jit import inline
from abmfit.kernels.jit.options import RETURNS_ARRAYS
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import Call
from abmfit.kernels.models.builtin import About

BUYERS = tuple(float(value) for value in range(200, 99, -10))
SELLERS = BUYERS[::-1]
BUY, SELL = 0, 1
NO_TRADE = -1.0
MOST_IDLE_DAYS = 1000
_ROW, _IDLE_DAYS = 0, 1

ABOUT_MARKET = {
    "buyers": About("what a unit is worth to each buyer", 1e-9, 1e12, may_be_list=True),
    "sellers": About("what a unit costs each seller", 1e-9, 1e12, may_be_list=True),
    "valuation": About("each trader's value or cost, from data", 1e-9, 1e12, may_be_input=True),
    "side": About("1 for a buyer and -1 for a seller, from data", -1, 1, may_be_input=True),
    "turns": About("a trader's mean number of chances to shout in a day", 1, 1e6),
    "length": About("trades, or days where the data give the traders", 1),
}


class Market(NamedTuple):
    valuations: Any
    """[day, trader], like `sides`. One row serves every day."""
    sides: Any
    by_trader: bool
    """Whether the outputs are [day, trader], or else [trade, 1]."""
    price: Any
    surplus: Any
    clock: Any
    value: Any
    """Today's, for each trader, like `side`, `active` and `order`."""
    side: Any
    active: Any
    order: Any
    """An ask, or minus a bid, so that lower is better on both sides. Infinite for none."""
    members: Any
    """[side, place]: the traders on each side, of whom there are `count[side]`."""
    count: Any
    best: Any


def check_market(call: Call, layout: Layout) -> None:
    varied = {column.name for column in call.varied}
    stated = varied | call.settings.keys()
    inputs = 'inputs = { valuation = "column", side = "column" }'
    for name in sorted(stated & {"valuation", "side"}):
        raise InputError(f"{name} is a column: write {inputs} in [data].")
    for name in sorted(stated & {"buyers", "sellers"}):
        if name in varied or not np.ndim(call.settings[name]) or not len(call.settings[name]):
            raise InputError(f"{name} is a setting with a value for each, such as [120, 150].")
    if not call.inputs and not layout.has_units:
        return
    if len(call.inputs) < 2 or not layout.has_units:
        raise InputError(f'A market of observed traders needs unit = "column" and {inputs}.')
    for name in sorted(stated & {"buyers", "sellers", "length"}):
        raise InputError(f"The data give the traders and the days. Remove {name} from the study.")
    if (np.abs(layout.inputs["side"]) != 1).any():
        raise InputError("data.inputs.side: write 1 for a buyer and -1 for a seller.")


@numba.njit(**RETURNS_ARRAYS)
def new_market(buyers: Any, sellers: Any, valuation: Any, side: Any, length: int) -> Market:
    if valuation is None:
        valuations = np.empty((1, len(buyers) + len(sellers)))
        sides = np.empty(valuations.shape)
        for trader in range(valuations.shape[1]):
            buys = trader < len(buyers)
            valuations[0, trader] = buyers[trader] if buys else sellers[trader - len(buyers)]
            sides[0, trader] = 1 if buys else -1
    else:
        valuations, sides = valuation.copy(), side.copy()
    traders, by_trader = valuations.shape[1], valuation is not None
    shape = length, traders if by_trader else 1
    return Market(
        valuations, sides, by_trader, np.zeros(shape), np.zeros(shape), np.zeros(2, np.int64),
        np.empty(traders), np.empty(traders, np.uint8), np.empty(traders, np.bool_),
        np.empty(traders), np.empty((2, traders), np.uint32), np.zeros(2, np.int64),
        np.zeros(2, np.uint32),
    )  # fmt: skip


@inline
def open_day(market: Market) -> bool:
    """False once the outputs are full. Days of burn-in have the traders of the first day."""
    left = len(market.price) - market.clock[_ROW]
    if left <= 0:
        return False
    day = max(len(market.valuations) - left, 0)
    market.count[BUY] = market.count[SELL] = 0
    for trader in range(len(market.value)):
        side = BUY if market.sides[day, trader] > 0 else SELL
        market.value[trader], market.side[trader] = market.valuations[day, trader], side
        market.active[trader], market.order[trader] = True, np.inf
        market.members[side, market.count[side]] = market.best[side] = trader
        market.count[side] += 1
    return True


@inline
def _find_best(market: Market, side: int) -> None:
    best, lowest = market.best[side], market.order[market.best[side]]
    for place in range(market.count[side]):
        trader = market.members[side, place]
        if market.order[trader] < lowest:
            best, lowest = trader, market.order[trader]
    market.best[side] = best


@inline
def _settle(market: Market, buyer: int, seller: int, price: float) -> None:
    for trader in (buyer, seller):
        market.active[trader], market.order[trader] = False, np.inf
        _find_best(market, market.side[trader])
    row = market.clock[_ROW]
    if market.by_trader:
        market.price[row, buyer] = market.price[row, seller] = price
        market.surplus[row, buyer] = market.value[buyer] - price
        market.surplus[row, seller] = price - market.value[seller]
    elif row < len(market.price):
        market.price[row, 0] = price
        market.surplus[row, 0] = market.value[buyer] - market.value[seller]
        market.clock[_ROW], market.clock[_IDLE_DAYS] = row + 1, 0


@inline
def shout(market: Market, trader: int, price: float) -> float:
    """Bid or ask. Returns the price of the trade that follows, or `NO_TRADE`."""
    side = int(market.side[trader])
    order, other = price if side == SELL else -price, int(market.best[1 - side])
    if market.count[1 - side] and order + market.order[other] <= 0:
        price = abs(market.order[other])
        _settle(market, other if side == SELL else trader, trader if side == SELL else other, price)
        return price
    to_beat, market.order[trader] = market.order[market.best[side]], order
    if order < to_beat:
        market.best[side] = trader
    elif market.best[side] == trader:
        _find_best(market, side)
    return NO_TRADE


@inline
def close_day(market: Market) -> None:
    """Whoever did not trade is shown the day's mean price, or with no trades the mean value."""
    if not market.by_trader:
        market.clock[_IDLE_DAYS] += 1
        if market.clock[_IDLE_DAYS] > MOST_IDLE_DAYS:
            raise ValueError("nobody traded for 1,000 days: no bid reaches an ask")
        return
    prices, paid, traded, worth = market.price[market.clock[_ROW]], 0.0, 0, 0.0
    for trader in range(len(prices)):
        paid += prices[trader]
        traded += not market.active[trader]
        worth += market.value[trader]
    for trader in range(len(prices)):
        if market.active[trader]:
            prices[trader] = paid / traded if traded else worth / len(prices)
    market.clock[_ROW] += 1
