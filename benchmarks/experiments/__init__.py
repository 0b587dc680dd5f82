"""The papers' experiments. Each module has a `TITLE`, `NOTES`, and `run(scale, folder) -> [Row]`.

`scale` is 1 for the published size, and smaller in the tests. `folder` is for results.
"""

from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    what: str
    paper: float | str | None
    ours: float | str
    error: float | None = None
    """The Monte Carlo standard error of ours."""


def mean_row(what, paper, values):
    values = np.asarray(values, float)
    return Row(what, paper, values.mean(), values.std(ddof=1) / np.sqrt(len(values)))


def variance_row(what, paper, values):
    values = np.asarray(values, float)
    return mean_row(what, paper, (values - values.mean()) ** 2 * len(values) / (len(values) - 1))


def scaled(count, scale, least=4):
    return max(least, round(count * scale))
