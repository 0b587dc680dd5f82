"""The log likelihood of points, each on the same seeds or on its own."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from abmfit.cluster import Crash
from abmfit.kernels.layout import Floats, Integers
from abmfit.kernels.model import Summarised
from abmfit.storage.results import Part, Tables
from abmfit.sweeps.estimation import Objective
from abmfit.sweeps.simulation.failures import UNNUMBERED, FailedRun, failures_table
from abmfit.sweeps.work import Work

Simulate = Callable[[Floats, Integers], Summarised]
NO_LIKELIHOOD = (
    "The likelihood is zero at every point tried: runs fail, or the summaries do not vary. "
    "See the table failures, or set posterior.error."
)


def log_likelihoods(
    objective: Objective, simulate: Simulate, points: Floats, seeds: Sequence[Integers]
) -> tuple[Floats, list[FailedRun]]:
    """Minus infinity where any run failed."""
    replicated = simulate(np.repeat(points, objective.runs, axis=0), np.concatenate(seeds)).split(
        objective.runs
    )
    found = -objective.losses_of(replicated)
    failed = [
        run
        for place in np.flatnonzero(np.isinf(found)).tolist()
        for run in objective.failed_runs(UNNUMBERED, points[place], replicated[place], seeds[place])
    ]
    return found, failed


def _some(
    points: Floats, objective: Objective, items: range, simulate: Simulate | None = None
) -> Tables:
    space, own = objective.measure.simulator.space, points[items]
    found, failed = log_likelihoods(
        objective, simulate or objective.measure.runs, own, [objective.seeds] * len(own)
    )
    return {
        "likelihoods": pa.table({**space.to_arrow(own), "log_likelihood": found}),
        "failures": failures_table(space, failed),
    }


def score_points(
    work: Work, objective: Objective, points: Floats, stage: str, label: str
) -> Floats:
    """On common seeds, into the table `likelihoods`."""

    def by_run(item: int, _: Crash) -> Tables:
        return _some(
            points, objective, range(item, item + 1), partial(objective.measure.spread, work)
        )

    part, job = Part("likelihoods", stage, "points"), partial(_some, points)
    stored = work.all(
        part, job, objective, len(points), label=label, per_part=128, if_crashed=by_run
    )
    return np.asarray(stored["likelihoods"]["log_likelihood"].to_numpy())
