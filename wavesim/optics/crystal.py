"""Plane waves through a slab of uniaxial crystal, in the slab's frame with z along the direction of travel.

A wave vector k, in units of the vacuum wavenumber, lies on the index surface kᵀMk = 1. For the ordinary wave
M = 1/n_o²; for the extraordinary one M = ccᵀ/n_o² + (1 − ccᵀ)/n_e², with c the optic axis. Across a length L the
phase is L·k_z(k_x, k_y): its gradient gives the walk-off, and its Hessian the diffraction.
"""

import math
from typing import NamedTuple

from wavesim.optics.geometry import Matrix, Point, Vector, dot

Indices = tuple[float, float]
"""A phase index and its group index."""


class SlabCrossing(NamedTuple):
    wave_vector: Vector
    offset: Point
    """From the point of entry to the point of exit, along the faces."""
    optical_path: float
    group_path: float
    reduced_length: float
    stretch: Matrix
    """The block B of the ray matrix is reduced_length·stretch², with det stretch = 1. It is L/n for glass met square on."""


def through_crystal(tangential: Point, length: float, axis: Vector, along: Indices, across: Indices) -> SlabCrossing:
    """`along` is the index for a wave that runs along the axis, and `across` for one that runs across it."""
    (kx, ky), (cx, cy, cz) = tangential, axis
    alpha, beta = across[0] ** -2, along[0] ** -2 - across[0] ** -2  # M = α + β ccᵀ
    sideways = cx * kx + cy * ky
    a, b, c = alpha + beta * cz * cz, beta * cz * sideways, alpha * (kx * kx + ky * ky) + beta * sideways**2 - 1
    k = kx, ky, (math.sqrt(b * b - a * c) - b) / a
    on_axis = dot(axis, k)
    onward = alpha * k[2] + beta * on_axis * cz  # energy flows along Mk
    sx, sy = (alpha * kx + beta * on_axis * cx) / onward, (alpha * ky + beta * on_axis * cy) / onward
    path = length * (k[2] + kx * sx + ky * sy)
    # ω ∂k_z/∂ω at a fixed direction outside, from differentiating kᵀMk = 1, with ω dn/dω = n_group − n.
    shares = (on_axis**2, along), (dot(k, k) - on_axis**2, across)
    dispersion = sum(share * (group - n) / n**3 for share, (n, group) in shares) / onward
    # B is L·M/(Mk)_z between the index surface's tangents (1, 0, −s_x) and (0, 1, −s_y).
    p, q = cx - cz * sx, cy - cz * sy
    xx, xy, yy = (
        alpha * (1 + sx * sx) + beta * p * p,
        alpha * sx * sy + beta * p * q,
        alpha * (1 + sy * sy) + beta * q * q,
    )
    mean = math.sqrt(xx * yy - xy * xy)
    norm = math.sqrt(mean * (xx + yy + 2 * mean))
    stretch = (xx + mean) / norm, xy / norm, xy / norm, (yy + mean) / norm
    return SlabCrossing(
        k, (length * sx, length * sy), path, path + length * dispersion, length * mean / onward, stretch
    )
