"""Checking, describing and reseeding an Optuna sampler that the user made."""

import copy
import random
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

_SEED_NAMES = ("seed", "_seed")


def check_sampler(sampler: object) -> None:
    from optuna import samplers

    if not isinstance(sampler, samplers.BaseSampler):
        raise ValueError(
            f"{sampler!r} is not a search. "
            'Give a name such as "ga", a class with ask and tell, or an Optuna sampler such as TPESampler().'
        )
    if isinstance(sampler, samplers.GridSampler | samplers.BruteForceSampler):
        raise ValueError(
            f'{type(sampler).__name__} cannot run on the unit cube. Use method = "grid".'
        )
    if isinstance(sampler, samplers.PartialFixedSampler):
        raise ValueError(
            "PartialFixedSampler cannot run on the unit cube. "
            "Pass its base sampler, and move the fixed values to the model's settings."
        )


def describe(value: Any, depth: int = 5) -> Any:
    """Class paths and plain settings, without generators, seeds or addresses."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if depth and isinstance(value, list | tuple):
        return [describe(item, depth - 1) for item in value]
    if depth and isinstance(value, dict):
        return {str(key): describe(item, depth - 1) for key, item in value.items()}
    named = value if hasattr(value, "__qualname__") else type(value)
    path = f"{named.__module__}.{named.__qualname__}"
    if not depth or not _has_settings(value) or named.__name__ == "LazyRandomState":
        return path
    return {"class": path} | {
        key.lstrip("_"): describe(item, depth - 1)
        for key, item in sorted(vars(value).items())
        if key not in _SEED_NAMES
    }


def reseeded(sampler: Any, rng: np.random.Generator) -> Any:
    """A deep copy in which every generator, however nested, is seeded from `rng`."""
    from optuna.samplers._lazy_random_state import LazyRandomState

    # A lock cannot be copied, so the copy is handed new ones.
    locks = {
        id(value): make()
        for _, _, value in _attributes(sampler, set())
        for make in (threading.Lock, threading.RLock)
        if type(value) is type(make())
    }
    duplicate = copy.deepcopy(sampler, locks)
    for owner, key, value in _attributes(duplicate, set()):
        if isinstance(value, LazyRandomState):
            value.rng.seed(_seed(rng))
        elif isinstance(value, np.random.RandomState | random.Random):
            value.seed(_seed(rng))
        elif isinstance(value, np.random.Generator):
            value.bit_generator.state = type(value.bit_generator)(_seed(rng)).state
        elif key in _SEED_NAMES and isinstance(value, int | np.integer | None):
            vars(owner)[key] = _seed(rng)
    return duplicate


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def _has_settings(value: object) -> bool:
    """Whether this is an Optuna object, or a user's subclass of one."""
    return hasattr(value, "__dict__") and any(
        base.__module__.startswith("optuna") for base in type(value).__mro__
    )


def _attributes(owner: object, seen: set[int]) -> Iterator[tuple[object, str, Any]]:
    seen.add(id(owner))
    for key, value in sorted(vars(owner).items()):
        yield owner, key, value
        for item in value if isinstance(value, list | tuple) else [value]:
            if _has_settings(item) and id(item) not in seen:
                yield from _attributes(item, seen)
