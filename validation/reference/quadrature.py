"""Nodes and weights that follow the edges of an opening, so that what is integrated is smooth.

Gauss-Legendre's rule needs π/2 nodes for each cycle of its integrand, and the trapezoid rule around a ring needs one
for each harmonic. Past that, both converge faster than any power. Each rule comes at a `level` from 0 up, and each
level has more nodes than the last in every direction.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.special

FIRST_SHARE = 0.75
"""Of the nodes that the highest frequency needs, at level 0. That frequency is a bound, and seldom holds much light."""
GROWTH = 1.2
"""Of the nodes along each axis, from one level to the next."""
WIDENING = 0.05
"""Of a window at each level, so that a window which is too small shows as a failure to converge."""
TAIL = 2.5
"""A window ends so many widths of its taper beyond the taper's middle, where ½ erfc is 2e-4."""
MOST_NODES = 400_000
"""On one plane."""
MOST_IN_A_ROW = 2500
"""Nodes of one Gauss-Legendre rule. Finding them takes a time that goes as the square of their number."""


class Unsolvable(Exception):
    """The bench is too large for the solver, or its planes are not met one after another."""


class Rule(NamedTuple):
    """Rows (x′, y′) in m, and the area in m² that each stands for."""

    nodes: np.ndarray
    weights: np.ndarray


class Window(NamedTuple):
    """The part of a wide opening from which light counts. Its edges are soft, so they send out no wave of their own.

    Attributes:
        centre: (x′, y′), in m.
        half: From the centre to the middle of the taper, along each axis, in m.
        soft: The taper is ½ erfc(distance past its middle / soft). Along each axis, in m.
    """

    centre: np.ndarray
    half: np.ndarray
    soft: np.ndarray

    @property
    def extent(self) -> np.ndarray:
        """The half-widths beyond which it is zero."""
        return self.half + TAIL * self.soft

    @property
    def reach(self) -> float:
        """From the part's centre to the window's farthest corner."""
        return math.hypot(*(np.abs(self.centre) + self.extent))

    def at_level(self, level: int) -> "Window":
        factor = 1 + WIDENING * level
        return self._replace(half=self.half * factor, soft=self.soft * factor)

    def taper(self, points: np.ndarray) -> np.ndarray:
        return np.prod(scipy.special.erfc((np.abs(points - self.centre) - self.half) / self.soft) / 2, axis=1)


class Cells(NamedTuple):
    """Rectangles in rows and columns: slits, or pixels. Each attribute has a row (low, high) in m for each of them."""

    columns: np.ndarray
    rows: np.ndarray

    @classmethod
    def regular(cls, counts: tuple[int, int], pitch: tuple[float, float], size: tuple[float, float]) -> "Cells":
        """So many along (x′, y′), symmetric about the centre."""
        spans = []
        for count, step, width in zip(counts, pitch, size, strict=True):
            centres = (np.arange(count) - (count - 1) / 2) * step
            spans.append(centres[:, None] + [-width / 2, width / 2])
        return cls(*spans)

    @classmethod
    def rectangle(cls, width: float, height: float) -> "Cells":
        return cls.regular((1, 1), (0, 0), (width, height))

    @property
    def bounds(self) -> np.ndarray:
        """The lowest (x′, y′), and the highest."""
        return np.array([[self.columns[0, 0], self.rows[0, 0]], [self.columns[-1, 1], self.rows[-1, 1]]])

    def holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Whether each point is in a cell: it is, if an odd number of edges lie below it along both axes."""
        return (np.searchsorted(self.columns.ravel(), x) % 2 == 1) & (np.searchsorted(self.rows.ravel(), y) % 2 == 1)

    def within(self, window: Window) -> "Cells":
        spans = []
        for span, centre, extent in zip(self, window.centre, window.extent, strict=True):
            clipped = np.clip(span, centre - extent, centre + extent)
            spans.append(clipped[clipped[:, 1] > clipped[:, 0]])
        if not all(map(len, spans)):
            raise Unsolvable("the light misses an opening")
        return Cells(*spans)

    def landmarks(self) -> np.ndarray:
        """A few points that span it, its corners among them."""
        return _all_pairs(*np.linspace(self.bounds[0], self.bounds[1], 5).T)

    def rule(self, frequency: np.ndarray, level: int) -> Rule:
        """For an integrand of up to this frequency along (x′, y′), in cycles/m. The nodes are in [y, x] order."""
        counts = [_node_count(f * np.ptp(span, axis=1).max(), level) for f, span in zip(frequency, self, strict=True)]
        _check_size(math.prod(counts) * len(self.columns) * len(self.rows))
        x, x_weights = _gauss_legendre(self.columns, counts[0])
        y, y_weights = _gauss_legendre(self.rows, counts[1])
        return Rule(_all_pairs(x, y), np.outer(y_weights, x_weights).ravel())


class Disc(NamedTuple):
    """A round opening about the part's centre.

    Attributes:
        radius: In m.
        singular: Whether the integrand jumps at the centre, as behind a vortex. Only rings can follow that.
    """

    radius: float
    singular: bool = False

    @property
    def bounds(self) -> np.ndarray:
        """The lowest (x′, y′), and the highest."""
        return self.radius * np.array([[-1.0, -1.0], [1.0, 1.0]])

    def holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.hypot(x, y) < self.radius

    def within(self, window: Window) -> "Disc | Cells":
        if window.reach >= self.radius:
            return self
        if self.singular:
            return self._replace(radius=window.reach)
        return Cells.rectangle(2 * self.radius, 2 * self.radius).within(window)

    def landmarks(self) -> np.ndarray:
        """A few points that span it."""
        return np.concatenate([_ring(0, 1), _ring(self.radius / 2, 8), _ring(self.radius, 16)])

    def rule(self, frequency: np.ndarray, level: int) -> Rule:
        """For an integrand of up to this frequency along (x′, y′), in cycles/m."""
        highest = frequency.max()
        ring_count = _node_count(highest * self.radius, level) + 1  # one more for the r in r dr
        _check_size(ring_count * math.pi * highest * self.radius)
        radii, widths = _gauss_legendre(np.array([[0, self.radius]]), ring_count)
        nodes, weights = [], []
        for radius, width in zip(radii, widths, strict=True):
            # exp(2πi·f·r·cos φ) has harmonics up to 2πfr, and a rule for 4fr cycles has as many nodes.
            count = _node_count(4 * highest * radius, level) + 6 + level  # the 6 is a margin, for a vortex's turns
            nodes.append(_ring(radius, count))
            weights.append(np.full(count, math.tau * radius * width / count))
        return Rule(np.concatenate(nodes), np.concatenate(weights))


Opening = Cells | Disc


def _node_count(cycles: float, level: int) -> int:
    """The error starts to fall at π/2 nodes to a cycle, over a range of counts that grows as the cube root."""
    return math.ceil(FIRST_SHARE * GROWTH**level * math.pi / 2 * cycles + 1.5 * cycles ** (1 / 3)) + level


def _check_size(node_count: float) -> None:
    if node_count > MOST_NODES:
        raise Unsolvable(f"a plane needs {node_count:.0f} nodes")


def _gauss_legendre(spans: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """So many nodes in each span (low, high), and their weights."""
    if count > MOST_IN_A_ROW:
        raise Unsolvable(f"a row needs {count} nodes")
    nodes, weights = scipy.special.roots_legendre(count)
    half = np.diff(spans) / 2
    return (spans[:, :1] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def _all_pairs(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.column_stack([np.tile(x, len(y)), np.repeat(y, len(x))])


def _ring(radius: float, count: int) -> np.ndarray:
    angles = math.tau * (np.arange(count) + 0.5) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])
