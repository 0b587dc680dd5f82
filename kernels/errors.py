"""The two ways in which abmfit fails, kept in the lowest layer because every layer raises them."""

from collections.abc import Iterable
from contextvars import ContextVar
from difflib import get_close_matches

ON_THE_COMMAND_LINE = ContextVar("on the command line", default=False)


class InputError(ValueError):
    """The study, data or arguments cannot be used. The message names the place and the fix."""


class RunError(RuntimeError):
    """The input was sound, but the work could not be finished."""


def argument(name: str) -> str:
    """An argument as this user spells it: a flag on the command line, and a keyword in Python."""
    return f"--{name}" if ON_THE_COMMAND_LINE.get() else f"{name}="


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that points from an unknown word to the known ones."""
    by_lower_case = {name.lower(): name for name in known}
    if close := get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    if not by_lower_case:
        return "There are none to choose from."
    return f"Choose from: {', '.join(by_lower_case.values())}."
