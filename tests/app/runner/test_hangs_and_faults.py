"""A run that never ends, a machine that fails, and studies that are too large to begin."""

import errno
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import optuna
import pytest
from helpers import command, files

import abmfit
from abmfit.kernels.engines import stragglers
from abmfit.storage.results import Ledger, Part, Store

GRID = {"parameters": {"a": (0, 1)}, "sweep": {"points": 3}, "runs": 2, "executor": "threads"}


def never_clears(rng, a):
    while 0.4 < a < 0.6 and rng.random() < 2:
        pass
    return a + rng.random()


@pytest.mark.parametrize("decorate", [lambda it: it, abmfit.compiled], ids=["plain", "compiled"])
def test_a_run_past_its_timeout_fails_and_the_others_are_as_ever(decorate):
    result = abmfit.sweep(
        model={"use": decorate(never_clears), "timeout": 0.5}, **GRID | {"runs": 1}
    )
    assert result.table("failures")[["a", "reason"]].to_numpy().tolist() == [
        [0.5, "the run passed its time limit of 0.5 s"]
    ]
    free = abmfit.sweep(model=never_clears, **GRID | {"runs": 1, "sweep": {"points": 2}})
    assert result.runs["mean"].dropna().tolist() == free.runs["mean"].tolist()


def test_a_longer_timeout_makes_the_late_runs_again():
    def slow(rng, a):
        time.sleep(0.6 * (a == 1))
        return a

    keys = GRID | {"runs": 1, "workers": 1}
    assert len(abmfit.sweep(model={"use": slow, "timeout": 0.3}, **keys).table("failures")) == 1
    assert abmfit.sweep(model=slow, **keys).runs["mean"].tolist() == [0, 0.5, 1]


def test_a_run_that_takes_far_longer_than_its_fellows_is_named(monkeypatch):
    heard, is_named = [], threading.Event()
    monkeypatch.setattr(stragglers, "LEAST_SECONDS", 0.1)
    monkeypatch.setattr(stragglers.ANNOUNCER, "hear", lambda it: (heard.append(it), is_named.set()))
    result = abmfit.sweep(model=lambda rng, a: a == 1 and is_named.wait(60), **GRID, workers=1)
    assert heard[0].run == f"at a = 1.0, seed {result.runs.seed[4]}"


def test_a_slow_compiled_run_is_named_too(monkeypatch):
    @abmfit.compiled
    def model(rng, a):
        total = 0.0
        for _ in range(400_000_000 if a == 1 else 1):
            total += np.sqrt(total + rng.random())
        return total

    heard = []
    monkeypatch.setattr(stragglers, "LEAST_SECONDS", 0.1)
    monkeypatch.setattr(stragglers.ANNOUNCER, "hear", heard.append)
    result = abmfit.sweep(model=model, **GRID | {"runs": 1})
    assert heard[0].run == f"at a = 1.0, seed {result.runs.seed[2]}"


def fragile(rng, a):
    if a == 1 and Path("fault").exists():
        raise eval(Path("fault").read_text(), {"errno": errno})
    return a + rng.random()


@pytest.mark.parametrize("fault", ["MemoryError()", "OSError(errno.ENOSPC, 'full')"])
def test_the_machines_fault_stops_the_work_and_blames_no_run(fault):
    Path("fault").write_text(fault)
    with pytest.raises(abmfit.RunError, match=r"machine ran out of .* at a = 1\.0, seed"):
        abmfit.sweep(model=fragile, **GRID, out="a")
    Path("fault").unlink()
    assert "failures" not in abmfit.sweep(model=fragile, **GRID, out="a").tables


def test_a_command_that_runs_out_of_disk_stops_the_work():
    with pytest.raises(abmfit.RunError, match="ran out of disk space"):
        abmfit.sweep(model={"command": ["sh", "-c", "/bin/echo {a} > /dev/full"]}, **GRID)


def test_a_request_that_no_machine_could_meet_is_the_models_failure():
    result = abmfit.sweep(model=lambda rng, a: np.empty(10**15 if a == 1 else 1).size, **GRID)
    assert result.table("failures").a.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("analysis", "keys"),
    [
        (abmfit.sweep, {"runs": 50, "sweep": {"points": 5, "series": True}}),
        (abmfit.sweep, {"sweep": {"points": 200, "precision": 1.0}}),
        (
            abmfit.fit,
            {
                "data": [0.9, 1.4, 1.0],
                "summary": "mean",
                "search": {"method": "grid", "evaluations": 5},
            },
        ),
    ],
)
def test_retried_failures_give_the_files_of_a_run_without_any(analysis, keys):
    def model(rng, a):
        with Path("calls").open("a") as calls:
            calls.write(".")
        if (draw := rng.random()) < 0.3 and a > 0.7 and Path("fault").exists():
            raise ConnectionError("no licence")
        return a + draw

    keys = {**GRID, "model": model, "runs": 10, "workers": 1} | keys
    Path("fault").touch()
    failed = analysis(**keys, out="a").table("failures")
    Path("fault").unlink()
    assert len(analysis(**keys, out="a").table("failures")) == len(failed)
    Path("calls").write_text("")
    assert "failures" not in analysis(**keys, out="a", retry_failures=True).tables
    if "series" in keys["sweep"]:
        assert len(Path("calls").read_text()) == len(failed) + 1
    analysis(**keys, out="cold")
    assert files("a") == files("cold")


def test_a_crash_on_threads_names_the_way_on():
    Path("m.py").write_text(
        "import ctypes, resource\nresource.setrlimit(4, (0, 0))\ndef m(rng): ctypes.string_at(0)"
    )
    Path("s.toml").write_text('model.use = "m.py:m"')
    ran = command("sweep", "s.toml", "--executor", "threads")
    assert (ran.returncode, "run the same command with --executor ray" in ran.stderr) == (-11, True)


def ended_by(number):
    """A script whose first run ends its process."""
    code = (
        f"import abmfit, os, time\ndef m(rng): os.kill(os.getpid(), {number:d}); time.sleep(60)\n"
    )
    code += "abmfit.sweep(model=m, executor='threads', out='a')"
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert ran.returncode == -number
    return ran.stderr


def test_a_script_that_is_told_to_stop_is_not_said_to_have_crashed():
    assert "abruptly" not in ended_by(signal.SIGTERM) + ended_by(signal.SIGTERM)


def test_a_death_in_the_trial_run_is_told_at_the_next_attempt(capsys):
    ended_by(signal.SIGKILL)
    abmfit.sweep(model=fragile, **GRID, out="a")
    assert "The last attempt in a ended abruptly" in capsys.readouterr().err
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_failed_trial_leaves_no_folder():
    with pytest.raises(abmfit.RunError, match="trial runs"):
        abmfit.sweep(model=lambda rng, a: 1 / 0, **GRID, out="a/b")
    assert not Path("a").exists()


def test_a_vast_sweep_asks_for_no_part_before_it_starts(monkeypatch):
    monkeypatch.setattr(Store, "read", None)
    ledger = Ledger(Store("a"), Part("runs", "sweep", "runs"), 10**11, 10**4)
    assert (ledger.left, ledger.todo[0], len(ledger.todo) < 10**4) == (10**11, range(10**4), True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a" + ".a" * 200_000 + " = 1", "over 100 dots"),
        ("[" + '"a" . ' * 70_000 + "a]", "over 100 dots"),
        ("x = { " + "a." * 200_000 + "a = 1 }", "over 100 dots"),
        (
            f"summary = {[f'autocorrelation({n})' for n in range(200_000)]}",
            "200,000 summaries is over",
        ),
        (
            "parameters.rho = { low = -1e308, high = 1e308 }",
            r"parameters\.rho: the range .* too wide",
        ),
    ],
    ids=["key", "table", "inline", "summaries", "range"],
)
def test_an_absurd_study_is_refused_by_name(text, message):
    Path("s.toml").write_text('model.use = "ar1"\n' + text)
    with pytest.raises(abmfit.InputError, match=message):
        abmfit.sweep("s.toml")


def test_a_tilde_in_a_study_means_home(monkeypatch):
    (home := Path("home").absolute()).mkdir()
    monkeypatch.setenv("HOME", str(home))
    texts = {
        "m.py": "def m(rng, a): return a",
        "d.csv": "y\n1\n",
        "p.csv": "a\n0.25\n",
        "extra": "",
    }
    study = 'model = { use = "~/m.py:m", files = ["~/extra"] }\n'
    study += 'data.file = "~/d.csv"\nsweep.points = "~/p.csv"'
    for name, text in (texts | {"s.toml": study}).items():
        (home / name).write_text(text)
    assert abmfit.sweep("~/s.toml", executor="threads").runs["mean"][0] == 0.25


def test_a_sampler_that_lacks_its_library_says_so():
    class Needy(optuna.samplers.RandomSampler):
        def sample_independent(self, *_):
            __import__("a_library_that_is_absent")

    with pytest.raises(abmfit.InputError, match="Needy needs a_library_that_is_absent"):
        abmfit.fit(model="ar1", parameters={"rho": (0, 0.9)}, data=[1, 2, 4, 3], search=Needy())
