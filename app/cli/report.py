"""`abmfit report`."""

from pathlib import Path
from typing import Annotated

import typer

from abmfit.cli.endings import plain_errors
from abmfit.display.text import harmless


def report(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A finished results folder.")],
    export: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="Write the tables as .tex, .md or .csv, or the report as .html. May be repeated.",
        ),
    ] = None,
    plots: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Save every picture as SVG and PDF.")
    ] = None,
) -> None:
    """Rebuild a folder's report.html from its tables, or export its tables and pictures."""
    with plain_errors():
        from abmfit.api import load
        from abmfit.report.gallery import save_pictures
        from abmfit.storage.results import Store

        result = load(folder)
        for file in export or ():
            result.export(file)
            print(harmless(f"Wrote {file}"))
        if plots:
            save_pictures(Store(folder), result.to_dict(), plots)
            print(harmless(f"The pictures are in {plots}"))
        if not export and not plots:
            print(harmless(f"The report is {result.report()}"))


def add_to(app: typer.Typer) -> None:
    app.command(epilog="Example: abmfit report results --export tables.tex --plots figures")(report)
