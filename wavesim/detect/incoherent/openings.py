"""The stops and the detector along a path, as a point of the source sees them.

A ray that leaves the source at r with the slope p meets each of them at A·r + B·p. That tells which of them limits the
light (the aperture stop of Hecht, Optics, chapter 5), how wide a cone must be followed, and which points of the source
can light the detector at all.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavesim.optics.apertures import LOBES_OF_A_SLIT, Outline, is_plain_shape
from wavesim.optics.beam import Beam
from wavesim.optics.grid import Box
from wavesim.optics.ray import Ray
from wavesim.optics.spherical_wave import steps_from_the_point
from wavesim.optics.steps import Stop, ray_matrix
from wavesim.parts.detectors import Detector
from wavesim.parts.stops import Opaque
from wavesim.trace.optical_table import OpticalTable

FRESNEL_ZONES = 4
"""Times √(λB): an edge that is farther than this from the rays does not show in an extended source's light."""
WINGS_LEFT_OUT = 3
"""Times `accuracy`: the share of the power that edges may scatter beyond a wave's `reach`, along each axis, taken twice
over as `Aperture.edge_density` is."""
NO_LENGTH = 1e-9
"""In m. A B this small is that of an image."""


class Opening(NamedTuple):
    """A stop or a detector. Its coordinates are its own, but are counted from where the path's chief ray meets it."""

    part: str
    matrix: np.ndarray
    """The ray matrix from the source."""
    box: Box
    outer: float
    """The radius about the chief ray that holds it, in m."""
    stop: Stop | None
    """None for the detector."""
    is_mount: bool
    """Whether it is only the rim of a part that does something else."""
    slope: np.ndarray = np.zeros(2)
    """For the detector: that at which the chief ray meets it."""

    @property
    def a(self) -> np.ndarray:
        return self.matrix[:2, :2]

    @property
    def b(self) -> np.ndarray:
        return self.matrix[:2, 2:]

    @property
    def least_b(self) -> float:
        """In m: the least distance by which a slope of 1 moves a ray on it."""
        return max(float(np.linalg.norm(self.b, -2)), NO_LENGTH)

    @property
    def nearest_sides(self) -> np.ndarray:
        """(x, y), in m: its half-widths; or less, if a side is nearer to the chief ray, as a knife's edge is."""
        return np.clip(np.minimum(np.abs(self.box.low), np.abs(self.box.high)), self.box.half / 1000, self.box.half)

    def is_sharp_on(self, later: "Opening", k: float) -> bool:
        """Whether it has a pattern, and a later opening lies within that pattern's depth of focus. k is in rad/m."""
        assert self.stop is not None
        frequencies = self.stop.aperture.bandwidth / LOBES_OF_A_SLIT
        frequency, has_pattern = float(frequencies.max()), bool(np.any(frequencies * self.box.half > 1))
        return has_pattern and float(np.abs(self.to(later)[:2, 2:]).max()) * frequency**2 < k / math.tau

    def to(self, later: "Opening") -> np.ndarray:
        """The ray matrix from it to a later one."""
        return later.matrix @ np.linalg.inv(self.matrix)

    def moved(self, offset: np.ndarray) -> "Opening":
        """As seen from a chief ray that passes −`offset` from the present one."""
        if not offset.any():
            return self
        return self._replace(box=self.box.moved(offset), outer=self.outer + math.hypot(*offset))


def stops_of(beam: Beam, table: OpticalTable) -> list[Opening]:
    """In the order in which the beam has met them."""
    found, matrix = [], np.eye(4)
    for step in steps_from_the_point(beam):
        if not isinstance(step, Stop):
            matrix = step.ray_matrix() @ matrix
            continue
        box = step.aperture.box.moved(-step.offset)
        is_mount = is_plain_shape(step.aperture) and not isinstance(table.placed[step.part].part, Opaque)
        found.append(Opening(step.part, matrix, box, _outer(step.aperture, step.offset), step, is_mount))
    return found


def openings_of(ray: Ray, table: OpticalTable) -> list[Opening]:
    """The stops of a path that ends on a detector, and then that detector's sensitive area."""
    _, detector, pose, _ = table.placed[ray.last_part]
    assert isinstance(detector, Detector)
    plane = pose.rolled(detector.angle)
    beam, area, spot = ray.beam_on(plane), detector.sensitive(), ray.spot(plane)
    matrix = ray_matrix(steps_from_the_point(beam))
    return [
        *stops_of(beam, table),
        Opening(ray.last_part, matrix, area.box.moved(-spot), _outer(area, spot), None, False, ray.slope(plane)),
    ]


def _outer(aperture: object, offset: np.ndarray) -> float:
    if isinstance(aperture, Outline):
        return aperture.outer + math.hypot(*offset)
    box: Box = aperture.box  # type: ignore[attr-defined]
    return math.hypot(*(np.abs(box.centre - offset) + box.half))


def cone_needed(path: Sequence[Opening], moves: np.ndarray, wavelength: float) -> float:
    """The slope that fills the narrowest opening up to the first one that is no mere rim, from each of some points.

    Light outside that cone goes no farther, so the rims that cut only such light need not be diffracted at.

    Args:
        path: Its openings.
        moves: [(x, y, px, py), point]: the chief rays of the points, as they leave.
        wavelength: In m.
    """
    least = math.inf
    for opening in path:
        aside = float(np.linalg.norm(opening.matrix[:2] @ moves, axis=0).max())
        zones = FRESNEL_ZONES * math.sqrt(wavelength * opening.least_b)
        least = min(least, (opening.outer + aside + zones) / opening.least_b)
        if not opening.is_mount:
            break
    return least


def scattered_reach(beam: Beam, accuracy: float) -> np.ndarray:
    """(x, y): how far beyond its bulk, in m, the edges of a beam's stops have sent any light that counts."""
    steps, reach = beam.steps, np.zeros(2)
    for index, stop in enumerate(steps):
        if isinstance(stop, Stop) and not stop.rim:
            frequency = stop.edge_density / (2 * math.pi**2 * WINGS_LEFT_OUT * accuracy)
            reach += np.abs(ray_matrix(steps[index:])[:2, 2:]) @ frequency * math.tau / beam.start.k
    return reach


def reach(beam: Beam, accuracy: float) -> Box | None:
    """Where a beam has any light that counts, about its chief ray; None if it has no edge."""
    if beam.unbounded:
        return None
    if beam.diffracted is None:
        return beam.lit()
    bulk = beam.moments().box(beam.sigmas)
    return Box.around(bulk.centre, bulk.half + scattered_reach(beam, accuracy))


def narrowed(box: Box, matrix: np.ndarray, target: Box) -> Box:
    """A box that holds those points of `box` which a 2 × 2 matrix sends into `target`. It may be empty."""
    for row, axis in np.ndindex(2, 2):
        own, other = matrix[row, axis], matrix[row, 1 - axis]
        if own:
            middle = (target.centre[row] - other * box.centre[1 - axis]) / own
            half = (target.half[row] + abs(other) * box.half[1 - axis]) / abs(own)
            low, high = box.low, box.high
            low[axis], high[axis] = max(low[axis], middle - half), min(high[axis], middle + half)
            box = Box.between(low, high)
            if box.empty:
                break
    return box


def widened(box: Box, by: Box) -> Box:
    """All the sums of a point of one box and a point of the other."""
    return Box.around(box.centre + by.centre, box.half + by.half)


def mirrored(box: Box) -> Box:
    """Through the origin."""
    return Box.around(-box.centre, box.half)
