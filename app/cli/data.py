"""`abmfit data`: what is read from a data file."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from abmfit.cli.analyses import AsJson, Data
from abmfit.cli.endings import plain_errors
from abmfit.kernels.errors import InputError
from abmfit.report.sections import harmless


def data(
    source: Annotated[
        Path, typer.Argument(metavar="FILE_OR_STUDY", help="A data file, or a study file.")
    ],
    data: Data = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")
    ] = None,
    table: Annotated[
        str | None, typer.Option(metavar="NAME", help="One of several tables, by number or title.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the data, as .png, .svg or .pdf.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show the blocks, periods, gaps and first values that are read. For a bare file, propose [data]."""
    with plain_errors():
        from abmfit.preview.read import read_data
        from abmfit.report.export import writing

        if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot: {plot} must end in .png, .svg or .pdf.")
        keys: dict[str, Any] = {
            "file": data and data.absolute(),
            "sheet": sheet,
            "table": int(table) if table and table.isdecimal() else table,
        }
        view = read_data(source, **{key: it for key, it in keys.items() if it is not None})
        print(json.dumps(view.to_dict(), indent=2) if as_json else view, flush=True)
        if plot:
            figure = view.plot()
            with writing(plot) as path:
                figure.savefig(path, format=plot.suffix[1:].lower(), facecolor="white")
            print(harmless(f"The plot is {plot}"), file=sys.stderr)


def add_to(app: typer.Typer) -> None:
    app.command(epilog="Example: abmfit data prices.csv --plot prices.png")(data)
