"""The likelihoods that the samplers ask for, spread over the workers and stored."""

from functools import partial

import numpy as np
import pyarrow as pa

from abmfit.cluster import Crash
from abmfit.kernels.layout import Floats, Integers
from abmfit.storage.results import Part, Tables
from abmfit.sweeps.bayes.metropolis import Segment, Walk
from abmfit.sweeps.bayes.scoring import log_likelihoods
from abmfit.sweeps.drivers.rows import (
    as_lists,
    failures_table,
    from_lists,
)
from abmfit.sweeps.drivers.work import Work
from abmfit.sweeps.estimation import Objective
from abmfit.sweeps.simulation import Measure, Spread


def score_points(
    work: Work, objective: Objective, points: Floats, stage: str, label: str | None
) -> Floats:
    """Log likelihoods on common random numbers, into the table `likelihoods`."""
    part, job = Part("likelihoods", stage, "points"), partial(_scores, points)
    lost = partial(_run_by_run, work, job, objective)
    stored = work.all(part, job, objective, len(points), label=label, per_part=128, if_crashed=lost)
    return np.asarray(stored["likelihoods"]["log_likelihood"].to_numpy())


def _run_by_run(work: Work, job: partial[Tables], shared: object, item: int, _: Crash) -> Tables:
    """An item that killed its worker is done again with its runs spread, to find the one at fault."""
    return job(shared, range(item, item + 1), work.spread)


def _scores(
    points: Floats, objective: Objective, items: range, spread: Spread = Measure.runs
) -> Tables:
    space, seeds = objective.measure.space, np.tile(objective.seeds, (len(items), 1))
    found, failed = log_likelihoods(spread, objective.loss, points[items], seeds)
    rows = pa.table({**space.to_columns(points[items]), "log_likelihood": found})
    return {"likelihoods": rows, "failures": failures_table(space, failed)}


def score_other_data(
    work: Work, objective: Objective, points: Floats, seeds: Integers, others: Floats
) -> Floats:
    """[data set, point]: log likelihoods, into `check_likelihoods`. `seeds` are [point, run]."""
    part, job = (
        Part("check_likelihoods", "calibration", "points"),
        partial(_others, points, seeds, others),
    )
    lost = partial(_run_by_run, work, job, objective)
    stored = work.all(part, job, objective, len(points), per_part=len(points), if_crashed=lost)
    return from_lists(stored["check_likelihoods"], "log_likelihoods").T


def _others(
    points: Floats,
    seeds: Integers,
    others: Floats,
    objective: Objective,
    items: range,
    spread: Spread = Measure.runs,
) -> Tables:
    runs = objective.runs
    replicated = spread(
        objective.measure, points[items].repeat(runs, axis=0), seeds[items].ravel()
    ).split(runs)
    found = [
        objective.loss.log_likelihoods(objective.moments.take(it.values), others)
        for it in replicated
    ]
    columns = objective.measure.space.to_columns(points[items])
    return {
        "check_likelihoods": pa.table({**columns, "log_likelihoods": as_lists(np.array(found))})
    }


def walk(work: Work, objective: Objective, segment: Segment) -> Walk:
    """One segment of every chain, into the table `chains`."""
    stage, chains = "warm_up" if segment.is_warm_up else "mcmc", len(segment.quantiles)
    part, job = Part("chains", stage, f"from-{segment.first_step:09d}"), partial(_steps, segment)
    lost = partial(_run_by_run, work, job, objective)
    rows = work.all(part, job, objective, chains, per_part=chains, if_crashed=lost)["chains"]
    quantiles = rows["prior_quantiles"].combine_chunks().flatten().to_numpy()
    names = "log_likelihood", "accepted", "simulations"
    heights, accepted, spent = (rows[name].to_numpy().reshape(chains, -1) for name in names)
    return Walk(heights, accepted, spent, quantiles.reshape(chains, segment.steps, -1))


def _steps(
    segment: Segment, objective: Objective, chains: range, spread: Spread = Measure.runs
) -> Tables:
    (found, failed), prior = segment.walk(spread, objective, chains), segment.prior
    quantiles = found.prior_quantiles.reshape(-1, prior.dimensions)
    rows = {
        "chain": np.repeat(chains, segment.steps),
        "step": np.tile(segment.first_step + np.arange(segment.steps), len(chains)),
        **prior.space.to_columns(prior.points(quantiles)),
        **{name: values.ravel() for name, values in vars(found).items()},
        "prior_quantiles": quantiles.tolist(),
    }
    return {"chains": pa.table(rows), "failures": failures_table(prior.space, failed)}
