"""Runs at the posterior's draws, and the data's paths beside theirs."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats
from abmfit.kernels.summaries.names import Summary
from abmfit.sweeps.estimation import Moments
from abmfit.sweeps.simulation import Measure

_MOST_CELLS, _FEWEST_PERIODS, _MOST_BLOCKS = 5000, 3, 6


@dataclass(frozen=True, eq=False)
class Predictive:
    moments: Moments
    shown: Moments
    """The moments, and the data's paths too if they are not among them. The same runs give both."""

    @classmethod
    def of(cls, moments: Moments) -> "Predictive":
        data, simulator = moments.data, moments.measure.simulator
        is_wanted = data and not moments.has_paths and data.layout.lengths.max() >= _FEWEST_PERIODS
        if not (data and is_wanted) or data.layout.lengths.sum() * len(data.outputs) > _MOST_CELLS:
            return cls(moments, moments)
        wider = replace(simulator, named=(*simulator.named, Summary("path"))).reading(data.outputs)
        if set(map(str, wider.named)) & {*simulator.space.names, *moments.measure.own_sizes}:
            return cls(moments, moments)
        return cls(moments, Moments.of(wider, data))

    @property
    def measure(self) -> Measure:
        return self.shown.measure

    def paths(self, runs: Floats, level: float) -> pa.Table | None:
        """From [run, slot]: bands for the mean over blocks, whose block is null, and for the first blocks."""
        shown, measure = self.shown, self.measure
        block, period = measure.block_of[shown.slots], measure.period_of[shown.slots]
        values, tables = np.vstack([shown.observed, shown.take(runs)]), []
        names = (shown.data and shown.data.block_names) or range(1, block.max() + 2)
        for summary in np.unique(shown.summary_of[shown.is_named & (period >= 0)]).tolist():
            own = shown.summary_of == summary
            blocks = np.unique(block[own])[:_MOST_BLOCKS].tolist()
            for which in [None, *blocks] if len(blocks) > 1 else [None]:
                cells = np.flatnonzero(own if which is None else own & (block == which))
                cells = cells[np.argsort(period[cells], kind="stable")]
                periods, starts, counts = np.unique(
                    period[cells], return_index=True, return_counts=True
                )
                means = np.add.reduceat(values[:, cells], starts, axis=1) / counts
                if len(complete := means[1:][np.isfinite(means[1:]).all(axis=1)]):
                    low, median, high = np.quantile(
                        complete, [0.5 - level / 2, 0.5, 0.5 + level / 2], axis=0
                    )
                    name = pa.scalar(None if which is None else str(names[which]), pa.string())
                    columns = {
                        "summary": pa.repeat(measure.names[summary], len(periods)),
                        "block": pa.repeat(name, len(periods)),
                        "period": periods + 1,
                    }
                    figures = {"observed": means[0], "median": median, "low": low, "high": high}
                    tables.append(pa.table(columns | figures))
        return pa.concat_tables(tables) if tables else None
