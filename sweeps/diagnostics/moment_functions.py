"""Each moment as a function of each parameter, and what its shape does to an estimate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats, Integers
from abmfit.storage.results import Tables
from abmfit.sweeps.diagnostics.convexity import chord, convexity_index, linearity_test
from abmfit.sweeps.diagnostics.runs import ROUNDING
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.simulation.failures import FailedRun, failures_table
from abmfit.sweeps.space import Space
from abmfit.sweeps.work import Work

_ERRORS_OF_NOISE, _FEWEST_POINTS, _SLIGHT_BEND = 2.0, 3, 0.02
_TRANSFORMS: dict[str, Callable[[Floats], Floats]] = {
    "square root": np.sqrt,
    "log": np.log,
    "reciprocal": np.reciprocal,
    "square": np.square,
}


@dataclass(frozen=True)
class Shape:
    direction: str
    """increasing, decreasing, flat or not monotone."""
    convexity_index: float | None = None
    linearity_p_value: float | None = None
    curvature: str | None = None
    """convex, concave or linear."""
    bias: str | None = None
    """Of an estimate from this moment in a small sample: upward or downward."""
    transform: str | None = None
    """Of the moment, that straightens it."""


def lines_through(space: Space, base: Floats, count: int) -> Iterator[tuple[int, Floats]]:
    """For each numeric parameter, its column and the points along it. Shares keep their total."""
    unit, taken = space.encode(base[None]), set[int]()
    for dimension in range(space.dimensions if count else 0):
        moved = np.repeat(unit, count, axis=0)
        moved[:, dimension] = (np.arange(count) + 0.5) / count
        points = space.decode(moved)
        varies = np.ptp(points, axis=0) > 0
        column = next((at for at in np.flatnonzero(varies).tolist() if at not in taken), None)
        if column is not None and not space.categories[dimension]:
            taken.add(column)
            distinct = np.unique(points[:, column], return_index=True)[1]
            yield column, np.where(varies | (varies.sum() > 1), points, base)[distinct]


def trace(work: Work, measure: Measure, column: int, points: Floats, seeds: Integers) -> Tables:
    """One parameter's rows of `moment_functions`, on common seeds. A failed run spoils its point."""
    space, replicated = measure.simulator.space, measure.replicate(work, points, seeds)
    values = np.array([each.values for each in replicated])
    means = values.mean(axis=1).ravel()
    errors = values.std(axis=1).ravel() / np.sqrt(max(len(seeds) - 1, 1))
    rows = {
        "parameter": [space.names[column]] * len(means),
        "value": np.repeat(points[:, column], measure.slots),
        "summary": [measure.label(slot) for slot in range(measure.slots)] * len(points),
        "mean": pa.array(means, mask=~np.isfinite(means)),
        "error": pa.array(errors, mask=~np.isfinite(errors)),
    }
    failed = [
        FailedRun(point, run, int(seeds[run]), points[point], failure.reason)
        for point, runs in enumerate(replicated)
        for run, failure in sorted(runs.failures.items())
    ]
    return {"moment_functions": pa.table(rows), "failures": failures_table(space, failed)}


def shapes(rows: pa.Table) -> dict[str, Shape]:
    """By summary, from one parameter's rows."""
    names = np.array(rows["summary"].to_pylist())
    columns = np.array([rows[name].to_numpy() for name in ("value", "mean", "error")])
    lines = {
        name: columns[:, (names == name) & np.isfinite(columns[1])]
        for name in dict.fromkeys(names.tolist())
    }
    return {name: shape_of(*line) for name, line in lines.items() if line.shape[1] > 1}


def shape_of(values: Floats, means: Floats, errors: Floats) -> Shape:
    noise = _ERRORS_OF_NOISE * errors + ROUNDING * abs(means)
    low, high = means - noise, means + noise
    rises = (low > np.minimum.accumulate(high)).any()
    falls = (high < np.maximum.accumulate(low)).any()
    if rises == falls:
        return Shape("not monotone" if rises else "flat")
    direction = "increasing" if rises else "decreasing"
    if len(values) < _FEWEST_POINTS:
        return Shape(direction)
    index, test = convexity_index(values, means), linearity_test(values, means)
    found = Shape(direction, None if np.isnan(index) else index, test.p_value, "linear")
    bend = _bend(values, means)
    if not test.rejects or abs(bend) < _SLIGHT_BEND or abs(bend) * np.ptp(means) < errors.mean():
        return found
    # The estimate is the inverse function of a noisy moment, so Jensen's inequality gives its bias.
    bends = {
        name: abs(_bend(values, f(means))) for name, f in _TRANSFORMS.items() if means.min() > 0
    }
    best = min(bends, key=bends.__getitem__, default=None)
    return replace(
        found,
        curvature="convex" if bend > 0 else "concave",
        bias="downward" if (bend > 0) == rises else "upward",
        transform=best if best and bends[best] < 0.8 * abs(bend) else None,
    )


def _bend(values: Floats, means: Floats) -> float:
    """How far the chord lies above the function, as a share of the function's range."""
    return float((chord(values, means) - means).mean() / np.ptp(means))
