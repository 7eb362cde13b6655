"""A smooth function of a pair of points, s = (sx, sy) and r = (x, y), as a Chebyshev series in all four numbers.

    f(s, r) = Σ c[i, j, m, n]·T_i(sx)·T_j(sy)·T_m(x)·T_n(y)

Each variable is scaled to run from −1 to 1. For a smooth f the terms fall off geometrically, so the last ones show the
error (Trefethen, Approximation Theory and Approximation Practice).
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from wavesim.optics.grid import Box

Points = tuple[np.ndarray, np.ndarray]
"""The first and the second coordinate of some points; or, for a grid, the two axes."""


class Series(NamedTuple):
    """The series over a box of s and a box of r. The variables are numbered sx, sy, x, y from 0 to 3."""

    coefficients: np.ndarray
    s_box: Box
    r_box: Box

    @staticmethod
    def nodes(s_box: Box, r_box: Box, counts: list[int]) -> list[np.ndarray]:
        """The values of each variable at which `through` needs the function."""
        centres, halves = _ranges(s_box, r_box)
        return [centres[i] + halves[i] * chebyshev.chebpts1(counts[i]) for i in range(4)]

    @classmethod
    def through(cls, values: np.ndarray, s_box: Box, r_box: Box) -> "Series":
        """From the function at all combinations of the `nodes`."""
        for count in values.shape:  # each round transforms the first axis, and puts it last
            at_nodes = chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)
            values = np.tensordot(values, np.linalg.inv(at_nodes), (0, 1))
        return cls(values, s_box, r_box)

    def last_terms(self) -> np.ndarray:
        """For each variable, the size of its last two terms. An even or an odd function lacks one of them."""
        sizes = np.abs(self.coefficients)
        return np.array([np.take(sizes, (-2, -1), axis).max() for axis in range(4)])

    def derivative(self, variable: int) -> "Series":
        """With respect to one variable."""
        _, halves = _ranges(self.s_box, self.r_box)
        return self._replace(coefficients=chebyshev.chebder(self.coefficients, scl=1 / halves[variable], axis=variable))

    def on_lattice(self, axes: list[np.ndarray]) -> np.ndarray:
        """[sx, sy, x, y]: at all combinations of these values of the four variables."""
        values = self.coefficients
        for variable in sorted(range(4), key=lambda variable: len(axes[variable])):
            summed = np.tensordot(self._polynomials(variable, axes[variable]), values, (1, variable))
            values = np.moveaxis(summed, 0, variable)
        return values

    def over_s(self, s: Points, r: np.ndarray) -> np.ndarray:
        """[sy, sx]: on a grid of s, for one point r."""
        terms = self.coefficients @ self._polynomials(3, r[1:])[0] @ self._polynomials(2, r[:1])[0]
        return self._polynomials(1, s[1]) @ terms.T @ self._polynomials(0, s[0]).T

    def over_r(self, s: np.ndarray, r: Points) -> np.ndarray:
        """[y, x]: on a grid of r, for one point s."""
        return Series(self.coefficients.transpose(2, 3, 0, 1), self.r_box, self.s_box).over_s(r, s)

    def between(self, s: Points, r: Points) -> np.ndarray:
        """[s, r]: for each pair from two lists of points."""
        of_s = self._polynomials(0, s[0])[:, :, None] * self._polynomials(1, s[1])[:, None, :]
        of_r = self._polynomials(2, r[0])[:, :, None] * self._polynomials(3, r[1])[:, None, :]
        of_s, of_r = of_s.reshape(len(of_s), -1), of_r.reshape(len(of_r), -1)
        return np.linalg.multi_dot([of_s, self.coefficients.reshape(of_s.shape[1], -1), of_r.T])

    def at(self, s: np.ndarray, r: np.ndarray) -> float:
        """For one pair of points."""
        return self.over_s((s[:1], s[1:]), r).item()

    def _polynomials(self, variable: int, values: np.ndarray) -> np.ndarray:
        """[value, n]: T_n."""
        centres, halves = _ranges(self.s_box, self.r_box)
        angles = np.arccos(np.clip((values - centres[variable]) / halves[variable], -1, 1))
        return np.cos(np.outer(angles, np.arange(self.coefficients.shape[variable])))


def _ranges(s_box: Box, r_box: Box) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The centres and the half-widths of the four variables."""
    s, r = s_box.numbers, r_box.numbers
    return s[:2] + r[:2], s[2:] + r[2:]
