"""Runs work on a pool of long-lived Ray actors."""

import logging
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from time import monotonic
from typing import Any

from abmfit.cluster.chunks import SHARED_KEPT, Recent
from abmfit.cluster.connection import connect
from abmfit.cluster.cores import ONE_CPU, Needs
from abmfit.cluster.executor import Job, Result
from abmfit.cluster.local import LOCAL_RESOURCE
from abmfit.cluster.pool import TRIES, Chunk, Pool, WorkerDied
from abmfit.cluster.shipping import pack
from abmfit.cluster.worker import Worker, read_reply
from abmfit.kernels.errors import InputError, RunError

RECOUNT_SECONDS = 1
QUIET_SECONDS = 30  # a longer wait for a first worker is explained
PATIENCE_SECONDS = 600  # with no node at all: long enough for an autoscaler to add one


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
    def __init__(
        self, workers: int | None = None, address: str | None = None, needs: Needs = ONE_CPU
    ) -> None:
        super().__init__()
        self._asked, self._address, self._needs = workers, address, needs
        self._connection = ExitStack()
        self._actor_class: Any = None
        self._parcels: Recent[Parcel] = Recent(SHARED_KEPT)
        self._latest: Parcel | None = None
        self._keys = count()
        self._starting: set[Actor] = set()
        self._failed_starts = 0
        self._places = self._size = 0
        self._largest_size = 0  # all of a lost node's actors fail at once, however few are left
        self._counted_at = self._staffed_at = self._had_places_at = 0.0
        self._explained_wait = False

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
        needs = self._needs
        cpus = self._asked and self._asked * needs.cpus
        self._connection.enter_context(connect(self._address, cpus))
        import ray

        nodes = self._count_places()
        if nodes and not self._places:
            largest = max((node["CPU"], node.get("memory", 0)) for node in nodes)
            raise InputError(needs.unmet("the largest Ray node", *largest))
        options: dict[str, Any] = {"num_cpus": needs.cpus, "enable_task_events": False}
        if needs.memory:
            options["memory"] = int(needs.memory)
        # A local Ray is set to one thread already, and its waiting processes serve only without.
        if needs.cpus > 1 or not any(LOCAL_RESOURCE in node for node in nodes):
            options["runtime_env"] = {"env_vars": needs.thread_counts}
        self._actor_class = ray.remote(**options)(Worker)

    def _count_places(self) -> list[dict[str, float]]:
        """Size the pool, and give the resources of each live node that has CPUs."""
        import ray

        alive = (node["Resources"] for node in ray.nodes() if node["Alive"])
        nodes = [node for node in alive if node.get("CPU")]
        self._places = sum(self._needs.places(node["CPU"], node.get("memory", 0)) for node in nodes)
        # With no place, one actor still waits, which asks an autoscaler for a node.
        self._size = max(1, min(self._asked or self._places, self._places))
        self._largest_size = max(self._largest_size, self._size)
        self._counted_at = monotonic()
        return nodes

    def _pack(self, job: Job[Result], shared: object) -> tuple[bytes, Parcel]:
        self._connect()
        self._staffed_at = self._had_places_at = monotonic()
        self._latest = self._parcels.get(shared, partial(self._put, shared))
        return pack(job, "The job"), self._latest

    def _put(self, shared: object) -> Parcel:
        import ray

        return Parcel(next(self._keys), ray.put(pack(shared, "The model or its data")))

    def _tend(self) -> None:
        if monotonic() - self._counted_at > RECOUNT_SECONDS:
            self._count_places()
        for _ in range(self._size - len(self._held) - len(self._starting)):
            self._hire()
        self._watch_the_wait()

    def _watch_the_wait(self) -> None:
        """Behind other jobs this one queues for as long as it takes; without a node it gives up."""
        now = monotonic()
        if self._places:
            self._had_places_at = now
        if self._held:
            self._staffed_at = now
        elif now - self._had_places_at > PATIENCE_SECONDS:
            raise RunError(
                f"For {PATIENCE_SECONDS} seconds the Ray cluster had no node that can hold a run. "
                "Add one, and run the same command to resume."
            )
        elif now - self._staffed_at > QUIET_SECONDS and not self._explained_wait:
            self._explained_wait = True
            logging.getLogger(__name__).warning(
                "Waiting for room on the Ray cluster. `ray status` shows what is in use."
            )

    def _hire(self) -> None:
        actor = Actor(self._actor_class.remote())
        self._starting.add(actor)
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
        if not self._held and self._failed_starts >= self._largest_size + TRIES:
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
        from ray.exceptions import NodeDiedError, ObjectLostError, OutOfMemoryError, RayActorError

        error = reply.exception()
        began = before is None or _answered(before)
        if before is not None:
            parcel.failed_loads = 0 if began else parcel.failed_loads + 1
        if error is None:
            return read_reply(reply.result())
        if isinstance(error, ObjectLostError | NodeDiedError):  # a large result waits on its node
            raise WorkerDied("Its node was lost.", had_begun=False)
        if isinstance(error, OutOfMemoryError):
            reason = "The node ran out of memory."
        elif isinstance(error, RayActorError):
            reason = "The process ended abruptly, as on a segmentation fault or out of memory."
        else:
            raise RunError(f"Ray could not run a chunk of work: {error}")
        if parcel.failed_loads > TRIES * self._largest_size:
            raise RunError(f"Ray's workers keep dying as they load the model and data. {reason}")
        raise WorkerDied(reason, had_begun=began)

    def _dismiss(self, worker: Actor) -> None:
        import ray

        if ray.is_initialized():  # or Ray would start itself for the call
            ray.kill(worker.handle)


def _answered(call: Any) -> bool:
    return call.future().exception() is None
