"""A sweep of ten million runs beside one of a million: peak memory, time and files."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import spread

import abmfit


@abmfit.compiled
def walk(rng, drift, scale, length=20):
    path = np.empty(length)
    path[0] = 0.0
    for period in range(1, length):
        path[period] = path[period - 1] + drift + scale * rng.standard_normal()
    return path


def measure(points):
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        abmfit.sweep(
            model=walk,
            parameters={"drift": (-1, 1), "scale": (0, 2)},
            summary=["mean", "std"],
            runs=10,
            sweep={"design": "sobol", "points": points},
            out=folder,
            progress=False,
        )
        return {
            "seconds": time.perf_counter() - began,
            "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
            "files": len(list(Path(folder).rglob("*.*"))),
        }


def in_a_new_process(points):
    return json.loads(subprocess.check_output([sys.executable, __file__, str(points)]))


if __name__ == "__main__" and sys.argv[1:]:
    print(json.dumps(measure(int(sys.argv[1]))))
elif __name__ == "__main__":
    in_a_new_process(10)  # compiles
    pairs = [(in_a_new_process(10**5), in_a_new_process(10**6)) for _ in range(3)]
    for key in pairs[0][0]:
        small, large = np.array([[each[key] for each in pair] for pair in pairs]).T
        print(f"{key:10}{spread(small):28}{spread(large):28}{spread(large / small, 'x')}")
