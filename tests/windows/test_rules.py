"""abmfit under an imitation of Windows' rules, which `rules/sitecustomize.py` lists."""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from helpers import ABMFIT, command, files
from jobs_api import until

import abmfit

SWEEP = """
runs = 1
summary = ["mean"]
parameters = { x = { choices = [0, 1] } }
[model]
"""
HANGS = """
import os, pathlib, subprocess, sys, time

def model(rng, x, notes):
    if x:
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        pathlib.Path(notes, "pids").write_text(f"{os.getpid()} {child.pid}")
        time.sleep(600)
    return 1.0

if __name__ == "__main__":
    print(model(None, int(sys.argv[1]), sys.argv[2]))
"""


def ran(environment, *words):
    done = command(*words, env=environment, encoding="cp1252")
    assert done.returncode == 0, done.stderr
    return done.stdout


def python(environment, program):
    return subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, text=True
    )


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(process).status() == psutil.STATUS_ZOMBIE
    return True


def hanging(kind, more=""):
    Path("hangs.py").write_text(HANGS)
    model = {
        "function": 'use = "hangs.py:model"',
        "command": f'command = ["{sys.executable}", "hangs.py", "{{x}}", "{{notes}}"]',
    }[kind]
    Path("study.toml").write_text(
        f'{SWEEP}{model}\nsettings = {{ notes = "{Path.cwd()}" }}\n{more}'
    )


def hung():
    until(lambda: Path("pids").exists() and Path("pids").read_text())
    return list(map(int, Path("pids").read_text().split()))


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("import fcntl", "ModuleNotFoundError"),
        ("import os; os.fork", "AttributeError"),
        ("open('/proc/self/stat', 'rb')", "FileNotFoundError"),
        ("open('a', 'w')", "EncodingWarning"),
        ("open('a?', 'wb')", "OSError"),
        ("import os; held = open('a', 'wb'); os.remove('a')", "PermissionError"),
    ],
)
def test_the_rules_are_in_force(windows, line, error):
    as_ours = (
        f"from abmfit import version as it; exec(compile({line!r}, it.__file__, 'exec'), vars(it))"
    )
    assert python(windows, as_ours).stderr.splitlines()[-1].startswith(error)


def test_every_analysis_gives_the_same_files(windows):
    script, running = Path(__file__).with_name("every_analysis.py"), []
    for name, environment in (("there", windows), ("here", None)):
        Path(name).mkdir()
        running.append(subprocess.Popen([sys.executable, script], cwd=name, env=environment))
    assert [it.wait() for it in running] == [0, 0]
    assert files("there") == files("here") and len({it.split("/")[0] for it in files("here")}) == 10
    assert Path("there/tables.csv").read_bytes() == Path("here/tables.csv").read_bytes()
    assert Path("there/fit/report.html").exists() and not list(Path("there").glob("*/_lock*"))
    assert r"\u03b2" in ran(windows, "query", "there/sweep", "from points")
    assert "β" in command("query", "there/sweep", "from points", "--csv", env=windows).stdout


@pytest.mark.parametrize(
    "kind", ["function", "compiled", "lanes", "mesa", "agentpy", "ema", "starsim", "command"]
)
def test_every_kind_of_model_gives_the_same_files(windows, kind):
    ran(windows, "init", kind, ".")
    ran(windows, "simulate", "study.toml", "--out", "there")
    abmfit.simulate("study.toml", out="here", executor="threads")
    assert files("there") == files("here") != {}


def test_a_local_ray_outlasts_the_launcher_and_leaves_nothing(windows):
    ran(windows, "init", "function", ".")
    with subprocess.Popen(
        [*ABMFIT, "sweep", "study.toml", "--executor", "ray", "--out", "there"], env=windows
    ) as driver:
        seen = set()
        while driver.poll() is None:
            with suppress(psutil.Error):
                seen |= {it.pid for it in psutil.Process(driver.pid).children(recursive=True)}
            time.sleep(0.2)
    assert driver.returncode == 0 and len(seen) > 5 and all(map(is_gone, seen))
    abmfit.sweep("study.toml", out="here", executor="threads")
    assert files("there") == files("here")


@pytest.mark.parametrize("kind", ["function", "command"])
def test_a_time_limit_ends_a_run_with_its_children(windows, kind):
    hanging(kind, "timeout = 3")
    ran(windows, "sweep", "study.toml", "--out", "out", "--executor", "threads")
    assert ["time limit" in it for it in abmfit.load("out").table("failures")["reason"]] == [True]
    assert all(map(is_gone, hung()))


@pytest.mark.parametrize(
    ("kind", "flags"), [("function", []), ("function", ["--executor", "ray"]), ("command", [])]
)
def test_a_killed_driver_leaves_no_process_and_no_lock(windows, kind, flags):
    hanging(kind)
    with subprocess.Popen(
        [*ABMFIT, "sweep", "study.toml", "--out", "out", *flags], env=windows
    ) as driver:
        processes, lock = (
            hung(),
            "from abmfit.storage.results import Store\nwith Store('out').locked(): pass",
        )
        try:
            assert "is being written by" in python(windows, lock).stderr
        finally:
            driver.kill()
    until(lambda: all(map(is_gone, processes)), 30)
    assert python(windows, lock).stderr == ""


def test_a_file_that_a_reader_has_open_is_replaced_once_it_lets_go(windows):
    program = """
import threading
from abmfit.storage.results.folder import Folder
folder = Folder("out")
folder.write("a", b"old")
threading.Timer(0.3, open("out/a", "rb").close).start()
folder.write("a", b"new")
"""
    assert (python(windows, program).stderr, Path("out/a").read_bytes()) == ("", b"new")


def test_a_command_finds_its_files_without_symbolic_links(windows):
    Path("study/bin").mkdir(parents=True)
    Path("beside.txt").write_text("1\n")
    Path("far").mkdir()
    Path("far/listed.txt").write_text("2\n")
    Path("study/large.txt").write_text("4\n" + " " * 10**6)
    Path("study/small.txt").write_text("8\n")
    program = Path("study/bin/model.bat")
    names = "../beside.txt ../far/listed.txt large.txt small.txt"
    program.write_text(
        f"#!/bin/sh\necho $(( $(cat {names} | tr '\\n' +) $1 ))\necho 0 > small.txt\n"
    )
    program.chmod(0o755)
    study = f'{SWEEP}command = ["./bin/model", "{{x}}"]\nfiles = ["../far/listed.txt"]'
    Path("study/study.toml").write_text(study)
    windows = windows | {"PATHEXT": ".EXE;.BAT"}
    ran(windows, "sweep", "study/study.toml", "--out", "out")
    assert list(abmfit.load("out").table("runs")["mean"]) == [15, 16]
    assert Path("study/small.txt").read_text() == "8\n"

    Path("study/study.toml").write_text(study.replace("[0, 1]", '["a & b", "c & d"]'))
    refused = command("sweep", "study/study.toml", env=windows)
    assert refused.returncode == 2 and "is a batch file" in refused.stderr
