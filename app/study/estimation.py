"""From a study to its estimator, and to the data or targets that it aims at."""

import copy

import numpy as np

from abmfit.kernels.errors import InputError, suggest
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import ONLY_OUTPUT
from abmfit.kernels.summaries.names import PATHS
from abmfit.storage.data import Panel
from abmfit.study.code import function_from
from abmfit.study.setup import Setup
from abmfit.sweeps.estimation import Estimator, weighting
from abmfit.sweeps.estimation.objective import Objective
from abmfit.sweeps.estimation.observed import Observed, Targets, data_behind, measured
from abmfit.sweeps.estimation.options import FitOptions
from abmfit.sweeps.inference.checks import LEAST_RUNS
from abmfit.sweeps.search import Progression
from abmfit.sweeps.simulation import Simulator


def _estimator(setup: Setup, simulator: Simulator) -> Estimator:
    study = setup.study
    setup.require_parameters()
    if study.fit.long_run and "length" in simulator.call.names:
        raise InputError("fit.long_run: the study fixes the model's length. Remove one of the two.")
    Progression(setup.space, study.search, study.seed)
    own = {
        key: function_from(getattr(study.fit, key), study.folder, f"fit.{key}")
        for key in ("distance", "aggregate")
    }
    return Estimator(simulator, study.runs, study.fit.model_copy(update=own), study.search)


def estimator_on_a_design(setup: Setup) -> tuple[Estimator, Layout, Panel | None]:
    """For data that are yet to be simulated: on the design of the study's data, or of `[simulate]`."""
    study, named = setup.study, setup.data_options
    if study.fit.targets or (named.file is not None and not study.simulate.has_design):
        simulator, observed = simulator_and_observed(setup)
        return _estimator(setup, simulator), observed.layout, data_behind(observed)
    layout = setup.stated_design()
    asked = [each.output for each in setup.summaries(["mean"])[0] if each.output]
    outputs = (
        list(setup.columns.values) if named.value else list(dict.fromkeys(asked)) or [ONLY_OUTPUT]
    )
    return _estimator(setup, setup.simulator_on(layout, outputs)), layout, None


def estimator_and_observed(setup: Setup) -> tuple[Estimator, Observed]:
    """Refuses whatever can be seen to be wrong without a run."""
    study, space = setup.study, setup.space
    simulator, observed = simulator_and_observed(setup)
    estimator = _estimator(setup, simulator)
    objective = estimator.objective(observed, study.seed)
    if study.fit.covariance is not None and study.fit.covariance != "simulated":
        data = data_behind(observed)
        weighting.from_data(
            weighting.method_for_weights(objective, data), objective, data, study.seed
        )
    moments, free = int((objective.weights > 0).sum()), space.categories.count(0)
    if moments < free:
        raise InputError(
            f"{moments} moment{'s' * (moments != 1)} cannot identify {free} parameters. "
            "Add summaries, or move parameters to the model's settings."
        )
    if study.fit.is_likelihood and study.bootstrap and study.bootstrap.table:
        raise InputError(
            "bootstrap.table: a likelihood needs each run, not a table of means. Remove it."
        )
    return estimator, observed


def unfitted_summaries(setup: Setup, fitted: Simulator) -> Objective | None:
    """Those of `fit.checks`, with their values in the data."""
    study = setup.study
    if not study.fit.checks:
        return None
    if study.fit.targets:
        raise InputError("fit.checks: they need data, and this fit has targets. Remove them.")
    twin, runs = copy.copy(setup), max(study.runs, LEAST_RUNS)
    twin.study = study.model_copy(update={"summary": study.fit.checks})
    try:
        simulator = twin.simulator_for_data()
        objective = Objective(*measured(simulator, setup.data), FitOptions(), runs, study.seed)
    except InputError as error:
        raise InputError(f"fit.checks: {error}") from error
    for each in (*simulator.named, *simulator.own):
        if each in (*fitted.named, *fitted.own):
            raise InputError(
                f"fit.checks: {getattr(each, '__name__', each)} is fitted, so it is no check on "
                "the fit. Remove it from checks or from summary."
            )
    return objective


def simulator_and_observed(setup: Setup) -> tuple[Simulator, Observed]:
    if not setup.study.fit.targets:
        return setup.simulator_for_data(), setup.data
    if setup.data_options.file is not None:
        raise InputError("fit.targets stand in place of data. Remove one of the two.")
    return _with_targets(setup)


def _with_targets(setup: Setup) -> tuple[Simulator, Targets]:
    targets = {name: np.atleast_1d(value) for name, value in setup.study.fit.targets.items()}
    named, own = setup.summaries(list(targets))
    outputs = tuple(dict.fromkeys(each.output for each in named if each.output)) or (ONLY_OUTPUT,)
    if setup.study.summary is None:
        if len(named) != len(targets):
            raise InputError(
                'fit.targets: each key is one summary, such as "raw_moment(2)" or "ar(1).lag1".'
            )
        targets = dict(zip(map(str, named), targets.values(), strict=True))
    names = list(map(str, named))
    others = {name: len(values) for name, values in targets.items() if name not in names}
    for name in [name for name in names if name not in targets] + ([] if own else list(others)):
        hint = suggest(name, targets if name in names else names)
        raise InputError(
            f"fit.targets and summary must list the same summaries, and one lacks {name}. {hint}"
        )

    lengths = {len(targets[str(each)]) for each in named if each.statistic in PATHS}
    if len(lengths) > 1 or any(
        len(targets[str(each)]) > 1 for each in named if each.statistic not in PATHS
    ):
        raise InputError(
            "fit.targets: give one number for a statistic, and lists of one length for paths."
        )
    layout = Layout.of_length(lengths.pop()) if lengths else Layout()
    simulator = Simulator(
        setup.model, setup.space, setup.call(layout, outputs), tuple(named), tuple(own)
    )
    return simulator, Targets(
        layout, np.concatenate([targets[name] for name in (*names, *others)]), others
    )
