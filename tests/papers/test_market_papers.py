import runpy

import pytest
from experiments import markets
from helpers import EXAMPLES


def test_the_learning_rate_is_recovered(tmp_path):
    ours = {row.what: row.ours for row in markets.zip_rows(0.02, tmp_path)}
    assert ours["ZIP: mean estimate from the variance"] == pytest.approx(0.55, abs=0.1)
    assert ours["ZIP: variance of the estimates from the variance"] < 0.01
    convexity = ours["ZIP: convexity of the variance"]
    assert convexity > max(1, ours["ZIP: convexity of the standard deviation"])


def test_only_anchored_traders_are_not_ergodic():
    price, *_, constrained, anchored = markets.zero_intelligence_rows(0.2)
    assert price.ours == pytest.approx(150, abs=0.5)
    assert constrained.ours <= 25
    assert anchored.ours >= 90


def test_zip_traders_fit_the_laboratory_auctions(real_data):
    example = runpy.run_path(EXAMPLES / "auctions.py")
    frame = example["panel"](real_data / "auction_trades.csv", real_data / "auction_traders.csv")
    assert (frame["market"].nunique(), frame["price"].count()) == (9, 2 * 550)
    result = example["fit"](frame, runs=4, search={"evaluations": 40}, bootstrap={"resamples": 3})
    assert result.bootstrap["method"] == "blocks"
    assert result.intervals.keys() == {"beta", "margin"}
    by_round = frame.groupby(["market", "round"])["price"].transform("mean")
    assert result.fresh_loss < by_round.var()  # nearer than one price for all markets and rounds
