"""Independent Weibull durations (Delli Gatti et al., chapter 9)."""

from typing import Any

from abmfit.kernels import lanes
from abmfit.kernels.errors import InputError
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import Call
from abmfit.kernels.models.builtin import About, built_in_model


def _check_one_shape(call: Call, layout: Layout) -> None:
    if {"shape", "inverse_shape"} <= {*call.settings, *(column.name for column in call.varied)}:
        raise InputError("weibull: inverse_shape is 1 / shape. Give only one of the two.")


@built_in_model(
    in_lanes=True,
    check=_check_one_shape,
    shape=About("the hazard rises with time above 1, and falls below it", 0.05),
    scale=About("time by which 63% have failed", 0),
    inverse_shape=About("1 / shape, in its place", 0, 20),
    length=About("individuals", 1),
)
def weibull(
    rng: Any, shape: Any = 1.0, scale: Any = 1.0, inverse_shape: Any = None, length: int = 1000
) -> dict[str, Any]:
    """Each individual lasts beyond t with chance exp(-(t / scale) ^ shape)."""
    power = 1 / shape if inverse_shape is None else inverse_shape
    duration = lanes.empty(length)
    # Three short loops, since the processor cannot overlap the turns of one long one.
    for individual in range(length):
        duration[individual] = rng.exponential()
    for individual in range(length):
        duration[individual] = power * lanes.log(duration[individual])
    for individual in range(length):
        duration[individual] = scale * lanes.exp(duration[individual])
    return {"duration": duration}
