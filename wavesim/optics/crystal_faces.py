"""Reflection and transmission at a flat face of a crystal.

The components of E and H along the face are continuous (Born and Wolf, Principles of Optics, chapter 1):

    F_incident + F_reflected·R = F_transmitted·T

Each F is 4 × 2, and holds those components for the two waves of `wavesim.optics.crystal`, each with unit power through
the face. So R and T are 2 × 2. For glass they are diagonal, and hold Fresnel's coefficients. In a crystal each wave has
its own index, and a reflection turns some of one wave into the other.

Thin films on a crystal are worked out as on glass. A layer of that glass, of no thickness, lies between the two, and
Airy's sum over the reflections within it joins them exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.optics.crystal import ORDINARY, WAVES, Incidence, Medium
from wavesim.optics.geometry import Plane, Vector, cross, dot, product
from wavesim.optics.ray import JonesMatrix
from wavesim.optics.thin_films import Coefficients
from wavesim.shortcuts import memoized

NO_LIGHT: JonesMatrix = 0j, 0j, 0j, 0j
ROUNDING = 1e-12
"""An amplitude that only rounding leaves, as of a wave that symmetry forbids."""


class Scattering(NamedTuple):
    """Matrices from the amplitudes of the two waves that arrive at a face to those of the two that leave it."""

    reflected: JonesMatrix
    transmitted: JonesMatrix


def added(one: JonesMatrix, other: JonesMatrix) -> JonesMatrix:
    """The sum of two matrices."""
    return one[0] + other[0], one[1] + other[1], one[2] + other[2], one[3] + other[3]


def strength(jones: JonesMatrix) -> float:
    """The largest amplitude that any state is left with: the matrix's larger singular value."""
    a, b, c, d = jones
    total, twice_det = abs(a) ** 2 + abs(b) ** 2 + abs(c) ** 2 + abs(d) ** 2, 2 * abs(a * d - b * c)
    return (math.sqrt(total + twice_det) + math.sqrt(max(total - twice_det, 0))) / 2


def waves_from_frame(air: Medium, incidence: Incidence, frame: Plane) -> JonesMatrix:
    """From the H and V of a ray in air to its s and p light."""
    s, p = air.polarizations(incidence)
    return *frame.components(s), *frame.components(p)


def frame_from_waves(air: Medium, incidence: Incidence, frame: Plane) -> JonesMatrix:
    """From the s and p light of a ray in air to its H and V."""
    a, b, c, d = waves_from_frame(air, incidence, frame)
    return a, c, b, d


@memoized(256)  # parallel beams meet a face alike
def ideal_face(before: Medium, beyond: Medium, incidence: Incidence) -> Scattering:
    """A face that reflects nothing: s light stays s, and p stays p. It is bare if any wave cannot cross it."""
    steep = dot(incidence.tangential, incidence.tangential) >= 1  # light from air crosses into any medium
    if steep and not all(medium.carries(wave, incidence) for medium in (before, beyond) for wave in WAVES):
        return bare_face(before, beyond, incidence)
    s = before._replace(axis=incidence.normal).principal_normal(incidence.tangential)
    a, b, c, d = _waves_from_s_and_p(before, incidence, s)
    return Scattering(reflected=NO_LIGHT, transmitted=product(_waves_from_s_and_p(beyond, incidence, s), (a, c, b, d)))


def bare_face(before: Medium, beyond: Medium, incidence: Incidence) -> Scattering:
    """A face with no coating. A wave that dies away has no amplitude."""
    reflected, transmitted = _solved(before, beyond, incidence)
    return Scattering(reflected=_as_jones(reflected), transmitted=_as_jones(transmitted))


@memoized(256)  # a beam, its ghosts and the next run meet a face at the same few angles
def coated_face(
    crystal: Medium, glass: Medium, inward: Incidence, from_air: Coefficients, from_glass: Coefficients
) -> tuple[Scattering, Scattering]:
    """A coated face between air and a crystal, for light that enters and for light that leaves.

    Args:
        crystal: What the coating lies on.
        glass: What it was worked out on. Its index must let every wave of the crystal through.
        inward: The incidence of light that goes into the crystal.
        from_air: The coating's coefficients for that light.
        from_glass: Those for light that comes out.
    """
    r_air, t_air = np.diag([from_air.r_s, from_air.r_p]), np.diag([from_air.t_s, from_air.t_p])
    r_glass, t_glass = np.diag([from_glass.r_s, from_glass.r_p]), np.diag([from_glass.t_s, from_glass.t_p])
    r_in, t_in = _solved(glass, crystal, inward)
    r_out, t_out = _solved(crystal, glass, inward.reflected)

    going_in = np.linalg.solve(np.eye(2) - r_glass @ r_in, t_air)
    entering = Scattering(
        reflected=_as_jones(r_air + t_glass @ r_in @ going_in), transmitted=_as_jones(t_in @ going_in)
    )
    going_out = np.linalg.solve(np.eye(2) - r_in @ r_glass, t_out)
    leaving = Scattering(
        reflected=_as_jones(r_out + t_in @ r_glass @ going_out), transmitted=_as_jones(t_glass @ going_out)
    )
    return entering, leaving


def _waves_from_s_and_p(medium: Medium, incidence: Incidence, s: Vector) -> JonesMatrix:
    """A rotation, by the angle from s to the ordinary wave's polarization."""
    first, second = medium.polarizations(incidence)
    cosine, sine = dot(first, s), -dot(second, s)
    return cosine, sine, -sine, cosine


def _solved(before: Medium, beyond: Medium, incidence: Incidence) -> tuple[np.ndarray, np.ndarray]:
    """R and T of the module's equation."""
    face = Plane.facing((0.0, 0.0, 0.0), incidence.normal)
    leaving = [(before, wave, incidence.reflected) for wave in WAVES] + [(beyond, wave, incidence) for wave in WAVES]
    fields = np.array([_fields_along(face, *one) for one in leaving]).T
    incident = np.array([_fields_along(face, before, wave, incidence) for wave in WAVES]).T
    amplitudes = np.linalg.solve(fields * (-1, -1, 1, 1), incident)
    amplitudes[[not medium.carries(wave, way) for medium, wave, way in leaving]] = 0
    return amplitudes[:2], amplitudes[2:]


def _fields_along(face: Plane, medium: Medium, wave: int, incidence: Incidence) -> np.ndarray:
    """(E_x′, E_y′, H_x′, H_y′) of one wave, from Maxwell's H = k × E and D = H × k. A wave that dies has complex k."""
    q = medium.normal_component(wave, incidence)
    k = np.array(incidence.tangential) + q * np.array(incidence.normal)
    axis = np.array(medium.axis)
    normal = _cross(k, axis) if q.imag else np.array(medium.principal_normal(medium.wave_vector(wave, incidence)))
    if wave == ORDINARY:
        electric, magnetic = normal, _cross(k, normal)
    else:
        displacement = _cross(normal, k)
        along_axis = axis * axis.dot(displacement)
        electric = along_axis / medium.extraordinary[0] ** 2 + (displacement - along_axis) / medium.ordinary[0] ** 2
        magnetic = normal
    (ex, ey), (hx, hy) = face.axes.dot(electric), face.axes.dot(magnetic)
    power = 1.0 if q.imag else abs(ex * hy - ey * hx)
    return np.array((ex, ey, hx, hy)) / power**0.5


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a × b, for complex vectors."""
    return np.array(cross(a.tolist(), b.tolist()))


def _as_jones(matrix: np.ndarray) -> JonesMatrix:
    """A 2 × 2 array as a `JonesMatrix`."""
    a, b, c, d = matrix.ravel().tolist()
    return a, b, c, d
