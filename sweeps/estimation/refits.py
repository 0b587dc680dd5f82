"""Fit each of these (data set, seed) pairs: the one operation behind all frequentist inference."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from abmfit.cluster import Crash, InlineExecutor
from abmfit.storage.results import Part, Tables
from abmfit.storage.results.parts import concatenate
from abmfit.sweeps.estimation.estimator import Estimator, Fitted, estimate_row
from abmfit.sweeps.estimation.lookup import Lookup
from abmfit.sweeps.estimation.objective import UndefinedForDataError
from abmfit.sweeps.estimation.observed import Observed
from abmfit.sweeps.simulation.failures import UNNUMBERED, FailedRun, failures_table
from abmfit.sweeps.simulation.simulator import SimulationFailedError
from abmfit.sweeps.work import Work

Pairs = Callable[[int], tuple[Observed, int]]
"""Makes pair number so-and-so. It is called in the worker, so no data set travels."""
Afterwards = Callable[[Work, Fitted, Observed, int, int], Tables]
"""`afterwards(work, fitted, observed, seed, number)` gives more rows for a fit that found a point."""


@dataclass(frozen=True, eq=False)
class _Refits:
    estimator: Estimator | Lookup
    pairs: Pairs
    afterwards: Afterwards | None
    evaluations: bool
    reshape: Callable[[Tables], Tables]

    def one(self, number: int, fit: Callable[..., Fitted], work: Work) -> Tables:
        return self.reshape(self._tables(number, fit, work))

    def _tables(self, number: int, fit: Callable[..., Fitted], work: Work) -> Tables:
        try:
            observed, seed = self.pairs(number)
            fitted = fit(observed, seed, number=number)
        except SimulationFailedError as error:
            failed = FailedRun(UNNUMBERED, 0, error.seed, error.point, error.reason)
            return self._unfitted(number, "its data could not be simulated", [failed])
        except UndefinedForDataError:
            return self._unfitted(number, "its data lack a summary", [])
        tables = {k: v for k, v in fitted.tables.items() if self.evaluations or k != "evaluations"}
        if self.afterwards is None or fitted.loss == float("inf"):
            return tables
        return concatenate([tables, self.afterwards(work, fitted, observed, seed, number)])

    def _unfitted(self, number: int, reason: str, failed: list[FailedRun]) -> Tables:
        space = self.estimator.space
        row = estimate_row(space, number, None, float("inf"), 0, len(failed), len(failed), reason)
        return {"estimates": row, "failures": failures_table(space, failed, number)}


def fit_each(
    work: Work,
    estimator: Estimator | Lookup,
    pairs: Pairs,
    count: int,
    stage: str,
    label: str,
    *,
    afterwards: Afterwards | None = None,
    evaluations: bool = True,
    reshape: Callable[[Tables], Tables] = dict,
) -> Tables:
    """`estimates`, in order, with the tables of `afterwards`. A fit that found no point has nulls."""
    refits, alone = _Refits(estimator, pairs, afterwards, evaluations, reshape), work.unstored()

    def on_the_driver(number: int, _: Crash) -> Tables:
        return refits.one(number, partial(estimator.fit_on, alone, stage=stage), alone)

    parts = work.each(
        Part("estimates", stage, "fits"),
        _whole_fits,
        refits,
        count,
        label=label,
        if_crashed=on_the_driver,
    )
    bulky = ("evaluations", "failures")
    return concatenate(
        {name: rows for name, rows in part.items() if name not in bulky} for part in parts
    )


def _whole_fits(refits: _Refits, items: range) -> Tables:
    return concatenate(
        refits.one(number, refits.estimator.fit, Work(InlineExecutor())) for number in items
    )
