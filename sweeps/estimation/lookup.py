"""Refits that look their moments up in one simulated table (Grazzini 2011, on micromotives)."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats
from abmfit.sweeps.designs import SweepOptions, make_design
from abmfit.sweeps.estimation.estimator import Fitted
from abmfit.sweeps.estimation.objective import Objective
from abmfit.sweeps.estimation.observed import Observed, measured
from abmfit.sweeps.simulation.replications import Replications
from abmfit.sweeps.simulation.rows import summary_values
from abmfit.sweeps.space import Space
from abmfit.sweeps.work import Work


@dataclass(frozen=True, eq=False)
class Lookup:
    """Stands in for an estimator. Every refit keeps the weights of the fit that it was made from."""

    objective: Objective
    points: Floats
    moments: Floats

    @property
    def space(self) -> Space:
        return self.objective.measure.simulator.space

    @classmethod
    def simulate(cls, work: Work, objective: Objective, points: int, seed: int) -> "Lookup":
        measure, space = objective.measure, objective.measure.simulator.space
        design = "grid" if space.dimensions <= 2 and space.grid(2).size <= points else "sobol"
        table = make_design(space, SweepOptions(design=design, points=points), np.empty(0), seed)
        rows = pa.concat_tables(
            Replications(measure, table, objective.runs, seed).store(work, "table", "Table")
        )
        moments = summary_values(measure, rows).take(objective.moments, axis=1)
        moments[rows["failed"].to_numpy() > 0] = np.nan
        return cls(objective, space.from_arrow(rows), moments)

    def fit(self, observed: Observed, seed: int, number: int = 0) -> Fitted:
        _, summaries = measured(self.objective.measure.simulator, observed)
        losses = self.objective.distance(self.moments, summaries[self.objective.moments])
        losses = losses + self.objective.penalty(self.points)
        losses = np.where(np.isfinite(losses), losses, np.inf)
        return Fitted.of(
            self.objective, self.points, losses, {}, fit=number, simulations=0, stopped="exhausted"
        )

    def fit_on(
        self, work: Work, observed: Observed, seed: int, stage: str, number: int = 0
    ) -> Fitted:
        return self.fit(observed, seed, number)
