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

    @classmethod
    def fitted(cls, values: np.ndarray, s: Points, degree: int, s_box: Box, r_box: Box) -> tuple["Series", float]:
        """From the function at a list of points s and at the `nodes` of r, as [s, x, y]; with its largest misfit.

        It is the polynomial of that total degree in s which fits best, and so goes on smoothly beyond those points.
        """
        coefficients = np.zeros((degree + 1, degree + 1, *values.shape[1:]))
        blank = cls(coefficients, s_box, r_box)
        i, j = np.nonzero(np.add.outer(np.arange(degree + 1), np.arange(degree + 1)) <= degree)
        basis = blank._polynomials(0, s[0])[:, i] * blank._polynomials(1, s[1])[:, j]
        rows = values.reshape(len(values), -1)
        terms = np.linalg.lstsq(basis, rows, rcond=None)[0]
        coefficients[i, j] = terms.reshape(-1, *values.shape[1:])
        for count in values.shape[1:]:
            at_nodes = chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)
            coefficients = np.tensordot(coefficients, np.linalg.inv(at_nodes), (2, 1))
        return cls(coefficients, s_box, r_box), float(np.abs(basis @ terms - rows).max())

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


def disc_nodes(degree: int) -> np.ndarray:
    """[(x, y), ring, spoke]: points of the unit disc from the inside out, the last ring on its rim.

    There are about twice as many as a polynomial of this total degree has terms, so that its misfit shows.
    """
    rings, spokes = degree // 2 + 2, 2 * degree + 4
    radii = np.cos((np.pi / 2) * np.arange(rings)[::-1] / (rings - 0.5))
    angles = 2 * np.pi * np.arange(spokes) / spokes
    return np.array([np.outer(radii, np.cos(angles)), np.outer(radii, np.sin(angles))])


def _ranges(s_box: Box, r_box: Box) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The centres and the half-widths of the four variables."""
    s, r = s_box.numbers, r_box.numbers
    return s[:2] + r[:2], s[2:] + r[2:]
