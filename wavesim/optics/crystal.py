"""Plane waves through a slab of uniaxial crystal, in the slab's frame with z along the direction of travel.

A wave vector k, in units of the vacuum wavenumber, lies on the index surface

    kᵀMk = 1,      M = 1/n_o² (ordinary),      M = ccᵀ/n_o² + (1 − ccᵀ)/n_e² (extraordinary)

with c the optic axis (Born and Wolf, Principles of Optics, on the optics of crystals). Across a length L the phase is
L·k_z(k_x, k_y). Its gradient gives the walk-off, and its Hessian the diffraction, which is astigmatic for the
extraordinary wave.
"""

import math
from typing import NamedTuple

from wavesim.optics.geometry import Matrix, Point, Vector, dot

Indices = tuple[float, float]
"""A phase index and its group index."""


class SlabCrossing(NamedTuple):
    """What one wave gains from face to face. The ray matrix's block B is reduced_length·stretch²."""

    wave_vector: Vector
    """Inside, in units of the vacuum wavenumber."""
    offset: Point
    """From the point of entry to the point of exit, along the faces, in m."""
    optical_path: float
    """In m."""
    group_path: float
    """c times the group delay, in m."""
    reduced_length: float
    """In m. It is L/n for glass met square on."""
    stretch: Matrix
    """Symmetric, with determinant 1. It is the identity where there is no astigmatism."""


def through_crystal(tangential: Point, length: float, axis: Vector, along: Indices, across: Indices) -> SlabCrossing:
    """Follow one wave across the slab.

    Args:
        tangential: (k_x, k_y), which Snell's law keeps: the sines of the angles outside.
        length: L, in m.
        axis: The optic axis c, a unit vector.
        along: The indices of this wave if it runs along the axis: always the ordinary ones.
        across: Its indices if it runs across the axis: ordinary or extraordinary.
    """
    kx, ky = tangential
    cx, cy, cz = axis
    # M = α + β ccᵀ, and kᵀMk = 1 is the quadratic a·k_z² + 2b·k_z + c = 0.
    alpha = across[0] ** -2
    beta = along[0] ** -2 - alpha
    sideways = cx * kx + cy * ky
    a = alpha + beta * cz * cz
    b = beta * cz * sideways
    c = alpha * (kx * kx + ky * ky) + beta * sideways**2 - 1
    kz = (math.sqrt(b * b - a * c) - b) / a
    k = kx, ky, kz

    # Energy flows along Mk, the normal of the index surface. (s_x, s_y) are its slopes.
    on_axis = dot(axis, k)
    flow_z = alpha * kz + beta * on_axis * cz
    sx = (alpha * kx + beta * on_axis * cx) / flow_z
    sy = (alpha * ky + beta * on_axis * cy) / flow_z
    optical_path = length * (kz + kx * sx + ky * sy)

    # ω ∂k_z/∂ω at a fixed direction outside, from differentiating kᵀMk = 1, with ω dn/dω = n_group − n.
    shares = (on_axis**2, along), (dot(k, k) - on_axis**2, across)
    dispersion = sum(share * (n_group - n) / n**3 for share, (n, n_group) in shares) / flow_z

    # B is L·M/(Mk)_z between the index surface's tangents (1, 0, −s_x) and (0, 1, −s_y).
    p, q = cx - cz * sx, cy - cz * sy
    xx = alpha * (1 + sx * sx) + beta * p * p
    xy = alpha * sx * sy + beta * p * q
    yy = alpha * (1 + sy * sy) + beta * q * q
    # The square root of a symmetric 2 × 2 matrix A is (A + √det A)/√(tr A + 2√det A).
    root_det = math.sqrt(xx * yy - xy * xy)
    norm = math.sqrt(root_det * (xx + yy + 2 * root_det))
    return SlabCrossing(
        wave_vector=k,
        offset=(length * sx, length * sy),
        optical_path=optical_path,
        group_path=optical_path + length * dispersion,
        reduced_length=length * root_det / flow_z,
        stretch=((xx + root_det) / norm, xy / norm, xy / norm, (yy + root_det) / norm),
    )
