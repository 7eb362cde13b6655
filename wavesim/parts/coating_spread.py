"""A warning where a coating would not treat all of a beam alike.

A face gives a whole beam the coefficients of its chief ray, at its central wavelength. In truth the plane wave that is
turned by (α, β), in the plane of incidence and out of it, has its own angle θ′ and its own plane of incidence:

    θ′ = √((θ + α)² + β² θ²/tan²θ),      M = R(ψ)·diag(c_s, c_p)·R(−ψ),      tan ψ = β/tan(θ + α)

where c is r or t, and R is a rotation. Each colour has its own c too. These matrices are compared with the chief ray's,
at Gauss-Hermite nodes of the beam's angles and spectrum. A phase that s and p share only moves or delays the beam by
about a wavelength, and is not counted.
"""

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wavesim.optics.geometry import Plane
from wavesim.optics.ray import FWHM_PER_SIGMA, Ray
from wavesim.optics.thin_films import Coefficients, Film
from wavesim.parts.coatings import Coating, FaceCoating, angle_of_incidence, coefficients_of, films_of
from wavesim.parts.materials import Material
from wavesim.runtime.settings import EDGE_ALLOWANCE

FEW_LAYERS, STEEPEST_CHANGE = 3, 5
"""As a rule, the coefficients of so few films change by less than this for each radian, or each unit of Δν/ν."""
GRAZING = math.radians(89.9)
"""The steepest plane wave that is tried."""
ANGLE_NODE = math.sqrt(3)
"""In standard deviations. The rule of three points gives the nodes on either side a weight of 1/6."""
COLOURS = 7
"""Nodes of the spectrum. They are about a standard deviation apart, so a narrower line of a filter may be missed."""


class _Wave(NamedTuple):
    """One plane wave of a beam, with its share of the power."""

    weight: float
    along: float = 0.0
    """α, in rad."""
    across: float = 0.0
    """β, in rad."""
    detuning: float = 0.0
    """δν/ν."""


class LitFace(NamedTuple):
    """A coating, and how a beam meets it. The fields are the arguments of `Coating.coefficients`."""

    coating: Coating
    wavelength: float
    angle: float
    n_before: float
    n_beyond: complex
    entering: bool = True

    def for_wave(self, wave: _Wave, films: list[Film]) -> tuple[Coefficients, float]:
        """Its coefficients, and ψ. A higher frequency acts as thicker films do, but for their dispersion."""
        along = self.angle + wave.along
        across = wave.across * (self.angle / math.tan(self.angle) if self.angle else 1.0)
        if wave.detuning:
            films = [Film(film.n, film.thickness * max(1 + wave.detuning, 0.0)) for film in films]
        angle = min(math.hypot(along, across), GRAZING)
        face = coefficients_of(self.coating, films, self.wavelength, angle, self.n_before, self.n_beyond, self.entering)
        return face, math.atan2(wave.across, math.tan(along))


def spread_from_air(coating: FaceCoating, ray: Ray, plane: Plane, glass: Material, accuracy: float) -> Iterator[str]:
    """The warnings of `spread_at`, for a ray in air. The other arguments are those of `off_mirror`."""
    if isinstance(coating, str) or ray.ghost < 1:
        return
    index = (coating.substrate or glass).index(ray.wavelength)
    yield from spread_at(LitFace(coating, ray.wavelength, angle_of_incidence(ray, plane), ray.n, index), ray, accuracy)


def spread_at(face: LitFace, ray: Ray, accuracy: float) -> Iterator[str]:
    """A warning for the angles of a beam, and one for its spectrum, if either changes what a face does to it."""
    step = ANGLE_NODE * _slope_spread(ray) / face.n_before
    angles = [_Wave(1 / 6, along=step), _Wave(1 / 6, along=-step), _Wave(1 / 3, across=step)]
    if _may_matter(face, step, accuracy) and (error := _error(face, angles, accuracy)):
        yield (
            f"the beam's spread of angles changes what its faces reflect and pass by about {error}, which is left out: "
            "all the light is treated as the central ray is. Put it in a collimated beam, or loosen accuracy."
        )
    if (sigma := ray.emission.linewidth / FWHM_PER_SIGMA) and _may_matter(face, sigma, accuracy):
        nodes, weights = np.polynomial.hermite_e.hermegauss(COLOURS)
        colours = [_Wave(w / weights.sum(), detuning=sigma * x) for x, w in zip(nodes, weights, strict=True)]
        if error := _error(face, colours, accuracy):
            yield (
                f"across the source's linewidth, what its faces reflect and pass changes by about {error}, which is "
                "left out: all the light is treated as the central wavelength is. Sweep the wavelength of a narrow "
                "source and add the frames, or loosen accuracy."
            )


def _may_matter(face: LitFace, change: float, accuracy: float) -> bool:
    """False for a few thin films and a small change of angle or of Δν/ν, unless the light may be totally reflected."""
    layers = face.coating.layers
    is_thin = len(layers) <= FEW_LAYERS and sum(one.thickness for one in layers) * face.coating.scale < face.wavelength
    is_gentle = is_thin and face.n_before <= max(abs(face.n_beyond), 1)
    return not is_gentle or STEEPEST_CHANGE * change > EDGE_ALLOWANCE * accuracy


def _slope_spread(ray: Ray) -> float:
    """The standard deviation of n times the angles of its plane waves, along the wider axis, in rad."""
    return ray.beam.cone()[1] / ray.beam.sigmas


def _error(face: LitFace, waves: list[_Wave], accuracy: float) -> str | None:
    """As a percentage of the light that arrives. The weight that the waves lack is the chief ray's.

    None if each total power is within `accuracy`, and the field within what is allowed behind hard edges.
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
        return None
    return f"{float(f'{100 * min(max(power, field), 1):.1g}'):g}%"


def _difference(s: complex, p: complex, turn: float, chief_s: complex, chief_p: complex) -> float:
    """|M − diag(chief_s, chief_p)|² for each polarization on average, but for a common phase."""
    cosine, sine = math.cos(turn), math.sin(turn)
    ss, pp, mixed = s * cosine**2 + p * sine**2, p * cosine**2 + s * sine**2, (s - p) * sine * cosine
    common = cmath.rect(1, cmath.phase(ss * chief_s.conjugate() + pp * chief_p.conjugate()))
    return (abs(ss - common * chief_s) ** 2 + abs(pp - common * chief_p) ** 2) / 2 + abs(mixed) ** 2
