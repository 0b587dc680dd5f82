"""What the user settled about a file, and what was skipped or assumed in reading it."""

import unicodedata
from dataclasses import dataclass, field


@dataclass
class Reading:
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    sheet: str | None = None
    names: tuple[str, ...] = ()
    """Columns that the study names. They tell the header from a title."""
    settle: str = "Set data.{}"
    """How a message offers the key that settles a doubt."""
    likely_decimal: str | None = "."
    """What the file as a whole suggests for 1.234 and 1,234."""
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def folded(name: str) -> str:
    """A column's name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
