"""How often the intervals of simulated moments cover the truth, and the J test rejects it."""

from abmfit.sweeps.drivers.fits import asymptotic_tables
from abmfit.sweeps.inference.asymptotics import asymptotics
from experiments import mean_row, scaled
from experiments.fresh_fits import fresh_fits

TITLE = "Coverage of intervals and size of the J test"
NOTES = """
Each of 1,000 AR(1) series has 1,000 periods, with rho 0.5, mean 0 and sigma 1. All three are fitted to
the mean, the variance and three autocorrelations, with 10 runs a point. The intervals are those from
the standard errors, and a fit without one counts as a miss. The three weights see the same series.
No paper has this experiment: that column holds the nominal percentages.
"""

TRUTH = {"rho": 0.5, "mean": 0.0, "sigma": 1.0}
STUDY = {
    "model": "ar1",
    "parameters": {"rho": (0, 0.9), "mean": (-1, 2), "sigma": (0.5, 2)},
    "summary": ["mean", "variance", "autocorrelations(3)"],
    "runs": 10,
    "seed": 1,
    "search": {"method": "grid", "evaluations": 120, "polish": True},
}


def errors(spread, fitted, seed, fit):
    return asymptotic_tables(fitted, asymptotics(spread, fitted, seed), fit)


def run(scale, folder):
    rows, count = [], scaled(1000, scale)
    for weights in ("identity", "optimal", "two_step"):
        study = STUDY | {"fit": {"weights": weights}}
        tables = fresh_fits(study, TRUTH, "value", 1000, count, errors)
        intervals = tables["standard_errors"].to_pylist()
        for name, truth in TRUTH.items():
            hits = {
                row["fit"]
                for row in intervals
                if row["parameter"] == name
                and row["identified"]
                and row["low"] <= truth <= row["high"]
            }
            covered = [100 * (fit in hits) for fit in range(count)]
            rows.append(mean_row(f"`{weights}`: intervals that cover {name}, %", 95, covered))
        rejected = [100 * (p < 0.05) for p in tables["j_tests"]["p_value"].to_pylist()]
        rows.append(mean_row(f"`{weights}`: J tests that reject, %", 5, rejected))
    return rows
