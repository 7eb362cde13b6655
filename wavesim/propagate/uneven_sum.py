"""A Fourier sum between two arrays whose points need not be evenly spaced.

    F(f) = Σ_n u_n·exp(−2πi x_n·f)

This is the non-uniform FFT of type 3 (Lee and Greengard, J. Comput. Phys. 206, 1, 2005). Each u_n is spread over its
neighbours on a regular grid by a narrow kernel, an ordinary Fourier sum goes to a second regular grid, and each F is
gathered from its neighbours there. Both steps are convolutions, and are undone by dividing by the kernel's spectrum.
The kernel is that of Barnett, Magland and af Klinteberg (SIAM J. Sci. Comput. 41, C479, 2019), exp(β(√(1 − t²) − 1)).

The libraries that offer this are built on FFTs under the GPL. It runs on the CPU, whatever the device.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from wavesim.devices.backend import Backend
from wavesim.optics.grid import Axis
from wavesim.propagate.transforms import fourier_sum

OVERSAMPLING = 2
"""Of each regular grid, over what the sampling theorem asks."""
BETA_PER_TAP = 2.3
"""Barnett's choice for that oversampling. A kernel of w taps then errs by about 10^(1 − w)."""
WEIGHTS_AT_ONCE = 2**24
"""With their indices, they take 130 MB in single precision."""

Coordinate = Axis | np.ndarray
"""One coordinate of an array's points: an axis if they are regular along it, or else its value at each, [y, x]."""


class UnevenSum:
    """The sum from the points x to the frequencies f.

    Args:
        x: The two coordinates of the input's points. They should be centred on zero, as should those of `f`.
        f: Those of the output's.
        error: The relative error allowed.
        backend: A CPU's, for the precision and the FFTs.
    """

    def __init__(self, x: list[Coordinate], f: list[Coordinate], error: float, backend: Backend) -> None:
        self.backend = backend
        self._taps = math.ceil(1 - math.log10(error / 2))
        self._x, self._f = x, f
        self._latest: dict[str, Any] = {}
        self._x_grid = [self._regular(x[axis], _reach(f[axis])) for axis in range(2)]
        self._f_grid = [self._regular(f[axis], _reach(self._x_grid[axis])) for axis in range(2)]

        self._undo_spreading: np.ndarray | float = 1.0
        for axis in range(2):
            if not isinstance(x[axis], Axis):
                cycles_per_sample = _values(f[axis], axis) * self._x_grid[axis].step
                self._undo_spreading = self._undo_spreading / self._kernel_spectrum(cycles_per_sample)

    @property
    def largest_array(self) -> float:
        """In samples."""
        return float(math.prod(self._x_grid[axis].size + self._f_grid[axis].size for axis in range(2)))

    def __call__(self, values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """F as an array of this shape, from u."""
        values = self._spread(values)
        for axis in sorted(range(2), key=lambda axis: self._f_grid[axis].size / self._x_grid[axis].size):
            x, f = self._x_grid[axis], self._f_grid[axis]
            weights = np.ones(x.size, complex)
            if not isinstance(self._f[axis], Axis):
                weights /= self._kernel_spectrum(x.points * f.step)
            values = fourier_sum(values, weights, x, f, axis, self.backend)
        values = self._gathered(values, shape)
        values *= self._undo_spreading
        return values

    def _regular(self, coordinate: Coordinate, other_reach: float) -> Axis:
        """The regular axis that stands for a coordinate, if its partner in the exponent reaches so far."""
        if isinstance(coordinate, Axis):
            return coordinate
        reach = _reach(coordinate)
        step = min(1 / (2 * OVERSAMPLING * other_reach), reach)
        return Axis(2 * math.ceil(reach / step) + self._taps + 2, step)

    def _spread(self, values: np.ndarray) -> np.ndarray:
        if all(isinstance(coordinate, Axis) for coordinate in self._x):
            return values
        x, y = self._x_grid
        out = np.zeros((y.size, x.size), values.dtype)
        for rows, matrix in self._matrices("x", self._x, self._x_grid, values.shape):
            _as_pairs(out)[:] += matrix.T @ _as_pairs(values[rows])
        return out

    def _gathered(self, values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        if all(isinstance(coordinate, Axis) for coordinate in self._f):
            return values
        pairs, out = _as_pairs(values), np.empty(shape, values.dtype)
        for rows, matrix in self._matrices("f", self._f, self._f_grid, shape):
            _as_pairs(out[rows])[:] = matrix @ pairs
        return out

    def _matrices(
        self, side: str, points: list[Coordinate], grid: list[Axis], shape: tuple[int, ...]
    ) -> Iterator[tuple[slice, Any]]:
        """For strips of rows, the kernel's weights [point, point of the grid]. A single strip serves every call."""
        taps = self._taps ** sum(not isinstance(coordinate, Axis) for coordinate in points)
        height = max(WEIGHTS_AT_ONCE // (taps * shape[1]), 1)
        for top in range(0, shape[0], height):
            rows = slice(top, min(top + height, shape[0]))
            if height < shape[0] or side not in self._latest:
                self._latest[side] = self._matrix(points, grid, rows, shape[1])
            yield rows, self._latest[side]

    def _matrix(self, points: list[Coordinate], grid: list[Axis], rows: slice, width: int) -> Any:
        import scipy.sparse

        own = np.meshgrid(np.arange(width), np.arange(rows.start, rows.stop))
        firsts, weights = [], []
        for axis, coordinate in enumerate(points):
            if isinstance(coordinate, Axis):
                firsts.append(own[axis].ravel())
                weights.append(np.ones((own[axis].size, 1), self.backend.real))
                continue
            position = (coordinate[rows].ravel() - grid[axis].first) / grid[axis].step
            firsts.append(np.ceil(position - self._taps / 2))
            taps = np.arange(self._taps, dtype=self.backend.real)[:, None]
            weights.append(self._kernel((firsts[-1] - position).astype(self.backend.real) + taps).T)

        (along_x, along_y), columns = weights, grid[0].size * grid[1].size
        index = np.int32 if columns < 2**31 else np.int64
        offsets = np.add.outer(grid[0].size * np.arange(along_y.shape[1]), np.arange(along_x.shape[1])).astype(index)
        neighbours = np.add.outer((firsts[1] * grid[0].size + firsts[0]).astype(index), offsets.ravel())
        entries = np.einsum("pj,pi->pji", along_y, along_x, order="C")
        starts = np.arange(0, entries.size + 1, offsets.size, dtype=index)
        return scipy.sparse.csr_array((entries.ravel(), neighbours.ravel(), starts), (len(neighbours), columns))

    def _kernel(self, offset: np.ndarray) -> np.ndarray:
        """At so many samples from its centre."""
        inside = np.maximum(1 - (offset * (2 / self._taps)) ** 2, 0)
        return np.exp(BETA_PER_TAP * self._taps * (np.sqrt(inside) - 1))

    def _kernel_spectrum(self, cycles_per_sample: np.ndarray) -> np.ndarray:
        """Its Fourier transform, by Gauss-Legendre quadrature at a few frequencies and a polynomial through those."""
        nodes, weights = np.polynomial.legendre.leggauss(4 * self._taps)
        offsets, weights = nodes * self._taps / 2, weights * self._taps / 2

        def at(squares: np.ndarray) -> np.ndarray:
            return np.cos(math.tau * np.outer(np.sqrt(squares), offsets)) @ (weights * self._kernel(offsets))

        series = np.polynomial.Chebyshev.interpolate(at, self._taps, domain=[0, (0.5 / OVERSAMPLING) ** 2])
        return series(cycles_per_sample**2).astype(self.backend.real)


def _reach(coordinate: Coordinate) -> float:
    """Its largest size."""
    return float(np.abs(coordinate.points if isinstance(coordinate, Axis) else coordinate).max())


def _values(coordinate: Coordinate, axis: int) -> np.ndarray:
    """As an array that broadcasts to [y, x]."""
    if isinstance(coordinate, Axis):
        return coordinate.points[None, :] if axis == 0 else coordinate.points[:, None]
    return coordinate


def _as_pairs(values: np.ndarray) -> np.ndarray:
    """[point, (real, imaginary)]. It is a view if the array is contiguous."""
    return np.ascontiguousarray(values).view(values.real.dtype).reshape(-1, 2)
