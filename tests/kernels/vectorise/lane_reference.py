"""Runs a function in lanes, and as plain Python on one lane's stream."""

import importlib.util
import math

import numpy as np
from plain_streams import PlainStream

import abmfit
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import Call, Failure
from abmfit.kernels.seeds import run_seeds


class OneLane:
    def __init__(self, replication, precision):
        self._stream, self.words = (
            PlainStream(replication, seed=7),
            2 if precision == "double" else 1,
        )

    def _word(self):
        return next(self._stream.words)

    def _each(self, size, draw):
        return (
            draw()
            if size is None
            else np.array([draw() for _ in range(math.prod(np.atleast_1d(size)))]).reshape(size)
        )

    def random(self, size=None):
        return self._each(
            size,
            lambda: sum((self._word() >> 8) / 2 ** (24 * it) for it in range(1, self.words + 1)),
        )

    def integers(self, low, high=None, size=None):
        low, high = (0, low) if high is None else (low, high)
        if high <= low:
            raise ValueError("there is nothing to draw from")
        return self._each(size, lambda: int(low) + (self._word() * int(high - low) >> 32))


def lane_runs(function, seeds, precision="single", points=None, **call):
    """For each seed, its outputs by name or its `Failure`."""
    engine = abmfit.in_lanes(function, precision=precision).engine(Call(**call))
    points = np.zeros((len(seeds), 0)) if points is None else np.array(points, float)
    return [
        it if isinstance(it, Failure) else it[0]
        for it in engine.run(Layout(), points, np.array(seeds))
    ]


def assert_as_in_python(function, precision="single", runs=40, tolerance=0.0):
    """Gives the number of runs that failed, as they do in Python."""
    seeds, failed = run_seeds(7, runs), 0
    for seed, run in enumerate(lane_runs(function, seeds, precision)):
        try:
            expected = function(OneLane(seed, precision))
        except (IndexError, ValueError, KeyError) as error:
            assert isinstance(run, Failure) and run.reason.startswith(type(error).__name__), (
                seed,
                run,
                error,
            )
            failed += 1
            continue
        assert not isinstance(run, Failure), (seed, run)
        for name, series in (
            expected if isinstance(expected, dict) else {"value": expected}
        ).items():
            np.testing.assert_allclose(
                run[name].ravel(),
                np.ravel(series).astype(float),
                tolerance,
                tolerance,
                err_msg=f"{name}, seed {seed}",
            )
    return failed


def load(path, text):
    path.write_text(text)
    spec = importlib.util.spec_from_file_location(path.stem, path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.model
