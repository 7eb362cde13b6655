"""Mirrors and splitters. They work from both sides."""

import cmath
import math
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, model_validator

from wavesim import units
from wavesim.errors import SceneError, shown
from wavesim.optics.apertures import Rectangle
from wavesim.optics.geometry import Plane, Vector, dot, mirrored, plus, unit
from wavesim.optics.ray import Ray
from wavesim.parts.aberrations import Aberrated
from wavesim.parts.base import Exits, Face, Part
from wavesim.parts.materials import GlassField, material
from wavesim.schema.quantities import OR_NONE, Angle, Fraction, Phase, Size


def _leak(value: Any) -> float:
    if isinstance(value, str) and value.count(":") == 1:
        low, high = sorted(units.parse(side, "number") for side in value.split(":"))
        number = low / high if high > 0 else -1
    else:
        number = units.parse(value, "number")
    if number < 0:
        raise SceneError(f"{shown(value)} is negative. Write an extinction like '1000:1', 1000 or 0.001.")
    return 1 / number if number > 1 else number


Extinction = Annotated[float, BeforeValidator(_leak)]
"""Unwanted power over wanted power. "1000:1", 1000 and 0.001 say the same; 0 is ideal."""


class Aimed(Part):
    """A part that reflects, and can be aimed by the angle through which it turns the beam."""

    default_turn: ClassVar[float]

    turn: Annotated[Angle | None, OR_NONE] = None
    """With `after` and no `normal`: the angle by which the reflected beam turns, from its direction toward H."""

    @model_validator(mode="after")
    def _aimed_once(self) -> "Aimed":
        if self.turn is not None:
            if self.after is None or self.normal is not None:
                raise SceneError("field 'turn' aims a part that has 'after' and no 'normal'. Remove one.")
            if abs(math.remainder(self.turn, math.tau)) < 1e-2:
                raise SceneError("field 'turn': a reflection cannot leave the beam unturned. Try '90 deg'.")
        return self

    def default_normal(self, direction: Vector) -> Vector:
        angle = self.default_turn if self.turn is None else self.turn
        return unit(Plane.facing((0.0, 0.0, 0.0), direction).spanned(math.sin(angle), 0.0, math.cos(angle) - 1))


class Reflector(Aimed):
    phase_s: Phase = 0.0
    phase_p: Phase = 0.0


class Mirror(Reflector, Aberrated):
    type: ClassVar = "mirror"
    ports: ClassVar = ("reflected",)
    default_turn: ClassVar = math.pi

    reflectance: Fraction = 1.0
    reflectance_s: Annotated[Fraction | None, OR_NONE] = None
    reflectance_p: Annotated[Fraction | None, OR_NONE] = None

    @property
    def loss(self) -> str | None:
        return None if _reflectances(self) == (1, 1) else "absorbed"

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        s, p = map(math.sqrt, _reflectances(self))
        if out := self.aberrate(ray, pose):
            yield "reflected", out.reflect(pose, cmath.rect(s, self.phase_s), cmath.rect(p, self.phase_p))


def _reflectances(part: "Mirror | BeamSplitter") -> tuple[float, float]:
    s, p = part.reflectance_s, part.reflectance_p
    return part.reflectance if s is None else s, part.reflectance if p is None else p


class Splitter(Reflector):
    """t = √(1 − R), and r_s = i√R e^{±i·phase_s}: plus on the side that the normal points to.

    The opposite signs keep it unitary and reciprocal. `cube` puts the coating on the diagonal of a glass cube.
    """

    ports: ClassVar = ("transmitted", "reflected")
    default_turn: ClassVar = math.pi / 2

    absorption: Fraction = 0.0
    cube: Annotated[Size | None, OR_NONE] = None
    material: GlassField = material("N-BK7")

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
        outline, sides = Rectangle(self.cube, self.cube), [pose.tilted(yaw, 0) for yaw in (math.pi / 4, -math.pi / 4)]
        return [Face(side.moved(z=z), outline, 0.3) for side in sides for z in (self.cube / 2, -self.cube / 2)]

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        if self.cube is None:
            yield from self._split(ray, ray, pose)
            return
        inside = ray.refract(face, *self.material.indices(ray.wavelength))
        outward, normal = plus(face.at, -1.0, pose.at), pose.w
        if dot(inside.frame.w, outward) > 0 or abs(dot(inside.frame.w, normal)) < 0.2:
            raise SceneError("the beam starts inside the cube, or meets it far from square on. Check its place.")
        # The reflected path is the mirror image of the straight one, so both are followed through the glass as one.
        far = face._replace(at=plus(pose.at, -1.0, outward))
        straight, (port, turned) = self._split(inside.to(far).emerge(ray, far), inside, pose)
        yield straight
        at = plus(pose.at, 1.0, mirrored(plus(turned.frame.at, -1.0, pose.at), normal))
        yield port, turned._replace(frame=turned.frame._replace(at=at))

    def _split(self, ray: Ray, at_coating: Ray, pose: Plane) -> Exits:
        """`at_coating` is the same light as it meets the coating, which sets its plane of incidence."""
        kept = 1 - self.absorption
        s, p = self.reflectances()
        side = -math.copysign(1.0, dot(at_coating.frame.w, pose.w))
        t_s, t_p = math.sqrt(kept * (1 - s)), math.sqrt(kept * (1 - p))
        r_s = -1j * cmath.rect(math.sqrt(kept * s), side * self.phase_s)
        r_p = -1j * cmath.rect(math.sqrt(kept * p), side * self.phase_p)
        if r_s == r_p and t_s == t_p:
            yield "transmitted", ray.scaled(t_s)
            yield "reflected", ray.reflect(pose, r_s, r_s)
            return
        axis = at_coating.frame.carried(at_coating.s_direction(pose), ray.frame)
        yield "transmitted", ray.filtered(axis, t_s, t_p)
        yield "reflected", ray.filtered(axis, r_s, r_p).reflect(pose)


class BeamSplitter(Splitter):
    type: ClassVar = "beam_splitter"

    reflectance: Fraction = 0.5
    reflectance_s: Annotated[Fraction | None, OR_NONE] = None
    reflectance_p: Annotated[Fraction | None, OR_NONE] = None

    def reflectances(self) -> tuple[float, float]:
        return _reflectances(self)


class PolarizingBeamSplitter(Splitter):
    """Transmits p and reflects s. `extinction` is T_s/T_p, and `reflected_extinction` is R_p/R_s."""

    type: ClassVar = "polarizing_beam_splitter"

    extinction: Extinction = 0.0
    reflected_extinction: Extinction = 0.0
    reflectance_s: Annotated[Fraction | None, OR_NONE] = None
    reflectance_p: Annotated[Fraction | None, OR_NONE] = None

    @model_validator(mode="after")
    def _polarizes(self) -> "PolarizingBeamSplitter":
        if (self.extinction or self.reflected_extinction) and (self.reflectance_s, self.reflectance_p) != (
            None,
            None,
        ):
            raise SceneError("its extinctions and its s and p reflectances say the same thing twice. Give one kind.")
        if self.extinction * self.reflected_extinction == 1:
            raise SceneError("an extinction of 1 in both ports does not polarize. Use a beam_splitter.")
        return self

    def reflectances(self) -> tuple[float, float]:
        s = (1 - self.extinction) / (1 - self.extinction * self.reflected_extinction)
        return (
            s if self.reflectance_s is None else self.reflectance_s,
            self.reflected_extinction * s if self.reflectance_p is None else self.reflectance_p,
        )
