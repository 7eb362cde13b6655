"""Mirrors and splitters. They work from both sides.

With the same s before and after, and p = s × direction, their amplitude coefficients are

    mirror:     r_s = −√R_s e^{iφ_s},      r_p = +√R_p e^{iφ_p}
    splitter:   r_s = i√R_s e^{±iφ_s},     r_p = −i√R_p e^{±iφ_p},      t = √(1 − R)

An ideal mirror is a perfect conductor (Hecht, Optics, chapter 4). A splitter's ± is + on the side that its normal
points to. The factor i and the opposite signs make it unitary (Zeilinger, Am. J. Phys. 49, 882, 1981).

With a stack of films in place of `reflectance`, the coefficients are that stack's at the angle of the chief ray, and
φ_s and φ_p are added to them in the same way.
"""

import cmath
import math
from collections.abc import Iterable
from typing import ClassVar

from pydantic import model_validator

from wavesim.errors import SceneError
from wavesim.optics.apertures import Rectangle
from wavesim.optics.geometry import Plane, dot, minus, mirrored, plus
from wavesim.optics.ray import Ray
from wavesim.optics.thin_films import Coefficients
from wavesim.parts.aberrations import Aberrated
from wavesim.parts.aiming import Aimed
from wavesim.parts.base import Exits, Face, FromInside, Idealization
from wavesim.parts.coating_spread import CurvedFace, LitFace, lit_from_air, spread_at, spread_from_air, spread_over
from wavesim.parts.coatings import (
    Coated,
    CoatingField,
    FaceCoating,
    Meeting,
    Split,
    angle_of_incidence,
    lost_as,
    on_substrate,
    on_thin_plate,
    other_substrates,
    real_coefficients,
    share,
)
from wavesim.parts.curvature import Curved
from wavesim.parts.finish import Polished
from wavesim.parts.fixed_reflectance import ignored_reflectances, mirror_at_a_slant, splitter_at_a_slant
from wavesim.parts.materials import OPAQUE, GlassField, default_material
from wavesim.parts.solids import Side, Solid, Wedge, facing_back, port_of, wedged
from wavesim.schema.quantities import Angle, Extinction, Fraction, OrNone, Phase, Size

CUBE_FACE_COSINE = 0.3
"""A beam that enters a cube runs along two of its other faces. Those within 17° of edge on are not hit. A margin."""
COATING_COSINE = 0.2
"""A beam that enters square on meets the coating at the cosine 0.71. Below this it would miss it. A margin."""
FIXED_COEFFICIENTS = "the same reflectances and phases at every angle and wavelength"


class Reflector(Aimed, Coated):
    """A part with a coating that may treat s and p light differently. At normal incidence, s is y′.

    Args:
        phase_s: φ_s, which reflection adds to s light, in rad. Default: 0.
        phase_p: φ_p, which reflection adds to p light, in rad. Default: 0.
        material: The glass under its coating: a name from the catalogue, an index, or a file. Default: "N-BK7".
    """

    phase_s: Phase = 0.0
    phase_p: Phase = 0.0
    material: GlassField = default_material("N-BK7")


class Mirror(Reflector, Aberrated, Polished, Curved):
    """A mirror: r_s = −√R_s e^{iφ_s} and r_p = +√R_p e^{iφ_p}. It absorbs the rest. Its port is "reflected".

    A `coating`, such as "protected_silver", takes the place of its reflectances. It is the same from both sides, and
    what it lets through counts as absorbed.

    Args:
        reflectance: R, the fraction of the power that it reflects. Default: 1.
        reflectance_s: R_s, for s light. Default: none, for `reflectance`.
        reflectance_p: R_p, for p light. Default: none, for `reflectance`.
    """

    type: ClassVar = "mirror"
    spectrally_plain: ClassVar = True
    ports: ClassVar = ("reflected",)
    default_turn: ClassVar = math.pi

    reflectance: Fraction = 1.0
    reflectance_s: OrNone[Fraction] = None
    reflectance_p: OrNone[Fraction] = None

    @property
    def loss(self) -> str | None:
        return None if _reflectances(self) == (1, 1) and not (self.is_coated or self.dust) else "absorbed"

    def idealizations(self) -> Iterable[Idealization]:
        if not self.is_coated:
            yield Idealization(
                FIXED_COEFFICIENTS, ("tilt", "wavelength"), remedy="give 'coating', such as 'protected_silver'"
            )

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        if self.is_coated:
            yield from ignored_reflectances(self, "coating")
            yield from _spread(self, self.coating, ray, pose, accuracy)
            return
        if "material" in self.model_fields_set and self.material.index(ray.wavelength).imag > OPAQUE:
            yield "its 'material' is a metal, but with no 'coating' it is an ideal mirror. Give coating = 'uncoated'."
        if _is_one_number(self, usual=1):
            yield from mirror_at_a_slant(self.reflectance, ray, pose, accuracy)

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        if not self.focuses:
            return self._off_flat(ray, face, pose)
        out = self.aberrate(ray.to(pose), pose) if self.zernike else ray
        exits = self._off_curve(out, pose, self._reflected) if out else ()
        return ((port, self.blemished(ray, leaving, pose)) for port, leaving in exits)

    def _reflected(self, ray: Ray, face: Plane, plane: Plane) -> Exits:
        yield "reflected", ray.reflect(plane, *self._factors(ray, plane))

    def _off_flat(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        s, p = self._factors(ray, pose)
        if out := self.aberrate(ray, pose):
            yield "reflected", self.blemished(out, out.reflect(pose, s=s, p=p), pose)

    def _factors(self, ray: Ray, plane: Plane) -> tuple[complex, complex]:
        """What s and p light get, besides the −1 and +1 of a perfect conductor."""
        if not isinstance(self.coating, str):
            face = on_substrate(self.coating, ray, plane, self.material)
            return -face.r_s * cmath.rect(1, self.phase_s), face.r_p * cmath.rect(1, self.phase_p)
        reflectance_s, reflectance_p = _reflectances(self)
        s = cmath.rect(math.sqrt(reflectance_s), self.phase_s)
        p = cmath.rect(math.sqrt(reflectance_p), self.phase_p)
        return s, p


class Splitter(Reflector, Polished):
    """A coating that transmits what it does not reflect: thin, on a plate, or on the diagonal of a glass cube.

    `coating` is on what the light meets from the air: the splitting face of a thin one or a plate, which is on the side
    that the normal points to, and the four outer faces of a cube.

    Args:
        absorption: The fraction of the power that is lost before the split. Default: 0.
        cube: The side of the cube, in m. `distance` runs to and from its centre. Default: none, for a thin coating.
        diagonal_coating: A cube's splitting stack, from the side that the normal points to. It takes the place of the
            reflectances. Default: "ideal".
        thickness: Of the plate behind the splitting face, in m. Default: none, for a thin coating.
        back_coating: That of a plate's other face. Default: "ideal".
        wedge: By which that face is turned, in rad, up to 0.2. Default: 0.
        wedge_angle: The direction in which the plate is thinnest, from x′ toward y′, in rad. Default: 0.
        phase_s: φ_s in rad. Reflection adds it to s light on the side that the normal points to, and takes it away
            on the other. Default: 0.
        phase_p: φ_p in rad, the same for p light. Default: 0.
    """

    ports: ClassVar = ("transmitted", "reflected")
    default_turn: ClassVar = math.pi / 2

    absorption: Fraction = 0.0
    cube: OrNone[Size] = None
    diagonal_coating: CoatingField = "ideal"
    thickness: OrNone[Size] = None
    back_coating: CoatingField = "ideal"
    wedge: Wedge = 0.0
    wedge_angle: Angle = 0.0

    @model_validator(mode="after")
    def _has_one_shape(self) -> "Splitter":
        if self.cube and self.thickness:
            raise SceneError("'cube' makes it a cube, and 'thickness' a plate. Remove one.")
        if not self.cube and not isinstance(self.diagonal_coating, str):
            raise SceneError("field 'diagonal_coating' is for a cube. Give 'cube' too, or use 'coating'.")
        if not self.thickness and (self.wedge or not isinstance(self.back_coating, str)):
            raise SceneError("fields 'back_coating' and 'wedge' are for a plate. Give its 'thickness' too.")
        return self

    def reflectances(self) -> tuple[float, float]:
        """(R_s, R_p), of the light that is not absorbed."""
        raise NotImplementedError

    @property
    def loss(self) -> str | None:
        if self.absorption or self.dust:
            return "absorbed"
        return lost_as(self._coatings(), self.material if self.cube or self.thickness else None)

    def idealizations(self) -> Iterable[Idealization]:
        if isinstance(self._film(), str):
            yield Idealization(FIXED_COEFFICIENTS, ("tilt", "wavelength"), remedy=f"give '{self._film_field()}'")
        if self.cube and not self.is_coated:
            yield Idealization("its outer faces reflect nothing", remedy="give 'coating'")
        elif self.thickness and isinstance(self.back_coating, str):
            yield Idealization("its back face reflects nothing", remedy="give 'back_coating'")
        elif not self.cube and not self.thickness:
            yield Idealization("it has no thickness, and no second face", remedy="give 'thickness' or 'cube'")

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        if self._coatings() == ("ideal", "ideal", "ideal"):
            return
        if not isinstance(self._film(), str):
            yield from ignored_reflectances(self, self._film_field())
        if self.cube or self.thickness:
            yield from other_substrates(self._coatings(), self.material, ray.wavelength)
        if not self.cube:
            for coating in (self.coating, self.back_coating):
                yield from _spread(self, coating, ray, pose, accuracy)
        elif ray.ghost == 1 and not (isinstance(self.coating, str) and isinstance(self.diagonal_coating, str)):
            face = min(self.faces(pose), key=lambda face: abs(dot(minus(ray.frame.at, face.plane.at), face.plane.w)))
            yield from spread_from_air(self.coating, ray, face.plane, self.material, accuracy)
            if not isinstance(self.diagonal_coating, str):
                n, n_group = self.material.indices(ray.wavelength)
                angle = angle_of_incidence(ray.refract(face.plane, n, n_group), pose)
                yield from spread_at(LitFace(self.diagonal_coating, ray.wavelength, angle, n, n), ray, accuracy)

    def setback(self) -> float:
        return (self.cube or 0.0) / 2

    @property
    def has_exit_rim(self) -> bool:
        return bool(self.cube or self.thickness)

    def faces(self, pose: Plane) -> list[Face]:
        if self.thickness:
            return [Face(side.plane, side.outline) for side in self.solid(pose).sides]
        if self.cube is None:
            return super().faces(pose)
        square = Rectangle(self.cube, self.cube)
        faces = []
        for yaw in (math.pi / 4, -math.pi / 4):
            middle = pose.tilted(yaw, 0)
            for z in (self.cube / 2, -self.cube / 2):
                faces.append(Face(plane=middle.moved(z=z), outline=square, least_cosine=CUBE_FACE_COSINE))
        return faces

    def solid(self, pose: Plane) -> Solid:
        """The glass of a cube or a plate.

        Args:
            pose: The part's centre and axes on the table.
        """
        if self.cube is None:
            back = facing_back(wedged(pose.moved(z=-(self.thickness or 0.0)), -self.wedge, self.wedge_angle))
            front = Side(pose, self.outline(), self._share)
            return Solid(
                self.material,
                (front, Side(back, front.outline, self.back_coating)),
                blemished=lambda before, after, side: self.blemished(before, after, pose, face=int(side is not front)),
            )
        sides = []
        for face in self.faces(pose):
            faces_out = dot(minus(face.plane.at, pose.at), face.plane.w) > 0
            sides.append(Side(face.plane if faces_out else facing_back(face.plane), face.outline, self.coating))
        diagonal = Side(pose, Rectangle(math.sqrt(2) * self.cube, self.cube), self._share)
        return self._with_blemished_sides(Solid(self.material, sides, film=diagonal))

    def _figure_radius(self) -> float:
        return math.sqrt(3) / 2 * self.cube if self.cube else super()._figure_radius()

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        if self.thickness:
            ideal = self.model_copy(update={"coating": "ideal", "back_coating": "ideal", "absorption": 0.0})
            return iter(dict(ideal._through_solid(ray, face, pose)).items())
        return self._two_beams(ray, face, pose)

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        if self.thickness or (self.cube and (self.is_coated or self.material.absorbs or self.is_blemished)):
            return self._through_solid(ray, face, pose)
        exits = self._two_beams(ray, face, pose)
        if not self.is_blemished:
            return exits
        # A thin film that is out of shape is as thick as before, so its figure does nothing to what it transmits.
        return (
            (port, self.blemished(ray, out, pose, gain=None if port == "reflected" else 0.0)) for port, out in exits
        )

    def _film_field(self) -> str:
        """The name of the field that holds the splitting stack."""
        return "diagonal_coating" if self.cube else "coating"

    def _film(self) -> FaceCoating:
        return self.diagonal_coating if self.cube else self.coating

    def _coatings(self) -> tuple[FaceCoating, ...]:
        return self.coating, self.diagonal_coating, self.back_coating

    def _meetings(self, wavelength: float, incidence: float) -> Iterable[Meeting]:
        if not self.cube:
            return super()._meetings(wavelength, incidence)
        on_a_face = incidence - math.pi / 4
        inside = math.pi / 4 + math.asin(math.sin(on_a_face) / self.material.indices(wavelength)[0])
        return [
            Meeting(self.coating, abs(on_a_face), None, self.material),
            Meeting(self.diagonal_coating, inside, self.material, self.material),
        ]

    def _through_solid(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        solid = self.solid(pose)
        entrance = solid.entrance(ray, face)
        for side, leaving in solid.exits(ray, entrance):
            yield port_of(side, entrance), leaving

    def _share(self, ray: Ray, plane: Plane, n_beyond: float, entering: bool) -> Split:
        """What the splitting film does as a side of a `Solid`."""
        return share(ray, plane, self._coefficients(ray, plane, n_beyond))

    def _two_beams(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        """All that leaves a thin one, or a cube whose faces are ideal."""
        if self.cube is None:
            transmitted, reflected = self._split(ray, ray, pose)
        else:
            transmitted, reflected = self._split_in_cube(ray, face, pose)
        yield "transmitted", transmitted
        yield "reflected", reflected

    def _split_in_cube(self, ray: Ray, face: Plane, pose: Plane) -> tuple[Ray, Ray]:
        """The transmitted and the reflected ray, each on the face by which it leaves.

        The reflected path is the mirror image of the straight one, so both are followed through the glass as one.
        """
        inside = ray.refract(face, *self.material.indices(ray.wavelength))
        outward = minus(face.at, pose.at)
        if dot(inside.frame.w, outward) > 0 or abs(dot(inside.frame.w, pose.w)) < COATING_COSINE:
            raise FromInside("the beam starts inside the cube, or meets it far from square on. Check its place.")
        far_face = face._replace(at=minus(pose.at, outward))
        straight = inside.to(far_face).emerge(ray, far_face)
        transmitted, reflected = self._split(straight, inside, pose)
        mirror_image = plus(pose.at, 1.0, mirrored(minus(reflected.frame.at, pose.at), pose.w))
        return transmitted, reflected._replace(frame=reflected.frame._replace(at=mirror_image))

    def _split(self, ray: Ray, at_coating: Ray, pose: Plane) -> tuple[Ray, Ray]:
        """The transmitted and the reflected ray.

        `at_coating` is the same light as it meets the coating, which sets its plane of incidence.
        """
        r_s, r_p, t_s, t_p = self._coefficients(at_coating, pose, at_coating.n)
        r_s = -r_s  # it multiplies the −1 of the ideal mirror that `reflect` is
        if r_s == r_p and t_s == t_p:  # it has no plane of incidence, and must not claim one for later rays
            return ray.scaled(t_s), ray.reflect(pose, s=r_s, p=r_p)
        s_axis = at_coating.frame.carried(at_coating.s_direction(pose), ray.frame)
        return ray.filtered(s_axis, t_s, t_p), ray.filtered(s_axis, r_s, r_p).reflect(pose)

    def _coefficients(self, at_coating: Ray, pose: Plane, n_beyond: float) -> Coefficients:
        """Those of the splitting film, for a ray that stands on it and has the index `n_beyond` ahead."""
        side = -math.copysign(1.0, dot(at_coating.frame.w, pose.w))
        film = self._film()
        if isinstance(film, str):
            reflectance_s, reflectance_p = self.reflectances()
            r_s, r_p = 1j * math.sqrt(reflectance_s), -1j * math.sqrt(reflectance_p)
            t_s, t_p = complex(math.sqrt(1 - reflectance_s)), complex(math.sqrt(1 - reflectance_p))
        elif self.cube or self.thickness:
            r_s, r_p, t_s, t_p = real_coefficients(film, at_coating, pose, n_beyond, entering=side > 0)
        else:
            r_s, r_p, t_s, t_p = on_thin_plate(film, at_coating, pose, self.material, from_front=side > 0)
        kept = math.sqrt(1 - self.absorption)
        r_s *= cmath.rect(kept, side * self.phase_s)
        r_p *= cmath.rect(kept, side * self.phase_p)
        return Coefficients(r_s, r_p, kept * t_s, kept * t_p)


class BeamSplitter(Splitter, Curved):
    """A splitter with t = √(1 − R), r_s = i√R and r_p = −i√R. Its ports are "transmitted" and "reflected".

    Args:
        reflectance: R, the fraction of the power that it reflects. Default: 0.5.
        reflectance_s: R for s light. Default: none, for `reflectance`.
        reflectance_p: R for p light. Default: none, for `reflectance`.
    """

    type: ClassVar = "beam_splitter"
    spectrally_plain: ClassVar = True

    reflectance: Fraction = 0.5
    reflectance_s: OrNone[Fraction] = None
    reflectance_p: OrNone[Fraction] = None

    def reflectances(self) -> tuple[float, float]:
        return _reflectances(self)

    @model_validator(mode="after")
    def _thin_if_curved(self) -> "BeamSplitter":
        if self.focuses and (self.cube or self.thickness):
            raise SceneError("field 'curvature_radius' is for a thin one. Remove 'cube' or 'thickness'.")
        return self

    def _two_beams(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        flat = super()._two_beams
        return self._off_curve(ray, pose, flat) if self.focuses else flat(ray, face, pose)

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        yield from super().cautions(ray, pose, accuracy)
        if _is_one_number(self, usual=0.5) and isinstance(self._film(), str):
            yield from splitter_at_a_slant(self.reflectance, ray, pose, accuracy)


class PolarizingBeamSplitter(Splitter):
    """A splitter that transmits p light and reflects s light. Its ports are "transmitted" and "reflected".

    On a level table, p is H and s is V. Give its leaks as extinctions or as reflectances, with T = 1 − R.

    Args:
        extinction: T_s/T_p. "1000:1", 1000 and 0.001 say the same. Default: 0, which is ideal.
        reflected_extinction: R_p/R_s, written in the same ways. Default: 0, which is ideal.
        reflectance_s: R_s, as a fraction of the power. Default: none, for what the extinctions give.
        reflectance_p: R_p, as a fraction of the power. Default: none, for what the extinctions give.
    """

    type: ClassVar = "polarizing_beam_splitter"
    spectrally_plain: ClassVar = True

    extinction: Extinction = 0.0
    reflected_extinction: Extinction = 0.0
    reflectance_s: OrNone[Fraction] = None
    reflectance_p: OrNone[Fraction] = None

    @model_validator(mode="after")
    def _polarizes(self) -> "PolarizingBeamSplitter":
        has_reflectances = self.reflectance_s is not None or self.reflectance_p is not None
        if has_reflectances and (self.extinction or self.reflected_extinction):
            raise SceneError("its extinctions and its s and p reflectances say the same thing twice. Give one kind.")
        if self.is_coated and not self.cube:
            raise SceneError(
                "field 'coating' is for the outer faces of its cube. Give 'cube' too; or, for a polarizing stack on a "
                "plate, use a beam_splitter with that coating."
            )
        if self.extinction * self.reflected_extinction == 1:
            raise SceneError("an extinction of 1 in both ports does not polarize. Use a beam_splitter.")
        return self

    def reflectances(self) -> tuple[float, float]:
        # These solve 1 − R_s = extinction·(1 − R_p) and R_p = reflected_extinction·R_s.
        s = (1 - self.extinction) / (1 - self.extinction * self.reflected_extinction)
        p = self.reflected_extinction * s
        return (
            s if self.reflectance_s is None else self.reflectance_s,
            p if self.reflectance_p is None else self.reflectance_p,
        )


def _spread(part: Reflector, coating: FaceCoating, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
    """The warnings of `coating_spread` for a face that is met from the air, be it flat or curved."""
    if not (part.focuses and isinstance(part, Curved)):
        yield from spread_from_air(coating, ray, pose, part.material, accuracy)
    elif not isinstance(coating, str) and ray.ghost == 1 and (contact := part._contact(ray, pose)):
        face = lit_from_air(coating, contact.ray, contact.tangent, part.material)
        yield from spread_over([CurvedFace(face, contact.ray, contact.tangent, contact.curvature())], accuracy)


def _is_one_number(part: Mirror | BeamSplitter, usual: float) -> bool:
    """Whether `reflectance` alone says what a part reflects, and is not that of an ideal one."""
    return part.reflectance != usual and part.reflectance_s is None and part.reflectance_p is None


def _reflectances(part: Mirror | BeamSplitter) -> tuple[float, float]:
    """(R_s, R_p), with `reflectance` for each that is not given."""
    return (
        part.reflectance if part.reflectance_s is None else part.reflectance_s,
        part.reflectance if part.reflectance_p is None else part.reflectance_p,
    )
