"""The `[search]` table."""

from typing import Any

from pydantic import Field, ValidationInfo, field_serializer, field_validator, model_validator

from abmfit.kernels.errors import suggest
from abmfit.sweeps.options import Options
from abmfit.sweeps.search import samplers
from abmfit.sweeps.search.methods import METHODS

SMALL_BUDGET = 200
"""Up to here the surrogate finds better points than the GA does (benchmarks/searches.py)."""


class SearchOptions(Options):
    """How to look for the best point, and when to stop."""

    shorthand = "method"

    method: Any = "ga"
    """The name of a search, your own class, or from Python an Optuna sampler. By default `ga`, or
    for up to 200 evaluations `surrogate`."""
    evaluations: int = Field(default=1000, ge=1, le=10**7)
    """The most distinct points to evaluate."""
    population: int | None = Field(default=None, ge=1, le=10**5)
    """Points in a generation. By default it follows the dimensions and the budget."""
    tolerance: float = Field(default=1e-3, ge=0, lt=1)
    """The share of a parameter's range within which the best point counts as standing still."""
    patience: int | None = Field(default=None, ge=0, le=10**7)
    """Stop once the best point has stood still for this many generations; 0 never stops early."""
    polish: bool = False
    """Refine the best point locally after the search, within the same `evaluations`."""

    @model_validator(mode="before")
    @classmethod
    def _suit_the_budget(cls, keys: Any) -> Any:
        budget = keys.get("evaluations") if isinstance(keys, dict) else None
        is_small = isinstance(budget, int | float) and budget <= SMALL_BUDGET
        return {"method": "surrogate", **keys} if is_small else keys

    @field_validator("method")
    @classmethod
    def _check_method(cls, method: Any) -> Any:
        if not isinstance(method, str) and not callable(method):
            samplers.check_sampler(method)
        elif isinstance(method, str) and method not in METHODS and ":" not in method:
            raise ValueError(f"there is no search {method!r}. {suggest(method, METHODS)}")
        return method

    @field_validator("population")
    @classmethod
    def _check_population(cls, population: int | None, info: ValidationInfo) -> int | None:
        method = info.data.get("method")
        if population and population < 4 and method in ("ga", "plain_ga", "pso", "cmaes"):
            raise ValueError(f"{method} cannot work with {population} points. Give 4 or more.")
        return population

    @field_serializer("method")
    def _describe_method(self, method: Any) -> Any:
        return method if callable(method) else samplers.describe(method)
