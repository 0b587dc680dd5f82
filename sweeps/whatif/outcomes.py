"""What a scenario's runs say of each summary, and of its change from the baseline."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats
from abmfit.sweeps.simulation import Measure


class Expectation(NamedTuple):
    mean: float = math.nan
    error: float = math.nan
    """The mean's Monte Carlo error."""
    low: float = math.nan
    high: float = math.nan


def expectation(values: Floats, level: float) -> Expectation:
    """From [draw, replication], without the runs that are undefined."""
    from scipy.special import stdtrit

    kept = np.ma.masked_invalid(values[np.isfinite(values).any(axis=1)])
    if not len(kept):
        return Expectation()
    means, counts = np.asarray(kept.mean(axis=1)), kept.count(axis=1)
    mean, freedom = float(means.mean()), int((counts - 1).sum())
    within = ((kept - means[:, None]) ** 2).sum() / freedom if freedom else math.nan
    noise = float(within * np.mean(1 / counts))
    error = math.sqrt(noise / len(means))
    reach = float(stdtrit(max(freedom, 1), (1 + level) / 2)) * error
    if len(means) == 1:
        return Expectation(mean, error, mean - reach, mean + reach)
    # The draws' means scatter by their own simulation noise too, which is taken out.
    spread = float(means.var(ddof=1))
    real = math.sqrt(1 - noise / spread) if spread > noise else 0.0
    ends = np.quantile(means, [(1 - level) / 2, (1 + level) / 2]) - mean
    below, above = np.hypot(real * ends, reach) if freedom else abs(ends)
    return Expectation(mean, error, mean - below, mean + above)


def outcomes(measure: Measure, by_scenario: Mapping[str, Floats], level: float) -> pa.Table:
    """A row for each scenario and slot. The first scenario is the baseline."""
    baseline, rows = next(iter(by_scenario.values())), []
    tails = [(1 - level) / 2, (1 + level) / 2]
    for values in by_scenario.values():
        for slot in range(measure.slots):
            own = values[..., slot]
            defined = own[np.isfinite(own)]
            band = np.quantile(defined, tails) if len(defined) else (math.nan, math.nan)
            change = expectation(own - baseline[..., slot], level)
            rows.append((len(defined), *expectation(own, level), *band, *change))
    names = ("mean", "error", "low", "high", "band_low", "band_high")
    names_of_change = ("change", "change_error", "change_low", "change_high")
    runs, *figures = np.array(rows).T
    slots = np.tile(np.arange(measure.slots), len(by_scenario))
    block, period = measure.block_of[slots], measure.period_of[slots]
    return pa.table(
        {
            "scenario": [name for name in by_scenario for _ in range(measure.slots)],
            "summary": pa.array(measure.names).take(measure.summary_of[slots]),
            "block": pa.array(block, mask=block < 0),
            "period": pa.array(period + 1, mask=period < 0),
            "runs": runs.astype(np.int64),
            **{
                name: pa.array(column, mask=~np.isfinite(column))
                for name, column in zip((*names, *names_of_change), figures, strict=True)
            },
        }
    )
