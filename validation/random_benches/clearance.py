"""The solver follows light only from each opening to the next. These checks keep to benches where that is all of it."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from validation.random_benches.layout import Station
from validation.random_benches.sketch import Sketch
from validation.reference.integral import Pose
from validation.reference.quadrature import Cells, Unsolvable
from validation.reference.screens import DIAMETER, pose_of, rim_of

BULK = 8
"""Standard deviations that hold a Gaussian beam: its amplitude there is 1e-7."""
WINGS = 20
"""Those that hold a beam with wings: five lobes or more. What a plate's outer rim scatters from there is slight."""
ASIDE = 0.15
"""In rad. Light that leaves a part this far beyond the beam's wings is faint, and its fringes are finer than pixels."""
SMALL_HOUSING = 1e-3
"""The diameter of a source or a camera whose usual housing would stand in the beam, in m."""


class _Plate(NamedTuple):
    pose: Pose
    radius: float

    def crossings(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """How far from its centre each line from a start to an end crosses its plane; infinite if it does not."""
        start, end = self.pose.local(starts), self.pose.local(ends)
        crosses = start[:, 2] * end[:, 2] < 0
        share = start[:, 2] / np.where(crosses, start[:, 2] - end[:, 2], 1)
        return np.where(crosses, np.linalg.norm((start + share[:, None] * (end - start))[:, :2], axis=1), math.inf)


def clear_the_way(source: dict[str, Any], stations: list[Station]) -> None:
    """Set the diameters of the source, the camera and the first plate as the bench needs, or raise `Unsolvable`."""
    if source["type"] == "plane_wave":
        _shade(stations)
    for index, station in enumerate(stations[:-1]):
        lit = np.linalg.norm(station.arriving.mean[:2]) + _sigmas(station) * station.arriving.sigma.max()
        if (index or source["type"] == "laser") and lit > rim_of(station.drawn.fields).radius:
            raise Unsolvable("light passes outside a rim")
    if _is_blocked(source, stations):
        stations[-1].drawn.fields["diameter"] = SMALL_HOUSING
        if source["type"] == "laser":
            source["diameter"] = max(SMALL_HOUSING, BULK * max(source["waist"]))
        if _is_blocked(source, stations):
            raise Unsolvable("a part stands in the beam")
    _check_for_short_cuts(stations)


def _sigmas(station: Station) -> float:
    return WINGS if station.winged else BULK


def _plate(station: Station) -> _Plate:
    opening = station.screen.opening
    reach = np.linalg.norm(opening.bounds[1]) if isinstance(opening, Cells) else 0
    return _Plate(station.screen.pose, max(rim_of(station.drawn.fields).radius, float(reach)))


def _shade(stations: list[Station]) -> None:
    """A plane wave is endless, so all that follows the first plate must be in its shadow."""
    first = stations[0]
    centres = np.array([station.screen.pose.origin for station in stations[1:]])
    farthest = _plate(first).crossings(centres * [1, 1, 0] - [0, 0, 1], centres).max()
    if math.isinf(farthest):
        raise Unsolvable("a part stands in the plane wave")
    diameter = 2.5 * (farthest + max(_sigmas(station) * station.arriving.sigma.max() for station in stations[1:]))
    if diameter > DIAMETER:
        first.drawn.fields["diameter"] = diameter


def _corners(beam: Sketch, sigmas: float) -> np.ndarray:
    signs = np.array(list(itertools.product((-1, 0, 1), repeat=2)))
    return beam.pose.on_table(beam.mean[:2] + sigmas * beam.sigma * signs)


def _is_blocked(source: dict[str, Any], stations: list[Station]) -> bool:
    """Whether any part's plate or housing stands in the light between two others."""
    plates = [_Plate(pose_of(source), rim_of(source).radius), *map(_plate, stations)]
    for index, station in enumerate(stations):
        if index:
            starts, ends = _corners(stations[index - 1].leaving, BULK), _corners(station.arriving, BULK)
        else:
            ends = _corners(station.leaving if source["type"] == "plane_wave" else station.arriving, BULK)
            starts = ends * [1, 1, 0]
        starts, ends = np.repeat(starts, len(ends), axis=0), np.tile(ends, (len(starts), 1))
        for plate in plates[:index] + plates[index + 2 :]:
            if plate.crossings(starts, ends).min() < 1.1 * plate.radius:
                return True
    return False


def _check_for_short_cuts(stations: list[Station]) -> None:
    """No light of note may go from a part to a later opening and miss the plates between."""
    for first, last in itertools.combinations(range(len(stations)), 2):
        if last == first + 1:
            continue
        start, end = stations[first].leaving, stations[last].arriving.centre
        between = map(_plate, stations[first + 1 : last])
        if any(plate.crossings(start.centre[None], end[None])[0] < 0.8 * plate.radius for plate in between):
            continue
        line = start.pose.axes @ (end - start.centre) / np.linalg.norm(end - start.centre)
        orders = start.mean[2:] + np.outer(np.arange(-4, 3), [stations[first].drawn.turn, 0])
        wings = WINGS * math.sqrt(start.covariance.diagonal()[2:].max())
        if line[2] * start.side > 0 and np.linalg.norm(orders - line[:2], axis=1).min() < ASIDE + wings:
            raise Unsolvable("light can pass a plate by")
