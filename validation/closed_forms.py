"""Textbook results, for fields that go as exp(i(kz − ωt)). Fields leave out exp(ikz) unless they say otherwise."""

import math
from collections.abc import Callable

import numpy as np
import scipy.special


def beam_radius(waist: float, wavelength: float, z: float) -> float:
    return waist * math.hypot(1, z * wavelength / (math.pi * waist**2))


def gaussian_line(
    x: np.ndarray, waist: float, wavelength: float, z: float, focal_length: float = math.inf
) -> np.ndarray:
    """One axis of a Gaussian of unit power, `z` behind a lens at its waist. Two of these make a beam."""
    k = math.tau / wavelength
    alpha = 1 / waist**2 + 0.5j * k / focal_length
    spread = 1 + 2j * z * alpha / k
    return (2 / (math.pi * waist**2)) ** 0.25 * np.exp(-alpha * x**2 / spread) / np.sqrt(spread)


def fresnel_slit(x: np.ndarray, low: float, high: float, wavelength: float, z: float) -> np.ndarray:
    """A unit plane wave, `z` behind an opening from `low` to `high`."""
    (s1, c1), (s2, c2) = (scipy.special.fresnel((edge - x) * math.sqrt(2 / (wavelength * z))) for edge in (low, high))
    return ((c2 - c1) + 1j * (s2 - s1)) / np.sqrt(2j)


def fresnel_circle(
    r: np.ndarray,
    radius: float,
    wavelength: float,
    z: float,
    incident: Callable[[np.ndarray], np.ndarray] = np.ones_like,
) -> np.ndarray:
    """A round field, `z` behind a round opening, by quadrature of the Hankel form of Fresnel's integral."""
    k = math.tau / wavelength
    t, w = scipy.special.roots_legendre(200 + int(k * radius * (radius + r.max()) / z))
    rho, weight = radius * (t + 1) / 2, radius * w / 2
    source = incident(rho) * np.exp(0.5j * k * rho**2 / z) * rho * weight
    return k / (1j * z) * np.exp(0.5j * k * r**2 / z) * (scipy.special.j0(k * np.outer(r, rho) / z) @ source)


def on_axis_behind_circle(radius: float, wavelength: float, z: float) -> float:
    """The irradiance over that incident, by the Rayleigh-Sommerfeld integral: no paraxial approximation."""
    slant = math.hypot(z, radius)
    return abs(1 - z / slant * np.exp(1j * math.tau * (slant - z) / wavelength)) ** 2


def airy(r: np.ndarray, radius: float, wavelength: float, focal_length: float) -> np.ndarray:
    """The focal irradiance of an evenly lit opening, over that incident."""
    v = np.maximum(math.tau * radius * r / (wavelength * focal_length), 1e-12)
    return (math.pi * radius**2 / (wavelength * focal_length) * 2 * scipy.special.j1(v) / v) ** 2


def plate_displacement(thickness: float, n: float, incidence: float) -> float:
    return thickness * math.sin(incidence) * (1 - math.cos(incidence) / math.sqrt(n**2 - math.sin(incidence) ** 2))


def etalon_transmission(reflectance: float, round_trip_phase: float) -> float:
    return 1 / (1 + 4 * reflectance / (1 - reflectance) ** 2 * math.sin(round_trip_phase / 2) ** 2)


def reflectance_for(finesse: float) -> float:
    """R of two equal mirrors, from F = π√R/(1 − R)."""
    return (math.sqrt(1 + (math.pi / finesse / 2) ** 2) - math.pi / finesse / 2) ** 2


def plano_concave_mode(length: float, radius: float, wavelength: float) -> tuple[float, float]:
    """The waist on the flat mirror, and the Gouy phase of one pass: arccos √(1 − L/R)."""
    rayleigh_range = math.sqrt(length * (radius - length))
    return math.sqrt(wavelength * rayleigh_range / math.pi), math.acos(math.sqrt(1 - length / radius))


def shifted_beam_transmission(reflectance: float, round_trip_phase: float, gouy: float, shift: float) -> float:
    """A matched beam that is `shift` waists off the axis fills the modes of order m by Poisson's law."""
    return sum(
        math.exp(-(shift**2))
        * shift ** (2 * m)
        / math.factorial(m)
        * etalon_transmission(reflectance, round_trip_phase - 2 * (m + 1) * gouy)
        for m in range(60)
    )


def qsi_fringes(theta: float, phi: float, mu: float) -> tuple[float, float, float]:
    """The mean, visibility and phase of Tr[EρE†], E = ½[[e^{iϕ}, 1], [1, 0]], from its values at four ϕ."""
    coherence = mu * math.sin(theta) * np.exp(1j * phi) / 2
    rho = np.array([[math.cos(theta / 2) ** 2, np.conj(coherence)], [coherence, math.sin(theta / 2) ** 2]])
    turns = 1j ** np.arange(4)
    operators = [np.array([[turn, 1], [1, 0]]) / 2 for turn in turns]
    signal = np.array([np.trace(e @ rho @ e.conj().T).real for e in operators])
    amplitude = signal @ turns / 2
    return float(signal.mean()), float(abs(amplitude) / signal.mean()), float(np.angle(amplitude))


def coherence_of_a_disc(diameter: float, apart: float, wavelength: float, distance: float) -> float:
    """Van Cittert and Zernike's 2·J₁(v)/v, between two points in the far field of an incoherent disc."""
    v = math.pi * diameter * apart / (wavelength * distance)
    return float(2 * scipy.special.j1(v) / v)
