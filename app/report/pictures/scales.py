"""A parameter along an axis: its scale, its labels and its distribution."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats
from abmfit.report.picture import BLUE
from abmfit.storage.results import Store
from abmfit.sweeps.inference.intervals import is_numeric, searched_range
from abmfit.sweeps.space import Space
from abmfit.sweeps.space.column import Column
from abmfit.sweeps.space.parameter import Parameter

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEVELS = 60
_MOST_LABELS = 12


def numbers(rows: pa.Table, name: str) -> Floats:
    """A column, with NaN for what is null or infinite."""
    values = np.asarray(rows[name].cast(pa.float64()).to_numpy())
    return np.where(np.isfinite(values), values, np.nan)


def short(text: object, width: int = 28) -> str:
    whole = str(text)
    return whole if len(whole) <= width else f"{whole[: width // 2]}…{whole[1 - width // 2 :]}"


def log_axis(axes: Axes, side: str) -> None:
    """Matplotlib's own labels for it are formulas, which the house style does not set."""
    from matplotlib import ticker

    axes.set(**{f"{side}scale": "log"})
    axis = axes.xaxis if side == "x" else axes.yaxis
    low, high = sorted(axis.get_view_interval())
    if high < 8 * low:
        axis.set_major_locator(ticker.MaxNLocator(4))
    else:
        steps = (1.0, 3.0) if high < 300 * low else (1.0,)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=6))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


@dataclass(frozen=True)
class Scale:
    """Numbers stand at their values, and other choices at their index."""

    column: Column

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def searched(self) -> tuple[float, float]:
        column = self.column
        return searched_range(column) if is_numeric(column) else (column.low, column.high)

    def place(self, value: Any) -> float:
        return float(value) if is_numeric(self.column) else self.column.held(value)

    def places(self, rows: pa.Table) -> Floats:
        if is_numeric(self.column):
            return numbers(rows, self.name)
        return self.column.from_arrow(rows[self.name])

    def label(self, axes: Axes, side: str = "x") -> None:
        """Call it after drawing, since the ticks depend on what is shown."""
        axis = axes.xaxis if side == "x" else axes.yaxis
        axis.set_label_text(short(self.name))
        if self.column.log:
            log_axis(axes, side)
        elif not is_numeric(self.column):
            choices = self.column.choices or ()
            shown = range(0, len(choices), -(-len(choices) // _MOST_LABELS))
            turn = 45 if side == "x" and len(choices) > 4 else 0
            axis.set_ticks(shown, [short(choices[each], 12) for each in shown], rotation=turn)
            axes.set(**{f"{side}lim": (-0.5, len(choices) - 0.5)})
        else:
            axes.locator_params("x" if side == "x" else "y", nbins=5, integer=self.column.integer)

    def _straight(self, values: Floats) -> Floats:
        return np.log(values) if self.column.log else values

    def edges(self, values: Floats, bins: int, *, lattice: bool = False) -> Floats:
        """A bin for each level where there are few, or else equal bins on this scale."""
        if not is_numeric(self.column):
            return np.arange(self.column.high + 2, dtype=float) - 0.5
        levels = np.unique(self._straight(values))
        if len(levels) == 1:
            low, high = self._straight(np.array(self.searched))
            edges = levels + np.array([-1, 1]) * ((high - low) / 100 or 0.5)
        elif lattice or (not self.column.continuous and len(levels) <= _MOST_LEVELS):
            middles = (levels[1:] + levels[:-1]) / 2
            edges = np.r_[2 * levels[0] - middles[0], middles, 2 * levels[-1] - middles[-1]]
        else:
            margin = (levels[-1] - levels[0]) * 1e-6  # so that rounding loses no extreme value
            edges = np.linspace(levels[0] - margin, levels[-1] + margin, bins + 1)
        return np.exp(edges) if self.column.log else edges

    def histogram(
        self,
        axes: Axes,
        values: Floats,
        weights: Floats | None = None,
        *,
        lattice: bool = False,
        label: str | None = None,
    ) -> None:
        size = len(values) if weights is None else weights.sum() ** 2 / (weights**2).sum()
        edges = self.edges(values, int(np.clip(1.5 * np.sqrt(size), 6, 40)), lattice=lattice)
        mass = np.histogram(values, edges, weights=weights)[0]
        heights = mass / np.diff(self._straight(edges)) if self.column.continuous else mass
        axes.stairs(heights, edges, fill=True, color=BLUE, alpha=0.5, label=label)
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)


def scales_of(store: Store) -> dict[str, Scale]:
    """The study's parameters, with each share as one of its own."""
    parameters = {
        name: Parameter.model_validate(
            {
                key: value
                for key, value in keys.items()
                if key != "prior" and value is not None and value is not False
            }
        )
        for name, keys in store.require_manifest()["study"]["parameters"].items()
    }
    return {column.name: Scale(column) for column in Space(parameters).columns}


def first(count: int, most: int, things: str) -> str:
    """The end of a caption, which says so if not all are shown."""
    return f" (the first {most} of {count:,} {things})." if count > most else "."


def label_rows(axes: Axes, names: list[str]) -> None:
    """Name rows 0, 1, ... from the top, and make the figure tall enough for them."""
    labels = [textwrap.fill(short(name, 48), 26) for name in names]
    axes.set_yticks(range(len(names)), labels)
    axes.set_ylim(len(names) - 0.5, -0.5)
    if figure := axes.get_figure(root=True):
        figure.set_figheight(1.3 + 0.34 * len(names))
