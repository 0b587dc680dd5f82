"""Actors, threads and the driver

A one-minute bootstrap, once each way. The cores that one driver could feed are extrapolated from its cost
for a chunk on two, and hold for work that can be cut into such chunks, as sweeps and bootstraps can.
"""

import statistics
import sys
import tempfile
import time
from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
from timing import by_turns, figure, spread

import abmfit
from abmfit.cluster import open_executor
from abmfit.cluster.chunks import TARGET_SECONDS, target_seconds
from abmfit.cluster.local import local_ray
from abmfit.storage.results import Ledger, Part, Store

BLOCKS, PERIODS = 20, 50


@abmfit.compiled
def drifting(rng, level, pull, length=PERIODS):
    path, now = np.empty(length), 0.0
    for period in range(length):
        now += pull * (level - now) + rng.standard_normal()
        path[period] = now
    return path


def bootstrap(resamples, executor, workers):
    simulated = pd.DataFrame(
        {
            "group": np.repeat(np.arange(BLOCKS), PERIODS),
            "y": np.random.default_rng(1).normal(2, 1.2, BLOCKS * PERIODS),
        }
    )
    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        abmfit.fit(
            model=drifting,
            parameters={"level": (0, 4), "pull": (0.1, 1)},
            data={"frame": simulated, "value": "y", "block": "group"},
            summary=["mean", "std"],
            runs=64,
            fit={"weights": "identity"},
            search={"method": "ga", "evaluations": 300, "patience": 0},
            bootstrap={"resamples": resamples},
            out=folder,
            executor=executor,
            workers=workers,
            progress=False,
        )
    return time.perf_counter() - began


def on_actors(resamples, workers, once_started):
    """Starting actors and loading the model count either way; only Ray's own start is set apart."""
    with local_ray(workers):
        once_started.append(bootstrap(resamples, "ray", workers))


def resamples_lasting(seconds):
    bootstrap(2, "threads", 2)  # compiles
    resamples = 2
    while (taken := bootstrap(resamples, "threads", 2)) < seconds / 15:
        resamples *= 2
    return max(2, round(resamples * seconds / taken))


def compare(seconds, rounds):
    resamples = resamples_lasting(seconds)
    started = {1: [], 2: []}
    contenders = {
        "one actor": partial(on_actors, resamples, 1, started[1]),
        "two actors": partial(on_actors, resamples, 2, started[2]),
        "two threads": partial(bootstrap, resamples, "threads", 2),
    }
    whole = by_turns(contenders, rounds, warm_up=False)
    one, two, threads = map(np.array, whole.values())
    print(f"A bootstrap of {resamples} resamples; two threads take {spread(threads, ' s')}")
    for title, (alone, pair) in {
        "With Ray's start and stop": (one, two),
        "Without": map(np.array, started.values()),
    }.items():
        print(f"{title}: one actor {spread(alone, ' s')}, two actors {spread(pair, ' s')}")
        print(f"  speed of two actors over one    {spread(alone / pair, 'x')}")
        print(f"  time of two actors over threads {spread(pair / threads, 'x')}")


def refit_rows(rng, items):
    """The shape of a refit's result, at no cost."""
    rows = pa.table({name: rng.random(300) for name in ("fit", "point", "level", "pull", "loss")})
    return {"estimates": rows.slice(0, len(items)), "evaluations": rows}


def driver_seconds(executor, chunks):
    """The CPU time of all the driver's threads, and the time that passed, for a stored chunk."""
    with tempfile.TemporaryDirectory() as folder:
        ledger = Ledger(Store(folder), Part("estimates", "bootstrap", "fits"), chunks, 50)
        results = executor.spread(refit_rows, np.random.default_rng(1), ledger.todo, most=1)
        began = np.array([time.process_time(), time.perf_counter()])
        for items, tables in results:
            ledger.add(items, tables)
        return ([time.process_time(), time.perf_counter()] - began) / chunks


def driver_cost(chunks):
    with local_ray(2), closing(open_executor("ray", 2)) as executor:
        driver_seconds(executor, 50)
        cpu, passed = np.transpose([driver_seconds(executor, chunks) for _ in range(3)])
    print(f"A chunk costs the driver {spread(cpu * 1000, ' ms')} of CPU, storing included")
    print(f"With waits for the disk and the workers, one takes {spread(passed * 1000, ' ms')}")
    cost = statistics.median(cpu)
    print(f"Chunks of {TARGET_SECONDS} s would keep {figure(TARGET_SECONDS / cost)} cores busy")
    for workers in (100, 1000, 10_000):
        seconds = target_seconds(workers)
        print(
            f"{workers:6,} workers get chunks of {figure(seconds)} s: the driver is "
            f"{workers * cost / seconds:.0%} busy, and could feed {figure(seconds / cost)} cores"
        )


if __name__ == "__main__":
    size = float(sys.argv[1]) if sys.argv[1:] else 60
    driver_cost(max(200, round(15 * size)))
    compare(size, int(sys.argv[2]) if sys.argv[2:] else 1)
