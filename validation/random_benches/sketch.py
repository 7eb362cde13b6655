"""Roughly where a beam's light is: the mean and covariance of its rays (x′, y′, p, q) on a plane.

p and q are the direction's components along x′ and y′. The mean follows a real ray, and the covariance Σ goes to JΣJᵀ,
where J is the Jacobian of the real rays' map. An opening is taken for a Gaussian one. This serves only to size and to
place the parts of a random bench. No frame is worked out from it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from validation.reference.integral import Pose
from validation.reference.quadrature import Unsolvable

STEP = 1e-7
"""Of the finite differences, in m for positions and as it stands for directions."""
LEAST_COSINE = math.cos(math.radians(61))
"""Of a beam with the normal of a plane that it leaves or meets: 60°, and a degree for the beam's own width."""


class Sketch(NamedTuple):
    """A beam on a plane.

    Attributes:
        pose: The plane.
        side: +1 if the light travels toward the side that the normal points to, and −1 if not.
        mean: Of (x′, y′, p, q).
        covariance: Of the same.
        jacobian: From the rays at the last opening to those here. Its upper right block is zero at an image.
    """

    pose: Pose
    side: float
    mean: np.ndarray
    covariance: np.ndarray
    jacobian: np.ndarray = np.eye(4)

    @property
    def sigma(self) -> np.ndarray:
        """The standard deviations along x′ and y′, in m. A Gaussian beam's radius is twice that."""
        return np.sqrt(self.covariance.diagonal()[:2])

    @property
    def centre(self) -> np.ndarray:
        """On the table."""
        return self.pose.on_table(self.mean[:2])

    @property
    def direction(self) -> np.ndarray:
        """On the table."""
        return self._directions(self.mean[None])[0]

    def on(self, plane: Pose) -> "Sketch":
        """The beam where it meets another plane."""
        cosine = self.direction @ plane.normal
        if abs(cosine) < LEAST_COSINE:
            raise Unsolvable("the beam meets a plane at more than 60°")

        def carry(rays: np.ndarray) -> np.ndarray:
            starts = plane.local(self.pose.on_table(rays[:, :2]))
            directions = self._directions(rays) @ plane.axes.T
            ends = starts - directions * (starts[:, 2] / directions[:, 2])[:, None]
            return np.hstack([ends[:, :2], directions[:, :2]])

        return self._mapped(carry)._replace(pose=plane, side=math.copysign(1, cosine))

    def across(self) -> "Sketch":
        """The beam on the plane through its centre that faces it."""
        return self.on(Pose.facing(self.centre, self.direction))

    def bent(self, slope: Callable[[np.ndarray], np.ndarray]) -> "Sketch":
        """Behind a screen whose optical path has this gradient at rows (x′, y′)."""
        return self._mapped(lambda rays: np.hstack([rays[:, :2], rays[:, 2:] + slope(rays[:, :2])]))

    def cut(self, sigma: np.ndarray) -> "Sketch":
        """The rays that pass a Gaussian opening about the plane's centre, whose |t|² has these standard deviations."""
        gain = self.covariance[:, :2] @ np.linalg.inv(self.covariance[:2, :2] + np.diag(sigma**2))
        covariance = self.covariance - gain @ self.covariance[:2]
        return self._replace(mean=self.mean - gain @ self.mean[:2], covariance=covariance)

    def scattered(self, spread: np.ndarray) -> "Sketch":
        """With these standard deviations added to p and q."""
        return self._replace(covariance=self.covariance + np.diag([0, 0, *spread**2]))

    def _directions(self, rays: np.ndarray) -> np.ndarray:
        cosines_squared = 1 - np.sum(rays[:, 2:] ** 2, axis=1)
        if cosines_squared.min() < LEAST_COSINE**2:
            raise Unsolvable("the beam leaves a plane at more than 60°")
        return np.column_stack([rays[:, 2:], self.side * np.sqrt(cosines_squared)]) @ self.pose.axes

    def _mapped(self, ray_map: Callable[[np.ndarray], np.ndarray]) -> "Sketch":
        steps = STEP * np.eye(4)
        rays = ray_map(self.mean + np.vstack([np.zeros(4), steps, -steps]))
        jacobian = (rays[1:5] - rays[5:]).T / (2 * STEP)
        covariance = jacobian @ self.covariance @ jacobian.T
        return self._replace(mean=rays[0], covariance=covariance, jacobian=jacobian @ self.jacobian)

    def from_a_point(self) -> np.ndarray:
        """The covariance of rays that left one point of the last opening, up to a factor."""
        return self.jacobian[:, 2:] @ self.jacobian[:, 2:].T


def traces(covariance: np.ndarray) -> tuple[float, float, float]:
    """⟨x² + y²⟩, ⟨xp + yq⟩ and ⟨p² + q²⟩."""
    return np.trace(covariance[:2, :2]), np.trace(covariance[:2, 2:]), np.trace(covariance[2:, 2:])


def distance_to_focus(covariance: np.ndarray, sharpest: bool) -> float:
    """Where rays on a plane that faces them come closest together: all round, or along their most convergent axis."""
    if not sharpest:
        _, mixed, angles = traces(covariance)
        return -mixed / angles
    mixed_block = covariance[:2, 2:]
    axis = np.linalg.eigh(mixed_block + mixed_block.T)[1][:, 0]
    return -(axis @ mixed_block @ axis) / (axis @ covariance[2:, 2:] @ axis)
