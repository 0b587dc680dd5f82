import json
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import files, panel_frame, panel_keys
from typer.testing import CliRunner

import abmfit
from abmfit.cli import app
from abmfit.kernels.models import NAMES

WAYS = ["function", "mesa", "compiled", "lanes", "command"]
QUIETLY = {"workers": 2, "progress": False}


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def check(file, *flags):
    return run("check", file, "--no-faster", *flags)


def study(body, more=""):
    Path("model.py").write_text(f"import numpy as np\ndef model(rng, rho):\n    {body}\n")
    Path("s.toml").write_text(
        'runs = 2\n[model]\nuse = "model.py:model"\n[parameters]\nrho = { low = 0, high = 1 }\n'
        f"[sweep]\npoints = 3\n{more}"
    )
    return "s.toml"


@pytest.mark.parametrize("name", WAYS)
def test_each_example_gives_the_same_files_on_both_executors(name, ray, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    assert name in run("init").stdout
    assert run("init", name, "here").exit_code == 0
    file = "here/study.toml"
    data = abmfit.simulate(file, executor="threads", **QUIETLY).folder
    for kind in ("threads", "ray"):
        keys = {"executor": kind, "runs": 2, **QUIETLY}
        swept = abmfit.sweep(file, sweep={"points": 3}, out=f"{kind}/sweep", **keys)
        if name in ("compiled", "lanes"):
            keys["search"] = {"method": "grid", "evaluations": 3}
        else:
            keys["fit"] = {"simulations": 65}
        fitted = abmfit.fit(file, data=data, out=f"{kind}/fit", **keys)
        assert "failures" not in swept.tables
        assert fitted.estimates["imitation"] == pytest.approx(0.4, abs=0.11)
    assert files("threads") == files("ray")


def test_init_never_overwrites():
    Path("study.toml").write_text("mine")
    assert run("init", "function", ".").exit_code == 2
    assert Path("study.toml").read_text() == "mine" and not Path("model.py").exists()
    assert "Did you mean 'mesa'" in run("init", "messa").stderr


def test_models_lists_every_built_in():
    listed = run("models").stdout
    assert all(f"{name}:" in listed for name in NAMES)
    assert "recency" in run("models", "reinforcement").stdout
    assert run("models", "nothing").exit_code == 2


def test_check_forecasts_each_analysis_and_writes_nothing():
    run("init", "function", ".")
    answer = json.loads(check("study.toml", "--json").stdout)
    assert answer["forecasts"].keys() == {"fit", "sweep"}
    assert answer["forecasts"]["sweep"]["runs"] == 11 * 20
    assert all(each["seconds"] > 0 < each["bytes"] for each in answer["forecasts"].values())
    assert not Path("abmfit-results").exists()
    data = abmfit.simulate("study.toml", executor="threads")
    taken = abmfit.fit("study.toml", data=data, executor="threads").simulations
    assert taken <= answer["forecasts"]["fit"]["runs"] <= 5 * taken


def test_a_slow_fit_is_told_what_a_budget_would_save(capsys):
    Path("data.csv").write_text("y\n1\n2\n4\n3\n")
    body = "import time; time.sleep(0.02); return rho + rng.random(4)"
    file = study(body, '[data]\nfile = "data.csv"\n[search]\nmethod = "ga"\nevaluations = 10000000')
    assert "simulations = 500 it would use an emulator" in " ".join(check(file).stdout.split())
    study(body, '[data]\nfile = "data.csv"\n[fit]\nsimulations = 500')
    assert "would take" not in check(file).stdout

    calls = []

    def model(rng, rho):
        if calls[1:]:  # after the trial run and its repeat
            raise KeyboardInterrupt
        calls.append(time.sleep(0.2))
        return rho + rng.random(4)

    with pytest.raises(KeyboardInterrupt):
        abmfit.fit(
            model=model, parameters={"rho": (0, 1)}, data="data.csv", executor="threads", workers=1
        )
    assert 'fit={"simulations": 500}' in capsys.readouterr().err


def test_check_finds_hidden_randomness_unused_seeds_and_mistakes():
    hidden = check(study("return np.random.default_rng().random(3)"))
    assert hidden.exit_code == 1 and "in period 1, 'value' was" in hidden.stderr
    assert "Different seeds gave the same" in check(study("return rho")).stdout
    assert check(study("return rho", "[simulate]\nat = { roh = 1 }")).exit_code == 2


def test_replay_shows_the_traceback_and_notices_a_mended_model():
    result = abmfit.sweep(study("return 1 / (1 - rho)"), executor="threads", out="out", **QUIETLY)
    assert "abmfit replay" in result.warnings[0]
    again = run("replay", "out", 1)
    assert again.exit_code == 1 and "changed" not in again.stdout
    assert "return 1 / (1 - rho)" in again.stdout and "engines" not in again.stdout
    assert "from 0 to 1" in run("replay", "out", 2).stderr
    study("return rho")
    mended = run("replay", "out")
    assert mended.exit_code == 0
    assert "source has changed" in mended.stdout and "now succeeds" in mended.stdout


def test_replay_of_a_compiled_model_shows_its_line():
    @abmfit.compiled
    def model(rng, rho):
        if rho > 0.9:
            raise ValueError("too high")
        return rho

    result = abmfit.sweep(model=model, parameters={"rho": (0, 1)}, runs=1, **QUIETLY)
    assert 'raise ValueError("too high")' in result.replay(0, model=model).detail


def test_replay_of_nan_and_of_an_undefined_summary():
    file = study("return [np.nan] if rho == 1 else rho * rng.random(9)")
    result = abmfit.sweep(file, summary="skewness", executor="threads", **QUIETLY)
    reasons = result.table("failures").reason.tolist()
    assert "undefined" in reasons[0] and "NaN" in reasons[-1]
    assert [result.replay(n).reason for n in range(len(reasons))] == reasons


def test_replay_of_a_timeout_shows_the_command_and_its_errors():
    script = '[ "$0" = 0.0 ] || { echo stuck >&2; sleep 100; }; echo 1'
    result = abmfit.sweep(
        model={"command": ["sh", "-c", script, "{rho}"], "timeout": 1},
        parameters={"rho": (0, 1)}, sweep={"points": 2}, runs=1, **QUIETLY,
    )  # fmt: skip
    replayed = result.replay()
    assert "time limit" in replayed.reason and replayed.detail.endswith(" 1.0\nstuck")


def test_replay_of_a_refit_has_its_own_resample():
    def model(rng, level, x, length, units):
        if rng.random() < 0.02:
            raise ValueError(f"at {x.sum()}")
        return np.full((length, units), level)

    frame = panel_frame(blocks=8).assign(x=lambda rows: rows.g)
    result = abmfit.fit(
        model=model, data={**panel_keys(frame), "inputs": {"x": "x"}}, runs=1,
        parameters={"level": (0, 4)}, search={"method": "grid", "evaluations": 2},
        bootstrap={"resamples": 40}, executor="threads", **QUIETLY,
    )  # fmt: skip
    refits = result.table("failures").query("stage == 'bootstrap'")
    assert len(refits)
    for number, reason in refits.reason.items():
        assert result.replay(number, model=model, data=frame).reason == reason
    with pytest.raises(abmfit.InputError, match=r"model=\.\.\., data=\.\.\."):
        result.replay(0)


def test_if_every_run_fails_it_stops_early_with_the_models_error():
    ended = run("sweep", study("raise KeyError('mine')"), "--executor", "threads", "--out", "out")
    assert ended.exit_code == 1 and "KeyError: 'mine' (model.py, line 3)" in ended.stderr
    assert "Traceback" not in ended.stderr and not Path("out").exists()
