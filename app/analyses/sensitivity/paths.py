"""The sensitivity of a path, which is one figure for each period and parameter."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from abmfit.analyses.sensitivity.result import SensitivityResult
from abmfit.kernels.layout import Floats

_CELL = re.compile(r"(.+)\[\d+(?:, \d+)?\]")
_FIGURES = {
    "sobol": ("total_order", "total Sobol index"),
    "morris": ("mu_star", "mean absolute effect"),
    "local": ("elasticity", "elasticity"),
    "metamodel": ("elasticity", "elasticity"),
}


@dataclass(frozen=True)
class OverTime:
    summary: str
    figure: str
    parameters: list[str]
    values: Floats
    """[period, parameter], with NaN where it is undefined."""


def grouped(summaries: list[str]) -> tuple[list[str], dict[str, list[str]]]:
    """The summaries that are one number, and the cells of each path."""
    single, paths = list[str](), dict[str, list[str]]()
    for label in summaries:
        cell = _CELL.fullmatch(label)
        (paths.setdefault(cell[1], []) if cell else single).append(label)
    return single, paths


def over_time(result: SensitivityResult) -> Iterator[OverTime]:
    key, figure = _FIGURES.get(result.method, ("", ""))
    by_cell = getattr(result, key, {})
    for summary, cells in grouped(result.summaries)[1].items():
        found = [by_cell.get(cell, {}) for cell in cells]
        if names := list(dict.fromkeys(name for each in found for name in each)):
            values = np.array([[each.get(name) for name in names] for each in found], float)
            yield OverTime(summary, figure, names, values)
