"""One analysis, from a validated study to a finished folder."""

import os
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, cast

from abmfit.analyses.analysis import Analysis
from abmfit.analyses.result import Origin, Result
from abmfit.cluster import Executor, Needs, open_executor
from abmfit.cluster.cores import usable_cores
from abmfit.cluster.head_start import with_head_start
from abmfit.cluster.jobs.inside import own_cluster
from abmfit.kernels.errors import InputError, RunError, argument
from abmfit.kernels.model import Model
from abmfit.report.json_values import plain
from abmfit.runner import lineage, manifest
from abmfit.runner.catalogue import analysis_named
from abmfit.runner.forecast import hint_at_the_start
from abmfit.runner.progress import show_progress, tell
from abmfit.runner.replay import replay
from abmfit.storage.results import Store
from abmfit.study import Setup, Study
from abmfit.sweeps.drivers.trial import Trial, try_out
from abmfit.sweeps.drivers.work import Work, no_progress
from abmfit.version import __version__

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
        """Ray takes seconds to start, so a model that releases the GIL gets threads by default."""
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
) -> Result:
    """Start or resume an analysis. A job keeps the description with which it was `submitted`."""
    analysis = kind(Setup(kind.complete(study)))
    asked = manifest.describe(analysis)
    if submitted:
        manifest.refuse_a_changed_copy(asked, submitted)
        asked = submitted
    if placement.out and not submitted and (stored := Store(placement.out).manifest()):
        analysis, asked = _as_it_began(kind, study, stored) or (analysis, asked)
    default = Path(DEFAULT_PARENT, manifest.folder_name(asked))
    store = Store(placement.out or default, notify=tell)
    with store.locked():
        if placement.out:
            lineage.go_on_in_place(store, asked)
        else:
            lineage.go_on_from_a_sibling(store, asked, default.parent)
        _carry_out(analysis, asked, store, placement)
    return open_result(store)


def _as_it_began(
    kind: type[Analysis], study: Study, stored: dict[str, Any]
) -> tuple[Analysis, dict[str, Any]] | None:
    """This study under the defaults with which an earlier release began the folder, if it did."""
    if stored.get("versions", {}).get("abmfit") == __version__ or stored["analysis"] != kind.name:
        return None
    for table, (key, _) in manifest.FIRST_DEFAULTS.items():
        options, then = getattr(study, table), stored["study"].get(table, {}).get(key)
        if key not in options.model_fields_set and isinstance(then, str):
            study = study.model_copy(update={table: options.model_copy(update={key: then})})
    if kind.name in manifest.SAMPLING and "priors" not in stored["study"].get(kind.name, {}):
        unsampled = getattr(study, kind.name).model_copy(update={"priors": False})
        study = study.model_copy(update={kind.name: unsampled})
    analysis = kind(Setup(kind.complete(study)))
    asked = manifest.describe(analysis)
    return (analysis, asked) if asked["fingerprint"] == stored["fingerprint"] else None


def open_result(store: Store) -> Result:
    manifest, answer = store.require_manifest(), store.answer()
    if answer is None:
        raise InputError(
            f"The {manifest['analysis']} in {store.location} has not finished. Run it again to go on."
        )
    kind = analysis_named(manifest["analysis"])
    return kind.result._restore(
        answer, manifest, Origin(store, kind.sections, kind.pictures, replay)
    )


def end_with_report(result: Result, asked: bool | None = None) -> str | None:
    """Where the report is, if one was made. The results are safe by now, so nothing is raised."""
    if not (os.environ.get("ABMFIT_REPORT") != "0" if asked is None else asked):
        return None
    try:
        return result.report()
    except (InputError, RunError) as error:
        tell(f"The results are whole, but have no report; `abmfit report DIR` makes one. {error}")
        return None


def claim(store: Store, asked: dict[str, Any]) -> dict[str, Any] | None:
    """The folder's manifest, if it has one. It must hold this study or nothing."""
    if stored := store.manifest():
        manifest.refuse_another(stored, asked, store.location)
    elif not store.is_empty():
        raise InputError(
            f"{store.location} holds other files. Choose a new or empty folder with {argument('out')}."
        )
    return stored


def _on_one_thread() -> AbstractContextManager[object]:
    """An emulator's small matrices are quicker so, and round alike however many cores there are."""
    from threadpoolctl import threadpool_limits

    return cast(AbstractContextManager[object], threadpool_limits(1, "blas"))


def _carry_out(
    analysis: Analysis, asked: dict[str, Any], store: Store, placement: Placement
) -> None:
    stored = claim(store, asked)
    model, seed = analysis.setup.model, analysis.study.seed
    needs = Needs(analysis.study.model.cpus, analysis.study.model.memory)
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
                seed,
                twice=analysis.can_repeat_its_trial,
            )
            store.begin({**asked, "versions": manifest.versions(), "trial": trial.stored()})
            workers = max(executor.workers, placement.workers or usable_cores())
            if placement.progress and (hint := hint_at_the_start(analysis, trial, workers)):
                tell(hint)
        with _on_one_thread() if analysis.is_emulated else nullcontext():
            answer = analysis.run(work, trial)._answer()
    answer["warnings"] = [*analysis.setup.data.warnings, *trial.warnings, *answer["warnings"]]
    about_data = {"data": analysis.setup.data.about()} if analysis.data else {}
    store.finish(plain({"analysis": analysis.name, **answer, **about_data}))
