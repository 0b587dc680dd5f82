"""docker-compose.yml, as far as it can be tested without a Docker engine."""

import os
import re
import secrets
import shutil
import socket
import subprocess
import sysconfig
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml
from jobs_api import answer, job_output, until

from abmfit.cluster.local import inherited_variables

ROOT = Path(__file__).parents[2]
FILE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(FILE.read_text())["services"]


def config(**variables):
    if not shutil.which("docker-compose"):
        pytest.skip("docker-compose is not installed")
    copy = shutil.copy(FILE, Path.cwd())  # away from any .env in the checkout
    command = ["docker-compose", "--file", copy, "config"]
    environment = {"PATH": os.environ["PATH"], **variables}
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def test_compose_accepts_the_file():
    checked = config(RAY_AUTH_TOKEN="given")
    assert checked.returncode == 0, checked.stderr
    for service in yaml.safe_load(checked.stdout)["services"].values():
        assert service["environment"]["RAY_AUTH_TOKEN"] == "given"


def test_compose_requires_a_token():
    checked = config()
    assert checked.returncode != 0 and "RAY_AUTH_TOKEN" in checked.stderr


def test_only_the_jobs_port_is_published_and_only_to_loopback():
    published = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert [interpolated(port) for port in published] == ["127.0.0.1:8265:8265"]


def test_the_image_is_not_root_and_gets_every_package():
    assert re.findall(r"^USER (.*)", (ROOT / "Dockerfile").read_text(), re.M) == ["abmfit"]
    packages = {f"!{file.parent.name}" for file in ROOT.glob("*/__init__.py")}
    assert packages and packages <= set((ROOT / ".dockerignore").read_text().splitlines())


def interpolated(text):
    return re.sub(r"\$\{\w+:-(.*?)\}", r"\1", text).replace("$$", "$")


def free_ports(count):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [str(server.getsockname()[1]) for server in held]


def test_the_files_own_commands_make_a_cluster(tmp_path):
    gcs, jobs, *health = free_ports(4)
    token, address = secrets.token_hex(32), f"http://127.0.0.1:{jobs}"
    docker = {
        "HOSTNAME": "127.0.0.1",
        "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]]),
        "RAY_AUTH_TOKEN": token,
        "ABMFIT_RESULTS": str(tmp_path),
    }

    def start(name, command, health_port):
        swaps = {"head:": "127.0.0.1:", "6379": gcs, "8265": jobs, "52365": health_port}
        pattern = re.compile("|".join(swaps))
        words = [pattern.sub(lambda found: swaps[found[0]], interpolated(word)) for word in command]
        variables = inherited_variables() | SERVICES[name]["environment"] | docker
        return subprocess.Popen(words, env=variables)

    def is_healthy(name, health_port):
        kind, *command = SERVICES[name]["healthcheck"]["test"]
        assert kind == "CMD"
        return start(name, command, health_port).wait() == 0

    nodes = list(zip(("head", "worker"), health, strict=True))
    with ExitStack() as stack:
        for name, port in nodes:
            node = stack.enter_context(start(name, SERVICES[name]["command"], port))
            stack.callback(node.terminate)
            until(lambda: node.poll() is not None or is_healthy(name, port))  # noqa: B023
            assert node.poll() is None
        assert answer(address, None, job={"entrypoint": "true"}).status_code == 401
        assert answer(address, "wrong", job={"entrypoint": "true"}).status_code == 403
        # Only the worker has a CPU to give.
        job_output(address, token, 'echo ran > "$ABMFIT_RESULTS/job"', entrypoint_num_cpus=1)
        assert (tmp_path / "job").read_text() == "ran\n"
    assert not any(is_healthy(name, port) for name, port in nodes)
