"""Ten times the size

Each size is a process of its own, timed after a warm-up, on simulated data. Points are those of a sweep
with ten runs each, with its report. The others are fits of the reinforcement model on a fixed grid, at 50
blocks of 20 periods, 160 runs and 40 resamples; the resamples' fits use 16 runs. With many blocks or periods,
most of the memory is the runs behind the standard errors and the test of fit: a few copies of at most 2²⁴
numbers, or of 200 runs if those are more.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import print_table, spread

import abmfit

STUDY = Path(__file__).parents[1] / "examples" / "zosh.toml"
USUAL = {"points": 100_000, "runs": 160, "resamples": 40, "blocks": 50, "periods": 20}


@abmfit.compiled
def walk(rng, drift, scale, length=20):
    path = np.empty(length)
    path[0] = 0.0
    for period in range(1, length):
        path[period] = path[period - 1] + drift + scale * rng.standard_normal()
    return path


def work(what, size, folder):
    """A function that does the work into a folder."""
    if what == "points":
        study = {
            "model": walk,
            "parameters": {"drift": (-1, 1), "scale": (0, 2)},
            "summary": ["mean", "std"],
        }
        sweep = {"design": "sobol", "points": size}
        return lambda out: abmfit.sweep(
            study, runs=10, sweep=sweep, out=out, progress=False, report=True
        )
    sizes, quietly = USUAL | {what: size}, {"progress": False, "report": False}
    design = {"blocks": sizes["blocks"], "length": sizes["periods"], "mean_length": None}
    data = abmfit.simulate(STUDY, simulate=design, out=folder / f"data-{size}", **quietly).folder
    keys = {
        "runs": sizes["runs"],
        "bootstrap": None,
        "search": {"method": "grid", "evaluations": 400},
    }
    if what == "resamples":
        keys |= {"runs": 16, "bootstrap": {"resamples": size}}
    return lambda out: abmfit.fit(STUDY, data=data, out=out, **keys, **quietly)


def measure(what, size, folder):
    work(what, min(USUAL[what], 64), folder / "warm")(folder / "warm" / "out")
    job, began = work(what, size, folder), time.perf_counter()
    job(folder / "out")
    return {
        "seconds": time.perf_counter() - began,
        "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "files": len(list((folder / "out").rglob("*.*"))),
        "report": sum(file.stat().st_size for file in folder.glob("out/*.html")) / 1000,
    }


def in_a_new_process(what, size):
    return json.loads(subprocess.check_output([sys.executable, __file__, what, str(size)]))


def main():
    rows = []
    for what, size in USUAL.items():
        pairs = [
            (in_a_new_process(what, size), in_a_new_process(what, 10 * size)) for _ in range(2)
        ]
        times, peaks = (
            [large[key] / small[key] for small, large in pairs] for key in ("seconds", "peak")
        )
        large = pairs[0][1]
        stored = f"{large['files']} files" + f", report {large['report']:.0f} kB" * (
            large["report"] > 0
        )
        rows.append(
            [
                f"{10 * size:,} {what}",
                f"{large['seconds']:.2g} s, {large['peak']:.0f} MB, {stored}",
                spread(times, "×"),
                spread(peaks, "×"),
            ]
        )
    print_table(["Size", "At that size", "Time over a tenth's", "Memory"], rows)


if __name__ == "__main__" and sys.argv[1:]:
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(measure(sys.argv[1], int(sys.argv[2]), Path(scratch))))
elif __name__ == "__main__":
    main()
