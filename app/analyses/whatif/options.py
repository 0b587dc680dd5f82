"""The `[whatif]` table."""

import os
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from abmfit.sweeps.options import Folder, Options
from abmfit.sweeps.space import Parameters

BASELINE, POLICY = "baseline", "policy"


class Goal(Options):
    """What a policy should do to one summary's expectation."""

    minimise: str | None = None
    """A summary to make as small as possible."""
    maximise: str | None = None
    """A summary to make as large as possible."""
    summary: str | None = None
    """A summary to bring as close as possible to `target`."""
    target: float | None = None
    """The value wanted of `summary`."""

    @model_validator(mode="after")
    def _one_aim(self) -> Self:
        aims = [each for each in (self.minimise, self.maximise, self.summary) if each]
        if len(aims) != 1 or (self.summary is None) != (self.target is None):
            raise ValueError(
                'give one of { minimise = "std" }, { maximise = "mean" } '
                'or { summary = "mean", target = 0.5 }.'
            )
        return self

    @property
    def name(self) -> str:
        return str(self.minimise or self.maximise or self.summary)

    def loss(self, expected: Any) -> Any:
        if self.target is not None:
            return abs(expected - self.target)
        return expected if self.minimise else -expected


class WhatifOptions(Options):
    """Changes to try on a model whose parameters are stated or estimated."""

    shorthand = "at"

    at: dict[str, Any] | Folder = {}
    """A table of parameter values, or a finished fit or posterior (its folder or result)."""
    scenarios: dict[str, dict[str, Any]] = {}
    """For each scenario's name, the model's arguments that it changes."""
    policy: Parameters = {}
    """The arguments to search, each with a range as in `[parameters]`."""
    goal: Goal | None = None
    """What the policy should achieve."""
    draws: int = Field(default=200, ge=2, le=10**6)
    """The most refits or posterior draws to carry. Each gets `runs` runs."""
    level: float = Field(default=0.95, gt=0, lt=1)
    """Of the intervals and bands."""

    @field_validator("at", mode="before")
    @classmethod
    def _check_at(cls, at: Any) -> Any:
        if not isinstance(at, dict | str | os.PathLike):
            raise ValueError("give a table of parameter values, or the folder of a finished fit.")
        return at

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if bool(self.policy) != (self.goal is not None):
            raise ValueError("policy and goal go together. Give both, or neither.")
        for name in sorted(self.scenarios.keys() & {BASELINE, POLICY}):
            raise ValueError(f"the results use the name {name!r}. Rename that scenario.")
        return self
