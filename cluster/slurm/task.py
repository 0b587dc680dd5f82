"""What srun starts on each node: a Ray node of the allocation's size, until its input closes.

It prints one line of JSON: its name and CPUs, and anything that the user should know.
"""

import json
import os
import signal
import sys
import threading
from typing import Any

from abmfit.cluster.cores import usable_cores, usable_memory
from abmfit.cluster.keeper import keeping
from abmfit.cluster.local import LOCAL_RESOURCE
from abmfit.cluster.node import prepare, watch
from abmfit.cluster.ray_internals import NODE_BYTES, start_node
from abmfit.cluster.slurm.allocation import address_towards
from abmfit.kernels.errors import InputError

WORKER_BYTES, DRIVER_BYTES = 250 * 2**20, 700 * 2**20
"""A worker before its model takes any; and the driver with the head."""


def _start(head: str, host: str, folder: str, has_the_driver: bool) -> tuple[Any, dict[str, Any]]:
    granted, own = usable_memory(), NODE_BYTES + DRIVER_BYTES * has_the_driver
    cores = usable_cores()
    cpus = max(0, min(cores, (granted - own) // WORKER_BYTES))
    said: dict[str, Any] = {"cpus": cpus}
    if cpus < cores:
        said["note"] = (
            f"Its {granted // 2**20:,}M of memory hold workers for {cpus} of its {cores} CPUs. Ask Slurm "
            f"for --mem={(own + cores * WORKER_BYTES) // 2**20}M, and what the model needs."
        )
    if not cpus:
        raise InputError(said["note"])
    place: dict[str, Any] = {"gcs_address": head, "node_ip_address": host, "memory": granted - own}
    return start_node(
        folder, cpus, {LOCAL_RESOURCE: 1}, dashboard_agent_listen_port=0, **place
    ), said


def _end_with_the_input() -> None:
    while os.read(0, 1024):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


def main() -> None:
    head, drivers_node = sys.argv[1:]
    name, host = os.environ["SLURMD_NODENAME"], address_towards(head.rpartition(":")[0])
    with keeping(folder := prepare(host)) as announcement:
        threading.Thread(target=_end_with_the_input, daemon=True).start()
        try:
            node, said = _start(head, host, folder, name == drivers_node)
        except Exception as error:
            node, said = None, {"cpus": 0, "note": str(error)}
        print(json.dumps({"name": name, **said}), file=announcement, flush=True)
        if node:
            watch(node)
