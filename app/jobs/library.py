"""abmfit itself, ready to travel."""

import importlib
from pathlib import Path

from abmfit.cluster.jobs import Package

ON_THE_HEAD = ("python", "-P", "-m", "abmfit.jobs.head")
_FOLDERS = ("abmfit", "abmfit.sweeps", "abmfit.cluster", "abmfit.storage", "abmfit.kernels")


def library() -> Package:
    """In a checkout the five folders lie side by side, so each is looked up by its name."""
    files = {}
    for package in _FOLDERS:
        folder = Path(importlib.import_module(package).__path__[0])
        for file in (*folder.rglob("*.py"), *folder.glob("report/templates/*")):
            files["/".join([*package.split("."), *file.relative_to(folder).parts])] = file
    return Package.of(files)
