"""What every part has: a place on the table, an outline, and a way of acting on a ray."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import BeforeValidator, model_validator

from wavesim.errors import SceneError, shown
from wavesim.optics.apertures import Circle, Outline
from wavesim.optics.geometry import Plane, Vector
from wavesim.optics.ray import Ray
from wavesim.schema.model import Model
from wavesim.schema.quantities import (
    Angle,
    Coordinate,
    Distance,
    Number,
    Offset,
    OrNone,
    SmallAngle,
    quantity,
    several,
    whole,
)

PART_TYPES: dict[str, type["Part"]] = {}
"""Each class by its `type`. A class is entered when it is defined."""

Exits = Iterator[tuple[str, Ray]]
"""The rays that leave a part, each with the name of its port."""

MOST_VISITS = 100
"""Of a beam to one part, that `visit` may count. A multipass cell has a few dozen."""


class FromInside(SceneError):
    """Raised by a thick part that light has entered by its side. If the light is a ghost, the side just stops it."""


class Face(NamedTuple):
    """A surface by which light can enter a part.

    Args:
        plane: Where it is on the table.
        outline: Its shape about that plane's origin, from `wavesim.optics.apertures`.
        least_cosine: Light passes by if the cosine of its angle of incidence is less. Default: 1e-6, which is edge on.
        ranked_at: Light meets it before or after other parts as if it stood this far along its normal, in m. A curved
            face needs that, as its outline does not lie in the plane of its vertex. Default: 0.
        shares_edges: Whether it is a side of a convex solid, with its normal outward. A beam whose centre enters by
            another side then passes it by. Default: False.
    """

    plane: Plane
    outline: Outline
    least_cosine: float = 1e-6
    ranked_at: float = 0.0
    shares_edges: bool = False


class Idealization(NamedTuple):
    """One way in which a part's model is simpler than the real thing.

    Args:
        what: In a few words, such as "the same retardance at every angle".
        unfelt: The fields whose errors do less than they would in a real part, such as ("tilt",). A field stands for
            all its entries, and "wavelength" for that of the source. Default: none.
        remedy: What makes it real, such as "give 'design_wavelength' and 'material'". Default: "", if nothing does.
    """

    what: str
    unfelt: tuple[str, ...] = ()
    remedy: str = ""


def _one_or_two_names(value: Any) -> Any:
    names = list(value) if isinstance(value, list | tuple) else [value]
    if len(names) not in (1, 2) or not all(isinstance(name, str) for name in names):
        raise SceneError(f"{shown(value)} is not the name of a part, or a list of two whose beams cross.")
    return names[0] if len(names) == 1 else tuple(names)


class Part(Model):
    """Anything that stands on the table. Parts are immutable; `Bench.set` gives changed ones.

    To add a part, subclass this, set `type`, declare its fields and write `interact`:

        from typing import ClassVar
        from wavesim.schema.quantities import Fraction

        class Attenuator(ws.Part):
            type: ClassVar = "attenuator"  # its name in scene files
            transmittance: Fraction = 0.5

            def interact(self, ray, face, pose):
                yield "transmitted", ray.scaled(self.transmittance**0.5)

    `interact` is called for each path of light that meets the part, from either side.

    - `ray` (`wavesim.optics.ray.Ray`) is that path: a chief ray with a Jones matrix and a beam profile. Its methods
      give new rays: `scaled`, `filtered`, `transformed`, `reflect`, `refract`, `screen` and `through`.
    - `pose` (`wavesim.optics.geometry.Plane`) is the part's centre and its axes x′, y′ and normal, on the table.
    - `face` is the plane that the ray stands on. For a thin part it is `pose`.
    - It yields each ray that leaves, with the name of one of its `ports`. Light that it does not yield is lost.

    Fields with units take their types from `wavesim.schema.quantities`: `Size`, `Offset`, `Distance`, `Wavelength`,
    `Angle`, `Phase`, `Duration`, `Fraction`. They accept "2 mm", and hold a float in SI units. A plain `float`
    accepts no unit. Describe each field under "Args:" in the class's docstring; the inherited ones are added for you.

    A thin, round part that sends one beam on needs nothing more. Otherwise override:

    - `ports`, if light leaves in other ways, such as ("transmitted", "reflected").
    - `loss`, if the light that is lost is not absorbed, or if none is lost.
    - `outline`, if it is not round; `faces` and `has_exit_rim`, if it is thick.
    - `chief`, if it can stop the centre of a beam, or yields several rays by one port.
    - `nominal`, if it has errors that must not move the parts after it.
    - `focuses`, if it has optical power; `mounted`, if light can pass around it.
    - `idealizations` and `cautions`, to say what its model leaves out, and to warn when that matters.

    Args:
        at: Its position (x, y, z) on the table, in m, with y up. Give this or `after`. Default: none.
        normal: A direction (x, y, z) of any length: the way that light goes through it, or the normal of its
            coating. Default: none, which means +z with `at`, and facing the beam with `after`.
        after: The name of the part on whose beam it is centred, or "name.port". With two of those, it stands where
            their beams cross: a splitter then joins them, a mirror sends each back along the other, and any other
            part faces midway between them. Default: none.
        distance: From that part, along the beam, in m. It is needed when `after` names one part. Default: none.
        visit: 2 follows the beam that has come back to the part named by `after`, as at a Michelson's output. With
            no port named, it takes the one that does not lead back toward the source. Default: 1.
        tilt: An error (yaw, pitch) in rad, which turns the normal toward x′ and then y′. One value is the yaw. The
            other parts do not move with it. Default: [0, 0].
        shift: An error (x′, y′) or (x′, y′, normal) in m. The other parts do not move with it. Default: [0, 0, 0].
        diameter: Of the outline by which light hits it, in m. Default: 25.4 mm.
        present: False lifts it off the table. The parts after it stay where they are. Default: True.
    """

    type: ClassVar[str] = ""
    """Its name in scene files."""
    ports: ClassVar[tuple[str, ...]] = ("transmitted",)
    """The names of the ways out. `after = "name"` follows the first of these."""
    ghost_ports: ClassVar[tuple[str, ...]] = ()
    """Those of `ports` that only stray light leaves by. They are passed over in the search for the nominal beam."""
    mounted: ClassVar[bool] = True
    """Whether a mount catches the wings of a beam that is aimed at the part but overfills it."""
    focuses: ClassVar[bool] = False
    """Whether it has optical power. Its rim is then followed even for a beam that clears it, as it shows at a focus."""
    spectrally_plain: ClassVar[bool] = False
    """Whether, with no coating or wedge, it changes with wavelength only by its paths' group delays. A narrow line then
    needs no second trace. It is believed only of built-in classes, since a user's subclass may do anything."""
    displaces: ClassVar = {
        "at": ("after", "distance", "turn", "visit"),
        "after": ("at",),
        "normal": ("turn",),
        "turn": ("normal",),
    }

    at: OrNone[Annotated[tuple[Coordinate, Coordinate, Coordinate], several("x", "y", "z")]] = None
    normal: OrNone[Annotated[tuple[Number, Number, Number], several("x", "y", "z")]] = None
    after: OrNone[Annotated[str | tuple[str, str], BeforeValidator(_one_or_two_names)]] = None
    distance: OrNone[Distance] = None
    visit: Annotated[int, *whole(1, MOST_VISITS)] = 1
    tilt: Annotated[tuple[SmallAngle, SmallAngle], several("yaw", "pitch", single=lambda yaw: [yaw, 0])] = (0, 0)
    shift: Annotated[tuple[Offset, Offset, Offset], several("x", "y", "z", least=2)] = (0, 0, 0)
    diameter: Annotated[float, *quantity("length", 1e-12, 100, bare=2, usual="mm")] = 0.0254
    present: bool = True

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
        if self.visit > 1 and not isinstance(self.after, str):
            raise SceneError("field 'visit' counts a beam's visits to the part named by 'after'. Name one part there.")
        if isinstance(self.after, tuple):
            given = [f"'{field}'" for field in ("distance", "turn") if getattr(self, field, None) is not None]
            if given:
                raise SceneError(f"the two beams of 'after' fix its place and its aim. Remove {' and '.join(given)}.")
        if self.normal is not None and max(map(abs, self.normal)) < 1e-30:
            raise SceneError("field 'normal' is zero. Give a direction, such as [0, 0, 1].")
        return self

    # What it does to light

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        """Yield (port, ray) for each ray that leaves when one arrives. Rays that leave together interfere.

        Args:
            ray: The light that arrives. It stands on `face`.
            face: The plane of the one of `faces` that it has hit.
            pose: The part's centre and axes on the table, with `tilt` and `shift` but without `angle`.
        """
        raise NotImplementedError

    @property
    def loss(self) -> str | None:
        """What the ledger calls the light that does not come out: "absorbed" or "blocked"; None if all comes out."""
        return "absorbed"

    # How it differs from a real one

    def idealizations(self) -> Iterable[Idealization]:
        """Yield what is still ideal about it, with its present fields. Reports list these, and budgets mark them."""
        return ()

    def spectral_edges(self, shortest: float, longest: float, incidence: float) -> Iterable[float]:
        """The wavelengths, in m, at which what it does to light changes abruptly. Default: none.

        A broad spectrum is sampled apart between each two of them, so that no narrow band is missed.

        Args:
            shortest: The least wavelength of the light, in m.
            longest: The greatest.
            incidence: The angle between the nominal beam and its normal, in rad.
        """
        return ()

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        """Yield a warning for each way in which a real part would act on this light differently, beyond `accuracy`.

        It is asked for every ray that meets the part, so it should be quick. Each warning is given once, after
        "part 'name': ". Round its numbers, so that rays which nearly agree give the same words.

        Args:
            ray: The light that arrives. It stands on the face that it has hit.
            pose: The part's centre and axes on the table, with `tilt` and `shift` but without `angle`.
            accuracy: The run's: the relative error in a field that is too small to matter.
        """
        return ()

    # Where light hits it

    def outline(self) -> Outline:
        """Its shape in its own plane, from `wavesim.optics.apertures`."""
        return Circle(self.diameter / 2)

    def faces(self, pose: Plane) -> list[Face]:
        """The surfaces by which light can enter it.

        Args:
            pose: The part's centre and axes on the table.
        """
        return [Face(pose, self.outline())]

    @property
    def has_exit_rim(self) -> bool:
        """Whether the trace cuts the light that leaves it by the outline of its `exit_face`. Default: False."""
        return False

    def exit_face(self, arriving: Ray, leaving: Ray, faces: Sequence[Face]) -> Face | None:
        """The face by which a ray has come out; None if it has not been inside. Default: the one that it stands on.

        Args:
            arriving: The light that `interact` was given.
            leaving: One of the rays that it has yielded.
            faces: The part's own, on the table.
        """
        at = leaving.frame.at
        if at == arriving.frame.at and leaving.optical_path == arriving.optical_path:
            return None
        (x, y, z), nearest, least = at, None, math.inf
        for face in faces:  # in plain numbers, as it is asked for every ray
            (cx, cy, cz), (nx, ny, nz) = face.plane.at, face.plane.w
            if (height := abs((x - cx) * nx + (y - cy) * ny + (z - cz) * nz)) < least:
                nearest, least = face, height
        return nearest

    # How it, and the parts after it, are placed

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        """Yield (port, ray) once for each port: the lines on which the parts that follow are centred.

        Args:
            ray: A beam so thin that only its chief ray counts. It stands on `face`.
            face: The plane of the one of `faces` that it has hit.
            pose: The part's centre and axes on the table, without `tilt` and `shift`.
        """
        return iter(dict(self.interact(ray, face, pose)).items())

    def nominal(self) -> "Part":
        """The part without any error, such as a wedge, that must not move the parts after it. It gives `chief`."""
        return self

    def default_normal(self, direction: Vector) -> Vector:
        """Its normal when it is placed with `after`, and none is given.

        Args:
            direction: That of the beam that arrives, as a unit vector on the table.
        """
        return direction

    def normal_for(self, ray: Ray) -> Vector:
        """`default_normal`, for a part whose aim depends on more than the beam's direction, as a prism's does.

        Args:
            ray: The light that arrives. Only its chief ray and its wavelength count.
        """
        return self.default_normal(ray.frame.w)

    def setback(self) -> float:
        """How far before the point where a beam leaves it the next part's `distance` is measured from, in m."""
        return 0.0

    # Whether its work can be reused

    @property
    def cacheable(self) -> bool:
        """Whether its fields alone decide what it does, so that one run's optics can serve the next.

        A user's own code may act differently from run to run, so it is not, unless it overrides this to say so.
        """
        return self.settled

    @property
    def settled(self) -> bool:
        """The older name of `cacheable`. A subclass may override either."""
        return is_built_in(self) and not any(map(callable, vars(self).values()))


class Turnable(Part):
    """A part with a direction in its own plane.

    Args:
        angle: By which it is turned about its normal, from x′ toward y′, in rad. Default: 0.
    """

    angle: Angle = 0.0


def is_built_in(model: Model) -> bool:
    """Whether the class of a part or a pattern is wavesim's own."""
    return type(model).__module__.startswith("wavesim.")
