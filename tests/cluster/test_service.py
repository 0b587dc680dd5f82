"""`abmfit cluster`, as a user runs it."""

import json
import os
import socket
import stat
import subprocess
import sys
from dataclasses import asdict, replace
from ipaddress import ip_address
from pathlib import Path

import psutil
import pytest
from jobs_api import answer, job_output, until

from abmfit.cluster.service import Node, _start_time, running_cluster

GUEST = """
import sys, ray
from abmfit.cluster.connection import connect

with connect(sys.argv[1], None):
    print(sorted(node["Resources"].get("CPU", 0) for node in ray.nodes() if node["Alive"]))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("ABMFIT_CLUSTER", str(tmp_path / "state"))
    for name in [name for name in os.environ if name.startswith("RAY_")]:
        monkeypatch.delenv(name)
    yield tmp_path / "state"
    cluster("down")
    assert list((tmp_path / "home").iterdir()) == []


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=200)


def cluster(*arguments):
    return python("-m", "abmfit", "cluster", *arguments)


def record(folder, nodes):
    folder.mkdir(mode=0o700)
    state = {"cpus": 1, "gcs_address": "127.0.0.1:1", "nodes": [asdict(node) for node in nodes]}
    (folder / "cluster.json").write_text(json.dumps(state))
    (folder / "token").write_text("stale")


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_cluster_from_up_to_down(folder, tmp_path):
    record(folder, [Node(os.getpid(), 0, str(tmp_path / "gone"))])
    started = cluster("up", "--workers", "1", "--cpus", "3", "--port", "0")
    assert started.returncode == 0, started.stderr
    up = running_cluster()
    assert up.jobs_address in started.stdout and "abmfit submit" in started.stdout
    assert up.token not in started.stdout + (folder / "cluster.json").read_text()
    assert stat.S_IMODE(up.token_file.stat().st_mode) == 0o600

    again = cluster("up")
    assert again.returncode == 2 and "already up" in again.stderr
    assert answer(up.jobs_address, None).status_code == 401
    job_output(up.jobs_address, up.token, 'abmfit --version > "$ABMFIT_RESULTS/version"')
    guest = python("-c", GUEST, up.gcs_address)
    assert guest.stdout == "[0, 3.0]\n", guest.stderr

    assert up.add_node() == 1
    head, first, second = [
        [node.process(), *node.process().children(recursive=True)] for node in up.nodes
    ]
    pids = {process.pid for process in head + first + second}
    ends = [
        ip_address(end.ip.removeprefix("::ffff:"))
        for link in psutil.net_connections()
        for end in (link.laddr, link.raddr)
        if end and link.pid in pids
    ]
    assert ends and all(end.is_loopback for end in ends)
    dashboard = Path(up.nodes[0].scratch, "session_latest/logs/dashboard.log").read_text()
    assert "Loaded 0 dashboard head modules" in dashboard  # usage statistics would be one

    up.kill_node(0)
    until(lambda: all(map(has_ended, first)))
    assert "1 of 2 running" in cluster("status").stdout

    head[0].kill()  # the holder then cannot clear up after itself
    until(lambda: has_ended(head[0]))
    assert cluster("status").returncode == 1
    assert cluster("down").returncode == 0
    until(lambda: all(map(has_ended, head + second)))
    assert not any(os.path.lexists(node.scratch) for node in up.nodes)
    assert not up.token_file.exists()
    assert (up.results / "version").read_text().startswith("abmfit ")


def test_down_spares_a_process_that_reuses_a_pid(folder, tmp_path):
    scratch = str(tmp_path / "scratch")
    waiting = [sys.executable, "-c", "input()", scratch]
    with subprocess.Popen(waiting, stdin=subprocess.PIPE) as bystander:
        same = Node(bystander.pid, _start_time(psutil.Process(bystander.pid)), scratch)
        until(same.process)
        earlier = replace(same, started=same.started - 60)
        record(folder, [earlier, replace(same, scratch=scratch + "2")])
        assert running_cluster() is None
        assert cluster("down").returncode == 0
        bystander.communicate(b"\n")
    assert bystander.returncode == 0


def test_a_taken_port_is_named(folder):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused = cluster("up", "--port", str(port))
    assert refused.returncode == 2 and f"port {port}" in refused.stderr


def test_a_folder_that_others_can_write_is_refused(folder):
    folder.mkdir()
    folder.chmod(0o777)
    refused = cluster("up")
    assert refused.returncode == 2 and "ABMFIT_CLUSTER" in refused.stderr
