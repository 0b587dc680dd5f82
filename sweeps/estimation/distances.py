"""The named aggregations and distances. A distance is given [point, moment] gaps."""

from collections.abc import Callable

import numpy as np

from abmfit.kernels.layout import Floats

AGGREGATES: dict[str, Callable[[Floats], Floats]] = {
    "mean": lambda summaries: summaries.mean(axis=0),
    "median": lambda summaries: np.median(summaries, axis=0),
}

DISTANCES: dict[str, Callable[[Floats], Floats]] = {"squared": np.square, "absolute": np.abs}
LIKELIHOODS = ("synthetic_likelihood", "kernel_likelihood")
"""These need each run, not an aggregate. The loss is minus their log."""
