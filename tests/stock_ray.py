"""A head as `ray start` gives it. Use it only under tests/deployed/isolated."""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from jobs_api import until

from abmfit.cluster.local import LOOPBACK, NODE_VARIABLES, inherited_variables


@contextmanager
def stock_head(*flags, variables):
    """It has one CPU and no token. Yields its address."""
    assert "ABMFIT_ISOLATED" in os.environ
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as home:
        Path(home, "ray_bootstrap_config.yaml").write_text(
            "{}"
        )  # then Ray asks no metadata address
        own = {"HOME": home, "RAY_TMPDIR": home, "RAY_AUTH_MODE": "disabled"}
        own["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        words = [
            sys.executable,
            "-m",
            "ray.scripts.scripts",
            "start",
            "--head",
            "--block",
            "--num-cpus=1",
        ]
        head = psutil.Popen(
            [*words, "--object-store-memory=100000000", *flags],
            env=inherited_variables() | NODE_VARIABLES | LOOPBACK | own | variables,
            stdin=subprocess.DEVNULL,
        )
        try:
            until(lambda: head.poll() is not None or Path(home, "ray/ray_current_cluster").exists())
            assert head.poll() is None
            yield "127.0.0.1:6379"
        finally:
            for process in (processes := [*head.children(recursive=True), head]):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            psutil.wait_procs(processes, 5)
