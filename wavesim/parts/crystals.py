"""Thick parts of uniaxial crystal.

A displacer splits light into the ordinary and the extraordinary wave of a uniaxial crystal (Born and Wolf, Principles
of Optics). `wavesim.optics.crystal` finds their paths.
"""

import math
from typing import ClassVar

from wavesim.optics.crystal import through_crystal
from wavesim.optics.geometry import Plane, Vector, cross, dot, minus, unit
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits, Turnable
from wavesim.parts.materials import CrystalField, default_material
from wavesim.parts.slabs import Slab
from wavesim.schema.quantities import Angle, Size

ALONG_THE_AXIS = 1e-18
"""The squared sine of the angle to the optic axis below which only rounding would tell the two waves apart."""


class BeamDisplacer(Slab, Turnable):
    """A uniaxial crystal that splits a beam into two parallel ones of crossed polarizations.

    At normal incidence, the ordinary beam goes straight on, to the port "transmitted". The extraordinary one walks
    off, to the port "displaced", by length·|tan ρ|, where tan(cut + ρ) = (n_o/n_e)² tan(cut). The crystal is placed by
    its entrance face, and its faces reflect nothing.

    Args:
        length: In m. Required.
        material: A crystal from the catalogue, or its coefficients. Default: "calcite".
        cut: The angle between the optic axis and the normal, in rad. Default: 45 deg.
        angle: Light that is polarized in this direction is extraordinary, and walks off toward it. From x′ toward
            y′, in rad. Default: 0.
    """

    type: ClassVar = "beam_displacer"
    ports: ClassVar = ("transmitted", "displaced")

    length: Size
    material: CrystalField = default_material("calcite")
    cut: Angle = math.pi / 4

    @property
    def depth(self) -> float:
        return self.length

    @property
    def loss(self) -> str:
        return "blocked"

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        far = self.far_face(ray, face, pose)
        indices_o = self.material.indices(ray.wavelength)
        indices_e = self.material.indices(ray.wavelength, extraordinary=True)
        optic_axis = self._optic_axis(pose, birefringence=indices_e[0] - indices_o[0])

        # In the axes of the face, with z into the crystal.
        inward = face._replace(w=unit(minus(far.at, face.at)))
        tangential = inward.components(ray.frame.w)
        axis = (*inward.components(optic_axis), dot(inward.w, optic_axis))
        ordinary = through_crystal(tangential, self.length, axis, indices_o, indices_o)
        extraordinary = through_crystal(tangential, self.length, axis, indices_o, indices_e)

        inside = Plane.facing(at=face.at, normal=inward.spanned(*ordinary.wave_vector))
        polarization = inside.carried(self._ordinary_polarization(inside.w, optic_axis, pose), ray.frame)
        for port, wave, crossing in (
            ("transmitted", ray.filtered(polarization, along=1, across=0), ordinary),
            ("displaced", ray.filtered(polarization, along=0, across=1), extraordinary),
        ):
            if out := wave.across(face, far, crossing).through(far, self.outline()):
                yield port, out

    def _optic_axis(self, pose: Plane, birefringence: float) -> Vector:
        """On the table, on the side that makes the walk-off go toward `angle`.

        Energy leans away from the axis of a negative crystal, and toward that of a positive one.
        """
        sideways = math.copysign(1, birefringence) * math.sin(self.cut)
        return pose.rolled(self.angle).spanned(sideways, 0.0, math.cos(self.cut))

    def _ordinary_polarization(self, direction: Vector, optic_axis: Vector, pose: Plane) -> Vector:
        """It is normal to both the wave's direction and the optic axis."""
        polarization = cross(direction, optic_axis)
        if dot(polarization, polarization) < ALONG_THE_AXIS:  # the two waves are one, and any direction will do
            return pose.along(self.angle + math.pi / 2)
        return polarization
