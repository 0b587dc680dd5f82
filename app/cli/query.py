"""`abmfit query`."""

import io
import itertools
import json
import sys
from typing import Annotated

import typer

from abmfit.cli.endings import plain_errors

ROWS_SHOWN = 100


def query(
    folder: Annotated[
        str, typer.Argument(metavar="DIR", help="A results folder, finished or not.")
    ],
    sql: Annotated[
        str, typer.Argument(metavar="SQL", help="DuckDB's SQL. Tables go by their names.")
    ],
    as_csv: Annotated[bool, typer.Option("--csv", help="Print every row as CSV.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print every row as JSON.")] = False,
) -> None:
    """Run SQL over the tables of a results folder."""
    with plain_errors():
        from abmfit.kernels.errors import InputError
        from abmfit.report.export import write_csv
        from abmfit.report.json_values import plain
        from abmfit.report.sections import Section, as_text, number
        from abmfit.storage.results import Store
        from abmfit.storage.results.query import query_rows

        names, rows = query_rows(Store(folder), sql)
        if as_csv:
            if isinstance(sys.stdout, io.TextIOWrapper):  # data, so the same bytes on every system
                sys.stdout.reconfigure(encoding="utf-8", newline="")
            write_csv(sys.stdout, itertools.chain([names], rows))
        elif as_json:
            if twice := next((name for name in names if names.count(name) > 1), None):
                raise InputError(
                    f"Two columns are called {twice!r}, and JSON would keep only one. "
                    "Rename one with AS, or use --csv."
                )
            print(json.dumps([plain(dict(zip(names, row, strict=True))) for row in rows], indent=2))
        else:
            first = list(itertools.islice(rows, ROWS_SHOWN + 1))
            shown = [["" if it is None else number(it) for it in row] for row in first[:ROWS_SHOWN]]
            note = f"Only the first {ROWS_SHOWN} rows are shown. --csv prints all."
            table = Section(
                "" if shown else "No rows.", names, shown, [note] * len(first[ROWS_SHOWN:])
            )
            print(as_text([table], []).lstrip("\n"))


def add_to(app: typer.Typer) -> None:
    app.command(
        epilog='Example: abmfit query results "select stage, count(*) from estimates group by 1"'
    )(query)
