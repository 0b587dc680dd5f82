"""A Ray that abmfit starts, seen from outside the driver's process."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from ipaddress import ip_address
from pathlib import Path

import psutil

DRIVER = """
import json, os, signal, sys
from abmfit.cluster import open_executor

def state():
    return dict(os.environ), [signal.getsignal(number) for number in signal.Signals]

def look(shared, items):
    print("chatter")
    return {name: os.environ[name] for name in ("HOME", "RAY_TMPDIR", "RAY_AUTH_TOKEN")}

assert list(open_executor("ray").spread(look, None, [range(0)])) == []
assert "ray" not in sys.modules
import ray

before = state()
while True:
    executor = open_executor("ray", 1)
    [(_, seen)] = executor.spread(look, None, [range(1)])
    assert state() == before
    print(json.dumps(seen | {"address": ray.get_runtime_context().gcs_address}), flush=True)
    input()
    executor.close()
    print(state() == before, flush=True)
"""

GUEST = """
import sys
from contextlib import closing
from abmfit.cluster import open_executor

with closing(open_executor("ray", 5, sys.argv[1])) as executor:
    print(executor.workers)
"""


def environment(**variables):
    return {key: text for key, text in os.environ.items() if not key.startswith("RAY_")} | variables


@contextmanager
def driver_in(folder):
    home, temp = folder / "home", folder / ("long" * 30)
    home.mkdir()
    temp.mkdir()
    with subprocess.Popen(
        [sys.executable, "-c", DRIVER],
        env=environment(HOME=str(home), TMPDIR=str(temp)),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as driver:
        try:
            yield driver
        finally:
            driver.kill()
    assert [*home.iterdir(), *temp.iterdir()] == []


def started(driver):
    return json.loads(driver.stdout.readline()), psutil.Process(driver.pid).children(recursive=True)


def assert_gone(seen, processes, timeout):
    _, left = psutil.wait_procs(processes[:1], timeout)  # the keeper, which outlives all the others
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in left)
    assert not any(process.is_running() for process in processes[1:])
    assert not Path(seen["RAY_TMPDIR"]).exists()


def test_it_is_private_and_ends_with_close_or_sigkill(tmp_path):
    with driver_in(tmp_path) as driver:
        seen, processes = started(driver)
        assert seen["HOME"] == str(tmp_path / "home")
        bound = [
            ip_address(link.laddr.ip.removeprefix("::ffff:"))
            for process in [psutil.Process(driver.pid), *processes]
            for link in process.net_connections()
        ]
        assert bound
        assert all(address.is_loopback for address in bound)

        print(file=driver.stdin, flush=True)
        assert driver.stdout.readline() == "True\n"
        assert_gone(seen, processes, timeout=0)

        seen, processes = started(driver)
        driver.send_signal(signal.SIGKILL)
        assert_gone(seen, processes, timeout=10)


def test_it_is_joined_only_with_its_token_and_ends_with_sigterm(tmp_path):
    def join(token):
        return subprocess.run(
            [sys.executable, "-c", GUEST, seen["address"]],
            env=environment(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=token),
            capture_output=True,
            text=True,
            timeout=60,
        )

    with driver_in(tmp_path) as driver:
        seen, processes = started(driver)
        assert "needs its token" in join("wrong").stderr
        assert join(seen["RAY_AUTH_TOKEN"]).stdout == "1\n"
        driver.terminate()
        assert driver.wait() == -signal.SIGTERM
        assert_gone(seen, processes, timeout=10)
