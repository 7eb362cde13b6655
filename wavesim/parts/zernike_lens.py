"""Zernike terms up to the second order are a wedge and a thin lens, so a Gaussian beam stays one behind them."""

from collections.abc import Callable

import numpy as np

from wavesim.optics.geometry import Plane
from wavesim.optics.ray import Ray
from wavesim.shortcuts import Shortcut

ZERNIKE_LENS = Shortcut("zernike_lens", "tilt, defocus and astigmatism are a sampled screen, as higher terms are")

LAST_QUADRATIC = 6
"""Noll's index of the second astigmatism."""
_STEPS = np.array([-1.0, 0.0, 1.0])


def behind_quadratic_phase(
    ray: Ray, plane: Plane, phase: Callable[[np.ndarray, np.ndarray], np.ndarray], size: float
) -> Ray:
    """The ray behind a quadratic phase (rad) of (x′, y′). Central differences over any `size` (m) are exact for it."""
    x, y = ray.spot(plane)
    path = phase(*np.meshgrid(x + size * _STEPS, y + size * _STEPS, indexing="ij")) / ray.beam.start.k
    gradient = (path[2, 1] - path[0, 1]) / (2 * size), (path[1, 2] - path[1, 0]) / (2 * size)
    xx, yy = path[2, 1] - 2 * path[1, 1] + path[0, 1], path[1, 2] - 2 * path[1, 1] + path[1, 0]
    xy = (path[2, 2] - path[2, 0] - path[0, 2] + path[0, 0]) / 4
    return ray.screen(plane, float(path[1, 1]), gradient, -np.array([[xx, xy], [xy, yy]]) / size**2)
