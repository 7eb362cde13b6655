"""The kernel of a hop along real rays, as a few Fourier sums.

Most of the way in which Φ couples s with r′ is written as a product σ(s)·η(r′). That makes a Fourier sum between uneven
points: σ is the map of the spectrum onto a slanted plane, and η is the distortion. What is left varies slowly, and is
a short sum of products (Bebendorf, Numer. Math. 86, 565, 2000):

    A·exp(ik(Φ − σ·η)) ≈ Σ_j α_j(s)·β_j(r′)

Each term takes one Fourier sum, on the CPU. Often one term will do.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wavesim.devices.backend import Backend
from wavesim.optics.grid import Axis, Box, Grid
from wavesim.propagate.characteristic import Characteristic
from wavesim.propagate.chebyshev import Points
from wavesim.propagate.ray_output import RayOutput
from wavesim.propagate.uneven_sum import Coordinate, UnevenSum

SAMPLES = 256
"""Of s, and of r′, among which the terms are chosen. That is four to each of MOST_TERMS."""
MOST_TERMS = 64
"""Each costs about as much as a few paraxial hops."""
SUM_SHARE = 0.3
"""Of the error allowed: that of the uneven sum, and that for which a coordinate is taken as evenly spaced."""
WIDEST_SWING = 5
"""Of ln A beyond its range over the sample. Where there is no light, its series may run away."""
_PLASTIC = 1.324717957244746  # multiples of its inverse and inverse square fill a square evenly


class _Sample(NamedTuple):
    """Some values of s, drawn where the light is, and some of r′."""

    s: Points
    weight: np.ndarray
    """The amplitude that each s stands for, with Σ weight² = 1."""
    r: Points


class Kernel:
    """A·exp(ikΦ) from a grid of s to the output's grid, as well as one input needs it.

    Args:
        characteristic: Φ and A.
        values: ũ, as [sy, sx]. The terms are chosen for where it is bright.
        s_grid: Its points.
        window: The part of the first plane that has light.
        arriving: The window, the carrier and the grid of the output.
        error: The relative error allowed.
        most_terms: That the memory allows.
        host: A CPU's backend.

    Attributes:
        error: The relative error that is left.
    """

    def __init__(
        self,
        characteristic: Characteristic,
        values: np.ndarray,
        s_grid: Grid,
        window: Box,
        arriving: RayOutput,
        error: float,
        most_terms: int,
        host: Backend,
    ) -> None:
        self._characteristic, self._arriving, self._host = characteristic, arriving, host
        self._k = math.tau / arriving.wavelength
        self._s_axes = s_grid[0].points, s_grid[1].points
        self._sum_error = SUM_SHARE * error
        self._sample = sample = _drawn(values, self._s_axes, arriving.support.box)
        self._warp = warp = _Warp(characteristic, arriving.s_centre, sample, s_grid, arriving.grid, error / self._k)

        length = characteristic.path.between(sample.s, sample.r) - warp.sampled_sigma.T @ warp.sampled_eta
        log_size = characteristic.log_amplitude.between(sample.s, sample.r)
        self._log_sizes = log_size.min() - WIDEST_SWING, log_size.max() + WIDEST_SWING
        rest = np.exp(log_size + 1j * self._k * length)
        lit = _is_lit(characteristic, sample, window)
        self._rows, self._columns, self.error = _crosses(rest, sample.weight, lit, error, min(most_terms, MOST_TERMS))
        self._mixtures = np.linalg.inv(rest[np.ix_(self._rows, self._columns)]).astype(host.complex)

    @property
    def work(self) -> float:
        """For each sample, in plain Fourier sums."""
        uneven = sum(not isinstance(one, Axis) for one in (*self._warp.sigma, *self._warp.eta))
        return len(self._rows) * (1 + uneven)

    def fourier_sum(self, transposed: bool = False) -> UnevenSum:
        """That with the kernel exp(ik σ·η), from s to r′ or back."""
        sigma, frequencies = self._warp.sigma, self._warp.frequencies(self._arriving.wavelength)
        start, end = (frequencies, sigma) if transposed else (sigma, frequencies)
        return UnevenSum(start, end, self._sum_error, self._host)

    def terms(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """α_j is the rest at one chosen r′. β_j is the mixture of its values at the chosen s that is 1 there."""
        path, log_amplitude, _ = self._characteristic
        s_axes, (x, y) = self._s_axes, self._arriving.grid
        r_axes = x.points, y.points
        carrier = self._arriving.carrier_path(r_axes)
        at_chosen_s = np.empty((len(self._rows), y.size, x.size), self._host.complex)
        for term, row in enumerate(self._rows):
            s = np.array(self._sample.s)[:, row]
            length = path.over_r(s, r_axes) - carrier - self._warp.over_r(row)
            at_chosen_s[term] = self._factor(log_amplitude.over_r(s, r_axes), length)
        for mixture, column in zip(self._mixtures, self._columns, strict=True):
            r = np.array(self._sample.r)[:, column]
            alpha = self._factor(log_amplitude.over_s(s_axes, r), path.over_s(s_axes, r) - self._warp.over_s(column))
            yield alpha, np.tensordot(mixture, at_chosen_s, 1)

    def _factor(self, log_size: np.ndarray, length: np.ndarray) -> np.ndarray:
        log_size = np.clip(log_size, *self._log_sizes).astype(self._host.real)
        return self._host.phasor(self._k * length) * np.exp(log_size)


def _drawn(values: np.ndarray, s_axes: Points, box: Box) -> _Sample:
    """Each s is drawn in proportion to |ũ|, not to its square, so that faint light is looked at too."""
    size = np.abs(values).ravel() if values.any() else np.ones(values.size)
    running = np.cumsum(size, dtype=float)
    steps = np.arange(SAMPLES)
    drawn = np.searchsorted(running, (steps + (steps / _PLASTIC + 0.5) % 1) / SAMPLES * running[-1])
    rows, columns = np.unravel_index(drawn, values.shape)
    weight = np.sqrt(size[drawn] / size[drawn].sum(dtype=float))

    # The points of r′ are denser toward the border, where the rest changes fastest.
    x, y, wide, high = box.numbers
    across, up = (np.cos(math.pi * ((steps / _PLASTIC**power + 0.5) % 1)) for power in (1, 2))
    return _Sample(s=(s_axes[0][columns], s_axes[1][rows]), weight=weight, r=(x + wide * across, y + high * up))


def _is_lit(characteristic: Characteristic, sample: _Sample, window: Box) -> np.ndarray:
    """[s, r′]: whether the ray starts in or near the window. The others carry no light."""
    lit = np.ones((SAMPLES, SAMPLES), bool)
    for axis in np.flatnonzero(~characteristic.direct).tolist():
        distance = np.abs(characteristic.other_end(axis).between(sample.s, sample.r) - window.centre[axis])
        lit &= distance < window.half[axis] + np.ptp(distance) / 10
    return lit if lit.any() else ~lit


class _Warp:
    """σ(s) = H⁻ᵀ·∂Φ/∂r′ and η(r′) = ∂Φ/∂s, each with the other end held at its centre. H is ∂²Φ/∂s∂r′ there.

    Φ − σ·η then couples s with r′ only in terms of second order in both. A coordinate that is evenly spaced to within
    `path_error` is made exactly so.
    """

    def __init__(
        self,
        characteristic: Characteristic,
        s0: np.ndarray,
        sample: _Sample,
        s_grid: Grid,
        r_grid: Grid,
        path_error: float,
    ) -> None:
        path = characteristic.path
        r0 = path.r_box.centre
        by_s, by_r = [path.derivative(i) for i in (0, 1)], [path.derivative(i) for i in (2, 3)]
        mixed = np.array([[one.derivative(j).at(s0, r0) for j in (2, 3)] for one in by_s])
        to_sigma = np.linalg.inv(mixed).T

        self.sampled_sigma = to_sigma @ [one.between(sample.s, (r0[:1], r0[1:]))[:, 0] for one in by_r]
        self.sampled_eta = np.array([one.between((s0[:1], s0[1:]), sample.r)[0] for one in by_s])
        self.sigma: list[Coordinate] = []
        self.eta: list[Coordinate] = []
        s_axes, r_axes = (s_grid[0].points, s_grid[1].points), (r_grid[0].points, r_grid[1].points)

        def spread(values: np.ndarray) -> float:
            return math.sqrt(np.cov(values, aweights=sample.weight**2, ddof=0))

        for axis in range(2):
            sigma, eta = self.sampled_sigma[axis], self.sampled_eta[axis]
            even_sigma = sample.s[axis] - s_grid[axis].centre
            even_eta = mixed[axis, axis] * (sample.r[axis] - r_grid[axis].centre)
            if spread(sigma - even_sigma) * np.ptp(eta) / 2 < SUM_SHARE * path_error:
                self.sigma.append(s_grid[axis]._replace(centre=0.0))
                sigma[:] = even_sigma
            else:
                along_x, along_y = (one.over_s(s_axes, r0) for one in by_r)
                self.sigma.append(_centred(to_sigma[axis, 0] * along_x + to_sigma[axis, 1] * along_y, sigma))
            if spread(sigma) * np.ptp(eta - even_eta) / 2 < SUM_SHARE * path_error and mixed[axis, axis]:
                self.eta.append(r_grid[axis]._replace(centre=0.0).mapped(mixed[axis, axis]))
                eta[:] = even_eta
            else:
                self.eta.append(_centred(by_s[axis].over_r(s0, r_axes), eta))

    def frequencies(self, wavelength: float) -> list[Coordinate]:
        """f, such that k σ·η = −2π σ·f."""
        return [one.mapped(-1 / wavelength) if isinstance(one, Axis) else one / -wavelength for one in self.eta]

    def over_s(self, column: int) -> np.ndarray:
        """σ·η on the grid of s, for one of the sample's r′."""
        return _dot(self.sigma, self.sampled_eta[:, column])

    def over_r(self, row: int) -> np.ndarray:
        """σ·η on the grid of r′, for one of the sample's s."""
        return _dot(self.eta, self.sampled_sigma[:, row])


def _centred(on_grid: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """A coordinate less the middle of its range, which is taken from its sampled values too."""
    middle = (on_grid.max() + on_grid.min()) / 2
    sampled -= middle
    return on_grid - middle


def _dot(coordinates: list[Coordinate], vector: np.ndarray) -> np.ndarray:
    x, y = coordinates
    along_x = x.points[None, :] if isinstance(x, Axis) else x
    along_y = y.points[:, None] if isinstance(y, Axis) else y
    return vector[0] * along_x + vector[1] * along_y


def _crosses(
    matrix: np.ndarray, weight: np.ndarray, lit: np.ndarray, allowed: float, most: int
) -> tuple[list[int], list[int], float]:
    """Rows and columns from which a matrix can be rebuilt, by Gaussian elimination on its largest weighted entry.

    The error is the largest, over the columns, of the RMS over the lit rows.
    """
    residual = matrix * weight[:, None]
    power = np.abs(residual) ** 2
    whole = np.sum(power, axis=0, where=lit).max()
    rows: list[int] = []
    columns: list[int] = []
    error = 1.0
    while error > allowed and len(rows) < most:
        row, column = divmod(int(np.argmax(power)), power.shape[1])
        rows.append(row)
        columns.append(column)
        residual -= np.outer(residual[:, column], residual[row] / residual[row, column])
        power = residual.real**2 + residual.imag**2
        error = math.sqrt(np.sum(power, axis=0, where=lit).max() / whole)
    return rows, columns, error
