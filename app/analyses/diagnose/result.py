"""The answer of a diagnosis."""

from dataclasses import dataclass
from typing import Any, TypedDict

from abmfit.analyses.result import Result


class Rejections(TypedDict):
    window: int
    rejections: float


class Equilibrium(TypedDict):
    first: int
    last: int
    level: float


class Details(TypedDict):
    stationarity_rejections: float | None
    ergodicity_rejections: float | None
    burn_in: int | None
    scan: list[Rejections]
    transient_equilibria: list[Equilibrium]


class DataTest(TypedDict):
    stationary: bool
    runs: int
    p_value: float


@dataclass(kw_only=True, repr=False, eq=False)
class DiagnoseResult(Result):
    """Whether the model's summaries can carry an estimate. Figures are by summary.

    Attributes:
        at: The point that was tested.
        stationary, ergodic: True, False, or None where the tests cannot tell.
        not_tested: Why they cannot.
        length, tests: The periods of each run, and how many runs were tested.
        findings: The shares of tests that reject, the burn-in, and transient equilibria.
        observed: The test of stationarity on the data.
        unit_roots: `adf` and `kpss` with their `_p_value`, for "model" and "data", by series.
        moment_functions: By parameter: `direction`, `curvature`, `convexity_index`,
            `linearity_p_value`, the `bias` to expect, and a `transform` that straightens it.
    """

    at: dict[str, Any]
    stationary: dict[str, bool | None]
    ergodic: dict[str, bool | None]
    not_tested: dict[str, str]
    length: int
    tests: int
    findings: dict[str, Details]
    observed: dict[str, DataTest]
    unit_roots: dict[str, dict[str, dict[str, float | None]]]
    moment_functions: dict[str, dict[str, dict[str, str | float | None]]]
