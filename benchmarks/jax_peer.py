"""JAX as a contender. It has an environment of its own, and so a process of its own."""

import json
import os
import subprocess
from pathlib import Path

from environments import python_with
from fresh_process import ONE_THREAD

PEER = "jax==0.10.2"
SETTINGS = {
    "JAX_PLATFORMS": "cpu",
    "JAX_CPU_ENABLE_ASYNC_DISPATCH": "0",
    # A scan then becomes one compiled loop, and not a call for each operation of each step.
    "XLA_FLAGS": f"--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold={2**30}",
    # Or each batch's buffers would go back to the system, and be paged in again.
    "MALLOC_TRIM_THRESHOLD_": str(2**30),
    "MALLOC_MMAP_MAX_": "0",
}


class Jax:
    """It keeps to the cores of the thread that makes it."""

    def __init__(self):
        self.seconds = 0.0
        """The processor time of its runs so far, in all its threads."""
        self.forms = {}
        self._process = subprocess.Popen(
            [python_with(PEER), Path(__file__).with_name("jax_tuning.py")],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
            env=os.environ | ONE_THREAD | SETTINGS,
        )  # fmt: skip

    def model(self, name, **settings):
        """A function that gives the mean result of so many runs. Its first call tunes the model."""

        def simulate(runs):
            print(json.dumps([name, settings, runs]), file=self._process.stdin, flush=True)
            if not (answer := self._process.stdout.readline()):
                raise SystemExit(f"{name}: JAX's process has ended.")
            self.forms[name], result, seconds = json.loads(answer)
            self.seconds += seconds
            return result

        return simulate

    def close(self):
        self._process.communicate()
