"""A Monte Carlo of an estimator: many fits, each to a new simulated data set."""

from contextlib import closing

import numpy as np
import pyarrow as pa

from abmfit.cluster import open_executor
from abmfit.runner.catalogue import read_study
from abmfit.study import Setup
from abmfit.study.estimation import estimator_and_observed
from abmfit.sweeps.drivers.fits import fit_each
from abmfit.sweeps.drivers.work import Work
from abmfit.sweeps.inference.bootstrap import PseudoData


def fresh_fits(study, truth, output, length, count, afterwards=None):
    """The tables of `count` fits to series of `length` values of the model's `output`."""
    # These values only give the data their shape.
    setup = Setup(read_study(study, {"data": pa.table({output: np.linspace(1, 2, length)})}))
    estimator, shaped = estimator_and_observed(setup)
    point = setup.space.from_dict(truth)
    pairs = PseudoData(estimator.simulator, shaped.layout, point, setup.study.seed)
    with closing(open_executor("threads")) as executor:
        return fit_each(
            Work(executor), estimator, pairs, count, "monte_carlo", "Fits",
            afterwards=afterwards, evaluations=False,
        )  # fmt: skip
