"""One hop with the optical paths of real rays, for slanted planes, steep light and lenses with aberrations.

    u′(r′) = (c/λ) ∫ ũ(s)·A(s, r′)·exp(ikΦ(s, r′)) d²s

Φ and A come from characteristic.py, and |c| = 1. ũ is the input, Fourier transformed along each angular-spectrum axis.
If Φ is quadratic, this is the Collins integral. In free space its direct form is the Rayleigh-Sommerfeld integral with
the obliquity factor √(cos θ₁ cos θ₂), which conserves power, and the other form is the angular spectrum between tilted
planes (Matsushima, Schimmel and Wyrowski, J. Opt. Soc. Am. A 20, 1755, 2003).

To sum it quickly, most of the way in which Φ couples s with r′ is written as a product σ(s)·η(r′). That makes a Fourier
sum between uneven points: σ is the map of the spectrum onto a slanted plane, and η is the distortion. What is left
varies slowly, and is a short sum of products (Bebendorf, Numer. Math. 86, 565, 2000):

    A·exp(ik(Φ − σ·η)) ≈ Σ_j α_j(s)·β_j(r′)

Each term takes one Fourier sum, on the CPU. Often one term will do.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.devices.cpu import cpu_backend
from wavesim.optics.gaussian import root_of_determinant
from wavesim.optics.grid import Axis, Grid
from wavesim.propagate.characteristic import Characteristic
from wavesim.propagate.chebyshev import Points
from wavesim.propagate.profiles import SampledProfile, Support
from wavesim.propagate.ray_output import RayOutput
from wavesim.propagate.ray_system import RaySystem
from wavesim.propagate.transforms import fourier_sum
from wavesim.propagate.uneven_sum import OVERSAMPLING, Coordinate, UnevenSum

SAMPLES = 256
"""Of s, and of r′, among which the terms are chosen. That is four to each of MOST_TERMS."""
MOST_TERMS = 64
"""Each costs about as much as a few paraxial hops."""
SUM_SHARE = 0.3
"""Of the error allowed: that of the uneven sum, and that for which a coordinate is taken as evenly spaced."""
_PLASTIC = 1.324717957244746  # multiples of its inverse and inverse square fill a square evenly


class Spectrum(NamedTuple):
    """The slopes q that are carried along an angular-spectrum axis."""

    points: Axis
    """So closely spaced that no light wraps around into the window."""
    weights: np.ndarray
    """1 in the middle, and rolled off to nothing at both ends."""


class _Sample(NamedTuple):
    """Some values of s, drawn where the light is, and some of r′."""

    s: Points
    weight: np.ndarray
    """The amplitude that each s stands for, with Σ weight² = 1."""
    r: Points


class RayIntegral:
    """The integral from one window to the next. It has the interface of `CollinsIntegral`.

    Args:
        characteristic: Φ and A.
        constant: c.
        source: The light that enters.
        spectra: For x and for y; None for a direct axis.
        arriving: The window, the carrier and the grid of the output.
        error: The relative error allowed.
        memory_limit: In bytes. It bounds the number of terms.

    Attributes:
        left_out: After `apply`: the relative error, if the terms allowed did not bring it within `error`.
    """

    non_paraxial = False
    """The carrier is not to be multiplied into the input: the rays have it."""

    def __init__(
        self,
        characteristic: Characteristic,
        constant: complex,
        source: Support,
        spectra: list[Spectrum | None],
        arriving: RayOutput,
        error: float,
        memory_limit: float,
    ) -> None:
        self.characteristic = characteristic
        self.direct = characteristic.direct
        self.source = source
        self.output = arriving.support
        self.left_out = 0.0
        self._constant = constant
        self._spectra = spectra
        self._arriving = arriving
        self._error = error
        self._memory_limit = memory_limit
        self._wavelength = arriving.wavelength
        self._k = math.tau / arriving.wavelength

    def largest_array(self, grid: Grid, out: Grid) -> float:
        """The number of samples in the largest array on the way from `grid` to `out`, with oversampling on one axis."""
        sizes = [[axis.size for axis in one] for one in (grid, self._s_grid(grid), self._arriving.grid, out)]
        return max(*(float(x) * y for x, y in sizes), OVERSAMPLING * math.prod(np.max(sizes[1:3], axis=0).tolist()))

    def method(self, grid: Grid, out: Grid) -> str:
        """In words, for `Result.sampling`."""
        in_x, in_y = ("direct sum" if direct else "angular spectrum" for direct in self.direct)
        return (in_x if in_x == in_y else f"{in_x} in x, {in_y} in y,") + " along real rays"

    def matrices(self, grid: Grid, out: Grid, backend: Backend) -> None:
        """It is no product of one matrix for x and one for y."""
        return

    def apply(self, values: Array, grid: Grid, out: Grid, backend: Backend) -> Array:
        """The output's envelope on `out`, from the input's on `grid`."""
        host = cpu_backend(backend.precision)
        values = np.ascontiguousarray(backend.get(self._transformed(values, grid, backend)))
        summed = self._summed(values, self._s_grid(grid), host)
        return SampledProfile(backend.put(summed), self._arriving.grid, self.output).envelope(out, backend)

    def _s_grid(self, grid: Grid) -> Grid:
        x, y = (
            axis if spectrum is None else spectrum.points for axis, spectrum in zip(grid, self._spectra, strict=True)
        )
        return x, y

    def _transformed(self, values: Array, grid: Grid, backend: Backend) -> Array:
        """c·ũ·d²s/λ."""
        factor = self._constant
        for axis, spectrum in enumerate(self._spectra):
            if spectrum is None:
                factor *= grid[axis].step / math.sqrt(self._wavelength)
                continue
            frequencies = spectrum.points.mapped(1 / self._wavelength)
            weights = np.full(grid[axis].size, grid[axis].step * frequencies.step, complex)
            values = fourier_sum(values, weights, grid[axis], frequencies, axis, backend)
            values = values * backend.along(spectrum.weights, axis)
        return values * complex(factor)

    def _summed(self, values: np.ndarray, s_grid: Grid, host: Backend) -> np.ndarray:
        """The integral on the output's own grid."""
        r_grid = self._arriving.grid
        s_axes, r_axes = (s_grid[0].points, s_grid[1].points), (r_grid[0].points, r_grid[1].points)
        out = np.zeros((r_grid[1].size, r_grid[0].size), host.complex)
        if not values.any():
            return out
        sample = self._sample(values, s_axes)
        warp = _Warp(self.characteristic, self._arriving.s_centre, sample, s_grid, r_grid, self._error / self._k)
        fourier = UnevenSum(warp.sigma, warp.frequencies(self._wavelength), SUM_SHARE * self._error, host)

        path, log_amplitude = self.characteristic.path, self.characteristic.log_amplitude
        phase = self._k * (path.between(sample.s, sample.r) - warp.sampled_sigma.T @ warp.sampled_eta)
        rest = np.exp(log_amplitude.between(sample.s, sample.r) + 1j * phase)
        most = min(MOST_TERMS, max(int(self._memory_limit / (2 * out.nbytes)), 1))
        rows, columns, error = _crosses(rest, sample.weight, self._is_lit(sample), self._error, most)
        self.left_out = error if error > self._error else 0.0

        def factor(log_size: np.ndarray, length: np.ndarray) -> np.ndarray:
            return host.phasor(self._k * length) * np.exp(log_size.astype(host.real))

        # α_j is the rest at one chosen r′. β_j is the mixture of its values at the chosen s that is 1 there.
        carrier = self._arriving.carrier_path(r_axes)
        at_chosen_s = np.empty((len(rows), *out.shape), host.complex)
        for term, row in enumerate(rows):
            s = np.array([sample.s[0][row], sample.s[1][row]])
            length = path.over_r(s, r_axes) - carrier - warp.over_r(row)
            at_chosen_s[term] = factor(log_amplitude.over_r(s, r_axes), length)
        mixtures = np.linalg.inv(rest[np.ix_(rows, columns)]).astype(host.complex)
        for mixture, column in zip(mixtures, columns, strict=True):
            r = np.array([sample.r[0][column], sample.r[1][column]])
            alpha = factor(log_amplitude.over_s(s_axes, r), path.over_s(s_axes, r) - warp.over_s(column))
            out += fourier(values * alpha, out.shape) * np.tensordot(mixture, at_chosen_s, 1)
        return out

    def _sample(self, values: np.ndarray, s_axes: Points) -> _Sample:
        """Each s is drawn in proportion to |ũ|, not to its square, so that faint light is looked at too."""
        size = np.abs(values).ravel()
        running = np.cumsum(size, dtype=float)
        steps = np.arange(SAMPLES)
        drawn = np.searchsorted(running, (steps + (steps / _PLASTIC + 0.5) % 1) / SAMPLES * running[-1])
        rows, columns = np.unravel_index(drawn, values.shape)
        weight = np.sqrt(size[drawn] / size[drawn].sum(dtype=float))

        # The points of r′ are denser toward the border, where the rest changes fastest.
        x, y, wide, high = self.output.box.numbers
        across, up = (np.cos(math.pi * ((steps / _PLASTIC**power + 0.5) % 1)) for power in (1, 2))
        return _Sample(s=(s_axes[0][columns], s_axes[1][rows]), weight=weight, r=(x + wide * across, y + high * up))

    def _is_lit(self, sample: _Sample) -> np.ndarray:
        """[s, r′]: whether the ray starts in or near the source's window. The others carry no light."""
        lit = np.ones((SAMPLES, SAMPLES), bool)
        box = self.source.box
        for axis in np.flatnonzero(~self.direct).tolist():
            distance = np.abs(self.characteristic.other_end(axis).between(sample.s, sample.r) - box.centre[axis])
            lit &= distance < box.half[axis] + np.ptp(distance) / 10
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


def unit_constant(system: RaySystem, direct: np.ndarray, ray: np.ndarray) -> complex:
    """c, as whatever makes the integral carry a trial Gaussian about one ray as it is carried step by step.

    The integral gives that Gaussian the factor 1/√det(1 − i·∂²Φ/∂s²). The phase of c is a multiple of π/4.
    """
    matrix = system.local_matrix(ray)
    by_t = np.where(direct, matrix[:2, 2:], matrix[:2, :2])
    by_s = np.where(direct, matrix[:2, :2], matrix[:2, 2:])
    form = np.eye(2) - 1j * np.where(direct, 1, -1)[:, None] * np.linalg.solve(by_t, by_s)
    phase = system.gouy_phase(ray) + cmath.phase(root_of_determinant(np.trace(form), np.linalg.det(form)))
    return cmath.exp(1j * round(phase / (math.pi / 4)) * math.pi / 4)
