"""The pictures of a posterior."""

import itertools
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import pyarrow as pa

from abmfit.analyses.posterior.result import PosteriorResult
from abmfit.report.marks import (
    checks_picture,
    interval_bar,
    log_axis,
    numbers,
    short,
    thinned,
)
from abmfit.report.picture import Axes, Picture, paneled
from abmfit.report.scales import Scale, scales_of
from abmfit.report.theme import BLUE, RED
from abmfit.storage.results import Store

_MOST_CHAINS = 6
_MOST_STEPS = 200
Read = Callable[[], pa.Table]


def pictures(result: PosteriorResult, store: Store) -> Iterator[Picture]:
    scales, draws = scales_of(result._space).values(), cache(partial(store.table, "draws"))
    caption = "The higher the curve, the more probable the value, given the data and the prior"
    draw = partial(_marginal, draws, result)
    yield from paneled("posterior", "Posterior distributions", caption, scales, draw, "parameters")
    caption = "Darker cells hold more of the posterior; a slanted cloud shows a trade-off"
    pairs, draw = itertools.combinations(scales, 2), partial(_joint, draws, result.method == "grid")
    yield from paneled("pairs", "Parameters in pairs", caption, pairs, draw, "pairs")
    if result.method == "mcmc":
        caption = "Each colour is a chain; sound chains overlap, and neither drift nor stick"
        draw = partial(_chains, draws, result)
        yield from paneled("chains", "The chains", caption, scales, draw, "parameters")
    if result.method == "smc":
        caption = "A tolerance that still falls at the right means that more simulations would help"
        yield from paneled("tolerances", "The tolerance", caption, [store], _tolerances)
    yield from checks_picture(result.checks, "Predictive checks", "from the posterior")
    caption = "The band allows for both the model's randomness and the doubt about its parameters"
    outputs = dict.fromkeys(row["output"] for row in getattr(result, "forecast", ()))
    yield from paneled(
        "forecast", "Forecast", caption, outputs, partial(_forecast, result), "outputs"
    )


def _marginal(draws: Read, result: PosteriorResult, axes: Axes, scale: Scale) -> None:
    lattice = result.method == "grid"
    scale.histogram(axes, scale.places(draws()), numbers(draws(), "weight"), lattice=lattice)
    if ends := result.intervals.get(scale.name):
        axes.axvline(result.median[scale.name], color=RED, label="median")
        interval_bar(axes, ends, result.level)
    scale.label(axes)


def _joint(draws: Read, lattice: bool, axes: Axes, pair: tuple[Scale, Scale]) -> None:
    across, up = (scale.places(draws()) for scale in pair)
    bins = int(np.clip(np.sqrt(len(across)) / 1.5, 8, 30))
    edges = [pair[0].edges(across, bins, lattice=lattice), pair[1].edges(up, bins, lattice=lattice)]
    mass = np.histogram2d(across, up, edges, weights=numbers(draws(), "weight"))[0]
    shown = np.where(mass > 0, mass, np.nan).T
    axes.pcolormesh(*edges, shown, cmap="Blues", vmin=0, rasterized=True)
    pair[0].label(axes)
    pair[1].label(axes, "y")


def _chains(draws: Read, result: PosteriorResult, axes: Axes, scale: Scale) -> None:
    chains = scale.places(draws()).reshape(result.chains, -1)
    steps = thinned(chains.shape[1], _MOST_STEPS)
    axes.plot(steps + 1, chains[:_MOST_CHAINS, steps].T, lw=0.8, alpha=0.8)
    some = f", {_MOST_CHAINS} of {len(chains)} chains shown" if len(chains) > _MOST_CHAINS else ""
    r_hat = np.array(result.r_hat[scale.name], float)
    axes.set(title=f"R-hat {r_hat:.2f}{some}", xlabel="step after the warm-up")
    scale.label(axes, "y")


def _tolerances(axes: Axes, store: Store) -> None:
    rows = store.table("generations")
    tolerances = numbers(rows, "tolerance")
    axes.plot(numbers(rows, "simulations"), tolerances, "o-", color=BLUE)
    axes.set(xlabel="simulations", ylabel="tolerance")
    if (tolerances > 0).all():
        log_axis(axes, "y")


def _forecast(result: PosteriorResult, axes: Axes, output: str) -> None:
    rows = pa.Table.from_pylist([row for row in result.forecast if row["output"] == output])
    ahead, median, low, high = (numbers(rows, name) for name in ("ahead", "median", "low", "high"))
    label = f"{100 * result.level:g}% of runs"
    if len(ahead) > 1:
        axes.fill_between(ahead, low, high, color=BLUE, alpha=0.2, lw=0, label=label)
    else:
        axes.vlines(ahead, low, high, BLUE, alpha=0.2, lw=12, label=label)
    axes.plot(ahead, median, "o-" if len(ahead) <= 30 else "-", color=BLUE, label="median")
    axes.set(title=short(output), xlabel="periods ahead")
    axes.locator_params("x", integer=True, min_n_ticks=1)
