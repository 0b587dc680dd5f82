"""Runs work on a pool of long-lived Ray actors."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from time import monotonic
from typing import Any

from abmfit.cluster.chunks import Recent
from abmfit.cluster.connection import connect
from abmfit.cluster.cores import ONE_THREAD
from abmfit.cluster.executor import Job, Result
from abmfit.cluster.local import LOCAL_RESOURCE
from abmfit.cluster.pool import TRIES, Chunk, Pool, WorkerDied
from abmfit.cluster.shipping import pack
from abmfit.cluster.worker import Worker, read_reply
from abmfit.kernels.errors import RunError

SHARED_KEPT = 8
RECOUNT_SECONDS = 2
PATIENCE_SECONDS = 600  # for a first worker: long enough for an autoscaler to add a node


@dataclass(eq=False)
class Parcel:
    """A shared object in the object store."""

    key: int
    ref: Any
    failed_loads: int = 0


@dataclass(eq=False)
class Actor:
    handle: Any
    loaded: Recent[int] = field(default_factory=lambda: Recent(SHARED_KEPT))


class RayExecutor(Pool[Actor]):
    def __init__(self, workers: int | None = None, address: str | None = None) -> None:
        super().__init__()
        self._asked, self._address = workers, address
        self._connection = ExitStack()
        self._actor_class: Any = None
        self._parcels: Recent[Parcel] = Recent(SHARED_KEPT)
        self._latest: Parcel | None = None
        self._keys = count()
        self._starting: set[Actor] = set()
        self._failed_starts = 0
        self._size = 0
        self._counted_at = self._staffed_at = 0.0

    @property
    def workers(self) -> int:
        self._connect()
        return self._size

    def close(self) -> None:
        with self._connection:
            super().close()
            while self._starting:
                self._dismiss(self._starting.pop())
            self._parcels.clear()
            self._latest = None

    def _connect(self) -> None:
        if self._actor_class is not None:
            return
        self._require_open()
        self._connection.enter_context(connect(self._address, self._asked))
        import ray

        options: dict[str, Any] = {"num_cpus": 1, "enable_task_events": False}
        # A local Ray has these variables already, and its waiting processes serve only without.
        if LOCAL_RESOURCE not in self._count_cpus():
            options["runtime_env"] = {"env_vars": ONE_THREAD}
        self._actor_class = ray.remote(**options)(Worker)

    def _count_cpus(self) -> dict[str, float]:
        import ray

        resources = ray.cluster_resources()
        cpus = max(1, int(resources.get("CPU", 0)))
        self._size, self._counted_at = min(self._asked or cpus, cpus), monotonic()
        return resources

    def _pack(self, job: Job[Result], shared: object) -> tuple[bytes, Parcel]:
        self._connect()
        self._staffed_at = monotonic()
        self._latest = self._parcels.get(shared, partial(self._put, shared))
        return pack(job, "The job"), self._latest

    def _put(self, shared: object) -> Parcel:
        import ray

        return Parcel(next(self._keys), ray.put(pack(shared, "The model or its data")))

    def _tend(self) -> None:
        if monotonic() - self._counted_at > RECOUNT_SECONDS:
            self._count_cpus()
        for _ in range(self._size - len(self._held) - len(self._starting)):
            self._hire()
        if self._held:
            self._staffed_at = monotonic()
        elif monotonic() - self._staffed_at > PATIENCE_SECONDS:
            raise RunError(
                f"The Ray cluster had no free CPU for {PATIENCE_SECONDS} seconds. "
                "See what holds them with `ray status`, or add a node."
            )

    def _hire(self) -> None:
        actor = Actor(self._actor_class.remote())
        self._starting.add(actor)
        self._staffed_at = monotonic()
        started = actor.handle.ping.remote().future()
        if self._latest:  # its imports then overlap with the first worker's
            actor.handle.rehearse.remote(self._latest.ref)
        started.add_done_callback(
            lambda done: self._events.put(partial(self._welcome, actor, done.exception()))
        )

    def _welcome(self, actor: Actor, error: BaseException | None) -> None:
        self._starting.remove(actor)
        if error is None:
            self._failed_starts = 0
            self._enlist(actor)
            return
        self._dismiss(actor)
        self._failed_starts += 1
        if not self._held and self._failed_starts >= self._size + TRIES:
            cause = str(error).strip().rpartition("\n")[2]  # what follows Ray's traceback
            raise RunError(
                "Ray's workers cannot start. Check that every node has the same versions of "
                f"Python and abmfit as the driver. The cause: {cause}"
            )

    def _send(self, worker: Actor, chunk: Chunk) -> None:
        parcel, handle = chunk.spread.shared, worker.handle
        kept = worker.loaded.values()
        worker.loaded.get(parcel, lambda: parcel.key)
        # An actor takes its calls in order: if it never answers this one, the chunk never began.
        before = None
        if parcel.key not in kept:
            before = handle.load.remote(parcel.key, parcel.ref, worker.loaded.values())
        elif chunk.suspect:
            before = handle.ping.remote()
        if before is not None and chunk.suspect:
            _answered(before)  # or a quick death could take the answer with it
        reply = handle.run.remote(chunk.spread.job, parcel.key, chunk.items).future()
        outcome = partial(self._read, reply, before, parcel)
        reply.add_done_callback(lambda _: self._report(worker, chunk, outcome))

    def _read(self, reply: Any, before: Any, parcel: Parcel) -> tuple[Any, float]:
        from ray.exceptions import OutOfMemoryError, RayActorError

        error = reply.exception()
        began = before is None or _answered(before)
        if before is not None:
            parcel.failed_loads = 0 if began else parcel.failed_loads + 1
        if error is None:
            return read_reply(reply.result())
        if isinstance(error, OutOfMemoryError):
            reason = "The node ran out of memory."
        elif isinstance(error, RayActorError):
            reason = "The process ended abruptly, as on a segmentation fault or out of memory."
        else:
            raise RunError(f"Ray could not run a chunk of work: {error}")
        if parcel.failed_loads > TRIES * self._size:
            raise RunError(f"Ray's workers keep dying as they load the model and data. {reason}")
        raise WorkerDied(reason, had_begun=began)

    def _dismiss(self, worker: Actor) -> None:
        import ray

        if ray.is_initialized():  # or Ray would start itself for the call
            ray.kill(worker.handle)


def _answered(call: Any) -> bool:
    return call.future().exception() is None
