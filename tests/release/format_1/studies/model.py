"""The stored folders hold a fingerprint of this file's text, so it must never be edited."""

import numpy as np


def drift(rng, rho=0.5, level=1.0, sigma=1.0, length=40):
    values, gap = np.empty(length), 0.0
    for period, shock in enumerate(rng.standard_normal(length)):
        gap = rho * gap + sigma * shock
        values[period] = level + gap
    return {"y": values}


def continued(rng, rho=0.5, level=1.0, history=None, length=40):
    values = drift(rng, rho, level, length=length)["y"]
    start = 0.0 if history is None else np.ravel(history)[-1] - level
    return {"y": values + start * rho ** np.arange(1, length + 1)}


def noise(rng, level=1.0, length=40):
    return {"y": level + rng.standard_normal(length)}


def fragile(rng, rho=0.5, level=1.0, length=40):
    if rho > 0.7 and rng.random() < 0.5:
        raise ValueError("the market collapsed")
    return drift(rng, rho, level, length=length)
