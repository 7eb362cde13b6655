"""One hop of a sampled field through an ABCD system: the Collins integral (J. Opt. Soc. Am. 60, 1168, 1970).

    u′(r′) ∝ ∫ u(r) exp(ik(rᵀB⁻¹Ar − 2rᵀB⁻¹r′ + r′ᵀDB⁻¹r′)/2) d²r

In free space A = D = 1 and B = z, and this is Fresnel's integral. Like that, it can be summed in two forms (Goodman,
Introduction to Fourier Optics, chapter 4), and each axis takes its own:

                        sums over            ξ        S       the sum                           fails at
    angular spectrum    s = λf, the slope    A⁻¹r′    A⁻¹B    ∫ ũ(s) exp(ik(sξ − Ss²/2)) ds     a focus, A = 0
    direct              s = r, the position  B⁻¹r′    B⁻¹A    ∫ u(s) exp(ik(Ss²/2 − sξ)) ds     an image, B = 0

ξ is the output's position, scaled. The first form is two FFTs and suits near fields. The second is one Fourier sum,
and suits far fields. The phase that is quadratic in r′ is never sampled: it becomes the output's curvature.

For any mixture of the two, let V take its column from A for an angular-spectrum axis and from B for a direct one, and
W the other way about. Then ξ = V⁻¹r′ and S = V⁻¹W. The output has the curvature V′V⁻¹, where V′ is made from C and D
as V is from A and B. One of the four mixtures always has an invertible V, so turned cylinders are covered too.
"""

import cmath
import itertools
import math
from typing import NamedTuple

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.optics.gaussian import Gaussian, root_of_determinant
from wavesim.optics.geometry import inverse
from wavesim.optics.grid import PASSBAND, Axis, Box, Grid
from wavesim.optics.steps import propagate_gaussian
from wavesim.propagate.abcd import NEARLY_SINGULAR, AbcdSystem
from wavesim.propagate.banded import interpolate
from wavesim.propagate.profiles import Support
from wavesim.propagate.resampling import NYQUIST, RINGING, resample
from wavesim.propagate.transforms import (
    cis,
    fft_size,
    fourier_sum,
    periodic_axis,
    roll_off,
    step_for_fft,
    zero_padded,
)

STOPBAND = 1.5
"""The angular spectrum is rolled off to nothing at this multiple of the band. It is the ratio of the interpolation
kernel's own stop band to its pass band, 0.6/0.4, so the roll-off rings no farther than that kernel does."""
STEEPEST_SINE_SQUARED = 0.9
"""sin² of 72°. Steeper waves move sideways without bound, so the exact kernel fades them out from here to 90°."""
NO_COLUMN = 1e-14
"""A column of A or B that is shorter than this is zero but for rounding."""
NEGLIGIBLE_SKEW = 1e-6
"""In cycles of the finest detail: the most that a point may be misplaced by taking two grids as parallel."""
NEGLIGIBLE_COUPLING = 1e-5
"""In rad: the largest phase in the product of x and y that is left out of the kernel."""
ENDLESS = 1e9
"""Samples along one axis that no memory holds. A longer FFT is not worth sizing exactly."""


class _AxisSum(NamedTuple):
    """The sum along one axis."""

    points: Axis
    """Those of the array that is summed: padded for an angular spectrum, and counted from the source's centre."""
    s: np.ndarray
    kernel: np.ndarray
    """The factor of the integrand that depends on this axis's s alone."""


class _XiGrid(NamedTuple):
    """The values of ξ at which the sums are taken."""

    grid: Grid
    skew: np.ndarray | None
    """If its axes do not lie along the output's: the matrix by which it is resampled onto them."""


class CollinsIntegral:
    """The integral from one window to the next, in one choice of forms. It allocates nothing until `apply`.

    Args:
        system: What lies between, with the curvature of `source`.
        source: The light that enters. Its `bandwidth` is the band that is carried.
        target: The window in which the output is wanted.
        direct: For x and for y: whether to take the direct form, and not the angular spectrum.
        non_paraxial: Whether to use the exact kernel. That needs two angular spectra, and no lens or carrier.

    Attributes:
        output: The support of the light that arrives. Its box is empty if none does.
        needed_band: The spatial frequencies of the input that the sum reads.
    """

    def __init__(
        self, system: AbcdSystem, source: Support, target: Box, direct: tuple[bool, ...], non_paraxial: bool = False
    ) -> None:
        self.system = system
        self.source = source
        self.direct = np.array(direct)
        self.non_paraxial = non_paraxial
        self._k = math.tau / system.wavelength
        self._position, self._slope = system.central_ray(source)

        v = self._per_axis(direct=system.b, spectrum=system.a)
        self._to_xi = inverse(v)
        s_matrix = self._to_xi.dot(self._per_axis(direct=system.a, spectrum=system.b))
        self._quadratic = self._k * self._per_axis(direct=1, spectrum=-1)[:, None] * s_matrix
        """The kernel's phase is sᵀ·quadratic·s/2."""

        self._spread, lit_xi = self._spread_and_extent(np.abs(s_matrix))
        box = target & Box.around(self._position, np.abs(v).dot(lit_xi))
        xi_box = box.moved(-self._position).mapped(self._to_xi)
        steepest = np.abs(xi_box.centre) + xi_box.half + self._spread
        self.needed_band = self._per_axis(direct=steepest / system.wavelength, spectrum=source.bandwidth)

        # A Fourier sum over an opening has no detail finer than the fringes from that opening's two ends.
        finest_fringes = source.box.half / system.wavelength
        self._xi_band = self._per_axis(direct=finest_fringes, spectrum=source.bandwidth)
        xi_bulk_band = self._per_axis(direct=finest_fringes, spectrum=source.bulk_bandwidth)
        stretch = np.abs(self._to_xi).T
        curvature = self._per_axis(direct=system.d, spectrum=system.c).dot(self._to_xi)
        self._about_central_ray = Support(
            box=box,
            bandwidth=stretch.dot(self._xi_band),
            bulk_bandwidth=stretch.dot(xi_bulk_band),
            curvature=(curvature + curvature.T) / 2,
            slope=self._slope,
            centre=self._position,
        )
        self.output = self._about_central_ray.within(box)

    @classmethod
    def possible_forms(cls, system: AbcdSystem, source: Support, target: Box) -> "list[CollinsIntegral]":
        """The paraxial integral in each mixture of forms that has an invertible V. All give the same field."""
        columns = {False: system.a.T.tolist(), True: system.b.T.tolist()}
        integrals = []
        for direct_x, direct_y in itertools.product((False, True), repeat=2):
            xx, yx = columns[direct_x][0]
            xy, yy = columns[direct_y][1]
            lengths = math.hypot(xx, yx), math.hypot(xy, yy)
            if min(lengths) > NO_COLUMN and abs(xx * yy - xy * yx) > NEARLY_SINGULAR * math.prod(lengths):
                integrals.append(cls(system, source, target, direct=(direct_x, direct_y)))
        return integrals

    # What it would take

    def largest_array(self, grid: Grid, out: Grid) -> float:
        """The number of samples in the largest array on the way from `grid` to `out`."""
        xi, skew = self._xi_grid(out)
        samples = 1.0 if skew is None else 2.0  # a shear pads to about twice the length
        for axis in range(2):
            inputs, outputs = grid[axis].size, xi[axis].size
            if self.direct[axis]:
                samples *= inputs + outputs
            elif self._spread[axis] / grid[axis].step + inputs + outputs > ENDLESS:
                return math.inf
            else:
                samples *= max(self._period(grid, xi, axis).size, outputs)
        return max(samples, float(out[0].size) * out[1].size)

    def suited_to_fft(self, grid: Grid, out: Grid) -> Grid:
        """`out`, made a little finer along each axis on which the direct sum is then a single FFT."""
        xi, skew = self._xi_grid(out)
        if skew is not None or self._swaps_axes:
            return out
        axes = list(out)
        for axis in self.direct.nonzero()[0].tolist():
            finer = step_for_fft(xi[axis], grid[axis].mapped(1 / self.system.wavelength)) / xi[axis].step
            axes[axis] = Axis(math.ceil(out[axis].size / finer), out[axis].step * finer, out[axis].centre)
        return axes[0], axes[1]

    def method(self, grid: Grid, out: Grid) -> str:
        """In words, for `Result.sampling`."""
        xi, skew = self._xi_grid(out)

        def along(axis: int) -> str:
            if not self.direct[axis]:
                return "non-paraxial angular spectrum" if self.non_paraxial else "paraxial angular spectrum"
            if fft_size(grid[axis], xi[axis].mapped(1 / self.system.wavelength)):
                return "Collins integral by FFT"
            return "Collins integral by chirp-z transform"

        in_x, in_y = along(0), along(1)
        text = in_x if in_x == in_y else f"{in_x} in x, {in_y} in y"
        return text if skew is None else text + ", turned onto the next part's axes"

    # Carrying it out

    def apply(self, values: Array, grid: Grid, out: Grid, backend: Backend) -> Array:
        """The output's envelope on `out`, from the input's on `grid`."""
        xi, skew = self._xi_grid(out)
        sums = [self._axis_sum(grid, xi, axis) for axis in range(2)]
        values = self._filtered(values, sums, backend)
        shrinking_first = sorted(range(2), key=lambda axis: xi[axis].size / sums[axis].points.size)
        for axis in shrinking_first:
            values = self._onto_xi(values, sums[axis], xi[axis], axis, backend)
        if self._swaps_axes:
            values = backend.xp.matrix_transpose(values)
            xi = xi[1], xi[0]
        if skew is None:
            return values
        return resample(values, xi, skew, -skew @ self._position, out, backend)

    def matrices(
        self, grid: Grid, out: Grid, backend: Backend, negligible: float = NEGLIGIBLE_COUPLING
    ) -> tuple[Array, Array] | None:
        """(X, Y) such that `apply` is Y @ values @ X; None if it mixes x with y by more than this phase, in rad."""
        xi, skew = self._xi_grid(out, max(negligible / math.tau, NEGLIGIBLE_SKEW))
        sums = [self._axis_sum(grid, xi, axis) for axis in range(2)]
        if skew is not None or self._swaps_axes or self._couples_axes(sums, negligible):
            return None

        def along(axis: int) -> Array:
            matrix = backend.put(np.eye(grid[axis].size))
            if not self.direct[axis]:
                spectrum = backend.fft(zero_padded(matrix, sums[axis].points.size, axis, backend), (-1 - axis,))
                matrix = backend.fft(spectrum * backend.along(sums[axis].kernel, axis), (-1 - axis,), inverse=True)
            return self._onto_xi(matrix, sums[axis], xi[axis], axis, backend)

        return along(0), along(1)

    def _filtered(self, values: Array, sums: list[_AxisSum], backend: Backend) -> Array:
        """The input with all of the kernel applied, except what a direct axis takes within its own Fourier sum."""
        x, y = sums
        spectral_axes = tuple(-1 - axis for axis in range(2) if not self.direct[axis])
        coupled = self._couples_axes(sums)
        if not (spectral_axes or coupled):
            return values
        work = backend.fft(backend.padded(values, y.points.size, x.points.size), spectral_axes)
        if spectral_axes:
            along_x = np.ones(x.points.size) if self.direct[0] else x.kernel
            along_y = np.ones(y.points.size) if self.direct[1] else y.kernel
            backend.scale(work, along_x, along_y)
        if coupled:
            self._apply_coupling(work, x.s, y.s, backend)
        return backend.fft(work, spectral_axes, inverse=True)

    def _apply_coupling(self, work: Array, sx: np.ndarray, sy: np.ndarray, backend: Backend) -> None:
        """Multiply by the part of the kernel that is no product of a row and a column."""
        row, column = backend.mesh(sx, sy)
        phase = float(self._quadratic[0, 1]) * row * column
        if self.non_paraxial:
            squared = row * row + column * column
            phase = phase + self._k * self.system.non_paraxial_path(backend.clip(squared, None, 1.0), backend.xp)
            if np.abs(sx).max() ** 2 + np.abs(sy).max() ** 2 > STEEPEST_SINE_SQUARED:
                work *= backend.xp.astype(
                    backend.clip((1 - squared) / (1 - STEEPEST_SINE_SQUARED), 0.0, 1.0), backend.real
                )
        work *= backend.phasor(phase)

    def _onto_xi(self, values: Array, along: _AxisSum, xi: Axis, axis: int, backend: Backend) -> Array:
        if self.direct[axis]:
            frequencies = xi.mapped(1 / self.system.wavelength)
            return fourier_sum(values, along.kernel, along.points, frequencies, axis, backend)
        return interpolate(values, along.points, xi, axis, backend)

    # The kernel

    def _axis_sum(self, grid: Grid, xi: Grid, axis: int) -> _AxisSum:
        points = grid[axis].mapped(1, -self.source.centre[axis])
        if self.direct[axis]:
            s = points.points
            factor: np.ndarray | float = points.step
        else:
            period = self._period(grid, xi, axis)
            frequency = np.fft.fftfreq(period.size, period.step)
            keep = min(self.source.bandwidth[axis], PASSBAND / period.step)
            band_limit = roll_off(frequency, keep, stop=min(STOPBAND * keep, NYQUIST / period.step))
            factor = band_limit * cis(frequency * (period.first - points.first))  # a shift onto the period's points
            points, s = period, self.system.wavelength * frequency
        prefactor = self._prefactor() if axis == 0 else 1
        kernel = prefactor * factor * np.exp(0.5j * self._quadratic.item(axis, axis) * (s * s))
        return _AxisSum(points=points, s=s, kernel=kernel)

    def _couples_axes(self, sums: list[_AxisSum], negligible: float = NEGLIGIBLE_COUPLING) -> bool:
        """Whether the kernel is more than a factor in x times a factor in y."""
        if self.non_paraxial:
            return True
        x, y = sums
        coupling = abs(self._quadratic.item(0, 1))
        return coupling > 0 and coupling * np.abs(x.s).max() * np.abs(y.s).max() > negligible

    def _prefactor(self) -> complex:
        """The constant before the integral, with the Gouy phase of every focus on the way.

        The ray matrix fixes it only up to a sign. So it is taken as whatever makes the sum carry one trial Gaussian,
        exp(−k|r|²/(2 m)), as the closed form does step by step.
        """
        (xx, xy), (_, yy) = self.system.curvature.tolist()
        trial = Gaussian(xx=xx + 1j, xy=xy + 0j, yy=yy + 1j, amplitude=1, k=self._k)
        closed_form = propagate_gaussian(trial, self.system.steps).amplitude

        (xx, xy), (yx, yy) = (self._quadratic / (1j * self._k)).tolist()
        root = root_of_determinant(trace=2 + xx + yy, determinant=(1 + xx) * (1 + yy) - xy * yx)
        summed = self.system.wavelength ** (sum(self.direct.tolist()) / 2) / root

        # The central ray's optical path over the axis's is half the change in r·p.
        along_central_ray = (self._position.dot(self._slope) - self.source.centre.dot(self.source.slope)) / 2
        phase = self._k * along_central_ray + self._about_central_ray.phase_at(self.output.centre, self._k)
        return closed_form / summed * cmath.exp(1j * phase)

    # The geometry

    def _per_axis(self, direct: np.ndarray | int, spectrum: np.ndarray | int) -> np.ndarray:
        """For each axis, its entry (or its column) of whichever of the two belongs to that axis's form."""
        return np.where(self.direct, direct, spectrum)

    def _spread_and_extent(self, size_of_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far in ξ the kernel moves light, which is Ss; and the half-width in ξ that can be lit."""
        half = self.source.box.half
        slopes = self.system.wavelength * self.source.bandwidth
        spread = size_of_s.dot(self._per_axis(direct=half, spectrum=STOPBAND * slopes))
        if self.non_paraxial:  # light moves by z tan θ, not z sin θ
            spread = spread / math.sqrt(1 - min(STOPBAND**2 * float(slopes @ slopes), STEEPEST_SINE_SQUARED))
            return spread, half + spread / STOPBAND
        unmoved = self._per_axis(direct=slopes, spectrum=half)
        return spread, unmoved + size_of_s.dot(self._per_axis(direct=half, spectrum=slopes))

    def _period(self, grid: Grid, xi: Grid, axis: int) -> Axis:
        """The padded axis of an angular spectrum."""
        ringing = RINGING * PASSBAND / self.source.bandwidth[axis]
        centred = grid[axis].mapped(1, -self.source.centre[axis])
        return periodic_axis(centred, xi[axis], self._spread[axis] + ringing)

    @property
    def _swaps_axes(self) -> bool:
        """Whether the input's x lies nearer to the output's y than to its x."""
        (xx, xy), (yx, yy) = self._to_xi.tolist()
        return bool(abs(xx * yy) < abs(xy * yx))

    def _xi_grid(self, out: Grid, negligible: float = NEGLIGIBLE_SKEW) -> _XiGrid:
        """The output grid itself, scaled, if its axes lie along those of ξ; otherwise a grid that covers it."""
        order = [1, 0] if self._swaps_axes else [0, 1]
        matrix, band = self._to_xi[order], self._xi_band[order]
        x = out[0].mapped(1, -self._position.item(0))
        y = out[1].mapped(1, -self._position.item(1))
        (xx, xy), (yx, yy) = matrix.tolist()
        misplaced_x = abs(xy) * (abs(y.centre) + y.half) * band.item(0)
        misplaced_y = abs(yx) * (abs(x.centre) + x.half) * band.item(1)
        if max(misplaced_x, misplaced_y) < negligible:
            scaled = x.mapped(xx), y.mapped(yy)
            return _XiGrid(grid=(scaled[order[0]], scaled[order[1]]), skew=None)
        band[1] += abs(xy / yy) * band[0]  # as `resample` asks
        covering = Box.of((x, y)).mapped(self._to_xi).grid(PASSBAND / band[order], RINGING)
        return _XiGrid(grid=covering, skew=matrix)
