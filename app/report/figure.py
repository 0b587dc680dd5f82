"""A Matplotlib figure that keeps the house style wherever it is saved or shown."""

import io
import warnings
from typing import Any

from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, LogFormatterMathtext

from abmfit.report.sections import harmless
from abmfit.report.theme import house_style


class _PlainLog(LogFormatter):
    """Labels the ticks that Matplotlib would, as 0.01 in place of a formula."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) and f"{x:g}"


class StyledFigure(Figure):
    """Ticks are made only as a figure is rendered, so the style must hold then too."""

    def draw(self, renderer: RendererBase) -> None:
        with house_style():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with house_style():
            super().savefig(*arguments, **keywords)

    def spell_out_powers(self) -> None:
        """Formulas are off, so a log axis would show their source."""
        for axis in (each for axes in self.axes for each in (axes.xaxis, axes.yaxis)):
            if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
                axis.set_major_formatter(_PlainLog())
            if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
                axis.set_minor_formatter(_PlainLog())

    def as_svg(self) -> str:
        """The same text every time. XML cannot hold control characters, so they are spelled out."""
        text = io.StringIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # the reader's fonts draw the text
            self.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
        return harmless(text.getvalue())

    def _repr_svg_(self) -> str:
        return self.as_svg()
