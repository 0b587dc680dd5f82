"""The supervisor of a local Ray: it starts the head, and cleans up however the driver ends.

`local_ray` runs this module as a script. It prints the head's address, or nothing if it fails.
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
from typing import TextIO

import psutil

from abmfit.cluster.ray_internals import start_node

PR_SET_CHILD_SUBREAPER = 36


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
                print(start_node(folder, cpus, resources).gcs_address, file=to_driver)
            except Exception:
                sys.excepthook(*sys.exc_info())
        while os.getppid() == driver:
            time.sleep(0.1)


if __name__ == "__main__":
    keep(**json.loads(sys.argv[1]))
