"""The pictures of an emulator: its waves, and its predictions of held-out runs."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from abmfit.report.marks import distinct, numbers, short, thinned, where
from abmfit.report.picture import Axes, Picture, paneled
from abmfit.report.scales import Scale
from abmfit.report.theme import BLUE, GREY, INK, RED
from abmfit.storage.results import Store

_MOST_RUNS = 1500


def emulator_pictures(store: Store, scales: list[Scale]) -> Iterator[Picture]:
    tables = store.table_names()
    if "waves" in tables:
        caption = (
            "Each dot is a run. The band is where the next wave goes: it should narrow and settle"
        )
        numeric = [it for it in scales if it.column.choices is None]
        yield from paneled(
            "waves", "The waves closing in", caption, numeric, partial(_waves, store), "parameters"
        )
    if "emulator_held_out" in tables:
        names = [name for (name,) in distinct(store.table("emulator_held_out"), "component")]
        caption = (
            "The latest runs, against an emulator that was fitted without them, in standardised units. They "
            "should scatter evenly about the line"
        )
        yield from paneled(
            "held_out",
            "The emulator against held-out runs",
            caption,
            names,
            partial(_held_out, store),
            "components",
        )


def _waves(store: Store, axes: Axes, scale: Scale) -> None:
    runs, waves = store.table("runs", "waves"), where(store.table("waves"), parameter=scale.name)
    shown = thinned(len(runs), _MOST_RUNS)
    axes.plot(
        shown + 1,
        scale.places(runs)[shown],
        ".",
        color=GREY,
        alpha=0.5,
        ms=3,
        rasterized=True,
        label="run",
    )
    made, best, low, high = (numbers(waves, it) for it in ("runs", "best", "low", "high"))
    axes.fill_between(made, low, high, color=BLUE, alpha=0.25, lw=0, label="plausible", zorder=3)
    axes.plot(made, best, color=RED, label="estimate so far", zorder=4)
    scale.label(axes, "y")
    axes.set_xlabel("runs made")


def _held_out(store: Store, axes: Axes, name: str) -> None:
    rows = where(store.table("emulator_held_out"), component=name)
    predicted, simulated = numbers(rows, "predicted"), numbers(rows, "simulated")
    axes.plot(predicted, simulated, ".", color=BLUE, alpha=0.6, label="held-out run")
    axes.axline((0, 0), slope=1, color=INK, lw=0.9, label="equal")
    inside = np.mean(abs(numbers(rows, "z")) < 1.96)
    axes.set(
        title=f"{short(name, 24)}: {inside:.0%} in its 95% band",
        xlabel="emulated",
        ylabel="simulated",
    )
