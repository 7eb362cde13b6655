"""The ellipse of a beam's second moments.

    centre = Σ I r / Σ I        covariance = Σ I (r − centre)(r − centre)ᵀ / Σ I

The diameters of ISO 11146 are 4σ, where σ² are the covariance's eigenvalues. For a Gaussian beam they are twice the
radius w at which the irradiance falls to 1/e², so 2σ is called the radius of any beam here.
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.errors import ReconstructionError

PIXEL_VARIANCE = 1 / 12
"""In pixels², along each axis: that of light spread evenly over one pixel. With it added, no ellipse is flat."""


class Ellipse(NamedTuple):
    """A centre (x, y) and a 2 × 2 covariance. In an array, x counts the columns and y the rows."""

    centre: np.ndarray
    covariance: np.ndarray

    @property
    def diameters(self) -> tuple[float, float]:
        """4σ along the major and the minor axis."""
        minor, major = 4 * np.sqrt(np.maximum(np.linalg.eigvalsh(self.covariance), 0))
        return float(major), float(minor)

    @property
    def angle_deg(self) -> float:
        """Of the major axis, from +x toward +y, within ±90°."""
        (xx, xy), (_, yy) = self.covariance
        return math.degrees(math.atan2(2 * xy, xx - yy) / 2)

    @property
    def half_widths(self) -> np.ndarray:
        """2σ along x and along y."""
        return 2 * np.sqrt(np.diag(self.covariance))

    def radii(self, shape: tuple[int, ...]) -> np.ndarray:
        """How far each pixel of an array is from the centre, in beam radii."""
        x = np.arange(shape[1]) - self.centre[0]
        y = np.arange(shape[0])[:, None] - self.centre[1]
        (xx, xy), (_, yy) = np.linalg.inv(self.covariance)
        return np.sqrt(np.maximum(xx * x**2 + 2 * xy * x * y + yy * y**2, 0)) / 2

    def scaled(self, factor: float | np.ndarray, shift: float | np.ndarray = 0.0) -> "Ellipse":
        """In the coordinates factor·r + shift. The factor may differ between x and y."""
        factors = np.broadcast_to(factor, 2)
        return Ellipse(factors * self.centre + shift, self.covariance * np.outer(factors, factors))

    def widened(self, variance: float) -> "Ellipse":
        """After a round blur of this variance along each axis."""
        return self._replace(covariance=self.covariance + variance * np.eye(2))


def second_moments(light: np.ndarray) -> Ellipse:
    """Of an array [y, x] from which the background has been taken off."""
    total = light.sum()
    if not total > 0:
        raise too_faint()
    along_x, along_y = light.sum(axis=0) / total, light.sum(axis=1) / total
    x, y = np.arange(along_x.size), np.arange(along_y.size)
    centre = np.array([along_x @ x, along_y @ y])
    dx, dy = x - centre[0], y - centre[1]
    cross = dy @ light @ dx / total
    return Ellipse(centre, np.array([[along_x @ dx**2, cross], [cross, along_y @ dy**2]]))


def too_faint() -> ReconstructionError:
    """The error for light whose second moments are not positive."""
    return ReconstructionError(
        "the beam is too faint or too small for its width to be found. Crop to it with a region."
    )
