"""Plane waves in a uniaxial crystal (Born and Wolf, Principles of Optics, on the optics of crystals).

A wave vector k, in units of the vacuum wavenumber, lies on the index surface

    kᵀMk = 1,      M = ccᵀ/n_o² + (1 − ccᵀ)/n²

where c is the optic axis, and n is n_o for the ordinary wave and n_e for the extraordinary one. Energy flows along Mk,
the normal of that surface. A ray that goes d∥ along the axis and d⊥ across it gains the optical path

    L = √(n_o² d∥² + n² d⊥²)

Glass and air are the case n_e = n_o. With c along a face's normal, their two waves are its s and its p light.
"""

import cmath
import math
from typing import NamedTuple

from wavesim.optics.geometry import Plane, Vector, cross, dot, plus, unit

Indices = tuple[float, float]
"""A phase index and its group index."""
AIR: Indices = 1.0, 1.0

ORDINARY, EXTRAORDINARY = WAVES = 0, 1
"""Each wave's place in a pair of amplitudes."""
ALONG_THE_AXIS = 1e-18
"""The squared sine of the angle to the optic axis below which only rounding would tell the two waves apart."""


class Incidence(NamedTuple):
    """What all the waves at one flat face share."""

    tangential: Vector
    """The part of k along the face, which Snell's law keeps."""
    normal: Vector
    """The face's unit normal, pointing the way that the energy goes."""

    @classmethod
    def of(cls, k: Vector, normal: Vector) -> "Incidence":
        """That of a wave with this wave vector."""
        return cls(tangential=plus(k, -dot(k, normal), normal), normal=normal)

    @property
    def reflected(self) -> "Incidence":
        """That of the waves which go back."""
        x, y, z = self.normal
        return Incidence(tangential=self.tangential, normal=(-x, -y, -z))


class Medium(NamedTuple):
    """A transparent medium at one wavelength."""

    ordinary: Indices
    extraordinary: Indices
    axis: Vector
    """The optic axis c, as a unit vector on the table."""

    @classmethod
    def isotropic(cls, indices: Indices, face: Plane) -> "Medium":
        """Air or glass, whose first wave is the s light at this face, and whose second is the p light."""
        return cls(ordinary=indices, extraordinary=indices, axis=face.w)

    def across_axis(self, wave: int) -> Indices:
        """The indices that a wave has when it runs across the axis."""
        return self.ordinary if wave == ORDINARY else self.extraordinary

    def normal_component(self, wave: int, incidence: Incidence) -> complex:
        """The part q of k along the normal. It is complex for a wave that dies away.

        With M = α + β ccᵀ, the index surface is the quadratic a·q² + 2b·q + c = 0.
        """
        alpha, beta = self._index_surface(wave)
        tangential = incidence.tangential
        leaning, sideways = dot(self.axis, incidence.normal), dot(self.axis, tangential)
        a = alpha + beta * leaning * leaning
        b = beta * leaning * sideways
        c = alpha * dot(tangential, tangential) + beta * sideways * sideways - 1
        return (cmath.sqrt(b * b - a * c) - b) / a

    def wave_vector(self, wave: int, incidence: Incidence) -> Vector:
        """k, of a wave that does not die away."""
        return plus(incidence.tangential, self.normal_component(wave, incidence).real, incidence.normal)

    def carries(self, wave: int, incidence: Incidence) -> bool:
        """Whether a wave travels on from the face, and does not die away."""
        return not self.normal_component(wave, incidence).imag

    def flow(self, wave: int, k: Vector) -> Vector:
        """Mk: the direction of a wave's ray."""
        alpha, beta = self._index_surface(wave)
        return plus((alpha * k[0], alpha * k[1], alpha * k[2]), beta * dot(self.axis, k), self.axis)

    def paths(self, wave: int, step: Vector) -> tuple[float, float]:
        """The optical path L of a ray's step, and its group path L + ω dL/dω, in m."""
        (n_o, group_o), (n, group) = self.ordinary, self.across_axis(wave)
        along_squared = dot(step, self.axis) ** 2
        across_squared = dot(step, step) - along_squared
        path = math.sqrt(n_o * n_o * along_squared + n * n * across_squared)
        if not path:
            return 0.0, 0.0
        return path, (n_o * group_o * along_squared + n * group * across_squared) / path

    def stretched(self, wave: int, step: Vector) -> Vector:
        """A step with its part across the axis stretched by n/n_o. In that space, the wave has the one index n_o."""
        ratio = self.across_axis(wave)[0] / self.ordinary[0]
        scaled = ratio * step[0], ratio * step[1], ratio * step[2]
        return plus(scaled, (1 - ratio) * dot(step, self.axis), self.axis)

    def principal_normal(self, k: Vector) -> Vector:
        """The unit normal to both k and the axis. E of the ordinary wave lies along it, and H of the extraordinary."""
        normal = cross(k, self.axis)
        if dot(normal, normal) < ALONG_THE_AXIS:  # the two waves are one, and any direction will do
            return Plane.facing(k, self.axis).v
        return unit(normal)

    def polarizations(self, incidence: Incidence) -> tuple[Vector, Vector]:
        """The unit vectors D of the ordinary wave and, but for the small angle between the waves, of the other."""
        k = self.wave_vector(ORDINARY, incidence)
        first = self.principal_normal(k)
        return first, unit(cross(first, k))

    def _index_surface(self, wave: int) -> tuple[float, float]:
        """α and β of M = α + β ccᵀ."""
        alpha = self.across_axis(wave)[0] ** -2
        return alpha, self.ordinary[0] ** -2 - alpha
