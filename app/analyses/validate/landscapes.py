"""Stores the tables `profiles` and `landscapes`. A point that kills its worker leaves a hole."""

from functools import partial

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive
from abmfit.storage.results import Part, Tables
from abmfit.storage.results.parts import concatenate
from abmfit.sweeps.drivers.rows import failures_table
from abmfit.sweeps.drivers.work import Work
from abmfit.sweeps.estimation.objective import Scores
from abmfit.sweeps.simulation.runs import UNNUMBERED
from abmfit.sweeps.space import Space
from abmfit.sweeps.validation.landscape import LEVELS, Scorer, name_of, profile, surfaces


def store_landscapes(work: Work, objective: Scorer, centre: Floats, budget: int, seed: int) -> int:
    """Returns how many points were scored."""
    space, nowhere = objective.measure.space, np.empty((0, len(centre)))
    text, nothing = np.empty(0, str), {**space.to_columns(nowhere), "loss": np.empty(0)}
    no_profile = pa.table({"profiled_parameter": text, **nothing, "evaluations": np.empty(0, int)})
    profiles = work.all(
        Part("profiles", "landscape", "profiles"), partial(_profiles, centre, budget, seed),
        objective, space.dimensions * LEVELS, label="Profiles", per_part=LEVELS,
        if_crashed=lambda *_: {"profiles": no_profile},
    )["profiles"]  # fmt: skip
    grids = dict(surfaces(space, centre))
    names = [pair for pair, points in grids.items() for _ in points]
    no_cell = pa.table({"across_parameter": text, "up_parameter": text, **nothing})
    work.each(
        Part("landscapes", "landscape", "landscapes"),
        partial(_cells, names, np.concatenate([nowhere, *grids.values()])),
        objective, len(names), label="Landscapes", per_part=LEVELS**2,
        if_crashed=lambda *_: {"landscapes": no_cell},
    )  # fmt: skip
    return sum(profiles["evaluations"].to_pylist()) + len(names)


def _failures(space: Space, scores: Scores) -> pa.Table:
    return failures_table(space, [run._replace(point=UNNUMBERED) for run in scores.failed])


def _profiles(centre: Floats, budget: int, seed: int, objective: Scorer, items: range) -> Tables:
    space, found = objective.measure.space, []
    for item in items:
        dimension, level = divmod(item, LEVELS)
        points, scores = profile(objective, centre, dimension, level, budget, derive(seed, item))
        best = np.argsort(scores.losses, kind="stable")[
            :1
        ]  # none, where constraints bar this level
        row = {
            "profiled_parameter": np.full(len(best), name_of(space, dimension)),
            **space.to_columns(points[best]),
        }
        row |= {"loss": scores.losses[best], "evaluations": np.full(len(best), len(points))}
        found.append({"profiles": pa.table(row), "failures": _failures(space, scores)})
    return concatenate(found)


def _cells(names: list[tuple[str, str]], points: Floats, objective: Scorer, items: range) -> Tables:
    space, scores = objective.measure.space, objective.score(points[items])
    across, up = map(list, zip(*(names[item] for item in items), strict=True))
    rows = {"across_parameter": across, "up_parameter": up, **space.to_columns(points[items])}
    return {
        "landscapes": pa.table(rows | {"loss": scores.losses}),
        "failures": _failures(space, scores),
    }
