"""Models compared on blocks that they were not fitted to (Zosh et al., section 5.2)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats, Integers
from abmfit.kernels.seeds import derive
from abmfit.storage.data import Panel
from abmfit.storage.results import Tables
from abmfit.sweeps.estimation.estimator import Estimator, Fitted
from abmfit.sweeps.estimation.objective import Objective
from abmfit.sweeps.estimation.observed import Observed, measured
from abmfit.sweeps.simulation.failures import UNNUMBERED, failures_table
from abmfit.sweeps.work import Work

LEVEL = 0.95
RANKING = pa.schema(
    [
        ("model", pa.string()),
        *((name, pa.float64()) for name in ("loss", "gap", "standard_error")),
        ("within_noise", pa.bool_()),
    ]
)


@dataclass(frozen=True, eq=False)
class Folds:
    """As pairs for `fit_each`: the data without each fold. Every model gets the same seeds."""

    data: Panel
    count: int
    seed: int

    @property
    def of_blocks(self) -> Integers:
        return np.random.default_rng(self.seed).permutation(self.data.blocks) % self.count

    def __call__(self, fold: int) -> tuple[Panel, int]:
        return self.data.take(np.flatnonzero(self.of_blocks != fold)), derive(self.seed, fold)

    def held_out(self, estimator: Estimator, fold: int) -> Objective:
        blocks = self.data.take(np.flatnonzero(self.of_blocks == fold))
        seed = derive(self.seed, "held out", fold)
        return Objective(
            *measured(estimator.simulator, blocks), estimator.options, estimator.runs, seed
        )


def score_held_out(
    folds: Folds, name: str, estimator: Estimator,
    work: Work, fitted: Fitted, _observed: Observed, _seed: int, fold: int,
) -> Tables:  # fmt: skip
    """The distance alone: a lasso shapes the fit, but is no part of how well it predicts."""
    held = folds.held_out(estimator, fold)
    (runs,) = held.scored.replicate(work, fitted.point[None], held.seeds)
    # A fold has too few blocks for a covariance of its own.
    judge = fitted.objective if estimator.options.weighs_by_covariance else held
    loss = judge.distance(held.aggregate(runs), held.observed)
    row = {
        "model": [name],
        "fold": [fold],
        "loss": pa.array(loss, mask=~np.isfinite(loss)),
        "simulations": [len(held.seeds)],
    }
    failed = held.failed_runs(UNNUMBERED, fitted.point, runs)
    return {
        "held_out": pa.table(row),
        "failures": failures_table(estimator.space, failed, folds.count + fold),
    }


def with_all_parameters(parameters: pa.Schema, tables: Tables) -> Tables:
    """Every model's rows get every model's parameters, so that a table has one schema."""
    widened = dict(tables)
    for name in tables.keys() & {"estimates", "evaluations", "failures"}:
        rows = tables[name]
        own = {key: rows[key] for key in rows.column_names}
        shared = {
            field.name: own.pop(field.name, pa.nulls(len(rows))).cast(field.type)
            for field in parameters
        }
        widened[name] = pa.table(own | shared)
    return widened


def ranking(losses: Mapping[str, Floats]) -> list[dict[str, Any]]:
    """From each model's loss in each fold, the best first. One that lacks a fold comes last."""
    from scipy import special

    scored = [name for name, each in losses.items() if np.isfinite(each).all()]
    scored.sort(key=lambda name: losses[name].mean())
    rows = []
    for name in scored:
        gaps = losses[name] - losses[scored[0]]
        gap, error = float(gaps.mean()), float(gaps.std(ddof=1) / np.sqrt(len(gaps)))
        is_close = bool(gap <= error * special.stdtrit(len(gaps) - 1, (1 + LEVEL) / 2))
        rows.append((name, float(losses[name].mean()), gap, error, is_close))
    unscored = [dict.fromkeys(RANKING.names) | {"model": n} for n in losses if n not in scored]
    return [dict(zip(RANKING.names, row, strict=True)) for row in rows] + unscored
