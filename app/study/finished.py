"""Results that another study builds on."""

import os
from typing import Any

from abmfit.kernels.errors import InputError
from abmfit.storage.results import Store
from abmfit.study.schema import Study


def store_at(study: Study, location: str | os.PathLike[str]) -> Store:
    """A location is a URI, or else a path from the study's folder."""
    return Store(location if "://" in str(location) else study.folder / location)


def finished_store(
    study: Study, location: str | os.PathLike[str], key: str, kinds: tuple[str, ...] = ("fit",)
) -> Store:
    store = store_at(study, location)
    manifest = store.manifest()
    if manifest is None or manifest["analysis"] not in kinds or store.answer() is None:
        raise InputError(
            f"{key}: {store.location} is not the folder of a finished {' or '.join(kinds)}. "
            f"Run abmfit {kinds[0]} with it as --out."
        )
    return store


def finished_fit(study: Study, location: str | os.PathLike[str], key: str) -> dict[str, Any]:
    return finished_store(study, location, key).answer() or {}
