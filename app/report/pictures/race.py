"""The picture of a race."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow.compute as pc

from abmfit.report.picture import BLUE, GREY, Picture
from abmfit.report.pictures.marks import MOST_ROWS, Answer, legend
from abmfit.report.pictures.scales import first, label_rows, log_axis, numbers
from abmfit.storage.results import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def pictures(store: Store, answer: Answer) -> Iterator[Picture]:
    caption = "The further left, the better a model predicts blocks that its fit did not see"
    caption += first(len(answer["ranking"]), MOST_ROWS, "models")
    yield Picture("held_out", "Held-out losses", caption, partial(_held_out, store, answer))


def _held_out(store: Store, answer: Answer, figure: Figure) -> None:
    axes, held, ranking = (
        figure.add_subplot(),
        store.table("held_out"),
        answer["ranking"][:MOST_ROWS],
    )
    for place, row in enumerate(ranking):
        losses = numbers(held.filter(pc.field("model") == row["model"]), "loss")
        axes.plot(losses, np.full(len(losses), place), "o", color=GREY, alpha=0.7, label="one fold")
    means = np.array([row["loss"] for row in ranking], float)
    axes.plot(means, range(len(means)), "|", color=BLUE, ms=16, mew=3, label="mean")
    words = {True: "within noise", False: "worse", None: "not scored"}
    results = ["winner", *(words[row["within_noise"]] for row in ranking[1:])]
    label_rows(axes, [f"{row['model']} ({it})" for row, it in zip(ranking, results, strict=True)])
    axes.set_xlabel("held-out loss")
    every = numbers(held, "loss")
    if np.nanmax(every) > 20 * np.nanmin(every) > 0:
        log_axis(axes, "x")
    legend(figure)
