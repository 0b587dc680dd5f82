import json
import signal
import subprocess
import time
from pathlib import Path

import pytest
from helpers import ABMFIT, EXAMPLES, command, files
from typer.testing import CliRunner

from abmfit.cli import app

STUDY = (
    (EXAMPLES / "zosh.toml").read_text().replace("runs = 150", "runs = 32").replace("= 100", "= 20")
)


def invoke(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.fixture
def study():
    Path("study.toml").write_text(STUDY)
    assert invoke("simulate", "study.toml", "--out", "panel").exit_code == 0


def test_simulate_then_fit_with_json_alone_on_standard_output(study):
    answer = json.loads(command("fit", "study.toml", "--data", "panel", "--json").stdout)
    assert answer.keys() >= {"estimates", "intervals", "loss", "simulations", "warnings"}
    assert answer["folder"].startswith("abmfit-results/fit-")
    shown = invoke("fit", "study.toml", "--data", "panel").stdout
    assert "95% interval" in shown
    assert "1 to 500" in shown


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_resumes_an_interrupted_run(study, ending):
    arguments = ["fit", "study.toml", "--data", "panel", "--workers", "1", "--out"]
    with subprocess.Popen(
        [*ABMFIT, *arguments, "cut"], stderr=subprocess.PIPE, text=True
    ) as running:
        while running.poll() is None and not list(Path("cut").glob("estimates/stage=bootstrap/*")):
            time.sleep(0.01)
        running.send_signal(ending)
        assert "Traceback" not in running.communicate()[1]
    kept = {file: file.stat().st_mtime_ns for file in Path("cut").glob("estimates/*/*")}
    assert not Path("cut/answer.json").exists()
    assert invoke(*arguments, "cut").exit_code == invoke(*arguments, "whole").exit_code == 0
    assert files("cut") == files("whole")
    assert kept == {file: file.stat().st_mtime_ns for file in kept}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "resamples",
            "resample",
            "bootstrap.resample: there is no such key. Did you mean 'resamples'?",
        ),
        ("[bootstrap]", "[boostrap]", "Did you mean 'bootstrap'?"),
        ("[bootstrap]", "[bootstrap]\nruns = 3", "Move it to the top"),
        ("low = 0, high = 1", "low = 1, high = 0", "parameters.recency: "),
        (
            "low = 0, high = 1",
            "low = 0, hihg = 1",
            "parameters.recency.hihg: there is no such key. Did you mean 'high'",
        ),
        ("low = 0, high = 1", "low = 0, high = 2", "must be 0 to 1"),
        ("runs = 32", "runs = 0", "runs: it must be greater than or equal to 1, not 0"),
        ("runs = 32", "runs = ", "is not valid TOML"),
        ('"reinforcement"', '"reinforcment"', "Did you mean 'reinforcement'?"),
        ('"reinforcement"', '"absent.py:model"', "model.use: there is no file"),
        (
            "sucker",
            "suckr",
            "model.settings.suckr: reinforcement takes no argument 'suckr'. Did you mean 'sucker'?",
        ),
        ('"group"', '"groop"', "data.block: panel has no column 'groop'. Did you mean 'group'?"),
        ('unit = "player"', "", "rows 1 and 2 repeat group = 1, period = 1"),
        ('["path"]', '["paht"]', "Did you mean 'path'?"),
        ("[bootstrap]", "[fit]\nweights = { pth = 1 }\n[bootstrap]", "Did you mean 'path'?"),
        ("prior = 1 }", "prio = 1 }", "bootstrap.null: there is no parameter 'prio'"),
    ],
)
def test_bad_input_is_refused_before_any_simulation(study, old, new, message):
    Path("study.toml").write_text(STUDY.replace(old, new))
    result = invoke("fit", "study.toml", "--data", "panel", "--out", "a")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert not Path("a").exists()


def test_missing_files(study):
    assert "There is no study file" in invoke("fit", "absent.toml").stderr
    assert "There is no data file" in invoke("fit", "study.toml", "--data", "absent.csv").stderr
