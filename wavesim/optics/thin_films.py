"""Reflection and transmission of a plane wave by a stack of thin films (Born and Wolf, Principles of Optics).

Snell's law keeps n sin θ the same in every medium, so each has q = n cos θ = √(n² − n₀² sin²θ₀). Fresnel's equations
for the boundary from medium 1 to medium 2 are then

    r = (Y₁ − Y₂)/(Y₁ + Y₂),      t = 1 + r,      Y = q for s light, and Y = q/n² for p light

They hold for the field that is normal to the plane of incidence: E for s light, and H for p light. Airy's sum adds a
film of phase thickness δ = 2πqd/λ in front of what lies behind it, which has the coefficients R and T:

    R ← (r + R e^{2iδ})/(1 + r R e^{2iδ}),      T ← t T e^{iδ}/(1 + r R e^{2iδ})

Fields go as exp(i(kz − ωt)), so an absorber has the index n + ik with k > 0. With that, e^{iδ} never grows, and the
sum is stable however thick a metal is. The signs are those of p = s × direction: a perfect conductor has r_s = −1 and
r_p = +1. Each t is scaled by √(Re Y_last/Y_first), so that |t|² is a fraction of the power.
"""

import cmath
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

GRAZING = 1e-7
"""The least |q|. At q = 0 Airy's sum is 0/0. It depends on a film's q² alone, so this changes it only by rounding."""


class Film(NamedTuple):
    """One layer of a stack, at one wavelength.

    Args:
        n: Its refractive index, n + ik.
        thickness: In m.
    """

    n: complex
    thickness: float


class Coefficients(NamedTuple):
    """Amplitudes whose squared sizes are fractions of the incident power.

    Attributes:
        r_s: Reflected s light, with its phase taken at the stack's first boundary.
        r_p: Reflected p light.
        t_s: Transmitted s light, with its phase taken at the last boundary. It is 0 in total internal reflection.
        t_p: Transmitted p light.
    """

    r_s: complex
    r_p: complex
    t_s: complex
    t_p: complex


def coefficients(
    wavelength: float, angle: float, n_before: float, films: Sequence[Film], n_behind: complex
) -> Coefficients:
    """r_s, r_p, t_s and t_p of a stack between two media. With no films, these are Fresnel's.

    Args:
        wavelength: In vacuum, in m.
        angle: Of incidence, in the medium that the light comes from, in rad.
        n_before: The index of that medium, which does not absorb.
        films: In the order in which the light meets them.
        n_behind: The index n + ik of the medium behind them.
    """
    along_face = n_before * math.sin(angle)
    indices = [n_before, *(film.n for film in films), n_behind]
    q = [_normal_component(n, along_face) for n in indices]
    q[0] = n_before * math.cos(angle)
    crossings = [cmath.exp(1j * math.tau * q[i] * film.thickness / wavelength) for i, film in enumerate(films, 1)]
    r_s, t_s = _airy_sum(q, crossings)
    r_p, t_p = _airy_sum([one / (n * n) for one, n in zip(q, indices, strict=True)], crossings)
    if n_behind.imag:  # t_p is that of H = nE, and the phase wanted is that of E
        t_p *= abs(n_behind) / n_behind
    return Coefficients(r_s=r_s, r_p=r_p, t_s=t_s, t_p=t_p)


def _normal_component(n: complex, along_face: float) -> complex:
    """q = n cos θ, of the wave that goes onward or dies away."""
    q = cmath.sqrt(n * n - along_face * along_face)
    if abs(q) < GRAZING:
        return 1j * GRAZING
    return -q if q.imag < 0 else q


def _airy_sum(admittances: Sequence[complex], crossings: Sequence[complex]) -> tuple[complex, complex]:
    """(r, t) for one polarization, from the last boundary to the first. `crossings` holds each film's e^{iδ}."""
    fresnel = [(before - behind) / (before + behind) for before, behind in itertools.pairwise(admittances)]
    reflected = fresnel.pop()
    transmitted = 1 + reflected
    for crossing in reversed(crossings):
        r = fresnel.pop()
        echo = reflected * crossing * crossing
        round_trips = 1 + r * echo
        transmitted *= (1 + r) * crossing / round_trips
        reflected = (r + echo) / round_trips
    return reflected, transmitted * math.sqrt(admittances[-1].real / admittances[0].real)
