"""The tolerance behind an observed segregation of 70% (Delli Gatti et al., section 9.3.2)."""

import numpy as np

import abmfit
from experiments import Row, mean_row, scaled, variance_row

TITLE = "Schelling's segregation"
NOTES = """
A village of 202 on a 15 by 15 torus has a similarity of 0.70. The book inverts one seed's moment
function, and draws the estimates of 10,000 seeds without giving figures. Similarity is a step
function of tolerance, so whole stretches fit equally well. The book interpolates across the step
that passes 0.70, and so do the rows marked "interpolated", on its 10,000 seeds. A fit returns the
nearest point of the grid, which may lie anywhere on a stretch; it is repeated on 1,000 seeds. We
search up to 0.5, not 1: our agents move only to cells that suit them, so at high thresholds they get
stuck and similarity falls again. The town is that of section 2.5, where the book shows single runs
of NetLogo's model, whose agents move to any empty cell.
"""
OBSERVED, MOMENT = 0.7, "last(similarity)"
STUDY = {
    "model": "schelling",
    "parameters": {"tolerance": {"low": 0, "high": 0.5, "step": 0.01}},
    "summary": [MOMENT],
}


def invert(tolerances, similarity):
    """Where the moment function first passes the observed level."""
    above = int(np.argmax(similarity >= OBSERVED))
    step = slice(above - 1, above + 1)
    return np.interp(OBSERVED, similarity[step], tolerances[step])


def spread_rows(name, paper, estimates):
    yield mean_row(f"{name}: mean across seeds", paper, estimates)
    _, _, variance, error = variance_row(name, None, estimates)
    spread = np.sqrt(variance)
    yield Row(f"{name}: standard deviation", None, spread, error / (2 * spread))
    middle = "{:.3f} to {:.3f}".format(*np.quantile(estimates, [0.025, 0.975]))
    yield Row(f"{name}: middle 95%", None, middle)


def run(scale, folder):
    swept = abmfit.sweep(
        **STUDY, runs=scaled(10_000, scale), sweep={"points": 51}, out=folder / "moments"
    )
    table = swept.runs.pivot(index="replication", columns="tolerance", values=MOMENT)
    inverted = [invert(table.columns.to_numpy(), row) for row in table.to_numpy()]
    fitted = abmfit.fit(
        **STUDY,
        runs=1,
        fit={"targets": {MOMENT: OBSERVED}, "weights": "identity"},
        search={"method": "grid"},
        bootstrap={"method": "seeds", "resamples": scaled(1000, scale)},
        out=folder / "seeds",
    )
    town = abmfit.sweep(
        **STUDY,
        settings={"size": 51, "density": 2000 / 51**2},
        runs=scaled(200, scale),
        sweep={"points": [{"tolerance": 0.3}, {"tolerance": 0.7}]},
        out=folder / "town",
    ).runs.groupby("point")[MOMENT]
    return [
        Row("Interpolated estimate: one seed", 0.289, inverted[0], np.std(inverted, ddof=1)),
        *spread_rows("Interpolated estimate", None, inverted),
        *spread_rows("Fit", None, fitted.table("estimates", "bootstrap")["tolerance"]),
        mean_row("Similarity in a town of 2,000 at 0.3", 0.721, town.get_group(0)),
        mean_row("Similarity in a town of 2,000 at 0.7", 0.997, town.get_group(1)),
    ]
