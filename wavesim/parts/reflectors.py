"""Mirrors and splitters. They work from both sides.

With the same s before and after, and p = s × direction, their amplitude coefficients are

    mirror:     r_s = −√R_s e^{iφ_s},      r_p = +√R_p e^{iφ_p}
    splitter:   r_s = i√R_s e^{±iφ_s},     r_p = −i√R_p e^{±iφ_p},      t = √(1 − R)

An ideal mirror is a perfect conductor (Hecht, Optics, chapter 4). A splitter's ± is + on the side that its normal
points to. The factor i and the opposite signs make it unitary (Zeilinger, Am. J. Phys. 49, 882, 1981).
"""

import cmath
import math
from typing import ClassVar

from pydantic import model_validator

from wavesim.errors import SceneError
from wavesim.optics.apertures import Rectangle
from wavesim.optics.geometry import Plane, dot, minus, mirrored, plus
from wavesim.optics.ray import Ray
from wavesim.parts.aberrations import Aberrated
from wavesim.parts.aiming import Aimed
from wavesim.parts.base import Exits, Face
from wavesim.parts.materials import GlassField, default_material
from wavesim.schema.quantities import Extinction, Fraction, OrNone, Phase, Size

CUBE_FACE_COSINE = 0.3
"""A beam that enters a cube runs along two of its other faces. Those within 17° of edge on are not hit. A margin."""
COATING_COSINE = 0.2
"""A beam that enters square on meets the coating at the cosine 0.71. Below this it would miss it. A margin."""


class Reflector(Aimed):
    """A part with a coating that may treat s and p light differently. At normal incidence, s is y′.

    Args:
        phase_s: φ_s, which reflection adds to s light, in rad. Default: 0.
        phase_p: φ_p, which reflection adds to p light, in rad. Default: 0.
    """

    phase_s: Phase = 0.0
    phase_p: Phase = 0.0


class Mirror(Reflector, Aberrated):
    """A flat mirror: r_s = −√R_s e^{iφ_s} and r_p = +√R_p e^{iφ_p}. It absorbs the rest. Its port is "reflected".

    Args:
        reflectance: R, the fraction of the power that it reflects. Default: 1.
        reflectance_s: R_s, for s light. Default: none, for `reflectance`.
        reflectance_p: R_p, for p light. Default: none, for `reflectance`.
    """

    type: ClassVar = "mirror"
    ports: ClassVar = ("reflected",)
    default_turn: ClassVar = math.pi

    reflectance: Fraction = 1.0
    reflectance_s: OrNone[Fraction] = None
    reflectance_p: OrNone[Fraction] = None

    @property
    def loss(self) -> str | None:
        return None if _reflectances(self) == (1, 1) else "absorbed"

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        reflectance_s, reflectance_p = _reflectances(self)
        s = cmath.rect(math.sqrt(reflectance_s), self.phase_s)
        p = cmath.rect(math.sqrt(reflectance_p), self.phase_p)
        if out := self.aberrate(ray, pose):
            yield "reflected", out.reflect(pose, s=s, p=p)


class Splitter(Reflector):
    """A coating that transmits what it does not reflect: thin, or on the diagonal of a glass cube.

    Args:
        absorption: The fraction of the power that is lost before the split. Default: 0.
        cube: The side of the cube, in m. `distance` runs to and from its centre. Default: none, for a thin coating.
        material: The cube's glass: a name from the catalogue, a refractive index, or coefficients. Default: "N-BK7".
        phase_s: φ_s in rad. Reflection adds it to s light on the side that the normal points to, and takes it away
            on the other. Default: 0.
        phase_p: φ_p in rad, the same for p light. Default: 0.
    """

    ports: ClassVar = ("transmitted", "reflected")
    default_turn: ClassVar = math.pi / 2

    absorption: Fraction = 0.0
    cube: OrNone[Size] = None
    material: GlassField = default_material("N-BK7")

    def reflectances(self) -> tuple[float, float]:
        """(R_s, R_p), of the light that is not absorbed."""
        raise NotImplementedError

    @property
    def loss(self) -> str | None:
        return "absorbed" if self.absorption else None

    def setback(self) -> float:
        return (self.cube or 0.0) / 2

    def faces(self, pose: Plane) -> list[Face]:
        if self.cube is None:
            return super().faces(pose)
        square = Rectangle(self.cube, self.cube)
        faces = []
        for yaw in (math.pi / 4, -math.pi / 4):
            middle = pose.tilted(yaw, 0)
            for z in (self.cube / 2, -self.cube / 2):
                faces.append(Face(plane=middle.moved(z=z), outline=square, least_cosine=CUBE_FACE_COSINE))
        return faces

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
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
            raise SceneError("the beam starts inside the cube, or meets it far from square on. Check its place.")
        far_face = face._replace(at=minus(pose.at, outward))
        straight = inside.to(far_face).emerge(ray, far_face)
        transmitted, reflected = self._split(straight, inside, pose)
        mirror_image = plus(pose.at, 1.0, mirrored(minus(reflected.frame.at, pose.at), pose.w))
        return transmitted, reflected._replace(frame=reflected.frame._replace(at=mirror_image))

    def _split(self, ray: Ray, at_coating: Ray, pose: Plane) -> tuple[Ray, Ray]:
        """The transmitted and the reflected ray.

        `at_coating` is the same light as it meets the coating, which sets its plane of incidence.
        """
        kept = 1 - self.absorption
        reflectance_s, reflectance_p = self.reflectances()
        side = -math.copysign(1.0, dot(at_coating.frame.w, pose.w))
        t_s = math.sqrt(kept * (1 - reflectance_s))
        t_p = math.sqrt(kept * (1 - reflectance_p))
        # These multiply the −1 and +1 of the ideal mirror that `reflect` is.
        r_s = -1j * cmath.rect(math.sqrt(kept * reflectance_s), side * self.phase_s)
        r_p = -1j * cmath.rect(math.sqrt(kept * reflectance_p), side * self.phase_p)
        if r_s == r_p and t_s == t_p:  # it has no plane of incidence, and must not claim one for later rays
            return ray.scaled(t_s), ray.reflect(pose, s=r_s, p=r_p)
        s_axis = at_coating.frame.carried(at_coating.s_direction(pose), ray.frame)
        return ray.filtered(s_axis, t_s, t_p), ray.filtered(s_axis, r_s, r_p).reflect(pose)


class BeamSplitter(Splitter):
    """A splitter with t = √(1 − R), r_s = i√R and r_p = −i√R. Its ports are "transmitted" and "reflected".

    Args:
        reflectance: R, the fraction of the power that it reflects. Default: 0.5.
        reflectance_s: R for s light. Default: none, for `reflectance`.
        reflectance_p: R for p light. Default: none, for `reflectance`.
    """

    type: ClassVar = "beam_splitter"

    reflectance: Fraction = 0.5
    reflectance_s: OrNone[Fraction] = None
    reflectance_p: OrNone[Fraction] = None

    def reflectances(self) -> tuple[float, float]:
        return _reflectances(self)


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

    extinction: Extinction = 0.0
    reflected_extinction: Extinction = 0.0
    reflectance_s: OrNone[Fraction] = None
    reflectance_p: OrNone[Fraction] = None

    @model_validator(mode="after")
    def _polarizes(self) -> "PolarizingBeamSplitter":
        has_reflectances = self.reflectance_s is not None or self.reflectance_p is not None
        if has_reflectances and (self.extinction or self.reflected_extinction):
            raise SceneError("its extinctions and its s and p reflectances say the same thing twice. Give one kind.")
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


def _reflectances(part: Mirror | BeamSplitter) -> tuple[float, float]:
    """(R_s, R_p), with `reflectance` for each that is not given."""
    return (
        part.reflectance if part.reflectance_s is None else part.reflectance_s,
        part.reflectance if part.reflectance_p is None else part.reflectance_p,
    )
