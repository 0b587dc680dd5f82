"""Indirect calibration: the points that agree with stylised facts (Delli Gatti et al., 8.5.1)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from abmfit.kernels.errors import InputError, suggest
from abmfit.sweeps.designs.options import Fact
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.simulation.means import ERROR
from abmfit.sweeps.simulation.rows import summary_values

ERRORS_OF_DOUBT = 2


class Region:
    """Takes the table `points` a part at a time, and remembers only counts and ranges."""

    def __init__(self, measure: Measure, facts: Mapping[str, Fact]) -> None:
        self._measure, self._space = measure, measure.simulator.space
        self._low, self._high = np.full(measure.slots, -np.inf), np.full(measure.slots, np.inf)
        for name, fact in facts.items():
            if name not in measure.names:
                raise InputError(
                    f"sweep.facts: {name!r} is not among the study's summaries. Add it to "
                    f"`summary`. {suggest(name, measure.names)}"
                )
            self._low[measure.spans[name]] = -np.inf if fact.low is None else fact.low
            self._high[measure.spans[name]] = np.inf if fact.high is None else fact.high
        self._slots = [measure.spans[name] for name in facts]
        self._names, self._alone = list(facts), np.zeros(len(facts), np.int64)
        self._seen = self._kept = self._borderline = 0
        self._values: list[set[float]] = [set() for _ in self._space.columns]

    def keep(self, points: pa.Table) -> pa.Table:
        means = summary_values(self._measure, points)
        doubt = ERRORS_OF_DOUBT * np.nan_to_num(summary_values(self._measure, points, ERROR))
        room = np.minimum(means - self._low, self._high - means)
        holds, surely, perhaps = (
            np.array([(room >= needed)[:, slots].all(axis=1) for slots in self._slots])
            for needed in (0, doubt, -doubt)
        )
        kept = points.filter(holds.all(axis=0))
        self._seen, self._kept = self._seen + len(points), self._kept + len(kept)
        self._alone += holds.sum(axis=1)
        self._borderline += int((perhaps.all(axis=0) & ~surely.all(axis=0)).sum())
        if len(kept):
            held = self._space.from_arrow(kept).T
            for column, own, values in zip(self._space.columns, held, self._values, strict=True):
                met = values.union(own.tolist())
                values.clear()
                values.update(met if column.choices else (min(met), max(met)))
        return kept

    def figures(self) -> dict[str, Any]:
        """A parameter's range is its two ends, or the choices that occur."""
        ranges = {
            column.name: [
                column.typed(held)
                for held in (sorted(values) if column.choices else (min(values), max(values)))
            ]
            for column, values in zip(self._space.columns, self._values, strict=True)
            if values
        }
        return {
            "consistent": self._kept,
            "borderline": self._borderline,
            "ranges": ranges,
            "shares": dict(zip(self._names, (self._alone / self._seen).tolist(), strict=True)),
        }
