"""The `[race]` table."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from abmfit.study.schema import ModelOptions
from abmfit.sweeps.options import Options
from abmfit.sweeps.space import Parameters

FEWEST_RUNS, USUAL_RUNS = 500, 6000
OWN = "study"
"""The name under which the study's own model runs."""


def _accept_use_alone(model: Any) -> Any:
    return model if isinstance(model, Mapping | ModelOptions) else {"use": model}


class Rival(Options):
    """A competing model of the same data."""

    model: Annotated[
        ModelOptions, BeforeValidator(_accept_use_alone, json_schema_input_type=str | ModelOptions)
    ]
    """As `[model]`, or only what its `use` would be."""
    parameters: Parameters
    """As `[parameters]`."""
    constraints: list[str] = []
    """As the study's, which hold for its own model alone."""


class RaceOptions(Options):
    """The study's model against others, on blocks that none was fitted to."""

    rivals: dict[str, Rival] = {}
    """A table for each competing model, under its name."""
    folds: int = Field(default=5, ge=2, le=10**5)
    """The blocks are dealt into so many folds, or one each if they are fewer."""
    simulations: int | None = Field(default=None, ge=0, le=10**8)
    """Runs of each model for its probability; 0 for none. By default 6,000, or what its fits take if less."""

    @field_validator("simulations")
    @classmethod
    def _check_simulations(cls, runs: int | None) -> int | None:
        if runs and runs < FEWEST_RUNS:
            raise ValueError(f"give {FEWEST_RUNS} or more, or 0 for no probabilities.")
        return runs

    @field_validator("rivals")
    @classmethod
    def _check_names(cls, rivals: dict[str, Rival]) -> dict[str, Rival]:
        for name in rivals:  # each names a folder
            is_alone = [other.lower() for other in rivals].count(name.lower()) == 1
            if not (is_alone and re.fullmatch(r"[A-Za-z][\w-]{0,59}", name, re.ASCII)):
                raise ValueError(
                    f"rename {name!r}. A name starts with a letter, has up to 60 letters, digits, "
                    "- or _, and differs from the others by more than case."
                )
        return rivals
