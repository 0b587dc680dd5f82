"""The pictures of a posterior."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from abmfit.report.picture import BLUE, RED, Picture
from abmfit.report.pictures import marks
from abmfit.report.pictures.marks import Answer, paneled, thinned
from abmfit.report.pictures.scales import Scale, log_axis, numbers, scales_of, short
from abmfit.storage.results import Store

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CHAINS = 6
_MOST_STEPS = 200


def pictures(store: Store, answer: Answer) -> Iterator[Picture]:
    scales, draws = scales_of(store).values(), cache(partial(store.table, "draws"))
    caption = "The higher the curve, the more probable the value, given the data and the prior"
    yield from paneled(
        ("posterior", "Posterior distributions", caption),
        scales,
        lambda axes, scale: _marginal(axes, scale, draws(), answer),
    )
    caption = (
        "Darker cells hold more of the posterior; a slanted cloud means that the two trade off"
    )
    yield from paneled(
        ("pairs", "Parameters in pairs", caption),
        itertools.combinations(scales, 2),
        lambda axes, pair: _joint(axes, pair, draws(), lattice=answer["method"] == "grid"),
        "pairs",
    )
    if answer["method"] == "mcmc":
        caption = "Each colour is a chain; sound chains overlap, and neither drift nor stick"
        yield from paneled(
            ("chains", "The chains", caption),
            scales,
            lambda axes, scale: _chains(axes, scale, draws(), answer),
        )
    if answer["method"] == "smc":
        caption = "A tolerance that still falls at the right means that more simulations would help"
        yield from paneled(("tolerances", "The tolerance", caption), [store], _tolerances)
    yield from marks.checks_picture(answer, "Predictive checks", "from the posterior")
    caption = "The band allows for both the model's randomness and the doubt about its parameters"
    yield from paneled(
        ("forecast", "Forecast", caption),
        dict.fromkeys(row["output"] for row in answer.get("forecast", ())),
        partial(_forecast, answer),
        "outputs",
    )


def _marginal(axes: Axes, scale: Scale, draws: pa.Table, answer: Answer) -> None:
    lattice = answer["method"] == "grid"
    scale.histogram(axes, scale.places(draws), numbers(draws, "weight"), lattice=lattice)
    if ends := answer["intervals"].get(scale.name):
        axes.axvline(answer["median"][scale.name], color=RED, label="median")
        marks.interval(axes, ends, answer["level"])
    scale.label(axes)


def _joint(axes: Axes, pair: tuple[Scale, Scale], draws: pa.Table, *, lattice: bool) -> None:
    across, up = (scale.places(draws) for scale in pair)
    bins = int(np.clip(np.sqrt(len(draws)) / 1.5, 8, 30))
    edges = [pair[0].edges(across, bins, lattice=lattice), pair[1].edges(up, bins, lattice=lattice)]
    mass = np.histogram2d(across, up, edges, weights=numbers(draws, "weight"))[0]
    shown = np.where(mass > 0, mass, np.nan).T
    axes.pcolormesh(*edges, shown, cmap="Blues", vmin=0, rasterized=True)
    pair[0].label(axes)
    pair[1].label(axes, "y")


def _chains(axes: Axes, scale: Scale, draws: pa.Table, answer: Answer) -> None:
    chains = scale.places(draws).reshape(answer["chains"], -1)
    steps = thinned(chains.shape[1], _MOST_STEPS)
    axes.plot(steps + 1, chains[:_MOST_CHAINS, steps].T, lw=0.8, alpha=0.8)
    some = f", {_MOST_CHAINS} of {len(chains)} chains shown" if len(chains) > _MOST_CHAINS else ""
    r_hat = np.array(answer["r_hat"][scale.name], float)
    axes.set(title=f"R-hat {r_hat:.2f}{some}", xlabel="step after the warm-up")
    scale.label(axes, "y")


def _tolerances(axes: Axes, store: Store) -> None:
    rows = store.table("generations")
    tolerances = numbers(rows, "tolerance")
    axes.plot(numbers(rows, "simulations"), tolerances, "o-", color=BLUE)
    axes.set(xlabel="simulations", ylabel="tolerance")
    if (tolerances > 0).all():
        log_axis(axes, "y")


def _forecast(answer: Answer, axes: Axes, output: str) -> None:
    rows = pa.Table.from_pylist([row for row in answer["forecast"] if row["output"] == output])
    ahead, median, low, high = (numbers(rows, name) for name in ("ahead", "median", "low", "high"))
    label = f"{100 * answer['level']:g}% of runs"
    if len(ahead) > 1:
        axes.fill_between(ahead, low, high, color=BLUE, alpha=0.2, lw=0, label=label)
    else:
        axes.vlines(ahead, low, high, BLUE, alpha=0.2, lw=12, label=label)
    axes.plot(ahead, median, "o-" if len(ahead) <= 30 else "-", color=BLUE, label="median")
    axes.set(title=short(output), xlabel="periods ahead")
    axes.locator_params("x", integer=True, min_n_ticks=1)
