"""Fits ZIP traders to laboratory double auctions, with each market as a block.

    python examples/auctions.py TRADES.csv TRADERS.csv

The data are nine markets of Ikica, Jantschgi, Nax, Nuñez-Duran and Pradelski, from
github.com/ikicab/Trading-in-a-Black-Box (MIT licence), as two tables with these columns:

    trades     treatment, market, round, price, buyer, seller
    traders    treatment, market, id, side ("Buyer" or "Seller"), valuation
"""

import sys

import pandas as pd

import abmfit

MARKET = ["treatment", "market"]


def panel(trades_file, traders_file):
    """A row for each market, round and trader. The price is missing for one who did not trade."""
    trades, traders = pd.read_csv(trades_file), pd.read_csv(traders_file)
    prices = trades.melt([*MARKET, "round", "price"], ["buyer", "seller"], value_name="id")
    frame = traders.merge(trades[[*MARKET, "round"]].drop_duplicates()).merge(prices, how="left")
    return frame.assign(
        market=frame["treatment"] + " " + frame["market"].astype(str),
        side=frame["side"].map({"Buyer": 1, "Seller": -1}),
    )[["market", "round", "id", "side", "valuation", "price"]]


STUDY = {
    "model": "zip_market",
    "parameters": {"beta": (0, 1), "margin": (0, 1)},
    "summary": ["path"],
    "runs": 8,
    "search": {"evaluations": 120},
    "bootstrap": {"resamples": 40},
}


def fit(frame, **keys):
    data = {
        "frame": frame,
        "value": "price",
        "block": "market",
        "time": "round",
        "unit": "id",
        "inputs": {"valuation": "valuation", "side": "side"},
    }
    return abmfit.fit(data=data, **STUDY | keys)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    print(fit(panel(*sys.argv[1:])).summary())
