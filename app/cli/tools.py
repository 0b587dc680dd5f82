"""The commands around an analysis: init, models, schema, check and replay."""

import inspect
import json
import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from abmfit.cli.analyses import AsJson, Data, StudyFile
from abmfit.cli.endings import plain_errors
from abmfit.kernels.engines.processes import shell_line
from abmfit.kernels.errors import InputError, suggest
from abmfit.report.sections import Section, as_text, harmless

_EXAMPLES = Path(__file__).parents[1] / "examples"
Faster = Annotated[
    bool,
    typer.Option(
        "--faster/--no-faster",
        help="Whether to try the model compiled and in lanes. By default, yes.",
    ),
]


def init(
    name: Annotated[str | None, typer.Argument(help="An example. Leave it out for a list.")] = None,
    folder: Annotated[Path | None, typer.Argument(help="By default, a folder of its name.")] = None,
) -> None:
    """List the working examples, or write one to a folder."""
    studies = {file.parent.name: file for file in sorted(_EXAMPLES.glob("*/study.toml"))}
    if name is None:
        rows = [[key, file.read_text("utf-8").splitlines()[0][2:]] for key, file in studies.items()]
        note = "To write one: abmfit init NAME [FOLDER]"
        print(as_text([Section("Examples", ["name", "shows"], rows, [note])], []))
        return
    folder = folder or Path(name)
    with plain_errors():
        if name not in studies:
            raise InputError(f"There is no example {name!r}. {suggest(name, studies)}")
        _copy(sorted(filter(Path.is_file, studies[name].parent.iterdir())), folder)
    steps = [
        shell_line("cd", folder),
        "abmfit check study.toml",
        "abmfit sweep study.toml",
        "abmfit simulate study.toml --out simulated",
        "abmfit fit study.toml --data simulated",
    ]
    print(harmless("\n    ".join([f"Wrote the example to {folder}. Try:", *steps])))


def _copy(files: list[Path], folder: Path) -> None:
    try:
        for file in files:
            if (target := folder / file.name).exists() or target.is_symlink():
                raise InputError(f"{target} exists, so nothing was written. Name another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            (folder / file.name).write_bytes(file.read_bytes())
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}. Name another.") from None


def models(
    name: Annotated[str | None, typer.Argument(help="A model. Leave it out for all.")] = None,
) -> None:
    """List the built-in models and their parameters."""
    from abmfit.kernels.models import NAMES

    with plain_errors():
        if name is not None and name not in NAMES:
            raise InputError(f"There is no built-in model {name!r}. {suggest(name, NAMES)}")
        print(as_text([_about(each) for each in ([name] if name else NAMES)], []))


def _about(name: str) -> Section:
    from abmfit.kernels.model import REQUIRED
    from abmfit.kernels.models import built_in

    model, rows = built_in(name), []
    for key, default in model.defaults.items():
        shown = "" if default is REQUIRED or default is None else str(default)
        rows.append([key, shown, model.about[key].domain, model.about[key].meaning])
    purpose, *more = (inspect.getdoc(model.function) or "").split("\n\n")
    notes = [*more, f"Outputs: {', '.join(model.outputs)}."]
    return Section(f"{name}: {purpose}", ["argument", "default", "values", "meaning"], rows, notes)


def schema() -> None:
    """Print the JSON Schema of study files, with which editors complete and check them."""
    with plain_errors():
        from abmfit.runner.catalogue import study_schema
        from abmfit.study.json_schema import json_schema

        print(json.dumps(json_schema(study_schema()), indent=2))


def check(
    study: StudyFile, data: Data = None, as_json: AsJson = False, faster: Faster = True
) -> None:
    """Validate a study, test its model for hidden randomness, forecast its cost, and try faster forms."""
    with plain_errors(), redirect_stdout(sys.stderr):
        from abmfit.runner import check as checking
        from abmfit.runner.catalogue import read_study

        read = read_study(study, {"data": data} if data else {})
        answer = checking.check(read, try_faster=faster)
    text = as_text(checking.sections(answer), answer.warnings)
    print(json.dumps(asdict(answer), indent=2) if as_json else text)


def replay(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A results folder.")],
    number: Annotated[int, typer.Argument(metavar="[N]", help="A row of failures, from 0.")] = 0,
    data: Data = None,
) -> None:
    """Run a failed run again, and show its traceback. Exits with 1 if it still fails."""
    with plain_errors(), redirect_stdout(sys.stderr):
        from abmfit.runner.replay import replay as run_again
        from abmfit.storage.results import Store

        replayed = run_again(Store(folder), number, {"data": data} if data else {})
    print(replayed)
    raise typer.Exit(1 if replayed.reason else 0)


def add_to(app: typer.Typer) -> None:
    for command, example in (
        (init, "function my-study"),
        (models, "reinforcement"),
        (schema, "> study.schema.json"),
        (check, "study.toml"),
        (replay, "results 3"),
    ):
        app.command(epilog=f"Example: abmfit {command.__name__} {example}")(command)
