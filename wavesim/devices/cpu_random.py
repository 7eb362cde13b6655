"""Random numbers made from uniform ones by arithmetic on whole arrays.

NumPy's own generators make one number at a time, in a loop that the CPU cannot vectorize. These give the same
distributions several times as quickly. To change the order of the draws would change the noise that a seed gives.
"""

import math

import numpy as np

from wavesim.devices.backend import RandomNumbers

BRIGHT = 8.0
"""From this mean up, Giles's series gives Poisson's cumulative probabilities to 1e-4 or better."""
MOST_WHEN_DIM, MOST_WHEN_MIDDLING = 9, 25
"""The largest counts drawn for means below 1 and below `BRIGHT`. A larger one has a chance below 4e-7."""
TAIL_MARGIN = 5e-7
"""Tail probabilities are lowered by this share, or float32 rounding could leave one that never falls to zero."""
GAMMA_ROUNDS = 4
"""Each round accepts at least 19 draws in 20, so under 1e-5 of them are left, and get the distribution's mode."""


class CpuRandomNumbers(RandomNumbers):
    """One stream of random numbers for the CPU."""

    def __init__(self, seed: np.random.SeedSequence) -> None:
        self._bits = np.random.SFC64(seed)

    def normal(self, size: int) -> np.ndarray:
        """By Box and Muller's method: √(−2 ln u)·(cos 2πv, sin 2πv) is a pair of normal numbers."""
        half = (size + 1) // 2
        radius_squared = np.log(self._uniform(half))
        radius_squared *= -2
        angle = self._uniform(half)
        angle *= math.tau
        pairs = np.empty((2, half), np.float32)
        np.cos(angle, out=pairs[0])
        np.sin(angle, out=pairs[1])
        pairs *= np.sqrt(radius_squared)
        return pairs.reshape(-1)[:size]

    def poisson(self, mean: np.ndarray) -> np.ndarray:
        """By inverting the cumulative distribution: term by term for small means, and by a series for large ones."""
        chance = self._uniform(mean.size).astype(mean.dtype, copy=False)
        counts = np.zeros_like(mean)
        dim, bright = mean < 1, mean >= BRIGHT
        # P(n > 0) is less than the mean, so a dim pixel whose chance exceeds its mean stays at zero.
        for chosen, most in ((dim & (chance < mean), MOST_WHEN_DIM), (~(dim | bright), MOST_WHEN_MIDDLING)):
            if (at := np.flatnonzero(chosen)).size:
                counts[at] = _poisson_by_terms(mean.take(at), chance.take(at), most)
        if (at := np.flatnonzero(bright)).size:
            counts[at] = _poisson_by_series(mean.take(at), self.normal(at.size).astype(mean.dtype, copy=False))
        return counts

    def gamma(self, shape: np.ndarray) -> np.ndarray:
        """By the rejection method of Marsaglia and Tsang, ACM Trans. Math. Softw. 26, 363 (2000)."""
        out = np.zeros_like(shape)
        waiting = np.flatnonzero(shape > 0)
        d = np.maximum(shape.take(waiting), 1).astype(float) - 1 / 3
        for _ in range(GAMMA_ROUNDS):
            if not waiting.size:
                break
            z = self.normal(d.size).astype(float)
            chance = self._uniform(d.size).astype(float)
            v = np.maximum(1 + z / np.sqrt(9 * d), 1e-30) ** 3
            out[waiting] = d * v
            rejected = np.log(chance) >= z * z / 2 + d * (1 - v + np.log(v))
            waiting, d = waiting[rejected], d[rejected]
        out[waiting] = d
        return out

    def _uniform(self, size: int) -> np.ndarray:
        """In float32, from 2⁻³² to 1. None is zero, so each has a logarithm."""
        whole = self._bits.random_raw((size + 1) // 2).view(np.int32)[:size]
        whole &= 0x7FFFFFFF
        out = whole.astype(np.float32)
        out += 0.5
        out *= 2.0**-31
        return out


def _poisson_by_terms(mean: np.ndarray, chance: np.ndarray, most: int) -> np.ndarray:
    """How many of the tails P(n > 0), P(n > 1), … lie above `chance`."""
    excess = np.expm1(-mean) * (TAIL_MARGIN - 1) - chance
    term = np.exp(-mean)
    counts = np.zeros(mean.shape, np.int8)
    for n in range(1, most + 1):
        counts += excess > 0
        term *= mean
        excess -= term * (1 / math.factorial(n))
    return counts


def _poisson_by_series(mean: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The quantile as a series in 1/√mean about the normal quantile z (Giles, ACM Trans. Math. Softw. 42, 7, 2016)."""
    root, zz = np.sqrt(mean), z * z
    higher_orders = ((zz / 270 + 7 / 810) * zz - 8 / 405) / root - z * (zz / 72 + 1 / 36)
    return np.floor(mean + (root * z + (zz / 6 + 1 / 3) + higher_orders / root)).clip(0.0, math.inf)
