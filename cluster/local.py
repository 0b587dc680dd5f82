"""Starts a private Ray on this machine, on loopback only."""

import importlib
import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from abmfit.cluster.cores import ONE_THREAD, usable_cores
from abmfit.cluster.driver import attached, is_attached
from abmfit.kernels.errors import RunError

LOCAL_RESOURCE = "abmfit_local"
LONGEST_TEMP_PATH = 22  # a socket's path holds 103 bytes, and our folder and Ray's take the rest

LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # despite its name, this works on Linux too
NODE_VARIABLES = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
    **ONE_THREAD,
}


def token_variables(token: str) -> dict[str, str]:
    return {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": token}


def inherited_variables() -> dict[str, str]:
    """This process's environment without `RAY_*` settings, which are meant for another Ray."""
    return {key: text for key, text in os.environ.items() if not key.startswith("RAY_")}


def new_scratch_folder() -> str:
    parent = tempfile.gettempdir()
    fits = len(os.fsencode(parent)) <= LONGEST_TEMP_PATH
    return tempfile.mkdtemp(prefix="abmfit-", dir=parent if fits else "/tmp")


@contextmanager
def local_ray(cpus: int | None = None) -> Iterator[str]:
    """Start a private Ray on this machine, and connect to it for the length of a `with` block.

    Analyses on the Ray executor inside the block share it, so its start of a few seconds is paid
    once. It listens on loopback only and requires a random token. Its processes and temporary
    files go when the block ends, or when this process dies.

    Args:
        cpus: How many CPUs it offers. By default, every core that this process may use.

    Yields:
        The head's address, as HOST:PORT.

    Raises:
        RunError: If this process is already connected to a Ray, or Ray cannot start.

    Example:
        >>> from abmfit.cluster.local import local_ray
        >>> with local_ray(cpus=4):
        ...     first = abmfit.fit("first.toml", executor="ray")
        ...     second = abmfit.fit("second.toml", executor="ray")
    """
    if is_attached():
        raise RunError("This process already uses a Ray. Call ray.shutdown() to start another.")
    authentication = token_variables(secrets.token_hex(32))
    with ExitStack() as stack:
        folder = new_scratch_folder()
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        variables = inherited_variables() | LOOPBACK | NODE_VARIABLES | authentication
        plan = {
            "folder": folder,
            "driver": os.getpid(),
            "cpus": cpus or usable_cores(),
            "resources": {LOCAL_RESOURCE: 1},
        }
        log = Path(folder, "head.log")
        with log.open("w") as errors:
            keeper = subprocess.Popen(
                [sys.executable, "-P", "-m", "abmfit.cluster.keeper", json.dumps(plan)],
                env=variables | {"RAY_TMPDIR": folder},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                start_new_session=True,  # Ctrl-C is for the driver, which then ends Ray in order
            )
        stack.enter_context(keeper)
        stack.callback(keeper.terminate)
        importlib.import_module("ray")  # while the head starts
        address = keeper.stdout.readline().strip() if keeper.stdout else ""
        if not address:
            raise RunError(f"A local Ray could not start:\n{log.read_text()[-2000:]}")
        stack.enter_context(attached(address, loopback=True, variables=authentication))
        yield address
