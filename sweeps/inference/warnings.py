"""What a careful reader would point out about a fit (Zosh et al. 2025, section 7.2)."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from abmfit.kernels.errors import first_few
from abmfit.kernels.layout import Floats
from abmfit.kernels.phrases import listed, p_is
from abmfit.sweeps.estimation import Moments
from abmfit.sweeps.estimation.finalists import Finalists
from abmfit.sweeps.estimation.targets import ERRORS_IN_HALF_A_RANGE
from abmfit.sweeps.inference.asymptotics import CLEAR_REJECTION
from abmfit.sweeps.inference.bootstrap import BootstrapOptions
from abmfit.sweeps.inference.checks import SIZE
from abmfit.sweeps.inference.intervals import Interval, fewest_resamples
from abmfit.sweeps.inference.standard_errors import FEW_BLOCKS
from abmfit.sweeps.space import Space

NEAR_A_BOUND = 0.005  # a share of the range, for a parameter with no standard error
_ERRORS_FROM_A_BOUND = 0.1
MOST_OF_THE_RANGE = 0.5  # a bootstrap interval that fills more is warned of
_DROWNED = 0.95  # one summary's share of the loss


def on_bounds(space: Space, point: Floats, errors: Mapping[str, float]) -> Iterator[str]:
    """Warn of estimates on a bound.

    Nearness is in standard errors where there are any, so that wide bounds do not matter.
    """
    for column, value, position in zip(space.columns, point, space.position(point), strict=True):
        side, bound = ("lower", column.low) if position < 0.5 else ("upper", column.high)
        is_near = min(position, 1 - position) <= NEAR_A_BOUND
        if column.name in errors:
            is_near = abs(value - bound) <= _ERRORS_FROM_A_BOUND * errors[column.name]
        if column.choices is None and is_near:
            yield (
                f"{column.name} sits on its {side} bound, {bound:g}. The best value may lie beyond "
                "it. Widen the range if the model allows."
            )


def on_constraints(space: Space, point: Floats) -> Iterator[str]:
    """Warn if a tiny step from the estimate breaks a constraint."""
    here = space.encode(point[None])
    near = space.decode(
        here + 1e-5 * np.vstack([np.eye(space.dimensions), -np.eye(space.dimensions)])
    )
    if broken := next(filter(None, map(space.broken, near)), None):
        constraint = broken.partition(" breaks ")[2]
        yield f"The estimates sit on {constraint}. The best values may lie beyond it."


def about_minima(space: Space, finalists: Finalists, rivals: list[int]) -> Iterator[str]:
    losses, points = finalists.fresh_loss, finalists.points
    why = (
        " A higher loss counts for little where runs vary much, or where the model misses the data."
    )
    if others := [f"({space.describe(points[at])}) has {losses[at]:.4g}" for at in rivals]:
        yield (
            "The parameters are weakly identified: rival minima far from the estimate cannot be "
            f"rejected. On fresh seeds the estimate has a loss of {losses[0]:.4g}, and "
            f"{'; '.join(others)}.{why * int(max(losses[rivals]) > 2 * losses[0])} "
            "Other summaries or more data may tell them apart."
        )


def about_weights(moments: Moments, weights: Floats, variances: Floats) -> Iterator[str]:
    """Under equal weights, whether one summary makes up nearly all of the loss that chance gives."""
    shares = np.bincount(moments.summary_of, weights * variances)
    if len(shares) > 1 and shares.max() > _DROWNED * shares.sum():
        yield (
            f'With weights = "identity", {moments.measure.names[shares.argmax()]} makes up '
            f"{shares.max() / shares.sum():.1%} of the loss and drowns the other moments, so the "
            "estimates depend on the data's units. Remove fit.weights."
        )


def about_intervals(space: Space, intervals: Sequence[Interval]) -> Iterator[str]:
    columns = {column.name: column for column in space.columns}
    for each in intervals:
        scale = np.log if columns[each.parameter].log else np.asarray
        width = np.ptp(scale([each.percentile_low, each.percentile_high]))
        searched = np.ptp(scale([each.searched_low, each.searched_high]))
        shown = f"{each.searched_low:g} to {each.searched_high:g}"
        if width > MOST_OF_THE_RANGE * searched:
            yield (
                f"The interval of {each.parameter} fills {width / searched:.0%} of its searched range, "
                f"{shown}. It is weakly identified: the range limits it about as much as the data do."
            )
        if each.significant and not each.searched_low <= each.null <= each.searched_high:
            yield (
                f"{each.parameter} is significant only by construction: its searched range, {shown}, "
                f"leaves out {each.null:g}. Set bootstrap.null to test a value within the range."
            )


def about_resampling(blocks: int | None, refits: int, options: BootstrapOptions) -> Iterator[str]:
    if blocks is not None and blocks < FEW_BLOCKS:
        yield (
            f"There are only {blocks} blocks. With too few, under about {FEW_BLOCKS}, bootstrap "
            "intervals tend to be too narrow."
        )
    if refits < options.resamples:
        yield (
            f"{options.resamples - refits} of {options.resamples} refits found no estimate. "
            "The intervals rest on the others."
        )
    if refits < fewest_resamples(options.level):
        yield (
            f"{refits} resamples are too few for a {100 * options.level:g}% interval, which is then "
            f"only their range. Use at least {fewest_resamples(options.level)}."
        )


def about_errors(weak: Sequence[str], widened: float) -> Iterator[str]:
    if weak:
        yield (
            f"{listed(weak)} {'are' if weak[1:] else 'is'} weakly identified: the loss levels "
            "off, so distant values are not clearly rejected. Go by the intervals, not by the "
            "standard errors."
        )
    if widened > 1:
        yield (
            "The data's blocks differ from each other more than the model's do, so the standard "
            f"errors are taken from the blocks. They are up to {widened:.2g} times the model's own."
        )


def about_checks(p_values: Mapping[str, float]) -> Iterator[str]:
    if not p_values:
        yield "fit.checks: no run at the estimate had all of these summaries, so none is checked."
    if missed := [f"{name} ({p_is(p)})" for name, p in p_values.items() if p <= SIZE]:
        yield (
            f"The model does not reproduce what it was not fitted to: {', '.join(missed)}. "
            f"By chance alone, about one check in {1 / SIZE:g} fails."
        )


def about_moments(
    unidentified: Sequence[str], flat: int, singular: int, has_errors: bool,
    p_value: float | None, test: str,
) -> Iterator[str]:  # fmt: skip
    """`flat` counts the directions of the parameters that move no moment, and `singular` those of
    the moments that do not vary."""
    to_fix = f"about {min(flat, len(unidentified))} of them" if flat > 1 else "one"
    if len(unidentified) > 1:
        yield (
            f"The moments cannot tell {listed(unidentified)} apart: they are not identified. "
            f"Add a summary that moves with one of them alone, or fix {to_fix} in the model's settings."
        )
    elif unidentified:
        yield (
            f"{unidentified[0]} is not identified: near the estimate, the moments hardly move with it. "
            "Add a summary that does (for a size of noise, std or variance_path), or fix it in the "
            "model's settings."
        )
    if not has_errors:
        yield "There are no standard errors: the moments do not vary, or runs near the estimate failed."
    elif singular:
        yield (
            f"The covariance of the moments is nearly singular: in {singular} of its directions, some "
            "moments repeat others or do not vary. Those directions were left out of its inverse."
        )
    if p_value is not None and p_value < 0.05:
        remark = (
            "The estimates are then only the least bad values, and standard errors that assume the "
            "model may be far too small. A bootstrap of the data does not assume it."
        )
        if p_value >= CLEAR_REJECTION:
            remark = "That happens to a true model one time in twenty."
        yield (
            f"{test} rejects the model ({p_is(p_value)}): the moments do not all fit at once. "
            + remark
        )


def about_targets(moments: Moments, fits: Mapping[str, Any]) -> Iterator[str]:
    """Warn of targets that the estimate misses. `fits` has each moment's simulated value."""
    if moments.errors is None or not fits:
        return
    simulated = np.array([fits[label]["simulated"] for label in moments.labels], float)
    is_missed = abs(simulated - moments.observed) > ERRORS_IN_HALF_A_RANGE * moments.errors
    if names := np.array(moments.labels)[is_missed].tolist():
        yield (
            "At the estimate, these lie outside their target's range or 95% interval: "
            f"{first_few(names)}."
        )
