"""Folders that 0.1.0 wrote, from simulated data. They open, repeat and resume in every release."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import abmfit

STORED = Path(__file__).with_name("format_1")
CONTENTS = json.loads((STORED / "contents.json").read_text())

# Of these only the search is fixed. Errors, verdicts, counts and refits' starts may be improved.
SEARCHES = {"fit": ["fit"], "validate": ["recovery"], "race": ["study", "noise"]}

each_analysis = pytest.mark.parametrize("analysis", CONTENTS)


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy") / "studies")


def run(analysis, out, study=None):
    call = getattr(abmfit, analysis)
    return call(f"{study or analysis}.toml", out=out, executor="threads", report=False)


def stored_answer(analysis):
    return json.loads((STORED / analysis / "answer.json").read_text())


def stored_table(analysis, name, stage="*"):
    """Read without abmfit, so that a fault in its reader cannot cancel out."""
    files = sorted((STORED / analysis / name).glob(f"stage={stage}/*.parquet"))
    return pd.DataFrame(
        {**row, "stage": file.parent.name.removeprefix("stage=")}
        for file in files
        for row in pq.ParquetFile(file).read().to_pylist()
    )


def assert_same(found, expected, name):
    """A later release may add columns."""
    assert len(found) == len(expected), name
    for column in expected:
        where, present = f"{name}.{column}", expected[column].notna().to_numpy()
        assert found[column].notna().tolist() == present.tolist(), where
        new, old = found[column][present].tolist(), expected[column][present].tolist()
        if old and isinstance(old[0], float | list):
            new, old = np.hstack(new), np.hstack(old)
            np.testing.assert_allclose(new, old, rtol=1e-9, atol=1e-12, err_msg=where)
        else:
            assert new == old, where


def assert_as_released(result, analysis):
    if analysis not in SEARCHES:
        for name in CONTENTS[analysis]["tables"]:
            assert_same(result.table(name), stored_table(analysis, name), name)
        return
    for stage in SEARCHES[analysis]:
        evaluations = stored_table(analysis, "evaluations", stage)
        assert_same(result.table("evaluations", stage), evaluations, "evaluations")
        estimates = stored_table(analysis, "estimates", stage).filter(["fit", "rho", "level"])
        assert_same(result.table("estimates", stage), estimates, "estimates")
    if estimates := stored_answer(analysis).get("estimates"):
        assert result.estimates == pytest.approx(estimates, rel=1e-9)


def parts(folder):
    """With their times, since a part that was computed again would have the same bytes."""
    files = Path(folder).glob("[!_]*/*/*.parquet")
    return {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in files}


@each_analysis
def test_the_answer_opens_whole(analysis):
    result, answer = abmfit.load(f"../{analysis}"), stored_answer(analysis)
    assert result.to_dict() == {**answer, "folder": result.folder}
    assert Path(result.folder).samefile(f"../{analysis}")
    assert result.manifest["analysis"] == analysis
    for key, value in answer.items():
        if (analysis, key) == ("sweep", "runs"):  # the table takes the name of its count
            assert len(result.runs) == value
        else:
            assert getattr(result, key) == value, key


@each_analysis
def test_the_tables_open_whole(analysis):
    result, tables = abmfit.load(f"../{analysis}"), CONTENTS[analysis]["tables"]
    assert sorted(result.tables) == sorted(tables)
    for name, frozen in tables.items():
        table = result.table(name)
        assert len(table) == frozen["rows"], name
        assert [each for each in table if each in frozen["columns"]] == frozen["columns"], name
        assert_same(table, stored_table(analysis, name), name)


@each_analysis
def test_it_is_shown_without_its_model_or_data(analysis, monkeypatch):
    monkeypatch.chdir("..")
    shutil.rmtree("studies")
    result = abmfit.load(analysis)
    assert result.summary().strip()
    result.export("answer.md")
    assert "|" in Path("answer.md").read_text(encoding="utf-8")
    assert set(result.plots) >= set(CONTENTS[analysis]["plots"])
    assert "could not be drawn" not in Path(result.report()).read_text(encoding="utf-8")


@each_analysis
def test_the_same_study_gives_the_same_numbers(analysis):
    assert_as_released(run(analysis, "fresh"), analysis)


@each_analysis
def test_the_same_command_accepts_its_finished_folder(analysis):
    assert_as_released(run(analysis, f"../{analysis}"), analysis)


def test_a_stored_failure_is_replayed():
    replayed = abmfit.load("../sweep").replay(0)
    assert replayed.seed == stored_table("sweep", "failures").seed[0]
    assert "the market collapsed" in replayed.reason


def test_a_stored_metamodel_predicts():
    terms = stored_answer("sensitivity")["coefficient"]["mean"]
    predicted = abmfit.load("../sensitivity").predict({"rho": 0.5, "level": 1.0})
    expected = terms["1"] + terms["level"] + 0.5 * (terms["rho"] + terms["rho * level"])
    assert predicted["mean"].tolist() == pytest.approx([expected], rel=1e-9)


@pytest.mark.parametrize("folder", ["unfinished_fit", "unfinished_sweep"])
def test_an_unfinished_folder_is_not_loaded(folder):
    assert parts(f"../{folder}") and any(Path("..", folder, "_journal").rglob("*.parquet"))
    with pytest.raises(abmfit.InputError):
        abmfit.load(f"../{folder}")


def test_an_unfinished_fit_resumes():
    before = parts("../unfinished_fit")
    assert_as_released(run("fit", "../unfinished_fit"), "fit")
    assert before.items() <= parts("../unfinished_fit").items()


def test_an_unfinished_sweep_resumes():
    before = parts("../unfinished_sweep")
    resumed = run("sweep", "../unfinished_sweep", "long_sweep")
    undisturbed = run("sweep", "fresh", "long_sweep")
    for name in ("runs", "points"):
        assert_same(resumed.table(name), undisturbed.table(name), name)
    assert len(resumed.runs) == 200
    assert before.items() <= parts("../unfinished_sweep").items()
