"""A run that takes its process down is recorded, and spoils nothing else."""

import ctypes
import os
import re
import resource
import signal

import pytest
from helpers import panel_frame, panel_keys

import abmfit

pytestmark = pytest.mark.usefixtures("ray")


def segfault():
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    ctypes.string_at(0)


def out_of_memory():
    os.kill(os.getpid(), signal.SIGKILL)  # what the kernel does


def failures(analysis, out, end, fatal=None, **keys):
    """Runs at the level 3 end with `end`: all of them, or the one whose draw is `fatal`."""

    def model(rng, level, length=5):
        values = level + rng.standard_normal((length, 3))
        if level == 3 and fatal in (None, str(values[0, 0])):
            end(values[0, 0]) if fatal is None else end()
        return values

    parameters = {"level": {"choices": [1, 2, 3]}}
    result = analysis(model=model, parameters=parameters, runs=2, out=out, progress=False, **keys)
    return result.table("failures")


def name_the_draw(draw):
    raise ValueError(draw)


FIT = {"data": panel_keys(panel_frame(2)), "search": {"method": "grid"}}


@pytest.mark.parametrize(
    ("analysis", "stage", "end", "keys"),
    [
        (abmfit.sweep, "sweep", segfault, {}),
        (abmfit.fit, "fit", out_of_memory, FIT),
        (abmfit.fit, "bootstrap", segfault, FIT | {"bootstrap": {"resamples": 2}}),
    ],
    ids=["sweep", "fit", "refit"],
)
def test_only_the_fatal_run_fails(analysis, stage, end, keys):
    named = failures(analysis, "draws", name_the_draw, executor="threads", **keys)
    chosen = named[named.stage == stage].iloc[0]
    fatal = re.search(r"ValueError: (-?[\d.]+)", chosen.reason)[1]
    crashed = failures(analysis, "crashes", end, fatal, executor="ray", **keys)
    assert crashed[["stage", "seed", "level"]].to_numpy().tolist() == [[stage, chosen.seed, 3]]
    assert "killed its worker each of the 3 times" in crashed.reason[0]
