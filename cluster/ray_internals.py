"""Every use of Ray's private parts. No other module may import them."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

OBJECT_STORE_BYTES = 128 * 2**20  # anything larger spills to the temporary folder


@contextmanager
def _overridden(owner: object, name: str, value: object) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


def silenced() -> AbstractContextManager[None]:
    """Stop Ray from printing a worker's death on standard output, which it does despite `log_to_driver`."""
    from ray._private import worker

    return _overridden(worker, "print_to_stdstream", lambda *args, **kwargs: None)


@contextmanager
def driver_constants(*, loopback: bool) -> Iterator[None]:
    """Ray reads these from the environment on import, which the user may have done already."""
    from ray._private import ray_constants

    constants = {"RAY_ENABLE_UV_RUN_RUNTIME_ENV": False, "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": True}
    if loopback:
        constants["ENABLE_RAY_CLUSTER"] = False
    with ExitStack() as stack:
        for name, value in constants.items():
            stack.enter_context(_overridden(ray_constants, name, value))
        yield


def reread_settings() -> None:
    """Make Ray reread the authentication mode and token, which it caches on first use."""
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


def has_a_node_here() -> bool:
    from ray._private.services import find_node_ids

    return bool(find_node_ids())


def start_node(
    folder: str, cpus: int, resources: dict[str, float], *, serves_jobs: bool = False, **more: Any
) -> Any:
    """Start a node that contacts nothing unasked. It is the head unless given a `gcs_address`.

    `more` are Ray's own parameters of a node.
    """
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    class WithoutDashboard(Node):
        def start_api_server(self, *args: Any, **kwargs: Any) -> None:
            """Start none. Even with the dashboard off, it queries cloud metadata addresses."""

    if serves_jobs:
        _serve_jobs_only()
    elif not more.get("dashboard_agent_listen_port"):
        _slim_agent()
    settings = RayParams(
        num_cpus=cpus,
        num_gpus=0,
        resources={**resources, "TPU": 0},  # on finding a TPU, Ray asks a metadata address about it
        object_store_memory=OBJECT_STORE_BYTES,
        temp_dir=folder,
        include_dashboard=serves_jobs,
        include_log_monitor=False,  # type: ignore[arg-type]
        no_monitor=True,
        **more,
    )
    is_head = "gcs_address" not in more
    kind = Node if serves_jobs else WithoutDashboard
    return kind(
        settings, head=is_head, shutdown_at_exit=False, ray_init_cluster=is_head and not serves_jobs
    )


def record_address(node: Any, folder: str) -> None:
    """Without this, a job could be pointed at another Ray on this machine."""
    from ray._private.utils import write_ray_address

    Path(folder, "ray").mkdir(exist_ok=True)
    write_ray_address(node.gcs_address)


def _slim_agent() -> None:
    """Make Ray's node agent load no modules and serve no metrics, as in a minimal install."""
    from ray._private import utils

    utils.get_dashboard_dependency_error = lambda: ImportError("not wanted")


def _serve_jobs_only() -> None:
    """Leave out the dashboard's other modules, above all the one for usage statistics."""
    from ray._private import services

    start = services.start_ray_process

    def start_chosen(command: list[str], process_type: str, *args: Any, **kwargs: Any) -> Any:
        if process_type == "dashboard":
            command = [*command, "--modules-to-load=JobHead,NodeHead"]  # NodeHead finds the head
        return start(command, process_type, *args, **kwargs)

    services.start_ray_process = start_chosen
