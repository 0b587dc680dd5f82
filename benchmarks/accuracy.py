"""What the pages on accuracy share: many fits of a problem, and how often they are right."""

import json
import tempfile
from pathlib import Path

import numpy as np
from hard_problems import PROBLEMS

from abmfit.analyses.fit.run import Fit
from abmfit.runner.catalogue import read_study
from abmfit.study import Setup
from abmfit.sweeps.simulation import Measure

ROOT = Path(__file__).parents[1]
KEPT = ROOT / "build" / "accuracy"
RUNS_FOR_THE_LIMIT = 8000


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
        "emulator",
    )
    return {key: answer.get(key) for key in kept}


def outcomes(pool, name, sets, label, **changes):
    KEPT.mkdir(parents=True, exist_ok=True)
    file = KEPT / f"{name}_{label}.jsonl"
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


def named(found, cause):
    return percent([cause in each["verdict"]["causes"] for each in found])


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


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, cells))} |\n" for cells in lines).replace(
        " --- ", "---"
    )
