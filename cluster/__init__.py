"""Executors that run work inline, on threads or on Ray. This layer knows no statistics."""

from typing import Literal

from abmfit.cluster.cores import ONE_CPU, Needs
from abmfit.cluster.executor import Crash, Executor, Job
from abmfit.cluster.threads import InlineExecutor, ThreadExecutor
from abmfit.kernels.errors import InputError, suggest

__all__ = ["Crash", "Executor", "InlineExecutor", "Job", "Needs", "open_executor"]


def open_executor(
    kind: Literal["threads", "ray"],
    workers: int | None = None,
    address: str | None = None,
    needs: Needs = ONE_CPU,
) -> Executor:
    """Make an executor, which starts no worker until it is used. The caller closes it."""
    if workers is not None and workers < 1:
        raise InputError(
            f"workers is {workers}. Give 1 or more, or leave it out to use every core."
        )
    if kind == "ray":
        from abmfit.cluster.actors import RayExecutor

        return RayExecutor(workers, address, needs)
    if kind != "threads":
        raise InputError(f"There is no executor {kind!r}. {suggest(kind, ['threads', 'ray'])}")
    if address is not None:
        raise InputError(
            f"The address {address!r} is for a Ray cluster, but the executor is 'threads'. "
            "Leave out one of the two."
        )
    return ThreadExecutor(workers, needs)
