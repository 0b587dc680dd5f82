"""Rejection ABC over a stream of stored draws. Only those kept so far are ever in memory."""

import itertools
import sys
from collections.abc import Iterable

import numpy as np

from abmfit.kernels.errors import RunError
from abmfit.sweeps.bayes.approximate import Batch, Distance, adjusted, lengths
from abmfit.sweeps.bayes.options import PosteriorOptions
from abmfit.sweeps.bayes.sample import Sample
from abmfit.sweeps.estimation.loss import Loss

DRAWS_FOR_THE_SCALE = 10_000


def rejection(
    loss: Loss, batches: Iterable[Batch], count: int, options: PosteriorOptions
) -> Sample:
    """The batches have `count` draws in all. Of equally near draws, the first is kept."""
    batches, opening = iter(batches), list[Batch]()
    while sum(map(len, opening)) < DRAWS_FOR_THE_SCALE and (batch := next(batches, None)):
        opening.append(batch)
    distance = Distance(loss, Batch.join(opening).moments[:DRAWS_FOR_THE_SCALE])
    keep, limit = options.keep or int(np.clip(count // 100, 10, 10_000)), sys.float_info.max
    if options.tolerance is not None:
        keep, limit = count, options.tolerance
    kept, nearest = opening[0][:0], np.inf
    for batch in itertools.chain(opening, batches):
        distances = lengths(distance.gaps(batch.moments))
        kept, nearest = Batch.join([kept, batch[distances <= limit]]), min(nearest, distances.min())
        if len(kept) > keep:
            distances = lengths(distance.gaps(kept.moments))
            best = np.argsort(distances, kind="stable")[:keep]
            kept, limit = kept[np.sort(best)], distances[best[-1]]
    if len(kept) < 2:
        raise RunError(
            f"{len(kept)} of {count:,} draws lie within the tolerance; the nearest is {nearest:.3g} away. "
            "Raise it, or give keep in its place. These draws are stored, and can serve again as reuse."
        )
    points, gaps = kept.points, distance.gaps(kept.moments)
    weights = np.full(len(kept), 1 / len(kept))
    if options.adjust:
        points, weights = adjusted(loss.moments.measure.space, points, gaps, weights)
    spent = 0 if options.reuse else count
    columns = {"point": kept.numbers, "distance": lengths(gaps)}
    return Sample(points, weights, spent, columns, lengths(gaps).max(), len(kept) / count)
