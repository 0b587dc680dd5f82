"""What an actor tells its driver: a run that is slow, and a machine that is short of memory."""

import os
import time
from pathlib import Path

import pytest

import abmfit
from abmfit.kernels.engines import stragglers

pytestmark = pytest.mark.usefixtures("ray")
GRID = {"parameters": {"a": (0, 1)}, "sweep": {"points": 3}, "runs": 1, "executor": "ray"}


def test_a_slow_run_is_named_while_it_runs(monkeypatch, tmp_path):
    heard, named = [], tmp_path / "named"

    def model(rng, a):
        deadline = time.monotonic() + 60
        while a == 1 and not named.exists() and time.monotonic() < deadline:
            time.sleep(0.1)
        return float(named.exists())

    monkeypatch.setattr(stragglers.ANNOUNCER, "hear", lambda it: (heard.append(it), named.touch()))
    runs = abmfit.sweep(model=model, **GRID).runs
    assert heard[0].run == f"at a = 1.0, seed {runs.seed[2]}"
    assert runs["mean"][2] == 1


def leaks(rng, a, log, times):
    if a == 1:
        with Path(log).open("a") as file:
            print(os.getpid(), file=file)
        if len(Path(log).read_text().split()) <= times:
            raise MemoryError
    return a


def test_an_actor_that_is_out_of_memory_is_replaced(tmp_path):
    log = tmp_path / "log"
    result = abmfit.sweep(model=leaks, settings={"log": str(log), "times": 1}, **GRID)
    assert result.runs["mean"].tolist() == [0, 0.5, 1]
    assert len(set(log.read_text().split())) == 2


def test_memory_that_stays_short_stops_the_work(tmp_path):
    with pytest.raises(abmfit.RunError, match=r"machine ran out of memory in the run at a = 1\.0"):
        abmfit.sweep(model=leaks, settings={"log": str(tmp_path / "log"), "times": 99}, **GRID)
