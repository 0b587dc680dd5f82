"""The answer of `abmfit whatif`."""

from dataclasses import dataclass, field
from typing import Any, TypedDict

from abmfit.analyses.result import Result


class Outcome(TypedDict):
    runs: int
    mean: float | None
    error: float | None
    low: float | None
    high: float | None
    band_low: float | None
    band_high: float | None
    change: float | None
    change_error: float | None
    change_low: float | None
    change_high: float | None


@dataclass(kw_only=True, repr=False, eq=False)
class WhatifResult(Result):
    """What the model says would happen under each scenario, and the best policy.

    Attributes:
        outcomes: By scenario and summary: the expectation with its interval, a band of single
            runs, and the change from the baseline.
        uncertainty: What carries that of the parameters: "bootstrap", "asymptotic", "posterior"
            or "none".
        draws, runs: How many draws of the parameters, and the runs at each.
        level: That of the intervals and bands.
        scenarios: The arguments that each changes.
        policy: The best settings found, or None without a goal.
        goal, evaluations, ties, stopped: What the search aimed at, and how it went.
    """

    uncertainty: str
    draws: int
    runs: int
    level: float
    scenarios: dict[str, dict[str, Any]]
    outcomes: dict[str, dict[str, Outcome]]
    policy: dict[str, Any] | None = None
    goal: dict[str, Any] = field(init=False)
    evaluations: int = field(init=False)
    ties: int = field(init=False)
    stopped: str = field(init=False)
