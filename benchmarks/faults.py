"""Fault drills on a real cluster of a head and two worker nodes.

Each drill must end with the Parquet files of an undisturbed run, byte for byte, having redone no
more than was in flight. Usage: python benchmarks/faults.py [SEED]
"""

import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import fault_model

from abmfit.cluster.chunks import TARGET_SECONDS
from abmfit.cluster.service import start_cluster

PATIENCE_SECONDS = 180
RUNS, POPULATION = 2, 20
SIGNALS = {"Ctrl-C": signal.SIGINT, "SIGTERM": signal.SIGTERM, "SIGKILL": signal.SIGKILL}

_MODEL = """
runs = {runs}
summary = ["mean", "std"]
model = {{ use = "fault_model.py:noted", settings = {{ folder = "{folder}" }} }}
parameters = {{ level = {{ low = 0, high = 4 }}, scale = {{ low = 0.5, high = 2 }} }}
"""
_DATA = 'data = { file = "simulated.csv", value = "y" }\n'
_DATA += 'fit = { weights = "identity" }\n'
_SEARCH = _DATA + f"[search]\npopulation = {POPULATION}\npatience = 0\nevaluations = 200\n"
STUDIES = {
    "sweep": 'sweep = { design = "sobol", points = 384 }',
    "ga": _SEARCH + 'method = "ga"',
    "optuna": _SEARCH + 'method = "tpe"',
    "emulator": 'data = { file = "simulated.csv", value = "y" }\nfit = { simulations = 600 }',
    "bootstrap": """
        data = { file = "simulated.csv", value = "y", block = "group" }
        fit = { weights = "identity" }
        search = { method = "surrogate", evaluations = 4, population = 4 }
        bootstrap = { resamples = 40 }
    """,
}


@dataclass(frozen=True)
class Verdict:
    identical: bool
    calls: int
    redone: int
    in_flight: int
    """The most calls that the faults can have caught unstored."""

    @property
    def passed(self):
        return self.identical and 0 <= self.redone <= self.in_flight


def parquet_files(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*.parquet")}


class Drills:
    def __init__(self, folder, cluster, seed):
        self._folder, self.cluster, self._random = folder, cluster, random.Random(seed)
        self._calls, self._out, self._log = folder / "calls", folder / "out", folder / "driver.log"
        self._undisturbed = {}
        shutil.copy(fault_model.__file__, folder)
        rows = [f"{row // 4},{self._random.gauss(2, 1)}\n" for row in range(12)]
        (folder / "simulated.csv").write_text("group,y\n" + "".join(rows))
        for name, keys in STUDIES.items():
            (folder / f"{name}.toml").write_text(_MODEL.format(folder=folder, runs=RUNS) + keys)

    def run(self, study, faults):
        """Meet each fault at a random moment of one study, resuming it whenever it stops."""
        expected, calls = self._reference(study)
        distinct = len({call for _, call in calls})
        # Short of the end, so that the run is still going when the last fault strikes.
        moments = sorted(self._random.sample(range(1, distinct * 3 // 4), len(faults)))
        ahead = list(zip(moments, faults, strict=True))
        self._clear()
        actors = self.cluster.live_workers() + faults.count("node added")
        finished = False
        while not finished:
            with self._driver(study, "--address", self.cluster.gcs_address) as driver:
                finished = self._disturb(driver, ahead)
        # A worker holds two chunks, and the driver one more that it has yet to store.
        in_flight = (2 * actors + 1) * round(TARGET_SECONDS / fault_model.SECONDS)
        if study in ("ga", "optuna"):
            in_flight = POPULATION * RUNS  # a search has one generation out at a time
        in_flight += 1  # a folder's trial run is made again before it is reused
        redone = len(self._read_calls()) - len(calls)
        identical = bool(expected) and parquet_files(self._out) == expected
        return Verdict(identical, len(calls), redone, len(faults) * in_flight)

    def _reference(self, study):
        if study not in self._undisturbed:
            self._clear()
            with self._driver(study, "--executor", "threads", "--workers", "8") as driver:
                self._expect(driver, 0)
            self._undisturbed[study] = parquet_files(self._out), self._read_calls()
        return self._undisturbed[study]

    def _disturb(self, driver, ahead):
        """Whether the driver reached the end."""
        earlier = self._actors()
        while ahead:
            moment, fault = ahead.pop(0)
            self._await(
                driver,
                lambda moment=moment: (
                    self._actors() - earlier
                    and len({call for _, call in self._read_calls()}) >= moment
                ),
            )
            time.sleep(self._random.uniform(0, 0.05))
            if number := SIGNALS.get(fault):
                driver.send_signal(number)
                self._expect(driver, -number if fault == "SIGKILL" else 128 + number)
                return False
            with self._held():
                self._strike(driver, fault, earlier)
        self._expect(driver, 0)
        return True

    def _strike(self, driver, fault, earlier):
        if fault == "actor killed":
            latest = next(pid for pid, _ in reversed(self._read_calls()) if pid not in earlier)
            os.kill(latest, signal.SIGKILL)
            return
        # With every CPU at work, any node holds an actor, and a new actor is on a new node.
        self._await(driver, lambda: len(self._actors() - earlier) >= 2)
        if fault == "node added":
            self.cluster.add_node()
            self._await(driver, lambda: len(self._actors() - earlier) >= 3)
        else:
            self.cluster.kill_node(0)

    @contextmanager
    def _held(self):
        """Model calls wait, so that the run cannot end first."""
        hold = self._folder / "hold"
        hold.touch()
        try:
            yield
        finally:
            hold.unlink()

    @contextmanager
    def _driver(self, study, *flags):
        analysis = "sweep" if study == "sweep" else "fit"
        command = [sys.executable, "-m", "abmfit", analysis, f"{study}.toml", "--out", "out"]
        token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": self.cluster.token}
        with (
            self._log.open("w") as log,
            subprocess.Popen(
                [*command, *flags],
                cwd=self._folder,
                env=os.environ | token,
                stdout=log,
                stderr=log,
                # A background job hands down an ignored SIGINT, which a terminal does not.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            ) as driver,
        ):
            try:
                yield driver
            finally:
                driver.kill()

    def _await(self, driver, condition):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            if driver.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"The moment for a fault never came:\n{self._log.read_text()}")
            time.sleep(0.02)

    def _expect(self, driver, code):
        if (ended := driver.wait(PATIENCE_SECONDS)) != code:
            raise RuntimeError(f"Exit code {ended}, not {code}:\n{self._log.read_text()}")

    def _clear(self):
        shutil.rmtree(self._out, ignore_errors=True)
        self._calls.write_text("")

    def _read_calls(self):
        whole_lines = self._calls.read_text().split("\n")[:-1]
        return [(int(pid), call) for pid, call in map(str.split, whole_lines)]

    def _actors(self):
        return {pid for pid, _ in self._read_calls()}


@contextmanager
def drills(seed=1):
    """A drill may add one node, and a later one may kill one."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cluster = start_cluster(folder / "cluster", nodes=2, cpus=1)
        try:
            yield Drills(folder, cluster, seed)
        finally:
            cluster.stop()


FULL = [
    *((study, ["SIGKILL"] * 5) for study in STUDIES),
    ("ga", ["actor killed"]),
    ("emulator", ["actor killed"]),
    ("bootstrap", ["Ctrl-C"]),
    ("optuna", ["SIGTERM"]),
    ("sweep", ["node added"]),
    ("bootstrap", ["node killed"]),
]


def main(seed):
    print(f"{'study':11}{'fault':16}{'identical':11}{'calls':>6}{'redone':>8}{'bound':>7}{'s':>5}")
    verdicts = []
    with drills(seed) as drill:
        for study, faults in FULL:
            began = time.monotonic()
            verdicts.append(verdict := drill.run(study, faults))
            print(
                f"{study:11}{f'{len(faults)} {faults[0]}':16}{verdict.identical!s:11}"
                f"{verdict.calls:6}{verdict.redone:8}{verdict.in_flight:7}"
                f"{time.monotonic() - began:5.0f}",
                flush=True,
            )
    return 0 if all(verdict.passed for verdict in verdicts) else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 1))
