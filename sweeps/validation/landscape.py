"""The loss over each parameter with the others refitted, and over pairs with the others held."""

import itertools
from functools import partial

import numpy as np
import pyarrow as pa

from abmfit.cluster import Crash
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive
from abmfit.storage.results import Part, Tables
from abmfit.storage.results.parts import concatenate
from abmfit.sweeps.estimation.objective import Objective, Scores
from abmfit.sweeps.search import Progression, SearchOptions
from abmfit.sweeps.simulation.failures import UNNUMBERED, failures_table
from abmfit.sweeps.space import Space
from abmfit.sweeps.work import Work

LEVELS = 21
MOST_PAIRS = 10


def _name(space: Space, dimension: int) -> str:
    """The first column that this dimension moves."""
    ends = np.full((2, space.dimensions), 0.5)
    ends[:, dimension] = 0, 1
    return space.names[int((np.ptp(space.decode(ends), axis=0) > 0).argmax())]


def _failures(space: Space, scores: Scores) -> Tables:
    failed = [run._replace(point=UNNUMBERED) for run in scores.failed]
    return {"failures": failures_table(space, failed)}


def _profile(centre: Floats, budget: int, seed: int, objective: Objective, items: range) -> Tables:
    return concatenate(
        _profile_at(centre, budget, derive(seed, item), objective, *divmod(item, LEVELS))
        for item in items
    )


def _profile_at(
    centre: Floats, budget: int, seed: int, objective: Objective, dimension: int, level: int
) -> Tables:
    """An ordinary search, each of whose points is moved to this level of one dimension."""
    space, losses, parts = objective.measure.simulator.space, dict[bytes, float](), []

    def score(points: Floats) -> list[float]:
        unit = space.encode(points)
        unit[:, dimension] = level / (LEVELS - 1)
        keys = [point.tobytes() for point in space.decode(unit)]
        if new := [key for key in dict.fromkeys(keys) if key not in losses]:
            scores = objective.score(np.array([np.frombuffer(key) for key in new]))
            losses.update(zip(new, scores.losses.tolist(), strict=True))
            parts.append(_failures(space, scores))
        return [losses[key] for key in keys]

    score(centre[None])
    search = Progression(space, SearchOptions(evaluations=budget), seed)
    while space.dimensions > 1 and (points := search.ask()) is not None:
        search.tell(score(points))
    best = min(losses, key=losses.__getitem__)
    row = {
        "profiled_parameter": [_name(space, dimension)],
        **space.to_arrow(np.frombuffer(best)[None]),
    }
    return concatenate(
        [
            *parts,
            {"profiles": pa.table({**row, "loss": [losses[best]], "evaluations": [len(losses)]})},
        ]
    )


def _surface(
    names: list[tuple[str, str]], points: Floats, objective: Objective, items: range
) -> Tables:
    space, scores = objective.measure.simulator.space, objective.score(points[items])
    across, up = zip(*(names[item] for item in items), strict=True)
    rows = {
        "across_parameter": list(across),
        "up_parameter": list(up),
        **space.to_arrow(points[items]),
        "loss": scores.losses,
    }
    return {"landscapes": pa.table(rows), **_failures(space, scores)}


def _left_out(table: str, like: pa.Table, _: int, __: Crash) -> Tables:
    return {table: like}


def landscape(work: Work, objective: Objective, centre: Floats, budget: int, seed: int) -> int:
    """Stores `profiles` and `landscapes`, and returns the points scored. A crash leaves a hole."""
    space = objective.measure.simulator.space
    nothing = {**space.to_arrow(np.empty((0, len(centre)))), "loss": pa.array([], pa.float64())}
    text, whole = pa.array([], pa.string()), pa.array([], pa.int64())
    profiles = work.all(
        Part("profiles", "landscape", "profiles"),
        partial(_profile, centre, budget, seed),
        objective,
        space.dimensions * LEVELS,
        label="Profiles",
        per_part=LEVELS,
        if_crashed=partial(
            _left_out,
            "profiles",
            pa.table({"profiled_parameter": text, **nothing, "evaluations": whole}),
        ),
    )["profiles"]

    names, grids = [], [np.empty((0, len(centre)))]
    square = np.array(list(itertools.product(np.linspace(0, 1, LEVELS), repeat=2)))
    for pair in itertools.islice(itertools.combinations(range(space.dimensions), 2), MOST_PAIRS):
        unit = np.repeat(space.encode(centre[None]), len(square), axis=0)
        unit[:, pair] = square
        grids.append(np.unique(space.decode(unit), axis=0))
        names += [(_name(space, pair[0]), _name(space, pair[1]))] * len(grids[-1])
    work.each(
        Part("landscapes", "landscape", "landscapes"),
        partial(_surface, names, np.concatenate(grids)),
        objective,
        len(names),
        label="Landscapes",
        per_part=len(square),
        if_crashed=partial(
            _left_out,
            "landscapes",
            pa.table({"across_parameter": text, "up_parameter": text, **nothing}),
        ),
    )
    return sum(profiles["evaluations"].to_pylist()) + len(names)
