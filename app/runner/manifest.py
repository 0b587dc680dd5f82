"""The manifest: what was asked, with which code and data, under which versions."""

import functools
import os
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

from abmfit.analyses.analysis import Analysis
from abmfit.kernels.errors import InputError, argument
from abmfit.kernels.fingerprint import fingerprint
from abmfit.kernels.identity import identify
from abmfit.report.json_values import plain
from abmfit.study.code import is_reference
from abmfit.sweeps.bayes.options import SWITCHES
from abmfit.version import __version__

_LIBRARIES = ("numba", "numpy", "optuna", "pyarrow", "ray", "scipy")
_NEEDS = {"cpus", "memory"}  # they change no result
FIRST_DEFAULTS = {"fit": ("weights", "identity"), "search": ("method", "ga")}
"""The defaults of version 0.1 that have changed since."""
SAMPLING = ("sweep", "sensitivity")
"""The tables that have the key `priors`."""
_PARTS = {
    "study": "keys",
    "model": "model source",
    "data": "data",
    "functions": "own functions or tables",
}


def describe(analysis: Analysis, *, with_timeout: bool = False) -> dict[str, Any]:
    """A time limit may be changed on resuming. Version 0.1 counted it in the fingerprint."""
    study = analysis.study
    wanted = {"seed", "model", "parameters", "constraints", *analysis.keys}
    no_files: Any
    options, no_files = analysis.setup.data.options, {"file": True, "files": {"__all__": {"file"}}}
    resolved = study.model_dump(
        by_alias=True, include=wanted, exclude={"data": no_files, "model": {"settings", *_NEEDS}}
    )
    resolved["model"]["settings"] = study.model.settings
    if resolved.get("data"):
        for keys, given in zip(
            [resolved["data"], *resolved["data"]["files"]], [options, *options.files], strict=True
        ):
            is_named = isinstance(given.file, str | os.PathLike) or (
                given.file is None and options.files
            )
            keys["file"] = given.file if is_named else "<frame>"

    # Defaults are left out, so that a key that a later release adds changes no fingerprint.
    stated = study.model_dump(
        include=wanted,
        exclude={
            "data": no_files,
            "model": {"use", "settings", *_NEEDS, *["timeout"] * (not with_timeout)},
            "fit": {"reuse"},
        },
        exclude_defaults=True,
    )
    for table, (key, first) in FIRST_DEFAULTS.items():
        if table in wanted:  # these count as stated unless they have the value that they first had
            own = stated.pop(table, {}) | {key: resolved[table][key]}
            if own[key] == first and (table == "fit" or len(own) == 1):  # as 0.1 left them out
                del own[key]
            stated |= {table: own} if own else {}
    for table in wanted & set(SAMPLING):  # 0.1 took no account of priors, so only their use counts
        own = {key: it for key, it in stated.pop(table, {}).items() if key != "priors"}
        if resolved[table]["priors"] and any(it.prior for it in study.parameters.values()):
            own["priors"] = True
        stated |= {table: own} if own else {}
    if "posterior" in wanted:  # 0.1 had every switch off, so only one that is not counts
        own = {key: it for key, it in stated.pop("posterior", {}).items() if key not in SWITCHES}
        own |= {key: it for key in SWITCHES if (it := resolved["posterior"][key]) is not False}
        stated |= {"posterior": own} if own else {}
    settings = sorted(study.model.settings.items())
    prints = {
        "study": fingerprint(analysis.name, _canonical(stated), list(study.parameters), settings),
        "model": analysis.setup.model_fingerprint,
        "data": analysis.data and analysis.data.fingerprint(),
        "functions": fingerprint(analysis.own_code()),
    }
    lineage = {}
    if analysis.budget:  # the same for every budget, and with any bootstrap: all share their runs
        stated = {k: v for k, v in stated.items() if k != "bootstrap"}
        stated["fit"] = {k: v for k, v in stated["fit"].items() if k != "simulations"}
        keys = _canonical(stated), list(study.parameters), settings, prints | {"study": None}
        lineage = {"lineage": fingerprint(analysis.name, *keys), "budget": analysis.budget}
    return {
        "analysis": analysis.name,
        "fingerprint": fingerprint(prints),
        "fingerprints": prints,
        "identity": _identity(analysis),
        "study": plain(resolved),
        "study_folder": str(study.folder),
        **lineage,
    }


def _identity(analysis: Analysis) -> dict[str, Any]:
    """What will run, by value."""
    models = [setup.identity for setup in analysis.setups()]
    functions = identify(analysis.own_code(), folder=analysis.study.folder)
    unknown = sorted({name for it in (*models, functions) for name in it.unknown})
    return {
        "models": [it.digest for it in models],
        "functions": functions.digest,
        "unknown": unknown,
    }


def is_beyond_a_fingerprint(analysis: Analysis) -> bool:
    """Whether its results may depend on something that version 0.1 did not record."""
    found = [identify(analysis.own_code())]
    for setup in analysis.setups():
        is_of_files = is_reference(setup.study.model.use) and not setup.model.releases_gil
        found.append(identify(setup.study.model.settings) if is_of_files else setup.identity)
    return any(it.is_beyond_a_fingerprint for it in found)


def folder_name(described: Mapping[str, Any]) -> str:
    """What a study's folder is called unless the user names it, here or on a cluster."""
    return f"{described['analysis']}-{described['fingerprint'][:12]}"


def _canonical(value: Any) -> Any:
    """Without what may differ in the same study: the order of keys, and where its code is."""
    if isinstance(value, Mapping):
        return sorted((key, _canonical(each)) for key, each in value.items())
    if isinstance(value, list | tuple):
        return list(map(_canonical, value))
    is_plain = isinstance(value, str | int | float | None) and not is_reference(value)
    return value if is_plain else "fingerprinted apart"


@functools.cache
def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"abmfit": __version__, "python": platform.python_version(), **libraries}


def refuse_a_changed_copy(here: Mapping[str, Any], submitted: Mapping[str, Any]) -> None:
    for part in ("model", "data"):
        if here["fingerprints"][part] != submitted["fingerprints"][part]:
            raise InputError(
                f"Version mismatch: the cluster sees another {_PARTS[part]} than was submitted. "
                "Give it the same versions of Python and of the model's package."
            )


class AnotherStudyError(InputError):
    def __init__(self, location: str, difference: str) -> None:
        super().__init__(
            f"{location} holds another study: {difference}. Choose another folder with "
            f"{argument('out')}, or leave that out to get one named for this study."
        )


def refuse_other_values(stored: Mapping[str, Any], asked: Mapping[str, Any], location: str) -> None:
    then, now = (it.get("identity") for it in (stored, asked))
    if then and now and then != now:
        what = "own functions" if then["models"] == now["models"] else "model or its settings"
        raise AnotherStudyError(
            location, f"it differs in the values or imported code of its {what}"
        )


def refuse_another(stored: Mapping[str, Any], asked: Mapping[str, Any], location: str) -> None:
    if stored["fingerprint"] == asked["fingerprint"]:
        refuse_other_values(stored, asked, location)
        return
    if stored["analysis"] != asked["analysis"]:
        difference = f"it is a {stored['analysis']}"
    else:
        prints = asked["fingerprints"].items()
        changed = [_PARTS[part] for part, it in prints if stored["fingerprints"].get(part) != it]
        keys = [key for key, value in asked["study"].items() if stored["study"].get(key) != value]
        listed = f" ({', '.join(keys)})" if "keys" in changed and keys else ""
        difference = f"it differs in its {' and '.join(changed)}{listed}"
    raise AnotherStudyError(location, difference)
