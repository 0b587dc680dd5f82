"""What the pictures of sweeps, sensitivity, diagnoses and scenarios draw with."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abmfit.kernels.layout import Floats
from abmfit.report.picture import BLUE, GREY, Picture, panels
from abmfit.storage.results import Store
from abmfit.sweeps.space import Parameter, Space
from abmfit.sweeps.space.column import Column

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS, MOST_MARKS, MOST_ROWS = 6, 300, 12


def paneled(
    name: str,
    title: str,
    caption: str,
    items: Sequence[Any],
    draw_panel: Callable[[Axes, Any], None],
    noun: str = "summaries",
) -> list[Picture]:
    """A picture with a panel for each of the first items and one legend; none without items."""
    shown = items[:MOST_PANELS]

    def draw(figure: Figure) -> None:
        legend: dict[str, Any] = {}
        for axes, item in zip(panels(figure, len(shown)), shown, strict=True):
            axes.locator_params(nbins=4)
            draw_panel(axes, item)
            handles, labels = axes.get_legend_handles_labels()
            legend.update(zip(labels, handles, strict=True))
        if legend:
            figure.legend(list(legend.values()), list(legend), loc="outside lower center", ncols=3)

    caption = f"{caption}{first_of(len(shown), len(items), noun)}."
    return [Picture(name, title, caption, draw)] if shown else []


def first_of(shown: int, total: int, noun: str) -> str:
    return f" (the first {shown} of {total:,} {noun})" if total > shown else ""


def short(name: object, width: int = 36) -> str:
    text = str(name)
    return text if len(text) <= width else f"{text[: width // 2]}…{text[1 - width // 2 :]}"


def columns_of(parameters: Mapping[str, Any]) -> tuple[Column, ...]:
    return Space({name: Parameter.model_validate(it) for name, it in parameters.items()}).columns


def parameters_of(store: Store) -> tuple[Column, ...]:
    return columns_of(store.require_manifest()["study"]["parameters"])


def numbers(rows: pa.Table, name: str) -> Floats:
    """A column, with NaN for what is null or infinite."""
    values = np.asarray(rows[name].cast(pa.float64(), safe=False), dtype=np.float64)
    return np.where(np.isfinite(values), values, np.nan)


def where(rows: pa.Table, **equal: object) -> pa.Table:
    for name, value in equal.items():
        rows = rows.filter(pc.field(name) == value)
    return rows


def thinned(count: int, most: int = MOST_MARKS) -> slice:
    return slice(None, None, max(1, -(-count // most)))


def parameter_axis(axes: Axes, column: Column, side: str = "x") -> None:
    """Name an axis after a parameter, and give it that parameter's scale or choices."""
    from matplotlib import ticker

    axis = axes.xaxis if side == "x" else axes.yaxis
    axis.set_label_text(short(column.name))
    if column.choices:
        places = range(len(column.choices))[thinned(len(column.choices), 6)]
        axis.set_ticks(
            places, [short(column.choices[at], 48 // max(3, len(places))) for at in places]
        )
    elif column.log:
        axes.set(**{f"{side}scale": "log"})
        if column.high / column.low < 100:
            is_narrow = column.high / column.low < 5
            axis.set_major_locator(
                ticker.MaxNLocator(4) if is_narrow else ticker.LogLocator(subs=(1, 2, 5))
            )
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(ticker.NullLocator())
    elif column.integer:
        axis.set_major_locator(ticker.MaxNLocator(4, integer=True))


def intervals(
    axes: Axes, x: Any, y: Any, low: Floats, high: Floats, colour: str = BLUE, **dots: Any
) -> None:
    """Dots on horizontal bars. A dot may lie outside its bar, or have none."""
    axes.hlines(y, low, high, colour, linewidth=2)
    axes.plot(x, y, "o", color=colour, markersize=5, **dots)


def name_rows(axes: Axes, names: Iterable[object], zero: bool = True) -> None:
    labels = [short(name, 20) for name in names]
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    if zero:
        axes.axvline(0, color=GREY, linewidth=0.8, zorder=0)


def say_if_empty(axes: Axes, values: Floats, reason: str = "No value is defined.") -> None:
    if not np.isfinite(values).any():
        axes.text(0.5, 0.5, textwrap.fill(reason, 28), ha="center", transform=axes.transAxes)
