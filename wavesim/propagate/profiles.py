"""The two forms of a transverse profile, behind one interface.

    E(r) = envelope(r) · exp(ik(ΔᵀCΔ/2 + p·Δ)),   Δ = r − centre

The curvature C and the slope p stay analytic, so the envelope is as smooth as it can be.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Matrix, as_array
from wavesim.optics.grid import Box, Grid
from wavesim.propagate.banded import interpolate


class Support(NamedTuple):
    """Where a profile lies, in space and in spatial frequency. Pairs are (x, y)."""

    box: Box
    bandwidth: np.ndarray
    """The envelope's highest spatial frequency."""
    core_bandwidth: np.ndarray
    """The same for the bulk of its light, without the faint part that edges scatter."""
    curvature: np.ndarray
    slope: np.ndarray
    centre: np.ndarray

    def on(self, box: Box, k: float) -> "tuple[Support, float]":
        """The same light seen within `box` and described about its centre, and the phase that this adds."""
        (x, y, _, _), ((a, b), (c, d)), (px, py) = box.numbers, self.curvature.tolist(), self.slope.tolist()
        dx, dy = x - self.centre.item(0), y - self.centre.item(1)
        bx, by = a * dx + b * dy, c * dx + d * dy
        moved = Support(
            box, self.bandwidth, self.core_bandwidth, self.curvature, np.array((px + bx, py + by)), np.array((x, y))
        )
        return moved, k * (dx * (px + bx / 2) + dy * (py + by / 2))


class Profile(Protocol):
    @property
    def support(self) -> Support: ...

    def envelope(self, grid: Grid, backend: Backend) -> Array: ...


class GaussianProfile:
    def __init__(self, beam: Gaussian, accuracy: float) -> None:
        self.beam = beam
        a, b, d = beam.k / 2 * beam.xx.imag, beam.k / 2 * beam.xy.imag, beam.k / 2 * beam.yy.imag
        self.decay: Matrix = a, b, b, d
        """The envelope is amplitude·exp(−rᵀ·decay·r)."""
        wide, fine = -math.log(accuracy / 1000) / (a * d - b * b), -math.log(accuracy / 30) / math.pi**2
        x, y = math.sqrt(d * wide), math.sqrt(a * wide)
        bandwidth = np.array((math.sqrt(a * fine), math.sqrt(d * fine)))
        curvature = as_array((beam.xx.real, beam.xy.real, beam.xy.real, beam.yy.real))
        self.support = Support(Box(-x, -y, x, y), bandwidth, bandwidth, curvature, np.zeros(2), np.zeros(2))

    def envelope(self, grid: Grid, backend: Backend) -> Array:
        xp = backend.xp
        a, b, _, d = self.decay
        x, y = grid[0].points, grid[1].points
        if not b or abs(b) * np.abs(x).max() * np.abs(y).max() < 1e-8:
            row, column = np.exp(-np.minimum(a * x * x, 20)), np.exp(-np.minimum(d * y * y, 20))
            return backend.along(column * self.beam.amplitude, 1) * backend.along(row + 0j, 0)
        x, y = backend.mesh(x, y)
        exponent = xp.astype(-(a * x * x) - (d * y + 2 * b * x) * y, backend.real)
        # The floor keeps later products clear of denormal numbers, which are very slow.
        return xp.astype(xp.exp(backend.clip(exponent, -25.0, None)), backend.complex) * complex(self.beam.amplitude)


class SampledProfile(NamedTuple):
    values: Array
    grid: Grid
    support: Support

    def envelope(self, grid: Grid, backend: Backend) -> Array:
        values = self.values
        for axis in sorted(range(2), key=lambda i: grid[i].size / self.grid[i].size):
            values = interpolate(values, self.grid[axis], grid[axis], axis, backend)
        return values


def quadratic_phasor(
    values: Array, x: np.ndarray, y: np.ndarray, form: np.ndarray, linear: np.ndarray, backend: Backend
) -> Array:
    """`values` times exp(i(rᵀ·form·r/2 + linear·r)), as a new array."""
    values = values * backend.along(np.exp(1j * (form[0, 0] / 2 * x + linear[0]) * x), 0)
    values *= backend.along(np.exp(1j * (form[1, 1] / 2 * y + linear[1]) * y), 1)
    if abs(form[0, 1]) * np.abs(x).max() * np.abs(y).max() > 1e-7:
        row, column = backend.mesh(x, y)
        values *= backend.phasor(float(form[0, 1]) * row * column)
    return values
