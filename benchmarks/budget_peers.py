"""Other tools, each given a budget of runs. A side takes (problem, data, seed, budget), and returns its
estimate and the runs that it made."""

import logging
import tempfile
import warnings
from contextlib import suppress

import numpy as np
from shared_models import brock_hommes, cyclic_chain, for_a_peer, moving_average

POINTS = {200: 50, 1000: 100, 5000: 250}
"""Of a least-squares solver. The others need more points, so they get twice as many."""
RESAMPLES, BLOCK = 400, 50


def autocorrelations(values, lags):
    gaps = values - values.mean()
    return [gaps[lag:] @ gaps[:-lag] / (gaps @ gaps) for lag in range(1, lags + 1)]


def shape(values):
    scores = (values - values.mean()) / values.std()
    return [
        values.mean(),
        values.std(),
        (scores**3).mean(),
        (scores**4).mean(),
        *autocorrelations(values, 5),
    ]


def eighteen(values):
    return np.array([*shape(values), *shape(abs(np.diff(values)))])


def thirteen(values):
    return np.array([values.std(), *autocorrelations(values, 12)])


PROBLEMS = {  # the model, its periods, its moments, and each parameter's bounds and truth
    "Brock-Hommes": (
        brock_hommes, 1000, eighteen,
        {"g2": (0, 1, 0.9), "b2": (0, 1, 0.2), "g3": (0, 1, 0.9), "b3": (-1, 0, -0.2)},
    ),
    "Chain": (
        cyclic_chain, 2000, eighteen,
        {"first": (0.1, 1, 0.2), "second": (0.1, 1, 0.2), "third": (0.1, 1, 0.75)},
    ),
    "MA(9)": (
        moving_average, 2000, thirteen,
        {"sd": (0.2, 3, 1)} | {f"t{lag + 1}": (-0.4, 0.4, 0.25 * np.cos(lag) * 0.8**lag) for lag in range(9)},
    ),
}  # fmt: skip


class Task:
    """One data set, with efficient weights from a block bootstrap of it, which costs no runs."""

    def __init__(self, problem, data, seed, budget, points):
        model, self.length, self.moments, parameters = PROBLEMS[problem]
        self.model, self.data, self.seed, self.made = for_a_peer(model), np.array(data), seed, 0
        self.low, self.high, _ = np.transpose(list(parameters.values()))
        self.points, self.runs, self.observed = points, budget // points, self.moments(self.data)
        starts = np.random.default_rng(seed).integers(
            self.length - BLOCK, size=(RESAMPLES, self.length // BLOCK, 1)
        )
        drawn = np.array(
            [self.moments(self.data[each.ravel()]) for each in starts + np.arange(BLOCK)]
        )
        correlation = 0.99 * np.corrcoef(drawn.T) + 0.01 * np.eye(drawn.shape[1])
        self.root = np.linalg.inv(np.linalg.cholesky(correlation)) / drawn.std(axis=0)

    def series(self, point, seed):
        self.made += 1
        return self.model(np.random.default_rng(seed), *map(float, point), self.length)

    def gaps(self, point):
        """On common random numbers."""
        runs = [self.moments(self.series(point, [2, self.seed, run])) for run in range(self.runs)]
        return np.nan_to_num(self.root @ (np.mean(runs, axis=0) - self.observed), nan=1e3).clip(
            -1e6, 1e6
        )


def dfo_ls(problem, data, seed, budget):
    import dfols  # pyright: ignore

    task = Task(problem, data, seed, budget, POINTS[budget])
    np.random.seed(seed)
    found = dfols.solve(
        task.gaps, (task.low + task.high) / 2, bounds=(task.low, task.high), maxfun=task.points,
        scaling_within_bounds=True, rhoend=1e-4, user_params={"restarts.use_restarts": True},
    )  # fmt: skip
    return found.x.tolist(), task.made


def tranquilo(problem, data, seed, budget):
    from tranquilo.tranquilo import _tranquilo as solve  # pyright: ignore

    task = Task(problem, data, seed, budget, POINTS[budget])
    warnings.simplefilter("ignore")
    found = solve(
        functype="least_squares", fun=task.gaps, x=(task.low + task.high) / 2, lower_bounds=task.low,
        upper_bounds=task.high, stopping_max_criterion_evaluations=task.points, seed=seed,
    )  # fmt: skip
    return found["solution_x"].tolist(), task.made


def tpe(problem, data, seed, budget):
    import optuna

    task = Task(problem, data, seed, budget, 2 * POINTS[budget])

    def loss(trial):
        ends = enumerate(zip(task.low, task.high, strict=True))
        return np.square(task.gaps([trial.suggest_float(f"x{at}", *own) for at, own in ends])).sum()

    optuna.logging.set_verbosity(logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(loss, n_trials=task.points)
    return list(study.best_params.values()), task.made


def black_it(problem, data, seed, budget):
    from black_it.calibrator import Calibrator  # pyright: ignore
    from black_it.loss_functions.msm import MethodOfMomentsLoss  # pyright: ignore
    from black_it.samplers.best_batch import BestBatchSampler  # pyright: ignore
    from black_it.samplers.halton import HaltonSampler  # pyright: ignore
    from black_it.samplers.random_forest import RandomForestSampler  # pyright: ignore

    task, batch = Task(problem, data, seed, budget, 2 * POINTS[budget]), 10
    weights = task.root.T @ task.root
    loss = MethodOfMomentsLoss((weights + weights.T) / 2, moment_calculator=task.moments)

    def simulate(point, _, run_seed):
        return task.series(point, run_seed)[:, None]

    samplers = HaltonSampler, RandomForestSampler, BestBatchSampler
    calibrator = Calibrator(
        samplers=[sampler(batch_size=batch) for sampler in samplers], model=simulate,
        real_data=task.data[:, None], loss_function=loss, parameters_bounds=[task.low, task.high],
        parameters_precision=(task.high - task.low) / 200, ensemble_size=task.runs,
        random_state=seed, n_jobs=1, verbose=False,
    )  # fmt: skip
    return calibrator.calibrate(n_batches=task.points // batch)[0][0].tolist(), task.made


def py_abc(problem, data, seed, budget):
    """Its estimate is the posterior mean. It ends the generation that passes the budget."""
    import pyabc  # pyright: ignore

    task, names = Task(problem, data, seed, budget, budget), list(PROBLEMS[problem][3])
    logging.getLogger("ABC").setLevel(logging.ERROR)
    np.random.seed(seed)

    def model(point):
        values = task.moments(task.series([point[name] for name in names], [2, seed, task.made]))
        return {"moments": np.nan_to_num(values)}

    ranges = zip(names, task.low, task.high - task.low, strict=True)
    smc = pyabc.ABCSMC(
        model, pyabc.Distribution(**{name: pyabc.RV("uniform", *own) for name, *own in ranges}),
        pyabc.AdaptivePNormDistance(p=1, scale_function=pyabc.distance.mad),
        population_size=max(25, budget // 40), sampler=pyabc.sampler.SingleCoreSampler(),
    )  # fmt: skip
    with tempfile.TemporaryDirectory() as folder:
        smc.new(f"sqlite:///{folder}/history.db", {"moments": task.observed})
        with suppress(
            AssertionError
        ):  # its weights can become NaN, and then its last generation stands
            smc.run(max_total_nr_simulations=budget)
        draws, weights = smc.history.get_distribution()
    return (weights @ draws[names].to_numpy()).tolist(), task.made
