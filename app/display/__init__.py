"""Answers and progress, for a reader."""

from abmfit.display.sections import Section, number, span

__all__ = ["Section", "number", "span"]
