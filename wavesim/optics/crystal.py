"""Plane waves through a slab of uniaxial crystal, in the slab's frame with z along the direction of travel.

A wave vector k, in units of the vacuum wavenumber, lies on the index surface kᵀMk = 1. For the ordinary wave
M = 1/n_o²; for the extraordinary one M = ccᵀ/n_o² + (1 − ccᵀ)/n_e², with c the optic axis. Across a length L the
phase is L·k_z(k_x, k_y): its gradient gives the walk-off, and its Hessian the diffraction.
"""

import math
from typing import NamedTuple

import numpy as np

Indices = tuple[float, float]
"""A phase index and its group index."""


class Passage(NamedTuple):
    wave_vector: np.ndarray
    offset: np.ndarray
    """From the point of entry to the point of exit, along the faces."""
    optical_path: float
    group_path: float
    spreading: np.ndarray
    """The block B of the ray matrix, which is L/n for glass met square on."""


def through_crystal(
    tangential: np.ndarray, length: float, axis: np.ndarray, along: Indices, across: Indices
) -> Passage:
    """`along` is the index for a wave that runs along the axis, and `across` for one that runs across it."""
    on_axis = np.outer(axis, axis)
    shares = ((on_axis, along), (np.eye(3) - on_axis, across))
    surface = np.sum([share / n**2 for share, (n, _) in shares], axis=0)
    a, b, c = surface[2, 2], surface[2, :2] @ tangential, tangential @ surface[:2, :2] @ tangential - 1
    k = np.append(tangential, (math.sqrt(b * b - a * c) - b) / a)
    energy = surface @ k
    slope = energy[:2] / energy[2]
    tangents = np.vstack([np.eye(2), -slope])
    path = length * float(k[2] + tangential @ slope)
    # ω ∂k_z/∂ω at a fixed direction outside, from differentiating kᵀMk = 1, with ω dn/dω = n_group − n.
    dispersion = sum(float(k @ share @ k) * (group - n) / n**3 for share, (n, group) in shares) / energy[2]
    spreading = length * tangents.T @ surface @ tangents / energy[2]
    return Passage(k, length * slope, path, path + length * dispersion, spreading)
