"""The pictures of a validation."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abmfit.report.picture import BLUE, GREEN, GREY, INK, ORANGE, RED, Picture
from abmfit.report.pictures import marks
from abmfit.report.pictures.marks import MOST_ROWS, Answer, paneled
from abmfit.report.pictures.scales import (
    Scale,
    first,
    label_rows,
    log_axis,
    numbers,
    scales_of,
    short,
)
from abmfit.storage.results import Store

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Fits = Callable[[str], pa.Table]


def pictures(store: Store, answer: Answer) -> Iterator[Picture]:
    scales = scales_of(store)
    fits = cache(lambda stage: store.table("estimates", stage).drop_null())
    caption = (
        "On one simulated data set, the estimate should be near the truth, and the interval hold it"
    )
    yield from paneled(
        ("recovery", "Tests 1 and 2: recovery and width", caption),
        scales.values(),
        partial(_recovery, fits, answer),
    )
    caption = "Estimates from fresh simulated data sets should centre on the truth"
    yield from paneled(
        ("bias", "Test 3: bias", caption), scales.values(), partial(_bias, fits, answer)
    )
    for name, title, caption, draw in (
        ("noise", "Test 4: where the noise comes from",
         "More data cut sampling noise, more runs simulation noise, and more evaluations search noise",
         _noise),
        ("coverage", "Coverage",
         "Sound intervals hold the truth as often as the line says, give or take the grey band",
         _coverage),
    ):  # fmt: skip
        if answer.get(name):
            caption += first(len(answer[name]), MOST_ROWS, "parameters")
            yield Picture(name, title, caption, partial(draw, answer))
    if len(answer.get("sizes", ())) > 1:
        caption = (
            "If the data identify a parameter, its error falls about as fast as the dashed line"
        )
        yield from paneled(
            ("sizes", "Error against sample size", caption), answer["bias"], partial(_sizes, answer)
        )
    if answer.get("comparison"):
        caption = "A shorter bar is a better search for the same budget; whiskers are two Monte Carlo errors."
        yield Picture("comparison", "Searches compared", caption, partial(_comparison, answer))
    yield from _of_the_loss(store, scales, answer)


def _truth(axes: Axes, scale: Scale, answer: Answer) -> None:
    axes.axvline(scale.place(answer["truth"][scale.name]), color=INK, ls="--", label="truth")
    scale.label(axes)


def _recovery(fits: _Fits, answer: Answer, axes: Axes, scale: Scale) -> None:
    if len(refits := fits("bootstrap")):
        scale.histogram(axes, scale.places(refits), label="refits")
    axes.axvline(scale.place(answer["estimates"][scale.name]), color=RED, label="estimate")
    if ends := answer["intervals"].get(scale.name):
        marks.interval(axes, ends, answer["level"])
    _truth(axes, scale, answer)


def _bias(fits: _Fits, answer: Answer, axes: Axes, scale: Scale) -> None:
    if len(fresh := fits("fresh_data")):
        scale.histogram(axes, scale.places(fresh), label="estimates")
    if figures := answer["bias"].get(scale.name):
        axes.axvline(answer["truth"][scale.name] + figures["bias"], color=RED, label="their mean")
        axes.set_title(f"bias {figures['bias']:.2g} ± {figures['bias_error']:.2g}")
    _truth(axes, scale, answer)


def _percent(axes: Axes, label: str, names: list[str]) -> None:
    axes.xaxis.set_major_formatter("{x:.0%}")
    axes.set_xlabel(label)
    label_rows(axes, names)


def _noise(answer: Answer, figure: Figure) -> None:
    axes, names = figure.add_subplot(), list(answer["noise"])[:MOST_ROWS]
    left = np.zeros(len(names))
    for source, colour in (("sampling", BLUE), ("simulation", ORANGE), ("search", GREEN)):
        shares = [answer["noise"][name][source] for name in names]
        axes.barh(range(len(names)), shares, 0.6, left=left, color=colour, label=source)
        left = left + shares
    axes.set_xlim(0, 1)
    _percent(axes, "share of the variance", names)
    marks.legend(figure)


def _coverage(answer: Answer, figure: Figure) -> None:
    axes, names, level = figure.add_subplot(), list(answer["coverage"])[:MOST_ROWS], answer["level"]
    row, found = np.arange(len(names)), [answer["coverage"][name] for name in names]
    errors = np.array([each["error"] for each in found])
    low, high = level - 2 * errors, np.minimum(level + 2 * errors, 1)
    axes.barh(row, high - low, 0.8, left=low, color=GREY, alpha=0.25)
    axes.axvline(level, color=INK, lw=1)
    kinds = {kind: [each[kind] for each in found] for kind in ("percentile", "basic")}
    if by_errors := answer["coverage_of_standard_errors"]:
        kinds["standard errors"] = [by_errors.get(name, np.nan) for name in names]
    for (kind, shares), marker, shift in zip(kinds.items(), "osD", (-0.2, 0, 0.2), strict=False):
        axes.plot(shares, row + shift, marker, ms=6, label=kind)
    axes.set_xlim(min(0.5, axes.get_xlim()[0]), 1.01)
    _percent(axes, "intervals that hold the truth", names)
    marks.legend(figure)


def _sizes(answer: Answer, axes: Axes, name: str) -> None:
    sizes = np.array([row["size"] for row in answer["sizes"]])
    rmse, error = (
        np.array([row["errors"][name][key] for row in answer["sizes"]], float)
        for key in ("rmse", "rmse_error")
    )
    axes.errorbar(sizes, rmse, error, fmt="o-", color=BLUE, label="root-mean-square error")
    ideal = answer["bias"][name]["rmse"] / np.sqrt(sizes)
    axes.plot(sizes, ideal, "--", color=GREY, label="one over root size")
    log_axis(axes, "x")
    axes.set_xticks(sizes)
    if (rmse > 0).all():
        log_axis(axes, "y")
    axes.set(title=short(name), xlabel="times the data")


def _comparison(answer: Answer, figure: Figure) -> None:
    axes, rows = figure.add_subplot(), answer["comparison"]
    axes.barh(
        range(len(rows)), np.array([row["rmse"] for row in rows], float), 0.6,
        xerr=2 * np.array([row["rmse_error"] for row in rows], float),
        color=[BLUE if row["own"] else GREY for row in rows],
    )  # fmt: skip
    axes.set_xlabel("root-mean-square error, as a share of the ranges")
    label_rows(
        axes, [f"{row['search']}, {row['runs']:,} runs" + " (yours)" * row["own"] for row in rows]
    )


def _of_the_loss(store: Store, scales: dict[str, Scale], answer: Answer) -> Iterator[Picture]:
    tables = store.table_names()
    if "profiles" in tables:
        profiles = store.table("profiles")
        caption = (
            "The least loss with the other parameters refitted; a flat line means not identified"
        )
        yield from paneled(
            ("profiles", "Profiles of the loss", caption),
            [scales[name] for name in profiles["profiled_parameter"].unique().to_pylist()],
            partial(_profile, profiles, answer),
        )
    if "landscapes" in tables:
        cells = store.table("landscapes")
        pairs = cells.group_by(["across_parameter", "up_parameter"], use_threads=False).aggregate(
            []
        )
        caption = (
            "Dark cells fit best, with other parameters held; blank ones failed or cannot occur"
        )
        yield from paneled(
            ("landscape", "The loss landscape", caption),
            [
                (scales[row["across_parameter"]], scales[row["up_parameter"]])
                for row in pairs.to_pylist()
            ],
            partial(_surface, cells, answer),
            "pairs",
        )


def _profile(profiles: pa.Table, answer: Answer, axes: Axes, scale: Scale) -> None:
    rows = profiles.filter(pc.field("profiled_parameter") == scale.name)
    levels, which = np.unique(scale.places(rows), return_inverse=True)
    least = np.full(len(levels), np.nan)
    np.fmin.at(least, which, numbers(rows, "loss"))
    axes.plot(levels, least, "o" if scale.column.choices else "o-", color=BLUE)
    axes.set_ylabel("least loss")
    _truth(axes, scale, answer)


def _surface(cells: pa.Table, answer: Answer, axes: Axes, pair: tuple[Scale, Scale]) -> None:
    across, up = pair
    rows = cells.filter(
        (pc.field("across_parameter") == across.name) & (pc.field("up_parameter") == up.name)
    )
    places = [scale.places(rows) for scale in pair]
    # Shares move together, so they do not lie on a lattice.
    edges = [
        scale.edges(own, 21, lattice=len(np.unique(own)) <= 21)
        for scale, own in zip(pair, places, strict=True)
    ]
    column, row = (np.digitize(own, ends[1:-1]) for own, ends in zip(places, edges, strict=True))
    losses = np.full((len(edges[1]) - 1, len(edges[0]) - 1), np.nan)
    np.fmin.at(losses, (row, column), numbers(rows, "loss"))
    mesh = axes.pcolormesh(*edges, losses, norm=marks.loss_colours(losses), rasterized=True)
    truth = [scale.place(answer["truth"][scale.name]) for scale in pair]
    axes.plot(*truth, "*", color=RED, ms=14, mec="white", label="truth")
    across.label(axes)
    up.label(axes, "y")
    marks.colour_bar(axes, mesh)
