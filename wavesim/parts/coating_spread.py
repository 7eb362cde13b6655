"""A warning where a coating would not treat all of a beam alike.

A face gives a whole beam the coefficients of its chief ray. In truth the plane wave that is turned by (α, β), in the
plane of incidence and out of it, has its own angle θ′ and its own plane of incidence:

    θ′ = √((θ + α)² + β² θ²/tan²θ),      M = R(ψ)·diag(c_s, c_p)·R(−ψ),      tan ψ = β/tan(θ + α)

where c is r or t, and R is a rotation. These matrices are compared with the chief ray's, at Gauss-Hermite nodes of
the beam's angles. A phase that s and p share only moves the beam by about a wavelength, and is not counted.

On a face of curvature H, the normal leans too. So the ray at r with the slope p has (α, β) = p/n + Hr.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wavesim.optics.geometry import Plane, as_array, dot
from wavesim.optics.ray import Ray
from wavesim.optics.thin_films import Coefficients, Film
from wavesim.parts.coatings import Coating, FaceCoating, angle_of_incidence, coefficients_of, films_of
from wavesim.parts.materials import Material
from wavesim.runtime.settings import EDGE_ALLOWANCE

FEW_LAYERS, STEEPEST_CHANGE = 3, 5
"""As a rule, the coefficients of so few films change by less than this for each radian."""
GRAZING = math.radians(89.9)
"""The steepest plane wave that is tried."""
ANGLE_NODE = math.sqrt(3)
"""In standard deviations. The rule of three points gives the nodes on either side a weight of 1/6."""


class _Wave(NamedTuple):
    """One plane wave of a beam, with its share of the power."""

    weight: float
    along: float = 0.0
    """α, in rad."""
    across: float = 0.0
    """β, in rad."""


class LitFace(NamedTuple):
    """A coating, and how a beam meets it. The fields are the arguments of `Coating.coefficients`."""

    coating: Coating
    wavelength: float
    angle: float
    n_before: float
    n_beyond: complex
    entering: bool = True

    def for_wave(self, wave: _Wave, films: list[Film]) -> tuple[Coefficients, float]:
        """Its coefficients, and ψ."""
        along = self.angle + wave.along
        across = wave.across * (self.angle / math.tan(self.angle) if self.angle else 1.0)
        angle = min(math.hypot(along, across), GRAZING)
        face = coefficients_of(self.coating, films, self.wavelength, angle, self.n_before, self.n_beyond, self.entering)
        return face, math.atan2(wave.across, math.tan(along))


class CurvedFace(NamedTuple):
    """A lit face of a lens or a curved mirror."""

    face: LitFace
    ray: Ray
    """It stands on the face."""
    tangent: Plane
    curvature: np.ndarray
    """H, 2 × 2, in 1/m: the face rises over its tangent plane by rᵀHr/2."""


def lit_from_air(coating: Coating, ray: Ray, plane: Plane, glass: Material) -> LitFace:
    """The arguments are those of `off_mirror`."""
    index = (coating.substrate or glass).index(ray.wavelength)
    return LitFace(coating, ray.wavelength, angle_of_incidence(ray, plane), ray.n, index)


def spread_from_air(coating: FaceCoating, ray: Ray, plane: Plane, glass: Material, accuracy: float) -> Iterator[str]:
    """The warning of `spread_at`, for a ray in air. The other arguments are those of `off_mirror`."""
    if not isinstance(coating, str) and ray.ghost == 1:
        yield from spread_at(lit_from_air(coating, ray, plane, glass), ray, accuracy)


def spread_at(face: LitFace, ray: Ray, accuracy: float) -> Iterator[str]:
    """A warning if the angles of a beam change what a flat face does to it."""
    if error := _error_of_angles(face, _slope_spread(ray) / face.n_before, accuracy):
        yield (
            f"the beam's spread of angles changes what its faces reflect and pass by about {_percent(error)}, which is "
            "left out: all the light is treated as the central ray is. Put it in a collimated beam, or loosen accuracy."
        )


def spread_over(faces: Sequence[CurvedFace], accuracy: float) -> Iterator[str]:
    """The same warning, for the worst of a part's curved faces."""
    if error := max((_error_of_angles(one.face, _incidence_spread(one), accuracy) for one in faces), default=0):
        yield (
            f"the spread of angles over its faces changes what they reflect and pass by about {_percent(error)}, which "
            "is left out: all the light is treated as the central ray is. Use a narrower beam or a coating for a wider "
            "range of angles, or loosen accuracy."
        )


def _percent(error: float) -> str:
    return f"{float(f'{100 * min(error, 1):.1g}'):g}%"


def _error_of_angles(face: LitFace, sigma: float, accuracy: float) -> float:
    """`_error`, for angles of this standard deviation in rad."""
    step = ANGLE_NODE * sigma
    may_be_totally_reflected = face.n_before > max(abs(face.n_beyond), 1)
    if not (may_be_totally_reflected or _may_matter(face, step, accuracy)):
        return 0.0
    angles = [_Wave(1 / 6, along=step), _Wave(1 / 6, along=-step), _Wave(1 / 3, across=step)]
    return _error(face, angles, accuracy)


def _may_matter(face: LitFace, change: float, accuracy: float) -> bool:
    """False for a few thin films and a small change of angle."""
    layers = face.coating.layers
    is_thin = len(layers) <= FEW_LAYERS and sum(one.thickness for one in layers) * face.coating.scale < face.wavelength
    return not is_thin or STEEPEST_CHANGE * change > EDGE_ALLOWANCE * accuracy


def _incidence_spread(lit: CurvedFace) -> float:
    """The standard deviation of a beam's angles to a curved face's normal, along the wider axis, in rad."""
    ray, beam, onto = lit.ray, lit.ray.beam, as_array(lit.ray.onto(lit.tangent))
    leaning = dot(ray.frame.w, lit.tangent.w) * onto.T @ lit.curvature @ onto
    to_angles = np.hstack([leaning, np.eye(2) / ray.n])

    def widest(covariance: np.ndarray) -> float:
        (xx, xy), (_, yy) = (to_angles @ covariance @ to_angles.T).tolist()
        return math.sqrt(max((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy), 0.0))

    sigma = widest(beam.moments().covariance)
    if beam.is_gaussian:
        return sigma
    # A cut beam may be bright right up to the border of its bulk. An evenly lit disc has σ = radius/2.
    return max(sigma, min(sigma * beam.sigmas / 2, widest(beam.gaussian.moments())))


def _slope_spread(ray: Ray) -> float:
    """The standard deviation of n times the angles of its plane waves, along the wider axis, in rad."""
    return ray.beam.cone()[1] / ray.beam.sigmas


def _error(face: LitFace, waves: list[_Wave], accuracy: float) -> float:
    """As a share of the light that arrives. The weight that the waves lack is the chief ray's.

    0 if each total power is within `accuracy`, and the field within what is allowed behind hard edges.
    """
    films = films_of(face.coating, face.wavelength)
    chief, _ = face.for_wave(_Wave(1.0), films)
    powers, fields = [0.0] * len(chief), [0.0, 0.0]
    for wave in waves:
        own, turn = face.for_wave(wave, films)
        for index, (ours, theirs) in enumerate(zip(own, chief, strict=True)):
            powers[index] += wave.weight * (abs(ours) ** 2 - abs(theirs) ** 2)
        # A perfect mirror, with −r_s = r_p, has no plane of incidence.
        fields[0] += wave.weight * _difference(-own.r_s, own.r_p, turn, -chief.r_s, chief.r_p)
        fields[1] += wave.weight * _difference(own.t_s, own.t_p, turn, chief.t_s, chief.t_p)
    power, field = max(map(abs, powers)), math.sqrt(max(fields))
    if power <= accuracy and field <= EDGE_ALLOWANCE * accuracy:
        return 0.0
    return max(power, field)


def _difference(s: complex, p: complex, turn: float, chief_s: complex, chief_p: complex) -> float:
    """|M − diag(chief_s, chief_p)|² for each polarization on average, but for a common phase."""
    cosine, sine = math.cos(turn), math.sin(turn)
    ss, pp, mixed = s * cosine**2 + p * sine**2, p * cosine**2 + s * sine**2, (s - p) * sine * cosine
    common = cmath.rect(1, cmath.phase(ss * chief_s.conjugate() + pp * chief_p.conjugate()))
    return (abs(ss - common * chief_s) ** 2 + abs(pp - common * chief_p) ** 2) / 2 + abs(mixed) ** 2
