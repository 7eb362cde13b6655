"""An elliptical Gaussian, fitted to a beam by least squares.

    I(r) = offset + peak · exp(−|L (r − centre)|² / 2)

L is a triangular matrix, so that the covariance (LᵀL)⁻¹ stays positive whatever step the fit takes.
"""

from typing import NamedTuple

import numpy as np
import scipy  # its subpackages are imported when they are first used

from wavesim.reconstruct.background import some_pixels
from wavesim.reconstruct.ellipse import Ellipse

_MOST_PIXELS = 10_000  # ample for seven parameters
_MOST_STEPS = 40


class GaussianFit(NamedTuple):
    """In the pixels and counts of the array that was fitted."""

    ellipse: Ellipse
    peak: float
    offset: float

    def model(self, shape: tuple[int, ...]) -> np.ndarray:
        """The fitted counts over the array."""
        return self.offset + self.peak * np.exp(-2 * self.ellipse.radii(shape) ** 2)


def fit_gaussian(light: np.ndarray, used: np.ndarray, start: Ellipse) -> GaussianFit | None:
    """The best Gaussian, or None if the fit finds no peak.

    Args:
        light: Counts [y, x].
        used: True at the pixels that are fitted.
        start: A first guess.
    """
    y, x = some_pixels(used, _MOST_PIXELS)
    values = light[y, x]
    if values.size < 12 or not values.max() > 0:
        return None
    # In units of the guess and of the highest count, every parameter is near 0 or 1.
    unit, height = np.linalg.cholesky(start.covariance), values.max()
    points = np.linalg.solve(unit, np.array([x, y]) - start.centre[:, None])
    found = scipy.optimize.least_squares(
        lambda parameters: _model(parameters, points)[0] - values / height,
        [0, 1, 0, 0, 1, 0, 1],
        lambda parameters: _model(parameters, points)[1],
        method="lm",
        ftol=1e-6,
        max_nfev=_MOST_STEPS,
    )
    offset, peak, x0, y0, a, b, c = found.x
    if not (found.success and peak > 0 and 1e-3 < abs(a * c) < 1e3):
        return None
    root = unit @ np.linalg.inv([[a, b], [0, c]])
    return GaussianFit(Ellipse(start.centre + unit @ [x0, y0], root @ root.T), peak * height, offset * height)


def _model(parameters: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values at the points, and their derivatives [point, parameter], for L = [[a, b], [0, c]]."""
    offset, peak, x0, y0, a, b, c = parameters
    dx, dy = points[0] - x0, points[1] - y0
    u, v = a * dx + b * dy, c * dy
    shape = np.exp(-(u**2 + v**2) / 2)
    spot = peak * shape
    by_position = [spot * u * a, spot * (u * b + v * c)]
    by_matrix = [-spot * u * dx, -spot * u * dy, -spot * v * dy]
    return offset + spot, np.column_stack([np.ones_like(shape), shape, *by_position, *by_matrix])
