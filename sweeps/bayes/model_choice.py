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
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive
from abmfit.sweeps.bayes.approximate import posterior_of, widest
from abmfit.sweeps.bayes.cells import Cells
from abmfit.sweeps.bayes.learned import Features, Reduction
from abmfit.sweeps.bayes.misfit import novelty
from abmfit.sweeps.bayes.mixture import fit_mixture, normalised
from abmfit.sweeps.bayes.options import PosteriorOptions
from abmfit.sweeps.bayes.pool import Batch, Pool, has_many_moments
from abmfit.sweeps.bayes.proposals import Gaussians, scores_of
from abmfit.sweeps.bayes.sequential import Simulate, close_in, drawn
from abmfit.sweeps.estimation import Moments
from abmfit.sweeps.estimation.loss import Loss
from abmfit.sweeps.space.prior import Prior

_WIDER, _FEWEST_RUNS, _MOST_RUNS, _FOR_A_SHARE, _RULED_OUT = 2.0, 30, 20_000, 20_000, 0.01
_STRENGTHS = (0.003, 0.03, 0.3, 3.0, 30.0)


@dataclass(frozen=True, eq=False)
class Entrant:
    cells: Floats
    """[run, cell], of the runs around its posterior that succeeded."""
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
    return Entrant(Cells(loss.moments)(runs.values), float(log_occam), strange, spent + made)


@dataclass(frozen=True)
class Choice:
    probabilities: Floats
    confusion: Floats
    """[true model, chosen model]: how often each is the most probable, on runs like the data."""


def choose(moments: Moments, entrants: Sequence[Entrant], seed: int) -> Choice:
    """With equal prior probabilities."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    pooling, sizes = Cells(moments), np.array([len(it.cells) for it in entrants])
    cells = np.vstack([*(it.cells for it in entrants), pooling.observed])
    cells = Reduction.of(cells, pooling.over_time)(cells)
    cells[-1] = cells[-1].clip(cells[:-1].min(axis=0), cells[:-1].max(axis=0))
    features, labels = Features.of(cells)(cells), np.repeat(np.arange(len(sizes)), sizes)
    offsets = np.array([it.log_occam for it in entrants]) - np.log(sizes)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        runs, is_even = features[:-1].astype(np.float32), np.arange(len(labels)) % 2 == 0
        halves = [
            (it, LogisticRegression(max_iter=100, warm_start=True)) for it in (is_even, ~is_even)
        ]
        held_out, highest, best = np.empty(0), -np.inf, _STRENGTHS[0]
        for (
            strength
        ) in _STRENGTHS:  # ever weaker penalties, while they predict the other half better
            logs = np.empty((len(runs), len(sizes)))
            for half, classifier in halves:
                classifier.set_params(C=strength).fit(runs[half], labels[half])
                logs[~half] = np.log(classifier.predict_proba(runs[~half]) + 1e-30)
            if (height := logs[np.arange(len(labels)), labels].mean()) <= highest:
                break
            held_out, highest, best = logs, height, strength
        whole = halves[0][1].set_params(C=best, max_iter=200).fit(runs, labels)
        at_the_data = whole.predict_proba(features[-1:])[0].astype(float)
    # The penalty keeps odds from falling far, even for a model whose runs are never like the others.
    is_missed = np.bincount(labels, held_out.argmax(axis=1) != labels) > 0
    at_the_data[~is_missed & (at_the_data < _RULED_OUT)] = 0
    chosen = (held_out + offsets).argmax(axis=1)
    confusion = np.zeros((len(sizes),) * 2)
    np.add.at(confusion, (labels, chosen), 1 / sizes[labels])
    probabilities = normalised(np.log(at_the_data + 1e-300) + offsets)[0]
    return Choice(probabilities, confusion)
