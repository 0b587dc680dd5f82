"""What the pictures of fits, validations and posteriors have in common."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats
from abmfit.report.picture import BLUE, INK, RED, Picture, panels
from abmfit.report.pictures.scales import first, numbers, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure

Answer = dict[str, Any]
Item = TypeVar("Item")

MOST_PANELS = 6
MOST_ROWS = 16


def legend(figure: Figure) -> None:
    """One legend above all panels, with each label once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(entries.values(), entries, loc="outside upper left", ncols=4)


def paneled(
    words: tuple[str, str, str],
    items: Iterable[Item],
    draw: Callable[[Axes, Item], None],
    things: str = "parameters",
) -> Iterator[Picture]:
    """A picture with a panel for each item, if any. `words` are its name, title and caption."""
    every, (name, title, caption) = list(items), words

    def fill(figure: Figure) -> None:
        shown = every[:MOST_PANELS]
        for axes, item in zip(panels(figure, len(shown)), shown, strict=True):
            draw(axes, item)
        legend(figure)

    if every:
        yield Picture(name, title, caption + first(len(every), MOST_PANELS, things), fill)


def thinned(count: int, most: int) -> Any:
    """At most `most` evenly spaced indices, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def interval(axes: Axes, ends: Sequence[float], level: float) -> None:
    axes.plot(
        ends, [0.04, 0.04], "|-", color=INK, linewidth=2.5, markersize=10,
        transform=axes.get_xaxis_transform(), label=f"{100 * level:g}% interval",
    )  # fmt: skip


def loss_colours(losses: Floats) -> Normalize:
    """Most colours go to the low losses, where the differences matter."""
    from matplotlib.colors import PowerNorm

    finite = losses[np.isfinite(losses)]
    low, high = np.quantile(finite, [0, 0.9]) if len(finite) else (0, 1)
    return PowerNorm(0.5, low, high if high > low else low + 1)


def colour_bar(axes: Axes, coloured: Any) -> None:
    ticks = coloured.norm.inverse(np.array([0, 0.5, 1]))
    axes.figure.colorbar(coloured, ax=axes, label="loss", extend="max", ticks=ticks, format="%.3g")


def against_runs(figure: Figure, rows: pa.Table, names: list[str], centre: str) -> None:
    """A row for each moment, on a scale of its own, since moments share no unit."""
    axes = figure.add_subplot()
    observed, middle, low, high = (
        numbers(rows, name) for name in ("observed", centre, "low", "high")
    )
    start = np.fmin(np.fmin(observed, middle), low)
    width = np.fmax(np.fmax(observed, middle), high) - start

    def along(values: Floats) -> Floats:
        return np.where(width > 0, (values - start) / np.where(width > 0, width, 1), 0.5)

    row = np.arange(len(rows))
    axes.hlines(row, along(low), along(high), BLUE, lw=9, alpha=0.25, label="95% of runs")
    axes.plot(along(middle), row, "|", color=BLUE, markersize=13, mew=2, label="model")
    outside = (observed < low) | (observed > high)
    for chosen, style, colour, label in (
        (~outside, "o", INK, "data"),
        (outside, "X", RED, "data, outside the band"),
    ):
        if chosen.any():
            axes.plot(along(observed)[chosen], row[chosen], style, c=colour, ms=7, label=label)
    for place in row.tolist():
        text = f"data {observed[place]:.3g}, model {middle[place]:.3g}"
        axes.text(1.02, place, text, va="center", transform=axes.get_yaxis_transform())
    axes.set(xticks=[], xlim=(-0.04, 1.04), yticks=row, ylim=(len(row) - 0.5, -0.5))
    axes.set_yticklabels([short(name, 36) for name in names])
    axes.spines["bottom"].set_visible(False)
    figure.set_figheight(0.8 + 0.32 * len(row))
    legend(figure)


def checks_picture(answer: Answer, title: str, runs: str) -> Iterator[Picture]:
    names = list(answer.get("checks") or ())

    def draw(figure: Figure) -> None:
        shown = names[:MOST_ROWS]
        rows = pa.Table.from_pylist([answer["checks"][name] for name in shown])
        labels = [
            f"{short(name, 24)}, p = {answer['checks'][name]['p_value']:.2g}" for name in shown
        ]
        against_runs(figure, rows, labels, "median")

    if names:
        caption = (
            f"Data outside the band are something that runs {runs} do not reproduce; each row has "
            "its own scale, and a path is scored as a whole by how far it strays"
        )
        yield Picture("checks", title, caption + first(len(names), MOST_ROWS, "checks"), draw)
