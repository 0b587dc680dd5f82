"""Calibration beside black-it

Two problems, each over 30 simulated data sets. One is that of black-it's README: a cyclic chain of
three states, with chances 0.2, 0.2 and 0.75, over 2,000 periods. The other is four parameters of the
Brock-Hommes market, over 1,000 periods. Both tools compile the same source with numba, and each fit
has one core. A fit's error is the root mean square of its parameters' gaps to the truth.

black-it 0.3.3 has its README's settings: Halton, random forest and best-batch samplers, 120 points of
3 runs, and steps of 0.01. Its 18 moments are the mean, standard deviation, skewness, kurtosis and five
autocorrelations, of the series and of its absolute differences. abmfit takes the same 18, in
two ways:

- *Same simulations* searches 120 points of 3 runs under black-it's loss, which takes the cube root of
  a skewness and the fourth root of a kurtosis. abmfit takes the root of the mean over runs, and
  black-it the mean of the roots.
- *Quick* searches 200 points of 2 runs, under diagonal weights and with no roots. Its time includes
  standard errors, which black-it does not give.

Each is shown with `surrogate`, abmfit's default for so small a budget under such a loss, and then without the
verdict's tests, which black-it does not make. This benchmark helped to choose that default. Runs that
score the estimate afresh or serve the verdict are timed, but do not move the estimate, and are not
counted among the search's simulations.

The data sets are shared among four processes. Cold is such a process from start to exit, less its fits
after the first, with compiled code already on disk. Warm is each of those later fits. Cells are
medians with their range, and ratios pair the fits of one data set.
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from environments import python_with
from fresh_process import compare_or_serve, in_a_process, keep_to_core
from shared_models import NUMBA, brock_hommes, cyclic_chain, for_a_peer, for_abmfit
from timing import figure, print_table, spread

PEER = ("black-it==0.3.3", NUMBA)
DATA_SETS, PROCESSES, CORES = 30, 4, 2
POINTS, RUNS, BATCH, STEP = 120, 3, 8, 0.01
PROBLEMS = {  # the model, its periods, and each parameter's bounds and truth
    "Chain": (
        cyclic_chain,
        2000,
        {"first": (0.1, 1, 0.2), "second": (0.1, 1, 0.2), "third": (0.1, 1, 0.75)},
    ),
    "Brock-Hommes": (
        brock_hommes,
        1000,
        {"g2": (0, 1, 0.9), "b2": (0, 1, 0.2), "g3": (0, 1, 0.9), "b3": (-1, 0, -0.2)},
    ),
}
SHAPE = ("mean", "std", "skewness", "kurtosis")
MOMENTS = [
    *SHAPE,
    "autocorrelations(5)",
    *(f"{name}(abs(difference))" for name in SHAPE),
    "autocorrelations(abs(difference), 5)",
]
POWERS = np.tile([1, 1, 1 / 3, 1 / 4, 1, 1, 1, 1, 1], 2)


def black_it(problem, data, seed, points=POINTS):
    from black_it.calibrator import Calibrator  # pyright: ignore
    from black_it.loss_functions.msm import MethodOfMomentsLoss  # pyright: ignore
    from black_it.samplers.best_batch import BestBatchSampler  # pyright: ignore
    from black_it.samplers.halton import HaltonSampler  # pyright: ignore
    from black_it.samplers.random_forest import RandomForestSampler  # pyright: ignore

    model, _, parameters = PROBLEMS[problem]
    lows, highs, _ = np.transpose(list(parameters.values()))

    def simulate(point, length, run_seed):
        return for_a_peer(model)(np.random.default_rng(run_seed), *point, length)[:, None]

    samplers = HaltonSampler, RandomForestSampler, BestBatchSampler
    calibrator = Calibrator(
        samplers=[sampler(batch_size=BATCH) for sampler in samplers], model=simulate,
        real_data=np.array(data)[:, None], loss_function=MethodOfMomentsLoss(),
        parameters_bounds=[lows, highs], parameters_precision=[STEP] * len(lows),
        ensemble_size=RUNS, random_state=seed, n_jobs=1, verbose=False,
    )  # fmt: skip
    ranked, _ = calibrator.calibrate(n_batches=points // BATCH)
    if len(ranked) != points:
        sys.exit("black-it did other work than was asked.")
    return ranked[0].tolist()


def rooted_distance(simulated, observed):
    ours, theirs = (np.sign(side) * np.abs(side) ** POWERS for side in (simulated, observed))
    return np.square(ours - theirs).sum()


def with_abmfit(problem, data, seed, points, lean, runs, fit):
    import abmfit

    model, _, parameters = PROBLEMS[problem]
    with tempfile.TemporaryDirectory() as folder:
        result = abmfit.fit(
            model=for_abmfit(model), data=np.array(data), summary=MOMENTS, seed=seed,
            parameters={name: (low, high) for name, (low, high, _) in parameters.items()},
            search={"method": "surrogate", "evaluations": points},
            workers=1, out=folder, report=False, progress=False,
            runs=runs, fit=fit | {"verdict": not lean},
        )  # fmt: skip
        return [result.estimates[name] for name in parameters]


def same_simulations(problem, data, seed, points=POINTS, lean=False):
    return with_abmfit(problem, data, seed, points, lean, RUNS, {"distance": rooted_distance})


def quick(problem, data, seed, points=200, lean=False):
    return with_abmfit(problem, data, seed, points, lean, 2, {"weights": "diagonal"})


def same_simulations_lean(*task):
    return same_simulations(*task, lean=True)


def quick_lean(*task):
    return quick(*task, lean=True)


SIDES = {
    "black-it": black_it,
    "same simulations": same_simulations,
    "same simulations, no verdict": same_simulations_lean,
    "quick": quick,
    "quick, no verdict": quick_lean,
}


def measure(problem, count):
    """Each side's errors, warm seconds and cold seconds, in one order of data sets."""
    model, length, parameters = PROBLEMS[problem]
    truth = [float(value) for _, _, value in parameters.values()]
    tasks = [
        (problem, model(np.random.default_rng([1, seed]), *truth, length).tolist(), seed)
        for seed in range(count)
    ]
    processes = min(PROCESSES, count // 2)
    pythons = dict.fromkeys(SIDES.values(), sys.executable) | {black_it: python_with(*PEER)}

    def share(place):
        keep_to_core(place)
        own = tasks[place::processes]
        return [in_a_process(python, __file__, side, own) for side, python in pythons.items()]

    def fill_the_disk_cache(side):
        in_a_process(pythons[side], __file__, side, [(*tasks[0], 2 * BATCH)])

    with ThreadPoolExecutor(CORES) as pool:
        list(pool.map(fill_the_disk_cache, (black_it, quick)))
        shares = [
            timed
            for first in range(0, processes, CORES)
            for timed in pool.map(share, range(processes)[first : first + CORES])
        ]
    for name, timed in zip(SIDES, zip(*shares, strict=True), strict=True):
        gaps = np.concatenate([process.answers for process in timed]) - truth
        warm = np.concatenate([process.warm for process in timed])
        cold = np.array([process.cold for process in timed])
        yield name, np.sqrt(np.square(gaps).mean(axis=1)), warm, cold


def overall(errors):
    return np.sqrt(np.square(errors).mean())


def compare(scale=1):
    figures, verdicts = [], []
    for problem in PROBLEMS:
        sides = list(measure(problem, max(2, round(DATA_SETS * scale))))
        for name, errors, warm, cold in sides:
            cells = figure(overall(errors)), spread(errors), spread(warm), spread(cold)
            figures.append([problem, name, *cells])
        (_, peer_errors, peer_warm, peer_cold), *ours = sides
        for name, errors, warm, cold in ours:
            ratio = overall(errors) / overall(peer_errors)
            lost = f"{(errors > peer_errors).sum()} of {len(errors)}"
            speeds = spread(peer_warm / warm, "×"), spread(peer_cold / cold, "×")
            verdicts.append([problem, name, f"{figure(ratio)}×", lost, *speeds])
    errors = "Error, root mean square", "Error of a fit"
    print_table(["Problem", "Tool", *errors, "Seconds, warm", "Seconds, cold"], figures)
    print()
    errors = "Error over black-it's", "Data sets lost"
    print_table(["Problem", "Tool", *errors, "Faster, warm", "Faster, cold"], verdicts)


if __name__ == "__main__":
    compare_or_serve(compare, *SIDES.values())
