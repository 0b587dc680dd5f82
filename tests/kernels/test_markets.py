import numpy as np
import pytest
from helpers import series

from abmfit.kernels.errors import InputError
from abmfit.kernels.generator import BlockSeed
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import Call
from abmfit.kernels.models import built_in
from abmfit.kernels.seeds import run_seeds

ZIP, ZERO = built_in("zip_market"), built_in("zero_intelligence")
VALUES = [*range(200, 99, -10), *range(100, 201, 10)]
SIDES = [1] * 11 + [-1] * 11


def plain_day(rng, sides, quote, hear=lambda *_: None):
    """Each trade as (price, one trader, the other)."""
    book, active, trades = {}, set(range(len(sides))), []
    for _ in range(25 * len(sides)):
        if (trader := int(rng.random() * len(sides))) not in active:
            continue
        side, price = sides[trader], quote(trader)
        met = [i for i in book if sides[i] != side and side * (price - book[i]) >= 0]
        book[trader] = price
        if met:
            other = min(met, key=lambda i: side * book[i])
            trades.append((price := book[other], trader, other))
            active -= {trader, other}
            del book[trader], book[other]
        hear(side, price, bool(met), active)
    return trades


def plain_zip(rng, days, values=VALUES, sides=SIDES, beta=0.55):
    margins, quotes = [0.25] * len(values), []

    def hear(shouted, last, accepted, active):
        for i, (side, value) in enumerate(zip(sides, values, strict=True)):
            if accepted and side * (quotes[i] - last) >= 0:
                direction = -side
            elif side == shouted and i in active and side * (last - quotes[i]) >= 0:
                if not accepted and quotes[i] == value:
                    continue
                direction = side
            else:
                continue
            target = last + direction * (0.05 * rng.random() * last + 0.05 * rng.random())
            quotes[i] = (min if side > 0 else max)(quotes[i] + beta * (target - quotes[i]), value)

    for _ in range(days):
        quotes[:] = [v * (1 - s * m) for v, s, m in zip(values, sides, margins, strict=True)]
        yield plain_day(rng, sides, quotes.__getitem__, hear)
        margins = [abs(quote / value - 1) for quote, value in zip(quotes, values, strict=True)]


def plain_zero(rng, days, variant):
    values = np.add(VALUES, 100 * rng.random() if variant == "anchored" else 0)

    def quote(i):
        limits = (0, values[i]) if SIDES[i] > 0 else (values[i], 300)
        return rng.uniform(*((0, 300) if variant == "free" else limits))

    return [plain_day(rng, SIDES, quote) for _ in range(days)]


def prices(model, runs, **settings):
    return np.array([block["price"].ravel() for (block,) in series(model, runs, **settings)])


def generator(block=0):
    return BlockSeed(run_seeds(1, 1)[0], block).generator()


def observed(*markets, days=3):
    values, sides = (np.concatenate([np.tile(m[k], days) for m in markets]) for k in (0, 1))
    sizes = np.array([len(market[0]) for market in markets])
    inputs = {"valuation": values.astype(float), "side": sides.astype(float)}
    return Layout(np.full(len(markets), days), sizes, inputs, has_blocks=True, has_units=True)


@pytest.mark.parametrize("beta", [0.05, 0.55, 0.9])
def test_zip_traders_match_the_plain_model(beta):
    expected = [trade[0] for day in plain_zip(generator(), 8, beta=beta) for trade in day]
    assert prices(ZIP, 1, beta=beta, length=len(expected))[0] == pytest.approx(expected)


@pytest.mark.parametrize("variant", ["free", "constrained", "anchored"])
def test_zero_intelligence_matches_the_plain_model(variant):
    expected = [trade[0] for day in plain_zero(generator(), 8, variant) for trade in day][:-1]
    assert prices(ZERO, 1, variant=variant, length=len(expected))[0] == pytest.approx(expected)


def test_each_block_has_its_own_traders():
    markets = ([70, 150, 90, 120, 60], [-1, 1, -1, 1, 1]), ([10, 20], [1, -1]), ([5], [1])
    (run,) = series(ZIP, 1, observed(*markets))
    for number, (values, sides) in enumerate(markets):
        for day, trades in enumerate(plain_zip(generator(number), 3, values, sides)):
            paid = {i: price for price, *pair in trades for i in pair}
            usual = np.mean(list(paid.values()) or values)
            expected = [paid.get(i, usual) for i in range(len(values))]
            gains = [sides[i] * (value - paid.get(i, value)) for i, value in enumerate(values)]
            assert run[number]["price"][day] == pytest.approx(expected)
            assert run[number]["surplus"][day] == pytest.approx(gains)


def test_prices_centre_on_the_equilibrium():
    assert prices(ZERO, 16).mean() == pytest.approx(150, abs=0.5)
    slow, fast = (prices(ZIP, 8, beta=beta)[:, 200:] for beta in (0.2, 0.8))
    assert [slow.mean(), fast.mean()] == pytest.approx([150, 150], abs=1.5)
    assert slow.var() < fast.var()


def test_a_market_without_trades_fails_and_does_not_hang():
    (failure,) = series(ZERO, 1, ceiling=1e12, turns=1)
    assert "nobody traded" in failure.reason


@pytest.mark.parametrize(
    ("settings", "layout", "words"),
    [
        ({"buyers": []}, Layout(), "a value for each"),
        ({"sellers": 100}, Layout(), "a value for each"),
        ({"side": 1}, Layout(), "is a column"),
        ({}, Layout(has_units=True), "needs unit"),
        ({}, observed(([9, 5], [1, 0])), "-1 for a seller"),
        ({"length": 9}, observed(([9, 5], [1, -1])), "Remove length"),
    ],
)
def test_bad_markets_are_refused(settings, layout, words):
    with pytest.raises(InputError, match=words):
        ZIP.check(Call(settings=settings, inputs=tuple(layout.inputs)), layout)
