"""`model.timeout` for a model that is no command: its runs go on in a process that can be ended.

That is the only way to stop compiled code, and it works on every executor and inside a refit.
Time spent compiling does not count.
"""

import itertools
import os
import pickle
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing.connection import Connection, Pipe
from typing import Any

import numpy as np

from abmfit.cluster.chunks import GROWTH, SHARED_KEPT, IdentityLRU
from abmfit.cluster.pickling import pack
from abmfit.cluster.pool import TRIES
from abmfit.cluster.worker import Worker, read_reply
from abmfit.kernels.engines.compiled import CompiledModel
from abmfit.kernels.engines.processes import end_group, start_group
from abmfit.kernels.engines.stragglers import ANNOUNCER
from abmfit.kernels.engines.tape import summarise_in_vectors
from abmfit.kernels.errors import RunError
from abmfit.kernels.layout import Floats, Integers, Layout
from abmfit.kernels.model import Call, Engine, Failure, Model, Run, Summarised
from abmfit.kernels.summaries.plan import Plan

_PAUSE, _RESUME = "pause", "resume"
_GRACE_SECONDS, _GROUP_SECONDS = 0.5, 0.05
_START = "import sys; sys.path[:] = sys.argv[2:]\n"
_START += "from abmfit.cluster.time_limit import serve; serve(int(sys.argv[1]))"


class LateError(Exception):
    pass


class Sandbox:
    """A process for jobs that may crash or never end."""

    def __init__(self, *, is_quiet: bool = False) -> None:
        self._pipe, theirs = Pipe()
        words = [sys.executable, "-c", _START, str(theirs.fileno()), *map(str, sys.path)]
        shown = subprocess.DEVNULL if is_quiet else None
        self._process = start_group(words, pass_fds=[theirs.fileno()], stdout=shown, stderr=shown)
        theirs.close()
        self._loaded: IdentityLRU[int] = IdentityLRU(SHARED_KEPT)
        self._keys = itertools.count()
        self.is_alive = True

    def load(self, owner: object, shared: Callable[[], object]) -> int:
        kept, key = self._loaded.values(), self._loaded.get(owner, self._keys.__next__)
        if key not in kept:
            self._pipe.send(
                ("load", key, pack(shared(), "With a timeout, the model"), self._loaded.values())
            )
            try:
                while self._pipe.recv() is not None:
                    pass
            except (EOFError, ConnectionError):
                raise RunError(
                    "The process that keeps the time limit died as it loaded the model."
                ) from None
        return key

    def run(
        self, job: Any, key: int, seconds: float, to_compile: float | None = None
    ) -> tuple[Any, float]:
        """Raises `LateError`, or `EOFError` if the process dies. Compiling has its own seconds."""
        self._pipe.send(("run", pickle.dumps(job), key, range(0)))
        left, is_paused = seconds, False
        while True:
            began = time.monotonic()
            if not self._pipe.poll(to_compile if is_paused else max(left, 0)):
                self._interrupt()
                raise LateError
            if not is_paused:
                left -= time.monotonic() - began
            elif to_compile:
                to_compile = max(to_compile - (time.monotonic() - began), 0)
            if (reply := self._pipe.recv()) not in (_PAUSE, _RESUME):
                return read_reply(reply)[0], seconds - left
            is_paused = reply == _PAUSE

    def _interrupt(self) -> None:
        """Python code stops when asked, which saves a new process."""
        self._process.send_signal(signal.SIGINT)
        with suppress(EOFError, ConnectionError):
            if self._pipe.poll(_GRACE_SECONDS) and isinstance(self._pipe.recv(), bytes):
                return
        self.close()

    def close(self) -> None:
        if self.is_alive:
            self.is_alive = False
            end_group(self._process)
            self._pipe.close()


_IDLE: dict[int, list[Sandbox]] = {}
_EVERY: dict[int, list[Sandbox]] = {}
"""Both by process, since a fork must not share its parent's."""


_WORKER: list[Worker] = []
"""In a sandbox, its one."""


def close_sandboxes() -> None:
    _IDLE.pop(os.getpid(), None)
    for sandbox in _EVERY.pop(os.getpid(), ()):
        sandbox.close()


@dataclass(frozen=True)
class TimeLimit:
    """A `Call.guard`."""

    seconds: float

    def __call__(self, model: Model, call: Call) -> Engine:
        return _Limited(model, replace(call, guard=None), self.seconds)


class _Limited(Engine):
    def __init__(self, model: Model, call: Call, seconds: float) -> None:
        self._model, self._call, self._seconds, self.notes = model, call, seconds, set()
        self._size = 1

    def run(self, layout: Layout, points: Floats, seeds: Integers) -> list[Run | Failure]:
        groups = self._in_groups(layout, points, seeds)
        return [run for it in groups for run in ([it] if isinstance(it, Failure) else it)]

    def summarise(self, plan: Plan, points: Floats, seeds: Integers) -> Summarised:
        if not isinstance(self._model, CompiledModel):
            return summarise_in_vectors(self, plan, points, seeds)
        nothing = np.full((1, len(plan.summary_of)), np.nan)
        groups = self._in_groups(plan, points, seeds)
        return Summarised.join(
            [Summarised(nothing, {0: it}) if isinstance(it, Failure) else it for it in groups]
        )

    def _in_groups(self, shape: Layout | Plan, points: Floats, seeds: Integers) -> Iterator[Any]:
        """Quick runs go together. If a group is late or dies, each of its runs is tried alone."""
        first = alone_until = deaths = 0
        while first < len(seeds):
            some = slice(first, first + (1 if first < alone_until else self._size))
            count = len(seeds[some])
            try:
                result, seconds = self._attempt(shape, points[some], seeds[some])
                fits = min(_GROUP_SECONDS, self._seconds / 10) * count / max(seconds, 1e-6)
                self._size = max(1, min(int(fits), GROWTH * self._size))
            except (LateError, EOFError, ConnectionError) as error:
                is_late, self._size = isinstance(error, LateError), 1
                deaths += count == 1
                if count > 1 or not (is_late or deaths == TRIES):
                    alone_until = max(alone_until, first + count)
                    continue
                late = f"the run passed its time limit of {self._seconds:g} s"
                result = Failure(
                    late if is_late else f"the run killed its process each of {TRIES} times"
                )
            yield result
            first, deaths = first + count, 0

    def _attempt(self, shape: Layout | Plan, points: Floats, seeds: Integers) -> tuple[Any, float]:
        idle, every = (it.setdefault(os.getpid(), []) for it in (_IDLE, _EVERY))
        try:
            sandbox = idle.pop()
        except IndexError:
            every.append(sandbox := Sandbox())
        try:
            key = sandbox.load(self, lambda: self._model.engine(self._call))
            job = partial(_simulate, sandbox.load(shape, lambda: shape), points, seeds)
            (result, notes), seconds = sandbox.run(job, key, self._seconds)
        except BaseException as error:
            if not isinstance(error, LateError):
                sandbox.close()
            raise
        finally:
            idle += [sandbox] * sandbox.is_alive
        self.notes.update(notes)
        return result, seconds


def _simulate(
    key: int, points: Floats, seeds: Integers, engine: Engine, _: range
) -> tuple[Any, set[str]]:
    shape: Any = _WORKER[0].shared(key)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = (
            engine.summarise(shape, points, seeds)
            if isinstance(shape, Plan)
            else engine.run(shape, points, seeds)
        )
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    return result, set(engine.notes)


def serve(descriptor: int) -> None:
    """The sandbox's side."""
    from numba.core import event

    pipe, depth = Connection(descriptor), 0

    class Compiling(event.Listener):
        def on_start(self, _: object) -> None:
            nonlocal depth
            if (depth := depth + 1) == 1:
                pipe.send(_PAUSE)

        def on_end(self, _: object) -> None:
            nonlocal depth
            if (depth := depth - 1) == 0:
                pipe.send(_RESUME)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    event.register("numba:compiler_lock", Compiling())
    ANNOUNCER.is_silent = True
    _WORKER.append(worker := Worker())
    with suppress(EOFError, ConnectionError):
        while True:
            method, *arguments = pipe.recv()
            pipe.send(getattr(worker, method)(*arguments))
