"""Searches for the point of least loss, all by ask and tell."""

from abmfit.sweeps.search.budgeted import BudgetedSearch
from abmfit.sweeps.search.options import SearchOptions
from abmfit.sweeps.search.protocol import Search, Task

__all__ = ["BudgetedSearch", "Search", "SearchOptions", "Task"]
