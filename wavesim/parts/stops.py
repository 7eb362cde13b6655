"""Openings and obstacles."""

from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, PlainSerializer, model_validator

from wavesim import units
from wavesim.errors import SceneError
from wavesim.optics.apertures import Bars, Blade, Circle, Outline, Rectangle
from wavesim.optics.geometry import Plane
from wavesim.optics.grid import Axis
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits, Face, Part, Turnable
from wavesim.parts.dicts import part_from_dict, part_to_dict
from wavesim.parts.plates import PhaseShifter, Plate
from wavesim.schema.quantities import OR_NONE, Size, whole


class Opaque(Part):
    """The nominal beam goes straight on, whether or not its centre is stopped."""

    @property
    def loss(self) -> str:
        return "blocked"

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "transmitted", ray


class Screen(Opaque, Turnable):
    """An opaque plate with an opening. It grows past `diameter` if the opening needs it to."""

    @property
    def reach(self) -> float:
        """The radius of the smallest circle about the centre that holds the opening."""
        raise NotImplementedError

    def outline(self) -> Outline:
        return Circle(max(self.diameter / 2, self.reach))


class Iris(Screen):
    type: ClassVar = "iris"

    radius: Size

    @property
    def reach(self) -> float:
        return self.radius

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        if out := ray.through(pose, Circle(self.radius)):
            yield "transmitted", out


class Obstacle(Opaque):
    """Opaque within its outline, and with no mount: light passes around it."""

    mounted: ClassVar = False

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield from ()


class Disc(Obstacle):
    type: ClassVar = "disc"

    radius: Size

    def outline(self) -> Outline:
        return Circle(self.radius)


class BeamBlock(Obstacle, Turnable):
    type: ClassVar = "beam_block"

    width: Size
    height: Size

    def outline(self) -> Outline:
        return Rectangle(self.width, self.height)

    def faces(self, pose: Plane) -> list[Face]:
        return [Face(pose.rolled(self.angle), self.outline())]


class KnifeEdge(Obstacle, Turnable):
    """A square blade of side `diameter`. It covers the side toward `angle`, with its edge on the part's centre."""

    type: ClassVar = "knife_edge"

    def outline(self) -> Outline:
        return Blade(self.diameter, self.diameter)

    def faces(self, pose: Plane) -> list[Face]:
        return [Face(pose.rolled(self.angle).moved(x=self.diameter / 2), self.outline())]


def _element(value: Any) -> Part | None:
    if value is None or value in ("none", "open", {}):
        return None
    part = value if isinstance(value, Part) else part_from_dict(value)
    if not isinstance(part, Plate | PhaseShifter):
        raise SceneError(f"a {part.type} cannot cover a slit. Use a wave plate, polarizer or phase shifter.")
    if placement := sorted(part.model_fields_set & Part.model_fields.keys()):
        raise SceneError(f"an element lies on its slit, so it takes no '{placement[0]}'. Remove that.")
    return part


Element = Annotated[
    Part | None,
    BeforeValidator(_element),
    PlainSerializer(lambda part: part_to_dict(part) if part else "open"),
]


class Slits(Screen):
    """Slits side by side along x′. `elements` covers each, from −x′ on, with a thin plate or "open"."""

    type: ClassVar = "slits"

    count: Annotated[int, *whole(1, 1000)] = 1
    width: Size
    separation: Annotated[Size | None, OR_NONE] = None
    """From centre to centre."""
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
        return tuple(Axis(self.count, self.separation or 0.0).points.tolist())

    @property
    def reach(self) -> float:
        return abs(complex(self.centres[-1] + self.width / 2, self.height / 2))

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        plane = pose.rolled(self.angle)
        groups: dict[Part | None, list[float]] = {}
        for centre, element in zip(self.centres, self.elements or [None] * self.count, strict=True):
            groups.setdefault(element, []).append(centre)
        for element, centres in groups.items():
            if out := ray.through(plane, Bars(tuple(centres), self.width, self.height)):
                yield from element.interact(out, plane, plane) if element else [("transmitted", out)]
