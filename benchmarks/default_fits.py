"""Fits every problem of hard_problems.py with default keys, and writes docs/accuracy.md.

python benchmarks/default_fits.py [--sets N] [PROBLEM ...]      named problems are only printed

Finished fits wait in build/default_fits, so a stopped run goes on, and all of them are reported. Delete
it after a change.
"""

import argparse
import json
import multiprocessing
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from hard_problems import IDENTIFIED, PROBLEMS, REAL, WEAK, WRONG

from abmfit.analyses.fit.run import Fit
from abmfit.runner.catalogue import read_study
from abmfit.study import Setup
from abmfit.sweeps.simulation import Measure

ROOT = Path(__file__).parents[1]
KEPT = ROOT / "build" / "default_fits"
BOOTSTRAPPED = ("weibull", "short_panel")
RUNS_FOR_THE_LIMIT = 8000
FEWER_SEEDS = {"stock_index": 8}


def outcome(task):
    name, number, changes = task
    with tempfile.TemporaryDirectory() as folder:
        answer = PROBLEMS[name].fit(number, folder, **changes).to_dict()
    kept = (
        "estimates",
        "intervals",
        "standard_errors",
        "verdict",
        "j_test",
        "simulations",
        "fresh_loss",
        "weakly_identified",
    )
    return {key: answer.get(key) for key in kept}


def outcomes(pool, name, sets, **changes):
    file = KEPT / f"{'_'.join([name, *changes])}.jsonl"
    file.touch()
    found = list(map(json.loads, file.read_text().splitlines()))
    with file.open("a", buffering=1) as kept:
        for each in pool.imap(
            outcome, [(name, number, changes) for number in range(len(found), sets)]
        ):
            found.append(each)
            print(json.dumps(each), file=kept)
    return found


def limits(problem):
    """The efficient standard errors, from runs at the truth and a hundredth of each range beside it."""
    study = Fit.complete(read_study(None, problem.keys | problem.data(0)))
    fit = Fit(Setup(study))
    moments = fit.estimator.objective(fit.observed, 0).moments
    truth = fit.space.from_dict(problem.true_values)

    def runs(point, count):
        return moments.draw(Measure.runs, point, np.arange(count)).complete

    steps = [
        min(0.01 * np.ptp(it.bounds), 0.05 * abs(value) + 0.01) if it.continuous else 1
        for it, value in zip(fit.space.columns, truth, strict=True)
    ]
    slopes = np.array([
        (runs(truth + move, 2000).mean(axis=0) - runs(truth - move, 2000).mean(axis=0)) / (2 * move.sum())
        for move in np.diag(steps)
    ])  # fmt: skip
    covariance = np.atleast_2d(np.cov(runs(truth, RUNS_FOR_THE_LIMIT).T))
    # An inverse of an estimated covariance is too large by this factor.
    information = (
        slopes
        @ np.linalg.solve(covariance, slopes.T)
        * (1 - (len(moments) + 1) / RUNS_FOR_THE_LIMIT)
    )
    return np.sqrt(np.diag(np.linalg.inv(information)))


def percent(flags):
    return f"{100 * np.mean(flags):.0f}%" if np.size(flags) else ""


def span(values, form):
    low, high = (format(value, form) for value in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def covered(found, truth):
    """[fit, parameter]. A parameter with no interval counts as missed."""
    ends = [[it["intervals"].get(name, (np.nan, np.nan)) for name in truth] for it in found]
    low, high = np.reshape(ends, (-1, len(truth), 2)).astype(float).transpose(2, 0, 1)
    return (low <= list(truth.values())) & (list(truth.values()) <= high)


def estimates(found):
    return np.array([list(each["estimates"].values()) for each in found], float)


def called_estimates(found):
    return np.array([each["verdict"]["kind"] == "estimate" for each in found])


def rejections(found):
    return percent([p <= 0.05 for each in found if (p := each["j_test"]["p_value"]) is not None])


def runs_taken(found):
    runs = [each["simulations"] for each in found]
    return f"{np.median(runs):,.0f} ({max(runs):,})"


def coverage(held):
    return f"{held.mean():.1%} ({span(held.mean(axis=0), '.0%')})" if len(held) else ""


def identified_row(problem, found):
    truth = problem.true_values
    errors = np.sqrt(((estimates(found) - list(truth.values())) ** 2).mean(axis=0)) / limits(
        problem
    )
    held, is_estimate = covered(found, truth), called_estimates(found)
    ratios = f"{np.sqrt(np.mean(errors**2)):.2f} ({span(errors, '.2f')})"
    return [
        ratios,
        coverage(held),
        rejections(found),
        percent(is_estimate),
        percent(held[is_estimate]),
        runs_taken(found),
    ]


def weak_row(problem, found):
    held, is_estimate = covered(found, problem.true_values), called_estimates(found)
    return [
        percent(is_estimate),
        percent(held[is_estimate]),
        named(found, "weak identification"),
        rejections(found),
        runs_taken(found),
    ]


def named(found, cause):
    return percent([cause in each["verdict"]["causes"] for each in found])


def wrong_row(_, found):
    return [named(found, "wrong model"), percent(called_estimates(found)), runs_taken(found)]


def real_row(_, found):
    names, (low, high) = found[0]["estimates"], np.quantile(estimates(found), [0.05, 0.95], axis=0)
    values = ", ".join(
        f"{name} {span(ends, '.3g')}" for name, *ends in zip(names, low, high, strict=True)
    )
    verdicts = Counter(
        " and ".join(it["verdict"]["causes"]) or it["verdict"]["kind"] for it in found
    )
    common = "; ".join(f"{kind} ({count})" for kind, count in verdicts.most_common(2))
    return [values, common, runs_taken(found)]


def bootstrap_row(problem, found):
    return [coverage(covered(found, problem.true_values)), runs_taken(found)]


TABLES = {
    IDENTIFIED: (
        identified_row,
        "Error over the limit",
        "Coverage",
        "Test rejects",
        '"Estimate"',
        "Their coverage",
    ),
    WEAK: (weak_row, '"Estimate"', "Their coverage", "Called weak", "Test rejects"),
    WRONG: (wrong_row, "Called a wrong model", '"Estimate"'),
    REAL: (real_row, "Estimates, 5% to 95%", "Commonest verdicts"),
    "bootstrap": (bootstrap_row, "Coverage"),
}
PAGE = """# Accuracy

How often a fit with default keys is right. `python benchmarks/default_fits.py` writes this page, from
the problems in `benchmarks/hard_problems.py`. Each fit has a simulated data set of its own. With {sets}
fits, a rate of 95% is measured to within about {doubt:.1f} points, and an error to within about {ratio:.0f}%
(one standard error). Runs are the median, and the most, of a whole fit.

## Identified problems

The *limit* is the efficient standard error for the problem's moments, from {runs:,} runs at the truth.
Errors are root mean squared, and include the noise of simulation. Coverage is of 95% intervals. Both are
pooled over the parameters, with their range in brackets. The test of fit is at 5%.

{identified}
## Weak problems

Here the data often cannot pin the parameters down. What matters is that a fit called "estimate" is one.

{weak}
## Wrong models

{wrong}
## Real data

One data set each, so only the seed varies. The Nile's flow at Aswan, 1871 to 1970, comes with statsmodels,
and the S&P 500, 1999 to 2018, with arch.

{real}
## Bootstrap intervals

Percentile intervals from 200 refits, with the default kind of resample.

{bootstrap}"""


def table(pool, kind, names, sets):
    row, *header = TABLES[kind]
    lines = [["Problem", "Fits", *header, "Runs"], ["---"] * (len(header) + 3)]
    for name in names:
        problem, changes = PROBLEMS[name], {"bootstrap": 200} if kind == "bootstrap" else {}
        if problem.kind == kind or (changes and name in BOOTSTRAPPED):
            found = outcomes(pool, name, min(sets, FEWER_SEEDS.get(name, sets)), **changes)
            lines.append([problem.title, len(found), *row(problem, found)])
            print(*lines[-1], sep=" | ", flush=True)
    return "".join(f"| {' | '.join(map(str, cells))} |\n" for cells in lines).replace(
        " --- ", "---"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*")
    parser.add_argument("--sets", type=int, default=300)
    parser.add_argument("--only", choices=TABLES, nargs="*", help="these tables")
    asked = parser.parse_args()
    KEPT.mkdir(parents=True, exist_ok=True)
    with multiprocessing.get_context("spawn").Pool() as workers:
        tables = {
            kind: table(workers, kind, asked.names or PROBLEMS, asked.sets)
            for kind in asked.only or TABLES
        }
    if not (asked.names or asked.only):
        doubts = {
            "doubt": 100 * np.sqrt(0.95 * 0.05 / asked.sets),
            "ratio": 100 / np.sqrt(2 * asked.sets),
        }
        page = PAGE.format(sets=asked.sets, runs=RUNS_FOR_THE_LIMIT, **doubts, **tables)
        (ROOT / "docs" / "accuracy.md").write_text(page)
