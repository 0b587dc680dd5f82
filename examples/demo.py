"""Simulates a panel at known parameters, fits it, and shows the truth beside the estimates."""

import tempfile
from pathlib import Path

import abmfit

STUDY = Path(__file__).with_name("zosh.toml")

with tempfile.TemporaryDirectory() as folder:
    panel = abmfit.simulate(STUDY, out=f"{folder}/panel")
    result = abmfit.fit(STUDY, data=panel.folder, out=f"{folder}/fit")

print(f"Reinforcement learning, fitted to {panel.rows:,} simulated choices in 50 groups of four.\n")
print(f"{'':10}{'truth':>8}{'estimate':>10}   {'95% interval':18}searched")
for name, truth in panel.truth.items():
    interval = "{:.3g} to {:.3g}".format(*result.intervals[name])
    searched = "{:g} to {:g}".format(*result.searched[name])
    print(f"{name:10}{truth:8g}{result.estimates[name]:10.3g}   {interval:18}{searched}")
print(f"\n{result.simulations:,} simulations, for the fit and 100 bootstrap refits.")
for warning in result.warnings:
    print(f"Warning: {warning}")
