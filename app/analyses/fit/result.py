"""The answer of a fit."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NotRequired, TypedDict

import numpy as np

from abmfit.analyses.emulation import EmulatorFigures
from abmfit.analyses.result import DataFrame, PredictiveCheck, Result, check_level
from abmfit.kernels.errors import InputError
from abmfit.kernels.layout import Floats
from abmfit.sweeps.inference.bootstrap import BootstrapOptions
from abmfit.sweeps.inference.curves import Curve, draws_from
from abmfit.sweeps.inference.intervals import Interval, from_curve, intervals
from abmfit.sweeps.search.optuna_search import to_optuna

if TYPE_CHECKING:
    import optuna


class Verdict(TypedDict):
    kind: Literal["estimate", "calibration", "not tested"]
    reasons: list[str]
    causes: NotRequired[list[str]]


class JTest(TypedDict):
    statistic: float | None
    degrees_of_freedom: int
    p_value: float | None
    covariance: str
    singular_directions: int
    null: NotRequired[str]


class Weighting(TypedDict):
    kind: Literal["covariance", "variance", "scale", "observations", "equal", "given", "none"]
    covariance: str | None


class MomentFit(TypedDict):
    observed: float
    simulated: float
    standard_error: float
    z: float | None


class Check(PredictiveCheck):
    moments: int


class ParameterTest(TypedDict):
    null: float
    p_value: float
    significant: bool


class Resampling(TypedDict):
    method: str
    resamples: int
    block_length: int | None
    table: int | None
    level: float
    interval: str
    alternative: str
    tests: dict[str, ParameterTest]
    agreement: dict[str, float]


@dataclass(kw_only=True, repr=False, eq=False)
class FitResult(Result):
    """The estimates, how sure they are, and whether they are more than a calibration.

    Attributes:
        estimates: The value of each parameter.
        intervals: Each parameter's confidence interval, as [low, high]. See also `ci`.
        standard_errors: From the bootstrap if there is one, and otherwise asymptotic.
        interval_methods: For each interval, "wald", "inversion", "percentile" or "basic".
        verdict: Its `kind` is "estimate", "calibration" or "not tested", with its `reasons`. The
            `causes` of a calibration are among "wrong model", "weak identification",
            "unfinished search", "non-ergodicity", "common shocks", "bound" and "design".
        converged: False where the search stopped short of the minimum.
        step_left: The Gauss-Newton step from the estimate, in standard errors.
        weakly_identified: The parameters along which the loss levels off.
        not_identified: The parameters that the moments do not pin down.
        searched: Each parameter's bounds, or its choices.
        loss: The least loss that the search found.
        fresh_loss: The loss of the same point on new seeds.
        evaluations: The points that the search tried.
        stopped: Why it stopped: "budget", "converged" or "exhausted".
        runs: The runs at each point.
        weights: How the moments were weighted. Its `kind` is "covariance" or "variance" for their
            inverse, with the source of that `covariance`; "scale" for any other scaling;
            "observations" for a path; "equal"; "given"; or "none" for a distance that has none.
        j_test: The test of fit: of the over-identifying restrictions, or of the paths.
        moments: Each moment, observed and simulated.
        sensitivities: How far each estimate moves with a standard error of each moment.
        bootstrap: How the data were resampled, and each parameter's test.
        checks: The summaries that were not fitted, beside runs at the estimates.
        emulator: With `fit.simulations`: whether it is `trusted`, its own `error` in standard
            errors, and otherwise the `runs_needed`.
    """

    estimates: dict[str, Any]
    intervals: dict[str, list[float]]
    searched: dict[str, list[Any]]
    loss: float
    fresh_loss: float | None
    evaluations: int
    stopped: str
    runs: int
    not_identified: list[str]
    verdict: Verdict = field(init=False)
    converged: bool = field(init=False)
    step_left: float = field(init=False)
    weakly_identified: list[str] = field(init=False)
    interval_methods: dict[str, str] = field(init=False)
    standard_errors: dict[str, float] = field(init=False)
    weights: Weighting = field(init=False)
    j_test: JTest = field(init=False)
    moments: dict[str, MomentFit] = field(init=False)
    sensitivities: dict[str, dict[str, float]] = field(init=False)
    bootstrap: Resampling = field(init=False)
    checks: dict[str, Check] = field(init=False)
    emulator: EmulatorFigures = field(init=False)

    def ci(self, level: float | None = None) -> DataFrame:
        """Confidence intervals, as a data frame with a row for each numeric parameter.

        Every kind of fit has the same columns: `estimate`, `low`, `high`, `standard_error`, the
        test against `null`, the searched range, and `identified`. The percentile and basic
        intervals are NaN without a bootstrap.

        Args:
            level: Such as 0.9. By default that of the bootstrap, or else 0.95.
        """
        import pandas as pd

        check_level(level)
        space, store = self._space, self._origin.store
        if hasattr(self, "bootstrap"):
            options = BootstrapOptions(**self.manifest["study"]["bootstrap"])
            options = options.model_copy(update={"level": level or options.level})
            refits = space.from_columns(store.table("estimates", "bootstrap").drop_null())
            found = intervals(space, space.from_dict(self.estimates), refits, options)
        else:
            errors = self._asymptotic("standard_errors").standard_error
            curves, freedom = self._curves()
            found = [
                from_curve(it, errors[it.column.name], level or 0.95, freedom) for it in curves
            ]
        rows = pd.DataFrame(found, columns=list(Interval.__annotations__)).set_index("parameter")
        for name in set(self.not_identified) - set(rows.index):
            rows.loc[name, "estimate"] = self.estimates[name]
        rows = rows.loc[[name for name in space.names if name in rows.index]]
        return rows.assign(identified=~rows.index.isin(self.not_identified))

    @cached_property
    def _matched(self) -> list[str]:
        """For each moment, the name of its summary."""
        return list(self._origin.store.table("moments", "fit")["summary"].to_pylist())

    @property
    def _summaries(self) -> list[str]:
        return list(dict.fromkeys(self._matched))

    @property
    def _moment_count(self) -> int:
        return len(self._matched)

    def _curves(self) -> tuple[list[Curve], float]:
        """Each identified parameter's z along its range, and the degrees of freedom of z."""
        errors = self._asymptotic("standard_errors").query("identified")
        columns = [column for column in self._space.columns if column.name in errors.index]
        if "interval_curves" not in self.tables:  # version 0.1 stored only Wald's 95% intervals
            from scipy.special import stdtridf

            reach = ((errors.high - errors.estimate) / errors.standard_error).max()
            rows = (errors.loc[column.name] for column in columns)
            curves = [
                Curve.straight(c, it.estimate, it.standard_error)
                for c, it in zip(columns, rows, strict=True)
            ]
            return curves, stdtridf(0.975, reach) if reach > 1.96 else np.inf
        knots = self._asymptotic("interval_curves")[["value", "z"]]
        curves = [Curve(column, *knots.loc[[column.name]].to_numpy().T) for column in columns]
        return curves, errors.degrees_of_freedom.min()

    def _draws(self, count: int, rng: np.random.Generator) -> Floats | None:
        """Points that scatter as the asymptotic intervals say. None if there are no such intervals."""
        if "standard_errors" not in self.tables or not (curves := self._curves()[0]):
            return None
        space, names = self._space, [curve.column.name for curve in curves]
        covariance = self.cov().loc[names, names].fillna(0).to_numpy()
        errors = np.sqrt(np.diag(covariance)).clip(min=1e-300)
        points = np.tile(space.from_dict(self.estimates), (count, 1))
        drawn = draws_from(curves, covariance / np.outer(errors, errors), count, rng)
        points[:, [space.names.index(name) for name in names]] = drawn
        return space.decode(space.encode(points))

    def cov(self) -> DataFrame:
        """The covariance matrix of the estimates, as a data frame by parameter.

        It is that of the bootstrap's refits if there are any, and otherwise the asymptotic one.
        Entries are NaN for a parameter that is not identified.
        """
        import pandas as pd

        if hasattr(self, "bootstrap"):
            return self.table("estimates", "bootstrap").dropna()[self.ci().index].cov()
        errors = self._asymptotic("standard_errors").standard_error
        found = pd.DataFrame(np.where(np.eye(len(errors)), errors**2, np.nan), *[errors.index] * 2)
        if "covariances" in self.tables:  # a folder of version 0.1 holds only the variances
            found.update(self._asymptotic("covariances").pivot(columns="other").covariance)
        return found

    def _asymptotic(self, table: str) -> DataFrame:
        if table not in self.tables:
            raise InputError("This fit has no standard errors. Fit again with bootstrap=200.")
        return self.table(table).set_index("parameter")

    def to_optuna(self) -> "optuna.Study":
        """The search as an Optuna study, for its plots and importances."""
        space, rows = self._space, self._origin.store.table("evaluations", "fit")
        steps = rows["step"].to_numpy()
        rows = rows.filter(steps == steps.max())
        return to_optuna(space, space.from_columns(rows), rows["loss"].to_numpy())
