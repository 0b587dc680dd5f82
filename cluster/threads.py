"""Runs work on threads, which suits jobs that release the GIL."""

from concurrent.futures import Future
from queue import SimpleQueue
from threading import Thread
from typing import Any

from abmfit.cluster.chunks import timed
from abmfit.cluster.cores import ONE_CPU, Needs, usable_cores, usable_memory
from abmfit.cluster.pool import Chunk, Pool
from abmfit.kernels.errors import InputError

Inbox = SimpleQueue[Chunk | None]


class ThreadExecutor(Pool[Inbox]):
    def __init__(self, workers: int | None = None, needs: Needs = ONE_CPU) -> None:
        super().__init__()
        self._workers = workers or _places(needs)

    @property
    def workers(self) -> int:
        return self._workers

    def _tend(self) -> None:
        while len(self._held) < self._workers:
            inbox = Inbox()
            # Daemons, unlike ThreadPoolExecutor's threads, let Ctrl-C end the process mid-chunk.
            Thread(target=self._serve, args=(inbox,), name="abmfit-worker", daemon=True).start()
            self._enlist(inbox)

    def _send(self, worker: Inbox, chunk: Chunk) -> None:
        worker.put(chunk)

    def _dismiss(self, worker: Inbox) -> None:
        worker.put(None)

    def _serve(self, inbox: Inbox) -> None:
        while (chunk := inbox.get()) and not self._closed:
            spread = chunk.spread
            future: Future[tuple[Any, float]] = Future()
            if spread.abandoned:
                future.cancel()
            else:
                try:
                    future.set_result(timed(spread.job, spread.shared, chunk.items))
                except BaseException as error:
                    future.set_exception(error)
            self._report(inbox, chunk, future.result)


def _places(needs: Needs) -> int:
    if needs == ONE_CPU:
        return usable_cores()
    machine = usable_cores(), usable_memory()
    if not (places := needs.places(*machine)):
        raise InputError(needs.unmet("this machine", *machine))
    return places
