"""A real Slurm, with two nodes on loopback."""

import getpass
import json
import os
import secrets
import shutil
import socket
import subprocess
import sysconfig
import tempfile
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from helpers import EXAMPLES, command, files
from jobs_api import until

import abmfit

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser={user}
AuthInfo=socket={folder}/munge.socket,cred_expire=20
StateSaveLocation={folder}
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/%n.pid
SlurmdSpoolDir={folder}/%n
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
MailProg=/bin/true
NodeName=a NodeHostname={host} NodeAddr=127.0.0.1 Port=7001 CPUs=4 RealMemory=4000
NodeName=b NodeHostname={host} NodeAddr=127.0.0.1 Port=7002 CPUs=4 RealMemory=4000
PartitionName=all Nodes=a,b Default=YES
"""
MODEL = """
import json, os, time

def model(rng, level, notes):
    if os.environ.get("SLURMD_NODENAME"):
        import ray

        nodes = [[it["Resources"].get("CPU", 0), it["Resources"]["memory"]] for it in ray.nodes()]
        attempt = int(os.environ.get("SLURM_RESTART_COUNT", 0))
        with open(f"{notes}/runs", "a") as file:
            seen = [os.environ[it] for it in ("SLURMD_NODENAME", "RAY_AUTH_TOKEN", "RAY_TMPDIR")]
            print(json.dumps([attempt, level, *seen, sorted(nodes)]), file=file)
        time.sleep(0 if attempt else 0.2)
        while not attempt and len(open(f"{notes}/runs").readlines()) > 20 and os.path.exists(f"{notes}/slow"):
            time.sleep(1)
    return level + rng.standard_normal(5)
"""
STUDY = """
runs = 3
summary = ["mean"]
model = {{ use = "model.py:model", settings = {{ notes = "{notes}" }} }}
parameters = {{ level = {{ low = 0, high = 2 }} }}
data = {{ file = "seen.csv", value = "y" }}
search = {{ method = "ga", evaluations = 30 }}
sweep = {{ points = 20 }}
"""


def slurm(*words):
    return subprocess.run(words, capture_output=True, text=True).stdout.strip()


@pytest.fixture(scope="module", autouse=True)
def daemons():
    if not shutil.which("slurmctld"):
        pytest.skip("Slurm is not installed")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        (folder / "key").touch(0o600)
        (folder / "key").write_text(secrets.token_hex(32))
        host = socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(
            CONFIGURATION.format(host=host, user=getpass.getuser(), folder=folder)
        )
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        patch.setenv("PATH", sysconfig.get_path("scripts"), os.pathsep)

        def start(*words):
            stack.callback(stack.enter_context(subprocess.Popen(words, cwd=folder)).terminate)

        places = (f"--{it}-file={folder / it}" for it in ("key", "pid", "seed"))
        start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *places)
        until((folder / "munge.socket").exists)
        start("slurmctld", "-D")
        for node in "ab":
            start("slurmd", "-D", "-N", node)
        until(lambda: slurm("sinfo", "--noheader", "--format=%D %T") == "2 idle", 60)
        yield


@pytest.fixture(autouse=True)
def study():
    Path("model.py").write_text(MODEL)
    Path("seen.csv").write_text("y\n1\n2\n1.5\n0.5\n1\n")
    Path("study.toml").write_text(STUDY.format(notes=Path.cwd()))


def submit(*words):
    job = slurm("sbatch", "--parsable", "--output=log", *words)
    assert job.isdecimal()
    return job


def sweep(*flags):
    return submit(*flags, "--wrap", "abmfit sweep study.toml --executor slurm --out there")


def ending(job):
    until(lambda: not slurm("squeue", "--noheader"), 600)
    state = slurm("squeue", "--noheader", "--states=all", "--format=%T", "--jobs", job)
    return state, Path("log").read_text()


def runs():
    return (
        list(map(json.loads, Path("runs").read_text().splitlines()))
        if Path("runs").exists()
        else []
    )


def assert_nothing_is_left():
    until(
        lambda: (
            not {"raylet", "gcs_server", "srun"}
            & {it.info["name"] for it in psutil.process_iter(["name"])}
        ),
        20,
    )
    assert not any(Path(run[4]).exists() for run in runs())


def test_it_keeps_to_an_uneven_allocation_and_cleans_up():
    state, log = ending(
        sweep("--nodes=2", "--ntasks=3", "--mem-per-cpu=900M", "--distribution=block")
    )
    assert state == "COMPLETED", log
    _, _, nodes, tokens, _, sizes = zip(*runs(), strict=True)
    assert set(nodes) == {"a", "b"} and len(set(tokens)) == 1 and len(tokens[0]) == 64
    head, *workers = sizes[-1]
    assert [head[0], *(cpus for cpus, _ in workers)] == [0, 1, 2]
    assert all(0 < memory < cpus * 900 * 2**20 for cpus, memory in workers)
    assert_nothing_is_left()
    abmfit.sweep("study.toml", executor="threads", out="here")
    assert files("there") == files("here")


def test_too_little_memory_is_explained():
    state, log = ending(sweep("--nodes=1", "--cpus-per-task=2", "--mem=500M"))
    assert state == "FAILED" and "Ask Slurm for --mem=1456M" in log and "Traceback" not in log
    assert_nothing_is_left()


def test_the_example_stops_before_its_time_limit_and_resumes_when_requeued():
    Path("slow").touch()
    flags = "--time=1", "--cpus-per-task=1", "--mem=2G"
    job = submit(*flags, EXAMPLES / "fit.sbatch", "study.toml", "--out", "there")
    until(
        lambda: "Stopped before" in (Path("log").read_text() if Path("log").exists() else ""), 150
    )
    until(lambda: slurm("squeue", "--noheader", "--format=%T") == "PENDING")
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=10")
    state, log = ending(job)
    assert state == "COMPLETED" and "TIME LIMIT" not in log and "Traceback" not in log, log
    assert_nothing_is_left()
    first, second = ([run[1] for run in runs() if run[0] == attempt] for attempt in (0, 1))
    assert len(set(first) - set(second)) > 0 and second  # what was finished is not run again
    abmfit.fit("study.toml", executor="threads", out="here")
    assert files("there") == files("here")


def test_cancelling_records_no_failure_of_a_command():
    Path("study.toml").write_text(
        f"""
runs = 50
model.command = ["sh", "-c", "touch {Path.cwd()}/begun; [ {{x}} = 0.0 ] || sleep 1; echo 1"]
parameters.x = {{ low = 0, high = 1 }}
"""
    )
    job = sweep("--nodes=2", "--mem=2G")
    until(lambda: list(Path("there").glob("_journal/**/*.parquet")))
    slurm("scancel", job)
    assert ending(job)[0] == "CANCELLED"
    assert_nothing_is_left()
    assert not list(Path("there").rglob("failures"))


def test_outside_an_allocation_it_says_what_to_do():
    refused = command("sweep", "study.toml", "--executor", "slurm")
    assert refused.returncode == 2 and "sbatch" in refused.stderr
