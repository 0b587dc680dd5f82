"""Posterior probabilities of competing models, from runs alone.

Runs from the priors would seldom come near the data. So each model's come from around its own
posterior, and a classifier learns whose a run is. Its odds at the data are then corrected by each
model's Occam factor: the share of its prior that those runs stand for.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abmfit.kernels.errors import RunError
from abmfit.kernels.layout import Floats, Integers
from abmfit.kernels.seeds import derive
from abmfit.sweeps.bayes.approximate import posterior_of
from abmfit.sweeps.bayes.cells import Cells
from abmfit.sweeps.bayes.learned import Features, Reduction, learn
from abmfit.sweeps.bayes.misfit import novelty
from abmfit.sweeps.bayes.mixture import fit_mixture, normalised
from abmfit.sweeps.bayes.options import PosteriorOptions
from abmfit.sweeps.bayes.pool import Batch, Pool, has_many_moments
from abmfit.sweeps.bayes.proposals import Gaussians, scores_of
from abmfit.sweeps.bayes.sequential import Simulate, close_in, drawn
from abmfit.sweeps.bayes.tolerance import widest
from abmfit.sweeps.estimation import Moments
from abmfit.sweeps.estimation.loss import Loss
from abmfit.sweeps.space.prior import Prior

_WIDER, _FEWEST_RUNS, _MOST_RUNS, _FOR_A_SHARE, _RULED_OUT = 2.0, 30, 20_000, 20_000, 0.01
_FAVOUR, _STRENGTHS = 3.0, (0.003, 0.03, 0.3, 3.0, 30.0)


@dataclass(frozen=True, eq=False)
class Entrant:
    cells: Floats
    """[run, cell], of the runs around its posterior that succeeded."""
    scores: Floats
    """Their parameters."""
    log_occam: float
    """The log of its evidence, over the density of those runs at the data."""
    novelty: float | None
    simulations: int


def entrant(simulate: Simulate, loss: Loss, prior: Prior, budget: int, seed: int) -> Entrant:
    """Half of the runs find the posterior."""
    options = PosteriorOptions(
        simulations=max(budget // 2, budget - _MOST_RUNS), defensive=True, adjust=True
    )
    pool = Pool(loss, learns=has_many_moments(loss.moments), rescales=True)
    spent = close_in(simulate, pool, prior, options, seed)[-1].simulations
    rng, kept = (
        np.random.default_rng(derive(seed, "around")),
        widest(pool, options.size, prior, seed),
    )
    sample = posterior_of(pool, kept, prior, options, seed, spent)
    assert sample.quantiles is not None
    mixture = fit_mixture(scores_of(sample.quantiles), pool.gaps[kept, :0], sample.weights, rng)
    around = Gaussians.widening(mixture, _WIDER)
    count, made, batches = drawn(
        simulate, prior, around, budget - spent, spent, budget - spent, rng
    )
    runs = Batch.join(batch.through(lambda moments: moments) for batch in batches)
    if len(runs) < _FEWEST_RUNS:
        raise RunError("Too few runs succeeded to find its probability. See the table failures.")
    allowed = max(
        prior.supports(rng.random((_FOR_A_SHARE, prior.dimensions))).mean(), 1 / _FOR_A_SHARE
    )
    log_occam = np.log(
        len(runs) / count / allowed / (sample.weights @ around.density(sample.quantiles))
    )
    strange = novelty(loss.moments, runs.values[:1000])
    return Entrant(
        Cells(loss.moments)(runs.values),
        scores_of(runs.quantiles),
        float(log_occam),
        strange,
        spent + made,
    )


@dataclass(frozen=True)
class Choice:
    probabilities: Floats
    confusion: Floats
    """[true model, chosen model]: how often each is the most probable, on runs like the data."""
    error: float
    """Roughly, the largest Monte Carlo error of a probability."""


def choose(moments: Moments, entrants: Sequence[Entrant]) -> Choice:
    """With equal prior probabilities."""
    pooling, sizes = Cells(moments), np.array([len(it.cells) for it in entrants])
    cells = np.vstack([*(it.cells for it in entrants), pooling.observed])
    cells = Reduction.of(cells, pooling.over_time)(cells)
    cells[-1] = cells[-1].clip(cells[:-1].min(axis=0), cells[:-1].max(axis=0))
    labels = np.repeat(np.arange(len(sizes)), sizes)
    # What tells a model's parameters often tells it from another, and is far fewer numbers.
    guesses = np.hstack(
        [
            learn(
                cells[:-1][labels == at], it.scores, np.ones(len(it.scores)), spreads=False
            ).summaries(cells)
            for at, it in enumerate(entrants)
        ]
    )
    few = Features.of(guesses)(guesses)
    tried = (
        _classified(few, labels),
        _classified(np.hstack([_FAVOUR * few, Features.of(cells)(cells)]), labels),
    )
    held_out, at_the_data, halves = max(tried, key=lambda it: _height(it[0], labels))
    offsets = np.array([it.log_occam for it in entrants]) - np.log(sizes)
    # The penalty keeps odds from falling far, even for a model whose runs are never like the others.
    is_missed = np.bincount(labels, held_out.argmax(axis=1) != labels) > 0
    at_the_data[~is_missed & (at_the_data < _RULED_OUT)] = 0
    chosen = (held_out + offsets).argmax(axis=1)
    confusion = np.zeros((len(sizes),) * 2)
    np.add.at(confusion, (labels, chosen), 1 / sizes[labels])
    probabilities = normalised(np.log(at_the_data + 1e-300) + offsets)[0]
    by_halves = normalised((np.log(halves + 1e-300) + offsets).T)[0]
    return Choice(probabilities, confusion, float(np.ptp(by_halves, axis=1).max() / 2))


def _height(logs: Floats, labels: Integers) -> float:
    return float(logs[np.arange(len(labels)), labels].mean())


def _classified(features: Floats, labels: Integers) -> tuple[Floats, Floats, Floats]:
    """Each run's log probabilities when it is held out; and the probabilities of the last line, which
    is the data's, from all the runs and from each half of them."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    runs, data = np.split(features.astype(np.float32), [-1])
    is_even, found = np.arange(len(labels)) % 2 == 0, list[tuple[float, Floats, Floats]]()
    halves = [(it, LogisticRegression(max_iter=100, warm_start=True)) for it in (is_even, ~is_even)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        for (
            strength
        ) in _STRENGTHS:  # ever weaker penalties, while they predict the other half better
            logs = np.empty((len(runs), labels.max() + 1))
            for half, classifier in halves:
                classifier.set_params(C=strength).fit(runs[half], labels[half])
                logs[~half] = np.log(classifier.predict_proba(runs[~half]) + 1e-30)
            if found and _height(logs, labels) <= _height(found[-1][1], labels):
                break
            found.append((strength, logs, np.vstack([it.predict_proba(data) for _, it in halves])))
        strength, logs, by_halves = found[-1]
        whole = halves[0][1].set_params(C=strength, max_iter=200).fit(runs, labels)
    return logs, whole.predict_proba(data)[0].astype(float), by_halves.astype(float)
