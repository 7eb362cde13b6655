"""A source's brightness on cells, and the weight or the convolution kernel that each node gets of it.

    K_ij(u) = ∫ ρ(t)·ℓ_i(t_x)·ℓ_j(t_y)·δ(u − S·t) d²t

See `wavesim.detect.incoherent.nodes`. S is diagonal here. Along an axis where it is zero, K is a single weight.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from wavesim.detect.incoherent.emitters import Emitter
from wavesim.detect.incoherent.nodes import lagrange
from wavesim.optics.grid import REACH, TAPS, Axis, kernel

FEWEST_SAMPLES, MOST_SAMPLES = 384, 2400
"""Across the source. The fewest find the area of a disc to 2e-5. Past the most, a cell gets just one sample."""
FINE_SAMPLES = 1536
"""Across the source, along an axis with no shift, if it has a pattern or fringes."""
SAMPLES_PER_CELL = 3
"""Fewer would let the sharp edges of a fine pattern alias into the band."""
WIDE_KERNEL = 96
"""In cells. Over so many, the polynomials are smooth enough to be put on after the brightness is gathered in cells."""

Phase = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From the t_x and the t_y of a grid to an angle in rad, as [y, x]."""


class KernelAxis(NamedTuple):
    """How one axis of the source is laid on the cells of a kernel."""

    samples: Axis
    """Of t, at which the brightness is taken."""
    cells: Axis
    """Of u = shift·t, in m."""
    gather: scipy.sparse.csr_array
    """[cell, sample]."""
    shift: float
    is_band_limited: bool

    @classmethod
    def unshifted(cls, low: float, high: float, count: int = FEWEST_SAMPLES) -> "KernelAxis":
        """All of a range in one cell."""
        samples = Axis(count, (high - low) / count, (low + high) / 2)
        return cls(samples, Axis(1, 1.0), scipy.sparse.csr_array(np.ones((1, count))), 0.0, False)

    @classmethod
    def shifted(
        cls, low: float, high: float, shift: float, step: float, place: float, is_band_limited: bool
    ) -> "KernelAxis":
        """For u from `low` to `high`, on cells `step` wide, of which one is centred at `place`. All are in m.

        A band-limited kernel is exact for a pattern that the cells resolve. Otherwise each cell holds what falls in it.
        """
        span = (high - low) / step
        per_cell = max(math.ceil(FEWEST_SAMPLES / span), min(SAMPLES_PER_CELL, int(MOST_SAMPLES / span)))
        first, last = (((end - place) / step + 0.5) * per_cell for end in (low, high))
        positions = (np.arange(math.floor(first) - 1, math.ceil(last) + 1) + 0.5) / per_cell - 0.5  # in cells
        positions = positions if shift > 0 else positions[::-1]
        count = len(positions)
        samples = Axis(count, step / (per_cell * abs(shift)), (place + step * float(positions.mean())) / shift)
        if is_band_limited:
            below = np.floor(positions)
            rows, weights = below[:, None].astype(int) + TAPS, kernel(positions - below)
        else:
            rows, weights = np.rint(positions)[:, None].astype(int), np.ones((count, 1))
        columns = np.broadcast_to(np.arange(count)[:, None], rows.shape)
        gather = scipy.sparse.csr_array((weights.ravel(), ((rows - rows.min()).ravel(), columns.ravel())))
        if is_band_limited:  # a sample is a mean over its width, and that blur is taken out again
            gather = gather @ scipy.sparse.diags_array(
                [-1 / 24, 13 / 12, -1 / 24], offsets=[-1, 0, 1], shape=(count, count)
            )
        cells = Axis(gather.shape[0], step, place + step * (rows.min() + rows.max()) / 2)
        return cls(samples, cells, scipy.sparse.csr_array(gather), shift, is_band_limited)

    @property
    def is_wide(self) -> bool:
        return self.cells.size > WIDE_KERNEL + 2 * REACH

    @property
    def points(self) -> np.ndarray:
        """The t at which polynomials are put on."""
        if not self.is_wide:
            return self.samples.points
        return np.clip(self.cells.points / self.shift, self.samples.first, self.samples.points[-1])


class Kernels:
    """Those of one emitter."""

    def __init__(self, emitter: Emitter, x: KernelAxis, y: KernelAxis) -> None:
        self.emitter = emitter
        self.axes = x, y
        shares = emitter.shares((x.samples, y.samples))
        if y.is_wide:
            shares = y.gather @ shares
        self.shares = (x.gather @ shares.T).T if x.is_wide else shares

    def polynomials(self, axis: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The nodes along an axis, and the polynomial of each."""
        nodes = self.emitter.nodes(axis, count)
        return nodes, lagrange(nodes, self.axes[axis].points)

    def weights(self, along_x: np.ndarray, along_y: np.ndarray) -> np.ndarray:
        """[j, i]: the sum of each kernel, for all the `polynomials`."""
        return along_y @ self.shares @ along_x.T

    def turned(self, phase: Phase) -> np.ndarray:
        """`shares` times exp(i·phase), or times its mean where that turns too fast for the samples."""
        angle = phase(self.axes[0].points, self.axes[1].points)
        out = self.shares * np.exp(1j * angle)
        for index, axis in enumerate(self.axes):
            cycles = np.gradient(angle, axis=1 - index) / math.tau
            out *= np.abs(cycles) < 0.5 if axis.is_wide and axis.is_band_limited else np.sinc(cycles)
        return out

    def of(self, along_x: np.ndarray, along_y: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """[y, x]: the kernel of one polynomial along each axis. `shares` may be `turned`."""
        x, y = self.axes
        out = shares * along_y[:, None] if y.is_wide else (y.gather * along_y) @ shares
        return out * along_x if x.is_wide else ((x.gather * along_x) @ out.T).T
