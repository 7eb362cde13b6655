"""A prism: glass whose cross-section is an isosceles triangle (Hecht, Optics, chapter 5).

Light that crosses the two sides at the apex angle A is turned toward the base. The deviation δ is least when the path
is symmetric, and then the angle of incidence is θ = (A + δ)/2:

    sin θ = n sin(A/2)

If that is over 1, no light crosses both sides directly. A right-angle prism is such: light that enters square on is
totally reflected by its base, and leaves by the other side. `solids` follows the light, with its phases and ghosts.
"""

import math
from collections.abc import Iterable
from typing import Annotated, ClassVar, Literal

from pydantic import model_validator

from wavesim.errors import SceneError
from wavesim.optics.apertures import Outline, Rectangle
from wavesim.optics.geometry import VERTICAL, Plane, Point, Vector, dot, minus
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits, Face, Idealization, Turnable
from wavesim.parts.coating_spread import LitFace, spread_at, spread_from_air
from wavesim.parts.coatings import (
    NO_REFLECTIONS,
    Coated,
    Coating,
    CoatingField,
    FaceCoating,
    Meeting,
    angle_of_incidence,
    lost_as,
    other_substrates,
)
from wavesim.parts.finish import Polished
from wavesim.parts.materials import GlassField, default_material
from wavesim.parts.solids import ALONG_A_SIDE, Side, Solid, Stretch
from wavesim.schema.quantities import KEYWORD, OrNone, Size, Wavelength, quantity

LEAST_APEX, MOST_APEX = math.radians(0.01), math.radians(170)
"""Margins, within which the three sides are distinct."""
STEEPEST = math.radians(89)
"""The largest angle of incidence at which a prism is placed. A margin short of grazing."""


class Prism(Turnable, Polished, Coated):
    """A prism with three polished faces. It disperses light, or turns it by total internal reflection.

    It is placed by the centre of its entrance face, and `distance` onward runs from where the beam leaves it. With
    `after` and no `normal`, it stands at least deviation; or square on, if there is no such angle. Its ports are
    "transmitted", for the brightest beam that has been inside it, and "reflected", off the entrance face.

    Args:
        apex_angle: Between its two equal sides, in rad. 90° makes a right-angle prism. Default: 60 deg.
        size: The length of each of those sides, from the apex to the base, in m. Default: 25 mm.
        height: Along the apex, in m. Default: none, for `size`.
        material: A name from the catalogue, a refractive index, or a file. Default: "N-BK7".
        entrance: The face that it is placed by: "side" or "base". Default: "side".
        incidence: With `after` and no `normal`: the angle at which the beam meets that face, in rad. It is positive
            if the beam comes from the base's side of the normal. Default: none, for least deviation.
        design_wavelength: It, and the parts after it, are aligned for this wavelength, in m. Default: none, for the
            light's.
        angle: The direction from the apex to the base along the entrance face, from x′ toward y′, in rad. Default: 0.
        base_coating: That of the base, written as `coating` is. Default: none, for `coating`.
        diameter: Not used: `size` and `height` give its faces. Default: 25.4 mm.
    """

    type: ClassVar = "prism"
    ports: ClassVar = ("transmitted", "reflected")

    apex_angle: Annotated[float, *quantity("angle", LEAST_APEX, MOST_APEX, bare=math.pi, usual="deg")] = math.pi / 3
    size: Size = 0.025
    height: OrNone[Size] = None
    material: GlassField = default_material("N-BK7")
    entrance: Annotated[Literal["side", "base"], KEYWORD] = "side"
    incidence: OrNone[Annotated[float, *quantity("angle", -STEEPEST, STEEPEST, bare=STEEPEST, usual="deg")]] = None
    design_wavelength: OrNone[Wavelength] = None
    base_coating: OrNone[CoatingField] = None

    @model_validator(mode="after")
    def _aimed_once(self) -> "Prism":
        if self.incidence is not None and (self.after is None or self.normal is not None):
            raise SceneError("field 'incidence' aims a prism that has 'after' and no 'normal'. Remove one.")
        return self

    @property
    def loss(self) -> str:
        return lost_as([self.coating, self.base_coating], self.material) or "blocked"

    @property
    def corners(self) -> list[Point]:
        """Those of its cross-section, along `angle` and the normal, in m. The entrance joins the first two."""
        if self.entrance == "base":
            half_base = self.size * math.sin(self.apex_angle / 2)
            return [(-half_base, 0.0), (half_base, 0.0), (0.0, self.size * math.cos(self.apex_angle / 2))]
        far_corner = self.size * (math.cos(self.apex_angle) - 0.5), self.size * math.sin(self.apex_angle)
        return [(-self.size / 2, 0.0), (self.size / 2, 0.0), far_corner]

    def outline(self) -> Outline:
        return Rectangle(2 * self.corners[1][0], self.height or self.size)

    def faces(self, pose: Plane) -> list[Face]:
        return [Face(side.plane, side.outline, shares_edges=True) for side in self.solid(pose).sides]

    def solid(self, pose: Plane) -> Solid:
        """Its glass, with the entrance face first.

        Args:
            pose: The part's centre and axes on the table.
        """
        turned, corners = pose.rolled(self.angle), self.corners
        base = 0 if self.entrance == "base" else 1
        sides = []
        for number, (start, end) in enumerate(zip(corners, corners[1:] + corners[:1], strict=True)):
            along_x, along_z = end[0] - start[0], end[1] - start[1]
            middle = turned.moved((start[0] + end[0]) / 2, 0.0, (start[1] + end[1]) / 2)
            outward = middle.tilted(math.atan2(along_z, -along_x), 0.0)
            outline = Rectangle(math.hypot(along_x, along_z), self.height or self.size)
            coating = self.base_coating if number == base and self.base_coating else self.coating
            sides.append(Side(outward, outline, coating))
        return self._with_blemished_sides(Solid(self.material, sides, clips=True))

    def _figure_radius(self) -> float:
        longest = self.size * max(1, 2 * math.sin(self.apex_angle / 2))
        return math.hypot(longest, self.height or self.size) / 2

    def idealizations(self) -> Iterable[Idealization]:
        if not self.is_coated:
            yield NO_REFLECTIONS._replace(
                what="its faces reflect nothing, unless they reflect totally", unfelt=("tilt",)
            )

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        yield from other_substrates([self.coating, self.base_coating], self.material, ray.wavelength)
        solid = self.solid(pose)._replace(clips=False)
        entrance = min(solid.sides, key=lambda side: abs(dot(minus(ray.frame.at, side.plane.at), side.plane.w)))
        if ray.ghost < 1 or dot(ray.frame.w, entrance.plane.w) > 0:
            return
        ray = ray._replace(emission=ray.emission._replace(s_axes=None))  # a trial must claim no plane of incidence
        yield from spread_from_air(_coating_of(entrance), ray, entrance.plane, self.material, accuracy)
        _, inside = solid.enter(ray, entrance)
        for stretch in solid.stretches(inside, entrance, ray) if inside else ():
            if stretch.end.ghost < 1:
                return
            yield from _inner_cautions(stretch, ray.n, accuracy)

    def _meetings(self, wavelength: float, incidence: float) -> Iterable[Meeting]:
        """Those at the entrance, and at each face that may come next, whichever way the beam leans."""
        base, at_the_base = self.base_coating or self.coating, (math.pi - self.apex_angle) / 2
        by_the_base = self.entrance == "base"
        yield Meeting(base if by_the_base else self.coating, incidence, None, self.material)
        refracted = math.asin(math.sin(incidence) / self.material.indices(wavelength)[0])
        others = (
            [(self.coating, at_the_base)] if by_the_base else [(self.coating, self.apex_angle), (base, at_the_base)]
        )
        for coating, corner in others:
            for angle in {abs(corner - refracted), corner + refracted}:
                if angle < STEEPEST:
                    yield Meeting(coating, angle, self.material, None)

    def normal_for(self, ray: Ray) -> Vector:
        incidence = self.incidence
        if incidence is None:
            n, _ = self.material.indices(self.design_wavelength or ray.wavelength)
            sine = n * math.sin(self.apex_angle / 2)
            incidence = math.asin(sine) if sine < math.sin(STEEPEST) and self.entrance == "side" else 0.0
        if not incidence:
            return ray.frame.w
        across = -math.sin(incidence)
        wanted = across * math.cos(self.angle), across * math.sin(self.angle), math.cos(incidence)
        return _normal_that_sees(ray.frame.w, wanted)

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        solid = self.solid(pose)
        # A ray's line enters a convex solid by the last of the planes that face it.
        facing = [side for side in solid.sides if dot(ray.frame.w, side.plane.w) < -ALONG_A_SIDE]
        if not facing:
            raise SceneError("field 'normal': the beam runs along its apex. Turn it to face the beam.")
        entrance = max(facing, key=lambda side: ray.distance_to(side.plane))
        arrived = ray.to(entrance.plane)
        yield "reflected", arrived.reflect(entrance.plane)

        emission = ray.emission._replace(wavelength=self.design_wavelength or ray.wavelength)
        n, n_group = self.material.indices(emission.wavelength)
        inside = arrived._replace(emission=emission).refract(entrance.plane, n, n_group)
        leaving = [
            one.leaving for one in solid._replace(clips=False).stretches(inside, entrance, arrived) if one.leaving
        ]
        if not leaving:
            raise SceneError("no beam gets out of it, so nothing can come after it. Check its coatings and its angle.")
        yield "transmitted", max(leaving, key=lambda one: one.strength)._replace(emission=ray.emission)

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        solid = self.solid(pose)
        entrance = solid.entrance(ray, face)
        for _, leaving in solid.exits(ray, entrance):
            yield "reflected" if leaving.optical_path == ray.optical_path else "transmitted", leaving


def _coating_of(side: Side) -> FaceCoating:
    assert not callable(side.coating), "only a splitter's sides are functions"
    return side.coating


def _inner_cautions(stretch: Stretch, n_outside: float, accuracy: float) -> Iterable[str]:
    """Warnings for a beam that meets a face from inside."""
    ray, side, coating = stretch.end, stretch.side, _coating_of(stretch.side)
    centre, covariance = ray.footprint(side.plane)
    to_the_edge = (side.outline.box.half[0] - abs(centre[0])) / math.sqrt(covariance[0, 0])
    if not ray.beam.unbounded and math.erfc(to_the_edge / math.sqrt(2)) / 2 > accuracy:
        yield (
            "inside it, the beam runs into an edge between two faces. The light beyond that edge is counted as "
            "blocked, where a real prism would send it on by the next face. Shift the prism, or raise its size."
        )
    if isinstance(coating, str) and stretch.leaving:  # an ideal face passes all that is not totally reflected
        return
    real = Coating() if isinstance(coating, str) else coating
    face = LitFace(real, ray.wavelength, angle_of_incidence(ray, side.plane), ray.n, n_outside, entering=False)
    yield from spread_at(face, ray, accuracy)


def _normal_that_sees(direction: Vector, components: Vector) -> Vector:
    """The normal of the part in whose axes (x′, y′, normal) a direction has these components.

    A part's x′ is level. With its normal raised by the pitch φ, the direction rises by y′ cos φ + normal·sin φ, which
    gives φ. The level components then give the yaw.
    """
    (x, y, z), (along_x, along_y, along_normal) = direction, components
    sine = y / math.hypot(along_y, along_normal)
    pitch = math.asin(max(-1.0, min(sine, 1.0))) - math.atan2(along_y, along_normal)
    if abs(sine) > 1 + VERTICAL or abs(pitch) >= math.pi / 2:
        raise SceneError(
            "on so steep a beam it cannot be aimed with this 'angle'. Try '90 deg' or '-90 deg', or give 'normal'."
        )
    forward = along_normal * math.cos(pitch) - along_y * math.sin(pitch)
    yaw = math.atan2(x, z) - math.atan2(along_x, forward)
    return math.sin(yaw) * math.cos(pitch), math.sin(pitch), math.cos(yaw) * math.cos(pitch)
