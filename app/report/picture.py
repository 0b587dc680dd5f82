"""What a picture of a result is, and the style that all pictures share.

Matplotlib is imported only when a picture is drawn, and pyplot never: no window opens and a
user's own settings stay as they are.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from abmfit.report.figure import StyledFigure

# Okabe and Ito's colours, which readers with any common colour blindness tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = PALETTE = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
INK, GREY = "#1f2933", "#8a939e"

WIDTH = 7.0
_PANEL_HEIGHT = 2.4
_STYLE: dict[Any, Any] = {
    "axes.edgecolor": GREY,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": f"cycler(color={list(PALETTE)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "image.cmap": "viridis",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "abmfit",
    "text.parse_math": False,
    "text.usetex": False,
}


@dataclass(frozen=True)
class Picture:
    """A plot that is not drawn yet. `draw` fills a blank figure and may set its height."""

    name: str
    title: str
    caption: str
    draw: Callable[[Figure], None]

    def figure(self) -> StyledFigure:
        """Draw the plot on a figure of its own."""
        from abmfit.report.figure import StyledFigure

        with house_style():
            figure = StyledFigure(figsize=(WIDTH, 3.2), layout="constrained")
            self.draw(figure)
            figure.spell_out_powers()
        return figure


def house_style() -> AbstractContextManager[None]:
    """The settings to draw under. In them a `$` in a user's name is not a formula."""
    import matplotlib

    return matplotlib.rc_context(_STYLE)


def panels(figure: Figure, count: int, columns: int = 2) -> list[Axes]:
    """Fill the figure with `count` axes, row by row, and make it tall enough for them."""
    columns = max(1, min(columns, count))
    rows = max(1, math.ceil(count / columns))
    figure.set_figheight(_PANEL_HEIGHT * rows + 0.5)
    grid = figure.add_gridspec(rows, columns)
    return [figure.add_subplot(grid[divmod(index, columns)]) for index in range(count)]
