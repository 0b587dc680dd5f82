"""An answer's tables as LaTeX, Markdown or CSV. Whatever a user named stays text in each."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from abmfit.kernels.errors import InputError
from abmfit.report.sections import Section, harmless
from abmfit.storage.results.folder import with_home

_NUMBER = re.compile(r"(< )?[-+]?[\d,.]+(e[-+]?\d+)?%?|undefined|")
_LATEX = str.maketrans(
    {
        # In braces, `[` and `*` cannot be taken for options of the `\\` before them.
        **{sign: f"{{{sign}}}" for sign in "[]*"},
        **{sign: f"\\{sign}" for sign in "#$%&_{}"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "±": r"$\pm$",
    }
)
_MARKDOWN = re.compile(r"[\\`*\[\]|#~$@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_STARTS_A_BLOCK = re.compile(r"^(\d*)([-+=.)])(?=[-=\s]|$)")
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def numeric_columns(section: Section) -> list[bool]:
    """Those that read best aligned on the right."""
    return [all(map(_NUMBER.fullmatch, column)) for column in zip(*section.rows, strict=True)]


def _one_line(text: str) -> str:
    return " ".join(harmless(text).split())


def _in_latex(text: str) -> str:
    return _one_line(text).translate(_LATEX)


def _in_markdown(text: str) -> str:
    escaped = _MARKDOWN.sub(r"\\\g<0>", _one_line(text)).translate(_ENTITIES)
    return _STARTS_A_BLOCK.sub(r"\1\\\2", escaped)


def _latex(sections: Sequence[Section]) -> str:
    paragraphs = [r"% Needs \usepackage{booktabs}"]
    for section in sections:
        paragraphs.append(rf"\noindent\textbf{{{_in_latex(section.title)}}}")
        if section.rows:
            head, *body = (
                " & ".join(map(_in_latex, row)) + r" \\" for row in (section.columns, *section.rows)
            )
            sides = "".join("r" if is_number else "l" for is_number in numeric_columns(section))
            opening = [r"\begin{center}", rf"\begin{{tabular}}{{{sides}}}", r"\toprule\relax"]
            closing = [r"\bottomrule", r"\end{tabular}", r"\end{center}"]
            paragraphs.append("\n".join([*opening, head, r"\midrule\relax", *body, *closing]))
        paragraphs += map(_in_latex, section.notes)
    return "\n\n".join(paragraphs) + "\n"


def _markdown(sections: Sequence[Section]) -> str:
    paragraphs = []
    for section in sections:
        paragraphs.append(f"## {_in_markdown(section.title)}")
        if section.rows:
            head, *body = (list(map(_in_markdown, row)) for row in (section.columns, *section.rows))
            rule = ["--:" if is_number else "---" for is_number in numeric_columns(section)]
            paragraphs.append("\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body)))
        paragraphs += map(_in_markdown, section.notes)
    return "\n\n".join(paragraphs) + "\n"


def _csv(sections: Sequence[Section]) -> str:
    rows: list[Sequence[str]] = []
    for section in sections:
        table = [section.columns, *section.rows] if section.rows else []
        rows += [[section.title], *table, *([note] for note in section.notes), []]
    text = io.StringIO()
    write_csv(text, (map(harmless, row) for row in rows[:-1]))
    return text.getvalue()


_FORMATS: dict[str, Callable[[Sequence[Section]], str]] = {
    ".tex": _latex,
    ".md": _markdown,
    ".csv": _csv,
}


def export(
    sections: Sequence[Section], warnings: Sequence[str], path: str | os.PathLike[str]
) -> None:
    if (written_as := _FORMATS.get(Path(path).suffix.lower())) is None:
        raise InputError(f"{path}: the ending chooses the format. Use .tex, .md, .csv or .html.")
    closing = [Section("Warnings", notes=warnings)] if warnings else []
    with writing(path) as file:
        file.write_text(written_as([*sections, *closing]), encoding="utf-8", newline="")


def _as_text(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(value, str) or not value.lstrip(" ").startswith(_STARTS_A_FORMULA):
        return value
    try:
        float(value)
    except ValueError:
        return f"'{value}"
    return value


def write_csv(file: TextIO, rows: Iterable[Iterable[Any]]) -> None:
    csv.writer(file, lineterminator="\n").writerows(map(_as_text, row) for row in rows)


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """The file's path, once its folder is there."""
    if "://" in str(path):
        raise InputError("Tables, plots and copies of a report go to this machine. Give a path.")
    file = with_home(path)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        yield file
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Choose another place."
        ) from None
