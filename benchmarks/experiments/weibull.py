"""Delli Gatti et al., tables 9.1 to 9.3."""

from experiments import mean_row, scaled, variance_row
from experiments.fresh_fits import fresh_fits

TITLE = "Weibull durations: simulated moments and indirect inference"
NOTES = """
Tables 9.1 to 9.3 of Delli Gatti et al. estimate 1/p = 0.5 from 100 fresh samples of n durations, with
one run on common seeds. The book uses Brent's method and gives no bounds. Here a grid over 0.01 to 2
is followed by a polish, and the figures for small n depend on those bounds. The exponential model sees
only the mean, Γ(1 + 1/p), which is least at 0.46 and the same at 0.42 as at 0.5. It does not identify
the parameter, so its figures also depend on which root a search finds.
"""

SIZES = (10, 50, 100, 500, 1000, 5000, 10_000)
TABLES = {
    "variance": (
        (0.543, 0.507, 0.500, 0.499, 0.498, 0.499, 0.499),
        (0.03870, 0.00919, 0.00397, 0.00071, 0.00034, 0.00007, 0.00003),
    ),
    "exponential": (
        (0.298, 0.421, 0.436, 0.489, 0.463, 0.475, 0.459),
        (0.07344, 0.05805, 0.05874, 0.02262, 0.01596, 0.00877, 0.00508),
    ),
    "log_logistic.gamma": (
        (0.523, 0.497, 0.495, 0.502, 0.499, 0.499, 0.500),
        (0.03901, 0.00627, 0.00367, 0.00071, 0.00038, 0.00009, 0.00004),
    ),
}


def estimates(summary, size, count):
    study = {
        "model": "weibull",
        "parameters": {"inverse_shape": (0.01, 2)},
        "summary": [summary],
        "runs": 1,
        "seed": size,
        "fit": {"weights": "identity"},
        "search": {"method": "grid", "evaluations": 40, "polish": True},
    }
    tables = fresh_fits(study, {"inverse_shape": 0.5}, "duration", size, count)
    return tables["estimates"]["inverse_shape"].to_numpy()


def run(scale, folder):
    rows = []
    for summary, published in TABLES.items():
        for size, mean, variance in zip(SIZES, *published, strict=True):
            found, what = estimates(summary, size, scaled(100, scale)), f"`{summary}`, n = {size:,}"
            rows.append(mean_row(f"{what}: mean", mean, found))
            rows.append(variance_row(f"{what}: variance", variance, found))
    return rows
