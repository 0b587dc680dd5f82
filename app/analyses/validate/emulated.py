"""The Monte Carlo tests on an emulator. Only the data sets are simulated."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa

from abmfit.analyses.validate.trials import Trials
from abmfit.kernels.panel import Panel
from abmfit.storage.results import Tables
from abmfit.sweeps.drivers.fits import Afterwards, asymptotic_tables
from abmfit.sweeps.emulation.refits import Refitter
from abmfit.sweeps.estimation import Fitted
from abmfit.sweeps.estimation.estimator import Fits
from abmfit.sweeps.estimation.moments import UndefinedForDataError
from abmfit.sweeps.inference.bootstrap import PseudoData
from abmfit.sweeps.simulation import Spread
from abmfit.sweeps.simulation.simulator import SimulationFailedError
from abmfit.sweeps.validation.experiments import PairsOf

NEED_OTHER_RUNS = ("sizes", "own_seed", "comparison")
"""The tests that an emulator of this design cannot make."""


@dataclass(frozen=True, eq=False)
class _Simulated(PseudoData):
    """Those that the workers have made."""

    made: list[tuple[Panel, int] | None]
    """None where the model failed."""

    def __call__(self, number: int) -> tuple[Panel, int]:
        if (found := self.made[number]) is None:
            raise UndefinedForDataError("The data set could not be simulated.")
        return found


def _data_sets(data_sets: PseudoData, items: range) -> list[tuple[Panel, int] | None]:
    found: list[tuple[Panel, int] | None] = []
    for number in items:
        try:
            found.append(data_sets(number))
        except SimulationFailedError:
            found.append(None)
    return found


@dataclass
class EmulatedTrials(Trials):
    refitter: Refitter = field(kw_only=True)

    def __post_init__(self) -> None:
        count, made = self.options.fits, self.data_sets
        chunks = self.work.gather(_data_sets, made, count, lambda *_: [None])
        self.data_sets = _Simulated(**vars(made), made=[each for chunk in chunks for each in chunk])
        self.work = self.work.here()
        self.result.simulations += count

    def _runs_for(self, data_sets: int) -> int:
        return 0

    def _fitter(self, stage: str, estimator: Fits | None) -> Fits:
        # A fresh data set meets the emulator's real error. A search has no noise of its own.
        return replace(self.refitter, has_own_error=stage not in ("fresh_data", "new_searches"))

    @property
    def _resamples(self) -> PairsOf:
        return self.refitter.pairs

    def _after_each_fresh_fit(self) -> Afterwards:
        return partial(_with_intervals, self.refitter)


def _with_intervals(refitter: Refitter, _: Spread, fitted: Fitted, seed: int, fit: int) -> Tables:
    losses = {
        "fit": [fit],
        "loss": [fitted.loss],
        "loss_at_truth": [np.nan],
        "simulations": [0],
        "excused": [True],
    }
    return {"truth_losses": pa.table(losses)} | asymptotic_tables(
        fitted, refitter.infer(fitted, seed).found, fit
    )
