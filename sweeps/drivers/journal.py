"""Keeps the runs of a statistic that simulates in several calls, so that a stop loses few of them."""

import itertools
from functools import partial

import numpy as np
import pyarrow as pa

from abmfit.kernels.engines.python import InterpretedModel
from abmfit.kernels.layout import Floats, Integers
from abmfit.kernels.model import Failure, Summarised
from abmfit.storage.results import Part, Tables
from abmfit.storage.results.store import JOURNAL
from abmfit.sweeps.drivers.work import Work, crashed
from abmfit.sweeps.simulation import Measure, Spread


def journalled(work: Work, name: str) -> Spread:
    """`work.spread`, for calls that come in the same order each time. Compiled runs are made again."""
    calls = itertools.count()

    def spread(measure: Measure, points: Floats, seeds: Integers) -> Summarised:
        if not (len(seeds) and isinstance(measure.simulator.model, InterpretedModel)):
            return work.spread(measure, points, seeds)
        part = Part("runs", name, f"{next(calls):06d}", under=f"{JOURNAL}/{name}/")
        rows = work.all(
            part, partial(_some, points, seeds), measure, len(seeds), per_part=len(seeds),
            if_crashed=lambda _, crash: _as_tables(crashed(measure, crash)),
        )["runs"]  # fmt: skip
        values = np.array(rows["values"].combine_chunks().flatten()).reshape(len(seeds), -1)
        reasons = enumerate(rows["reason"].to_pylist())
        return Summarised(values, {at: Failure(it) for at, it in reasons if it is not None})

    return spread


def _some(points: Floats, seeds: Integers, measure: Measure, items: range) -> Tables:
    return _as_tables(measure.runs(points[items], seeds[items]))


def _as_tables(runs: Summarised) -> Tables:
    reasons = [
        it.reason if (it := runs.failures.get(at)) else None for at in range(len(runs.values))
    ]
    columns = {"values": pa.array(list(runs.values)), "reason": pa.array(reasons, pa.string())}
    return {"runs": pa.table(columns)}
