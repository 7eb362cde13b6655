"""Thick parts of uniaxial crystal: a beam displacer and a Wollaston prism (Hecht, Optics, chapter 8).

Each says where its faces and its optic axes are. `wavesim.parts.crystal_interior` follows the light through them.
"""

import math
from collections.abc import Iterable
from typing import Annotated, ClassVar

from pydantic import model_validator

from wavesim import units
from wavesim.errors import SceneError
from wavesim.optics.apertures import Outline, Rectangle
from wavesim.optics.crystal import AIR, EXTRAORDINARY, ORDINARY, Medium
from wavesim.optics.geometry import Plane, Vector
from wavesim.optics.ray import IDENTITY, Ray
from wavesim.parts.base import Exits, Face, Idealization, Turnable
from wavesim.parts.coating_spread import spread_from_air
from wavesim.parts.coatings import NO_REFLECTIONS, Coated, FaceCoating, lost_as
from wavesim.parts.crystal_coatings import crystal_cautions
from wavesim.parts.crystal_interior import Arrival, Interior
from wavesim.parts.materials import CrystalField, default_material
from wavesim.parts.two_faces import Slab
from wavesim.schema.quantities import Angle, OrNone, Size, quantity

THIN_END = 1e-3
"""In m: the thickness of each wedge of a Wollaston prism at its thin end, unless `length` is given."""


class Crystal(Slab, Coated, Turnable):
    """A block of one or more crystals, whose outer faces are parallel. They have its `coating`.

    Args:
        material: A crystal from the catalogue, or its coefficients. Default: "calcite".
    """

    ghost_ports: ClassVar = ("reflected",)

    material: CrystalField = default_material("calcite")

    @property
    def loss(self) -> str | None:
        if isinstance(self.coating, str) or (self.coating.ghosts and not self.coating.absorbs):
            return "blocked"  # by its sides
        return lost_as([self.coating])

    def _faces_and_axes(self, pose: Plane, sign: float) -> tuple[list[Plane], list[Vector]]:
        """All its faces from the entrance on, and the optic axes between them. `sign` is that of n_e − n_o."""
        raise NotImplementedError

    def _port(self, last: Arrival) -> str:
        """That of a wave which leaves by the far face."""
        raise NotImplementedError

    def idealizations(self) -> Iterable[Idealization]:
        if not self.is_coated:
            yield NO_REFLECTIONS

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        yield from crystal_cautions(self.coating, self.material, self.depth, ray.wavelength, accuracy)
        if self.is_coated:
            yield from spread_from_air(self.coating, ray, pose, self.material, accuracy)

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        for port, exit_face, out in self._leaving(ray, face, pose, self.coating):
            if out.frame.at == ray.frame.at:
                yield port, out
            elif out.ghost < ray.ghost:  # one of its own ghosts passes the rim whole or not at all
                if out.clearance(exit_face, self.outline()) > 0:
                    yield port, out
            elif clipped := out.through(exit_face, self.outline()):
                yield port, clipped

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        strongest = {"reflected": ray.reflect(face)}
        for port, _, out in self._leaving(ray._replace(jones_matrix=IDENTITY), face, pose, "ideal"):
            if port not in strongest or (port != "reflected" and out.strength > strongest[port].strength):
                strongest[port] = out
        for port in set(self.ports) - strongest.keys():
            raise SceneError(f"the beam meets it so steeply that no light leaves by '{port}'. Check its normal.")
        yield from strongest.items()

    def _leaving(self, ray: Ray, face: Plane, pose: Plane, coating: FaceCoating) -> Iterable[tuple[str, Plane, Ray]]:
        """The port, the face and the ray of each beam that comes out."""
        from_behind = self.far_face(ray, face, pose) is pose
        ordinary = self.material.indices(ray.wavelength)
        extraordinary = self.material.indices(ray.wavelength, extraordinary=True)
        faces, axes = self._faces_and_axes(pose, math.copysign(1, extraordinary[0] - ordinary[0]))
        air = Medium.isotropic(AIR, pose)
        media = [air, *(Medium(ordinary, extraordinary, axis) for axis in axes), air]
        first_face = len(axes) if from_behind else 0
        for last, out in Interior(faces, media, coating, self.outline()).leaving(ray, first_face):
            yield "reflected" if last.face == first_face else self._port(last), faces[last.face], out


class BeamDisplacer(Crystal):
    """A uniaxial crystal that splits a beam into two parallel ones of crossed polarizations.

    At normal incidence, the ordinary beam goes straight on, to the port "transmitted". The extraordinary one walks
    off, to the port "displaced", by length·|tan ρ|, where tan(cut + ρ) = (n_o/n_e)² tan(cut). The crystal is placed by
    its entrance face. With a `coating` its faces make ghosts, and send light back by the port "reflected".

    Args:
        length: In m. Required.
        cut: The angle between the optic axis and the normal, in rad. Default: 45 deg.
        angle: Light that is polarized in this direction is extraordinary, and walks off toward it. From x′ toward
            y′, in rad. Default: 0.
    """

    type: ClassVar = "beam_displacer"
    spectrally_plain: ClassVar = True
    ports: ClassVar = ("transmitted", "displaced", "reflected")

    length: Size
    cut: Angle = math.pi / 4

    @property
    def depth(self) -> float:
        return self.length

    def _faces_and_axes(self, pose: Plane, sign: float) -> tuple[list[Plane], list[Vector]]:
        # Energy leans away from the axis of a negative crystal, and toward that of a positive one.
        axis = pose.rolled(self.angle).spanned(sign * math.sin(self.cut), 0.0, math.cos(self.cut))
        return [pose, pose.moved(z=self.length)], [axis]

    def _port(self, last: Arrival) -> str:
        return "transmitted" if last.wave == ORDINARY else "displaced"


class WollastonPrism(Crystal):
    """Two wedges of crystal with crossed optic axes, which send two polarizations to either side.

    Each leaves at about |n_e − n_o|·tan(wedge) from the normal. Light that is polarized along `angle` turns toward
    it, and leaves by the port "p". The other leaves by "s". The prism is placed by its entrance face. With a
    `coating` its outer faces make ghosts, and send light back by the port "reflected".

    Args:
        wedge: The angle between its inner face and its outer ones, in rad, up to 60 deg. Required.
        size: The side of its square faces, in m. It takes the place of `diameter`. Default: 10 mm.
        length: From face to face, in m. Default: none, for size·tan(wedge) + 2 mm.
        angle: Of the plane in which the beams part, and of the first wedge's optic axis. From x′ toward y′, in rad.
            Default: 0.
    """

    type: ClassVar = "wollaston_prism"
    ports: ClassVar = ("p", "s", "reflected")

    wedge: Annotated[float, *quantity("angle", 0, math.pi / 3, bare=math.pi / 3, usual="deg")]
    size: Size = 0.01
    length: OrNone[Size] = None

    @model_validator(mode="after")
    def _holds_its_wedges(self) -> "WollastonPrism":
        if "diameter" in self.model_fields_set:
            raise SceneError("field 'diameter': its faces are square. Give their side as 'size'.")
        if self.depth < (least := self.size * math.tan(self.wedge)) * (1 - 1e-9):
            raise SceneError(
                f"field 'length': wedges of this angle and size need {units.pretty(least, 'length', 3)}. "
                "Lengthen it, or leave it out."
            )
        return self

    @property
    def depth(self) -> float:
        return self.length or self.size * math.tan(self.wedge) + 2 * THIN_END

    def outline(self) -> Outline:
        return Rectangle(self.size, self.size)

    def faces(self, pose: Plane) -> list[Face]:
        return super().faces(pose.rolled(self.angle))

    def idealizations(self) -> Iterable[Idealization]:
        yield from super().idealizations()
        yield Idealization("no cement between its wedges, and no reflection there short of a total one")

    def _faces_and_axes(self, pose: Plane, sign: float) -> tuple[list[Plane], list[Vector]]:
        front = pose.rolled(self.angle)
        # p light goes from n_e into n_o. It turns toward the inner face's normal if n_o is the higher.
        inner = front.moved(z=self.depth / 2).tilted(-sign * self.wedge, 0)
        return [front, inner, front.moved(z=self.depth)], [front.u, front.v]

    def _port(self, last: Arrival) -> str:
        in_first_wedge = last.face == 0
        return "p" if (last.wave == EXTRAORDINARY) == in_first_wedge else "s"
