"""Size and power of the two runs tests (Grazzini 2012, sections 2.5 to 3.8)."""

import numpy as np

from abmfit.kernels.layout import Layout
from abmfit.runner.catalogue import read_study
from abmfit.study import Setup
from abmfit.sweeps.diagnostics.windows import rejection_rates
from experiments import Row, scaled

TITLE = "Size and power of the runs tests"
NOTES = """
Grazzini (2012). The percentage of tests that reject at the 5% level, on `ar1` with 100 windows of 1,000
periods, after a burn-in of 1,000. Each figure is from 300 tests, and each test has runs of its own.
"""
FIRST, SECOND = "raw_moment(1)", "raw_moment(2)"
CASES = {
    # The model's settings, then the paper's figure for each test and moment that it reports.
    "rho 0": ("uniform", 0.0, {("stationarity", FIRST): 5, ("ergodicity", FIRST): 5}),
    "rho 0.99": ("uniform", 0.99, {("stationarity", FIRST): 5, ("ergodicity", FIRST): 5}),
    "random walk": ("uniform", 1.0, {("stationarity", FIRST): 100, ("ergodicity", FIRST): 100}),
    "mean drawn once a run": ("random_mean", 0.0, {("ergodicity", FIRST): 100}),
    "variance drawn once a run": (
        "random_variance",
        0.0,
        {("ergodicity", FIRST): "20 to 30", ("ergodicity", SECOND): 100},
    ),
}


def run(scale, folder):
    tests, rows = scaled(300, scale), []
    for seed, (case, (variant, rho, figures)) in enumerate(CASES.items()):
        settings = {"variant": variant, "rho": rho, "start": 0.0}
        study = read_study(None, {"model": "ar1", "settings": settings, "summary": [FIRST, SECOND]})
        setup = Setup(study)
        simulator = setup.simulator(Layout(), ["value"], *setup.summaries(study.summary))
        rates = rejection_rates(
            simulator, np.empty(0), window=1000, tests=tests, burn_in=1000, seed=seed
        )
        for (test, moment), paper in figures.items():
            rate = getattr(rates, test)[moment]
            what = (
                f"{test.title()} of the {'first' if moment == FIRST else 'second'} moment, {case}"
            )
            rows.append(Row(what, paper, 100 * rate, 100 * np.sqrt(rate * (1 - rate) / tests)))
    return rows
