"""The searches that a study can name."""

from collections.abc import Callable
from functools import partial

from abmfit.sweeps.search.genetic import Genetic
from abmfit.sweeps.search.grid import ExhaustiveGrid, ShrinkingGrid
from abmfit.sweeps.search.nelder_mead import nelder_mead
from abmfit.sweeps.search.optuna_search import cmaes, tpe
from abmfit.sweeps.search.protocol import Search, Task
from abmfit.sweeps.search.surrogate import surrogate
from abmfit.sweeps.search.swarm import Swarm

METHODS: dict[str, Callable[[Task], Search]] = {
    "ga": Genetic,
    "plain_ga": partial(Genetic, explore=False),
    "pso": Swarm,
    "nelder_mead": nelder_mead,
    "grid": ExhaustiveGrid,
    "shrinking_grid": ShrinkingGrid,
    "surrogate": surrogate,
    "tpe": tpe,
    "cmaes": cmaes,
}
LEAST_SQUARES = "least_squares"
"""It sees each gap and not only the loss, so it is run by `estimation.least_squares`."""
NAMES = (LEAST_SQUARES, *METHODS)
