"""The `[fit]` table."""

from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from abmfit.kernels.errors import suggest
from abmfit.kernels.layout import Floats
from abmfit.sweeps.estimation.distributions import BETWEEN_DISTRIBUTIONS
from abmfit.sweeps.estimation.targets import Target
from abmfit.sweeps.options import Folder, Options

AGGREGATES: dict[str, Callable[..., Floats]] = {"mean": np.mean, "median": np.median}
DISTANCES: dict[str, Callable[[Floats], Floats]] = {"squared": np.square, "absolute": np.abs}
LIKELIHOODS = ("synthetic_likelihood", "kernel_likelihood")
"""These need each run, not an aggregate. The loss is minus their log."""
OF_COUNTS = ("poisson", "negative_binomial")
EVERY_DISTANCE = (*DISTANCES, *OF_COUNTS, *BETWEEN_DISTRIBUTIONS, *LIKELIHOODS)
WEIGHTS = ("auto", "identity", "diagonal", "optimal", "two_step")
COVARIANCES = ("newey_west", "bootstrap", "simulated")


def _named_or_own(known: Collection[str], value: Any) -> Any:
    if isinstance(value, str) and value not in known and ":" not in value:
        raise ValueError(
            f'there is no {value!r}. {suggest(value, known)} Or give "file.py:function".'
        )
    return value


def _named_or_matrix(known: Collection[str], value: Any) -> str | list[list[float]]:
    if isinstance(value, str):
        if (name := value.lower().replace("-", "_")) not in known:
            raise ValueError(f"there is no {value!r}. {suggest(value, known)}")
        return name
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError("it must be a name, or a square matrix of numbers.") from None
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    is_square = matrix.ndim == 2 and matrix.shape == matrix.T.shape
    if not (is_square and matrix.size and np.isfinite(matrix).all()):
        raise ValueError("it must be a name, or a square matrix of numbers.")
    rounding = 1e-8 * abs(matrix).max()
    if abs(matrix - matrix.T).max() > rounding or np.linalg.eigvalsh(matrix)[0] < -rounding:
        raise ValueError("the matrix must be symmetric and positive semi-definite.")
    return list(matrix.tolist())


class FitOptions(Options):
    """How simulated summaries are compared with the data's."""

    simulations: int | None = Field(default=None, ge=1, le=10**6)
    """For a slow model: the most runs in the whole fit, which then comes from an emulator."""
    reuse: Folder | None = None
    """With `simulations`: a finished sweep, or a fit that had that key, whose runs serve again."""
    learn_summaries: bool = False
    """Match one learned summary for each parameter, in place of many moments. It costs pilot runs."""
    weights: Any = "auto"
    """auto, identity, diagonal, optimal or two_step; a table of weights by summary; or your own matrix."""
    covariance: Any = None
    """That of the data's moments: newey_west, bootstrap, simulated, or your own matrix."""
    targets: dict[str, float | list[float] | Target] = {}
    """Moments or published coefficients by summary, in place of data, perhaps with their errors."""
    verdict: bool = True
    """Whether to run the tests of stationarity, ergodicity and common shocks that a verdict may need."""
    long_run: bool = False
    """One run that is `runs` times as long as the data, in place of so many runs."""
    distance: str | Callable[..., Any] = "squared"
    """squared, absolute, poisson, negative_binomial, wasserstein, kolmogorov, synthetic_likelihood,
    kernel_likelihood, or `function(simulated, observed)`."""
    dispersion: PositiveFloat | None = None
    """Under negative_binomial: the k of a count's variance, mean + mean² / k."""
    error: NonNegativeFloat = 0.0
    """Under a likelihood: the standard deviation of measurement error."""
    aggregate: str | Callable[..., Any] = "mean"
    """"mean", "median", or your own `function(summaries)` of a [run, moment] array."""
    lasso: Any = 0
    """Adds this times each parameter's absolute value to the loss. Or a table by parameter."""
    checks: list[Any] = []
    """Summaries that are not fitted, but compared with the data's at the estimate."""

    @field_validator("targets", mode="before")
    @classmethod
    def _read_targets(cls, targets: Any) -> Any:
        if not isinstance(targets, Mapping):
            return targets
        return {k: Target.of(k, it) if isinstance(it, Mapping) else it for k, it in targets.items()}

    @field_validator("lasso")
    @classmethod
    def _check_lasso(cls, lasso: Any) -> Any:
        is_table = isinstance(lasso, Mapping)
        for price in lasso.values() if is_table else [lasso]:
            is_number = isinstance(price, Real) and not isinstance(price, bool)
            if not is_number or not 0 <= float(price) < np.inf:
                raise ValueError(f"give a number, 0 or more, or a table of them, not {price!r}.")
        return {name: float(lasso[name]) for name in lasso} if is_table else float(lasso)

    @field_validator("checks", mode="before")
    @classmethod
    def _accept_one_check(cls, checks: Any) -> Any:
        return [checks] if isinstance(checks, str) or callable(checks) else checks

    @field_validator("weights")
    @classmethod
    def _check_weights(cls, weights: Any) -> Any:
        if not isinstance(weights, Mapping):
            return _named_or_matrix(WEIGHTS, weights)
        for name, weight in weights.items():
            if not isinstance(weight, int | float) or not 0 <= weight < np.inf:
                raise ValueError(
                    f"the weight of {name} must be a number, 0 or more, not {weight!r}."
                )
        return dict(weights)

    @field_validator("covariance")
    @classmethod
    def _check_covariance(cls, covariance: Any) -> Any:
        return None if covariance is None else _named_or_matrix(COVARIANCES, covariance)

    @field_validator("distance")
    @classmethod
    def _check_distance(cls, distance: Any) -> Any:
        return _named_or_own(EVERY_DISTANCE, distance)

    @field_validator("aggregate")
    @classmethod
    def _check_aggregate(cls, aggregate: Any) -> Any:
        return _named_or_own(AGGREGATES, aggregate)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        needs_squares = self.weighs_by_covariance or isinstance(self.weights, list)
        if needs_squares and self.distance != "squared":
            raise ValueError(
                "these weights belong to the squared distance. Remove distance or weights."
            )
        if self.error and not self.is_likelihood:
            raise ValueError(
                "error belongs to a likelihood. Remove it, or use one as the distance."
            )
        if self.is_likelihood and (self.long_run or self.aggregate != "mean"):
            raise ValueError("a likelihood needs each run. Remove long_run and aggregate.")
        if (self.distance == "negative_binomial") != (self.dispersion is not None):
            raise ValueError(
                'distance = "negative_binomial" and dispersion go together. A count then has the '
                "variance mean + mean² / dispersion."
            )
        if self.compares_distributions and (
            self.targets or self.long_run or self.aggregate != "mean"
        ):
            raise ValueError(
                f"{self.distance} compares the data with all the runs' values together. "
                "Remove targets, long_run and aggregate."
            )
        is_by_moment = (
            not isinstance(self.weights, str)
            or isinstance(self.covariance, list)
            or self.has_errors
        )
        is_general = self.distance in (*DISTANCES, "synthetic_likelihood") and not self.error
        if self.learn_summaries and (
            is_by_moment or not is_general or self.long_run or self.simulations
        ):
            raise ValueError(
                "learn_summaries replaces the moments, so it goes with no weights, errors or distance "
                "of theirs, and with neither long_run nor simulations. Remove it, or those."
            )
        if self.has_errors:
            self._check_errors()
        if self.reuse and not self.simulations:
            raise ValueError("reuse needs simulations, the most new runs to make. Add it.")
        if self.simulations and not self._is_plain:
            raise ValueError(
                "simulations fits the squared distance between means. Remove it, or remove "
                "distance, aggregate, lasso and long_run."
            )
        return self

    def _check_errors(self) -> None:
        if bare := [name for name, it in self.targets.items() if not isinstance(it, Target)]:
            raise ValueError(
                f"give every target an error or a range, or none. {bare[0]} lacks one."
            )
        if self.covariance is not None or self.distance not in (*DISTANCES, "synthetic_likelihood"):
            raise ValueError(
                "the targets' errors say how far to trust them. Remove covariance and distance."
            )

    @property
    def has_errors(self) -> bool:
        """Whether the targets come with standard errors."""
        return any(isinstance(each, Target) for each in self.targets.values())

    @property
    def has_stated_covariance(self) -> bool:
        """Whether the moments' covariance comes from the study or the data, and not from simulation."""
        return self.has_errors or self.covariance not in (None, "simulated")

    @property
    def is_of_counts(self) -> bool:
        return self.distance in OF_COUNTS

    @property
    def compares_distributions(self) -> bool:
        return isinstance(self.distance, str) and self.distance in BETWEEN_DISTRIBUTIONS

    @property
    def is_likelihood(self) -> bool:
        return self.distance in LIKELIHOODS

    @property
    def has_lasso(self) -> bool:
        return any(self.lasso.values() if isinstance(self.lasso, Mapping) else [self.lasso])

    @property
    def is_sum_of_squares(self) -> bool:
        return self.distance == "squared" and not self.has_lasso

    @property
    def _is_plain(self) -> bool:
        return self.is_sum_of_squares and self.aggregate == "mean" and not self.long_run

    @property
    def could_be_emulated(self) -> bool:
        return self._is_plain and not (self.simulations or self.learn_summaries)

    @property
    def weighs_by_covariance(self) -> bool:
        """Whether the study asks for weights that invert the covariance. "auto" decides later."""
        return isinstance(self.weights, str) and self.weights not in ("auto", "identity")
