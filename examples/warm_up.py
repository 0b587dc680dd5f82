"""Compiles the demo's kernels, which stay cached on disk. `make setup` runs it."""

import tempfile
from pathlib import Path

import abmfit

STUDY = Path(__file__).with_name("zosh.toml")

with tempfile.TemporaryDirectory() as folder:
    panel = abmfit.simulate(STUDY, out=f"{folder}/panel")
    brief = {"search": {"evaluations": 10}, "bootstrap": None}
    abmfit.fit(STUDY, data=panel.folder, out=f"{folder}/fit", **brief)
