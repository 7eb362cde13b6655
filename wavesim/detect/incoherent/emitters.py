"""A family of coherent waves, one for each point t of a plane, that add up to a source's light.

Each wave is the same one, moved: its chief ray leaves at (x, y, px, py) = V·t. First-order optics carry a moved wave
to a moved wave. If V is chosen so that all the chief rays cross at one stop, the *pivot*, the waves differ only by a
tilt there. Behind it they then make one and the same pattern, shifted by S·t. That is the shift theorem behind van
Cittert and Zernike's (Goodman, Statistical Optics, chapter 5), and it is why so few points need be traced.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.ndimage

from wavesim.detect.incoherent.nodes import chebyshev_nodes, hermite_nodes
from wavesim.detect.incoherent.openings import NO_LENGTH, Opening, cone_needed
from wavesim.devices.backend import Array, Backend
from wavesim.optics.apertures import Circle
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.grid import HOST, Box, Grid
from wavesim.optics.schell_model import SchellBeam
from wavesim.parts.sources import SourcePoint

GAUSSIAN_REACH = 6.5
"""In standard deviations. A Gaussian times Lagrange's polynomials falls only as its root, which is 3e-5 there."""
OVERFILL = 1.05
"""A cone is this much wider than the opening that it must fill, so that rounding never decides."""
WIDEST_CONE = 1.0
"""As a paraxial slope. The ledger takes it for a sine."""
STEEPEST_CHIEF_RAY = 0.5
"""A slope. A stop that is too near the source for this is no pivot."""
SQUARE_ON = 1e-3
"""A turn, in rad, that is left to the nodes."""
TURNED_SAMPLES = 2048
"""Across a source whose axes are not the detector's, before it is turned."""


class Shape(Protocol):
    """An area that shines."""

    @property
    def box(self) -> Box: ...

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        """The mean brightness of each cell, over that of the source itself."""


@dataclass(frozen=True, eq=False)
class Emitter:
    """The family of the module's docstring. For a laser t is in standard deviations, and otherwise in m."""

    template: SourcePoint
    """The wave at t = 0."""
    moves: np.ndarray
    """V, 4 × 2."""
    domain: Box
    """The points that count."""
    shape: Shape | None = None
    """None for a laser, whose points have a normal distribution."""
    area: float = 1.0
    """That from which the source's whole power comes, in m²."""
    turn: np.ndarray = dataclasses.field(default_factory=lambda: np.eye(2))
    """From t to the shape's own coordinates."""
    brightness: Shape | None = None
    """If it is not just the shape's."""

    @classmethod
    def of_laser(cls, beam: SchellBeam, pivot: Opening | None) -> "Emitter":
        """With waves that differ only by a tilt at the pivot; or, with none, at the laser."""
        directions = beam.directions_for(pivot.matrix if pivot else np.eye(4))
        domain = Box.around(np.zeros(2), np.full(2, GAUSSIAN_REACH))
        return cls(SourcePoint((0.0, 0.0, 0.0, 0.0), directions=directions), beam.moves(directions), domain)

    @property
    def has_corners(self) -> bool:
        """Whether light comes from the corners of its domain."""
        is_disc = isinstance(self.shape, Circle) and self.domain == (self.brightness or self.shape).box
        return not (self.shape is None or is_disc)

    def point(self, x: float, y: float) -> SourcePoint:
        """The wave of t = (x, y)."""
        at_x, at_y, px, py = (np.array(self.template.move) + self.moves @ (x, y)).tolist()
        length = 1.0 if self.shape is None else math.hypot(1, px, py)  # a lamp's ray is aimed by its tangent
        return self.template._replace(move=(at_x, at_y, px / length, py / length))

    def nodes(self, axis: int, count: int) -> np.ndarray:
        """See `wavesim.detect.incoherent.nodes`."""
        return hermite_nodes(count) if self.shape is None else chebyshev_nodes(*self.domain.span(axis), count)

    def shares(self, grid: Grid) -> np.ndarray:
        """[y, x]: the share of the source's power that comes from each cell of a grid of t."""
        x, y = grid
        if self.shape is None:
            return np.outer(np.exp(-(y.points**2) / 2), np.exp(-(x.points**2) / 2)) * (x.step * y.step / math.tau)
        shape = self.brightness or self.shape
        if np.array_equal(self.turn, np.eye(2)):
            return shape.transmittance(grid, HOST) * (x.step * y.step / self.area)
        box = Box.of(grid).mapped(self.turn)
        u, v = own = box.pixels(min(max(x.size, y.size), TURNED_SAMPLES))
        places = np.tensordot(self.turn, np.array(np.meshgrid(x.points, y.points)), 1)
        indices = [(places[1] - v.first) / v.step, (places[0] - u.first) / u.step]
        brightness = scipy.ndimage.map_coordinates(shape.transmittance(own, HOST), indices, order=1)
        return brightness * (x.step * y.step / self.area)

    def shift_on(self, opening: Opening) -> np.ndarray:
        """2 × 2: how far a wave's chief ray moves on an opening, for each unit of t."""
        return opening.matrix[:2] @ self.moves

    def pattern_shift(self, path: Sequence[Opening], start: Gaussian) -> np.ndarray:
        """S: how far the pattern on a path's detector moves for each unit of t, if `start` is the wave of t = 0.

        Behind one stop that is `shift_on` the detector. But a pinhole before that stop would hold the pattern still.
        So the wave is followed as exp(ik(rᵀQr/2 + b·r)). A stop that is narrower than the wave takes only its tilt
        Re b, and makes it as narrow as itself. The wave's peak lies at −(Im Q)⁻¹·Im b.
        """
        stops = [opening for opening in path if opening.stop and not opening.stop.rim]
        if len({tuple(opening.matrix[:2].round(9).ravel()) for opening in stops}) < 2:
            return self.shift_on(path[-1])
        if any(opening.is_sharp_on(path[-1], start.k) for opening in stops):
            return np.zeros((2, 2))
        form, matrix = start.matrix, np.eye(4)
        linear = self.moves[2:] - form @ self.moves[:2]
        for opening in (*stops, path[-1]):
            step, matrix = opening.matrix @ np.linalg.inv(matrix), opening.matrix
            inverse = np.linalg.inv(step[:2, :2] + step[:2, 2:] @ form)
            form, linear = (step[2:, :2] + step[2:, 2:] @ form) @ inverse, inverse.T @ linear
            narrowing = 2 / (start.k * opening.nearest_sides**2)
            if opening.stop and (cuts := narrowing > form.imag.diagonal()).any():
                form, linear = form + np.diag(1j * narrowing * cuts), np.where(cuts[:, None], linear.real, linear)
        return -np.linalg.solve(form.imag, linear.imag)

    def aimed(self, slopes: np.ndarray) -> "Emitter":
        """A lamp whose chief ray from r leaves with the slope `slopes`·r; unchanged, if that would be too steep."""
        if np.linalg.norm(slopes @ self.turn @ _corners(self.domain), axis=0).max() > STEEPEST_CHIEF_RAY:
            return self
        return dataclasses.replace(self, moves=np.concatenate([self.turn, slopes @ self.turn]))

    def pivoted(self, pivot: Opening) -> "Emitter":
        """A lamp whose chief rays cross on an opening."""
        return self.aimed(-np.linalg.solve(pivot.b, pivot.a)) if pivot.least_b > NO_LENGTH else self

    def square_to(self, detector: Opening) -> "Emitter":
        """With the axes of t turned, so that they shift the pattern as nearly along the detector's as can be."""
        shift = self.shift_on(detector)
        if abs(shift[0, 1]) + abs(shift[1, 0]) <= SQUARE_ON * np.abs(shift).max() + NO_LENGTH * 1e-3:
            return self
        left, _, right = np.linalg.svd(shift)
        turn = (left @ right).T
        turned = dataclasses.replace(self, moves=self.moves @ turn)
        if self.shape is None or (isinstance(self.shape, Circle) and not self.has_corners):
            return turned
        return dataclasses.replace(turned, turn=self.turn @ turn, domain=self.domain.mapped(turn.T))

    def with_cone_for(self, paths: Sequence[Sequence[Opening]], wavelength: float) -> "Emitter":
        """A lamp whose waves are followed in a cone that serves all these paths, from every point."""
        if self.shape is None or not paths:
            return self
        moves = self.moves @ _corners(self.domain, self.has_corners)
        cone = OVERFILL * max(cone_needed(path, moves, wavelength) for path in paths)
        return dataclasses.replace(self, template=self.template._replace(cone=min(cone, WIDEST_CONE)))


def pivot_of(paths: Sequence[Sequence[Opening]], widths: np.ndarray) -> Opening | None:
    """The stop that is the narrowest beside the light of one point; None if there is no stop.

    Args:
        paths: The openings of each. Only the stops that cut the bulk of the light count.
        widths: 4 × n. Its image under a ray matrix is the size of that light.
    """
    stops = [opening for path in paths for opening in path if opening.stop and not opening.stop.rim]
    return min(
        stops, key=lambda one: one.nearest_sides.min() / (np.linalg.norm(one.matrix[:2] @ widths) + 1e-30), default=None
    )


def _corners(box: Box, has_corners: bool = True) -> np.ndarray:
    """[(x, y), corner]; or the middles of its sides."""
    signs = [[1, 1, -1, -1], [1, -1, 1, -1]] if has_corners else [[1, -1, 0, 0], [0, 0, 1, -1]]
    return box.centre[:, None] + box.half[:, None] * np.array(signs)
