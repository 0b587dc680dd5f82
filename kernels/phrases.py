"""Small phrases that messages, answers and reports share, so that each is spelt one way."""

from collections.abc import Sequence


def p_value(p: float | None) -> str:
    """To two digits."""
    return "undefined" if p is None else "< 0.001" if p < 0.001 else f"{p:#.2g}"


def p_is(p: float | None) -> str:
    """For a sentence: "p = 0.23" or "p < 0.001"."""
    shown = p_value(p)
    return f"p {shown}" if shown[0] == "<" else f"p = {shown}"


def listed(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """As in "1 row" or "5,030 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(names: Sequence[str], most: int = 10) -> str:
    """A list in words, cut short if it is long."""
    rest = len(names) - most + 1
    return listed([*names[: most - 1], f"{rest:,} more"] if rest > 1 else names)
