"""Rejection ABC over a stream of stored draws. Only those kept so far are ever in memory."""

import itertools
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from abmfit.kernels.errors import RunError
from abmfit.sweeps.bayes.approximate import Distance, adjusted, lengths
from abmfit.sweeps.bayes.options import PosteriorOptions
from abmfit.sweeps.bayes.sample import Sample
from abmfit.sweeps.estimation import Objective

DRAWS_FOR_THE_SCALE = 10_000


def rejection(
    objective: Objective, parts: Iterable[pa.Table], count: int, options: PosteriorOptions
) -> Sample:
    """`parts` are those of `runs`, with `count` rows in all. Of equally near draws, the first is kept."""
    space, parts, opening = objective.measure.simulator.space, iter(parts), list[pa.Table]()
    while sum(map(len, opening)) < DRAWS_FOR_THE_SCALE and (rows := next(parts, None)) is not None:
        opening.append(rows)
    distance = Distance(objective, pa.concat_tables(opening)[:DRAWS_FOR_THE_SCALE])
    keep = (
        None
        if options.tolerance is not None
        else options.keep or int(np.clip(count // 100, 10, 10_000))
    )
    limit = np.finfo(float).max if options.tolerance is None else options.tolerance

    kept, nearest = opening[0][:0], np.inf
    for rows in itertools.chain(opening, parts):
        distances = lengths(distance.gaps(rows))
        kept, nearest = (
            pa.concat_tables([kept, rows.filter(distances <= limit)]),
            min(nearest, distances.min()),
        )
        if keep and len(kept) > keep:
            distances = lengths(distance.gaps(kept))
            best = np.argsort(distances, kind="stable")[:keep]
            kept, limit = kept.take(np.sort(best)), distances[best[-1]]
    if len(kept) < 2:
        raise RunError(
            f"{len(kept)} of {count:,} draws lie within the tolerance; the nearest is {nearest:.3g} away. "
            "Raise it, or give keep in its place. These draws are stored, and can serve again as reuse."
        )
    points, gaps, weights = (
        space.from_arrow(kept),
        distance.gaps(kept),
        np.full(len(kept), 1 / len(kept)),
    )
    if options.adjust:
        points, weights = adjusted(space, points, gaps, weights)
    return Sample(
        points,
        weights,
        0 if options.reuse else count,
        {"point": kept["point"], "distance": lengths(gaps)},
        {"tolerance": lengths(gaps).max(), "acceptance": len(kept) / count},
    )
