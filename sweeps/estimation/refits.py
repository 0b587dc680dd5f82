"""Fit each of these (data set, seed) pairs: the one operation behind all frequentist inference."""

from collections.abc import Callable

import pyarrow as pa

from abmfit.cluster import Crash
from abmfit.storage.data import Panel
from abmfit.storage.results import Part, Tables
from abmfit.storage.results.parts import concatenate
from abmfit.sweeps.estimation.estimator import Estimator
from abmfit.sweeps.work import Work

Pairs = Callable[[int], tuple[Panel, int]]
"""Makes pair number so-and-so. It is called in the worker, so no data set travels."""


def fit_each(
    work: Work, estimator: Estimator, pairs: Pairs, count: int, stage: str, label: str
) -> pa.Table:
    """The rows of `estimates`, in order."""

    def on_the_driver(number: int, _: Crash) -> Tables:
        return estimator.fit_on(work.unstored(), *pairs(number), stage, number).tables

    part, shared = Part("estimates", stage, "fits"), (estimator, pairs)
    parts = work.each(part, _whole_fits, shared, count, label=label, if_crashed=on_the_driver)
    return pa.concat_tables(tables["estimates"] for tables in parts)


def _whole_fits(shared: tuple[Estimator, Pairs], items: range) -> Tables:
    estimator, pairs = shared
    return concatenate(estimator.fit(*pairs(number), number).tables for number in items)
