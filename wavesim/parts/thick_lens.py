"""A lens of real glass, from its prescription.

Light is followed from surface to surface, by `wavesim.optics.curved_faces`. Nothing else is put in: the focal length,

    1/f = (n − 1)(1/R₁ − 1/R₂ + (n − 1)d/(nR₁R₂))      for a singlet (Hecht, Optics, chapter 6),

its change with wavelength, the aberrations and the ghosts all follow from that.
"""

import functools
import itertools
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import BeforeValidator, Field, model_validator

from wavesim import units
from wavesim.errors import LimitError, SceneError, about, shown
from wavesim.optics.apertures import Circle, Outline, Rectangle
from wavesim.optics.beam import accuracy_of
from wavesim.optics.curved_faces import Contact, meet, not_past
from wavesim.optics.geometry import Plane, dot, plus
from wavesim.optics.ray import BOUNDING_CONE, WELL_INSIDE, Ray
from wavesim.optics.surfaces import Surface
from wavesim.parts.aberrations import Aberrated
from wavesim.parts.base import Exits, Face, Idealization, Turnable
from wavesim.parts.coating_spread import CurvedFace, LitFace, spread_over
from wavesim.parts.coatings import Coated, Coating, FaceCoating, angle_of_incidence, other_substrates, split_at_face
from wavesim.parts.finish import Polished
from wavesim.parts.lens_shapes import (
    MOST_SURFACES,
    ONE_OR_MORE,
    SAME_WIDTH,
    Asphere,
    AsphereField,
    Radius,
    for_each_surface,
    surfaces_of,
    widest,
)
from wavesim.parts.materials import GlassField, Material, built_in_material
from wavesim.parts.prescriptions import read_prescription
from wavesim.schema.model import plain
from wavesim.schema.quantities import Number, OrNone, Size

MOST_CROSSINGS = 5000
"""Of a surface, by one beam and all its ghosts. So many take about a second."""
LATER_GHOSTS = 5
"""Times `accuracy`: the amplitude down to which ghosts of three or more reflections are followed. Their number grows
as a power of the number of faces, and each reflection spreads them further. A margin: it ends bare glass's at three."""
RANKS = (0.49, 0.51)
"""Other parts come before or after a lens as they stand to its middle. Its faces are tried at these shares of its
depth, so that the nearer comes first."""
SLENDEREST = 0.2
"""A lens that ends sooner than this share of its depth and of its radii, with no `diameter` given, is a slip."""

_SHAPE = ("radii", "thickness", "conic", "aspheric", "cylindrical")
_AIR = 1.0, 1.0


def _air(value: Any) -> Any:
    return 1.0 if isinstance(value, str) and plain(value) == "air" else value


class _Heading(NamedTuple):
    """A ray on its way to one of a lens's surfaces."""

    ray: Ray
    surface: int
    sense: int
    """1 toward the last surface, −1 toward the first."""


class ThickLens(Turnable, Aberrated, Polished, Coated):
    """A lens of real glass: a singlet, or several elements, cemented or apart.

    It is placed by its first vertex, and `distance` onward runs from its last. Its ports are "transmitted" and, for
    ghosts, "reflected". `coating` is on every face between glass and air; cemented faces are then bare.

    Args:
        radii: Of curvature, one for each surface, in m: positive if its centre lies after it, or "flat". Give this or
            `file`. Default: none.
        thickness: At the centre, in m; a list, from each surface to the next, if there are more than two. It is
            needed with `radii`. Default: none.
        material: A name from the catalogue, a refractive index, or coefficients; a list, with one for each thickness,
            in which "air" makes a gap. Default: "N-BK7".
        conic: κ for each surface: 0 is a sphere, and −1 a parabola. One value will do if only one surface is curved.
            Default: [0, 0].
        aspheric: For each surface, {"a4": …, "a6": …}: the terms a2·r² to a16·r¹⁶ of its sag, with both in mm. One
            will do if only one surface is curved. Default: [{}, {}].
        cylindrical: Whether the surfaces are curved only along `angle`. Default: False.
        angle: The direction in which a cylindrical lens focuses, from x′ toward y′, in rad. Default: 0.
        length: Of a cylindrical lens along its straight lines, in m. It is then a rectangle, `diameter` wide.
            Default: none, for a round one.
        diameter: In m. If it is not given, the lens ends sooner where its surfaces do. Default: 25.4 mm.
        file: A Zemax .zmx file, which is read into the other fields. `material`, `diameter` and `length` may be given
            beside it. Default: none.
    """

    type: ClassVar = "thick_lens"
    ports: ClassVar = ("transmitted", "reflected")
    focuses: ClassVar = True
    displaces: ClassVar = {**Turnable.displaces, "file": (*_SHAPE, "material", "diameter", "length")}
    not_fields: ClassVar = {
        "focal_length": "A thick_lens has that which its shape gives it. Give 'radii' and 'thickness', or use a lens."
    }

    radii: Annotated[tuple[Radius, ...], ONE_OR_MORE] = ()
    thickness: Annotated[tuple[Size, ...], ONE_OR_MORE] = ()
    material: Annotated[tuple[Annotated[GlassField, BeforeValidator(_air)], ...], ONE_OR_MORE] = Field(
        default_factory=lambda: (built_in_material("N-BK7"),)
    )
    conic: tuple[Number, ...] = (0.0, 0.0)
    aspheric: tuple[AsphereField, ...] = Field(default_factory=lambda: (Asphere(), Asphere()))
    cylindrical: bool = False
    length: OrNone[Size] = None
    file: OrNone[str] = None

    @model_validator(mode="before")
    @classmethod
    def _written_out(cls, given: Any) -> Any:
        """The fields with those of `file` in its place, and an entry for each surface in `conic` and `aspheric`."""
        if not isinstance(given, dict):
            return given
        fields = dict(given)
        file = fields.pop("file", None)
        if file is not None and plain(file) != "none":
            with about("field 'file'"):
                fields = _read_file(file, fields) | fields
        for name, nothing in (("conic", 0), ("aspheric", {})):
            if name in fields and "radii" in fields:
                fields[name] = for_each_surface(name, fields[name], fields["radii"], nothing)
        return fields

    @model_validator(mode="after")
    def _can_be_made(self) -> "ThickLens":
        count = len(self.radii)
        if not 2 <= count <= MOST_SURFACES:
            raise SceneError(
                f"field 'radii' needs one entry for each of 2 to {MOST_SURFACES} surfaces, such as ['25 mm', 'flat']. "
                "Or give 'file'."
            )
        for name in ("thickness", "material"):
            if (given := len(getattr(self, name))) != count - 1:
                raise SceneError(f"field '{name}': {count} surfaces need {count - 1}, and it has {given}.")
        if any(self.conic[count:]) or any(terms.in_si_units() for terms in self.aspheric[count:]):
            raise SceneError(f"field 'conic' or 'aspheric' has more entries than the {count} surfaces. Remove some.")
        if self.length and not self.cylindrical:
            raise SceneError("field 'length' is that of a cylinder. Set 'cylindrical', or give 'thickness'.")
        width = 2 * self._radius
        if "diameter" in self.model_fields_set:
            needed = (1 - SAME_WIDTH) * self.diameter
        else:
            needed = min(self.diameter, SLENDEREST * min(self.heights[-1], *map(abs, self.radii)))
        if width < needed:
            raise SceneError(
                f"its surfaces end or meet at a diameter of {units.pretty(width, 'length')}. Make 'diameter' no more, "
                "or check 'radii', 'thickness' and 'aspheric', which is in mm."
            )
        return self

    # Its shape

    @functools.cached_property
    def surfaces(self) -> tuple[Surface, ...]:
        """Their shapes, from the first to the last."""
        return surfaces_of(self.radii, self.conic, self.aspheric, self.cylindrical)

    @functools.cached_property
    def heights(self) -> tuple[float, ...]:
        """Of each vertex, along the normal from the first, in m."""
        return (0.0, *itertools.accumulate(self.thickness))

    @functools.cached_property
    def _radius(self) -> float:
        return widest(self.surfaces, self.thickness, self.diameter / 2)

    def is_gap(self, index: int) -> bool:
        """Whether there is air behind a surface, and another surface behind that.

        Args:
            index: Of the surface, from 0.
        """
        return 0 < index < len(self.material) - 1 and self.material[index] == Material(ordinary={"a": 1.0})

    def outline(self) -> Outline:
        return Rectangle(2 * self._radius, self.length) if self.length else Circle(self._radius)

    def faces(self, pose: Plane) -> list[Face]:
        faces = []
        for index, rank in zip((0, -1), RANKS, strict=True):
            height = self._rim_heights[index]
            ranked_at = rank * self.heights[-1] - height
            faces.append(Face(self._rim(pose, index), self.outline(), ranked_at=ranked_at))
        return faces

    @functools.cached_property
    def _rim_heights(self) -> tuple[float, ...]:
        sags = [float(surface.sag(self._radius)) for surface in self.surfaces]
        return tuple(height + sag for height, sag in zip(self.heights, sags, strict=True))

    def _rim(self, pose: Plane, index: int) -> Plane:
        """The plane in which a surface ends."""
        return (pose.rolled(self.angle) if self.length else pose).moved(z=self._rim_heights[index])

    # What it does to light

    @property
    def loss(self) -> str:
        is_clear = not (self.is_coated or self.dust or any(glass.absorbs for glass in self.material))
        return "blocked" if is_clear else "absorbed"  # clear glass with ideal faces loses light only to its rim

    def idealizations(self) -> Iterable[Idealization]:
        if not self.is_coated:
            yield Idealization("faces that reflect nothing", remedy="give 'coating'")

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        if ray.ghost == 1 and not isinstance(self.coating, str):
            for glass in (self.material[0], self.material[-1]):
                yield from other_substrates([self.coating], glass, ray.wavelength)
            yield from spread_over(list(self._coated_faces(self.coating, ray, pose)), accuracy)
        sideways = math.hypot(*pose.local(ray.frame.at)) + self.heights[-1] * math.tan(angle_of_incidence(ray, pose))
        if ray.ghost == 1 and sideways > self._radius / 2 and self._straight_through(ray, pose) is None:
            yield (
                "the centre of a beam misses one of its surfaces or is totally reflected, and all of that beam is "
                "taken to do so. Centre the lens, or tilt it less."
            )

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        contact, through = self._meet(self._entering(ray, pose), pose), self._straight_through(ray, pose)
        if contact is None or through is None:
            raise SceneError("the beam does not get through it. Check its place, its normal and 'radii'.")
        yield "transmitted", through
        yield "reflected", contact.ray.reflect(contact.tangent)

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        entering = self._entering(ray, pose)
        if face.at != self._rim(pose, entering.surface).at:  # it comes in by the ground edge
            return
        aberrated = self.aberrate(ray, face if self.length else face.rolled(self.angle), self.outline().outer)
        if aberrated is None:
            return
        middle = pose.moved(z=self.heights[-1] / 2)
        for heading in self._leaving(entering._replace(ray=aberrated), pose, self.coating, cut_by_rim=True):
            port = "transmitted" if heading.sense == entering.sense else "reflected"
            yield port, not_past(heading.ray, middle, most=self.heights[-1] + self._radius)

    def _entering(self, ray: Ray, pose: Plane) -> _Heading:
        if dot(ray.frame.w, pose.w) > 0:
            return _Heading(ray, surface=0, sense=1)
        return _Heading(ray, surface=len(self.radii) - 1, sense=-1)

    def _straight_through(self, ray: Ray, pose: Plane) -> Ray | None:
        entering = self._entering(ray, pose)
        leaving = self._leaving(entering, pose, "ideal", cut_by_rim=False)
        return next((heading.ray for heading in leaving if heading.sense == entering.sense), None)

    def _coated_faces(self, coating: Coating, ray: Ray, pose: Plane) -> Iterable[CurvedFace]:
        """Those between glass and air, as a beam that goes straight through meets them."""
        heading = self._entering(ray._replace(beam=ray.beam._replace(halo=None)), pose)
        while contact := self._meet(heading, pose):
            ray, tangent, (n, n_group) = contact.ray, contact.tangent, self._indices_beyond(heading)
            if (n == 1) != (ray.n == 1):
                face = LitFace(coating, ray.wavelength, angle_of_incidence(ray, tangent), ray.n, n, entering=ray.n == 1)
                yield CurvedFace(face, ray, tangent, contact.curvature())
            passed = split_at_face("ideal", ray, tangent, n_beyond=n, entering=ray.n == 1).transmitted
            if passed is None or not self._is_surface(heading.surface + heading.sense):
                return
            onward = contact.curved(passed.refract(tangent, n, n_group), aberrated=False)
            heading = _Heading(onward, heading.surface + heading.sense, heading.sense)

    def _indices_beyond(self, heading: _Heading) -> tuple[float, float]:
        """The phase and the group index on the far side of the surface that a ray is heading for."""
        beyond = heading.surface if heading.sense > 0 else heading.surface - 1
        return self.material[beyond].indices(heading.ray.wavelength) if 0 <= beyond < len(self.material) else _AIR

    def _leaving(self, entering: _Heading, pose: Plane, coating: FaceCoating, cut_by_rim: bool) -> Iterable[_Heading]:
        """Follow a beam and its ghosts from surface to surface, and yield each as it leaves the glass."""
        waiting = [entering]
        for _ in range(MOST_CROSSINGS):
            if not waiting:
                return
            heading: _Heading | None = waiting.pop()
            if heading and cut_by_rim and not self._is_surface(heading.surface + heading.sense):
                heading = self._inside_rim(heading, entering, pose)
            for onward in self._at_surface(heading, pose, coating) if heading else ():
                if self._is_surface(onward.surface):
                    waiting.append(onward)
                else:
                    yield onward
        raise LimitError(
            f"its ghosts cross its surfaces more than {MOST_CROSSINGS:,} times. Give it a coating that reflects less, "
            "or loosen accuracy."
        )

    def _is_surface(self, index: int) -> bool:
        return 0 <= index < len(self.radii)

    def _meet(self, heading: _Heading, pose: Plane) -> Contact | None:
        vertex = pose.rolled(self.angle) if self.cylindrical else pose
        vertex = vertex.moved(z=self.heights[heading.surface])
        return meet(heading.ray, self.surfaces[heading.surface], vertex, heading.sense)

    def _at_surface(self, heading: _Heading, pose: Plane, coating: FaceCoating) -> Iterable[_Heading]:
        """The reflected and the refracted ray, as far as they exist and matter."""
        contact = self._meet(heading, pose)
        if contact is None:
            return
        ray, tangent, surface, sense = contact.ray, contact.tangent, heading.surface, heading.sense
        behind = surface - 1 if sense > 0 else surface  # among the materials
        if 0 <= behind < len(self.material) and self.material[behind].absorbs:
            length = math.dist(ray.frame.at, heading.ray.frame.at)
            ray = ray.scaled(self.material[behind].attenuation(ray.wavelength, length))
        n, n_group = self._indices_beyond(heading)
        if not isinstance(coating, str) and (n == 1) == (ray.n == 1):  # cemented
            coating = Coating(ghosts=coating.ghosts)

        split = split_at_face(coating, ray, tangent, n_beyond=n, entering=ray.n == 1)
        if reflected := split.reflected and _counted(split.reflected, ray):
            back = contact.curved(reflected.reflect(tangent))
            yield _Heading(self.blemished(ray, back, pose, surface), surface - sense, -sense)
        if split.transmitted:
            onward = contact.curved(split.transmitted.refract(tangent, n, n_group))
            yield _Heading(self.blemished(ray, onward, pose, surface), surface + sense, sense)

    def _inside_rim(self, heading: _Heading, entering: _Heading, pose: Plane) -> _Heading | None:
        """The light that passes the rim of the surface by which it leaves. The trace has seen to the other rim."""
        rim, outline = self._rim(pose, heading.surface), self.outline()
        if dot(heading.ray.frame.w, rim.w) * heading.sense <= 0:
            return None
        if _cone_clears(heading.ray, rim, outline):
            return heading
        there = heading.ray.to(rim)
        clearance = there.clearance(rim, outline)
        if clearance > there.beam.sigmas:
            return heading
        at_entrance = entering.ray.clearance(self._rim(pose, entering.surface), outline)
        if clearance > at_entrance - SAME_WIDTH * abs(at_entrance):
            return heading
        passed = there.through(rim, outline)
        return passed and heading._replace(ray=passed.advance(-heading.ray.distance_to(rim)))


def _cone_clears(ray: Ray, rim: Plane, outline: Outline) -> bool:
    """A quick test that the bulk of a beam will be inside a rim, for which the beam need not be carried there."""
    if not BOUNDING_CONE.on:
        return False
    distance, (radius, slope) = ray.distance_to(rim), ray.beam.cone()
    room = WELL_INSIDE * outline.inner - math.dist(rim.at, plus(ray.frame.at, distance, ray.frame.w))
    return radius + slope * abs(distance) < room * abs(dot(ray.frame.w, rim.w))


def _counted(reflected: Ray, arrived: Ray) -> Ray | None:
    """A reflection, counted if it makes a ghost; None if that ghost is not worth following."""
    if reflected.ghost == arrived.ghost:
        return reflected
    count = arrived.lens_reflections + 1
    faintest = accuracy_of(arrived.beam.sigmas) * (1 if count <= 2 else LATER_GHOSTS)
    return reflected._replace(lens_reflections=count) if reflected.ghost >= faintest else None


def _read_file(file: Any, beside: dict[str, Any]) -> dict[str, Any]:
    """The fields that a lens file gives. Its glass may reach past the polished surfaces, which end the lens here."""
    if not isinstance(file, str | os.PathLike):
        raise SceneError(f"{shown(file)} is not the name of a .zmx file.")
    for name in beside.keys() & _SHAPE:
        raise SceneError(f"it gives '{name}' too. Remove one, or change '{name}' afterward with `set`.")
    fields = read_prescription(Path(file), with_materials="material" not in beside)
    if "diameter" in fields:
        aspheric = [Asphere(**terms) for terms in fields.get("aspheric", ())]
        surfaces = surfaces_of(fields["radii"], fields["conic"], aspheric, fields.get("cylindrical", False))
        fields["diameter"] = 2 * widest(surfaces, fields["thickness"], fields["diameter"] / 2)
    fields["radii"] = [radius if math.isinf(radius) else f"{radius!r} m" for radius in fields["radii"]]
    return fields
