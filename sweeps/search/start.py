"""The first generation of a population."""

import numpy as np

from abmfit.sweeps.space.column import Floats


def first_generation(size: int, dimensions: int, rng: np.random.Generator) -> Floats:
    """A Latin hypercube, and corners of the cube in up to a quarter of the places."""
    count = min(2**dimensions, size // 4)
    bits = min(dimensions, 30)
    corners = rng.integers(2, size=(count, dimensions))
    corners[:, :bits] = rng.choice(2**bits, count, replace=False)[:, None] >> np.arange(bits) & 1
    inner = size - count
    strata = rng.random((inner, dimensions)).argsort(axis=0)
    return np.vstack([(strata + rng.random((inner, dimensions))) / inner, corners])
