"""The counts of pixels that get next to no light, as most do in many frames. This short cut is for the CPU.

A pixel with no charge shows only read noise, which a lookup turns from 16 random bits into counts. The few electrons
that dim pixels do get are scattered over them as one Poisson process, by thinning (Lewis and Shedler, Naval Res.
Logist. Q. 26, 403, 1979). Neither step is an approximation.
"""

from collections.abc import Callable

import numpy as np
import scipy.special

from wavesim.shortcuts import memoized

DIM = 1 / 64
"""The most electrons, on average, in a pixel that counts as dim. So one pixel in 64 is read again, at most."""
_CELLS = 2**16  # equally likely ranges of a normal number: one for each value of 16 random bits


class DarkCounts:
    """`convert` gives the counts for so many standard deviations of read noise."""

    def __init__(self, convert: Callable[[np.ndarray], np.ndarray], dtype: np.dtype) -> None:
        edges = convert(_edges()).astype(dtype)
        self._convert = convert
        self._unsure = np.iinfo(dtype).max
        self._lookup = np.where(edges[1:] == edges[:-1], edges[1:], self._unsure)
        """The counts in each of so many equally likely cells, unless they change within it."""

    def fill(self, out: np.ndarray, rng: np.random.Generator) -> None:
        """Give each pixel read noise. One whose cell does not fix its counts gets a finer draw within that cell."""
        cells = rng.bit_generator.random_raw((out.size + 3) // 4).view(np.uint16)[: out.size]
        self._lookup.take(cells, out=out, mode="wrap")  # the default mode would work on a copy
        at = np.flatnonzero(out == self._unsure)
        out[at] = self._convert(_quantiles(cells[at] + rng.random(at.size)))


@memoized()
def _edges() -> np.ndarray:
    return _quantiles(np.arange(_CELLS + 1.0))


def _quantiles(cells: np.ndarray) -> np.ndarray:
    return scipy.special.ndtri(cells / _CELLS).clip(-9, 9)  # the ends are infinite; 9σ comes once in 1e19


def scattered(mean: np.ndarray, most: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Among the pixels whose mean is at most `most`, those that get any electrons, and how many.

    Electrons fall evenly at that highest rate, and each is kept with the chance that its pixel's own rate gives.
    """
    at = rng.integers(mean.size, size=rng.poisson(most * mean.size))
    rates = mean.take(at)
    return np.unique(at[(rates <= most) & (most * rng.random(at.size) < rates)], return_counts=True)
