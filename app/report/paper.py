"""A table of estimates for a paper: of one fit, or of several side by side."""

import math
import os
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from abmfit.kernels.errors import InputError
from abmfit.kernels.phrases import listed, some
from abmfit.report.export import NEEDS_BOOKTABS, as_csv, pipe_table, save_text, tabular
from abmfit.report.sections import WIDTH, percent
from abmfit.report.typesetting import (
    HTML,
    LATEX,
    MARKDOWN,
    PLAIN,
    Markup,
    centred_paddings,
    paddings,
)

UNKNOWN, _DAGGER = "—", "†"
_PLAIN_SIZES = 1e-4, 1e7
"""Outside these, a parameter is shown in units of a power of ten."""
_MOST_SPARE_DECIMALS = 1
"""How many more decimals than it needs a parameter gets, so that all have the same number."""


class Estimate(NamedTuple):
    value: Any
    error: float | None = None
    interval: Sequence[float] | None = None
    is_doubtful: bool = False
    """Whether it is marked as weakly or not identified."""


class Remark(NamedTuple):
    """A note on some parameters, which calls them as their rows do. With none, it is on all."""

    parameters: tuple[str, ...]
    clause: str

    def sentence(self, name: Callable[[str], str] = str) -> str:
        if not self.parameters:
            return f"{self.clause.capitalize()}."
        return f"For {some(list(map(name, self.parameters)))}, {self.clause}."


@dataclass(frozen=True)
class Entry:
    """What one fit or posterior puts in the table."""

    estimates: dict[str, Estimate]
    facts: dict[str, str]
    """The rows under the estimates, such as the number of observations."""
    notes: Sequence[str | Remark]
    is_posterior: bool = False
    fixed: Mapping[str, float] = field(default_factory=dict)
    """The model's settings, which are shown where another fit estimates them."""


class _Format(NamedTuple):
    """How one parameter's numbers are rounded."""

    decimals: int
    power: int = 0
    """They are shown in units of ten to this power."""

    def shown(self, value: Any) -> str:
        if value is None or (isinstance(value, float) and not math.isfinite(value)):
            return UNKNOWN
        if isinstance(value, str | bool):
            return str(value)
        decimals = 0 if isinstance(value, int) and not self.power else self.decimals
        return f"{value / 10**self.power:z,.{decimals}f}"

    def unscaled(self, value: Any) -> str:
        """With the same rounding, as a program reads it."""
        shown = self.shown(value)
        if isinstance(value, str | bool) or shown == UNKNOWN:
            return shown.replace(UNKNOWN, "")
        return shown.replace(",", "") + (f"e{self.power}" if self.power else "")


def _needed_format(estimates: Sequence[Estimate]) -> _Format | None:
    """Two digits of the least standard error, or without one three of the estimate. None for a choice."""
    numeric = [it for it in estimates if not isinstance(it.value, str | bool)]
    if not numeric:
        return None
    errors = [it.error for it in numeric if it.error and math.isfinite(it.error)]
    size = max([*errors, *(abs(it.value) for it in numeric)]) or 1.0
    power = 0 if _PLAIN_SIZES[0] <= size < _PLAIN_SIZES[1] else 3 * math.floor(math.log10(size) / 3)
    least = max(min(errors, default=size / 10), size * 1e-12) / 10**power
    return _Format(max(1 - math.floor(math.log10(least)), 0), power)


class Table:
    """Estimates with standard errors, intervals, N and the test of fit. `abmfit.table` makes one.

    It prints as text, and shows as a table in a notebook.
    """

    def __init__(
        self, fits: Mapping[str, Entry], level: float, names: Mapping[str, str],
        digits: int | None, caption: str | None, label: str | None,
    ) -> None:  # fmt: skip
        if label is not None and not re.fullmatch(r"[\w:./-]+", label, re.ASCII):
            raise InputError(
                f'label is {label!r}. Use letters, digits and : . - _, as in "tab:fit".'
            )
        self._fits, self._level, self._names = fits, level, names
        self._caption, self._label = caption, label
        every = [name for fit in fits.values() for name in fit.estimates]
        self._parameters = list(dict.fromkeys([*names, *every]))
        self._formats = self._formats_with(digits)

    def _formats_with(self, digits: int | None) -> dict[str, _Format]:
        needed = {
            name: _needed_format(list(filter(None, self._of(name)))) for name in self._parameters
        }
        decimals = [it.decimals for it in needed.values() if it] or [0]
        if digits is None and max(decimals) - min(decimals) <= _MOST_SPARE_DECIMALS:
            digits = max(decimals)
        formats = {name: it or _Format(0) for name, it in needed.items()}
        if digits is None:
            return formats
        return {name: it._replace(decimals=digits) for name, it in formats.items()}

    def _of(self, parameter: str) -> list[Estimate | None]:
        return [fit.estimates.get(parameter) for fit in self._fits.values()]

    def _facts(self) -> dict[str, list[str]]:
        """Each fact for every fit. One that only later fits have keeps its place among the others."""
        names: list[str] = []
        for fit in self._fits.values():
            place = 0
            for name in fit.facts:
                if name not in names:
                    names.insert(place, name)
                place = names.index(name) + 1
        return {name: [fit.facts.get(name, "") for fit in self._fits.values()] for name in names}

    def _name(self, parameter: str, markup: Markup | None) -> str:
        name = self._names.get(parameter, parameter)
        return markup.name(name, has_formulas=parameter in self._names) if markup else name

    def _stub(self, parameter: str, markup: Markup) -> str:
        stub, power = self._name(parameter, markup), self._formats[parameter].power
        return f"{stub}, in units of {markup.power_of_ten(power)}" if power else stub

    def _cells(self, parameter: str, estimate: Estimate | None) -> tuple[str, str, str]:
        """The estimate, its standard error and its interval."""
        if estimate is None:
            return "", "", ""
        shown = self._formats[parameter].shown
        interval = f"[{', '.join(map(shown, estimate.interval))}]" if estimate.interval else UNKNOWN
        return shown(estimate.value), shown(estimate.error), interval

    def _lines(self) -> list[tuple[str | None, list[str], list[bool]]]:
        """For each line of the body: the parameter that it names, its cells, and which have a dagger."""
        lines: list[tuple[str | None, list[str], list[bool]]] = []
        for name in self._parameters:
            cells = [self._cells(name, it) for it in self._of(name)]
            daggers = [bool(it and it.is_doubtful) for it in self._of(name)]
            if len(cells) == 1:
                lines.append((name, list(cells[0]), [*daggers, False, False]))
                continue
            for place, fit in enumerate(self._fits.values()):
                if name in fit.fixed:
                    cells[place] = self._formats[name].shown(float(fit.fixed[name])), "fixed", ""
            values, errors, intervals = zip(*cells, strict=True)
            lines.append((name, list(values), daggers))
            for below in ([it if it in ("", UNKNOWN) else f"({it})" for it in errors], intervals):
                if set(below) - {"", UNKNOWN}:
                    lines.append((None, [it.strip(UNKNOWN) for it in below], [False] * len(cells)))
        return lines

    def _rows(self, markup: Markup) -> tuple[list[str], list[list[str]], list[list[str]]]:
        """The head, the body and the foot."""
        stubs, cells, daggers = zip(*self._lines(), strict=True)
        columns = []
        for column, marks in zip(zip(*cells, strict=True), zip(*daggers, strict=True), strict=True):
            pad = paddings if markup is PLAIN else centred_paddings
            marked = [cell + _DAGGER * mark for cell, mark in zip(column, marks, strict=True)]
            columns.append(list(map(markup.cell, marked, pad(marked))))
        body = [
            [self._stub(name, markup) if name else "", *row]
            for name, *row in zip(stubs, *columns, strict=True)
        ]
        head = ["", *map(markup.text, self._headings())]
        foot = [
            [markup.text(name), *map(markup.cell, row), "", ""][: len(head)]
            for name, row in self._facts().items()
        ]
        return head, body, foot

    def _headings(self) -> list[str]:
        (first, *others), level = self._fits.values(), percent(self._level)
        if others:
            return list(self._fits)
        if first.is_posterior:
            return ["Posterior mean", "Std. deviation", f"{level} interval"]
        return ["Estimate", "Std. error", f"{level} interval"]

    def _notes(self, markup: Markup | None = None) -> str:
        fits, notes = self._fits, list[str | Remark]()
        if len(fits) > 1:
            level = percent(self._level)
            notes.append(f"Standard errors are in parentheses, and {level} intervals in brackets.")
        by_owners: dict[tuple[str, ...], list[str | Remark]] = {}
        for note in dict.fromkeys(note for fit in fits.values() for note in fit.notes):
            owners = tuple(title for title, fit in fits.items() if note in fit.notes)
            by_owners.setdefault(owners, []).append(note)
        notes += by_owners.pop(tuple(fits), [])
        for owners, own in by_owners.items():
            notes += [f"Column{'s' * (len(owners) > 1)} {listed(owners)}:", *own]
        if any(it.is_doubtful for fit in fits.values() for it in fit.estimates.values()):
            notes.append(
                f"{_DAGGER}Weakly identified or, without a standard error, not identified."
            )
        name, text = partial(self._name, markup=markup), markup.text if markup else str
        return " ".join(text(it) if isinstance(it, str) else it.sentence(name) for it in notes)

    def _sides(self) -> str:
        return "l" + "c" * len(self._headings())

    def to_latex(self) -> str:
        """The table for `\\input`. It needs only booktabs, and with a caption or label it is a float."""
        head, body, foot = self._rows(LATEX)
        for row in body[1:] if len(self._fits) > 1 else ():
            row[0] = row[0] and rf"\addlinespace\relax {row[0]}"
        opening, closing = [r"\begin{center}"], r"\end{center}"
        if self._caption or self._label:
            opening = [r"\begin{table}[htbp]", r"\centering"]
            opening.append(
                rf"\caption{{{LATEX.name(self._caption or 'Estimates', has_formulas=True)}}}"
            )
            opening += [rf"\label{{{self._label}}}"] if self._label else []
            opening.append(r"\smallskip")
            closing = r"\end{table}"
        notes = rf"\parbox{{0.85\linewidth}}{{\footnotesize\emph{{Notes.}} {self._notes(LATEX)}}}"
        opening += [r"\small"] * (len(self._fits) > 2)
        table = tabular(self._sides(), [head], body, foot)
        return (
            "\n".join([NEEDS_BOOKTABS, *opening, table, "", r"\smallskip", notes, closing]) + "\n"
        )

    def to_markdown(self) -> str:
        """A pipe table, with its notes."""
        head, body, foot = self._rows(MARKDOWN)
        caption = (
            [f"**{MARKDOWN.name(self._caption, has_formulas=True)}**"] if self._caption else []
        )
        table = pipe_table(self._sides(), head, [*body, *foot])
        return "\n\n".join([*caption, table, f"*Notes.* {self._notes(MARKDOWN)}"]) + "\n"

    def to_csv(self) -> str:
        """One number a cell, rounded as in the other forms, in four columns for each fit."""
        titles = [f"{title} " for title in self._fits] if len(self._fits) > 1 else [""]
        parts = [
            "estimate",
            "standard error",
            *(f"{percent(self._level)} {it}" for it in ("low", "high")),
        ]
        rows = [["parameter", *(title + part for title in titles for part in parts), "notes"]]
        for name in self._parameters:
            fits = self._fits.values()
            every = [fit.estimates.get(name, Estimate(fit.fixed.get(name))) for fit in fits]
            values = [
                v for it in every for v in (it.value, it.error, *(it.interval or (None, None)))
            ]
            doubted = [title for title, it in zip(self._fits, every, strict=True) if it.is_doubtful]
            note = "weakly or not identified" + f" in {listed(doubted)}" * (len(titles) > 1)
            cells = map(self._formats[name].unscaled, values)
            rows.append([self._name(name, None), *cells, note * bool(doubted)])
        for name, facts in self._facts().items():
            plain = (it.replace(",", "").replace(UNKNOWN, "") for it in facts)
            rows.append([name, *(cell for it in plain for cell in (it, "", "", "")), ""])
        rows.append(["Notes", *[""] * (len(rows[0]) - 2), self._notes()])
        return as_csv(rows)

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the table to a file that ends in .tex, .md or .csv."""
        forms = {".tex": self.to_latex, ".md": self.to_markdown, ".csv": self.to_csv}
        if (form := forms.get(Path(file).suffix.lower())) is None:
            raise InputError(f"{file}: the ending chooses the format. Use .tex, .md or .csv.")
        save_text(file, form())

    def __repr__(self) -> str:
        head, body, foot = self._rows(PLAIN)
        widths = [max(map(len, column)) for column in zip(head, *body, *foot, strict=True)]
        rule = "-" * (sum(widths) + 3 * (len(widths) - 1))

        def line(row: Sequence[str]) -> str:
            centred = (f"{cell:^{width}}" for cell, width in zip(row[1:], widths[1:], strict=True))
            return "   ".join([row[0].ljust(widths[0]), *centred]).rstrip()

        lines = [rule, line(head), rule, *map(line, body), rule, *map(line, foot), rule]
        notes = textwrap.fill(self._notes(PLAIN), min(max(len(rule), 60), WIDTH))
        return "\n".join([*filter(None, [PLAIN.text(self._caption or "")]), *lines, notes])

    def _repr_html_(self) -> str:
        head, body, foot = self._rows(HTML)

        def line(row: Sequence[str], tag: str = "td", has_rule: bool = False) -> str:
            style = "white-space: nowrap" + "; border-top: 1px solid" * has_rule
            cells = (
                f'<{tag} style="text-align: {"center" if place else "left"}; {style}">{cell}</{tag}>'
                for place, cell in enumerate(row)
            )
            return f"<tr>{''.join(cells)}</tr>"

        caption = (
            f"<caption>{HTML.name(self._caption, has_formulas=True)}</caption>"
            if self._caption
            else ""
        )
        rows = [*map(line, body), *(line(row, has_rule=not at) for at, row in enumerate(foot))]
        table = f"<table>{caption}<thead>{line(head, 'th')}</thead><tbody>{''.join(rows)}</tbody></table>"
        notes = f"<p><small><em>Notes.</em> {self._notes(HTML)}</small></p>"
        return f'<div style="overflow-x: auto">{table}</div>{notes}'
