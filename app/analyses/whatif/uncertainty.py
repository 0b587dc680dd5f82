"""The parameters that `[whatif] at` names, as equally likely points."""

import os
from typing import NamedTuple

import numpy as np

from abmfit.analyses.fit.result import FitResult
from abmfit.analyses.whatif.options import WhatifOptions
from abmfit.kernels.errors import InputError
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive
from abmfit.storage.results import Store
from abmfit.study.finished import finished_store
from abmfit.study.schema import Study
from abmfit.study.setup import Setup
from abmfit.sweeps.simulation import Simulator
from abmfit.sweeps.space import Space

KEY = "whatif.at"


class Uncertainty(NamedTuple):
    source: str
    """bootstrap, asymptotic, posterior or none."""
    points: Floats
    warnings: list[str]


def estimating_store(study: Study, at: str | os.PathLike[str]) -> Store:
    return finished_store(study, at, KEY, ("fit", "posterior"))


def uncertainty(setup: Setup, simulator: Simulator) -> Uncertainty:
    study, space, at = setup.study, setup.space, setup.study.table(WhatifOptions).at
    if isinstance(at, dict):
        return Uncertainty("none", simulator.point_at(at, KEY)[None], [])
    store = estimating_store(study, at)
    manifest, warnings = store.require_manifest(), []
    names = Space.stored(manifest["study"]["parameters"]).names
    if set(names) != set(space.names):
        raise InputError(
            f"{KEY}: {store.location} estimates {', '.join(names)}, but this study has "
            f"{', '.join(space.names)}. Make [parameters] the same, or leave it out."
        )
    if manifest["fingerprints"]["model"] != setup.model_fingerprint:
        warnings.append("The model's source is not that with which the parameters were estimated.")
    if manifest["analysis"] == "posterior":
        rows = store.table("draws")
        points = _thinned(study, space.from_columns(rows), rows["weight"].to_numpy())
        return Uncertainty("posterior", points, warnings)
    refits = [rows.filter(rows["loss"].is_valid()) for rows in store.scan("estimates", "bootstrap")]
    if sum(map(len, refits)) < 2:
        return _asymptotic(setup, FitResult._of_folder(store), warnings)
    if manifest["study"]["bootstrap"]["method"] == "seeds":
        warnings.append("The fit's refits differ only in their seeds, so omit the data's noise.")
    points = np.concatenate([space.from_columns(rows) for rows in refits])
    return Uncertainty("bootstrap", _thinned(study, points, np.ones(len(points))), warnings)


def _asymptotic(setup: Setup, fitted: FitResult, warnings: list[str]) -> Uncertainty:
    space, count = setup.space, setup.study.table(WhatifOptions).draws
    rng = np.random.default_rng(derive(setup.study.seed, "whatif", "draws"))
    if (drawn := fitted._draws(count * (10 if space.constraints else 1), rng)) is not None:
        points = np.array([space.from_dict(fitted._space.as_dict(each)) for each in drawn])
        if len(points := points[space.allows(points)][:count]) > 1:
            if held := fitted.not_identified:
                warnings.append(f"Not identified, so held at the estimate: {', '.join(held)}.")
            return Uncertainty("asymptotic", points, warnings)
    warnings.append("The fit has no standard errors. Add [bootstrap] to it to carry refits here.")
    return Uncertainty("none", space.from_dict(fitted.estimates)[None], warnings)


def _thinned(study: Study, points: Floats, weights: Floats) -> Floats:
    """Systematic resampling, unless the points are few enough and equally likely already."""
    count = study.table(WhatifOptions).draws
    if len(points) <= count and np.ptp(weights) == 0:
        return points
    offset = np.random.default_rng(derive(study.seed, "whatif", "draws")).random()
    edges = np.cumsum(weights)
    return points[np.searchsorted(edges / edges[-1], (np.arange(count) + offset) / count, "right")]
