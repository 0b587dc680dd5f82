"""Summaries that Python computes from a whole run: the user's own functions, and a few of ours."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from abmfit.kernels.errors import InputError, suggest
from abmfit.kernels.layout import Floats, Integers, Layout, spans
from abmfit.kernels.model import Summarised
from abmfit.kernels.panel import Panel
from abmfit.sweeps.simulation.correlation import Correlation, NotPositiveError


class InPlaceOfOthers(ABC):
    """A summary that is its simulator's only one, and makes its own runs without keeping their series."""

    @abstractmethod
    def runs(self, layout: Layout, points: Floats, seeds: Integers) -> Summarised: ...


def as_arrays(panel: Panel) -> Floats | dict[str, Floats]:
    """Data as a user's summary gets them: an array, or for several outputs a dict of arrays.

    Each is [block, period, unit], without the axes that the data lack, and NaN where nothing was seen.
    """
    layout = panel.layout
    cube = np.full(
        (len(panel.outputs), panel.blocks, layout.lengths.max(), layout.units.max()), np.nan
    )
    for number, length, units, first_row, _ in layout.blocks:
        rows = panel.values[:, first_row : first_row + length * units]
        cube[:, number, :length, :units] = rows.reshape(len(rows), length, units)
    cube = cube if layout.has_units else cube[..., 0]
    cube = cube if layout.has_blocks else cube[:, 0]
    return cube[0] if len(cube) == 1 else dict(zip(panel.outputs, cube, strict=True))


def apply(functions: Sequence[Callable[[Any], Any]], panel: Panel) -> dict[str, Floats]:
    """Each function's numbers under its name, or under the keys of the dict that it returns."""
    results: dict[str, Floats] = {}
    for function in functions:
        result = function(
            panel
            if isinstance(function, Regression | Correlation | Quantiles | InPlaceOfOthers)
            else as_arrays(panel)
        )
        name = getattr(function, "__name__", "summary").strip("<>")
        for key, value in result.items() if isinstance(result, Mapping) else [(name, result)]:
            unique = str(key) if key not in results else f"{key}_{len(results) + 1}"
            results[unique] = np.asarray(value, dtype=np.float64).ravel()
    return results


@dataclass(frozen=True)
class Quantiles:
    """Each output's distribution: across the units in each block's last period, or else over time."""

    transform: str | None = None
    count: int = 500

    @property
    def is_differenced(self) -> bool:
        return self.transform in ("difference", "log_return")

    def __call__(self, panel: Panel) -> dict[str, Floats]:
        shares, found = (np.arange(self.count) + 0.5) / self.count, {}
        for name, values in zip(panel.outputs, panel.values, strict=True):
            blocks = (
                panel.layout.cut(values, it).reshape(it.length, -1) for it in panel.layout.blocks
            )
            sample = np.concatenate([self._sample(rows) for rows in blocks])
            quantiles = (
                np.quantile(sample, shares, method="inverted_cdf")
                if len(sample)
                else shares * np.nan
            )
            found[f"quantiles({name})"] = quantiles
        return found

    def _sample(self, rows: Floats) -> Floats:
        """The values whose distribution is wanted, from one block's [period, unit], after the transform."""
        if self.transform in ("log", "log_return"):
            if (rows <= 0).any():
                raise NotPositiveError
            rows = np.log(rows)
        rows = np.diff(rows, axis=0) if self.is_differenced else rows
        rows = rows[~np.isnan(rows).all(axis=1)]
        rows = rows[-1:] if rows.shape[1] > 1 else rows
        return np.asarray((abs(rows) if self.transform == "abs" else rows)[~np.isnan(rows)])


_FORM = re.compile(r"\s*regression\((.*)\)\s*")


@dataclass(frozen=True)
class Regression:
    """The auxiliary model `regression(y, x, lag(y), ...)`, by least squares over all rows."""

    terms: tuple[str, ...]

    @classmethod
    def parse(cls, text: object) -> "Regression | None":
        if not (found := isinstance(text, str) and _FORM.fullmatch(text)):
            return None
        terms = tuple(
            re.sub(r"\s*([()])\s*|['\"]", r"\1", it.strip()) for it in found[1].split(",")
        )
        if len(terms) < 2 or not all(terms):
            raise InputError(
                f"summary {text!r}: name the outcome, then each regressor: regression(y, x, lag(y))."
            )
        return cls(terms)

    def __call__(self, panel: Panel) -> dict[str, float]:
        columns = np.column_stack([_column(panel, term) for term in self.terms])
        columns = columns[np.isfinite(columns).all(axis=1)]
        outcome, regressors = columns[:, 0].copy(), columns
        regressors[:, 0] = 1.0
        coefficients, _, rank, _ = np.linalg.lstsq(regressors, outcome)
        values = np.full(len(self.terms) + 1, np.nan)
        if rank == len(self.terms):
            values = np.append(coefficients, np.std(outcome - regressors @ coefficients))
        name = f"regression({', '.join(self.terms)})"
        parts = "constant", *self.terms[1:], "sigma"
        return {f"{name}.{part}": value for part, value in zip(parts, values, strict=True)}


def _column(panel: Panel, term: str) -> Floats:
    """A regression's term in every row: an output, an input, `time`, or a `lag` within the block."""
    layout = panel.layout
    sizes = layout.lengths * layout.units
    within, units = spans(np.zeros_like(sizes), sizes), np.repeat(layout.units, sizes)
    if lagged := re.fullmatch(r"lag\((.+)\)", term):
        earlier = _column(panel, lagged[1])[(np.arange(len(units)) - units).clip(min=0)]
        return np.where(within >= units, earlier, np.nan)
    known = {
        "time": within // units + 1.0,
        **layout.inputs,
        **dict(zip(panel.outputs, panel.values, strict=True)),
    }
    alike = [name for name in known if name.replace(" ", "") == term.replace(" ", "")]
    if not alike:
        raise InputError(
            f"regression: there is no output or input {term!r}. {suggest(term, known)}"
        )
    return known[term if term in known else alike[0]]
