"""The picture of a race."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from abmfit.analyses.race.result import RaceResult
from abmfit.analyses.race.tables import outcomes
from abmfit.report.marks import (
    loss_axis,
    name_rows,
    numbers,
    where,
)
from abmfit.report.picture import MOST_ROWS, Axes, Picture, in_rows
from abmfit.report.theme import BLUE, GREY
from abmfit.storage.results import Store


def pictures(result: RaceResult, store: Store) -> Iterator[Picture]:
    caption = "The further left, the better a model predicts blocks that its fit did not see"
    draw = partial(_held_out, store, result)
    yield from in_rows("held_out", "Held-out losses", caption, len(result.ranking), draw, "models")


def _held_out(store: Store, result: RaceResult, axes: Axes) -> None:
    held, ranking = store.table("held_out"), result.ranking[:MOST_ROWS]
    for place, row in enumerate(ranking):
        losses = numbers(where(held, model=row["model"]), "loss")
        axes.plot(losses, np.full(len(losses), place), "o", color=GREY, alpha=0.7, label="one fold")
    means = np.array([row["loss"] for row in ranking], float)
    axes.plot(means, range(len(means)), "|", color=BLUE, ms=16, mew=3, label="mean")
    names = zip(ranking, outcomes(result), strict=False)
    name_rows(axes, [f"{row['model']} ({outcome})" for row, outcome in names], zero=False)
    loss_axis(axes, "x", numbers(held, "loss"), "held-out loss")
