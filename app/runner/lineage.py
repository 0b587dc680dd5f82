"""A fit whose budget was raised goes on from the runs that are stored.

They only spare it the work: it ends with the answer that a new folder would get.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from abmfit.kernels.errors import InputError, argument
from abmfit.storage.results import Store
from abmfit.sweeps.drivers.trial import Trial
from abmfit.sweeps.drivers.waves import WAVE_TABLES
from abmfit.sweeps.simulation.sketch import are_alike


def is_kin(stored: Mapping[str, Any] | None, asked: Mapping[str, Any]) -> bool:
    if not stored or "lineage" not in asked or stored.get("lineage") != asked["lineage"]:
        return False
    return bool(stored.get("identity") == asked["identity"])


def go_on_in_place(store: Store, stored: Mapping[str, Any], asked: Mapping[str, Any]) -> None:
    """A folder that holds this study with a smaller budget or another bootstrap becomes this one's."""
    if stored["budget"] > asked["budget"]:
        raise InputError(
            f"{store.location} holds this fit with {stored['budget']:,} simulations, and a smaller budget "
            f"would lose runs. Choose another folder with {argument('out')}."
        )
    store.inherit(store, WAVE_TABLES)
    store.begin({**stored, **asked})


def go_on_from_a_sibling(
    store: Store, asked: Mapping[str, Any], parent: Path, trial: Trial
) -> None:
    """For a new folder among those that abmfit names: take the runs of the largest budget there."""
    kin = []
    if not trial.probe or asked["identity"]["unknown"]:
        return
    for folder in sorted(parent.glob(f"{asked['analysis']}-*")) if "lineage" in asked else ():
        with suppress(InputError):  # someone else's, or damaged
            if (
                (stored := (other := Store(folder)).manifest())
                and is_kin(stored, asked)
                and are_alike(
                    stored["trial"].get("probe", {}).get("sketch", []), trial.probe["sketch"]
                )
                and other.answer()
            ):
                kin.append((stored["budget"], other))
    if kin:
        store.inherit(max(kin, key=lambda it: it[0])[1], WAVE_TABLES)
