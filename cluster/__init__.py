"""Executors that run work inline, on threads or on Ray. This layer knows no statistics."""

from typing import Literal, get_args

from abmfit.cluster.cores import ONE_CPU, Needs
from abmfit.cluster.executor import Crash, Executor, Job
from abmfit.cluster.threads import InlineExecutor, ThreadExecutor
from abmfit.kernels.errors import InputError, suggest

Kind = Literal["threads", "ray", "slurm"]

__all__ = ["Crash", "Executor", "InlineExecutor", "Job", "Kind", "Needs", "open_executor"]


def open_executor(
    kind: Kind,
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
    if kind not in get_args(Kind):
        raise InputError(f"There is no executor {kind!r}. {suggest(kind, get_args(Kind))}")
    if address is not None:
        raise InputError(
            f"The address {address!r} is for a Ray cluster, but the executor is {kind!r}. "
            "Leave out one of the two."
        )
    if kind == "slurm":
        from abmfit.cluster.slurm.executor import SlurmExecutor

        return SlurmExecutor(workers, needs)
    return ThreadExecutor(workers, needs)
