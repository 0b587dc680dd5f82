"""One analysis, from a validated study to a finished folder."""

import os
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from abmfit.analyses import Analysis
from abmfit.cluster import Executor, Needs, open_executor
from abmfit.cluster.head_start import with_head_start
from abmfit.cluster.jobs.inside import own_cluster
from abmfit.display.json_values import plain
from abmfit.display.progress import show_progress, tell
from abmfit.kernels.errors import InputError
from abmfit.kernels.model import Model
from abmfit.runner import manifest
from abmfit.storage.results import Store
from abmfit.study import Setup, Study
from abmfit.sweeps.simulation.trial import Trial, try_out
from abmfit.sweeps.work import Work, no_progress

DEFAULT_PARENT = "abmfit-results"


@dataclass(frozen=True)
class Placement:
    """Where work runs and lands. None of it changes a result."""

    out: str | os.PathLike[str] | None = None
    executor: Literal["threads", "ray"] | None = None
    workers: int | None = None
    address: str | None = None
    progress: bool = True

    def open_executor(self, model: Model, needs: Needs) -> Executor:
        """Ray takes seconds to start, so it is the default only where threads would take turns."""
        address = self.address or (None if self.executor == "threads" else own_cluster())
        default: Literal["threads", "ray"] = (
            "threads" if model.releases_gil and not address else "ray"
        )
        executor = open_executor(self.executor or default, self.workers, address, needs)
        is_left_to_us = not (self.executor or address or needs != Needs())
        return with_head_start(executor) if is_left_to_us and default == "ray" else executor


def run(
    kind: type[Analysis],
    study: Study,
    placement: Placement,
    submitted: dict[str, Any] | None = None,
) -> Store:
    """A job is known by its description as `submitted`, although its files have moved since."""
    analysis = kind(Setup(kind.complete(study)))
    asked = manifest.describe(analysis)
    if submitted:
        manifest.refuse_a_changed_copy(asked, submitted)
        asked = submitted
    default = Path(DEFAULT_PARENT, manifest.folder_name(asked))
    store = Store(placement.out or default, notify=tell)
    with store.locked():
        _carry_out(analysis, asked, store, placement)
    return store


def claim(store: Store, asked: dict[str, Any]) -> dict[str, Any] | None:
    """The folder's manifest, if it has one. It must hold this study or nothing."""
    if stored := store.manifest():
        manifest.refuse_another(stored, asked, store.location)
    elif not store.is_empty():
        raise InputError(
            f"{store.location} holds other files. Choose a new or empty folder with --out."
        )
    return stored


def _carry_out(
    analysis: Analysis, asked: dict[str, Any], store: Store, placement: Placement
) -> None:
    stored = claim(store, asked)
    model, needs = (
        analysis.setup.model,
        Needs(analysis.study.model.cpus, analysis.study.model.memory),
    )
    with model.in_use(), closing(placement.open_executor(model, needs)) as executor:
        work = Work(executor, store, show_progress if placement.progress else no_progress)
        if stored:
            trial = Trial(**stored["trial"])
        else:
            trial = try_out(
                work,
                analysis.simulator,
                analysis.layout,
                analysis.trial_points(),
                analysis.study.seed,
            )
            store.begin({**asked, "versions": manifest.versions(), "trial": trial.as_json()})
        answer = analysis.run(work, trial)
    about_data = {"data": analysis.setup.about_data()} if analysis.data else {}
    store.finish(plain({"analysis": analysis.name(), **answer, **about_data}))
