"""The search for the settings whose expected outcome best meets a goal."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from abmfit.analyses.whatif.options import Goal
from abmfit.analyses.whatif.scenario import Draws
from abmfit.kernels.errors import RunError
from abmfit.kernels.layout import Floats
from abmfit.storage.results import Part, Tables
from abmfit.storage.results.parts import concatenate
from abmfit.sweeps.drivers.rows import failures_table
from abmfit.sweeps.drivers.search import run_search
from abmfit.sweeps.drivers.work import Work
from abmfit.sweeps.search import BudgetedSearch
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.simulation.runs import FailedRun, Runs
from abmfit.sweeps.space import Space


@dataclass(frozen=True, eq=False)
class PolicySearch:
    measure: Measure
    """Its space holds the parameters and the policy."""
    space: Space
    """The policy alone."""
    draws: Draws
    goal: Goal
    slot: int

    def carry_out(self, work: Work, search: BudgetedSearch) -> Floats:
        """The best point. Each generation is stored in `evaluations` as it finishes."""
        search.allows = self.allows

        def evaluate(generation: int, first: int, points: Floats) -> Tables:
            part = Part("evaluations", "search", f"generation-{generation:06d}")
            return work.once(part, partial(self._generation, work, generation, first, points))

        run_search(work, search, "Searching for a policy", evaluate)
        if not np.isfinite(search.losses[search.best]):
            raise RunError(
                "No policy could be scored, since one failed run spoils a policy. "
                "See the table failures."
            )
        return np.asarray(search.points[search.best])

    def _runs(self, policy: Floats) -> Runs:
        held = dict(zip(self.space.names, policy, strict=True))
        return self.draws.numbered(range(self.draws.size), self.measure.space, held)

    def allows(self, policies: Floats) -> np.ndarray:
        """Those that meet the constraints at every draw of the parameters."""
        joint = self.measure.space
        if not joint.constraints:
            return np.ones(len(policies), bool)
        return np.array([joint.allows(self._runs(each).values).all() for each in policies])

    def _generation(self, work: Work, generation: int, first: int, points: Floats) -> Tables:
        joint, size = self.measure.space, self.draws.size
        each = list(map(self._runs, points))
        values, seeds = np.concatenate([runs.values for runs in each]), each[0].seed
        summarised = work.spread(self.measure, values, np.tile(seeds, len(points)))
        outcome, failed = summarised.values[:, self.slot], []
        for place in np.flatnonzero(~np.isfinite(outcome)).tolist():
            (point, run), failure = divmod(place, size), summarised.failures.get(place)
            reason = failure.reason if failure else self.measure.undefined(self.slot)
            failed.append(FailedRun(first + point, run, int(seeds[run]), values[place], reason))
        with np.errstate(invalid="ignore"):
            expected = outcome.reshape(len(points), size).mean(axis=1)
        spoiled = ~np.isfinite(expected)
        rows = {
            "point": np.arange(first, first + len(points)),
            "generation": np.full(len(points), generation),
            **self.space.to_columns(points),
            "expected": pa.array(expected, mask=spoiled),
            "loss": np.where(spoiled, np.inf, self.goal.loss(expected)),
        }
        failures = [{"failures": failures_table(joint, failed)}] if failed else []
        return concatenate([{"evaluations": pa.table(rows)}, *failures])
