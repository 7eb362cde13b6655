"""Faint light that the trace leaves on a beam's own path, and the checks that it may.

Specks scatter widely, and a wide beam's wings touch many parts. If that light forked at every edge that it meets, the
paths would be too many. But it matters only on a detector, and there the propagation weighs it against the rims that
the beam has passed. So a table is first traced without such forks. It is traced again, with them, if the faint light
could reach a detector by a way that the beam does not take, or if a detector could tell that it was left out.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from wavesim.optics.apertures import Circle, Rectangle
from wavesim.optics.beam import Beam
from wavesim.optics.blemishes import is_blemish, is_dusty
from wavesim.optics.geometry import as_array, dot
from wavesim.optics.history import History
from wavesim.optics.ray import Ray
from wavesim.optics.specks import Specks
from wavesim.optics.steps import Stop, ThinLens, ray_matrix
from wavesim.parts.detectors import Detector
from wavesim.parts.dust import Dust
from wavesim.parts.stops import Obstacle, Screen
from wavesim.shortcuts import Shortcut
from wavesim.trace.optical_table import Hit, OpticalTable, PlacedPart

GRAZED_PARTS = Shortcut("grazed_parts", "a beam forks at each part that its far wing touches")

FAINTEST_GRAZE = 20
"""Times `accuracy`: the greatest amplitude, over the beam's peak, on the edge of a part that it may pass unchanged."""
GRAZING_SHARE = 1.0
"""Times `accuracy`: the change in a frame for which such a part is left out: a tenth of what edges may err by."""
WIDEST_RINGS = 3
"""Times their `bandwidth`: how far the light of specks is looked for. Its irradiance there is 3e-4 of its peak."""
BRIGHT = 0.03
"""Of the strongest dusty path's amplitude. The light of specks on weaker paths is not looked for."""

Recorded = Mapping[str, Sequence[Ray]]
"""The rays of each detector that has any."""


def grazes(hit: Hit, accuracy: float) -> bool:
    """Whether a nearly Gaussian beam passes beside a part, with only its far wing on it."""
    part = hit.placed.part
    if not GRAZED_PARTS.on or isinstance(part, Detector) or hit.ray.beam.counted_radius:
        return False
    clearance = _gaussian_clearance(hit)
    if clearance > 0 or math.exp(-(clearance**2) / 4) > FAINTEST_GRAZE * accuracy:
        return False
    return _is_nearly_gaussian(hit.ray.beam)


def is_swallowed(hit: Hit, accuracy: float) -> bool:
    """Whether an obstacle stops all of a nearly Gaussian beam but its far wing."""
    if not (GRAZED_PARTS.on and isinstance(hit.placed.part, Obstacle)) or hit.whole or hit.ray.beam.counted_radius:
        return False
    clearance = _gaussian_clearance(hit)
    is_faint = clearance > 0 and math.exp(-(clearance**2) / 4) < FAINTEST_GRAZE * accuracy
    return is_faint and _is_nearly_gaussian(hit.ray.beam)


def is_any_unlit(table: OpticalTable, recorded: Recorded) -> bool:
    """Whether a detector has no rays."""
    return any(isinstance(placed.part, Detector) and name not in recorded for name, placed in table.placed.items())


def grazing_matters(table: OpticalTable, grazed: Sequence[Hit], recorded: Recorded, accuracy: float) -> bool:
    """Whether a detector could tell that some parts were passed unchanged.

    An edge at the distance d from the axis, where the amplitude is A, changes the beam's wing by A², and sends a wave
    of the amplitude A√(λz)/2πd to the axis. That holds in the near field of a beam that fills the detector.
    """
    if not grazed:
        return False
    if is_any_unlit(table, recorded):
        return True
    touched = {id(hit.ray.parts_met.before): hit for hit in sorted(grazed, key=_gaussian_clearance)}
    for name, rays in recorded.items():
        _, detector, pose, _ = table.placed[name]
        assert isinstance(detector, Detector)
        aimed = [ray.strength for ray in rays if ray.centre_offset(pose) < detector.sensitive().inner]
        if not any(aimed):
            return True
        for ray in rays:
            hits = [touched[id(link)] for link in _links(ray.parts_met) if id(link) in touched]
            if hits and ray.strength * _grazing_error(ray, hits) > max(aimed) * GRAZING_SHARE * accuracy:
                return True
    return False


def _grazing_error(ray: Ray, hits: list[Hit]) -> float:
    """That of a frame which this ray alone lights."""
    is_plain = _is_nearly_gaussian(ray.beam) and ThinLens not in map(type, ray.beam.steps)
    errors = []
    for hit in hits:
        sigmas = -_gaussian_clearance(hit)
        amplitude, distance = math.exp(-(sigmas**2) / 4), sigmas * hit.ray.beam.gaussian.radius_and_divergence()[0]
        zone = math.sqrt(ray.wavelength * abs(ray.optical_path - hit.ray.optical_path))
        errors.append(amplitude * math.hypot(amplitude, zone / (math.pi * distance)) if is_plain else amplitude)
    return math.hypot(*errors)


def _gaussian_clearance(hit: Hit) -> float:
    """`Ray.clearance`, had nothing cut the beam."""
    ray, plane = hit.ray, hit.face.plane
    onto = as_array(ray.onto(plane))
    return hit.face.outline.clearance(ray.spot(plane), onto @ ray.beam.gaussian.moments()[:2, :2] @ onto.T)


def _is_nearly_gaussian(beam: Beam) -> bool:
    """Whether it has met only dirt and plain openings about its axis, and they have not made it much wider."""
    if not all(is_blemish(stop) or type(stop.aperture) in (Circle, Rectangle) for stop in beam.stops):
        return False
    if not all(stop.box.holds(np.zeros(2)) for stop in beam.stops):
        return False
    return bool(np.all(beam.moments().covariance.diagonal()[:2] < 2 * beam.gaussian.moments().diagonal()[:2]))


def has_dust(table: OpticalTable) -> bool:
    """Whether any part is dust, or has some on it."""
    return any(isinstance(one.part, Dust) or vars(one.part).get("dust") for one in table.placed.values())


def dust_light_strays(
    table: OpticalTable, segments: Sequence[tuple[Ray, float]], recorded: Recorded, reaches: Callable[[Ray, str], bool]
) -> bool:
    """Whether the light of specks may part from its beam in a way that a detector sees.

    Args:
        table: The placed parts.
        segments: Each straight stretch: the ray at its start, and its length in m.
        recorded: The rays of each detector that has any.
        reaches: Whether a beam that stands on the part of this name would come to a detector, if it went on.
    """
    dusty = [(ray, length) for ray, length in segments if ray.beam.stops and is_dusty(ray.beam)]
    if not dusty:
        return False
    faintest = BRIGHT * max(ray.strength for ray, _ in dusty)
    dusty = [(ray, length) for ray, length in dusty if ray.strength >= faintest]
    goes_on = {id(ray.parts_met.before) for ray, _ in segments}
    leads_to: dict[int, list[tuple[Ray, Detector]]] = {}
    for name, rays in recorded.items():
        detector = table.placed[name].part
        assert isinstance(detector, Detector)
        for ray in rays:
            for link in _links(ray.parts_met):
                leads_to.setdefault(id(link), []).append((ray, detector))

    for placed in table.placed.values():
        is_unlit = isinstance(placed.part, Detector) and placed.name not in recorded
        if not (is_unlit or isinstance(placed.part, Obstacle | Screen)):
            continue
        for ray, length in dusty:
            if not (met := _in_the_rings(ray, length, placed)):
                continue
            if is_unlit:
                return True
            if abs(ray.distance_to(placed.pose) - length) > 1e-9:
                if isinstance(placed.part, Obstacle) and _casts_a_shadow(
                    met, placed, leads_to.get(id(ray.parts_met), [])
                ):
                    return True
            elif id(ray.parts_met) not in goes_on and _gets_past(met, placed) and reaches(met, placed.name):
                return True
    return False


def _in_the_rings(ray: Ray, length: float, placed: PlacedPart) -> Ray | None:
    """The ray on a part's plane, if the light of its specks may fall on that part within this stretch."""
    if abs(dot(ray.frame.w, placed.pose.w)) < 1e-6 or not -1e-9 < ray.distance_to(placed.pose) < length + 1e-9:
        return None
    there = ray.to(placed.pose)
    gap = (there.centre_offset(placed.pose) - placed.part.outline().outer) * abs(dot(ray.frame.w, placed.pose.w))
    return there if gap < there.beam.cone()[0] + _rings_radius(there.beam) else None


def _gets_past(ray: Ray, placed: PlacedPart) -> bool:
    """Whether the light of specks may get past a part that stops their beam."""
    if isinstance(placed.part, Screen):
        return ray.centre_offset(placed.pose) - placed.part.reach < ray.beam.cone()[0] + _rings_radius(ray.beam)
    (face,) = placed.part.faces(placed.pose)
    return _rings_radius(ray.beam) > face.outline.clearance(ray.spot(face.plane), np.eye(2))


def _casts_a_shadow(ray: Ray, placed: PlacedPart, onward: list[tuple[Ray, Detector]]) -> bool:
    """Whether an obstacle beside the beam stops light that would go from specks to a detector."""
    (face,) = placed.part.faces(placed.pose)
    gap = -face.outline.clearance(ray.spot(face.plane), np.eye(2)) - ray.beam.cone()[0]
    for stop, lever in _levers(ray.beam):
        for arrived, detector in onward:
            landing = dict(_levers(arrived.beam))[stop] * gap / max(lever, 1e-15)
            if landing < detector.sensitive().outer + arrived.beam.cone()[0]:
                return True
    return False


def _rings_radius(beam: Beam) -> float:
    """How far the light of specks has gone from the beam, in m."""
    wavelength = math.tau / beam.start.k
    return max(WIDEST_RINGS * wavelength * stop.aperture.bandwidth.item(0) * lever for stop, lever in _levers(beam))


def _levers(beam: Beam) -> Iterator[tuple[Stop, float]]:
    """Each plane of specks, with the largest entry of the matrix B from there to here, in m."""
    for index, step in enumerate(steps := beam.steps):
        if isinstance(step, Stop) and isinstance(step.aperture, Specks):
            yield step, float(np.abs(ray_matrix(steps[index:])[:2, 2:]).max())


def _links(history: History[str] | None) -> Iterator[History[str]]:
    """A path's route as it was at each part, from the last back. Rays that fork from one share its link."""
    while history is not None:
        yield history
        history = history.before
