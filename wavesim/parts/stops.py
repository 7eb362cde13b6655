"""Openings and obstacles.

    E_out = E_in where the screen is open, and 0 where it is opaque

These are Kirchhoff's boundary conditions (Goodman, Introduction to Fourier Optics). An obstacle only absorbs what
falls on its outline: the trace sends the rest around it, by Babinet's principle.
"""

import math
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, PlainSerializer, model_validator

from wavesim import units
from wavesim.errors import SceneError
from wavesim.optics.apertures import Bars, Blade, Circle, Outline, Rectangle
from wavesim.optics.geometry import Plane
from wavesim.optics.grid import Axis
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits, Face, Idealization, Part, Turnable
from wavesim.parts.dicts import part_from_dict, part_to_dict
from wavesim.parts.plate_base import Plate
from wavesim.parts.plates import PhaseShifter
from wavesim.schema.quantities import OrNone, Size, whole

FEWEST_WAVELENGTHS = 2
"""Across an opening. The field within a wavelength of an edge is not the incident one, and here that is all of it."""


def _too_narrow(width: float, ray: Ray) -> Iterable[str]:
    """A warning, if an opening is too narrow for Kirchhoff's boundary conditions."""
    if width < FEWEST_WAVELENGTHS * ray.wavelength:
        yield (
            f"its opening is only {width / ray.wavelength:.2g} wavelengths across. It is taken as a thin, scalar "
            "screen, but what a real one passes depends on the polarization and on its thickness and material."
        )


class Opaque(Part):
    """A part that blocks light. The parts after it stand straight on, whether or not the beam's centre is stopped."""

    @property
    def loss(self) -> str:
        return "blocked"

    def idealizations(self) -> Iterable[Idealization]:
        yield Idealization("no thickness, and no reflection")

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "transmitted", ray


class Screen(Opaque, Turnable):
    """An opaque plate with an opening.

    Args:
        diameter: Of the opaque plate, in m. It grows if the opening needs it to. Default: 25.4 mm.
    """

    @property
    def reach(self) -> float:
        """The radius of the smallest circle about the centre that holds the opening, in m."""
        raise NotImplementedError

    @property
    def narrowest(self) -> float:
        """The least width of an opening, in m."""
        return 2 * self.reach

    def outline(self) -> Outline:
        return Circle(max(self.diameter / 2, self.reach))


class Iris(Screen):
    """A round opening in an opaque plate: t = 1 for r < radius, and 0 outside.

    Args:
        radius: Of the opening, in m. Required.
    """

    type: ClassVar = "iris"
    spectrally_plain: ClassVar = True

    radius: Size

    @property
    def reach(self) -> float:
        return self.radius

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        return _too_narrow(2 * self.radius, ray)

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        if out := ray.through(pose, Circle(self.radius)):
            yield "transmitted", out


class Obstacle(Opaque):
    """Opaque within its outline, and with no mount: light passes around it."""

    mounted: ClassVar = False

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield from ()


class Disc(Obstacle):
    """A round obstacle with no mount: t = 0 for r < radius, and 1 outside. It serves as a beam dump too.

    Args:
        radius: In m. Required.
        diameter: Not used: `radius` gives its size. Default: 25.4 mm.
    """

    type: ClassVar = "disc"
    spectrally_plain: ClassVar = True

    radius: Size

    def outline(self) -> Outline:
        return Circle(self.radius)


class BeamBlock(Obstacle, Turnable):
    """An opaque rectangle with no mount: t = 0 on it, and 1 around it.

    Args:
        width: Along x′, in m. Required.
        height: Along y′, in m. Required.
        diameter: Not used: `width` and `height` give its size. Default: 25.4 mm.
    """

    type: ClassVar = "beam_block"
    spectrally_plain: ClassVar = True

    width: Size
    height: Size

    def outline(self) -> Outline:
        return Rectangle(self.width, self.height)

    def faces(self, pose: Plane) -> list[Face]:
        return [Face(plane=pose.rolled(self.angle), outline=self.outline())]


class KnifeEdge(Obstacle, Turnable):
    """A square blade with one edge on the part's centre: t = 0 for x′ > 0, and 1 for x′ < 0. Move it with `shift`.

    Args:
        angle: The direction of the side that it covers, from x′ toward y′, in rad. Default: 0.
        diameter: The side of the square, in m. Default: 25.4 mm.
    """

    type: ClassVar = "knife_edge"

    def outline(self) -> Outline:
        return Blade(self.diameter, self.diameter)

    def faces(self, pose: Plane) -> list[Face]:
        middle = pose.rolled(self.angle).moved(x=self.diameter / 2)
        return [Face(plane=middle, outline=self.outline())]


def _read_element(value: Any) -> Part | None:
    if value is None or value in ("none", "open", {}):
        return None
    part = value if isinstance(value, Part) else part_from_dict(value)
    if not isinstance(part, Plate | PhaseShifter):
        raise SceneError(f"a {part.type} cannot cover a slit. Use a wave plate, polarizer or phase shifter.")
    placement = sorted(part.model_fields_set & Part.model_fields.keys())
    if placement:
        raise SceneError(f"an element lies on its slit, so it takes no '{placement[0]}'. Remove that.")
    return part


Element = Annotated[
    Part | None,
    BeforeValidator(_read_element),
    PlainSerializer(lambda part: part_to_dict(part) if part else "open"),
]


class Slits(Screen):
    """Rectangular slits in an opaque plate, side by side along x′: t = Σ rect((x′ − x_j)/width) · rect(y′/height).

    Args:
        count: How many there are, up to 1000. Default: 1.
        width: Of each, in m. Required.
        separation: From centre to centre, in m. More than one slit needs it. Default: none.
        height: Of each, in m. Default: 10 mm.
        elements: What covers each slit, from −x′ on: "open", or a wave plate, polarizer or phase shifter with no place
            of its own. Default: none, for all open.
    """

    type: ClassVar = "slits"
    spectrally_plain: ClassVar = True

    count: Annotated[int, *whole(1, 1000)] = 1
    width: Size
    separation: OrNone[Size] = None
    height: Size = 0.01
    elements: tuple[Element, ...] = ()

    @model_validator(mode="after")
    def _apart(self) -> "Slits":
        if self.count > 1 and self.separation is None:
            raise SceneError(f"field 'separation' is missing. {self.count} slits need one.")
        if self.count > 1 and self.separation and self.separation < self.width:
            apart, wide = (units.pretty(size, "length") for size in (self.separation, self.width))
            raise SceneError(
                f"field 'separation': slits {wide} wide overlap at {apart}. It runs from centre to centre."
            )
        if self.elements and len(self.elements) != self.count:
            raise SceneError(
                f"field 'elements' has {len(self.elements)} entries for {self.count} slits. "
                "Give one for each, with 'open' for a bare slit."
            )
        return self

    @property
    def centres(self) -> tuple[float, ...]:
        """x′ of each slit, in m."""
        return tuple(Axis(self.count, self.separation or 0.0).points.tolist())

    @property
    def reach(self) -> float:
        return math.hypot(self.centres[-1] + self.width / 2, self.height / 2)

    @property
    def narrowest(self) -> float:
        return self.width

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        return _too_narrow(min(self.width, self.height), ray)

    @property
    def settled(self) -> bool:
        return super().settled and all(element.cacheable for element in self.elements if element)

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        plane = pose.rolled(self.angle)
        centres_under: dict[Part | None, list[float]] = {}  # slits with equal elements are one path
        for centre, element in zip(self.centres, self.elements or [None] * self.count, strict=True):
            centres_under.setdefault(element, []).append(centre)
        for element, centres in centres_under.items():
            out = ray.through(plane, Bars(tuple(centres), self.width, self.height))
            if out and element:
                yield from element.interact(out, plane, plane)
            elif out:
                yield "transmitted", out
