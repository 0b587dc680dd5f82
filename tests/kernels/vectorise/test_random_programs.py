"""Each lane of a random program equals plain Python on that lane's stream, on every processor."""

import os
import platform
import subprocess
import sys

import pytest
import random_programs
from llvmlite import binding

PROCESSORS = {"x86-64": "sse2", "haswell": "avx2", "skylake-avx512": "avx512vl"}
PROGRAMS = int(os.environ.get("ABMFIT_RANDOM_PROGRAMS", 4))


@pytest.mark.parametrize(("place", "processor"), [*enumerate(["", *PROCESSORS])])
def test_each_lane_equals_a_run_in_python(tmp_path, place, processor):
    if processor and not (
        platform.machine() == "x86_64" and binding.get_host_cpu_features()[PROCESSORS[processor]]
    ):
        pytest.skip(f"this processor cannot run code for {processor}")
    chosen = {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": ""} if processor else {}
    seeds = map(str, (place * PROGRAMS, (place + 1) * PROGRAMS))
    done = subprocess.run(
        [sys.executable, random_programs.__file__, tmp_path, *seeds],
        env=os.environ | chosen | {"PYTHONPATH": os.pathsep.join(sys.path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) < 0.5, "most runs must end, or little was compared"
