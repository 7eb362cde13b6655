"""Random numbers for a frame, all made from uniform ones by array arithmetic, so that they stay on the device."""

import functools
import math

import numpy as np

from wavesim.backend import Array, Backend

_BRIGHT = 8.0


class Draws:
    """One stream. Its arrays are flat."""

    def __init__(self, backend: Backend, seed: np.random.SeedSequence) -> None:
        self.backend, self.xp, self.uniform = backend, backend.xp, backend.uniform(seed)

    def normal(self, size: int) -> Array:
        """By Box and Muller's method, which in array form is three times as quick as NumPy's own."""
        xp, half = self.xp, (size + 1) // 2
        squared, turn = xp.log(self.uniform(half)), self.uniform(half)
        squared *= -2
        turn *= math.tau
        pairs = xp.empty((2, half), dtype=turn.dtype, device=self.backend.device)
        self.backend.into(pairs, (0, ...), xp.cos, turn)
        self.backend.into(pairs, (1, ...), xp.sin, turn)
        pairs *= xp.sqrt(squared)
        return xp.reshape(pairs, (-1,))[:size]

    def poisson(self, mean: Array) -> Array:
        """Its cumulative probabilities are right to 1e-4 at a mean of 8, and better at any other."""
        fill, chance = self.backend.fill_where, self.xp.astype(self.uniform(mean.shape[0]), mean.dtype, copy=False)
        dim, bright = mean < 1, mean >= _BRIGHT
        counts = fill(
            self.xp.zeros_like(mean), dim & (chance < mean), functools.partial(self._inverted, 9), mean, chance
        )
        counts = fill(counts, ~(dim | bright), functools.partial(self._inverted, 25), mean, chance)
        return fill(counts, bright, self._expanded, mean)

    def _inverted(self, most: int, mean: Array, chance: Array) -> Array:
        """How many of the tails P(n > 0), P(n > 1), … lie above `chance`."""
        xp, mean = self.xp, self.backend.clip(mean, None, _BRIGHT)
        left = xp.expm1(-mean) * (5e-7 - 1) - chance  # less by a hair, or rounding could leave a tail that never ends
        term, counts = xp.exp(-mean), xp.zeros_like(mean, dtype=xp.int8)
        for n in range(1, most + 1):
            counts += xp.astype(left > 0, xp.int8)
            term *= mean
            left -= term * (1 / math.factorial(n))
        return xp.astype(counts, mean.dtype)

    def _expanded(self, mean: Array) -> Array:
        """The quantile as a series in 1/√mean about a normal one (Giles, ACM TOMS 42, 7, 2016)."""
        xp, mean = self.xp, self.backend.clip(mean, _BRIGHT, None)
        z, root = xp.astype(self.normal(mean.shape[0]), mean.dtype, copy=False), xp.sqrt(mean)
        zz = z * z
        series = ((zz / 270 + 7 / 810) * zz - 8 / 405) / root - z * (zz / 72 + 1 / 36)
        return self.backend.clip(xp.floor(mean + (root * z + (zz / 6 + 1 / 3) + series / root)), 0.0, None)

    def gamma(self, shape: Array) -> Array:
        """For shapes of 0, or of 1 and more."""
        return self.backend.fill_where(self.xp.zeros_like(shape), shape > 0, self._gamma, shape)

    def _gamma(self, shape: Array) -> Array:
        """Marsaglia and Tsang's method. It accepts 19 draws in 20 or more, so four rounds all but always end it."""
        xp, backend = self.xp, self.backend

        def attempt(d: Array) -> Array:
            """−1 where it is rejected."""
            z, chance = (xp.astype(draw(d.shape[0]), xp.float64) for draw in (self.normal, self.uniform))
            v = backend.clip(1 + z / xp.sqrt(9 * d), 1e-30, None) ** 3
            return xp.where(xp.log(chance) < z * z / 2 + d * (1 - v + xp.log(v)), d * v, -xp.ones_like(d))

        d = xp.astype(backend.clip(shape, 1.0, None), xp.float64) - 1 / 3
        out = attempt(d)
        for _ in range(3):
            out = backend.fill_where(out, out < 0, attempt, d)
        return xp.astype(xp.where(out < 0, d, out), shape.dtype)
