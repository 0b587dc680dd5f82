"""Simulated moments beside estimagic

abmfit and `estimate_msm` of estimagic 0.5.1 get five moments of one simulated AR(1) series of 20,000
periods, and their covariance. They estimate three parameters, with standard errors.

The first table checks the errors. estimagic gets the model's exact moments and abmfit simulates them
with 4 runs, so abmfit's errors should be sqrt(1 + 1/4) times as large.

The other tables time the estimate and its errors, under optimal weights and on one core. Both tools
now simulate 4 runs a point on common seeds, from the same source compiled by numba. estimagic takes
the moments with NumPy, and searches from the middle with each optimiser in turn. abmfit has its default
search, which also looks for other basins, and no report. The ratios are to estimagic's
fastest. Their seeds differ, so their estimates differ by the
noise of simulation. Each tool has three fresh processes of four fits, by turns, with compiled code
already on disk. Cold is such a process from start to exit, less its last three fits, which are the
warm ones. abmfit leaves out its verdict's tests of stationarity and ergodicity, since
estimagic makes no such tests. Cells are medians with their range.
"""

import sys
import tempfile

import numpy as np
from environments import python_with
from fresh_process import compare_or_serve, in_a_process, keep_to_core
from shared_models import NUMBA, autoregression, for_a_peer, for_abmfit
from timing import print_table, spread

PEER = ("estimagic==0.5.1", NUMBA)
ROUNDS, FITS = 3, 4
RUNS, LENGTH, LAGS = 4, 20_000, (1, 2, 3)
FACTOR = np.sqrt(1 + 1 / RUNS)
WEIGHTS = ("identity", "diagonal", "optimal")
OPTIMISERS = ("scipy_ls_trf", "scipy_ls_dogbox", "pounders", "scipy_neldermead")
BOUNDS = {"rho": (0, 0.9), "mean": (-1, 2), "sigma": (0.5, 2)}


def moments_of(series):
    """A row for each moment, and a column for each series."""
    means = series.mean(axis=1)
    gaps = series - means[:, None]
    squares, *products = (
        np.einsum("ij,ij->i", gaps[:, lag:], gaps[:, : LENGTH - lag]) for lag in (0, *LAGS)
    )
    return np.array([means, squares / (LENGTH - 1), *(products / squares)])


def problem():
    """One series' moments, and the covariance of those of 200 others."""
    from scipy.signal import lfilter

    shocks = np.random.default_rng(1).standard_normal((201, LENGTH + 100))
    moments = moments_of(lfilter([1], [1, -0.5], shocks)[:, 100:])
    return moments[:, 0], np.cov(moments[:, 1:])


def our_fit(model, weights, moments, covariance):
    import abmfit

    names = ["mean", "variance", *(f"autocorrelation({lag})" for lag in LAGS)]
    targets = dict(zip(names, map(float, moments), strict=True))
    with tempfile.TemporaryDirectory() as folder:
        result = abmfit.fit(
            model=model, settings={"length": LENGTH}, parameters=BOUNDS, runs=RUNS, seed=1,
            fit={"targets": targets, "covariance": np.array(covariance).tolist(), "weights": weights,
                 "verdict": False},
            out=folder, report=False, progress=False,
        )  # fmt: skip
        errors = np.asarray(result.table("standard_errors")["standard_error"])
        return [result.estimates[name] for name in BOUNDS], errors.tolist()


def ours(weights, moments, covariance):
    _, errors = our_fit("ar1", weights, moments, covariance)
    return np.array(errors)


def abmfit_simulating(*task):
    return our_fit(for_abmfit(autoregression), *task)


def their_fit(moments_at, weights, moments, covariance, optimiser="scipy_neldermead"):
    from estimagic import estimate_msm  # pyright: ignore
    from optimagic import Bounds  # pyright: ignore

    lows, highs = np.array(list(BOUNDS.values()), dtype=float).T
    found = estimate_msm(
        moments_at, np.array(moments), np.array(covariance), (lows + highs) / 2,
        optimiser, bounds=Bounds(lows, highs), weights=weights,
    )  # fmt: skip
    return found.params.tolist(), found.se().tolist()


def estimagic_exact(*task):
    def exact(values):
        rho, mean, sigma = values
        return np.array([mean, sigma**2 / (1 - rho**2), *(rho**lag for lag in LAGS)])

    return their_fit(exact, *task)


def estimagic_simulating(*task):
    def simulated(values):
        rng, model = np.random.default_rng(2), for_a_peer(autoregression)
        return moments_of(np.array([model(rng, *values, LENGTH) for _ in range(RUNS)])).mean(axis=1)

    return their_fit(simulated, *task)


def print_errors(shared):
    tasks = [(weights, *shared) for weights in WEIGHTS]
    exact = in_a_process(python_with(*PEER), __file__, estimagic_exact, tasks).answers
    rows = [
        [task[0], name, f"{peer:.6f}", f"{own:.6f}", f"{own / peer / FACTOR:.3f}"]
        for task, (_, errors) in zip(tasks, exact, strict=True)
        for name, peer, own in zip(BOUNDS, errors, ours(*task), strict=True)
    ]
    print_table(["Weights", "Parameter", "estimagic", "abmfit", f"Ratio over {FACTOR:.3f}"], rows)


def print_times(shared, rounds):
    task = ("optimal", *shared)
    for_a_peer(autoregression)(np.random.default_rng(), 0.5, 0.0, 1.0, LENGTH)
    abmfit_simulating(*task)  # the disk caches are now full
    keep_to_core(0)
    sides = {
        f"estimagic, `{it}`": (python_with(*PEER), estimagic_simulating, (*task, it))
        for it in OPTIMISERS
    }
    sides["abmfit"] = sys.executable, abmfit_simulating, task
    turns = [
        [in_a_process(python, __file__, side, [own] * FITS) for python, side, own in sides.values()]
        for _ in range(rounds)
    ]
    rows, warm, cold = [], [], []
    for name, timed in zip(sides, zip(*turns, strict=True), strict=True):
        warm.append(np.concatenate([process.warm for process in timed]))
        cold.append(np.array([process.cold for process in timed]))
        found = (f"{value:.4f} ± {error:.4f}" for value, error in np.transpose(timed[0].answers[0]))
        rows.append([name, *found, spread(warm[-1]), spread(cold[-1])])
    print_table(["Tool", *BOUNDS, "Seconds, warm", "Seconds, cold"], rows)
    print()
    best = np.median(warm[:-1], axis=1).argmin()
    ratios = spread(warm[best] / warm[-1], "×"), spread(cold[best] / cold[-1], "×")
    print_table(["Faster, warm", "Faster, cold"], [ratios])


def compare(scale=1):
    shared = [part.tolist() for part in problem()]
    print_errors(shared)
    print()
    print_times(shared, max(1, round(ROUNDS * scale)))


if __name__ == "__main__":
    compare_or_serve(compare, estimagic_exact, estimagic_simulating, abmfit_simulating)
