"""The steps between two planes, as real rays go through them. It is to real rays what `AbcdSystem` is to paraxial ones.

A ray is launched from the point r of the first plane with the carrier's slope there, and with the extra slope q = λf
that diffraction gives to the envelope's spatial frequency f. Its path starts at the carrier's.
"""

import cmath
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavesim.optics.gaussian import root_of_determinant
from wavesim.optics.geometry import dot, product
from wavesim.optics.grid import Box
from wavesim.optics.ray import PARALLEL
from wavesim.optics.real_rays import Flight, Rays, trace_rays
from wavesim.optics.steps import CoordinateChange, Step, Stop
from wavesim.propagate.profiles import Support

NUDGE_POSITION, NUDGE_SLOPE = 1e-9, 1e-7
"""In m and rad, for derivatives by finite differences. They are far above rounding, and far below any optic."""
CELLS, OTHER_POINTS = 12, 5
"""In the search for the rays that reach a window: cells across the box that is narrowed, points across the other."""
MOST_ROUNDS, WORTH_ANOTHER_ROUND = 10, 0.7
"""That search goes on while a round leaves less than this of a width."""
BISECTIONS = 8
"""They find the steepest ray that still gets through to 1/256 of the slope that was tried."""


class Reach(NamedTuple):
    """Bounds on the rays that get from a box to a window."""

    positions: Box
    slopes: Box
    """Of q."""
    landing: Box
    """The part of the window that they light."""


class RaySystem:
    """A sequence of steps, as real rays with a given carrier see it.

    Args:
        steps: Stops among them are passed over, except that `reach` heeds rims.
        carrier: Of the light that enters. Its box and bands are not used.
        wavelength: In vacuum, in m.
    """

    def __init__(self, steps: Sequence[Step], carrier: Support, wavelength: float) -> None:
        self.steps = joined_flights([step for step in steps if not isinstance(step, Stop) or step.rim])
        self.carrier = carrier
        self.wavelength = wavelength

    def launched(self, x: np.ndarray, y: np.ndarray, qx: np.ndarray, qy: np.ndarray) -> Rays:
        """Rays on the first plane."""
        (xx, xy), (_, yy) = self.carrier.curvature.tolist()
        slope_x, slope_y = self.carrier.slope.tolist()
        dx, dy = x - self.carrier.centre[0], y - self.carrier.centre[1]
        bend_x, bend_y = xx * dx + xy * dy, xy * dx + yy * dy
        path = dx * (slope_x + bend_x / 2) + dy * (slope_y + bend_y / 2)
        return Rays(*np.broadcast_arrays(x, y, slope_x + bend_x + qx, slope_y + bend_y + qy, path))

    def trace(self, x: np.ndarray, y: np.ndarray, qx: np.ndarray, qy: np.ndarray) -> Rays:
        """Rays on the last plane."""
        return trace_rays(self.steps, self.launched(x, y, qx, qy))

    # About one ray, given as (x, y, qx, qy)

    def local_matrix(self, ray: np.ndarray) -> np.ndarray:
        """The 4 × 4 ray matrix about it, with the carrier's curvature counted in."""
        return _differences(self.trace(*_with_neighbours(ray)))

    def gouy_phase(self, ray: np.ndarray) -> float:
        """The phase that the trial Gaussian exp(−k|r|²/(2 m)) about it gains, step by step, in rad.

        The ray matrix of the whole fixes that only up to a sign. It does not tell how many foci were passed.
        """
        rays = self.launched(*_with_neighbours(ray))
        before = _differences(rays)
        beam = before @ np.vstack([np.eye(2), 1j * np.eye(2)])  # the complex positions, over the complex slopes
        phase = 0.0
        for step in self.steps:
            rays = trace_rays([step], rays)
            after = _differences(rays)
            matrix = after @ np.linalg.inv(before)
            # A step's own A only turns or stretches. The phase comes from det(1 + A⁻¹BQ).
            spreading = np.linalg.solve(matrix[:2, :2], matrix[:2] @ beam) @ np.linalg.inv(beam[:2])
            phase -= cmath.phase(root_of_determinant(np.trace(spreading), np.linalg.det(spreading)))
            before, beam = after, matrix @ beam
        return phase

    # Which rays get to a window

    def reach(self, positions: Box, slopes: Box, window: Box) -> Reach | None:
        """Narrow the two boxes in turn to the cells whose rays may land in the window; None if none does."""
        for _ in range(MOST_ROUNDS):
            before = np.concatenate([positions.half, slopes.half])
            if (by_slope := self._narrowed(positions, slopes, window, by_slope=True)) is None:
                return None
            slopes, _ = by_slope
            if (by_position := self._narrowed(positions, slopes, window, by_slope=False)) is None:
                return None
            positions, landing = by_position
            if np.all(np.concatenate([positions.half, slopes.half]) > WORTH_ANOTHER_ROUND * before):
                break
        return Reach(positions=positions, slopes=slopes, landing=landing & window)

    def _narrowed(self, positions: Box, slopes: Box, window: Box, by_slope: bool) -> tuple[Box, Box] | None:
        """The bounds on the cells of one box that pass every rim and meet the window, and on where they land."""
        cells, other = (slopes, positions) if by_slope else (positions, slopes)
        corners = [values[:, :, None] for values in lattice(cells, CELLS + 1)]
        others = [values.ravel() for values in lattice(other, OTHER_POINTS)]
        x, y, qx, qy = np.broadcast_arrays(*(others + corners if by_slope else corners + others))
        rays, kept = self._through_rims(x, y, qx, qy)
        if (lost := np.isnan(rays.x)).any():
            qx, qy = self._no_steeper_than_passes(x, y, qx, qy, lost, anchor=np.clip(0, slopes.low, slopes.high))
            rays, kept = self._through_rims(x, y, qx, qy)
        landing = _cell_bounds(rays.x, rays.y)
        kept &= _overlap(landing, window)
        if not kept.any():
            return None
        own = _cell_bounds(qx, qy) if by_slope else _cell_bounds(x, y)
        return _holding(own[:, kept]), _holding(landing[:, kept])

    def _through_rims(self, x: np.ndarray, y: np.ndarray, qx: np.ndarray, qy: np.ndarray) -> tuple[Rays, np.ndarray]:
        """The rays at the corners of cells, on the last plane; and which cells pass every rim."""
        rays, kept = self.launched(x, y, qx, qy), np.ones((CELLS, CELLS), bool)
        for step in self.steps:
            if isinstance(step, Stop):
                kept &= _overlap(_cell_bounds(rays.x, rays.y), step.box)
            rays = trace_rays([step], rays)
        return rays, kept

    def _no_steeper_than_passes(
        self, x: np.ndarray, y: np.ndarray, qx: np.ndarray, qy: np.ndarray, lost: np.ndarray, anchor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The slopes, with those of rays that are lost on the way drawn back toward `anchor` until they are not."""
        x, y, from_x, from_y = x[lost], y[lost], qx[lost] - anchor[0], qy[lost] - anchor[1]
        share = np.zeros(x.size)
        for halvings in range(1, BISECTIONS + 1):
            trial = share + 0.5**halvings
            passes = ~np.isnan(self.trace(x, y, anchor[0] + trial * from_x, anchor[1] + trial * from_y).x)
            share[passes] = trial[passes]
        qx, qy = qx.copy(), qy.copy()
        qx[lost], qy[lost] = anchor[0] + share * from_x, anchor[1] + share * from_y
        return qx, qy


def lattice(box: Box, count: int) -> list[np.ndarray]:
    """x and y, each as [y, x], of `count` × `count` points from border to border."""
    return list(np.meshgrid(np.linspace(box.left, box.right, count), np.linspace(box.bottom, box.top, count)))


def joined_flights(steps: Sequence[Step]) -> list[Step]:
    """The steps, with each flight to a plane and straight on to another made one.

    Light that leaves a slanted mask is seen in the chief ray's frame before the mask bends that ray. Orders that do
    leave might be too steep for that frame.
    """
    out: list[Step] = []
    for step in steps:
        joined = _as_one_flight(out[-1], step) if out else None
        if joined is None:
            out.append(step)
        else:
            out[-1] = joined
    return out


def _as_one_flight(one: Step, other: Step) -> CoordinateChange | None:
    if not (isinstance(one, CoordinateChange) and isinstance(other, CoordinateChange)):
        return None
    first, second = one.real, other.real
    if not (isinstance(first, Flight) and isinstance(second, Flight)):
        return None
    if (first.end.u, first.end.v, first.direction, first.n) != (
        second.start.u,
        second.start.v,
        second.direction,
        second.n,
    ):
        return None
    slanted = abs(dot(first.start.w, second.end.w)) <= PARALLEL
    return CoordinateChange(product(other.matrix, one.matrix), first._replace(end=second.end) if slanted else None)


_NUDGES = np.array([NUDGE_POSITION, NUDGE_POSITION, NUDGE_SLOPE, NUDGE_SLOPE])


def _with_neighbours(ray: np.ndarray) -> np.ndarray:
    """[coordinate, ray]: the ray nudged forward in each coordinate, and then backward."""
    return ray[:, None] + np.hstack([np.diag(_NUDGES), -np.diag(_NUDGES)])


def _differences(rays: Rays) -> np.ndarray:
    """The derivatives of x, y, px and py, from what became of `_with_neighbours`."""
    values = np.array(rays[:4])
    return (values[:, :4] - values[:, 4:]) / (2 * _NUDGES)


def _cell_bounds(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """[(left, bottom, right, top), row, column], from values at [corner row, corner column, ray]. Lost rays aside."""
    bounds = []
    for extreme in (np.fmin, np.fmax):
        for values in (x, y):
            at_corners = extreme.reduce(values, axis=2)
            in_rows = extreme(at_corners[1:], at_corners[:-1])
            bounds.append(extreme(in_rows[:, 1:], in_rows[:, :-1]))
    return np.array(bounds)


def _overlap(bounds: np.ndarray, box: Box) -> np.ndarray:
    left, bottom, right, top = bounds
    return (right >= box.left) & (left <= box.right) & (top >= box.bottom) & (bottom <= box.top)


def _holding(bounds: np.ndarray) -> Box:
    return Box.between(bounds[:2].min(axis=1), bounds[2:].max(axis=1))
