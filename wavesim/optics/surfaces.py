"""The shapes of polished surfaces, and where straight rays meet them.

With the vertex at the origin and the axis along z, a conic with even aspheric terms has the sag

    f(s) = c·s/(1 + √(1 − (1 + κ)c²s)) + A₂s + A₄s² + …,      s = x² + y²

(Welford, Aberrations of Optical Systems). For a cylinder, s = x². A toroid is that profile swept along y on an arc of
curvature q, so that its points obey (1/q − z)² + y² = (1/q − f)². All three are the zeros of

    G(x, y, z) = z − f − q(y² + z² − f²)/2

and ∇G is their normal. Coordinates may be floats or arrays. Where there is no surface, the answer is NaN.
"""

from typing import Any, NamedTuple

import numpy as np

Triple = tuple[Any, Any, Any]
"""(x, y, z), each a float or an array."""

SETTLED = 1e-11
"""In m. Newton's method doubles the digits at each step, so after one this short only rounding is left."""
MOST_STEPS = 20
"""Of Newton's method. It needs about three; a ray that has not settled by now misses."""


class Surface(NamedTuple):
    """A shape in the frame of its vertex."""

    curvature: float = 0.0
    """c, in 1/m: positive if the centre of curvature lies toward +z."""
    conic: float = 0.0
    """κ: 0 for a sphere, −1 for a parabola."""
    aspheric: tuple[float, ...] = ()
    """A₂, A₄, …, in SI units."""
    sweep: float | None = None
    """q, in 1/m: 0 for a cylinder. None for a surface that is round about z."""

    @property
    def is_flat(self) -> bool:
        """Whether it is the plane z = 0."""
        return not (self.curvature or self.sweep or any(self.aspheric))

    def sag(self, x: Any) -> Any:
        """Its height at y = 0, in m."""
        with np.errstate(all="ignore"):
            return self._profile(np.square(x))[0]

    def gradient(self, point: Triple) -> Triple:
        """∇G at a point of the surface: a normal on the side of +z, not of unit length."""
        return self._level(point)[1]

    def hessian(self, point: Triple) -> np.ndarray:
        """∇∇G, 3 × 3, at one point."""
        x, y, _ = point
        c, q, round_y = self.curvature, self.sweep or 0.0, self._round * y
        s = x * x + round_y * y
        f, slope = self._profile(s)
        bend = (1 + self.conic) * c**3 / (4 * self._root(s) ** 3)  # d²f/ds²
        for power, coefficient in enumerate(self.aspheric[1:], start=2):
            bend += power * (power - 1) * coefficient * s ** (power - 2)
        even = 2 * slope * (q * f - 1)
        outward = 4 * bend * (q * f - 1) + 4 * q * slope**2  # times (x, y)(x, y)ᵀ
        xx, xy, yy = even + outward * x * x, outward * x * round_y, even * self._round + outward * round_y**2 - q
        return np.array(((xx, xy, 0.0), (xy, yy, 0.0), (0.0, 0.0, -q)))

    def distance(self, start: Triple, direction: Triple, sense: float) -> Any:
        """The t at which start + t·direction crosses it: toward +z if `sense` is 1, and toward −z if it is −1."""
        t = self._distance_to_conic(start, direction, sense)
        if not (self.sweep or any(self.aspheric)):
            return t
        t = np.where(np.isfinite(t), t, 0.0)
        for _ in range(MOST_STEPS):
            level, gradient = self._level(along(start, t, direction))
            approach = inner(gradient, direction)
            step = level / approach
            t = t - step
            if not np.any(np.abs(step) > SETTLED):
                break
        return np.where((np.abs(step) <= SETTLED) & (approach * sense > 0), t, np.nan)

    @property
    def _round(self) -> float:
        """The weight of y² in s."""
        return 1.0 if self.sweep is None else 0.0

    def _root(self, s: Any) -> Any:
        return np.sqrt(1 - (1 + self.conic) * self.curvature**2 * s)

    def _profile(self, s: Any) -> tuple[Any, Any]:
        """f and df/ds."""
        root = self._root(s)
        f, slope = self.curvature * s / (1 + root), self.curvature / (2 * root)
        lower = 1.0  # s to one power less
        for power, coefficient in enumerate(self.aspheric, start=1):
            slope = slope + power * coefficient * lower
            lower = lower * s
            f = f + coefficient * lower
        return f, slope

    def _level(self, point: Triple) -> tuple[Any, Triple]:
        """G and ∇G."""
        x, y, z = point
        if self.sweep is None:
            f, slope = self._profile(x * x + y * y)
            return z - f, (-2 * slope * x, -2 * slope * y, 1.0)
        q = self.sweep
        f, slope = self._profile(x * x)
        return z - f - q * (y * y + z * z - f * f) / 2, (2 * slope * x * (q * f - 1), -q * y, 1 - q * z)

    def _distance_to_conic(self, start: Triple, direction: Triple, sense: float) -> Any:
        """`distance` without the aspheric terms and the sweep.

        The conic is z − c(s + (1 + κ)z²)/2 = 0, which along the ray is height + rise·t − bend·t²/2 = 0.
        """
        (x, y, z), (dx, dy, dz) = start, direction
        cx, cy, cz = self.curvature, self.curvature * self._round, self.curvature * (1 + self.conic)
        height = z - (cx * x * x + cy * y * y + cz * z * z) / 2
        rise = dz - (cx * x * dx + cy * y * dy + cz * z * dz)
        bend = cx * dx * dx + cy * dy * dy + cz * dz * dz
        t = -2 * height / (rise + sense * np.sqrt(rise * rise + 2 * bend * height))
        return np.where(cz * (z + t * dz) < 1, t, np.nan)  # not on the half that faces away from the vertex


def inner(a: Triple, b: Triple) -> Any:
    """a·b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def along(start: Triple, t: Any, direction: Triple) -> Triple:
    """start + t·direction."""
    return start[0] + t * direction[0], start[1] + t * direction[1], start[2] + t * direction[2]
