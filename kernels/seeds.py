"""Seeds, derived from the study's seed and a purpose, never from a worker, chunk or clock."""

import hashlib
import json

import numpy as np
from numpy.typing import NDArray

GAMMA = np.uint64(0x9E3779B97F4A7C15)
WORDS_PER_BLOCK = 4
"""Each block of a run starts its generator from this many words of the run's SplitMix64 sequence."""

_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def derive(seed: int, *purpose: str | int) -> int:
    """A seed that is independent of those for every other purpose, and fits a signed 64-bit column."""
    digest = hashlib.blake2b(json.dumps([seed, *purpose]).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def splitmix(seed: NDArray[np.uint64], position: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Output number `position` of SplitMix64 (Steele, Lea and Flood 2014). Also compiled, for lanes."""
    word = seed + GAMMA * position + GAMMA
    word = (word ^ (word >> np.uint64(30))) * _FIRST
    word = (word ^ (word >> np.uint64(27))) * _SECOND
    return word ^ (word >> np.uint64(31))


def run_seeds(seed: int, replications: int | NDArray[np.int64]) -> NDArray[np.int64]:
    """A seed for each replication. `replications` is their count, or an array of their numbers."""
    listed = np.arange(replications) if isinstance(replications, int) else replications
    words = splitmix(np.array([seed], np.uint64), listed.astype(np.uint64))
    return (words >> np.uint64(1)).astype(np.int64)
