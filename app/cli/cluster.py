"""`abmfit cluster up | status | down`: a lasting cluster on this machine."""

import shlex
from typing import TYPE_CHECKING, Annotated

import typer

from abmfit.cli.endings import plain_errors
from abmfit.kernels.errors import RunError
from abmfit.report.sections import harmless

if TYPE_CHECKING:
    from abmfit.cluster.service import Cluster


def up(
    workers: Annotated[int, typer.Option(min=1, metavar="N", help="Worker nodes.")] = 2,
    cpus: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="CPUs a node. By default, they share the cores."),
    ] = None,
    port: Annotated[
        int,
        typer.Option(min=0, max=65535, metavar="P", help="For the Jobs API. 0 takes a free one."),
    ] = 8265,
) -> None:
    """Start a head and worker nodes, on loopback, and leave them running."""
    from abmfit.cluster.cores import usable_cores
    from abmfit.cluster.service import cluster_folder, start_cluster

    with plain_errors():
        cpus = cpus or max(1, usable_cores() // workers)
        _describe(start_cluster(cluster_folder(), nodes=workers, cpus=cpus, port=port))


def status() -> None:
    """Show the cluster's nodes and addresses. Exits with 1 if it is not up."""
    from abmfit.cluster.service import running_cluster

    with plain_errors():
        cluster = running_cluster()
        if cluster is None:
            raise RunError("No cluster is up. Start one with `abmfit cluster up`.")
        _describe(cluster)


def down() -> None:
    """End what `up` started, and its jobs. The results are kept."""
    from abmfit.cluster.service import cluster_folder, stop_cluster

    with plain_errors():
        if cluster := stop_cluster(cluster_folder()):
            print(harmless(f"The cluster is down. Its results stay in {cluster.results}."))
        else:
            print("No cluster is up.")


def _describe(cluster: "Cluster") -> None:
    token_file = shlex.quote(str(cluster.token_file))
    lines = [
        "The cluster is up.",
        f"    Worker nodes  {cluster.live_workers()} of {len(cluster.nodes) - 1} running",
        f"    CPUs a node   {cluster.cpus}",
        f"    Jobs API      {cluster.jobs_address}",
        f"    Results       {cluster.results}",
        f"    Logs          {cluster.folder}",
        "To send it a job, or to use it in the foreground:",
        "    abmfit submit fit study.toml",
        f"    abmfit fit study.toml --address {cluster.gcs_address}",
        "For Ray's own commands:",
        f"    export RAY_AUTH_MODE=token RAY_AUTH_TOKEN_PATH={token_file}",
        f"    export RAY_API_SERVER_ADDRESS={cluster.jobs_address}",
    ]
    print(harmless("\n".join(lines)))


def add_to(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Keep a cluster running on this machine.")
    for command, flags in ((up, " --workers 2 --cpus 4"), (status, ""), (down, "")):
        group.command(epilog=f"Example: abmfit cluster {command.__name__}{flags}")(command)
    app.add_typer(group, name="cluster", epilog="Example: abmfit cluster up")
