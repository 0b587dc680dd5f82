"""How far a moment function bends away from its chord (Grazzini 2011, micromotives, equation 18)."""

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.sweeps.diagnostics.runs import RunsTest, one_sample_test


def chord(values: Floats, moments: Floats) -> Floats:
    """The straight line between the function's ends. `values` are the parameter's, rising."""
    return np.asarray(np.interp(values, values[[0, -1]], moments[[0, -1]]))


def convexity_index(values: Floats, moments: Floats) -> float:
    """The area under the chord over that under the function: above 1 is convex.

    It is NaN for a function that is not positive, whose areas say nothing of its shape.
    """
    if moments.min() < 0 or not moments.any():
        return np.nan
    return float(chord(values, moments).sum() / moments.sum())


def linearity_test(values: Floats, moments: Floats) -> RunsTest:
    """The runs test about the least-squares line, which a bent function crosses too seldom."""
    return one_sample_test(
        moments, np.polynomial.Polynomial.fit(values, moments, 1)(values), "left"
    )
