"""A first-order autoregression, and its variants in Grazzini (2012, equations 4 and 6)."""

from typing import Any

from abmfit.kernels import lanes
from abmfit.kernels.jit import inline
from abmfit.kernels.models.builtin import About, built_in_model
from abmfit.kernels.models.history import ABOUT_HISTORY, check_history, observed_before


@inline
def _shock(rng: Any, uniform: bool) -> Any:
    return rng.uniform(-1.0, 1.0) if uniform else rng.standard_normal()


@built_in_model(
    in_lanes=True,
    check=check_history,
    rho=About("share of the gap to the mean that is left a period later", -1, 1),
    mean=About("level to which the series returns"),
    sigma=About("scale of the shocks", 0),
    variant=About(
        "how the shocks are drawn", choices=("normal", "uniform", "random_mean", "random_variance")
    ),
    start=About("value before the first period; a stationary draw if not given"),
    history=ABOUT_HISTORY,
    length=About("periods", 1),
)
def ar1(
    rng: Any,
    rho: Any = 0.5,
    mean: Any = 0.0,
    sigma: Any = 1.0,
    variant: str = "normal",
    start: Any = None,
    history: Any = None,
    length: int = 1000,
) -> dict[str, Any]:
    """Each value is `rho` times the last one's gap to the mean, plus a shock."""
    uniform, drift, spread = variant == "uniform", lanes.single(0.0), sigma
    if variant == "random_mean":
        drift = rng.uniform(-5.0, 5.0)
    elif variant == "random_variance":
        spread = sigma * lanes.sqrt(rng.uniform(1.0, 5.0))

    # The gap is in double precision, so that rounding does not pile up along a random walk.
    kept = lanes.double(rho)
    stationary = drift / (1 - kept) + spread * _shock(rng, uniform) / lanes.sqrt(1 - kept * kept)
    gap = lanes.where(abs(kept) < 1, stationary, 0.0)
    if start is not None:
        gap = lanes.double(start) - mean
    if history is not None:
        gap = lanes.double(observed_before(history, 1)) - mean

    value = lanes.empty(length)
    for period in range(length):  # the shocks first: two short loops are faster than a long one
        value[period] = _shock(rng, uniform)
    for period in range(length):
        gap = kept * gap + (drift + spread * value[period])
        value[period] = mean + gap
    return {"value": value}
