"""The generators in plain Python, from their published descriptions."""

import numpy as np

from abmfit.kernels.seeds import run_seeds

M32, M64 = 2**32 - 1, 2**64 - 1


def splitmix64(state):
    while True:
        state = (state + 0x9E3779B97F4A7C15) & M64
        z = ((state ^ (state >> 30)) * 0xBF58476D1CE4E5B9) & M64
        z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & M64
        yield z ^ (z >> 31)


def xoshiro128_plus(s):
    while True:
        yield (s[0] + s[3]) & M32
        t = (s[1] << 9) & M32
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= t
        s[3] = ((s[3] << 11) | (s[3] >> 21)) & M32


class PlainStream:
    """What one lane draws in one block of one replication."""

    def __init__(self, replication, block=0, seed=1):
        mixed = splitmix64(int(run_seeds(seed, replication + 1)[-1]))
        first, second = [next(mixed) for _ in range(4 * block + 2)][-2:]
        self.words = xoshiro128_plus([first & M32, first >> 32, second & M32, second >> 32])

    def random(self):
        return np.float32((next(self.words) >> 8) / 2**24)

    def integers(self, low, high):
        return low + (next(self.words) * (high - low) >> 32)

    def inside_unit(self):
        return ((next(self.words) >> 8) | 1) / 2**24
