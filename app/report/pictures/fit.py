"""The pictures of a fit."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abmfit.report.picture import BLUE, GREY, INK, ORANGE, RED, Picture
from abmfit.report.pictures import marks
from abmfit.report.pictures.marks import Answer, paneled, thinned
from abmfit.report.pictures.scales import Scale, first, log_axis, numbers, scales_of, short
from abmfit.storage.results import Store

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 1500
_MOST_PERIODS = 400
_Path = tuple[str, str | None]


def pictures(store: Store, answer: Answer) -> Iterator[Picture]:
    scales = scales_of(store)
    yield from _against_data(store.table("moments", "fit"))
    yield from _of_the_search(store, list(scales.values()))
    if "bootstrap" in answer:
        refits = cache(lambda: store.table("estimates", "bootstrap").drop_null())
        caption = (
            "Refits to resampled data: a heap much narrower than the searched range means that "
            "the data pin the parameter down"
        )
        yield from paneled(
            ("bootstrap", "Bootstrap distributions", caption),
            scales.values(),
            lambda axes, scale: _bootstrap(axes, scale, refits(), answer),
        )
    yield from marks.checks_picture(answer, "What the model was not fitted to", "at the estimate")


def _against_data(moments: pa.Table) -> Iterator[Picture]:
    in_time = moments.filter(pc.is_valid(moments["period"]))
    keys = in_time.group_by(["summary", "block"], use_threads=False).aggregate([])
    paths = [(row["summary"], row["block"]) for row in keys.to_pylist()]
    summaries = [summary for summary, _ in paths]
    yield from paneled(
        (
            "pooled_paths",
            "Model against data, over all blocks",
            "Each line is a mean over the blocks that have that period; a good fit follows the data",
        ),
        [name for name in dict.fromkeys(summaries) if summaries.count(name) > 1],
        partial(_pooled, in_time),
        "summaries",
    )
    yield from paneled(
        (
            "paths",
            "Model against data",
            "If the model is right, the data stay inside the band in about 95% of periods",
        ),
        paths,
        partial(_path, in_time),
        "paths",
    )
    others = moments.filter(pc.is_null(moments["period"]))
    if len(others):
        caption = (
            "If the model is right, the data mostly fall in the band; each row has its own scale"
        )
        caption += first(len(others), marks.MOST_ROWS, "moments")
        yield Picture("moments", "Model against data: moments", caption, partial(_moments, others))


def _moments(moments: pa.Table, figure: Figure) -> None:
    shown = moments.slice(0, marks.MOST_ROWS)
    names = [
        row["summary"] + ("" if row["block"] is None else f", block {row['block']}")
        for row in shown.to_pylist()
    ]
    numbered = [
        f"{name} [{names[: place + 1].count(name)}]" if names.count(name) > 1 else name
        for place, name in enumerate(names)
    ]
    marks.against_runs(figure, shown, numbered, "simulated")


def _lines(axes: Axes, rows: pa.Table, title: str, *, band: bool) -> None:
    """Means by period. A period without data stays a gap, and a long series is thinned."""
    period = rows["period"].to_numpy()
    counts = np.bincount(period)[period.min() :]
    shown = thinned(len(counts), _MOST_PERIODS)
    observed, simulated, low, high = (
        (
            np.bincount(period, numbers(rows, name))[period.min() :]
            / np.where(counts, counts, np.nan)
        )[shown]
        for name in ("observed", "simulated", "low", "high")
    )
    across = shown + period.min()
    if band:
        axes.fill_between(across, low, high, color=BLUE, alpha=0.2, lw=0, label="95% of runs")
    # A value between two gaps has no line to show it.
    known = np.pad(np.isfinite(observed), 1)
    alone = np.flatnonzero(known[1:-1] & ~known[:-2] & ~known[2:]).tolist()
    axes.plot(across, observed, ".-", color=INK, lw=0.9, markevery=alone, label="data")
    axes.plot(across, simulated, ".-", color=BLUE, markevery=alone, label="model")
    thinning = f" ({len(shown)} of {len(counts):,} shown)" if len(shown) < len(counts) else ""
    axes.set(title=title, xlabel=f"period{thinning}")
    axes.locator_params("x", nbins=5, integer=True)
    axes.locator_params("y", nbins=4)


def _pooled(moments: pa.Table, axes: Axes, summary: str) -> None:
    _lines(axes, moments.filter(pc.field("summary") == summary), short(summary), band=False)


def _path(moments: pa.Table, axes: Axes, path: _Path) -> None:
    (summary, block), column = path, pc.field("block")
    own = column.is_null() if block is None else column == block
    several = block is not None and pc.count_distinct(moments["block"]).as_py() > 1
    title = short(summary, 20) + (f", block {short(block, 14)}" if several else "")
    _lines(axes, moments.filter((pc.field("summary") == summary) & own), title, band=True)


def _of_the_search(store: Store, scales: list[Scale]) -> Iterator[Picture]:
    @cache
    def scored() -> tuple[pa.Table, pa.Table]:
        """Of two steps only the last, since their losses are weighted differently."""
        rows = store.table("evaluations", "fit")
        last = rows.filter(pc.field("step") == pc.max(rows["step"]))
        return last, store.table("finalists", "fit")

    caption = "Each dot is a point that the search tried; a narrow dip pins the parameter down"
    yield from paneled(
        ("loss", "The loss along each parameter", caption),
        scales,
        lambda axes, scale: _slice(axes, scale, *scored()),
    )
    caption = "Dark points fit best; a long dark valley means that two parameters trade off"
    yield from paneled(
        ("landscape", "The loss landscape", caption),
        itertools.combinations(scales, 2),
        lambda axes, pair: _landscape(axes, pair, *scored()),
        "pairs",
    )
    caption = "A line that still falls at the right means that more evaluations would help"
    yield from paneled(
        ("search", "The search's progress", caption),
        [scored],
        lambda axes, it: _progress(axes, it()[0]),
    )


def _dots(axes: Axes, across: np.ndarray, losses: np.ndarray) -> None:
    shown = thinned(len(losses), _MOST_POINTS)
    across, losses = across[shown], losses[shown]
    axes.plot(across, losses, ".", color=GREY, alpha=0.5, rasterized=True)
    if (failed := np.isnan(losses)).any():
        axes.plot(
            across[failed], np.full(failed.sum(), 0.98), "x", color=INK, label="failed",
            transform=axes.get_xaxis_transform(), rasterized=True,
        )  # fmt: skip


def _loss_axis(axes: Axes, losses: np.ndarray) -> None:
    axes.set_ylabel("loss")
    if np.nanmax(losses) > 20 * np.nanmin(losses) > 0:
        log_axis(axes, "y")


def _finalists(axes: Axes, across: np.ndarray, up: np.ndarray) -> None:
    axes.plot(across[:1], up[:1], "*", color=RED, ms=14, mec="white", label="estimate", zorder=4)
    if len(across) > 1:
        axes.plot(across[1:], up[1:], "D", color=ORANGE, ms=7, mec="white", label="rivals")


def _slice(axes: Axes, scale: Scale, rows: pa.Table, finalists: pa.Table) -> None:
    losses = numbers(rows, "loss")
    _dots(axes, scale.places(rows), losses)
    _finalists(axes, scale.places(finalists), numbers(finalists, "loss"))
    scale.label(axes)
    _loss_axis(axes, losses)


def _landscape(axes: Axes, pair: tuple[Scale, Scale], rows: pa.Table, finalists: pa.Table) -> None:
    rows = rows.take(thinned(len(rows), _MOST_POINTS)).sort_by([("loss", "descending")])
    losses, (across, up) = numbers(rows, "loss"), (scale.places(rows) for scale in pair)
    if (failed := np.isnan(losses)).any():
        axes.plot(across[failed], up[failed], "x", color=INK, label="failed", rasterized=True)
    dots = axes.scatter(
        across, up, 18, losses, norm=marks.loss_colours(losses), lw=0, rasterized=True
    )
    _finalists(axes, pair[0].places(finalists), pair[1].places(finalists))
    pair[0].label(axes)
    pair[1].label(axes, "y")
    marks.colour_bar(axes, dots)


def _progress(axes: Axes, rows: pa.Table) -> None:
    losses = numbers(rows, "loss")
    count, best = np.arange(1, len(losses) + 1), np.fmin.accumulate(losses)
    _dots(axes, count, losses)
    steps = np.r_[np.flatnonzero(np.isfinite(best) & (np.diff(best, prepend=np.nan) != 0)), -1]
    axes.step(count[steps], best[steps], where="post", color=BLUE, lw=2, label="best so far")
    axes.set_xlabel("points tried")
    _loss_axis(axes, losses)


def _bootstrap(axes: Axes, scale: Scale, refits: pa.Table, answer: Answer) -> None:
    scale.histogram(axes, scale.places(refits), label="refits")
    axes.axvline(scale.place(answer["estimates"][scale.name]), color=RED, label="estimate")
    if ends := answer["intervals"].get(scale.name):
        # A basic interval can reach below 0, where a log axis has no room.
        low = ends[0] if ends[0] > 0 or not scale.column.log else scale.searched[0]
        marks.interval(axes, [low, ends[1]], answer["bootstrap"]["level"])
        for end in scale.searched:
            axes.axvline(end, color=GREY, linestyle=":", label="searched range")
    scale.label(axes)
