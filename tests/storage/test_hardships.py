"""Object stores, rival writers, readers that come too early, and a full disk."""

import json
import shutil
import subprocess
import time
from pathlib import Path

import duckdb
import pandas as pd
import pytest
from helpers import ABMFIT, command, files

import abmfit
from abmfit.storage.results import Store, locks

STUDY = """
runs = 100
summary = ["mean", "std"]
model = { use = "reinforcement", settings = { length = 2000 } }
parameters = { recency = { low = 0, high = 1 } }
sweep = { points = 200 }
"""


@pytest.fixture
def study():
    Path("study.toml").write_text(STUDY)
    return "study.toml"


@pytest.fixture
def brief_leases(monkeypatch):
    monkeypatch.setattr(locks, "RENEW_SECONDS", 0.1)
    monkeypatch.setattr(locks, "EXPIRE_SECONDS", 2)


def started(study, out, landing):
    running = subprocess.Popen(
        [*ABMFIT, "sweep", study, "--out", out, "--workers", "1"], stdout=subprocess.DEVNULL
    )
    while running.poll() is None and len(list(Path(landing).glob("runs/*/*"))) < 2:
        time.sleep(0.005)
    return running


def test_a_killed_run_on_s3_resumes_to_the_same_files_as_on_disk(study, s3, brief_leases):
    with started(study, s3, "served/bucket/study") as running:
        running.kill()
    assert not Path("served/bucket/study/answer.json").exists()
    result = abmfit.sweep(study, out=s3)
    abmfit.sweep(study, out="local")
    assert files("served/bucket/study") == files("local")
    assert "secret" not in json.dumps(result.to_dict())
    assert len(abmfit.load(s3).runs) == 20_000
    assert command("query", s3, "select count(*) as n from runs", "--csv").stdout == "n\n20000\n"


def test_wrong_credentials_are_explained_and_not_shown(study, s3):
    ran = command("sweep", study, "--out", s3.replace("secret", "hunter2"))
    assert ran.returncode == 2
    assert "credentials" in ran.stderr
    assert "hunter2" not in ran.stderr


@pytest.mark.parametrize("remote", [False, True])
def test_two_runs_cannot_write_one_folder(study, remote, request, brief_leases):
    out = request.getfixturevalue("s3") if remote else "a"
    with Store(out).locked(), pytest.raises(abmfit.InputError, match="is being written by"):
        abmfit.sweep(study, out=out)
    assert abmfit.sweep(study, out=out, runs=1).points == 200


def test_a_lease_that_is_read_cut_short_still_shows_a_live_run(brief_leases):
    folder, other = Store("a").folder, f"{locks.LEASES}/other"
    folder.write(other, b'{"host": "a", "process": 1, "time": 1.5}')

    def renew(_):
        folder.write(other, b'{"host": "a", "process": 1, "time": 1.75')

    with (
        pytest.raises(abmfit.InputError, match="by another run"),
        locks.Lease(folder, renew).held(),
    ):
        pass


def test_a_writer_that_was_taken_for_dead_stops(s3, brief_leases):
    store = Store(s3)
    with store.locked(), pytest.raises(abmfit.RunError, match="taken over"):
        for _ in range(100):
            for lease in store.folder.names(locks.LEASES):
                store.folder.write(lease, locks.ENDED)
            time.sleep(0.05)
            store.begin({})


def test_readers_see_only_whole_parts_while_a_run_goes_on(study):
    counts = []
    with started(study, "a", "a") as running:
        while running.poll() is None:
            counts += [
                len(pd.read_parquet("a/runs")),
                len(duckdb.sql("from 'a/runs/**/*.parquet'").df()),
            ]
    assert min(counts) < 20_000
    assert all(count % 313 in (0, 20_000 % 313) for count in counts)


def test_a_damaged_part_is_named_by_readers_and_mended_by_a_run(study):
    abmfit.sweep(study, out="a", runs=2)
    whole, part = files("a"), sorted(Path("a/runs").rglob("*.parquet"))[3]
    part.write_bytes(part.read_bytes()[:100])
    assert part.name in command("query", "a", "from runs").stderr
    abmfit.sweep(study, out="a", runs=2)
    assert files("a") == whole


def test_a_full_disk_stops_the_run_and_loses_nothing(study):
    Path("disk").mkdir()
    mounting = ["unshare", "--mount", "--map-root-user", "sh", "-ec"]
    mount = "mount -t tmpfs -o size=200k none disk"
    if not shutil.which("unshare") or subprocess.run([*mounting, mount]).returncode:
        pytest.skip("a small disk needs a mount namespace")
    script = f"""{mount}
        "$@" || echo "exit $?" >&2
        mount -o remount,size=20m disk
        "$@"
        cp -R disk/a survived"""
    sweep = [*ABMFIT, "sweep", study, "--out", "disk/a"]
    ran = subprocess.run(
        [*mounting, script, "sh", *sweep], capture_output=True, text=True, check=True
    )
    assert "No space left on device" in ran.stderr
    assert "exit 1" in ran.stderr
    assert "Traceback" not in ran.stderr
    abmfit.sweep(study, out="whole")
    assert files("survived") == files("whole")


def test_query_keeps_text_as_text():
    parameters = {"rule": {"choices": ["=1+1", "b"]}}
    folder = "it's [a] *folder"
    abmfit.sweep(
        model=lambda rng, rule: 2, parameters=parameters, runs=3, out=folder, executor="threads"
    )
    sql = "select rule, -sum(mean) as total, sum(point) as points from runs group by 1 order by 1"
    assert (
        command("query", folder, sql, "--csv").stdout
        == "rule,total,points\n'=1+1,-6.0,0\nb,-6.0,3\n"
    )
    assert json.loads(command("query", folder, sql, "--json").stdout)[1] == {
        "rule": "b",
        "total": -6,
        "points": 3,
    }
    assert command("query", folder, "select distinct stage from runs").stdout.split() == [
        "stage",
        "-----",
        "sweep",
    ]
    twice = command("query", folder, "select rule, point as rule from runs", "--json")
    assert (twice.returncode, "Two columns are called 'rule'" in twice.stderr) == (2, True)
    wrong = command("query", folder, "from rums")
    assert (wrong.returncode, "Did you mean 'runs'" in wrong.stderr) == (2, True)
