"""Names a run that takes far longer than its fellows, while it is still running.

One thread in each process looks at the engines' current runs once a second.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from abmfit.kernels.model import Call, Engine

LEAST_SECONDS, TIMES_THE_USUAL = 10.0, 20
_TICK, _UNTIL_THE_NEXT = 0.5, 4


class Running(NamedTuple):
    place: int
    point: Any
    seed: int
    lanes: int = 1
    """How many runs share its vector."""


class Straggler(NamedTuple):
    run: str
    seconds: float
    usual: float | None
    """What this process's other runs took."""


class Announcer:
    """Tells the user. In a worker, `hear` is replaced by what takes the news to the driver."""

    def __init__(self) -> None:
        self.usual: float | None = None
        """The trial run's seconds, for a worker that has finished no run yet."""
        self.is_silent = False
        self.hear: Callable[[Straggler], None] = self._print

    def _print(self, found: Straggler) -> None:
        usual = found.usual or self.usual
        if self.is_silent or (usual and found.seconds < TIMES_THE_USUAL * usual):
            return
        others = f"others take {usual:.2g} s" if usual else "none has finished yet"
        print(
            f"The run {found.run} has taken {found.seconds:,.0f} s so far, and {others}. If it may never "
            "end, stop with Ctrl-C, set model.timeout, and run the same command to go on.",
            file=sys.stderr,
            flush=True,
        )


ANNOUNCER = Announcer()


@dataclass(eq=False)
class _Watch:
    engine: Engine
    call: Call
    current: Callable[[], Running | None]
    began: float
    place: int = -1
    since: float = 0.0
    due: float = 0.0


_WATCHES: set[_Watch] = set()
_WATCHING: set[int] = set()
"""The processes in which the thread was started. A fork does not inherit it."""


@contextmanager
def watched(
    engine: Engine, call: Call, current: Callable[[], Running | None], runs: int
) -> Iterator[None]:
    if (process := os.getpid()) not in _WATCHING:
        _WATCHING.add(process)
        threading.Thread(target=_keep_watch, name="abmfit-stragglers", daemon=True).start()
    _WATCHES.add(watch := _Watch(engine, call, current, time.monotonic()))
    try:
        yield
    finally:
        _WATCHES.discard(watch)
    engine.seconds_a_run = (time.monotonic() - watch.began) / max(runs, 1)


def _keep_watch() -> None:
    while True:
        time.sleep(_TICK)
        for watch in list(_WATCHES):
            if (run := watch.current()) is not None:
                _look_at(watch, run, time.monotonic())


def _look_at(watch: _Watch, run: Running, now: float) -> None:
    usual = (
        (watch.since - watch.began) / run.place if run.place == watch.place and run.place else None
    )
    usual = watch.engine.seconds_a_run or usual
    if run.place != watch.place:
        watch.place, watch.since, watch.due = run.place, now, LEAST_SECONDS
    elif (seconds := now - watch.since) > max(
        watch.due, TIMES_THE_USUAL * run.lanes * (usual or 0)
    ):
        watch.due = _UNTIL_THE_NEXT * seconds
        company = f", or one of the next {run.lanes - 1} that run beside it," * (run.lanes > 1)
        ANNOUNCER.hear(
            Straggler(watch.call.describe(run.point, run.seed) + company, seconds, usual)
        )
