"""The runs of a design, as the methods read them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats, Integers
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.simulation.means import ERROR
from abmfit.sweeps.simulation.rows import summary_values

_ROUNDING = 1e-13


@dataclass(frozen=True)
class Response:
    """One summary, or one number of a path, at each point whose runs all succeeded."""

    name: str
    runs: int
    means: Floats
    noise: Floats
    """The variance of each mean over seeds; 0 where one run cannot tell."""
    paired: Floats | None
    """[point, replication], if the points share their seeds."""

    @property
    def is_constant(self) -> bool:
        return bool(np.ptp(self.means) <= _ROUNDING * np.abs(self.means).max())

    def variances(self) -> dict[str, float]:
        """Splits the variance of one run into that of its expectation, and that due to its seed."""
        seeds = self.runs * self.noise.mean() if self.runs > 1 else np.nan
        if np.sqrt(seeds) <= _ROUNDING * np.abs(self.means).max():
            seeds = 0.0
        # What a seed does to all points alike does not spread their means.
        alike = (
            self.paired.mean(axis=0).var(ddof=1) if self.paired is not None and seeds > 0 else 0.0
        )
        spread = 0.0 if self.is_constant else self.means.var(ddof=1)
        parameters = np.maximum(spread - (seeds - alike) / self.runs, 0.0)
        return {
            "parameter_variance": parameters,
            "seed_variance": seeds,
            "noise_share": seeds / (seeds + parameters) if seeds else 0.0,
        }


@dataclass(frozen=True)
class Sample:
    numbers: Integers
    """The points whose runs all succeeded."""
    points: Floats
    responses: list[Response]

    @classmethod
    def read(
        cls, measure: Measure, points: pa.Table, parts: Iterable[pa.Table], runs: int, paired: bool
    ) -> "Sample":
        """From the table `points` and the parts of `runs`."""
        whole = np.ones(len(points), bool)
        each = np.empty((len(points), runs if paired else 0, measure.slots))
        for rows in parts:
            point, values = rows["point"].to_numpy(), summary_values(measure, rows)
            whole[point[~np.isfinite(values).all(axis=1)]] = False
            if paired:
                each[point, rows["replication"].to_numpy()] = values
        kept = points.filter(whole)
        if not len(kept):
            return cls(np.flatnonzero(whole), np.empty(0), [])
        means, errors = (
            summary_values(measure, kept),
            np.nan_to_num(summary_values(measure, kept, ERROR)),
        )
        responses = [
            Response(
                measure.label(slot),
                runs,
                means[:, slot],
                errors[:, slot] ** 2,
                each[whole, :, slot] if paired else None,
            )
            for slot in range(measure.slots)
        ]
        return cls(np.flatnonzero(whole), measure.simulator.space.from_arrow(kept), responses)
