"""Coatings, and what a coated face does to a ray.

A face multiplies the s and the p light of a ray by the coefficients of `wavesim.optics.thin_films`, taken at the angle
of its chief ray. The stack is treated as lying in the face: it adds phases, and takes up no room.

What a face reflects while it also transmits is a ghost. `Ray.ghost` is the product of the |r| that have made a path
one, and a ghost is followed while that is at least a tenth of the run's accuracy. So the cut does not depend on how
bright the beam is, or on its polarization.

A part with a geometry of its own needs one call at each face, or at the tangent plane of a curved one:

    split = split_at_face(self.coating, ray, plane, n_beyond=n, entering=True)
    if split.reflected:
        yield "reflected", split.reflected.reflect(plane)
    if split.transmitted:
        inside = split.transmitted.refract(plane, n, n_group)
"""

import functools
import math
import os
from collections.abc import Iterable
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, PlainSerializer, PlainValidator

from wavesim.errors import LimitError, SceneError, shown
from wavesim.optics.beam import accuracy_of
from wavesim.optics.geometry import Plane, dot
from wavesim.optics.ray import LEAST_COSINE_SQUARED, Ray
from wavesim.optics.spectral_features import stack_edges
from wavesim.optics.thin_films import Coefficients, Film, coefficients
from wavesim.parts.base import Idealization, Part
from wavesim.parts.catalogue import entries, look_up
from wavesim.parts.materials import OPAQUE, Material, MaterialField, built_in_material, is_written_as_material
from wavesim.schema.model import Model, plain, plain_keys
from wavesim.schema.quantities import OrNone, quantity
from wavesim.shortcuts import LOOKUP_TABLES, memoized

ROUNDING = 1e-13
"""Amplitudes that differ by less are equal, as those of s and p light are at normal incidence."""
FAINTEST_GHOST = 0.1
"""Times the accuracy. A margin, as several ghosts are cut, and each changes the irradiance by twice its amplitude."""
FAINTEST_SUM = 0.01
"""The same for ghosts that lie on top of each other, whose cuts add up. Four bare windows then come within 3e-4."""
MOST_LAYERS = 1000
"""A margin: several times as many as a steep interference filter has."""
SAME_GLASS = 1e-3
"""Indices that differ by less are one glass, written to fewer digits."""


class Layer(Model):
    """One film of a coating. It may be written [material, thickness].

    Args:
        material: A name from the catalogue, an index such as 1.38 or "1.45+7.54i", or a file. Required.
        thickness: The physical thickness, in m. Required.
    """

    material: MaterialField
    thickness: Annotated[float, *quantity("length", 0, 1e-3, bare=1e-4, usual="nm")]


def _read_layer(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) == 2:
        return {"material": value[0], "thickness": value[1]}
    if isinstance(value, dict | Layer):
        return value
    raise SceneError(f"{shown(value)} is not a layer. Write layers = [[1.38, '115 nm'], …], each in its own brackets.")


def _few_layers(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        raise SceneError(f"{shown(value)} is not a list. Write layers = [[1.38, '115 nm'], …].")
    if len(value) > MOST_LAYERS:
        raise LimitError(f"{len(value):,} layers is past the limit of {MOST_LAYERS:,}.")
    return value


class Coating(Model):
    """A stack of thin films on a face. With no films and no substrate, it is bare glass.

    In a part's `coating`, the key "name" takes an entry of the catalogue, and any other fields are laid over it.

    Args:
        layers: [[material, thickness], …], from the air's side inward. Default: none.
        substrate: What the last layer lies on. A metal makes the face opaque. Default: none, for the part's glass.
        scale: It multiplies every thickness, which moves a design to as many times its wavelength. Default: 1.
        ghosts: False takes its reflections from the beam, but does not follow them. Default: True.
        source: Where the design comes from. Default: "".
    """

    layers: Annotated[tuple[Annotated[Layer, BeforeValidator(_read_layer)], ...], BeforeValidator(_few_layers)] = ()
    substrate: OrNone[MaterialField] = None
    scale: Annotated[float, *quantity("number", 0, 100)] = 1.0
    ghosts: bool = True
    source: str = ""

    @functools.cached_property
    def _latest_films(self) -> dict[float, list[Film]]:
        """See `films_of`."""
        return {}

    @property
    def absorbs(self) -> bool:
        """Whether any of its materials has a k."""
        return any(layer.material.absorbs for layer in self.layers) or bool(self.substrate and self.substrate.absorbs)

    def coefficients(
        self, wavelength: float, angle: float, n_before: float, n_beyond: complex, entering: bool = True
    ) -> Coefficients:
        """r_s, r_p, t_s and t_p of a face with this coating.

        Args:
            wavelength: In vacuum, in m.
            angle: Of incidence, in rad.
            n_before: The index on the light's side of the face.
            n_beyond: The index on its other side.
            entering: Whether the light meets the first layer first, as it does from outside. Default: True.
        """
        return coefficients_of(self, films_of(self, wavelength), wavelength, angle, n_before, n_beyond, entering)


def films_of(coating: Coating, wavelength: float) -> list[Film]:
    """Its layers at a wavelength, from the air's side inward. The latest are kept, as each face and ray asks again."""
    films = coating._latest_films.get(wavelength) if LOOKUP_TABLES.on else None
    if films is None:
        films = [Film(layer.material.index(wavelength), coating.scale * layer.thickness) for layer in coating.layers]
        coating._latest_films.clear()
        coating._latest_films[wavelength] = films
    return films


def coefficients_of(
    coating: Coating,
    films: list[Film],
    wavelength: float,
    angle: float,
    n_before: float,
    n_beyond: complex,
    entering: bool,
) -> Coefficients:
    """`Coating.coefficients`, with these films in the place of its layers."""
    if coating.substrate and (metal := coating.substrate.index(wavelength)).imag > OPAQUE:
        # From inside, the light meets the metal first, and never reaches the films.
        opaque = coefficients(wavelength, angle, n_before, films if entering else [], metal)
        return opaque._replace(t_s=0j, t_p=0j)
    return coefficients(wavelength, angle, n_before, films if entering else films[::-1], n_beyond)


FaceCoating = Coating | Literal["ideal"]


def _read_coating(value: Any) -> FaceCoating:
    if isinstance(value, Coating):
        return value
    if value is None or (isinstance(value, str) and plain(value) == "ideal"):
        return "ideal"
    is_material = isinstance(value, str) and is_written_as_material(value) and value not in entries("coatings")
    if is_material or isinstance(value, complex | os.PathLike):
        raise SceneError(
            f"{shown(str(value))} is a material. For a bare metal, write {{ substrate = {shown(str(value))} }}; for a "
            "film, { layers = [[material, thickness]] }."
        )
    if isinstance(value, str):
        return Coating(**look_up("coating", value))
    if isinstance(value, dict):
        fields = plain_keys(value)
        named = look_up("coating", fields.pop("name")) if "name" in fields else {}
        return Coating(**named | fields)
    raise SceneError(
        f"{shown(value)} is not a coating. Give 'ideal', 'uncoated', a name from the catalogue, or "
        "{ layers = [[material, thickness], …], substrate = material }."
    )


def _write_coating(coating: FaceCoating) -> Any:
    return coating if isinstance(coating, str) else coating.given()


CoatingField = Annotated[FaceCoating, PlainValidator(_read_coating), PlainSerializer(_write_coating)]
"""It holds "ideal" or a `Coating`, and also takes a name from the catalogue or a dict."""


class Meeting(NamedTuple):
    """How the nominal beam meets a coating.

    Attributes:
        coating: That of a face, if it has one.
        angle: Of incidence, in rad.
        before: What the beam comes from; None for air.
        beyond: What lies on the other side, unless the coating names a substrate; None for air.
    """

    coating: FaceCoating | None
    angle: float
    before: Material | None
    beyond: Material | None


@memoized(256)
def edges_of(meeting: Meeting, shortest: float, longest: float) -> tuple[float, ...]:
    """The wavelengths between two, in m, that bracket the sharp features of a coating."""
    coating = meeting.coating
    if not isinstance(coating, Coating) or not coating.layers or shortest >= longest:
        return ()
    leaves_the_glass = meeting.beyond is None
    beyond = None if leaves_the_glass else coating.substrate or meeting.beyond

    def at(wavelength: float) -> Coefficients:
        films = films_of(coating, wavelength)
        n_before = meeting.before.index(wavelength).real if meeting.before else 1.0
        n_beyond = beyond.index(wavelength) if beyond else 1.0
        # What enters a metal counts as transmitted here, since it shows where the stack resonates.
        return coefficients(wavelength, meeting.angle, n_before, films[::-1] if leaves_the_glass else films, n_beyond)

    return stack_edges(at, sum(film.n.real * film.thickness for film in films_of(coating, shortest)), shortest, longest)


class Coated(Part):
    """A part whose faces may be real ones.

    Args:
        coating: "ideal", "uncoated", a name from the catalogue, or {"layers": [[material, thickness], …],
            "substrate": material}, from the air's side inward. Default: "ideal".
    """

    coating: CoatingField = "ideal"

    @property
    def is_coated(self) -> bool:
        """Whether `coating` is a real face, be it bare glass, and not "ideal"."""
        return not isinstance(self.coating, str)

    def spectral_edges(self, shortest: float, longest: float, incidence: float) -> Iterable[float]:
        incidence = math.asin(abs(math.sin(incidence)))  # from either side
        meetings = self._meetings((shortest + longest) / 2, incidence)
        return sorted({edge for meeting in meetings for edge in edges_of(meeting, shortest, longest)})

    def _meetings(self, wavelength: float, incidence: float) -> Iterable[Meeting]:
        """Those of a beam with its coatings. By default all lie on faces that are square to its normal."""
        material = getattr(self, "material", None) or built_in_material("N-BK7")
        glass = material[0] if isinstance(material, tuple) else material  # a cemented lens has several
        return [Meeting(value, incidence, None, glass) for value in vars(self).values() if isinstance(value, Coating)]


NO_REFLECTIONS = Idealization("its faces reflect nothing", remedy="give 'coating', such as 'uncoated'")


def lost_as(coatings: Iterable[FaceCoating | None], glass: Material | None = None) -> str | None:
    """What the ledger calls the light that is missing behind faces with these coatings, on this glass.

    If nothing absorbs, only ghosts that were not followed can be missing.
    """
    real = [coating for coating in coatings if isinstance(coating, Coating)]
    if any(coating.absorbs for coating in real) or (glass and glass.absorbs):
        return "absorbed"
    return "dropped" if real else None


def other_substrates(coatings: Iterable[FaceCoating | None], glass: Material, wavelength: float) -> Iterable[str]:
    """A warning for each coating that names a clear substrate other than the glass that it is on."""
    for coating in coatings:
        if isinstance(coating, Coating) and coating.substrate:
            named, actual = coating.substrate.index(wavelength), glass.index(wavelength)
            if named.imag <= OPAQUE and abs(named - actual) > SAME_GLASS:
                yield (
                    f"a coating names a substrate of index {named.real:.3f}, but lies on the part's 'material', of "
                    f"index {actual.real:.3f}, which is used. Make the two agree, or remove 'substrate'."
                )


class Split(NamedTuple):
    """The two shares of a ray at a face. Each has its new Jones matrix, but still stands and points as the ray did.

    Attributes:
        reflected: For a perfect mirror to send on, as `reflect(plane)` does. None if there is none worth following.
        transmitted: For `refract` to send on. None behind a metal, and in total internal reflection.
    """

    reflected: Ray | None
    transmitted: Ray | None


def split_at_face(coating: FaceCoating, ray: Ray, plane: Plane, n_beyond: float, entering: bool) -> Split:
    """Share a ray between reflection and transmission. What neither has is absorbed.

    An "ideal" face passes all the light that Snell's law lets through, and otherwise reflects as bare glass does.

    Args:
        coating: That of the face.
        ray: It stands on the face, in the index `ray.n`.
        plane: The face, or its tangent plane at the ray. Its normal may point either way.
        n_beyond: The index on the other side of the face.
        entering: Whether the ray comes from the coating's outer side. It is False for one that leaves the glass.
    """
    if isinstance(coating, str):
        if _gets_through(ray, plane, n_beyond):
            return Split(reflected=None, transmitted=ray)
        coating = Coating()
    face = real_coefficients(coating, ray, plane, n_beyond, entering)
    if not (face.t_s or face.t_p):
        return share(ray, plane, face)
    ghost = ray.ghost * max(abs(face.r_s), abs(face.r_p))
    transmitted = s_and_p(ray, plane, face.t_s, face.t_p)
    if ghost < faintest_ghost(ray) or not coating.ghosts:
        return Split(reflected=None, transmitted=transmitted)
    reflected = s_and_p(ray, plane, -face.r_s, face.r_p)
    return Split(reflected=reflected._replace(ghost=ghost), transmitted=transmitted)


def real_coefficients(coating: Coating, ray: Ray, plane: Plane, n_beyond: float, entering: bool) -> Coefficients:
    """Those of a face for a ray. The arguments are those of `split_at_face`."""
    face = coating.coefficients(ray.wavelength, angle_of_incidence(ray, plane), ray.n, n_beyond, entering)
    return face if _gets_through(ray, plane, n_beyond) else face._replace(t_s=0j, t_p=0j)


def _gets_through(ray: Ray, plane: Plane, n_beyond: float) -> bool:
    """Whether Snell's law has a refracted ray."""
    sine = ray.n / n_beyond * math.hypot(*plane.components(ray.frame.w))
    return 1 - sine * sine > LEAST_COSINE_SQUARED


def share(ray: Ray, plane: Plane, face: Coefficients) -> Split:
    """The two shares of a ray at a face with these coefficients. Neither counts as a ghost."""
    reflected = s_and_p(ray, plane, -face.r_s, face.r_p)  # a perfect mirror will multiply s light by −1
    transmitted = s_and_p(ray, plane, face.t_s, face.t_p) if face.t_s or face.t_p else None
    return Split(reflected=reflected, transmitted=transmitted)


def through_both_faces(coating: Coating, ray: Ray, plane: Plane, glass: Material) -> Ray:
    """A ray behind the two coated faces of a part that has no thickness. What they reflect is not followed.

    By reciprocity the second face transmits as the first does. The arguments are those of `off_mirror`.
    """
    face = on_substrate(coating, ray, plane, glass)
    return s_and_p(ray, plane, face.t_s**2, face.t_p**2)


def on_thin_plate(coating: Coating, ray: Ray, plane: Plane, glass: Material, from_front: bool) -> Coefficients:
    """The coefficients of a coating on a plate that has no thickness, and whose other face is ideal.

    `from_front` is whether the ray meets the coating first. The other arguments are those of `off_mirror`.
    """
    if from_front:
        return on_substrate(coating, ray, plane, glass)
    index = (coating.substrate or glass).index(ray.wavelength)
    n = glass.indices(ray.wavelength)[0] if index.imag > OPAQUE else index.real
    inside = math.asin(min(ray.n * math.sin(angle_of_incidence(ray, plane)) / n, 1.0))
    return coating.coefficients(ray.wavelength, inside, n, ray.n, entering=False)


def on_substrate(coating: Coating, ray: Ray, plane: Plane, glass: Material) -> Coefficients:
    """The coefficients for a ray that meets a coating from the air. The arguments are those of `off_mirror`."""
    substrate = (coating.substrate or glass).index(ray.wavelength)
    return coating.coefficients(ray.wavelength, angle_of_incidence(ray, plane), ray.n, substrate)


def off_mirror(coating: Coating, ray: Ray, plane: Plane, glass: Material) -> Ray:
    """The share of a ray that a mirror's coating reflects, for `reflect(plane)` to send on. The rest is lost.

    Args:
        coating: That of the mirror, which is the same from both sides.
        ray: It stands on the mirror.
        plane: The mirror, or its tangent plane at the ray.
        glass: What the layers lie on, if the coating names no substrate.
    """
    face = on_substrate(coating, ray, plane, glass)
    return s_and_p(ray, plane, -face.r_s, face.r_p)


def angle_of_incidence(ray: Ray, plane: Plane) -> float:
    """Between a ray and a plane's normal, from 0 to π/2, in rad."""
    return math.atan2(math.hypot(*plane.components(ray.frame.w)), abs(dot(ray.frame.w, plane.w)))


def s_and_p(ray: Ray, plane: Plane, s: complex, p: complex) -> Ray:
    """The ray with its s light and its p light at a plane multiplied by these amplitudes."""
    if abs(s - p) < ROUNDING:  # then it must claim no plane of incidence for later rays
        return ray.scaled(s)
    return ray.filtered(ray.s_direction(plane), s, p)


def faintest_ghost(ray: Ray) -> float:
    """The least `Ray.ghost` that is followed, in the run that a ray belongs to."""
    return (FAINTEST_SUM if ray.is_sum else FAINTEST_GHOST) * accuracy_of(ray.beam.sigmas)
