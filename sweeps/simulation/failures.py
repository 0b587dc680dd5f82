"""The `failures` table: every run that failed, with all that is needed to run it again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats
from abmfit.sweeps.space import Space

UNNUMBERED = -1
"""In `failures`, the point of a run that was no part of the search."""


class FailedRun(NamedTuple):
    point: int
    replication: int
    seed: int
    values: Floats
    reason: str


def failures_table(space: Space, failed: Sequence[FailedRun], fit: int | None = None) -> pa.Table:
    points = np.array([run.values for run in failed]).reshape(len(failed), len(space.names))
    numbers = {
        name: pa.array([getattr(run, name) for run in failed], pa.int64())
        for name in ("point", "replication", "seed")
    }
    return pa.table(
        {
            "fit": pa.array([fit] * len(failed), pa.int64()),
            **numbers,
            **space.to_arrow(points),
            "reason": pa.array([run.reason for run in failed], pa.string()),
        }
    )
