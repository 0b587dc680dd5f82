"""Folders that earlier releases wrote, from simulated data. They are never written again."""

import shutil
from pathlib import Path

import abmfit


def test_format_1_opens_whole():
    folder = Path(__file__).with_name("format_1") / "fit_of_a_frame"
    result = abmfit.load(shutil.copytree(folder, "stored"))
    assert result.estimates == {"rho": 0.7}
    assert {name: len(result.table(name)) for name in result.tables} == {
        "estimates": 3,
        "evaluations": 30,
        "finalists": 3,
        "intervals": 1,
        "j_tests": 1,
        "moment_fits": 2,
        "moments": 2,
        "sensitivities": 2,
        "standard_errors": 1,
        "verdicts": 2,
    }
    assert list(result.ci().index) == ["rho"]
    assert result.to_optuna().best_params == result.estimates
    assert "Verdict" in result.summary()
    assert "bootstrap" in result.plots
