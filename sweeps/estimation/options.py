"""The `[fit]` table."""

from collections.abc import Callable
from typing import Any

from pydantic import NonNegativeFloat, field_validator

from abmfit.kernels.errors import suggest
from abmfit.sweeps.estimation.distances import AGGREGATES, DISTANCES
from abmfit.sweeps.options import Options


def _named_or_own(known: dict[str, Any], value: Any) -> Any:
    if isinstance(value, str) and value not in known and ":" not in value:
        raise ValueError(
            f'there is no {value!r}. {suggest(value, known)} Or give "file.py:function".'
        )
    return value


class FitOptions(Options):
    """How simulated summaries are compared with the data's."""

    weights: dict[str, NonNegativeFloat] = {}
    """A weight for each summary, by name. One that is not listed has weight 1."""
    distance: str | Callable[..., Any] = "squared"
    """"squared", "absolute", or your own `function(simulated, observed)`."""
    aggregate: str | Callable[..., Any] = "mean"
    """"mean", "median", or your own `function(summaries)` of a [run, moment] array."""

    @field_validator("distance")
    @classmethod
    def _check_distance(cls, distance: Any) -> Any:
        return _named_or_own(DISTANCES, distance)

    @field_validator("aggregate")
    @classmethod
    def _check_aggregate(cls, aggregate: Any) -> Any:
        return _named_or_own(AGGREGATES, aggregate)
