"""A finished search as an Optuna study, for Optuna's plots and importances."""

import math
from typing import TYPE_CHECKING

from abmfit.sweeps.search.optuna_search import quiet_study
from abmfit.sweeps.space import Column, Space
from abmfit.sweeps.space.column import Floats

if TYPE_CHECKING:
    import optuna


def to_optuna(space: Space, points: Floats, losses: Floats) -> "optuna.Study":
    """One trial a point, under the parameters' own names. A failed point is a FAIL trial."""
    from optuna.trial import TrialState, create_trial

    distributions = {column.name: _distribution(column) for column in space.columns}
    study = quiet_study()
    study.add_trials(
        create_trial(
            params=space.as_dict(point),
            distributions=distributions,
            value=float(loss) if math.isfinite(loss) else None,
            state=TrialState.COMPLETE if math.isfinite(loss) else TrialState.FAIL,
        )
        for point, loss in zip(points, losses, strict=True)
    )
    return study


def _distribution(column: Column) -> "optuna.distributions.BaseDistribution":
    from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

    if column.choices is not None:
        return CategoricalDistribution(column.choices)
    if column.integer:
        step = int(column.step or 1)
        return IntDistribution(int(column.low), int(column.high), log=column.log, step=step)
    return FloatDistribution(column.low, column.high, log=column.log, step=column.step)
