"""The order books in plain numba, at their defaults. Each returns one run's mean price."""

import numpy as np
from lane_peers import plain

SIDE = 11
TRADERS = 2 * SIDE
VALUES = np.concatenate([np.linspace(200, 100, SIDE), np.linspace(100, 200, SIDE)])  # buyers first


@plain
def shout(book, active, trader, price):
    """The price of the trade that follows, or -1. The book holds asks, and minus the bids."""
    sells = trader >= SIDE
    first = 0 if sells else SIDE
    best, lowest = first, np.inf
    for other in range(first, first + SIDE):
        if book[other] < lowest:
            best, lowest = other, book[other]
    book[trader] = price if sells else -price
    if book[trader] + lowest > 0:
        return -1.0
    book[trader] = book[best] = np.inf
    active[trader] = active[best] = False
    return abs(lowest)


@plain
def zero_intelligence(rng, ceiling=300.0, turns=25, length=1000):
    prices, trades = np.empty(length + SIDE), 0
    book, active = np.empty(TRADERS), np.empty(TRADERS, np.bool_)
    while trades < length:
        book[:], active[:] = np.inf, True
        for _ in range(turns * TRADERS):
            trader = int(rng.random() * TRADERS)
            if active[trader]:
                low, high = (VALUES[trader], ceiling) if trader >= SIDE else (0.0, VALUES[trader])
                prices[trades] = shout(book, active, trader, low + (high - low) * rng.random())
                trades += prices[trades] >= 0
    return prices[:length].mean()


@plain
def zip_market(rng, beta=0.55, margin=0.25, turns=25, length=1000):
    prices, trades = np.empty(length + SIDE), 0
    book, active = np.empty(TRADERS), np.empty(TRADERS, np.bool_)
    signs = np.where(np.arange(TRADERS) >= SIDE, 1.0, -1.0)
    quotes = VALUES * (1 + signs * margin)
    while trades < length:
        book[:], active[:] = np.inf, True
        for _ in range(turns * TRADERS):
            trader = int(rng.random() * TRADERS)
            if not active[trader]:
                continue
            price = shout(book, active, trader, quotes[trader])
            traded, first = price >= 0, SIDE if trader >= SIDE else 0
            last = price if traded else quotes[trader]
            prices[trades] = price
            trades += traded
            for other in range(TRADERS) if traded else range(first, first + SIDE):
                sign, quote, value = signs[other], quotes[other], VALUES[other]
                raises = traded and sign * (last - quote) >= 0
                beaten = sign == signs[trader] and sign * (quote - last) >= 0
                if raises or (beaten and active[other] and quote != value):
                    step = 0.05 * rng.random() * last + 0.05 * rng.random()
                    quote += beta * (last + (sign if raises else -sign) * step - quote)
                    quotes[other] = max(quote, value) if sign > 0 else min(quote, value)
    return prices[:length].mean()
