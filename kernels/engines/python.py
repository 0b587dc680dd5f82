"""Models that are not compiled, which Python calls once for each block of each run."""

import copy
import random
import threading
import traceback
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from abmfit.kernels.engines.kernel import NOT_FINITE
from abmfit.kernels.engines.tape import REASONS, summarise_runs
from abmfit.kernels.errors import InputError
from abmfit.kernels.fingerprint import fingerprint, is_library
from abmfit.kernels.generator import BlockSeed
from abmfit.kernels.lanes.vector import WIDTH
from abmfit.kernels.layout import Block, Floats, Integers, Layout
from abmfit.kernels.model import (
    HISTORY,
    ONLY_OUTPUT,
    SIZES,
    Call,
    Engine,
    Failure,
    Model,
    Run,
    Summarised,
    pick_outputs,
)
from abmfit.kernels.summaries.plan import Plan

_GLOBAL_GENERATORS = threading.RLock()


class RunFailedError(Exception):
    """Fails one run, with its message as the `Failure`'s whole reason."""


class InterpretedModel(Model):
    @abstractmethod
    def simulate(self, seed: BlockSeed, arguments: dict[str, Any]) -> Any:
        """One block of one run: a number, an array, or a dict of those."""

    def engine(self, call: Call) -> Engine:
        return PythonEngine(self, call)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Restore the states of `random` and `numpy.random` afterwards, since runs reseed them."""
        with _GLOBAL_GENERATORS:
            python, numpy = random.getstate(), np.random.get_state()
        try:
            yield
        finally:
            random.setstate(python)
            np.random.set_state(numpy)


class FunctionModel(InterpretedModel):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._read_signature(function)

    def fingerprint(self) -> str:
        return fingerprint(self.function)

    def simulate(self, seed: BlockSeed, arguments: dict[str, Any]) -> Any:
        with seeded_globals(seed):
            return self.function(seed.generator(), **arguments)


@contextmanager
def seeded_globals(seed: BlockSeed) -> Iterator[None]:
    """Seed `random` and `numpy.random` for one run, under a lock, since threads share them."""
    with _GLOBAL_GENERATORS:
        words = seed.generate_state(8)
        random.seed(words[:4].tobytes())  # differently, or the two would give the same numbers
        np.random.seed(words)
        yield


def describe(error: BaseException) -> str:
    """An exception in one line, with the last place in the user's own code that it passed."""
    text = f"{type(error).__name__}: {error}".removesuffix(": ")
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if not is_library(frame.f_globals.get("__name__")):
            return f"{text} ({Path(frame.f_code.co_filename).name}, line {line})"
    return text


class PythonEngine(Engine):
    def __init__(self, model: InterpretedModel, call: Call) -> None:
        self._model, self._call = model, call
        mutable = list | dict | np.ndarray
        self._mutable = [name for name, each in call.settings.items() if isinstance(each, mutable)]

    def run(self, layout: Layout, points: Floats, seeds: Integers) -> list[Run | Failure]:
        pairs = zip(points, seeds.tolist(), strict=True)
        return [self._run(layout, point, seed) for point, seed in pairs]

    def summarise(self, plan: Plan, points: Floats, seeds: Integers) -> Summarised:
        vectors = (slice(first, first + WIDTH) for first in range(0, len(seeds), WIDTH))
        runs = (self.run(plan.layout, points[vector], seeds[vector]) for vector in vectors)
        return Summarised.join([summarise_runs(plan, each) for each in runs])

    def arguments(self, layout: Layout, block: Block, point: Floats) -> dict[str, Any]:
        """The model's keyword arguments for one block, with copies of any that it could change."""
        arguments = self._call.arguments(point)
        for name in self._mutable:
            arguments[name] = copy.deepcopy(arguments[name])
        for name in self._call.inputs:
            values = layout.cut(layout.inputs[name], block)
            values = values[: self._call.history or None] if name == HISTORY else values
            arguments[name] = values.astype(np.int64 if name == "partner" else np.float64)
        for name in SIZES.keys() & self._model.defaults.keys() - arguments.keys():
            size = getattr(block, name) or self._model.size_default(name)
            arguments[name] = size + (self._call.burn_in if name == "length" else 0)
        return arguments

    def _run(self, layout: Layout, point: Floats, seed: int) -> Run | Failure:
        try:
            run = []
            for block in layout.blocks:
                arguments = self.arguments(layout, block, point)
                result = self._model.simulate(BlockSeed(seed, block.number), arguments)
                run.append(self._outputs(result))
            return run
        except InputError:
            raise
        except RunFailedError as error:
            return Failure(str(error), self._detail(error))
        except (Exception, SystemExit) as error:
            return Failure(describe(error), self._detail(error))

    def _detail(self, error: BaseException) -> str:
        if not self._call.explains:
            return ""
        if isinstance(error, RunFailedError):
            return "\n".join(getattr(error, "__notes__", ())).strip()
        trace = error.__traceback__
        while trace and trace.tb_frame.f_globals.get("__package__") == __package__:
            trace = trace.tb_next
        return "".join(traceback.format_exception(type(error), error, trace)).strip()

    def _outputs(self, result: Any) -> dict[str, Floats]:
        if isinstance(result, Mapping) or hasattr(result, "columns"):
            named = {str(name): result[name] for name in getattr(result, "columns", result)}
        else:
            named = {ONLY_OUTPUT: result}
        if not named:
            raise RunFailedError("the model returned no outputs")
        picked = pick_outputs(list(named), self._call.outputs)
        return {wanted: self._series(own, named[own]) for wanted, own in picked.items()}

    def _series(self, name: str, output: Any) -> Floats:
        try:
            series = np.array(output, dtype=np.float64, ndmin=1)
        except (TypeError, ValueError):
            series = None
        if output is None or series is None or series.ndim > 2:
            raise RunFailedError(
                f"the model's output {name!r} is a {type(output).__name__} that is neither a "
                "number nor an array of numbers over time"
            )
        series = series[self._call.burn_in :] if len(series) > 1 else series
        if not np.isfinite(series).all():
            raise RunFailedError(REASONS[NOT_FINITE])
        return series if series.ndim == 2 else series[:, None]
