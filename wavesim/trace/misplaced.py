"""Warnings for two slips in placing: beams that a splitter should join miss one another, or a part is hidden.

They read a finished trace. On a bench with neither, they look once at each part and at a detector's first few rays.

Two Gaussian beams whose centres are d apart, and whose irradiances have the covariances Σ₁ and Σ₂, overlap in
amplitude by exp(−m/4), with m = dᵀ(Σ₁ + Σ₂)⁻¹d. That bounds the visibility of their fringes, summed over the beam.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from wavesim import units
from wavesim.optics.geometry import Plane, cross, dot, minus, mirrored
from wavesim.optics.history import History
from wavesim.optics.ray import Ray
from wavesim.parts.base import Part
from wavesim.parts.detectors import Detector
from wavesim.parts.reflectors import Splitter
from wavesim.parts.sources import Source
from wavesim.parts.stops import Obstacle
from wavesim.runtime.log import Log
from wavesim.trace.optical_table import OpticalTable, PlacedPart

Segments = Sequence[tuple[Ray, float]]
"""Each straight stretch of a path: the ray at its start, and its length in m."""

APART = 12.0
"""The m at which the overlap is 5 %. Two equal beams are then 2.4 radii apart."""
MOST_RAYS = 12
"""That are compared at one part. The first to arrive are those that have met the fewest parts."""
LEAK = 0.1
"""A beam with less than this share of another's amplitude is a leak, and was not meant to join it."""
ALONG = math.cos(math.radians(5))
"""The cosine above which two beams are taken to have been meant to go the same way."""
STEERED = math.cos(0.01)
"""The cosine of 10 mrad. A `tilt` that crosses two beams more steeply is no slip: it is an off-axis design."""
NEAR_MISS = 4.0
"""Times a splitter's radius. A beam that passes farther off was not aimed at it."""


def check_placing(table: OpticalTable, segments: Segments, arriving: Mapping[str, list[Ray]], log: Log) -> None:
    """Warn of both slips.

    Args:
        table: The placed parts.
        segments: Those of the trace.
        arriving: The rays that have come to each part, by its name.
        log: Where warnings go.
    """
    hidden: dict[str, list[str]] = {}
    for name, placed in table.placed.items():
        rays, part = arriving.get(name), placed.part
        if not rays:
            # A detector that stays dark has a message of its own, and a beam dump may well stand behind a mirror.
            if not isinstance(part, Source | Detector | Obstacle) and (cover := hidden_behind(placed, table, segments)):
                hidden.setdefault(cover, []).append(name)
        elif isinstance(part, Splitter):
            beams = [ray for ray in rays[:MOST_RAYS] if ray.ghost == 1]
            if len(beams) == 1 and (warning := _passed_by(placed, beams[0], table, segments)):
                log.warn(warning)
        elif isinstance(part, Detector):
            for warning in _not_joined(placed, rays, table, segments):
                log.warn(warning)
    for cover, (name, *others) in hidden.items():
        too = f", nor {', '.join(map(repr, others))}" if others else ""
        log.warn(
            f"part '{name}': it is hidden behind '{cover}', so no light reaches it{too}. Check their 'after' and "
            "'distance'; or set present = false on the one that is not in use."
        )


def hidden_behind(placed: PlacedPart, table: OpticalTable, segments: Segments) -> str | None:
    """The name of the part that turns or ends a beam which was heading for the middle of an unlit one.

    Blocks and screens do not count, as they are there to hide things.
    """
    for ray, length in segments:
        if math.isinf(length) or ray.ghost < 1:
            continue
        start, direction = ray.frame.at, ray.frame.w
        towards = minus(placed.pose.at, start)
        if dot(towards, direction) < length - 1e-9:
            continue
        if math.hypot(*cross(towards, direction)) > placed.part.outline().inner / 2:
            continue
        if placed.part.after is not None and dot(direction, placed.forward) < ALONG:
            continue  # it was placed on another beam
        hit = table.next_hit(ray, table.first_face(ray.last_part))
        if hit and _hides(hit.placed.part):
            return hit.placed.name
    return None


def _hides(part: Part) -> bool:
    """Whether a part lets nothing go straight on, whatever the light."""
    reflects = part.ports == ("reflected",) or getattr(part, "reflective", False)
    return reflects or not part.ports


def _not_joined(detector: PlacedPart, rays: list[Ray], table: OpticalTable, segments: Segments) -> Iterator[str]:
    """For each splitter whose two beams come to a detector, and overlap neither there nor at the splitter."""
    beams = [ray for ray in rays[:MOST_RAYS] if ray.ghost == 1]
    pairs_at: dict[str, list[tuple[Ray, Ray]]] = {}
    joined = set()
    for one, other in itertools.combinations(beams, 2):
        if one.source != other.source or one.emission.beam != other.emission.beam:
            continue
        if min(one.strength, other.strength) < LEAK * max(one.strength, other.strength):
            continue
        meetings = _where_joined(one, other)
        name = meetings[0].last
        if name in joined or meetings[0] is meetings[1] or not isinstance(table.placed[name].part, Splitter):
            continue
        if _overlap(one, other, detector.pose):
            joined.add(name)
        elif one.route.count(name) != other.route.count(name):
            continue  # they are round trips of a cavity, which may well walk off
        elif leaving := _leaving_together(meetings, segments):
            pairs_at.setdefault(name, []).append(leaving)
            if _overlap(*leaving, leaving[0].frame) or _are_steered_apart(*leaving, table):
                joined.add(name)
    for name, pairs in pairs_at.items():
        if name not in joined:
            gap, one, other = min(((_gap(*pair), *pair) for pair in pairs), key=lambda found: found[0])
            yield (
                f"part '{name}': the beams from '{one.route[-2]}' and '{other.route[-2]}' miss one another by "
                f"{units.pretty(gap, 'length', 2)}, so they do not interfere. {_remedy(one, other, table.placed[name])}"
            )


def _passed_by(splitter: PlacedPart, ray: Ray, table: OpticalTable, segments: Segments) -> str | None:
    """If only one beam meets a splitter: another that it is aimed to join, but which passes by and is lost."""
    pose = splitter.pose
    joining = mirrored(ray.frame.w, pose.w)
    for other, length in segments:
        if not math.isinf(length) or dot(other.frame.w, joining) < ALONG or other.ghost < 1:
            continue
        if other.source != ray.source or splitter.name in other.route:
            continue
        if len(table.placed[other.last_part].part.ports) > 1:
            continue  # a splitter's spare port, or a grating's order, is often left to go
        towards = minus(pose.at, other.frame.at)
        gap = math.hypot(*cross(towards, other.frame.w))
        if dot(towards, other.frame.w) > 0 and gap < NEAR_MISS * splitter.part.outline().outer:
            return (
                f"part '{splitter.name}': the beams from '{ray.route[-2]}' and '{other.last_part}' miss one another: "
                f"the second passes {units.pretty(gap, 'length', 2)} from its centre, and leaves the table. "
                f"{_where_they_cross(splitter, ray.route[-2], other.last_part)}"
            )
    return None


def _remedy(one: Ray, other: Ray, splitter: PlacedPart) -> str:
    if one.route.count(splitter.name) > 1:  # they have come back to it, so it is not the splitter that is out of place
        return "Check the places and the aim of the mirrors that send them back."
    return _where_they_cross(splitter, one.route[-2], other.route[-2])


def _where_they_cross(splitter: PlacedPart, one: str, other: str) -> str:
    """How to bring together the beams from two parts."""
    if isinstance(splitter.part.after, tuple):
        return (
            "It stands where the nominal beams cross, so check the 'tilt' and 'shift' of it and of the parts before "
            "it, and the offset that any thick plate gives."
        )
    return f"To put it where they cross, give it after = ['{one}', '{other}']."


def _where_joined(one: Ray, other: Ray) -> tuple[History[str], History[str]]:
    """The meetings of two paths with the part from which on they have met the same parts."""
    ours, theirs = one.parts_met, other.parts_met
    while ours is not theirs and ours.before and theirs.before and ours.before.last == theirs.before.last:
        ours, theirs = ours.before, theirs.before
    return ours, theirs


def _leaving_together(meetings: tuple[History[str], History[str]], segments: Segments) -> tuple[Ray, Ray] | None:
    """A ray that leaves each of two meetings, if there are two that go about the same way."""
    ours, theirs = ([ray for ray, _ in segments if ray.parts_met is one and ray.ghost == 1] for one in meetings)
    for one, other in itertools.product(ours, theirs):
        if dot(one.frame.w, other.frame.w) > ALONG:
            return one, other.to(one.frame)
    return None


def _are_steered_apart(one: Ray, other: Ray, table: OpticalTable) -> bool:
    is_tilted = any(any(table.placed[name].part.tilt) for name in {*one.route, *other.route})
    return is_tilted and dot(one.frame.w, other.frame.w) < STEERED


def _gap(one: Ray, other: Ray) -> float:
    return math.dist(one.frame.at, other.frame.at)


def _overlap(one: Ray, other: Ray, plane: Plane) -> bool:
    """Whether two beams that stand on a plane overlap there."""
    if one.beam.is_gaussian and other.beam.is_gaussian:
        form = one.beam.gaussian
        if form.k * (form.xx.imag + form.yy.imag) * _gap(one, other) ** 2 < 1:  # they are within half a radius
            return True
    (ours, our_spread), (theirs, their_spread) = _spot(one, plane), _spot(other, plane)
    return float((ours - theirs) @ np.linalg.solve(our_spread + their_spread, ours - theirs)) < APART


def _spot(ray: Ray, plane: Plane) -> tuple[np.ndarray, np.ndarray]:
    """A beam's centre and covariance. One with edges is bright out to them, so two such are apart when those touch."""
    centre, covariance = ray.footprint(plane)
    return centre, covariance if ray.beam.is_gaussian else covariance * 2 * ray.beam.sigmas**2 / APART
