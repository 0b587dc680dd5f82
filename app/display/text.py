"""Sections as plain text."""

import re
import textwrap
from collections.abc import Sequence

from abmfit.display.sections import Section

WIDTH = 100
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def harmless(text: str) -> str:
    """Users' text must not steer their terminal."""
    return _CONTROL.sub(lambda found: repr(found.group())[1:-1], text)


def as_text(sections: Sequence[Section], warnings: Sequence[str]) -> str:
    paragraphs = []
    for section in sections:
        paragraphs.append("\n".join([section.title, *_table(section)]))
        if section.notes:
            paragraphs.append("\n".join(textwrap.fill(note, WIDTH) for note in section.notes))
    if warnings:
        listed = (textwrap.fill(f"- {each}", WIDTH, subsequent_indent="  ") for each in warnings)
        paragraphs.append("\n".join(["Warnings", *listed]))
    return harmless("\n\n".join(paragraphs))


def _table(section: Section) -> list[str]:
    if not section.rows:
        return []
    widths = [max(map(len, column)) for column in zip(section.columns, *section.rows, strict=True)]
    lines = [section.columns, ["-" * width for width in widths], *section.rows]
    return [f"  {'  '.join(map(str.ljust, line, widths))}".rstrip() for line in lines]
