"""The tables of a fit's minima, and of its moments beside the data's."""

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats
from abmfit.storage.results import Tables
from abmfit.sweeps.drivers.rows import failures_table, table_of
from abmfit.sweeps.estimation import Fitted
from abmfit.sweeps.estimation.finalists import Rescored


def finalist_tables(fitted: Fitted, found: Rescored, weights: Floats) -> Tables:
    moments, space = fitted.objective.moments, fitted.objective.measure.space
    finalists = {
        "point": found.numbers,
        **space.to_columns(found.finalists.points),
        "loss": fitted.last.losses[found.numbers],
        "fresh_loss": found.finalists.fresh_loss,
        "noise_of_gap": found.noise_of_gap,
        "simulations": found.runs,
        "z": found.finalists.z,
    }
    measure, runs = moments.measure, found.draws.complete
    block, period = measure.block_of[moments.slots], measure.period_of[moments.slots]
    low, high = np.quantile(runs if len(runs) else [found.simulated], [0.025, 0.975], axis=0)
    blocks = (moments.data and moments.data.block_names) or [None] * len(measure.layout.lengths)
    beside_data = {
        "summary": pa.array(measure.names).take(moments.summary_of),
        "block": pa.array(blocks, pa.string()).take(pa.array(block, mask=block < 0)),
        "period": pa.array(period + 1, mask=period < 0),
        "weight": weights,
        "observed": moments.observed,
        "simulated": found.simulated,
        "low": low,
        "high": high,
    }
    return {
        "finalists": table_of(finalists),
        "moments": pa.table(beside_data),
        "failures": failures_table(space, found.draws.failed, 0),
    }
