"""The light of a source, on the first plane that it meets.

A plane wave has E = √(irradiance · cos θ) · exp(ikz) on a plane at θ to it. On its own plane, a laser has

    E = √(2P/(π·w_x·w_y)) · exp(−x′²/w_x² − y′²/w_y²)

and that is integrated like any other field. But a collimated beam would take very many nodes, and has a closed form
(Siegman, Lasers): each axis gives the factor exp(−x²/(w²s))/√s, with s = 1 + iz/z_R and z_R = πw²/λ.
"""

import math

import numpy as np

from validation.reference.integral import Pose
from validation.reference.patterns import GAUSSIAN_BAND
from validation.reference.quadrature import Cells
from validation.reference.screens import Fields, Screen, pose_of

COLLIMATED = 3e-3
"""Below this divergence θ, in rad, the closed form is used. It errs by θ² = 1e-5, and by kzθ⁴/8 = 1e-4 rad a metre."""
WAISTS = 3.2
"""A laser's plane is integrated out to so many waists, where its amplitude is 4e-5."""


def has_closed_form(source: Fields) -> bool:
    return source["type"] == "plane_wave" or source["wavelength"] / (math.pi * min(source["waist"])) < COLLIMATED


def laser_screen(laser: Fields) -> Screen:
    """A screen whose t is the laser's field."""
    waist = np.array(laser["waist"])
    return Screen(
        pose_of(laser),
        Cells.rectangle(*2 * WAISTS * waist),
        transmittance=lambda points: _peak(laser) * np.exp(-np.sum((points / waist) ** 2, axis=1)),
        band=band_of(laser),
    )


def band_of(source: Fields) -> np.ndarray:
    """The highest frequency across the source's beam, along its (x′, y′), in cycles/m."""
    return GAUSSIAN_BAND / np.array(source["waist"]) if source["type"] == "laser" else np.zeros(2)


def closed_form(source: Fields, plane: Pose, points: np.ndarray) -> np.ndarray:
    """E at rows (x′, y′) of a plane, for a plane wave or a collimated laser."""
    pose, wavelength = pose_of(source), source["wavelength"]
    local = pose.local(plane.on_table(points))
    across, z = local[:, :2], local[:, 2]
    normal = pose.axes @ plane.normal
    wave = np.exp(1j * math.tau * z / wavelength)
    if source["type"] == "plane_wave":
        return math.sqrt(source["irradiance"] * abs(normal[2])) * wave

    waist = np.array(source["waist"])
    spread = 1 + 1j * z[:, None] * wavelength / (math.pi * waist**2)
    envelope = np.prod(np.exp(-((across / waist) ** 2) / spread) / np.sqrt(spread), axis=1)
    ray_slopes = (-2 * across / (waist**2 * spread)).imag * wavelength / math.tau
    cosine = np.abs(normal[2] + ray_slopes @ normal[:2])
    return _peak(source) * np.sqrt(cosine) * envelope * wave


def _peak(laser: Fields) -> float:
    return math.sqrt(2 * laser["power"] / (math.pi * math.prod(laser["waist"])))
