"""A new analysis takes one folder and one line."""

import json
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import abmfit
from abmfit.analyses import ANALYSES
from abmfit.cli import analyses, tools
from abmfit.jobs.submit import submit

STUDY = 'runs = 40\nmodel = { use = "ar1" }\ntoy = { threshold = -100 }\n'


@pytest.fixture
def command(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    monkeypatch.setitem(ANALYSES, "toy", "toy.run:Toy")  # the one line
    Path("study.toml").write_text(STUDY)
    app = typer.Typer()
    analyses.add_to(app)
    tools.add_to(app)
    return lambda *words: CliRunner().invoke(app, words).stdout


def test_it_gets_a_command_a_call_a_report_and_load(command):
    assert "exceeds a threshold" in command("toy", "--help")
    assert json.loads(command("toy", "study.toml", "--out", "out", "--json"))["above"] == 40
    result = abmfit.load("out")
    assert type(result).__name__ == "ToyResult" and "40 runs are above" in result.summary()
    assert Path(result.report()).read_text().count("<img") == 1
    other = abmfit.toy("study.toml", toy={"threshold": 0})
    assert 0 < other.above == (result.table("values").value > 0).sum() < 40


def test_its_keys_are_in_the_schema_and_are_checked(command):
    schema = json.loads(command("schema"))
    assert "toy" in schema["properties"]
    assert schema["$defs"]["ToyOptions"]["properties"]["threshold"]["default"] == 0
    with pytest.raises(abmfit.InputError, match="Did you mean 'threshold'"):
        abmfit.toy("study.toml", toy={"treshold": 0})


def test_it_can_be_sent_as_a_job(command):
    class Recorder:
        def start(self, name, words, *, notes, **_):
            return name, notes

    name, notes = submit(Recorder(), "toy", Path("study.toml"))
    assert name == Path(abmfit.toy("study.toml").folder).name == notes["out"]
