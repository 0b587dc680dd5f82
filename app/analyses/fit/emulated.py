"""The first stages of a fit that has `fit.simulations`: its estimate, errors and tables, from an emulator."""

import numpy as np

from abmfit.analyses.emulation import Emulation
from abmfit.analyses.fit.certainty import add_errors
from abmfit.analyses.fit.finalists import finalist_tables
from abmfit.analyses.fit.result import FitResult
from abmfit.kernels.layout import Floats
from abmfit.storage.results import Tables
from abmfit.sweeps.drivers.search import history_tables
from abmfit.sweeps.drivers.work import Work
from abmfit.sweeps.emulation.fit import Emulated
from abmfit.sweeps.emulation.refits import Refitter
from abmfit.sweeps.estimation.finalists import Rescored
from abmfit.sweeps.estimation.moments import Draws

_AT_THE_EDGE, _MOST_AT_THE_EDGE = 0.9, 0.025


def emulated_tables(found: Emulated) -> Tables:
    """Those that a search and its fresh runs would give."""
    fitted, sample, aim = found.fitted, found.sample, found.aim
    draws = (
        found.inferred.draws if found.inferred else sample.moments[[sample.distances(aim).argmin()]]
    )
    rescored = Rescored(
        np.array(fitted.minima), found.finalists, np.full(len(fitted.minima), np.nan), 0,
        found.objective.moments.over_like_blocks(draws.mean(axis=0)), Draws(draws, []),
    )  # fmt: skip
    variances = draws.var(axis=0)
    weights = np.divide(1, variances, out=np.zeros_like(variances), where=variances > 0)
    own = found.objective.loss.weights.diagonal if aim.weights is not None else weights
    return finalist_tables(fitted, rescored, own) | history_tables(aim.space, 0, fitted.steps)[0]


def add_emulated_errors(
    work: Work, emulation: Emulation, found: Emulated, result: FitResult
) -> Floats:
    """Returns the covariance of the estimates."""
    result.emulator, result.converged = emulation.figures(found), not found.doubts
    result.evaluations, result.runs, result.fresh_loss = found.simulations, 1, None
    result.warnings += filter(None, [emulation.doubt(found)])
    if not (inferred := found.inferred):
        return np.zeros((len(result.estimates),) * 2)
    return add_errors(work, found.fitted, lambda: inferred.found, result)


def about_refits(refitter: Refitter, refits: Floats) -> list[str]:
    share = np.mean([refitter.basin_of(each)[1] > _AT_THE_EDGE for each in refits])
    warning = (
        f"{share:.0%} of the refits stopped where the emulator's runs end, so these intervals are too "
        "narrow. The resamples vary more than the model's runs do. Remove fit.simulations."
    )
    return [warning] if share > _MOST_AT_THE_EDGE else []
