"""Diffraction orders as paths.

A factor exp(2πi f·r) on a plane adds λf to the components of n × a ray's direction along that plane: the grating
equation (Hecht, Optics, chapter 10).
"""

from wavesim.optics.geometry import Plane, Point
from wavesim.optics.ray import LEAST_COSINE_SQUARED, Ray


def diffracted(ray: Ray, plane: Plane, frequency: Point, cycles: float) -> Ray | None:
    """The ray times exp(2πi f·r) on a plane that it stands on; None if that wave is evanescent.

    The factor is the same at every wavelength, so it adds a phase and no group delay.

    Args:
        ray: The light that arrives.
        plane: The grating.
        frequency: f along x′ and y′, in cycles/m.
        cycles: f·r where the ray stands.
    """
    if not any(frequency):
        return ray
    gradient = ray.wavelength * frequency[0], ray.wavelength * frequency[1]
    x, y = plane.components(ray.frame.w)
    x, y = x + gradient[0] / ray.n, y + gradient[1] / ray.n
    if 1 - x * x - y * y <= LEAST_COSINE_SQUARED:
        return None
    return ray.screen(plane, ray.wavelength * cycles, gradient)._replace(group_path=ray.group_path)
