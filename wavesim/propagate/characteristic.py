"""Hamilton's characteristic function of a hop: the optical path, as a function of the two ends of a real ray.

    Φ(s, r′) = L + Σ q_i r_i,      ∂Φ/∂r′ = p′,      ∂Φ/∂r_i = −q_i,      ∂Φ/∂q_i = r_i

(Born and Wolf, Principles of Optics, chapter 4). L is the ray's path, and r′ is where it lands. As in collins.py, s is
the ray's position r_i along a direct axis, and its slope q_i along an angular-spectrum axis, over which the sum runs.
The other of the two, called t, is found by Newton's method.

The waves that go with these rays have the amplitude √|det ∂²Φ/∂s∂r′| = 1/√|det ∂r′/∂t|, which conserves power.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from wavesim.optics.grid import Box
from wavesim.optics.real_rays import Rays
from wavesim.propagate.chebyshev import Series, disc_nodes
from wavesim.propagate.ray_system import NUDGE_POSITION, NUDGE_SLOPE, RaySystem

FIRST_NODES, GROWTH = 5, 1.5
"""Along each variable: five nodes hold the aberrations of fourth order. If they fall short, half as many more."""
MOST_NODES, MOST_RAYS = 100, 300_000
"""Along one variable, and in all. A function that needs more has a singularity in or near its box."""
FIRST_DEGREE, DEGREE_STEP, HIGHEST_DEGREE = 8, 4, 16
"""Of a polynomial within an ellipse. A higher one would grow wildly outside it."""
MOST_STEPS = 30
"""Of Newton's method, those that are halved included."""
STARTS = 3
"""Along each axis, of the search for rays that a fit has missed."""
NEWTON_SHARE = 0.01
"""Of the error allowed in the series: that of each node, so that it does not look like a term."""
NEAR = 1e-3
"""Of the window's width. A ray that lands nearer to its aim has the amplitude of one that lands on it."""


class NoSingleRay(Exception):
    """Some pair of ends is joined by no ray, or by several, or nearly so. Another form of the integral may do."""


class Characteristic(NamedTuple):
    """Φ in m, and the logarithm of the amplitude."""

    path: Series
    log_amplitude: Series
    direct: np.ndarray
    """For x and for y: whether s is the position."""

    @classmethod
    def of(
        cls, system: RaySystem, direct: np.ndarray, s_box: Box, r_box: Box, central: np.ndarray, error: float
    ) -> "Characteristic":
        """Fit both to real rays.

        Args:
            system: What lies between the two planes.
            direct: The form of each axis.
            s_box: The range of s.
            r_box: That of r′.
            central: Some ray (x, y, qx, qy) within both, from which the search starts.
            error: That allowed in the phase, in rad, and in the amplitude.

        Raises:
            NoSingleRay: If the function does not exist, or is not smooth, throughout the two boxes.
        """
        k = math.tau / system.wavelength
        counts = [FIRST_NODES] * 4
        fit: Characteristic | None = None
        while max(counts) <= MOST_NODES and math.prod(counts) <= MOST_RAYS:
            nodes = Series.nodes(s_box, r_box, counts)
            sx, sy, x, y = np.meshgrid(*nodes, indexing="ij")
            if fit is None:
                t = [np.full(sx.shape, value) for value in np.where(direct, central[2:], central[:2])]
            else:
                t = [fit.other_end(axis).on_lattice(nodes) for axis in range(2)]
            aiming = _Aiming(system, direct, s=np.array([sx, sy]).reshape(2, -1), aim=np.array([x, y]).reshape(2, -1))
            path, determinant = aiming.solve(np.reshape(t, (2, -1)), NEWTON_SHARE * error / k, r_box.half)
            if not (np.all(determinant > 0) or np.all(determinant < 0)):
                raise NoSingleRay
            fit = cls(
                path=Series.through(path.reshape(counts), s_box, r_box),
                log_amplitude=Series.through(-np.log(np.abs(determinant)).reshape(counts) / 2, s_box, r_box),
                direct=direct,
            )
            too_few = np.maximum(k * fit.path.last_terms(), fit.log_amplitude.last_terms()) > error
            if not too_few.any():
                return fit
            counts = [math.ceil(GROWTH * count) if more else count for count, more in zip(counts, too_few, strict=True)]
        raise NoSingleRay

    @classmethod
    def within_ellipse(
        cls, system: RaySystem, lit: Box, s_box: Box, r_box: Box, central: np.ndarray, error: float
    ) -> "Characteristic":
        """As `of`, for the direct form, where only the ellipse within the box `lit` has light.

        Aberrations grow as the fourth power of the radius, so rays often cross, or are lost, only in the dark corners.
        """
        k, direct = math.tau / system.wavelength, np.ones(2, bool)
        degree, counts = FIRST_DEGREE, [FIRST_NODES] * 2
        while degree <= HIGHEST_DEGREE and max(counts) <= MOST_NODES:
            s = lit.centre[:, None] + lit.half[:, None] * disc_nodes(degree).reshape(2, -1)
            shape = s.shape[1], *counts
            if math.prod(shape) > MOST_RAYS:
                break
            aim = np.array(np.meshgrid(*Series.nodes(s_box, r_box, [1, 1, *counts])[2:], indexing="ij")).reshape(2, -1)
            aiming = _Aiming(system, direct, s=np.repeat(s, aim.shape[1], axis=1), aim=np.tile(aim, s.shape[1]))
            guess = np.zeros(aiming.s.shape) + central[2:, None]
            length, determinant = aiming.solve(guess, NEWTON_SHARE * error / k, r_box.half)
            if not (np.all(determinant > 0) or np.all(determinant < 0)):
                break
            path, misfit = Series.fitted(length.reshape(shape), (s[0], s[1]), degree, s_box, r_box)
            log_size = -np.log(np.abs(determinant)).reshape(shape) / 2
            log_amplitude, its_misfit = Series.fitted(log_size, (s[0], s[1]), degree, s_box, r_box)

            too_few = np.maximum(k * _last_in_r(length.reshape(shape)), _last_in_r(log_size)) > error
            too_low = max(k * misfit, its_misfit) > error
            if not (too_low or too_few.any()):
                return cls(path, log_amplitude, direct)
            degree += DEGREE_STEP * too_low
            counts = [math.ceil(GROWTH * count) if more else count for count, more in zip(counts, too_few, strict=True)]
        raise NoSingleRay

    def other_end(self, axis: int) -> Series:
        """t: the slope q with which the ray leaves along a direct axis, and the position r along the other kind."""
        derivative = self.path.derivative(axis)
        return derivative._replace(coefficients=-derivative.coefficients) if self.direct[axis] else derivative

    def misses_rays(self, system: RaySystem, s: np.ndarray, searched: Box, known: Box) -> bool:
        """Whether a ray with this s lands in the middle of the window, with a t in `searched` that is not in `known`.

        Near a caustic several rays join two ends, and the fit holds only those that its own search came to.
        """
        aiming = _Aiming(system, self.direct, s=s[:, None], aim=self.path.r_box.centre[:, None])
        for x, y in itertools.product(*(axis.points for axis in searched.pixels(STARTS))):
            t = np.array([[x], [y]])
            try:
                aiming.solve(t, system.wavelength, self.path.r_box.half)
            except NoSingleRay:
                continue
            if searched.holds(t[:, 0]) and not known.holds(t[:, 0]):
                return True
        return False

    def left_out(self, s: np.ndarray, wavelength: float) -> float:
        """The next term of the expansion in 1/k, about the middle of the window: (∂² ln A/∂s∂r′)/(k·∂²Φ/∂s∂r′).

        It is large if aberrations change the rays' density within a Fresnel zone, as in a direct sum near an image.
        """
        of_amplitude, of_path = (
            np.array([[one.derivative(i).derivative(j).at(s, one.r_box.centre) for j in (2, 3)] for i in (0, 1)])
            for one in (self.log_amplitude, self.path)
        )
        return float(np.abs(np.linalg.eigvals(np.linalg.solve(of_path, of_amplitude))).max()) * wavelength / math.tau

    def arriving_slope(self, axis: int) -> Series:
        """p′."""
        return self.path.derivative(2 + axis)

    def ray(self, s: np.ndarray, landing: np.ndarray) -> np.ndarray:
        """(x, y, qx, qy) at the launch."""
        t = np.array([self.other_end(axis).at(s, landing) for axis in range(2)])
        return np.concatenate([np.where(self.direct, s, t), np.where(self.direct, t, s)])


def _last_in_r(values: np.ndarray) -> np.ndarray:
    """The size of the last two terms along x and along y, of a function that is given as [s, x, y]."""
    sizes = []
    for axis in (1, 2):
        count = values.shape[axis]
        to_last = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))[-2:]
        sizes.append(np.abs(np.tensordot(to_last, values, (1, axis))).max())
    return np.array(sizes)


class _Aiming(NamedTuple):
    """Rays with given s, that are to land at given points. Arrays are [(x, y), ray]."""

    system: RaySystem
    direct: np.ndarray
    s: np.ndarray
    aim: np.ndarray

    def solve(self, t: np.ndarray, path_error: float, half: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Φ and det ∂r′/∂t for each ray, from a guess at t that is mended in place. `half` is that of the window."""
        nudges = np.where(self.direct, NUDGE_SLOPE, NUDGE_POSITION)
        nudged = np.hstack([np.zeros((2, 1)), np.diag(nudges)])[:, :, None]
        path, determinants = np.zeros((2, t.shape[1]))
        step, last_miss = np.zeros_like(t), np.full(t.shape[1], np.inf)
        left = np.arange(t.shape[1])
        for _ in range(MOST_STEPS):
            rays = self._trace(self.s[:, None, left], t[:, None, left] + nudged)
            landing, slope = np.array([rays.x, rays.y]), np.array([rays.px, rays.py])
            miss = self.aim[:, left] - landing[:, 0]
            (xx, xy), (yx, yy) = (landing[:, 1:] - landing[:, :1]) / nudges[:, None]
            determinant = xx * yy - xy * yx
            with np.errstate(invalid="ignore", divide="ignore"):
                newton = np.array([yy * miss[0] - xy * miss[1], xx * miss[1] - yx * miss[0]]) / determinant
                turn = np.sum((slope[:, 1:] - slope[:, :1]) / nudges[:, None] * newton, axis=1)

            # Φ at the aim is that where the ray landed, and two terms of a Taylor series. The second bounds the error.
            first, second = np.sum(slope[:, 0] * miss, axis=0), np.sum(turn * miss, axis=0) / 2
            spectral = np.sum((self.s * t)[~self.direct][:, left], axis=0)
            path[left], determinants[left] = rays.path[0] + spectral + first + second, determinant
            distance = np.abs(miss / half[:, None]).max(axis=0)
            done = (np.abs(turn * miss).max(axis=0) < path_error) & (distance < NEAR)

            # A step that lost the ray, or took it farther from its aim, is halved.
            better = (distance < last_miss[left]) & np.isfinite(newton).all(axis=0)
            if np.any(~better & np.isinf(last_miss[left])):
                raise NoSingleRay
            step[:, left] = np.where(better, newton, step[:, left] / 2)
            t[:, left] += np.where(better, 1, -1) * step[:, left]
            last_miss[left] = np.where(better, distance, last_miss[left])
            left = left[~done]
            if not left.size:
                return path, determinants
        raise NoSingleRay

    def _trace(self, s: np.ndarray, t: np.ndarray) -> Rays:
        (x, qx), (y, qy) = ((s[axis], t[axis]) if self.direct[axis] else (t[axis], s[axis]) for axis in range(2))
        return self.system.trace(x, y, qx, qy)
