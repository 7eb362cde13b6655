"""One hop with the optical paths of real rays, for slanted planes, steep light and lenses with aberrations.

    u′(r′) = (c/λ) ∫ ũ(s)·A(s, r′)·exp(ikΦ(s, r′)) d²s

Φ and A come from characteristic.py, and |c| = 1. ũ is the input, Fourier transformed along each angular-spectrum axis.
If Φ is quadratic, this is the Collins integral. In free space its direct form is the Rayleigh-Sommerfeld integral with
the obliquity factor √(cos θ₁ cos θ₂), which conserves power, and the other form is the angular spectrum between tilted
planes (Matsushima, Schimmel and Wyrowski, J. Opt. Soc. Am. A 20, 1755, 2003).

ray_kernel.py makes a few Fourier sums of it.
"""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.devices.cpu import cpu_backend
from wavesim.optics.gaussian import root_of_determinant
from wavesim.optics.grid import Axis, Box, Grid
from wavesim.propagate.banded import interpolation_matrix
from wavesim.propagate.characteristic import Characteristic
from wavesim.propagate.profiles import SampledProfile, Support, times_carrier
from wavesim.propagate.ray_kernel import MOST_TERMS, Kernel
from wavesim.propagate.ray_output import RayOutput
from wavesim.propagate.ray_system import RaySystem
from wavesim.propagate.transforms import fourier_sum
from wavesim.propagate.uneven_sum import OVERSAMPLING, UnevenSum

TRIAL_SAMPLES = 32
"""Along each axis, in the trial that counts a kernel's terms."""


class Spectrum(NamedTuple):
    """The slopes q that are carried along an angular-spectrum axis."""

    points: Axis
    """So closely spaced that no light wraps around into the window."""
    weights: np.ndarray
    """1 in the middle, and rolled off to nothing at both ends."""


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
        bandwidth: That of the output's light, in cycles/m. `output` may state a wider one, for the sake of grids.
        own_grid: That on which the output is found, before it is interpolated.
        pupil: If set, it gives a factor on ũ for the grid of s. See vignetting.py.
        making_up: If set, a carrier by which the input is multiplied first.
        left_out: After `apply`: the relative error that the kernel's terms left.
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
        self.bandwidth = arriving.bandwidth
        self.own_grid = arriving.grid
        self.shape = arriving.grid[1].size, arriving.grid[0].size
        self.pupil: Callable[[Grid], np.ndarray] | None = None
        self.making_up: Support | None = None
        self.left_out = 0.0
        self._constant = constant
        self._spectra = spectra
        self._arriving = arriving
        self._error = error
        self._memory_limit = memory_limit
        self._wavelength = arriving.wavelength

    def largest_array(self, grid: Grid, out: Grid) -> float:
        """The number of samples in the largest array on the way from `grid` to `out`, with oversampling on one axis."""
        sizes = [[axis.size for axis in one] for one in (grid, self._s_grid(grid), self._arriving.grid, out)]
        return max(*(float(x) * y for x, y in sizes), OVERSAMPLING * math.prod(np.max(sizes[1:3], axis=0).tolist()))

    def work(self, grid: Grid) -> float:
        """A rough measure of the time that it will take: the samples in all its Fourier sums, for even light."""
        s_grid = Box.of(self._s_grid(grid)).pixels(TRIAL_SAMPLES)
        even = np.ones((TRIAL_SAMPLES, TRIAL_SAMPLES))
        arguments = s_grid, self.source.box, self._arriving, self._error, MOST_TERMS, cpu_backend()
        return self.largest_array(grid, self.own_grid) * Kernel(self.characteristic, even, *arguments).work

    def method(self, grid: Grid, out: Grid) -> str:
        """In words, for `Result.sampling`."""
        in_x, in_y = ("direct sum" if direct else "angular spectrum" for direct in self.direct)
        return (in_x if in_x == in_y else f"{in_x} in x, {in_y} in y,") + " along real rays"

    def apply(self, values: Array, grid: Grid, out: Grid, backend: Backend) -> Array:
        """The output's envelope on `out`, from the input's on `grid`."""
        spectrum = backend.get(self.transformed(values, grid, backend))
        kernel = self.kernel_for(spectrum, grid, backend)
        fourier = kernel.fourier_sum()
        summed = np.zeros(self.shape, spectrum.dtype)
        for alpha, beta in kernel.terms():
            summed += fourier(spectrum * alpha, self.shape) * beta
        return SampledProfile(backend.put(summed), self.own_grid, self.output).envelope(out, backend)

    def kernel_for(self, spectrum: np.ndarray, grid: Grid, backend: Backend) -> Kernel:
        """For what `transformed` gave. Each term holds two arrays of the output's size."""
        most = max(int(self._memory_limit / (2 * math.prod(self.shape) * backend.complex_bytes)), 1)
        kernel = Kernel(
            self.characteristic,
            spectrum,
            self._s_grid(grid),
            self.source.box,
            self._arriving,
            self._error,
            most,
            cpu_backend(backend.precision),
        )
        self.left_out = kernel.error
        return kernel

    def transformed(self, values: Array, grid: Grid, backend: Backend, transposed: bool = False) -> Array:
        """c·ũ·d²s/λ, from u on `grid`; or the transpose of that map."""
        factor = self._constant
        values = self._vignetted(values, grid, backend) if transposed else self._made_up(values, grid, backend)
        for axis, spectrum in enumerate(self._spectra):
            positions = grid[axis]
            if spectrum is None:
                factor *= positions.step / math.sqrt(self._wavelength)
                continue
            frequencies = spectrum.points.mapped(1 / self._wavelength)
            weights = spectrum.weights * complex(positions.step * frequencies.step)
            if transposed:
                values = fourier_sum(values, weights, frequencies, positions, axis, backend)
            else:
                values = fourier_sum(values, np.ones(positions.size, complex), positions, frequencies, axis, backend)
                values = values * backend.along(weights, axis)
        values = self._made_up(values, grid, backend) if transposed else self._vignetted(values, grid, backend)
        return values * complex(factor)

    def _made_up(self, values: Array, grid: Grid, backend: Backend) -> Array:
        carrier = self.making_up
        return values if carrier is None else times_carrier(values, grid, carrier, self._wavelength, backend)

    def _vignetted(self, spectrum: Array, grid: Grid, backend: Backend) -> Array:
        return spectrum if self.pupil is None else spectrum * backend.put(self.pupil(self._s_grid(grid)), backend.real)

    def _s_grid(self, grid: Grid) -> Grid:
        x, y = (
            axis if spectrum is None else spectrum.points for axis, spectrum in zip(grid, self._spectra, strict=True)
        )
        return x, y


class RayOperator:
    """A `RayIntegral` as a linear map, for many inputs that scatter no more widely than one example does.

    Its arrays are [..., y, x].
    """

    def __init__(self, integral: RayIntegral, example: Array, grid: Grid, out: Grid, backend: Backend) -> None:
        self._integral, self._grid, self._backend = integral, grid, backend
        spectrum = backend.get(integral.transformed(example, grid, backend))
        kernel = integral.kernel_for(spectrum, grid, backend)
        self._terms = list(kernel.terms())
        self._there, self._back = kernel.fourier_sum(), kernel.fourier_sum(transposed=True)
        self._along_x, self._along_y = (
            backend.put(interpolation_matrix(own, wanted.points), backend.complex)
            for own, wanted in zip(integral.own_grid, out, strict=True)
        )

    def apply(self, values: Array) -> Array:
        """As `RayIntegral.apply`."""
        backend = self._backend
        spectra = backend.get(self._integral.transformed(values, self._grid, backend))
        return self._along_y @ backend.put(_sum_of_terms(spectra, self._terms, self._there)) @ self._along_x.T

    def transposed(self, values: Array) -> Array:
        """What each input sample adds to Σ values·output."""
        backend = self._backend
        on_own_grid = backend.get(self._along_y.T @ values @ self._along_x)
        spectra = _sum_of_terms(on_own_grid, [(beta, alpha) for alpha, beta in self._terms], self._back)
        return self._integral.transformed(backend.put(spectra), self._grid, backend, transposed=True)


def _sum_of_terms(values: np.ndarray, terms: list[tuple[np.ndarray, np.ndarray]], fourier: UnevenSum) -> np.ndarray:
    """Σ after·fourier(before·values) over the pairs (before, after), for each of the leading indices."""
    rows, columns = terms[0][1].shape
    out = np.zeros((*values.shape[:-2], rows, columns), values.dtype)
    for index in np.ndindex(values.shape[:-2]):
        for before, after in terms:
            out[index] += fourier(values[index] * before, (rows, columns)) * after
    return out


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
