"""Posteriors against sbibm's reference draws

Three tasks of the sbibm benchmark (Lueckmann et al. 2021), on its observations 1 to 3, with default keys
and the data as a `path`. The score is its C2ST: how often a classifier tells 10,000 draws from 10,000 of
the exact posterior, in five folds, with its network and settings. 0.5 is perfect. As for its own ABC, the
particles of smc are drawn from through a kernel density with a cross-validated bandwidth. A cell is the
mean of three observations, and their range; the published ones are means of ten. The checks' runs come on
top of the budget. sbibm (MIT) is installed under build/peers/ for its files. This takes hours, so each
score is kept in build/sbibm/ until that is removed.
"""

import argparse
import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from environments import python_with
from resumable import kept
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, ndtr, ndtri

import abmfit

BUDGETS, OBSERVATIONS, DRAWS = (1000, 10_000, 100_000), (1, 2, 3), 10_000
PUBLISHED = {
    "two_moons": {
        "SMC-ABC": (0.92, 0.71, 0.66),
        "NPE": (0.73, 0.61, 0.54),
        "SNPE": (0.64, 0.55, 0.53),
    },
    "gaussian_linear_uniform": {
        "SMC-ABC": (0.97, 0.93, 0.79),
        "NPE": (0.70, 0.55, 0.51),
        "SNPE": (0.63, 0.53, 0.51),
    },
    "slcp": {"SMC-ABC": (0.98, 0.97, 0.96), "NPE": (0.98, 0.90, 0.83), "SNPE": (0.97, 0.84, 0.67)},
}


@abmfit.compiled
def two_moons(rng, theta):
    angle, radius = rng.uniform(-np.pi / 2, np.pi / 2), rng.normal(0.1, 0.01)
    across = radius * np.cos(angle) + 0.25 - abs(theta[0] + theta[1]) / np.sqrt(2)
    return np.array([across, radius * np.sin(angle) + (theta[1] - theta[0]) / np.sqrt(2)])


@abmfit.compiled
def gaussian_linear_uniform(rng, theta):
    return theta + np.sqrt(0.1) * rng.standard_normal(10)


@abmfit.compiled
def slcp(rng, theta):
    """Four draws of a Gaussian pair, whose covariance has a millionth added to its diagonal."""
    first, second = theta[2] ** 4 + 1e-6, theta[3] ** 4 + 1e-6
    slope, values = np.tanh(theta[4]) * (theta[2] * theta[3]) ** 2 / first, np.empty(8)
    for pair in range(4):
        gap = np.sqrt(first) * rng.standard_normal()
        rest = np.sqrt(second - slope**2 * first) * rng.standard_normal()
        values[2 * pair], values[2 * pair + 1] = theta[0] + gap, theta[1] + slope * gap + rest
    return values


TASKS = {
    "two_moons": (two_moons, 2, 1),
    "gaussian_linear_uniform": (gaussian_linear_uniform, 10, 1),
    "slcp": (slcp, 5, 3),
}


def c2st(reference, draws):
    from sklearn.model_selection import KFold, cross_val_score
    from sklearn.neural_network import MLPClassifier

    both = (np.vstack([reference, draws]) - reference.mean(axis=0)) / reference.std(axis=0, ddof=1)
    network = MLPClassifier((10 * both.shape[1],) * 2, max_iter=10_000, random_state=1)
    labels, folds = (
        np.repeat([0, 1], [len(reference), len(draws)]),
        KFold(5, shuffle=True, random_state=1),
    )
    return cross_val_score(network, both.astype(np.float32), labels, cv=folds).mean()


def smoothed(particles, weights, bound, rng):
    """Draws from a kernel density, on a scale without bounds."""
    scores = ndtri(((particles + bound) / (2 * bound)).clip(1e-9, 1 - 1e-9))
    scale = np.sqrt(np.diag(np.cov(scores.T, aweights=weights)))
    tests = rng.choice(len(scores), 300, p=weights)
    squares = cdist(scores[tests] / scale, scores / scale, "sqeuclidean")
    squares[np.arange(len(tests)), tests] = np.inf

    def likelihood(width):
        return logsumexp(-squares / (2 * width**2), axis=1, b=weights).mean() - len(scale) * np.log(
            width
        )

    width = max(np.geomspace(0.002, 1, 28), key=likelihood)
    centres = scores[rng.choice(len(scores), DRAWS, p=weights)]
    return bound * (2 * ndtr(centres + width * scale * rng.standard_normal(centres.shape)) - 1)


def score(files, task, method, budget, observation):
    (model, size, bound), rng = TASKS[task], np.random.default_rng(0)
    folder = Path(files, task, "files", f"num_observation_{observation}")
    with tempfile.TemporaryDirectory() as out:
        result = abmfit.posterior(
            model=model, parameters={"theta": {"low": -bound, "high": bound, "size": size}},
            data=pd.read_csv(folder / "observation.csv").to_numpy()[0], summary="path",
            posterior={"method": method, "simulations": int(budget)},
            out=out, workers=1, progress=False, report=False,
        )  # fmt: skip
        particles, weights = (
            result.draws[list(result.mean)].to_numpy(),
            result.draws.weight.to_numpy(),
        )
    if method == "npe":
        draws = rng.permutation(particles.repeat(np.rint(weights * DRAWS).astype(int), axis=0))
    else:
        draws = smoothed(particles, weights / weights.sum(), bound, rng)
    reference = pd.read_csv(folder / "reference_posterior_samples.csv.bz2").to_numpy()
    return {"c2st": c2st(reference, draws), "warnings": result.warnings}


def kept_score(files, *cell):
    return kept("sbibm", "-".join(map(str, cell)), [__file__, "--only", files, *cell])["c2st"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--methods", nargs="+", default=["smc", "npe"])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--only", nargs=5, help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if asked.only:
        print(json.dumps(score(*asked.only)))
        return
    files = next(python_with("--no-deps", "sbibm==1.1.0").parents[1].glob("lib/*/*/sbibm/tasks"))
    cells = [
        (t, m, b, o) for b in BUDGETS for o in OBSERVATIONS for m in asked.methods for t in TASKS
    ]
    with ThreadPoolExecutor(asked.workers) as pool:
        found = dict(zip(cells, pool.map(lambda it: kept_score(files, *it), cells), strict=True))
    print(f"| Task | Method | {' | '.join(f'{it:,} runs' for it in BUDGETS)} |\n{'|---' * 5}|")
    for task, published in PUBLISHED.items():
        for method in asked.methods:
            scores = (
                [found[task, method, budget, it] for it in OBSERVATIONS] for budget in BUDGETS
            )
            shown = (f"**{np.mean(it):.2f}** ({min(it):.2f} to {max(it):.2f})" for it in scores)
            print(f"| {task} | abmfit's `{method}` | {' | '.join(shown)} |")
        for method, scores in published.items():
            print(f"| | Published {method} | {' | '.join(f'{it:.2f}' for it in scores)} |")


if __name__ == "__main__":
    main()
