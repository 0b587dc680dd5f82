"""The options for reading a data file, and the notes on what was skipped or assumed."""

import unicodedata
from dataclasses import dataclass, field


@dataclass
class Reading:
    """The user's options for one file, where None means to detect it, and the notes made on it."""

    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    sheet: str | None = None
    names: tuple[str, ...] = ()
    """Columns that the study names. They tell the header from a title."""
    settle: str = "Set data.{}"
    """The template by which a message names the option that resolves an ambiguity."""
    likely_decimal: str | None = "."
    """What the file as a whole suggests for 1.234 and 1,234."""
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def folded(name: str) -> str:
    """A column's name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
