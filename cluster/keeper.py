"""The supervisor of a local Ray: it starts the head, and cleans up however the driver ends.

`local_ray` runs this file as a script. It prints the head's address, or nothing if it fails.
"""

import ctypes
import json
import os
import shutil
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

import psutil

OBJECT_STORE_BYTES = 128 * 2**20  # anything larger spills to the temporary folder
PR_SET_CHILD_SUBREAPER = 36


def node_settings(folder: str, cpus: int, resources: dict[str, float], **more: Any) -> Any:
    from ray._private.parameter import RayParams

    return RayParams(
        num_cpus=cpus,
        num_gpus=0,
        resources={**resources, "TPU": 0},  # on finding a TPU, Ray asks a metadata address about it
        object_store_memory=OBJECT_STORE_BYTES,
        temp_dir=folder,
        include_log_monitor=False,  # type: ignore[arg-type]
        no_monitor=True,
        **more,
    )


def slim_agent() -> None:
    """Make Ray's node agent load no modules and serve no metrics, as in a minimal install."""
    from ray._private import utils

    utils.get_dashboard_dependency_error = lambda: ImportError("not wanted")


def start_head(folder: str, cpus: int, resources: dict[str, float]) -> Any:
    from ray._private.node import Node

    class Head(Node):
        def start_api_server(self, *args: Any, **kwargs: Any) -> None:
            """Start none. Even with the dashboard off, it queries cloud metadata addresses."""

    slim_agent()
    settings = node_settings(folder, cpus, resources, include_dashboard=False)
    return Head(settings, head=True, shutdown_at_exit=False, ray_init_cluster=True)


def end_descendants() -> None:
    while descendants := psutil.Process().children(recursive=True):
        for process in descendants:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        psutil.wait_procs(descendants, timeout=0.1)


@contextmanager
def keeping(folder: str) -> Iterator[TextIO]:
    """Supervise the processes started in the block; then kill them, delete `folder` and exit.

    SIGTERM ends the block. It gets the real standard output, and all else goes to standard error.
    """
    if sys.platform == "linux":  # orphans then pass to this process, which can still end them
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    announcement = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    code = 0
    try:
        yield announcement
    except Exception:
        sys.excepthook(*sys.exc_info())
        code = 1
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        end_descendants()
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(code)  # Ray's clients would wait for the head that has just been ended


def keep(folder: str, driver: int, cpus: int, resources: dict[str, float]) -> None:
    """Start a head, print its address, and hold it until the process `driver` ends."""
    # If the head does not start, the driver reads why from the folder, and then ends this process.
    with keeping(folder) as to_driver:
        with to_driver:
            try:
                print(start_head(folder, cpus, resources).gcs_address, file=to_driver)
            except Exception:
                sys.excepthook(*sys.exc_info())
        while os.getppid() == driver:
            time.sleep(0.1)


if __name__ == "__main__":
    keep(**json.loads(sys.argv[1]))
