"""A diagnosis's window moments, rejection rates and moment functions."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from abmfit.report.picture import BLUE, GREEN, GREY, INK, ORANGE, SKY, Picture
from abmfit.report.pictures.run_drawing import (
    MOST_PANELS,
    first_of,
    numbers,
    paneled,
    parameter_axis,
    parameters_of,
    say_if_empty,
    short,
    where,
)
from abmfit.storage.results import Store
from abmfit.sweeps.diagnostics.long_runs import stage_of
from abmfit.sweeps.diagnostics.runs import LEVEL
from abmfit.sweeps.space.column import Column

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Answer = Mapping[str, Any]
Read = Callable[..., pa.Table]
_RUNS_SHOWN = 3


def pictures(store: Store, answer: Answer) -> Iterator[Picture]:
    read, tested, functions = (
        cache(store.table),
        list(answer["findings"]),
        answer["moment_functions"],
    )
    yield from paneled(
        "window_moments",
        "Window moments of the model",
        "A stationary summary stays level from window to window, and an ergodic one has the same "
        "level in every run",
        tested,
        partial(_windows, read, answer),
    )
    yield from paneled(
        "data_windows",
        "Window moments of the data",
        "The windows of stationary data fall at random about their mean, the dashed line",
        list(answer["observed"]),
        partial(_data_windows, read),
    )
    yield from paneled(
        "rejection_rates",
        "How often the tests reject",
        "Rates near the dashed line are what chance gives, and a rate that falls as windows grow "
        "means slow mixing",
        tested,
        partial(_rejections, answer),
    )
    moved = [it for it in parameters_of(store) if any(it.name in by for by in functions.values())]
    for number, column in enumerate(moved[:MOST_PANELS], 1):
        yield from paneled(
            f"moment_functions_{number}",
            f"Moment functions of {column.name}",
            "A summary can identify the parameter where it moves one way by more than its band of "
            f"two Monte Carlo errors{first_of(MOST_PANELS, len(moved), 'parameters')}",
            [name for name, by in functions.items() if column.name in by],
            partial(_moment_function, read, answer, column),
        )


def _windows(read: Read, answer: Answer, axes: Axes, summary: str) -> None:
    rows = where(read("window_moments", stage_of(answer["length"])), kind="fixed", summary=summary)
    window = int(numbers(rows, "window").max())
    rows = where(rows, window=window).sort_by(
        [("replication", "ascending"), ("start", "ascending")]
    )
    middles = np.unique(numbers(rows, "start")) + window / 2
    values = numbers(rows, "value").reshape(-1, len(middles))
    ordered = np.fmin.reduce(values), np.fmax.reduce(values)
    axes.fill_between(
        middles, *ordered, color=SKY, alpha=0.3, linewidth=0, label="range of all runs"
    )
    for run, colour in zip(values[:_RUNS_SHOWN], (BLUE, ORANGE, GREEN), strict=False):
        axes.plot(middles, run, color=colour, linewidth=1, label="one run" * (colour == BLUE))
    if burn_in := answer["findings"][summary]["burn_in"]:
        axes.axvline(burn_in, color=INK, linestyle=":", label="end of the burn-in")
    axes.set(title=short(summary), xlabel=f"period, in windows of {window:,}")


def _data_windows(read: Read, axes: Axes, summary: str) -> None:
    rows = where(read("data_windows"), summary=summary)
    values, window = numbers(rows, "value"), numbers(rows, "window")[0]
    axes.axhline(values.mean(), color=GREY, linestyle="--", linewidth=1)
    axes.plot(numbers(rows, "start") + window / 2, values, "o-", color=INK)
    axes.set(title=short(summary), xlabel=f"period, in windows of {window:,.0f}")


def _rejections(answer: Answer, axes: Axes, summary: str) -> None:
    finding = answer["findings"][summary]
    scan = sorted((each["window"], each["rejections"]) for each in finding["scan"])
    rates = [100 * rate for _, rate in scan]
    axes.plot(rates, "o-", color=BLUE, label="stationarity")
    if (ergodicity := finding["ergodicity_rejections"]) is not None:
        axes.axhline(100 * ergodicity, color=ORANGE, label="ergodicity, on its own windows")
    axes.axhline(100 * LEVEL, color=GREY, linestyle="--", linewidth=1, label="the tests' level")
    axes.set_xticks(range(len(scan)), [f"{window:,}" for window, _ in scan])
    axes.set(
        title=short(summary), xlabel="periods in a window", ylabel="% rejected", ylim=(-4, 104)
    )


def _moment_function(read: Read, answer: Answer, column: Column, axes: Axes, summary: str) -> None:
    rows = where(read("moment_functions"), parameter=column.name, summary=summary)
    value, mean, error = (numbers(rows, name) for name in ("value", "mean", "error"))
    axes.fill_between(value, mean - 2 * error, mean + 2 * error, color=SKY, alpha=0.4, linewidth=0)
    axes.plot(value, mean, "o-", color=BLUE, markersize=3)
    shape = answer["moment_functions"][summary][column.name]
    found = ", ".join(filter(None, (shape["direction"], shape["curvature"])))
    axes.set_title(f"{short(summary)}\n{found}")
    parameter_axis(axes, column)
    say_if_empty(axes, mean)
