"""Coatings, and what a coated face does to a ray.

A face multiplies the s and the p light of a ray by the coefficients of `wavesim.optics.thin_films`, taken at the angle
of its chief ray. The stack is treated as lying in the face: it adds phases, and takes up no room.

A part with a geometry of its own needs one call at each face, or at the tangent plane of a curved one:

    split = split_at_face(self.coating, ray, plane, n_beyond=n, entering=True)
    if split.reflected:
        yield "reflected", split.reflected.reflect(plane)
    if split.transmitted:
        inside = split.transmitted.refract(plane, n, n_group)
"""

import math
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, PlainSerializer, PlainValidator

from wavesim.errors import SceneError, shown
from wavesim.optics.geometry import Plane, dot
from wavesim.optics.ray import LEAST_COSINE_SQUARED, Ray
from wavesim.optics.thin_films import Coefficients, Film, coefficients
from wavesim.parts.base import Part
from wavesim.parts.catalogue import look_up
from wavesim.parts.materials import Material, MaterialField
from wavesim.schema.model import Model, plain, plain_keys
from wavesim.schema.quantities import OrNone, quantity

OPAQUE = 1e-3
"""A substrate with a larger k is opaque: at 633 nm, a millimetre of it passes 2e-9 of the power."""
SQUARE_ON = 1e-7
"""An angle of incidence, in rad, below which s and p differ only by rounding: they differ as its square."""
FAINTEST_GHOST = 1e-6
"""The amplitude below which reflections are not followed."""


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


class Coating(Model):
    """A stack of thin films on a face. With no films and no substrate, it is bare glass.

    Args:
        layers: [[material, thickness], …], from the air's side inward. Default: none.
        substrate: What the last layer lies on. A metal makes the face opaque. Default: none, for the part's glass.
        source: Where the design comes from. Default: "".
    """

    layers: tuple[Annotated[Layer, BeforeValidator(_read_layer)], ...] = ()
    substrate: OrNone[MaterialField] = None
    source: str = ""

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
        films = [Film(layer.material.index(wavelength), layer.thickness) for layer in self.layers]
        if self.substrate and (metal := self.substrate.index(wavelength)).imag > OPAQUE:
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
    if isinstance(value, str):
        return Coating(**look_up("coating", value))
    if isinstance(value, dict):
        return Coating(**plain_keys(value))
    raise SceneError(
        f"{shown(value)} is not a coating. Give 'ideal', 'uncoated', a name from the catalogue, or "
        "{ layers = [[material, thickness], …], substrate = material }."
    )


def _write_coating(coating: FaceCoating) -> Any:
    return coating if isinstance(coating, str) else coating.given()


CoatingField = Annotated[FaceCoating, PlainValidator(_read_coating), PlainSerializer(_write_coating)]
"""It holds "ideal" or a `Coating`, and also takes a name from the catalogue or a dict."""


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


class Split(NamedTuple):
    """The two shares of a ray at a face. Each has its new Jones matrix, but still stands and points as the ray did.

    Attributes:
        reflected: For a perfect mirror to send on, as `reflect(plane)` does. None if the face is ideal and passes all.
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
    angle = angle_of_incidence(ray, plane)
    gets_through = 1 - (ray.n * math.sin(angle) / n_beyond) ** 2 > LEAST_COSINE_SQUARED
    if not isinstance(coating, str):
        face = coating.coefficients(ray.wavelength, angle, ray.n, n_beyond, entering)
    elif gets_through:
        return Split(reflected=None, transmitted=ray)
    else:
        face = coefficients(ray.wavelength, angle, ray.n, [], n_beyond)
    # A perfect mirror will multiply s light by −1.
    reflected = s_and_p(ray, plane, -face.r_s, face.r_p)
    transmitted = s_and_p(ray, plane, face.t_s, face.t_p) if gets_through and (face.t_s or face.t_p) else None
    return Split(reflected=reflected, transmitted=transmitted)


def off_mirror(coating: Coating, ray: Ray, plane: Plane, glass: Material) -> Ray:
    """The share of a ray that a mirror's coating reflects, for `reflect(plane)` to send on. The rest is lost.

    Args:
        coating: That of the mirror, which is the same from both sides.
        ray: It stands on the mirror.
        plane: The mirror, or its tangent plane at the ray.
        glass: What the layers lie on, if the coating names no substrate.
    """
    substrate = (coating.substrate or glass).index(ray.wavelength)
    face = coating.coefficients(ray.wavelength, angle_of_incidence(ray, plane), ray.n, substrate)
    return s_and_p(ray, plane, -face.r_s, face.r_p)


def angle_of_incidence(ray: Ray, plane: Plane) -> float:
    """Between a ray and a plane's normal, from 0 to π/2, in rad."""
    return math.atan2(math.hypot(*plane.components(ray.frame.w)), abs(dot(ray.frame.w, plane.w)))


def s_and_p(ray: Ray, plane: Plane, s: complex, p: complex) -> Ray:
    """The ray with its s light and its p light at a plane multiplied by these amplitudes."""
    if math.hypot(*plane.components(ray.frame.w)) < SQUARE_ON:  # it must claim no plane of incidence for later rays
        return ray.scaled(s)
    return ray.filtered(ray.s_direction(plane), s, p)


def is_faint(ghost: Ray) -> bool:
    """Whether a ray that has been reflected inside a part is too weak to follow."""
    return ghost.strength < FAINTEST_GHOST
