"""A Mesa model

abmfit on two Ray workers beside Mesa's `batch_run` on two processes, for about a minute. Each side is a
fresh process, timed whole: imports, starting workers, and writing Parquet. They take three turns each.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

MODEL = Path(__file__).parents[1] / "app" / "examples" / "mesa" / "model.py"
POINTS, STEPS, PEOPLE, WORKERS = 10, 100, 500, 2
IMITATION = [point / (POINTS - 1) for point in range(POINTS)]


def model_class():
    sys.path.insert(0, str(MODEL.parent))
    from model import Adoption

    return Adoption


def with_abmfit(runs, folder):
    import abmfit

    result = abmfit.sweep(
        model=f"{MODEL}:Adoption",
        settings={"people": PEOPLE, "length": STEPS},
        parameters={"imitation": (0, 1)},
        sweep={"points": POINTS},
        summary="last",
        runs=runs,
        executor="ray",
        workers=WORKERS,
        out=folder,
        progress=False,
        report=False,
    )
    return result.to_dict()["runs"]


def with_batch_run(runs, folder):
    import mesa
    import pandas as pd

    rows = mesa.batch_run(
        model_class(),
        {"imitation": IMITATION, "people": PEOPLE, "rng": range(runs)},
        number_processes=WORKERS,
        max_steps=STEPS - 1,  # it takes one step more than this
        display_progress=False,
    )
    pd.DataFrame(rows).to_parquet(Path(folder, "runs.parquet"))
    return len(rows)


SIDES = {"abmfit": with_abmfit, "batch_run": with_batch_run}


def runs_that_fill(seconds):
    kind = model_class()
    began = time.perf_counter()
    for imitation in IMITATION:
        model = kind(imitation, people=PEOPLE, rng=1)
        for _ in range(STEPS):
            model.step()
    return max(1, round(seconds * WORKERS / (time.perf_counter() - began)))


def wall_time(side, runs):
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run([sys.executable, __file__, side, str(runs), folder], check=True)
        return time.perf_counter() - began


def main(seconds=45, rounds=3):
    from timing import spread

    runs = runs_that_fill(seconds)
    wall_time("abmfit", 1)  # fills numba's disk cache, as any earlier use would have
    turns = [{side: wall_time(side, runs) for side in SIDES} for _ in range(rounds)]
    print(f"{POINTS * runs:,} runs of {PEOPLE} agents for {STEPS} steps, on {WORKERS} workers")
    for side in SIDES:
        print(f"{side:10} {spread([turn[side] for turn in turns], ' s')}")
    ratios = [turn["batch_run"] / turn["abmfit"] for turn in turns]
    print(f"batch_run's time over abmfit's: {spread(ratios)}")


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1] in SIDES:
        side, runs, folder = sys.argv[1:]
        if SIDES[side](int(runs), folder) != POINTS * int(runs):
            sys.exit(f"{side} did other work than was asked.")
    else:
        main(*map(int, sys.argv[1:]))
