"""What an ideal lens does to real rays.

The optical path f − √(f² + ρ²) brings a plane wave to a perfect focus. Used for any other pair of conjugates, a screen
with that path has spherical aberration, and no screen at all images a whole plane perfectly. An ideal lens should do
both, so unless it is said to be corrected for infinity, it is taken to be made for its use:

- It gains the term −3t(1 − t)·ρ⁴/8f³, where f/t is the distance from which the light comes. That is the difference, to
  fourth order, between the two spheres of those conjugates. It is zero if the light is collimated on either side.
- From a stop to its image, the lenses and spaces lose all terms of even order beyond the second, as in Fresnel's
  approximation. The odd ones stay. They are the errors of a part that is slanted or off centre.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavesim.optics.beam import Beam
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Matrix, Point
from wavesim.optics.history import history_of
from wavesim.optics.real_rays import Rays
from wavesim.optics.steps import FreeSpace, Step, Stop, ThinLens

NEAR_IMAGE = 0.5
"""A plane counts as an image if it is out of focus by less than this share of the object's distance from the lens.
Farther out, the rays that reach it cross the lens near the beam's own, and any ideal lens gives much the same."""
NO_ABERRATION = 3e-4
"""In rad, at a beam's radius. A beam with less does not need the term, which would still move its orders a little."""
LEAST_T, MOST_T = -1.0, 2.0
"""Beyond these the light has a focus nearer than f on the wrong side. It is narrow there, and the term would only grow
without bound for faint light far from the axis."""


class IdealLens(NamedTuple):
    """The `RayMap` of a spherical or cylindrical lens."""

    focal_length: float
    projector: Matrix
    """Onto the directions in which it focuses."""
    spot: Point
    """Where the chief ray passes, in the lens's x′ and y′."""
    suits_its_use: bool = True
    """False if it is just the screen f − √(f² + ρ²), whatever light it gets."""
    t: float = 0.0
    in_relay: bool = False
    """Whether it lies between a stop and its image."""

    def __call__(self, rays: Rays) -> Rays:
        x, y = rays.x, rays.y
        if not self.in_relay:
            return rays.after_screen(*self._about_chief_ray(x, y))
        ahead, behind = self._about_chief_ray(x, y), self._about_chief_ray(-x, -y)
        along_x, along_y = self._second_order(x, y)
        return rays.after_screen(
            path=(ahead[0] - behind[0] + along_x * x + along_y * y) / 2,
            along_x=(ahead[1] + behind[1]) / 2 + along_x,
            along_y=(ahead[2] + behind[2]) / 2 + along_y,
        )

    @property
    def strength(self) -> float:
        """The factor on ρ⁴, in 1/m³."""
        return -3 * self.t * (1 - self.t) / (8 * self.focal_length**3)

    def _about_chief_ray(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The path and its gradient, less the terms that the chief ray has taken."""
        f = self.focal_length
        u, v = self._projected(x, y)
        u0, v0 = self._projected(*self.spot)
        squared, across = u * u + v * v, u0 * u + v0 * v
        chief = np.copysign(np.sqrt(f * f + u0 * u0 + v0 * v0), f)
        slant = np.copysign(np.sqrt(chief * chief + 2 * across + squared), f)
        path = across / chief - (2 * across + squared) / (slant + chief)
        along_x, along_y = u0 / chief - (u0 + u) / slant, v0 / chief - (v0 + v) / slant
        if not self.t:
            return path, along_x, along_y
        # Of ρ⁴ only the third and fourth orders about the chief ray are added, so that the ray matrix stays as it is.
        c = self.strength
        outward, toward_axis = 4 * c * (squared + 2 * across), 4 * c * squared
        path = path + c * squared * (squared + 4 * across)
        return path, along_x + outward * u + toward_axis * u0, along_y + outward * v + toward_axis * v0

    def _second_order(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of the path's term of second order."""
        f = self.focal_length
        u, v = self._projected(x, y)
        u0, v0 = self._projected(*self.spot)
        chief = np.copysign(np.sqrt(f * f + u0 * u0 + v0 * v0), f)
        across = (u0 * u + v0 * v) / chief**2
        return (across * u0 - u) / chief, (across * v0 - v) / chief

    def _projected(self, x: np.ndarray | float, y: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        xx, xy, yx, yy = self.projector
        return np.asarray(xx * x + xy * y), np.asarray(yx * x + yy * y)


class FresnelSpace(FreeSpace):
    """A space within a relay, which real rays cross as paraxial ones do."""

    def trace(self, rays: Rays) -> Rays:
        t = self.length / self.n
        longer = t * (rays.px**2 + rays.py**2) / 2
        return rays._replace(x=rays.x + t * rays.px, y=rays.y + t * rays.py, path=rays.path + longer)


def with_lenses_made_for_it(beam: Beam) -> Beam:
    """The beam with each ideal lens suited to its use. Its ray matrices are as they were."""
    steps = list(beam.steps)
    if not any(map(_is_ideal_lens, steps)):
        return beam
    for index, light in enumerate(light_at_each_step(beam)[:-1]):
        if _is_ideal_lens(steps[index]):
            suited = _made_for(steps[index], light.matrix.real, in_relay=False)
            steps[index] = suited if phase_of_correction(suited, light) > NO_ABERRATION else steps[index]
    for start, step in enumerate(steps):
        if isinstance(step, Stop) and not step.rim:
            _make_relay(steps, start)
    return beam._replace(history=history_of(steps))


def phase_of_correction(step: Step, light: Gaussian) -> float:
    """That of an ideal lens's term in t, at the 1/e² radius of the light on it, in rad; 0 for any other step."""
    if not (isinstance(step, ThinLens) and isinstance(step.real, IdealLens)):
        return 0.0
    radius = 2 * light.radius_and_divergence()[0]
    return light.k * abs(step.real.strength) * radius**4


def light_at_each_step(beam: Beam) -> list[Gaussian]:
    """A Gaussian that is like the light that arrives at each step, and then at the end. Each stop is a soft one."""
    lights = [beam.start]
    for step in beam.steps:
        light = lights[-1]
        if not isinstance(step, Stop):
            light = step.apply(light)
        elif not step.rim or beam.counted_radius:
            narrow_x, narrow_y = (2j / (light.k * step.box.half**2)).tolist()
            light = light._replace(xx=light.xx + narrow_x, yy=light.yy + narrow_y)
        lights.append(light)
    return lights


def _make_relay(steps: list[Step], start: int) -> None:
    """If ideal lenses image the stop at `start` on a later stop, or on the last plane, make them a perfect relay."""
    matrices = _matrices_from(steps, start)
    lenses = [index for index in matrices if index < len(steps) and _is_ideal_lens(steps[index])]
    lenses = [index for index in lenses if matrices[index][:2, 2:].any()]
    if not lenses:
        return
    distance = np.abs(matrices[lenses[0]][:2, 2:]).max()
    for end in reversed(matrices):
        if end > lenses[0] and (end == len(steps) or (isinstance(last := steps[end], Stop) and not last.rim)):
            a, b = np.abs(matrices[end][:2]).max(axis=0).reshape(2, 2)
            if np.any(b < NEAR_IMAGE * distance * a):
                break
    else:
        return
    for index in range(start, end):
        step, matrix = steps[index], matrices[index]
        if isinstance(step, FreeSpace):
            steps[index] = FresnelSpace(*step)
        elif index in lenses:
            steps[index] = _made_for(step, matrix[2:, 2:] @ np.linalg.pinv(matrix[:2, 2:]), in_relay=True)


def _matrices_from(steps: Sequence[Step], start: int) -> dict[int, np.ndarray]:
    """The ray matrix from one step up to each later one, as far as the first lens or mirror that is not ideal."""
    matrices = {start: np.eye(4)}
    for index in range(start, len(steps)):
        step = steps[index]
        if isinstance(step, ThinLens) and step.real is not None and not _is_ideal_lens(step):
            break
        matrices[index + 1] = matrices[index] if isinstance(step, Stop) else step.ray_matrix() @ matrices[index]
    return matrices


def _is_ideal_lens(step: Step) -> bool:
    return isinstance(step, ThinLens) and isinstance(step.real, IdealLens) and step.real.suits_its_use


def _made_for(step: Step, curvature: np.ndarray, in_relay: bool) -> Step:
    """An ideal lens, for light that arrives with this curvature; any other step as it is."""
    if not (isinstance(step, ThinLens) and isinstance(step.real, IdealLens) and step.real.suits_its_use):
        return step
    t = float(np.vdot(curvature, step.power) / np.vdot(step.power, step.power))
    return step._replace(real=step.real._replace(t=min(max(t, LEAST_T), MOST_T), in_relay=in_relay))
