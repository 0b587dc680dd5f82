"""The colours and Matplotlib settings that all pictures share."""

from contextlib import AbstractContextManager
from typing import Any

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


def house_style() -> AbstractContextManager[None]:
    """The settings to draw under. In them a `$` in a user's name is not a formula."""
    import matplotlib

    return matplotlib.rc_context(_STYLE)
