"""The commands that run a study. They share their flags."""

import importlib
import json
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from abmfit.analyses import ANALYSES
from abmfit.cli.endings import plain_errors
from abmfit.cli.loading import load_quickly
from abmfit.report.sections import harmless

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")]
Out = Annotated[
    str | None,
    typer.Option(metavar="DIR", help="The results folder. An unfinished one is resumed."),
]
Data = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Data to use in place of the study's.")
]
Kind = Annotated[
    Literal["threads", "ray", "slurm"] | None,
    typer.Option(
        metavar="threads|ray|slurm",
        help="By default, threads for a compiled model and Ray for any other. "
        "slurm uses an allocation's nodes.",
    ),
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="By default, one for each core.")]
Address = Annotated[
    str | None, typer.Option("--address", metavar="ADDRESS", help="A Ray cluster to join.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the answer as JSON.")]
Retry = Annotated[
    bool, typer.Option("--retry-failures", help="Make the folder's failed runs again.")
]
Report = Annotated[
    bool | None,
    typer.Option("--report/--no-report", help="Whether to end with report.html. By default, yes."),
]


def _command(name: str) -> Callable[..., None]:
    def command(
        study: StudyFile,
        out: Out = None,
        data: Data = None,
        executor: Kind = None,
        workers: Workers = None,
        address: Address = None,
        as_json: AsJson = False,
        report: Report = None,
        retry_failures: Retry = False,
    ) -> None:
        keywords: dict[str, Any] = {
            "out": out,
            "executor": executor,
            "workers": workers,
            "address": address,
        }
        keywords["retry_failures"] = retry_failures
        keywords["report"] = False  # drawing takes a while, so the answer is printed first
        with plain_errors(), redirect_stdout(sys.stderr):  # a model may print
            load_quickly()
            from abmfit.api import analyse

            result = analyse(name, study, **keywords, **({"data": data} if data else {}))
        print(json.dumps(result.to_dict(), indent=2) if as_json else result.summary())
        with plain_errors():
            from abmfit.runner.run import end_with_report

            sys.stdout.flush()
            if place := end_with_report(result, report):
                print(harmless(f"The report is {place}"), file=sys.stderr)

    return command


def add_to(app: typer.Typer) -> None:
    for name, home in ANALYSES.items():
        purpose = importlib.import_module(home.rpartition(".")[0]).__doc__
        example = f"Example: abmfit {name} study.toml --out results"
        app.command(name, help=purpose, epilog=example)(_command(name))
