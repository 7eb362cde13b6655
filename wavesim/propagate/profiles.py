"""The two forms of a transverse profile, Gaussian and sampled, behind one interface.

    E(r) = envelope(r) · exp(ik(ΔᵀKΔ/2 + p·Δ)),   Δ = r − centre

The exponential is the carrier: a paraxial spherical wave (Goodman, Introduction to Fourier Optics, chapter 4) with the
curvature K and the slope p. It is never sampled. A grid need only hold the envelope, however strong a lens is.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Matrix, as_array
from wavesim.optics.grid import Box, Grid
from wavesim.propagate.banded import REGULAR_GRIDS, interpolate

GAUSSIAN_BOX_MARGIN = 1000
"""A Gaussian's box ends where its amplitude is `accuracy` over this. The border is an edge, and must scatter next to
nothing. A wide margin is cheap, since the box grows only as the root of its logarithm."""
GAUSSIAN_BAND_MARGIN = 30
"""The same for its spectrum. What lies beyond is left out and scatters nothing, so a smaller margin will do."""
LEAST_EXPONENT = -25.0
"""A Gaussian is held at e⁻²⁵ ≈ 1e-11 of its peak, which keeps its products clear of the very slow denormal numbers."""
LEAST_FACTOR_EXPONENT = -20.0
"""The same for a row or a column: the square of their product, e⁻⁸⁰, is still a normal single-precision number."""
NEGLIGIBLE_PHASE = 1e-7
"""In rad: the rounding error of single precision."""


class Support(NamedTuple):
    """The box and the band outside which a field is taken as zero, with its carrier. Pairs are (x, y)."""

    box: Box
    """Outside it the profile is dark, or is not wanted."""
    bandwidth: np.ndarray
    """The envelope's highest spatial frequency, in cycles/m."""
    bulk_bandwidth: np.ndarray
    """The same for the bulk of its light, without the faint part that edges scatter."""
    curvature: np.ndarray
    """K, 2 × 2, in 1/m."""
    slope: np.ndarray
    """p, at `centre`."""
    centre: np.ndarray
    """The point that the carrier is written about, in m."""

    def within(self, box: Box) -> "Support":
        """The same light in another box, with the carrier written about that box's centre."""
        centre = box.centre
        return self._replace(box=box, centre=centre, slope=self.slope + self.curvature.dot(centre - self.centre))

    def phase_at(self, point: np.ndarray, k: float) -> float:
        """The carrier's phase at a point. The envelope takes it over when the carrier is written about that point."""
        offset = point - self.centre
        return k * float(offset.dot(self.slope + self.curvature.dot(offset) / 2))

    def carrier_bandwidth(self, wavelength: float) -> np.ndarray:
        """The carrier's highest spatial frequency within the box."""
        return (np.abs(self.curvature) @ self.box.half + np.abs(self.slope)) / wavelength

    def without_carrier(self, wavelength: float) -> "Support":
        """The support of the same light, once `times_carrier` has made the carrier part of the envelope."""
        extra = self.carrier_bandwidth(wavelength)
        return self._replace(
            bandwidth=self.bandwidth + extra,
            bulk_bandwidth=self.bulk_bandwidth + extra,
            curvature=np.zeros((2, 2)),
            slope=np.zeros(2),
        )


class Profile(Protocol):
    """A scalar field on a plane."""

    @property
    def support(self) -> Support: ...

    def envelope(self, grid: Grid, backend: Backend) -> Array:
        """At a grid's points, as [y, x]."""


class GaussianProfile:
    """The envelope amplitude·exp(−rᵀ·decay·r).

    In one dimension, exp(−ax²) has the spectrum exp(−π²f²/a). They fall by e⁻ᴸ at x = √(L/a) and at f = √(La)/π.

    Args:
        beam: The Gaussian on this plane.
        accuracy: The relative error allowed. It sets how much of the wings the support holds.
        box_margin: The box ends where the amplitude is `accuracy` over this.
    """

    def __init__(self, beam: Gaussian, accuracy: float, box_margin: float = GAUSSIAN_BOX_MARGIN) -> None:
        self.beam = beam
        xx, xy, yy = beam.k / 2 * beam.xx.imag, beam.k / 2 * beam.xy.imag, beam.k / 2 * beam.yy.imag
        self.decay: Matrix = xx, xy, xy, yy

        fall_in_space = math.log(box_margin / accuracy)
        determinant = xx * yy - xy * xy
        half_x = math.sqrt(fall_in_space * yy / determinant)
        half_y = math.sqrt(fall_in_space * xx / determinant)
        fall_in_spectrum = math.log(GAUSSIAN_BAND_MARGIN / accuracy) / math.pi**2
        bandwidth = np.array((math.sqrt(xx * fall_in_spectrum), math.sqrt(yy * fall_in_spectrum)))
        self.support = Support(
            box=Box(left=-half_x, bottom=-half_y, right=half_x, top=half_y),
            bandwidth=bandwidth,
            bulk_bandwidth=bandwidth,
            curvature=as_array((beam.xx.real, beam.xy.real, beam.xy.real, beam.yy.real)),
            slope=np.zeros(2),
            centre=np.zeros(2),
        )

    def envelope(self, grid: Grid, backend: Backend) -> Array:
        """At a grid's points, as [y, x]."""
        xp = backend.xp
        xx, xy, _, yy = self.decay
        if REGULAR_GRIDS.on and not xy:  # a row times a column
            row = np.exp(np.maximum(-xx * grid[0].points ** 2, LEAST_FACTOR_EXPONENT))
            column = np.exp(np.maximum(-yy * grid[1].points ** 2, LEAST_FACTOR_EXPONENT))
            return backend.along(column * self.beam.amplitude, 1) * backend.along(row + 0j, 0)
        x, y = backend.mesh(grid[0].points, grid[1].points)
        exponent = xp.astype(-(xx * x * x) - (yy * y + 2 * xy * x) * y, backend.real)
        values = xp.astype(xp.exp(backend.clip(exponent, LEAST_EXPONENT, None)), backend.complex)
        values *= complex(self.beam.amplitude)
        return values


class SampledProfile(NamedTuple):
    """An envelope that is known on a grid, and is band-limited between its points."""

    values: Array
    grid: Grid
    support: Support

    def envelope(self, grid: Grid, backend: Backend) -> Array:
        """At another grid's points. The result may share memory with `values`."""
        values = self.values
        shrinking_first = sorted(range(2), key=lambda axis: grid[axis].size / self.grid[axis].size)
        for axis in shrinking_first:
            values = interpolate(values, self.grid[axis], grid[axis], axis, backend)
        return values


def times_carrier(envelope: Array, grid: Grid, support: Support, wavelength: float, backend: Backend) -> Array:
    """The whole field E on a grid, from its envelope there."""
    k = math.tau / wavelength
    x = grid[0].points - support.centre[0]
    y = grid[1].points - support.centre[1]
    return quadratic_phasor(envelope, x, y, k * support.curvature, k * support.slope, backend)


def quadratic_phasor(
    values: Array, x: np.ndarray, y: np.ndarray, form: np.ndarray, linear: np.ndarray, backend: Backend
) -> Array:
    """`values` times exp(i(rᵀ·form·r/2 + linear·r)), as a new array."""
    values = values * backend.along(np.exp(1j * (form[0, 0] / 2 * x + linear[0]) * x), 0)
    values *= backend.along(np.exp(1j * (form[1, 1] / 2 * y + linear[1]) * y), 1)
    if abs(form[0, 1]) * np.abs(x).max() * np.abs(y).max() > NEGLIGIBLE_PHASE:
        row, column = backend.mesh(x, y)
        values *= backend.phasor(float(form[0, 1]) * row * column)
    return values
