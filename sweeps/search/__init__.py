"""Searches for the point of least loss, all by ask and tell."""

from abmfit.sweeps.search.export import to_optuna
from abmfit.sweeps.search.options import SearchOptions
from abmfit.sweeps.search.progression import Progression
from abmfit.sweeps.search.protocol import Search

__all__ = ["Progression", "Search", "SearchOptions", "to_optuna"]
