"""One hop of a sampled field through a whole run of spaces and lenses: the Collins integral.

Along each axis the integral is a sum over one variable s, of the input's spectrum or of the input itself:

    near:  s is the slope.     ∫ ũ(s) exp(ik(+s ξ − S s²/2)) ds,   the angular spectrum, by FFT
    far:   s is the position.  ∫ u(s) exp(ik(−s ξ − S s²/2)) ds,    by chirp-z or matrix transform

With the ray matrix [[A, B], [C, D]], the input's curvature folded into A and C, let V take its column from A
for a near axis and from B for a far one, and W the other way about. Then ξ = V⁻¹r′, S = ±V⁻¹W, and the output
has the curvature V′V⁻¹, where V′ is made from C and D as V is from A and B. One of the four choices always has
an invertible V, so images, foci and turned cylinders are all covered.
"""

import cmath
import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.optics.gaussian import Gaussian, root_of_determinant
from wavesim.optics.geometry import inverse
from wavesim.optics.grid import PASSBAND, REACH, Axis, Box, Grid
from wavesim.optics.steps import FreeSpace, Step, propagate_gaussian, ray_matrix
from wavesim.propagate.banded import interpolate
from wavesim.propagate.profiles import Support, quadratic_phasor
from wavesim.propagate.transforms import cis, extended, fourier_sum, periodic_axis, resample, roll_off, uses_matrix

_STOPBAND = 1.5  # a near axis is filtered to nothing at this multiple of its band


class Run:
    """A run of steps, as light of a given curvature sees it."""

    def __init__(self, steps: Sequence[Step], curvature: np.ndarray, wavelength: float) -> None:
        self.steps, self.curvature, self.wavelength = steps, curvature, wavelength
        self.matrix = ray_matrix(steps)
        self.b, self.d = self.matrix[:2, 2:], self.matrix[2:, 2:]
        self.a = self.matrix[:2, :2] + self.b.dot(curvature)
        self.c = self.matrix[2:, :2] + self.d.dot(curvature)

    @property
    def focuses(self) -> bool:
        """Whether it ends at a focus, along one direction at least."""
        (a, b), (c, d) = self.a.tolist()
        return bool(abs(a * d - b * c) < 1e-12)

    def central_ray(self, source: Support) -> np.ndarray:
        return self.matrix.dot(source.centre.tolist() + source.slope.tolist())

    def useful_band(self, source: Support, target: Box) -> np.ndarray:
        """The highest spatial frequency that goes from anywhere in `source` to anywhere in `target`."""
        x, y, wide, high = target.moved(-self.central_ray(source)[:2]).mapped(self._back).numbers
        (a, b), (c, d) = np.abs(self._back.dot(self.a)).tolist()
        _, _, across, up = source.box.numbers
        slopes = abs(x) + wide + a * across + b * up, abs(y) + high + c * across + d * up
        fresnel_zones = math.sqrt((a + b) * self.wavelength), math.sqrt((c + d) * self.wavelength)
        return np.array(
            [(slope + 4 * zone) / self.wavelength for slope, zone in zip(slopes, fresnel_zones, strict=True)]
        )

    @functools.cached_property
    def _back(self) -> np.ndarray:
        """B⁻¹, kept finite at an image."""
        (a, b), (c, d) = self.b.tolist()
        if abs(a * d - b * c) > 1e-6 * (a * a + b * b + c * c + d * d) + 1e-20:
            return inverse(self.b)
        left, sizes, right = np.linalg.svd(self.b)
        return right.T @ np.diag(1 / np.maximum(sizes, 1e-15)) @ left.T

    def beyond_paraxial(self, slope_squared: Array, xp: object = np) -> Array:
        """The optical path that the paraxial kernel leaves out of Σ L√(n² − p²), for p² < n²."""
        total = 0 * slope_squared
        for n, length in self._lengths.items():
            root = xp.sqrt(n * n - slope_squared)  # type: ignore[attr-defined]
            total = total - length * slope_squared**2 / (2 * n * (n + root) ** 2)
        return total

    @functools.cached_property
    def _lengths(self) -> dict[float, float]:
        lengths: dict[float, float] = {}
        for step in self.steps:
            if isinstance(step, FreeSpace):
                lengths[float(step.n)] = lengths.get(step.n, 0.0) + float(step.length)
        return lengths


class _Sum(NamedTuple):
    """Along one axis: the grid that is summed over, the variable s on it, and the kernel's factor."""

    line: Axis
    s: np.ndarray
    factor: np.ndarray


class Hop:
    """The plan of one hop, for one choice of near and far axes. It allocates nothing until `apply`."""

    def __init__(self, run: Run, source: Support, target: Box, far: tuple[bool, ...], exact: bool = False) -> None:
        self.run, self.source, self.far, self.exact = run, source, np.array(far), exact
        wavelength, half = run.wavelength, source.box.half
        self.k = math.tau / wavelength
        v = np.where(self.far, run.b, run.a)
        self.to_xi = inverse(v)
        self.mixing = self.to_xi.dot(np.where(self.far, run.a, run.b))
        self.landing = run.central_ray(source)

        slopes, mixing = wavelength * source.bandwidth, np.abs(self.mixing)
        self.spread = mixing.dot(np.where(self.far, half, _STOPBAND * slopes))
        if exact:
            self.spread = self.spread / math.sqrt(1 - min(_STOPBAND**2 * float(slopes @ slopes), 0.9))
        reach = np.where(self.far, slopes, half) + mixing.dot(np.where(self.far, half, slopes))
        if exact:
            reach = half + self.spread / _STOPBAND
        box = target & Box.around(self.landing[:2], np.abs(v).dot(reach))
        self.xi_box = box.moved(-self.landing[:2]).mapped(self.to_xi)
        farthest = np.abs(self.xi_box.centre) + self.xi_box.half
        self.needed_band = np.where(self.far, (farthest + self.spread) / wavelength, source.bandwidth)
        """The spatial frequencies of the input that the sum reads."""

        self.xi_band = np.where(self.far, half / wavelength, source.bandwidth)
        xi_core = np.where(self.far, half / wavelength, source.core_bandwidth)
        curvature = np.where(self.far, run.d, run.c).dot(self.to_xi)
        stretch = np.abs(self.to_xi).T
        arriving = Support(
            box,
            stretch.dot(self.xi_band),
            stretch.dot(xi_core),
            (curvature + curvature.T) / 2,
            self.landing[2:],
            self.landing[:2],
        )
        self.support, self._recentring = arriving.on(box, self.k)

    @classmethod
    def choices(cls, run: Run, source: Support, target: Box) -> "list[Hop]":
        hops, columns = [], (run.a.T.tolist(), run.b.T.tolist())
        for far in itertools.product((False, True), repeat=2):
            (a, c), (b, d) = columns[far[0]][0], columns[far[1]][1]
            lengths = math.hypot(a, c), math.hypot(b, d)
            if min(lengths) > 1e-14 and abs(a * d - b * c) > 1e-6 * math.prod(lengths):
                hops.append(cls(run, source, target, far))
        return hops

    @property
    def _order(self) -> list[int]:
        """Which ξ axis lies mostly along the output's x, and which along its y."""
        (a, b), (c, d) = self.to_xi.tolist()
        return [0, 1] if abs(a * d) >= abs(b * c) else [1, 0]

    def _xi_grid(self, out: Grid) -> tuple[Grid, np.ndarray | None]:
        """The grid of ξ for the output grid, and the matrix to resample by if their axes do not line up."""
        order, rows, bands, landing = self._order, self.to_xi.tolist(), self.xi_band.tolist(), self.landing.tolist()
        seen = [out[i].mapped(1, -landing[i]) for i in range(2)]
        if all(
            abs(rows[j][1 - i]) * (abs(seen[1 - i].centre) + seen[1 - i].half) * bands[j] < 1e-6
            for i, j in enumerate(order)
        ):
            axes = [seen[i].mapped(rows[j][i]) for i, j in enumerate(order)]
            return (axes[order[0]], axes[order[1]]), None
        matrix, box, bandwidth = self.to_xi[order], Box.of((seen[0], seen[1])), self.xi_band.copy()
        bandwidth[order[1]] += abs(matrix[0, 1] / matrix[1, 1]) * bandwidth[order[0]]
        return box.mapped(self.to_xi).grid(PASSBAND / bandwidth, 2 * REACH), matrix

    def _period(self, grid: Grid, xi: Grid, i: int) -> Axis:
        ringing = 2 * REACH * PASSBAND / self.source.bandwidth[i]
        return periodic_axis(grid[i].mapped(1, -self.source.centre[i]), xi[i], self.spread[i] + ringing)

    def samples(self, grid: Grid, out: Grid) -> float:
        """The size of the largest array on the way from `grid` to `out`."""
        xi, skew = self._xi_grid(out)
        sizes = []
        for i in range(2):
            if self.far[i]:
                both = grid[i].size, xi[i].size
                sizes.append(max(both) if uses_matrix(*both) else sum(both))
            elif self.spread[i] / grid[i].step + xi[i].size + grid[i].size > 1e9:
                return math.inf
            else:
                sizes.append(max(self._period(grid, xi, i).size, xi[i].size))
        return max(float(sizes[0]) * sizes[1] * (1 if skew is None else 2), float(out[0].size) * out[1].size)

    def method(self, grid: Grid, out: Grid) -> str:
        xi, skew = self._xi_grid(out)
        names = [
            f"Collins integral by {'matrix' if uses_matrix(grid[i].size, xi[i].size) else 'chirp-z'} transform"
            if self.far[i]
            else f"{'non-paraxial' if self.exact else 'paraxial'} angular spectrum"
            for i in range(2)
        ]
        text = names[0] if names[0] == names[1] else f"{names[0]} in x, {names[1]} in y"
        return text if skew is None else text + ", turned onto the next part's axes"

    def apply(self, values: Array, grid: Grid, out: Grid, backend: Backend) -> Array:
        """The output's envelope on `out`, from the input's on `grid`."""
        xp, (xi, skew) = backend.xp, self._xi_grid(out)
        x, y = sums = [self._sum(grid, xi, i) for i in range(2)]
        near = tuple(-1 - i for i in range(2) if not self.far[i])
        twisted = self._twisted(x, y)
        work = backend.fft(backend.padded(values, y.line.size, x.line.size), near) if near or twisted else values
        if near:  # a far axis takes its factor within its own sum
            backend.scale(
                work, *(np.ones(one.line.size) if far else one.factor for one, far in zip(sums, self.far, strict=True))
            )
        if twisted:
            row, column = backend.mesh(x.s, y.s)
            phase = float(self._form[0, 1]) * row * column
            if self.exact:
                squared = row * row + column * column
                phase = phase + self.k * self.run.beyond_paraxial(backend.clip(squared, None, 1.0), xp)
                if np.abs(x.s).max() ** 2 + np.abs(y.s).max() ** 2 > 0.9:
                    work *= xp.astype(backend.clip((1 - squared) * 10, 0.0, 1.0), backend.real)
            work *= backend.phasor(phase)

        work = backend.fft(work, near, inverse=True)
        for i in sorted(range(2), key=lambda i: xi[i].size / sums[i].line.size):
            work = self._onto(work, sums[i], xi[i], i, backend)
        first, second = self._order
        if first == 1:
            work = xp.matrix_transpose(work)
        if skew is None:
            return work
        return resample(work, (xi[first], xi[second]), skew, -skew @ self.landing[:2], out, backend)

    def matrices(self, grid: Grid, out: Grid, backend: Backend) -> tuple[Array, Array] | None:
        """(X, Y) such that `apply` is Y @ values @ X; None if the hop mixes the axes."""
        xi, skew = self._xi_grid(out)
        sums = [self._sum(grid, xi, i) for i in range(2)]
        if skew is not None or self._order[0] or self._twisted(*sums):
            return None
        found = []
        for i, one in enumerate(sums):
            work = backend.put(np.eye(grid[i].size))
            if not self.far[i]:
                work = backend.fft(extended(work, one.line.size, i, backend), (-1 - i,))
                work = backend.fft(work * backend.along(one.factor, i), (-1 - i,), inverse=True)
            found.append(self._onto(work, one, xi[i], i, backend))
        return found[0], found[1]

    @functools.cached_property
    def _form(self) -> np.ndarray:
        """−kS."""
        return -self.k * np.where(self.far, -1, 1)[:, None] * self.mixing

    def _twisted(self, x: _Sum, y: _Sum) -> bool:
        twist = abs(self._form.item(1))
        return self.exact or (twist > 0 and twist * np.abs(x.s).max() * np.abs(y.s).max() > 1e-5)

    def _sum(self, grid: Grid, xi: Grid, i: int) -> _Sum:
        wavelength, local = self.run.wavelength, grid[i].mapped(1, -self.source.centre[i])
        constant = self._constant() if i == 0 else 1
        if self.far[i]:
            s = local.points
            return _Sum(local, s, constant * local.step * np.exp(0.5j * self._form.item(i, i) * (s * s)))
        line = self._period(grid, xi, i)
        frequency, nyquist = np.fft.fftfreq(line.size, line.step), 0.5 / line.step
        keep = min(self.source.bandwidth[i], 2 * PASSBAND * nyquist)
        factor = (
            constant
            * roll_off(frequency, keep, min(_STOPBAND * keep, nyquist))
            * cis(frequency * (line.first - local.first))
        )
        return _Sum(
            line, wavelength * frequency, factor * np.exp(0.5j * self._form[i, i] * (wavelength * frequency) ** 2)
        )

    def _onto(self, work: Array, one: _Sum, xi: Axis, i: int, backend: Backend) -> Array:
        if self.far[i]:
            return fourier_sum(work, one.factor, one.line, xi.mapped(1 / self.run.wavelength), i, backend)
        return interpolate(work, one.line, xi, i, backend)

    def _constant(self) -> complex:
        """The integral's prefactor, with the sign that counts every focus on the way.

        It is whatever makes the sum carry a pilot Gaussian as the closed form does, step by step.
        """
        wavelength = self.run.wavelength
        (a, b), (_, d) = self.run.curvature.tolist()
        pilot = propagate_gaussian(Gaussian(a + 1j, b + 0j, d + 1j, 1, self.k), self.run.steps).amplitude
        (a, b), (c, d) = (self._form / (1j * self.k)).tolist()
        summed = wavelength ** (sum(self.far.tolist()) / 2) / root_of_determinant(2 + a + d, (1 + a) * (1 + d) - b * c)
        displaced = self.landing[:2].dot(self.landing[2:]) - self.source.centre.dot(self.source.slope)
        return pilot / summed * cmath.exp(1j * (self.k * displaced / 2 + self._recentring))


def fold_curvature(source: Support, wavelength: float) -> Support:
    """The support of the same light with its curvature and slope counted as part of the envelope."""
    extra = (np.abs(source.curvature) @ source.box.half + np.abs(source.slope)) / wavelength
    return Support(
        source.box,
        source.bandwidth + extra,
        source.core_bandwidth + extra,
        np.zeros((2, 2)),
        np.zeros(2),
        source.centre,
    )


def fold_values(values: Array, grid: Grid, source: Support, wavelength: float, backend: Backend) -> Array:
    """An envelope times its own curvature and slope: the whole field."""
    k = math.tau / wavelength
    x, y = (grid[i].points - source.centre[i] for i in range(2))
    return quadratic_phasor(values, x, y, k * source.curvature, k * source.slope, backend)
