"""The rims of lenses as a filter on the angular spectrum, for a hop from a small opening to its image.

Each plane wave that leaves the opening is a narrow pencil at a wide rim, and passes it or does not:

    ũ(q) → P(q)·ũ(q)

P is the pupil function (Goodman, Introduction to Fourier Optics, chapter 6), found from the rays that leave the middle
of the opening. That saves sampling the field across each rim.
"""

import numpy as np
import scipy.interpolate

from wavesim.optics.apertures import Circle
from wavesim.optics.grid import Box, Grid
from wavesim.optics.real_rays import Rays, trace_rays
from wavesim.optics.steps import Stop
from wavesim.propagate.ray_system import RaySystem, lattice
from wavesim.propagate.transforms import roll_off

SOFTNESS = 0.1
"""P falls from 1 to 0 between 1 − this and 1 + this times a rim's radius. A sharp step would ring far and wide."""
RAYS_ACROSS = 41
"""Along each axis. How far out a ray meets a rim is nearly linear in its slope, and is interpolated between them."""
SEARCHED_SLOPES, DARK = 200, 1e-3
"""In the search for the ends of P: the slopes along each axis, and the value that counts as nothing."""


def pupil(system: RaySystem, direct: np.ndarray, central: np.ndarray, s_grid: Grid) -> np.ndarray:
    """P, as [sy, sx].

    Args:
        system: The hop, with its rims.
        direct: The form of each axis.
        central: The ray (x, y, qx, qy) that gives each axis the coordinate which s is not.
        s_grid: Positions along a direct axis, and slopes along the other kind.
    """
    box = Box.of(s_grid)
    s = lattice(box, RAYS_ACROSS)
    (x, qx), (y, qy) = ((s[i], central[2 + i]) if direct[i] else (central[i], s[i]) for i in range(2))
    rays, farthest = system.launched(x, y, qx, qy), np.zeros(s[0].shape)
    for step in system.steps:
        if isinstance(step, Stop):
            farthest = np.maximum(farthest, _share_of_radius(rays, step))
        rays = trace_rays([step], rays)
    between = scipy.interpolate.RectBivariateSpline(s[1][:, 0], s[0][0], np.fmin(farthest, 2), kx=1, ky=1)
    return roll_off(between(s_grid[1].points, s_grid[0].points), keep=1 - SOFTNESS, stop=1 + SOFTNESS)


def pupil_box(system: RaySystem, central: np.ndarray, slopes: Box) -> Box:
    """The part of a box of slopes outside which P is nothing; all of it if P is nothing anywhere."""
    x, y = grid = slopes.pixels(SEARCHED_SLOPES)
    lit = pupil(system, np.zeros(2, bool), central, grid) > DARK
    if not lit.any():
        return slopes
    along_x, along_y = x.points[lit.any(axis=0)], y.points[lit.any(axis=1)]
    return slopes & Box(along_x[0] - x.step, along_y[0] - y.step, along_x[-1] + x.step, along_y[-1] + y.step)


def _share_of_radius(rays: Rays, rim: Stop) -> np.ndarray:
    """1 on the rim, and 0 in its middle."""
    half = rim.aperture.box.half
    x, y = (rays.x + rim.offset[0]) / half[0], (rays.y + rim.offset[1]) / half[1]
    return np.hypot(x, y) if isinstance(rim.aperture, Circle) else np.maximum(np.abs(x), np.abs(y))
