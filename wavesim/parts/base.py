"""What every part has: a place on the table, an outline, and a way of acting on a ray."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import model_validator

from wavesim.errors import SceneError
from wavesim.optics.apertures import Circle, Outline
from wavesim.optics.geometry import Plane, Vector
from wavesim.optics.ray import Ray
from wavesim.schema.model import Model
from wavesim.schema.quantities import (
    OR_NONE,
    Angle,
    Coordinate,
    Distance,
    Number,
    Offset,
    SmallAngle,
    quantity,
    several,
)

PART_TYPES: dict[str, type["Part"]] = {}

Exits = Iterator[tuple[str, Ray]]
"""The rays that leave a part, each with the name of its port."""


class Face(NamedTuple):
    """A surface by which light can enter a part."""

    plane: Plane
    outline: Outline
    min_cosine: float = 1e-6
    """Light that meets it more nearly edge on than this passes by."""


class Part(Model):
    """Subclass this, set `type` and write `interact` to add a part; scene files can then name it."""

    type: ClassVar[str] = ""
    ports: ClassVar[tuple[str, ...]] = ("transmitted",)
    """`after = "name"` follows the first of these."""
    mounted: ClassVar[bool] = True
    """Whether a mount catches the wings of a beam that is aimed at the part but overfills it."""
    focuses: ClassVar[bool] = False
    displaces: ClassVar = {
        "at": ("after", "distance", "turn"),
        "after": ("at",),
        "normal": ("turn",),
        "turn": ("normal",),
    }

    at: Annotated[Annotated[tuple[Coordinate, Coordinate, Coordinate], several("x", "y", "z")] | None, OR_NONE] = None
    normal: Annotated[Annotated[tuple[Number, Number, Number], several("x", "y", "z")] | None, OR_NONE] = None
    after: Annotated[str | None, OR_NONE] = None
    distance: Annotated[Distance | None, OR_NONE] = None
    tilt: Annotated[tuple[SmallAngle, SmallAngle], several("yaw", "pitch", single=lambda yaw: [yaw, 0])] = (
        0,
        0,
    )
    shift: Annotated[tuple[Offset, Offset, Offset], several("x", "y", "z", least=2)] = (0, 0, 0)
    diameter: Annotated[float, *quantity("length", 1e-12, 100, bare=2, usual="mm")] = 0.0254
    present: bool = True
    """False lifts it off the table. The parts after it stay where they are."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__dict__.get("type"):
            PART_TYPES[cls.type] = cls

    @model_validator(mode="after")
    def _placed_once(self) -> "Part":
        if self.at is not None and self.after is not None:
            raise SceneError("fields 'at' and 'after' both place it. Remove one.")
        if self.distance is not None and self.after is None:
            raise SceneError("field 'distance' is measured from the part named by 'after'. Give 'after' too.")
        if self.normal is not None and max(map(abs, self.normal)) < 1e-30:
            raise SceneError("field 'normal' is zero. Give a direction, such as [0, 0, 1].")
        return self

    @property
    def loss(self) -> str | None:
        """What the ledger calls the light that goes in and does not come out; None for a lossless part."""
        return "absorbed"

    @property
    def cacheable(self) -> bool:
        """Whether its fields alone decide what it does. A user's own code may act differently from run to run."""
        return self.__module__.startswith("wavesim.") and not any(map(callable, self.__dict__.values()))

    @property
    def settled(self) -> bool:
        """Another name for `cacheable`."""
        return self.cacheable

    def default_normal(self, direction: Vector) -> Vector:
        """The normal of a part that is placed in a beam along `direction` with none given."""
        return direction

    def nominal(self) -> "Part":
        """The part without the errors that must not move the parts after it."""
        return self

    def setback(self) -> float:
        """How far before the point where a beam leaves it the next part's `distance` is measured from."""
        return 0.0

    def outline(self) -> Outline:
        return Circle(self.diameter / 2)

    def faces(self, pose: Plane) -> list[Face]:
        return [Face(pose, self.outline())]

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        """The nominal beams that leave, for placing the parts that follow."""
        return self.interact(ray, face, pose)

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        """The rays that leave when `ray` arrives on `face`. For a thin part, `face` is `pose`."""
        raise NotImplementedError


class Turnable(Part):
    """A part with a direction in its own plane, at `angle` from x′ toward y′."""

    angle: Angle = 0.0
