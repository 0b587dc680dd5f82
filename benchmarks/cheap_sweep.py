"""A sweep of a cheap compiled model

The model is 100 periods of an AR(1), and a run yields its mean. Every tool compiles the same source
with numba, draws a Latin hypercube over three parameters, and has two cores. EMA Workbench 2.5.3 uses
its `MultiprocessingEvaluator`, and Ray gets one task a run. Both keep their results in memory, and
each of their workers keeps one random generator. abmfit seeds every run and writes Parquet, with no
report. Its first row has one run a point, as the peers do; its second has 100 runs a point.

Each tool has three fresh processes, by turns, with compiled code already on disk. Cold is such a
process from start to exit with one sweep of 1,000 runs, so it is mostly imports and starting workers.
Warm is a second sweep in that process, whose time is taken off the cold one. The peers' workers are
then already running. It has 2,000 runs for the peers and 200,000 for abmfit, whose fixed cost a sweep
would otherwise be all that is measured. Cells are medians with their range.
"""

import atexit
import contextlib
import functools
import os
import sys
import tempfile

import numpy as np
from environments import python_with
from fresh_process import compare_or_serve, in_a_process
from shared_models import NUMBA, autoregression, for_a_peer, for_abmfit
from timing import print_table, spread

PEER = ("ema-workbench==2.5.3", NUMBA)
CORES, ROUNDS, LENGTH = 2, 3, 100
COLD_RUNS, PEER_RUNS, OUR_RUNS = 1000, 2000, 200_000
BOUNDS = {"rho": (0.0, 0.9), "mean": (-1.0, 2.0), "sigma": (0.5, 2.0)}


def until_exit(context):
    stack = contextlib.ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(context)


@functools.cache
def stream(process):
    return np.random.default_rng(process)


def one_run(rho, mean, sigma):
    values = for_a_peer(autoregression)(stream(os.getpid()), rho, mean, sigma, LENGTH)
    return {"average": values.mean()}


@functools.cache
def ema_evaluator():
    import ema_workbench as ema  # pyright: ignore

    one_run(0.5, 0.0, 1.0)  # loaded once, before the workers fork
    model = ema.Model("autoregression", function=one_run)
    model.uncertainties = [ema.RealParameter(name, *bounds) for name, bounds in BOUNDS.items()]
    model.outcomes = [ema.ScalarOutcome("average")]
    return until_exit(ema.MultiprocessingEvaluator(model, n_processes=CORES))


def ema_workbench(runs):
    _, outcomes = ema_evaluator().perform_experiments(runs, log_progress=True)
    return int(np.isfinite(outcomes["average"]).sum())


@functools.cache
def ray_task():
    import cheap_sweep  # by its own name, so that workers import it and keep its caches

    from abmfit.cluster.local import local_ray

    until_exit(local_ray(CORES))
    import ray

    return ray.remote(cheap_sweep.one_run)


def ray_tasks(runs):
    task = ray_task()
    import ray

    rng, (lows, highs) = np.random.default_rng(1), np.transpose(list(BOUNDS.values()))
    strata = np.transpose([rng.permutation(runs) for _ in BOUNDS])
    points = lows + (highs - lows) * (strata + rng.random(strata.shape)) / runs
    return len(ray.get([task.remote(*point) for point in points.tolist()]))


def single_runs(runs, each=1):
    import abmfit

    with tempfile.TemporaryDirectory() as folder:
        result = abmfit.sweep(
            model=for_abmfit(autoregression), settings={"length": LENGTH}, parameters=BOUNDS,
            sweep={"design": "latin_hypercube", "points": runs // each}, runs=each, summary="mean",
            seed=1, workers=CORES, out=folder, report=False, progress=False,
        )  # fmt: skip
        return result.to_dict()["runs"]


def repeated_runs(runs):
    return single_runs(runs, each=100)


PEERS = {"EMA Workbench": ema_workbench, "One Ray task a run": ray_tasks}
OURS = {"abmfit, 1 run a point": single_runs, "abmfit, 100 runs a point": repeated_runs}


def measure(side, *sizes):
    """Runs a second when warm, and seconds when cold."""
    python = python_with(*PEER) if side is ema_workbench else sys.executable
    timed = in_a_process(python, __file__, side, [[runs] for runs in sizes])
    if timed.answers != list(sizes):
        sys.exit(f"{side.__name__} did other work than was asked.")
    return sizes[-1] / timed.warm[-1], timed.cold


def compare(scale=1):
    cold_runs, peer_runs, our_runs = (
        100 * max(2, round(runs * scale / 100)) for runs in (COLD_RUNS, PEER_RUNS, OUR_RUNS)
    )
    one_run(0.5, 0.0, 1.0)  # these two fill the disk caches
    single_runs(cold_runs)
    turns = [
        {
            name: measure(side, cold_runs, peer_runs if name in PEERS else our_runs)
            for name, side in (PEERS | OURS).items()
        }
        for _ in range(max(1, round(ROUNDS * scale)))
    ]
    rates, cold = (
        {name: np.array([turn[name][column] for turn in turns]) for name in turns[0]}
        for column in range(2)
    )
    print_table(
        ["Tool", "Runs a second, warm", "Seconds, cold"],
        [[name, spread(rates[name]), spread(cold[name])] for name in rates],
    )
    print()
    print_table(
        ["Tool", "Against", "Faster, warm", "Faster, cold"],
        [
            [
                own,
                peer,
                spread(rates[own] / rates[peer], "×"),
                spread(cold[peer] / cold[own], "×"),
            ]
            for own in OURS
            for peer in PEERS
        ],
    )


if __name__ == "__main__":
    compare_or_serve(compare, *PEERS.values(), *OURS.values())
