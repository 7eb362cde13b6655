"""The pose of a part that stands where two beams cross.

The lines a + s·d₁ and b + t·d₂ come nearest at

    s = [(b − a) × d₂]·m/|m|²,      t = [(b − a) × d₁]·m/|m|²,      m = d₁ × d₂

and pass |(b − a)·m|/|m| apart there. By the law of reflection, a splitter whose normal lies along d₂ − d₁ sends each
beam on along the other. Any other part faces along d₁ + d₂, so a mirror sends each beam back along the other.
"""

import math

from wavesim import units
from wavesim.errors import SceneError
from wavesim.optics.geometry import Plane, Vector, cross, dot, minus, plus, unit, vector
from wavesim.optics.ray import Ray
from wavesim.parts.base import Part
from wavesim.parts.reflectors import Splitter

GREATEST_GAP = 1e-4
"""In m. Beams that pass nearer than this cross, as on a real table. It allows for normals given to four digits."""
LEAST_SINE = 1e-6
"""Of the angle between two beams. Any that cross at less do so beyond the ends of any table."""
MOST_ADJUSTMENTS = 30
SETTLED = 1e-15
"""The change in a plate's normal that is only rounding. Each adjustment leaves a share of about its wedge."""


def pose_at_crossing(part: Part, first: Ray, second: Ray, setbacks: tuple[float, float]) -> Plane:
    """The pose on the first beam, where the second crosses it.

    Args:
        part: The one to be placed.
        first: A chief ray, as it leaves a part.
        second: Another.
        setbacks: `Part.setback` of the two parts that they leave, in m.
    """
    pose = _pose(part, first, second)
    for ray, setback in zip((first, second), setbacks, strict=True):
        onward = dot(minus(pose.at, ray.frame.at), ray.frame.w)
        if onward < -setback:
            raise SceneError(
                f"the beams do not cross: their lines meet {units.pretty(-onward, 'length')} before "
                f"'{ray.last_part}', whose beam heads {_written(ray.frame.w)}. Check the sign of each 'turn'."
            )
        if onward < part.setback() - 1e-12:
            raise SceneError(
                f"the beams cross {units.pretty(onward + setback, 'length')} from '{ray.last_part}', which leaves no "
                f"room for a cube. Make that at least {units.pretty(part.setback() + setback, 'length')}."
            )
    if isinstance(part, Splitter) and part.cube:
        return in_plane_of_incidence(pose, first.frame.w)
    if isinstance(part, Splitter) and part.thickness:
        return _with_coating_on_both(part, pose, first, second)
    return pose


def in_plane_of_incidence(pose: Plane, direction: Vector) -> Plane:
    """A cube's pose, rolled by the least angle that turns two of its faces to a beam."""
    x, y = pose.components(direction)
    return pose.rolled(math.atan(y / x) if x else math.copysign(math.pi / 2, y))


def _pose(part: Part, first: Ray, second: Ray) -> Plane:
    """For a part with no thickness."""
    d1, d2 = first.frame.w, second.frame.w
    between, across = minus(second.frame.at, first.frame.at), cross(d1, d2)
    sine = math.hypot(*across)
    beams = f"the beams from '{first.last_part}' and '{second.last_part}'"
    if sine < LEAST_SINE:
        raise SceneError(
            f"{beams} do not cross: they are parallel, heading {_written(d1)} and {_written(d2)}. Check each 'turn'."
        )
    if (gap := abs(dot(between, across)) / sine) > GREATEST_GAP:
        raise SceneError(
            f"{beams} do not cross: they pass {units.pretty(gap, 'length')} apart. Bring them into one plane."
        )
    at = plus(first.frame.at, dot(cross(between, d2), across) / sine**2, d1)
    if part.normal:
        return Plane.facing(at, part.normal)
    if isinstance(part, Splitter):
        return Plane.facing(at, unit(minus(d2, d1)))
    midway = first._replace(frame=Plane.facing(at, plus(d1, 1.0, d2)))
    return Plane.facing(at, vector(part.normal_for(midway)))


def _with_coating_on_both(plate: Splitter, pose: Plane, first: Ray, second: Ray) -> Plane:
    """The second beam comes to a plate's coating through the glass, so the first must meet it as it comes out."""
    for _ in range(MOST_ADJUSTMENTS):
        face = min((face.plane for face in plate.faces(pose)), key=second.distance_to)
        through = dict(plate.chief(second.to(face), face, pose)).get("transmitted")
        if through is None:
            raise SceneError(f"the beam from '{second.last_part}' does not get through the plate. Raise its diameter.")
        before, pose = pose, _pose(plate, first, through)
        if math.dist(before.w, pose.w) + math.dist(before.at, pose.at) < SETTLED:
            break
    return pose


def _written(direction: Vector) -> str:
    return f"[{', '.join(f'{round(component, 3):zg}' for component in direction)}]"
