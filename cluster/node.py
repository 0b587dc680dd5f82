"""One node of a lasting cluster, in the foreground: `python -m abmfit.cluster.node`.

It stands in for `ray start --block`, whose head queries cloud metadata addresses. Once the node is
up it prints the cluster's addresses as a line of JSON. It ends with Ray, or on SIGTERM.
"""

import argparse
import ipaddress
import json
import os
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from abmfit.cluster.cores import usable_cores
from abmfit.cluster.keeper import keeping, node_settings, slim_agent
from abmfit.cluster.local import LOOPBACK, NODE_VARIABLES, new_scratch_folder, token_variables

_ESSENTIAL = {"gcs_server", "raylet", "dashboard"}


def _serve_jobs_only() -> None:
    """Leave out the dashboard's other modules, above all the one for usage statistics."""
    from ray._private import services

    start = services.start_ray_process

    def start_chosen(command: list[str], process_type: str, *args: Any, **kwargs: Any) -> Any:
        if process_type == "dashboard":
            command = [*command, "--modules-to-load=JobHead,NodeHead"]  # NodeHead finds the head
        return start(command, process_type, *args, **kwargs)

    services.start_ray_process = start_chosen


def _start(options: argparse.Namespace, host: str, folder: str) -> Any:
    from ray._private.node import Node
    from ray._private.utils import write_ray_address

    is_head = options.role == "head"
    if is_head:
        _serve_jobs_only()
        role = {
            "gcs_server_port": options.port,
            "include_dashboard": True,
            "dashboard_host": host,
            "dashboard_port": options.jobs_port,
        }
    else:
        if not options.health_port:
            slim_agent()
        role = {"gcs_address": options.address}
    settings = node_settings(
        folder,
        0 if is_head else options.cpus or usable_cores(),
        {},
        node_ip_address=host,
        dashboard_agent_listen_port=options.health_port,
        **role,
    )
    node = Node(settings, head=is_head, shutdown_at_exit=False)
    Path(folder, "ray").mkdir(exist_ok=True)
    write_ray_address(node.gcs_address)  # or a job could be pointed at another Ray on this machine
    return node


def _watch(node: Any) -> None:
    while not (ended := _ESSENTIAL.intersection(name for name, _ in node.dead_processes())):
        for child in psutil.Process().children():  # adopted orphans would stay as zombies
            with suppress(psutil.Error):
                if child.status() == psutil.STATUS_ZOMBIE:
                    child.wait(0)
        time.sleep(0.5)
    raise RuntimeError(f"Ray's {' and '.join(sorted(ended))} ended, so this node ends too.")


def _parser() -> argparse.ArgumentParser:
    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument("--host", default="127.0.0.1", help="where other nodes reach this one")
    shared.add_argument("--health-port", type=int, default=0, help="serves /api/healthz")
    shared.add_argument("--scratch", help=argparse.SUPPRESS)  # it is deleted at the end
    parser = argparse.ArgumentParser(prog="python -m abmfit.cluster.node")
    roles = parser.add_subparsers(dest="role", required=True)
    head = roles.add_parser("head", parents=[shared])
    head.add_argument("--port", type=int, default=0, help="the port that workers join")
    head.add_argument("--jobs-port", type=int, default=0, help="the port of the Jobs API")
    worker = roles.add_parser("worker", parents=[shared])
    worker.add_argument("--address", required=True, help="the head's HOST:PORT")
    worker.add_argument("--cpus", type=int, default=0, help="by default, every usable core")
    return parser


def main() -> None:
    parser = _parser()
    options = parser.parse_args()
    token = os.environ.get("RAY_AUTH_TOKEN", "").strip()
    if not token:
        parser.error("set RAY_AUTH_TOKEN to a secret that every node shares")
    host = socket.gethostbyname(options.host)
    folder = options.scratch or new_scratch_folder()
    os.environ.update(NODE_VARIABLES | token_variables(token) | {"RAY_TMPDIR": folder})
    if ipaddress.ip_address(host).is_loopback:
        os.environ.update(LOOPBACK)
    with keeping(folder) as announcement:
        node = _start(options, host, folder)
        with announcement:
            print(json.dumps({"gcs": node.gcs_address, "jobs": node.webui_url}), file=announcement)
        _watch(node)


if __name__ == "__main__":
    main()
