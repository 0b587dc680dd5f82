"""Prints a digest of each model's runs, to compare processors, systems and versions of libraries."""

import numpy as np
from helpers import series

import abmfit
from abmfit.kernels.fingerprint import fingerprint
from abmfit.kernels.models import NAMES, built_in


def volatile(rng, length=200):
    level, path = 0.0, np.zeros(length)
    for period in range(length):
        level = 0.9 * level + np.exp(0.3 * rng.normal()) * np.log(rng.random()) + np.sin(level)
        path[period] = level
    return path


if __name__ == "__main__":
    models = {name: built_in(name) for name in NAMES}
    models |= {"compiled": abmfit.compiled(volatile), "in_lanes": abmfit.in_lanes(volatile)}
    for name, model in models.items():
        print(name, fingerprint(series(model, 20))[:16], flush=True)
