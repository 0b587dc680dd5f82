"""The Python API: one call for each analysis."""

import os
from collections.abc import Mapping
from typing import Any, Literal, TypedDict, Unpack

from abmfit.analyses import analysis_named
from abmfit.kernels.errors import InputError
from abmfit.report.ending import end_with_report
from abmfit.results import (
    FitResult,
    PosteriorResult,
    Result,
    SensitivityResult,
    SimulateResult,
    SweepResult,
)
from abmfit.runner import Placement, run
from abmfit.storage.results import Store
from abmfit.study import read_study

Location = str | os.PathLike[str]
StudySource = Location | Mapping[str, Any] | None


class Keywords(TypedDict, total=False):
    """What every analysis takes. The study's keys add to those of a study file, or replace them."""

    model: Any
    settings: Mapping[str, Any]
    parameters: Mapping[str, Any]
    data: Any
    summary: Any
    runs: int
    seed: int
    burn_in: int
    transform: str
    fit: Mapping[str, Any]
    search: Mapping[str, Any]
    bootstrap: Mapping[str, Any]
    sweep: Mapping[str, Any]
    sensitivity: Mapping[str, Any]
    diagnose: Mapping[str, Any]
    validate: Mapping[str, Any]
    race: Mapping[str, Any]
    whatif: Mapping[str, Any]
    posterior: Mapping[str, Any]
    simulate: Mapping[str, Any]

    out: Location | None
    executor: Literal["threads", "ray"] | None
    workers: int | None
    address: str | None
    progress: bool
    report: bool


def analyse(name: str, study: StudySource, keywords: Mapping[str, Any]) -> Any:
    placing = {key: keywords[key] for key in keywords.keys() & Placement.__dataclass_fields__}
    keys = {key: value for key, value in keywords.items() if key not in placing}
    wants_report = keys.pop("report", None)
    if not isinstance(wants_report, bool | None):
        raise InputError("report must be True or False. To choose its place: result.export(FILE)")
    result = _result(run(analysis_named(name), read_study(study, keys), Placement(**placing)))
    end_with_report(result.report, wants_report)
    return result


def fit(study: StudySource = None, **keywords: Unpack[Keywords]) -> FitResult:
    """Find the parameters that fit the data, with intervals if `bootstrap` is given.

    >>> abmfit.fit("study.toml", data=frame)
    >>> abmfit.fit(model=my_model, parameters={"rho": (0, 1)}, data=series)
    """
    return analyse("fit", study, keywords)


def sweep(study: StudySource = None, **keywords: Unpack[Keywords]) -> SweepResult:
    """Run the model over a design of points, and summarise every run.

    >>> abmfit.sweep(model=my_model, parameters={"rho": (0, 1)}, sweep={"points": 21}).means
    """
    return analyse("sweep", study, keywords)


def sensitivity(study: StudySource = None, **keywords: Unpack[Keywords]) -> SensitivityResult:
    """Find which parameters matter to each summary.

    >>> abmfit.sensitivity(model=my_model, parameters={"a": (0, 1), "b": (0, 1)}).total_order
    """
    return analyse("sensitivity", study, keywords)


def diagnose(study: StudySource = None, **keywords: Unpack[Keywords]) -> Result:
    """Test each summary for stationarity and ergodicity, and trace its moment functions.

    >>> abmfit.diagnose(model=my_model, parameters={"rho": (0, 1)}, diagnose={"at": {"rho": 0.9}})
    """
    return analyse("diagnose", study, keywords)


def validate(study: StudySource = None, **keywords: Unpack[Keywords]) -> Result:
    """Try the study's estimator on simulated data with known parameters.

    >>> abmfit.validate("study.toml", validate={"truth": {"rho": 0.5}}).advice
    """
    return analyse("validate", study, keywords)


def race(study: StudySource = None, **keywords: Unpack[Keywords]) -> Result:
    """Rank the study's model and its rivals on blocks that they were not fitted to.

    >>> rival = {"model": my_model, "parameters": {"rho": (0, 1)}}
    >>> abmfit.race("study.toml", race={"rivals": {"mine": rival}}).ranking
    """
    return analyse("race", study, keywords)


def whatif(study: StudySource = None, **keywords: Unpack[Keywords]) -> Result:
    """Run scenarios at a fit's estimates, or search a policy for a goal.

    >>> abmfit.whatif("study.toml", whatif={"at": "fit", "scenarios": {"calm": {"sigma": 0.5}}})
    """
    return analyse("whatif", study, keywords)


def posterior(study: StudySource = None, **keywords: Unpack[Keywords]) -> PosteriorResult:
    """Draw from the posterior of the parameters, given the data.

    >>> abmfit.posterior("study.toml", posterior={"method": "mcmc"}).draws
    """
    return analyse("posterior", study, keywords)


def simulate(study: StudySource = None, **keywords: Unpack[Keywords]) -> SimulateResult:
    """Make pseudo-data at known parameters, in the form that `fit` reads.

    >>> abmfit.simulate("study.toml", simulate={"at": {"rho": 0.5}}).data
    """
    return analyse("simulate", study, keywords)


def load(folder: Location) -> Any:
    """Open the results of a finished analysis. No model is loaded or run."""
    return _result(Store(folder))


def _result(store: Store) -> Result:
    manifest, answer = store.require_manifest(), store.answer()
    if answer is None:
        raise InputError(
            f"The {manifest['analysis']} in {store.location} has not finished. "
            "Run the same command again to go on."
        )
    return Result.of(manifest["analysis"])(store, manifest, answer)
