"""Results do not depend on the processor's instructions."""

import os
import platform
import subprocess
import sys

import pytest
from llvmlite import binding

PROGRAM = """
import numpy as np
from abmfit.kernels.fingerprint import fingerprint
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import Call
from abmfit.kernels.models import built_in
from abmfit.kernels.seeds import run_seeds
from abmfit.kernels.summaries.names import parse
from abmfit.kernels.summaries.plan import Plan

found, seeds = [], run_seeds(1, 37)
for name, summary in [("reinforcement", "std"), ("brock_hommes", "std"), ("weibull", "std(log)")]:
    engine, plan = built_in(name).engine(Call(outputs=("y",))), Plan(parse(summary), ["y"], Layout())
    found += [engine.summarise(plan, np.zeros((37, 0)), seeds).values]
    found += [engine.average(plan, np.zeros((1, 0)), seeds)]
assert all(np.isfinite(each).all() for each in found)
print(fingerprint(found))
"""
PROCESSORS = {"x86-64": "sse2", "haswell": "avx2"}


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are x86 processors")
def test_sse2_avx2_and_this_processor_give_the_same_bits():
    features = binding.get_host_cpu_features()
    older = [
        {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": ""}
        for name, needs in PROCESSORS.items()
        if features[needs]
    ]
    running = [
        subprocess.Popen(
            [sys.executable, "-c", PROGRAM], env=os.environ | chosen, stdout=subprocess.PIPE
        )
        for chosen in [{}, *older]
    ]
    printed = {each.communicate()[0] for each in running}
    assert [each.returncode for each in running] == [0] * len(running)
    assert len(printed) == 1
