"""Whether a panel's blocks move together more than the model's, as countries do in a world cycle.

The statistic is the mean correlation between two blocks, as in Pesaran's (2004) test. Independent
blocks may share a trend, so runs at the estimate give its null distribution.
"""

from dataclasses import dataclass, replace

import numpy as np

from abmfit.kernels.layout import Floats, Integers
from abmfit.kernels.seeds import run_seeds
from abmfit.sweeps.estimation import Moments, Objective
from abmfit.sweeps.simulation import Spread, own

RUNS = 20
_FEWEST_PERIODS, _FEWEST_RUNS = 5, 10
_MATERIAL, _BEYOND_CHANCE = 0.1, 4.0
"""The data's correlation must exceed the runs' by so much, and by so many of their standard deviations."""
_WORTH_TESTING = 3.0  # Pesaran's statistic, which is standard normal for blocks of white noise


def _comovement(series: Floats, starts: Integers) -> tuple[float, float]:
    """The mean correlation between the rows of [block, period], and how many products it is a mean of.

    Each row's first period lies `starts` into the common calendar.
    """
    seen = np.isfinite(series)
    counts = seen.sum(axis=1, keepdims=True)
    gaps = np.where(seen, series, 0.0)
    gaps = seen * (gaps - gaps.sum(axis=1, keepdims=True) / counts.clip(min=1))
    sizes = np.sqrt((gaps**2).sum(axis=1, keepdims=True) / counts.clip(min=1))
    varies = sizes > 1e-12 * np.where(seen, abs(series), 0).max(axis=1, keepdims=True)
    block, period = np.nonzero(seen & varies & (counts >= _FEWEST_PERIODS))
    scores = gaps[block, period] / sizes[block, 0]
    times = np.unique(starts[block] + period, return_inverse=True)[1]
    present = np.bincount(times)
    products = float(present @ (present - 1)) / 2
    total = ((np.bincount(times, scores) ** 2).sum() - scores @ scores) / 2
    return float(total / max(products, 1)), products


@dataclass(frozen=True, eq=False)
class _Comovements:
    """A summary: each output's `_comovement`, of the blocks' means over their units."""

    starts: Integers

    def each(self, arrays: Floats | dict[str, Floats]) -> Floats:
        """[output, figure]"""
        found = []
        for cube in arrays.values() if isinstance(arrays, dict) else [arrays]:
            cube = cube.reshape(*cube.shape[:2], -1)
            units = np.isfinite(cube).sum(axis=2)
            means = np.nansum(cube, axis=2) / np.where(units, units, np.nan)
            found.append(_comovement(means, self.starts))
        return np.array(found)

    def __call__(self, arrays: Floats | dict[str, Floats]) -> Floats:
        return self.each(arrays)[:, 0]


@dataclass(frozen=True, eq=False)
class CommonShocks:
    """The test, for data whose blocks do move together."""

    moments: Moments

    @classmethod
    def suspected(cls, objective: Objective, starts: Integers) -> "CommonShocks | None":
        """None if the data give no cause. Paths need no such test, since their test of fit sees it."""
        data, summary = objective.moments.data, _Comovements(starts)
        if data is None or data.blocks < 2 or objective.moments.has_paths:
            return None
        correlation, products = summary.each(own.as_arrays(data)).T
        if not (
            (correlation > _MATERIAL) & (correlation * np.sqrt(products) > _WORTH_TESTING)
        ).any():
            return None
        return cls(Moments.of(replace(objective.measure.simulator, named=(), own=(summary,)), data))

    def finding(self, spread: Spread, point: Floats, seed: int) -> str:
        """What is wrong, with its remedy. It is empty if runs at `point` move together as much."""
        runs = self.moments.draw(spread, point, run_seeds(seed, RUNS)).complete
        data, observed = self.moments.data, self.moments.observed
        if data is None or len(runs) < _FEWEST_RUNS:
            return ""
        expected = runs.mean(axis=0)
        allowed = np.maximum(_MATERIAL, _BEYOND_CHANCE * runs.std(axis=0, ddof=1))
        at = int(((observed - expected) / allowed).argmax())
        if observed[at] - expected[at] <= allowed[at]:
            return ""
        where = f" in {data.outputs[at]}" * (len(data.outputs) > 1)
        return (
            f"The data's {data.blocks:,} blocks move together{where}: two of them correlate at "
            f"{observed[at]:.2f} on average, and the model's at {expected[at]:z.2f}. They share shocks "
            "or a trend that the model lacks, so standard errors may be far too small, a bootstrap's "
            "too. Give the model the common cause as an input, or simulate them all in one run and "
            "name their column as unit in place of block."
        )
