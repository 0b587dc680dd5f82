"""abmfit's standard errors beside those of estimagic's `estimate_msm`, on one problem.

python benchmarks/estimagic_errors.py      installs estimagic under build/peers/

Both get the moments of one simulated AR(1) series, and their covariance. estimagic gets the model's
exact moments and abmfit simulates them, so abmfit's errors should be sqrt(1 + 1/RUNS) times as large.
"""

import json
import subprocess
import sys

import numpy as np
from environments import python_with

PEER = "estimagic==0.5.1"
RUNS, LENGTH, LAGS = 4, 20_000, (1, 2, 3)
FACTOR = np.sqrt(1 + 1 / RUNS)
WEIGHTS = ("identity", "diagonal", "optimal")
BOUNDS = {"rho": (0, 0.9), "mean": (-1, 2), "sigma": (0.5, 2)}


def problem():
    """One series' moments, and the covariance of those of 200 others."""
    from scipy.signal import lfilter

    shocks = np.random.default_rng(1).standard_normal((201, LENGTH + 100))
    series = lfilter([1], [1, -0.5], shocks)[:, 100:]
    gaps = series - series.mean(axis=1, keepdims=True)
    squares = np.square(gaps).sum(axis=1)
    correlations = [(gaps[:, lag:] * gaps[:, :-lag]).sum(axis=1) / squares for lag in LAGS]
    moments = np.array([series.mean(axis=1), squares / (LENGTH - 1), *correlations])
    return moments[:, 0], np.cov(moments[:, 1:])


def ours(weights, moments, covariance):
    import abmfit

    names = ["mean", "variance", *(f"autocorrelation({lag})" for lag in LAGS)]
    targets = dict(zip(names, moments.tolist(), strict=True))
    result = abmfit.fit(
        model="ar1", settings={"length": LENGTH}, parameters=BOUNDS, runs=RUNS, seed=1,
        fit={"targets": targets, "covariance": covariance.tolist(), "weights": weights},
        search={"evaluations": 300, "polish": True}, executor="threads", progress=False,
    )  # fmt: skip
    errors = result.table("standard_errors")
    return np.asarray(errors["standard_error"])


def theirs(weights, moments, covariance):
    from estimagic import estimate_msm

    def exact(values):
        rho, mean, sigma = values
        return np.array([mean, sigma**2 / (1 - rho**2), *(rho**lag for lag in LAGS)])

    start = np.mean(list(BOUNDS.values()), axis=1)
    found = estimate_msm(exact, moments, covariance, start, "scipy_neldermead", weights=weights)
    return found.se().tolist()


def from_the_peer():
    return json.loads(subprocess.check_output([python_with(PEER), __file__, "--peer"]))


def main(arguments):
    shared = problem()
    if arguments == ["--peer"]:
        print(json.dumps({weights: theirs(weights, *shared) for weights in WEIGHTS}))
        return
    print(f"| Weights | Parameter | {PEER} | abmfit | Ratio over {FACTOR:.3f} |\n{'|---' * 5}|")
    for weights, errors in from_the_peer().items():
        for name, peer, own in zip(BOUNDS, errors, ours(weights, *shared), strict=True):
            print(f"| {weights} | {name} | {peer:.6f} | {own:.6f} | {own / peer / FACTOR:.3f} |")


if __name__ == "__main__":
    main(sys.argv[1:])
