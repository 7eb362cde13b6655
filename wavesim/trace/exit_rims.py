"""The rim of the face by which light leaves a thick part.

A beam that crosses a thickness d at the angle θ′ walks along the faces by d·tan θ′, and it may spread too. What would
come out beyond the exit face's outline has run into the part's ground side, and is lost. Outlines are convex and the
walk is steady, so light that passes the first rim and the last has passed those of all its reflections between.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavesim.optics.beam import accuracy_of
from wavesim.optics.geometry import dot
from wavesim.optics.ray import BOUNDING_CONE, WELL_INSIDE, Ray
from wavesim.parts.base import Face
from wavesim.trace.optical_table import Hit
from wavesim.trace.rims import rim_cuts_the_beam

SAME_CUT = 0.03
"""In standard deviations, or as a share of the clearance if that is more. Where the entrance's rim has cut a beam, an
exit's that lies no deeper in it than this is the same edge, as that of a cover slip is."""


class Leaving(NamedTuple):
    """The light that gets out of a part."""

    rays: list[Ray]
    lost: Sequence[Ray] = ()
    """Paths whose sum is the light that has run into its side."""
    cuts_a_beam: bool = False
    """Whether that is more than ghosts, faint reflections and scattered light."""


def leaving(hit: Hit, inside: Ray, faces: Sequence[Face]) -> Leaving:
    """What a part sends on.

    Args:
        hit: The beam on the face by which it enters.
        inside: The share of it that the part acts on.
        faces: All of the part's.
    """
    _, part, pose, _ = hit.placed
    exits = [ray for _, ray in part.interact(inside, hit.face.plane, pose)]
    if not part.has_exit_rim:
        return Leaving(exits)
    rays, lost, cuts_a_beam = [], [], False
    for ray in exits:
        face = part.exit_face(inside, ray, faces)
        if face is None or _cone_clears(ray, face):
            rays.append(ray)
            continue
        passed = _within_rim(ray, face, hit, inside)
        if passed is not None:
            rays.append(passed)
        if passed is not ray:
            lost += [ray] if passed is None else [ray, passed.scaled(-1)]
            if ray.ghost == 1 and not (cuts_a_beam or _is_faint(ray, inside)):
                cuts_a_beam = passed is None or rim_cuts_the_beam(hit._replace(ray=ray.to(face.plane), face=face))
    return Leaving(rays, lost, cuts_a_beam)


def _cone_clears(ray: Ray, face: Face) -> bool:
    """A quick test that the bulk of a beam is inside a rim. The ray need not stand on its plane."""
    if not BOUNDING_CONE.on:
        return False
    radius, slope = ray.beam.cone()
    ahead = abs(ray.distance_to(face.plane))
    room = WELL_INSIDE * face.outline.inner - math.dist(ray.frame.at, face.plane.at) - ahead
    return radius + slope * ahead < room * abs(dot(ray.frame.w, face.plane.w))


def _is_faint(ray: Ray, inside: Ray) -> bool:
    """Whether it has less than `accuracy` of the power of the beam that it comes from."""
    return (ray.strength * inside.ghost) ** 2 <= accuracy_of(ray.beam.sigmas) * inside.strength**2


def _within_rim(ray: Ray, face: Face, hit: Hit, inside: Ray) -> Ray | None:
    """The ray itself if the rim takes nothing of it, and None if it takes all."""
    plane, outline = face.plane, face.outline
    there = ray.to(plane)
    clearance = there.clearance(plane, outline)
    if clearance > ray.beam.sigmas:
        return ray
    if not hit.whole:
        at_entrance = inside.clearance(hit.face.plane, hit.face.outline)
        if clearance > at_entrance - SAME_CUT * max(1.0, abs(at_entrance)):
            return ray
    # The part's own ghosts pass whole or not at all, as do faint light and an ideal plane wave.
    if ray.ghost < inside.ghost or ray.beam.unbounded or _is_faint(ray, inside):
        return ray if outline.clearance(there.footprint(plane)[0], np.eye(2)) > 0 else None
    passed = there.through(plane, outline)
    return passed and passed.advance(-ray.distance_to(plane))
