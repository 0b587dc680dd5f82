"""Adaptive random-walk Metropolis (toolkit equation 9.16), with new seeds for every proposal.

The chains advance a stretch at a time on the workers. Between stretches of the warm-up, the proposal
is fitted to all chains together; after it, the proposal is fixed.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from abmfit.cluster import Crash
from abmfit.kernels.errors import RunError
from abmfit.kernels.layout import Floats, Integers
from abmfit.kernels.seeds import derive, run_seeds
from abmfit.storage.results import Part, Tables
from abmfit.sweeps.bayes.options import PosteriorOptions
from abmfit.sweeps.bayes.prior import Prior
from abmfit.sweeps.bayes.sample import Sample
from abmfit.sweeps.bayes.scoring import NO_LIKELIHOOD, Simulate, log_likelihoods, score_points
from abmfit.sweeps.estimation import Objective
from abmfit.sweeps.simulation.failures import failures_table
from abmfit.sweeps.work import Work

WARM_UP_STRETCHES, KEPT_STRETCHES = 12, 8
STARTS_TRIED_FOR_EACH_CHAIN = 16


@dataclass(frozen=True, eq=False)
class _Stretch:
    prior: Prior
    quantiles: Floats
    heights: Floats
    """Each chain's log likelihood."""
    root: Floats
    seed: int
    first_step: int = 0
    steps: int = 0

    def walk(self, objective: Objective, chains: range, simulate: Simulate | None = None) -> Tables:
        """These chains side by side, which changes nothing in any of them."""
        here, heights = self.quantiles[chains], self.heights[chains]
        moves, thresholds, seeds = map(
            np.array, zip(*(self._chances(chain, objective.runs) for chain in chains), strict=True)
        )
        places, record = np.empty_like(moves), np.zeros((3, len(chains), self.steps))
        failed = []
        for step in range(self.steps):
            proposed = here + moves[:, step]
            if len(inside := np.flatnonzero(((proposed > 0) & (proposed < 1)).all(axis=1))):
                points = self.prior.points(proposed[inside])
                found, lost = log_likelihoods(
                    objective, simulate or objective.measure.runs, points, list(seeds[inside, step])
                )
                taken = found > heights[inside] + thresholds[inside, step]
                here[inside[taken]], heights[inside[taken]] = proposed[inside[taken]], found[taken]
                record[1, inside[taken], step], record[2, inside, step] = 1, objective.runs
                failed += lost
            places[:, step], record[0, :, step] = here, heights
        quantiles, space = places.reshape(-1, here.shape[1]), self.prior.space
        rows = {
            "chain": np.repeat(chains, self.steps),
            "step": np.tile(self.first_step + np.arange(self.steps), len(chains)),
            **space.to_arrow(self.prior.points(quantiles)),
            "log_likelihood": record[0].ravel(),
            "accepted": record[1].ravel() > 0,
            "simulations": record[2].ravel().astype(np.int64),
            "prior_quantiles": pa.array(quantiles.tolist()),
        }
        by_chain = (
            {
                seed: chain
                for chain, own in zip(chains, seeds, strict=True)
                for seed in own.ravel().tolist()
            }
            if failed
            else {}
        )
        return {
            "chains": pa.table(rows),
            "failures": failures_table(space, sorted(failed, key=lambda run: by_chain[run.seed])),
        }

    def _chances(self, chain: int, runs: int) -> tuple[Floats, Floats, Integers]:
        seed = derive(self.seed, chain, self.first_step)
        rng = np.random.default_rng(seed)
        moves = (rng.standard_normal((self.steps, 1, len(self.root))) * self.root).sum(axis=2)
        return (
            moves,
            -rng.exponential(size=self.steps),
            run_seeds(seed, self.steps * runs).reshape(self.steps, runs),
        )

    def store(self, work: Work, objective: Objective, stage: str) -> pa.Table:
        def by_run(chain: int, _: Crash) -> Tables:
            return self.walk(
                objective, range(chain, chain + 1), partial(objective.measure.spread, work)
            )

        part, chains = Part("chains", stage, f"from-{self.first_step:09d}"), len(self.heights)
        return work.all(
            part,
            partial(_Stretch.walk, self),
            objective,
            chains,
            per_part=chains,
            if_crashed=by_run,
        )["chains"]


def _by_chain(rows: pa.Table, chains: int) -> tuple[Floats, Floats]:
    """[chain, step, dimension] and [chain, step]."""
    heights = rows["log_likelihood"].to_numpy().reshape(chains, -1)
    return rows["prior_quantiles"].combine_chunks().flatten().to_numpy().reshape(
        *heights.shape, -1
    ), heights


def metropolis(
    work: Work, objective: Objective, prior: Prior, options: PosteriorOptions, seed: int
) -> Sample:
    chains, dimensions = options.chains, prior.dimensions
    tried = np.random.default_rng(derive(seed, "starts")).random(
        (STARTS_TRIED_FOR_EACH_CHAIN * chains, dimensions)
    )
    found = score_points(work, objective, prior.points(tried), "starts", "Starting points")
    if np.isinf(found.max()):
        raise RunError(NO_LIKELIHOOD)
    best = np.resize(np.argsort(-found, kind="stable")[: np.isfinite(found).sum()], chains)
    stretch = _Stretch(prior, tried[best], found[best], 0.1 * np.eye(dimensions), seed)

    kept_steps = math.ceil(options.size / chains)
    warm_up = [max(10, kept_steps // (2 * WARM_UP_STRETCHES))] * WARM_UP_STRETCHES
    lengths = [*warm_up, *filter(None, map(len, np.array_split(range(kept_steps), KEPT_STRETCHES)))]
    visited, stored = list[Floats](), list[pa.Table]()
    with work.progress("Sampling", sum(lengths), 0) as advance:
        for number, steps in enumerate(lengths):
            is_warm_up = number < WARM_UP_STRETCHES
            stored.append(
                replace(stretch, steps=steps).store(
                    work, objective, "warm_up" if is_warm_up else "mcmc"
                )
            )
            places, heights = _by_chain(stored[-1], chains)
            visited.append(places)
            accepted = stored[-1]["accepted"].to_numpy().mean()
            root = _adapted(stretch.root, visited, accepted) if is_warm_up else stretch.root
            stretch = _Stretch(
                prior, places[:, -1], heights[:, -1], root, seed, stretch.first_step + steps
            )
            advance(steps)

    rows = pa.concat_tables(stored[WARM_UP_STRETCHES:]).sort_by(
        [("chain", "ascending"), ("step", "ascending")]
    )
    spent = len(tried) * objective.runs + sum(
        int(each["simulations"].to_numpy().sum()) for each in stored
    )
    columns = {name: rows[name] for name in ("chain", "step", "log_likelihood")}
    figures = {"chains": chains, "acceptance": rows["accepted"].to_numpy().mean()}
    return Sample(
        prior.space.from_arrow(rows), np.full(len(rows), 1 / len(rows)), spent, columns, figures
    )


def _adapted(root: Floats, visited: list[Floats], accepted: float) -> Floats:
    """The shape from the later half of the steps within each chain, and the size from the acceptance."""
    dimensions = len(root)
    aim = 0.44 if dimensions == 1 else 0.234 + 0.12 / (dimensions - 1)
    size = (
        np.prod(np.diag(root)) ** (1 / dimensions)
        * np.clip((accepted + 0.02) / (aim + 0.02), 0.25, 3) ** 0.8
    )
    recent = np.concatenate(visited[len(visited) // 2 :], axis=1)
    gaps = (recent - recent.mean(axis=1, keepdims=True)).reshape(-1, dimensions)
    if len(np.unique(gaps, axis=0)) > 10 * dimensions:
        spread = np.einsum("si,sj->ij", gaps, gaps)
        root = np.linalg.cholesky(spread + 1e-3 * np.diag(np.diag(spread)))
    return np.asarray(root * min(size, 0.5) / np.prod(np.diag(root)) ** (1 / dimensions))
