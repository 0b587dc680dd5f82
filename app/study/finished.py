"""A finished fit that another study builds on."""

import os
from typing import Any

from abmfit.kernels.errors import InputError
from abmfit.storage.results import Store
from abmfit.study.schema import Study


def finished_store(
    study: Study, location: str | os.PathLike[str], key: str, kinds: tuple[str, ...] = ("fit",)
) -> Store:
    store = Store(location if "://" in str(location) else study.folder / location)
    manifest = store.manifest()
    if manifest is None or manifest["analysis"] not in kinds or store.answer() is None:
        raise InputError(
            f"{key}: {store.location} is not the folder of a finished {' or '.join(kinds)}. "
            f"Run abmfit {kinds[0]} with it as --out."
        )
    return store


def finished_fit(study: Study, location: str | os.PathLike[str], key: str) -> dict[str, Any]:
    return finished_store(study, location, key).answer() or {}
