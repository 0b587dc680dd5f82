"""The quick form of benchmarks/faults.py."""

import importlib
import os
import time
from contextlib import closing
from threading import Thread

import pytest
from helpers import ROOT

from abmfit.cluster import open_executor


@pytest.fixture(scope="module")
def drills():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "benchmarks")
        with importlib.import_module("faults").drills() as opened:
            yield opened


@pytest.mark.parametrize(
    ("study", "faults"),
    [
        ("ga", ["actor killed", "SIGKILL"]),
        ("optuna", ["SIGKILL"]),
        ("sweep", ["node added", "SIGKILL", "SIGTERM"]),
        ("bootstrap", ["Ctrl-C", "SIGKILL", "node killed"]),
    ],
)
def test_faults_change_no_byte_and_cost_only_the_work_in_flight(drills, study, faults):
    verdict = drills.run(study, faults)
    assert verdict.passed, verdict


def test_a_node_can_die_while_its_actors_load_the_model(drills, tmp_path, monkeypatch):
    cluster, killed = drills.cluster, tmp_path / "killed"

    def load():
        (tmp_path / f"loading-{os.getpid()}").touch()
        while not killed.exists():
            time.sleep(0.02)
        return 3

    class SlowToLoad:
        def __reduce__(self):
            return load, ()

    def kill_a_node():
        while len(list(tmp_path.glob("loading-*"))) < 2:
            time.sleep(0.02)
        cluster.kill_node(-1)
        killed.touch()

    monkeypatch.setenv("RAY_AUTH_MODE", "token")
    monkeypatch.setenv("RAY_AUTH_TOKEN", cluster.token)
    Thread(target=kill_a_node, daemon=True).start()
    with closing(open_executor("ray", address=cluster.gcs_address)) as executor:
        chunks = executor.spread(lambda by, at: [by * i for i in at], SlowToLoad(), [range(20)])
        assert sorted(value for _, values in chunks for value in values) == list(range(0, 60, 3))
