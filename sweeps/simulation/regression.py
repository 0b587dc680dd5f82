"""Least squares as an auxiliary model. It reads several series, so it is not among the compiled ones."""

import re
from dataclasses import dataclass

import numpy as np

from abmfit.kernels.errors import InputError, suggest
from abmfit.kernels.layout import Floats, spans
from abmfit.storage.data import Panel

_FORM = re.compile(r"\s*regression\((.*)\)\s*")


@dataclass(frozen=True)
class Regression:
    """`regression(y, x, lag(y), ...)`, over every row of every block."""

    terms: tuple[str, ...]

    @classmethod
    def parse(cls, text: object) -> "Regression | None":
        if not (found := isinstance(text, str) and _FORM.fullmatch(text)):
            return None
        terms = tuple(term.replace(" ", "") for term in found[1].split(","))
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
    if term not in known:
        raise InputError(
            f"regression: there is no output or input {term!r}. {suggest(term, known)}"
        )
    return known[term]
