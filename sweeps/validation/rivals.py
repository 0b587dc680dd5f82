"""The estimators that the study's own is compared with."""

from dataclasses import replace

from abmfit.kernels.errors import InputError
from abmfit.sweeps.estimation import Estimator
from abmfit.sweeps.search import Progression
from abmfit.sweeps.validation.options import ValidateOptions


def rivals_at_equal_cost(estimator: Estimator, options: ValidateOptions) -> list[Estimator]:
    """Every search with every number of runs, each spending the same number of simulations."""
    own, rivals = estimator.search, []
    for method in dict.fromkeys(
        [own.method, *(options.searches or ["pso" if own.method == "ga" else "ga"])]
    ):
        for runs in sorted({estimator.runs, *(options.runs or [max(1, estimator.runs // 3)])}):
            budget = max(1, own.evaluations * estimator.runs // runs)
            try:
                search = type(own).model_validate(
                    {**vars(own), "method": method, "evaluations": budget, "patience": 0}
                )
                Progression(estimator.space, search, 0)
            except ValueError as error:
                cause = (
                    error.errors()[0]["msg"].removeprefix("Value error, ")
                    if hasattr(error, "errors")
                    else error
                )
                raise InputError(f"validate.searches: {cause}") from None
            rivals.append(replace(estimator, runs=runs, search=search))
    return rivals
