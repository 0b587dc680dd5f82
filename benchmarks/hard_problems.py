"""Problems that the default fit must get right. The tests use small forms of them."""

import functools
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field

import hard_models as models
import numpy as np

import abmfit

IDENTIFIED, WEAK, WRONG, REAL = "identified", "weak", "wrong", "real"
TWO_MINIMA = "two minima"


@dataclass(frozen=True)
class Problem:
    title: str
    kind: str
    keys: dict
    """All that `abmfit.fit` is told, besides the data and a seed."""
    truth: dict = field(default_factory=dict)
    shape: tuple = ()
    """(periods,) or (blocks, periods)"""
    spoil: Callable | None = None
    """Turns a run into data that the model cannot have made."""
    real: Callable | None = None

    def data(self, number):
        """As the keys of `abmfit.fit` that say what is observed."""
        if self.real:
            return {"data": self.real()}
        design = dict(zip(("length", "blocks"), self.shape[::-1], strict=False))
        keys = {key: self.keys[key] for key in ("model", "parameters")} | QUIETLY
        with tempfile.TemporaryDirectory() as folder:
            at = {"at": self.truth, **design}
            frame = abmfit.simulate(**keys, simulate=at, seed=10**6 + number, out=folder).data
        roles = {role: role for role in ("block", "time") if role in frame}
        frame = self.spoil(frame) if self.spoil else frame
        return {"data": frame, "value": [name for name in frame if name not in roles], **roles}

    def fit(self, number, folder, **changes):
        keys = self.keys | self.data(number) | QUIETLY | {"seed": number} | changes
        return abmfit.fit(**keys, out=folder)

    @property
    def true_values(self):
        found = {}
        for name, value in self.truth.items():
            each = {f"{name}[{at}]": it for at, it in enumerate(np.ravel(value))}
            found |= each if np.ndim(value) else {name: value}
        return found


QUIETLY = {"progress": False, "report": False, "workers": 1}
QUANTILES = "quantile(0.025, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.975)"
G_AND_K = {
    "model": models.g_and_k,
    "parameters": {"a": (0, 10), "b": (0.1, 10), "g": (0, 5), "k": (0, 2)},
    "summary": [QUANTILES],
}
TOWNS = {"model": models.towns, "parameters": {"innovation": (0, 0.1), "imitation": (0, 0.8)}}
CASES = {
    "model": models.cases,
    "parameters": {"arrivals": (0.1, 10), "survival": (0, 0.9)},
    "summary": ["mean", "variance", "autocorrelations(2)"],
}
MARKET = {
    "model": models.franke_westerhoff,
    "parameters": {
        "phi": (0, 1),
        "chi": (0, 3),
        "alpha_0": (-1, 1),
        "alpha_n": (0, 3),
        "alpha_p": (0, 40),
        "sigma_f": (0.1, 4),
        "sigma_c": (0.1, 4),
    },
    "summary": [
        *("autocorrelation(1)", "mean(abs)", models.hill),
        *(f"autocorrelation(abs, {lag})" for lag in (1, 5, 10, 25, 50, 100)),
    ],
}


def nile():
    from statsmodels.datasets import nile

    return nile.load().data["volume"].to_numpy()


@functools.cache
def standard_and_poors():
    """Daily returns in percent, 1999 to 2018, from the package arch."""
    from environments import python_with

    script = "from arch.data import sp500; print(*sp500.load()['Adj Close'])"
    prices = subprocess.check_output([python_with("arch"), "-c", script]).split()
    return 100 * np.diff(np.log(np.array(prices, float)))


def half_never_adopt(frame):
    return frame.assign(value=frame.value * (frame.block.factorize()[0] % 2))


PROBLEMS = {
    "moving_average": Problem(
        "MA(9), 2,000 periods",
        IDENTIFIED,
        {
            "model": models.moving_average,
            "parameters": {"sd": (0.2, 3), "theta": {"low": -0.4, "high": 0.4, "size": 9}},
            "summary": ["std", "autocorrelations(12)"],
        },
        {"sd": 1, "theta": [0.25 * np.cos(lag) * 0.8**lag for lag in range(9)]},
        (2000,),
    ),
    "separate_series": Problem(
        "20 separate AR(1), 150 periods",
        IDENTIFIED,
        {
            "model": models.autoregressions,
            "parameters": {"rho": {"low": -0.9, "high": 0.9, "size": 20}},
            "summary": ["autocorrelation(1)"],
        },
        {"rho": np.linspace(-0.5, 0.6, 20).tolist()},
        (150,),
    ),
    "g_and_k": Problem(
        "g-and-k, n = 1,000", IDENTIFIED, G_AND_K, {"a": 3, "b": 1, "g": 2, "k": 0.5}, (1000,)
    ),
    "small_g_and_k": Problem(
        "g-and-k, n = 100", WEAK, G_AND_K, {"a": 3, "b": 1, "g": 2, "k": 0.5}, (100,)
    ),
    "weibull": Problem(
        "Weibull, n = 566, shape up to 30",
        IDENTIFIED,
        {"model": "weibull", "parameters": {"shape": (0.2, 30), "scale": (1, 200)}},
        {"shape": 0.97, "scale": 43},
        (566,),
    ),
    "garch": Problem(
        "GARCH(1,1), 2,000 days, sd 0.01",
        IDENTIFIED,
        {
            "model": models.garch,
            "parameters": {"sd": (0.001, 0.05), "alpha": (0, 0.5), "beta": (0, 0.99)},
            "constraints": "alpha + beta < 1",
            "summary": [
                "std",
                "kurtosis",
                *(f"autocorrelation(abs, {lag})" for lag in (1, 2, 5, 10, 20)),
            ],
        },
        {"sd": 0.01, "alpha": 0.1, "beta": 0.85},
        (2000,),
    ),
    "arma": Problem(
        "ARMA(1,1) near a common root",
        WEAK,
        {
            "model": models.arma,
            "parameters": {"phi": (-0.9, 0.9), "theta": (-0.9, 0.9)},
            "summary": ["autocorrelations(5)"],
        },
        {"phi": 0.5, "theta": -0.4},
        (500,),
    ),
    "two_minima": Problem(
        "Two separate minima",
        TWO_MINIMA,
        {"model": models.two_minima, "parameters": {"root": (0, 4), "scale": (0.1, 3)}},
        {"root": 0.7, "scale": 0.5},
        (300,),
    ),
    "counts": Problem(
        "Counts: INAR(1), 400 weeks", IDENTIFIED, CASES, {"arrivals": 1.5, "survival": 0.5}, (400,)
    ),
    "network": Problem(
        "A growing network's degrees, 600 people",
        IDENTIFIED,
        {
            "model": models.friendships,
            "parameters": {"strangers": (0, 4), "closure": (0, 0.8)},
            "summary": ["mean", "std", "quantile(0.25, 0.75)"],
        },
        {"strangers": 1.5, "closure": 0.25},
        (600,),
    ),
    "integer": Problem(
        "An integer: a committee's size",
        IDENTIFIED,
        {
            "model": models.committee,
            "parameters": {
                "members": {"low": 2, "high": 30, "integer": True},
                "support": (0.05, 0.95),
            },
        },
        {"members": 15, "support": 0.5},
        (400,),
    ),
    "short_panel": Problem(
        "A short panel: 40 firms, 6 years",
        IDENTIFIED,
        {
            "model": models.firms,
            "parameters": {"persistence": (0, 1), "shock": (0.05, 2)},
            "summary": ["pooled_path", "pooled_variance_path"],
        },
        {"persistence": 0.7, "shock": 0.4},
        (40, 6),
    ),
    "towns": Problem(
        "The tutorial's 20 towns",
        IDENTIFIED,
        TOWNS,
        {"innovation": 0.03, "imitation": 0.3},
        (20, 15),
    ),
    "idle_towns": Problem(
        "The towns, but half never adopt",
        WRONG,
        TOWNS,
        {"innovation": 0.03, "imitation": 0.3},
        (20, 15),
        half_never_adopt,
    ),
    "clumped_counts": Problem(
        "The counts, but cases come in pairs",
        WRONG,
        CASES,
        {"arrivals": 1.5, "survival": 0.5},
        (400,),
        lambda frame: frame.assign(value=2 * frame.value),
    ),
    "nile": Problem(
        "AR(1) on the Nile's flow",
        REAL,
        {"model": "ar1", "parameters": {"rho": (0, 0.95), "mean": (500, 1500), "sigma": (10, 400)}},
        real=nile,
    ),
    "stock_index": Problem(
        "Franke-Westerhoff on the S&P 500", REAL, MARKET, real=standard_and_poors
    ),
}
