"""Tasks done in turn by a fresh process, which gives a cold time and warm ones at once."""

import contextlib
import json
import os
import subprocess
import sys
import time
from typing import NamedTuple

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Timed(NamedTuple):
    answers: list
    cold: float
    """The whole process, from start to exit, less the tasks after the first."""
    warm: list
    """The seconds of each task after the first."""


def in_a_process(python, script, side, tasks):
    """Each task is the arguments of one call of `side`, a function of the script."""
    began = time.perf_counter()
    command, job = [python, script, "--side", side.__name__], json.dumps(tasks)
    output = subprocess.check_output(command, input=job, text=True, env=os.environ | ONE_THREAD)
    whole = time.perf_counter() - began
    answers, (_, *warm) = json.loads(output.splitlines()[-1])
    return Timed(answers, whole - sum(warm), warm)


def keep_to_core(place):
    """Binds this thread, and the processes that it starts."""
    cores = sorted(os.sched_getaffinity(os.getpid()))
    os.sched_setaffinity(0, {cores[place % len(cores)]})


def compare_or_serve(compare, *sides):
    """A script's entry: the comparison at the scale given, or one side for `in_a_process`."""
    if sys.argv[1:2] != ["--side"]:
        compare(*map(float, sys.argv[1:]))
        return
    work = next(side for side in sides if side.__name__ == sys.argv[2])
    answers, seconds = [], []
    with contextlib.redirect_stdout(None):
        for task in json.load(sys.stdin):
            began = time.perf_counter()
            answers.append(work(*task))
            seconds.append(time.perf_counter() - began)
    print(json.dumps([answers, seconds]))
