"""Reads the CSV or JSON that a command wrote."""

import csv
import json
import math
from typing import Any

from abmfit.kernels.engines.python import RunFailedError

_MISSING = ("", "NA", "missing")
_TRUTHS = {"true": 1.0, "false": 0.0}


def read_output(text: str) -> Any:
    """A number, a list, or a dict of those."""
    if not (text := text.strip()):
        raise RunFailedError("the command wrote no output")
    try:
        return _from_json(json.loads(text)) if text[0] in "[{" else _from_csv(text)
    except (ValueError, csv.Error) as error:
        raise RunFailedError(
            f"the command's output is neither CSV nor JSON of numbers ({error}): {text[:80]!r}"
        ) from None


def _from_json(value: Any) -> Any:
    if isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        value = {name: [row.get(name) for row in value] for name in value[0]}
    if not isinstance(value, dict):
        return value
    return {
        name: math.nan if each is None else each
        for name, each in value.items()
        if not all(isinstance(one, str) for one in (each if isinstance(each, list) else [each]))
    }


def _from_csv(text: str) -> Any:
    """With a header, each column of numbers is an output. Without, the columns are units."""
    rows = list(csv.reader(text.splitlines(), skipinitialspace=True))
    rows = [row for row in rows if row]
    if len({len(row) for row in rows}) > 1:
        raise ValueError("its rows differ in length")
    numbers = [[_number(cell) for cell in row] for row in rows]
    if None not in numbers[0]:
        if any(None in row for row in numbers):
            raise ValueError("it has text among its numbers")
        return numbers[0] if len(rows) == 1 else numbers
    columns = zip(rows[0], zip(*numbers[1:], strict=True), strict=False)
    # R writes row names under an empty heading.
    outputs = {name.strip(): cells for name, cells in columns if name and None not in cells}
    if not outputs:
        raise ValueError("it has no column of numbers")
    return outputs


def _number(cell: str) -> float | None:
    try:
        return math.nan if cell.strip() in _MISSING else float(cell)
    except ValueError:
        return _TRUTHS.get(cell.strip().lower())
