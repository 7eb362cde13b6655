"""One path of light: a chief ray that carries a polarization map, an optical path and a beam profile."""

import math
from typing import NamedTuple

import numpy as np

from wavesim.errors import SceneError
from wavesim.optics.apertures import Aperture, Outline
from wavesim.optics.beam import Beam
from wavesim.optics.chain import Chain, listed
from wavesim.optics.crystal import Passage
from wavesim.optics.geometry import (
    Matrix,
    Plane,
    Point,
    Vector,
    as_array,
    cross,
    dot,
    inverted,
    make,
    mirrored,
    plus,
    product,
    unit,
)
from wavesim.optics.steps import Focus, Space

Gains = tuple[complex, complex, complex, complex]
"""A Jones matrix, row by row."""
UNCHANGED: Gains = (1 + 0j, 0j, 0j, 1 + 0j)


class Emission(NamedTuple):
    """What no part changes."""

    source: str
    wavelength: float
    """In vacuum."""
    linewidth: float = 0.0
    """Δν/ν."""
    beam: tuple[int, int] = (0, 1)
    """Which of the source's beams, of how many."""
    s_axes: dict[str, list[Vector]] | None = None
    """Shared by all the rays of a trace: the s directions in use at each part."""


class Ray(NamedTuple):
    frame: Plane
    """Where it is, and (H, V, direction): the axes that `gains` and `beam` are described in."""
    gains: Gains
    """From the polarization at the source to that here."""
    beam: Beam
    trail: Chain[str]
    """The parts met so far."""
    emission: Emission
    instants: tuple[tuple[str, int, int], ...] = ()
    """(part, i, n): the path exists only during the i-th of n equal stages of that part's motion."""
    optical_path: float = 0.0
    group_path: float = 0.0
    """c times the group delay."""
    n: float = 1.0
    n_group: float = 1.0

    @property
    def position(self) -> np.ndarray:
        return self.frame.origin

    @property
    def direction(self) -> np.ndarray:
        return self.frame.normal

    @property
    def source(self) -> str:
        return self.emission.source

    @property
    def wavelength(self) -> float:
        return self.emission.wavelength

    @property
    def route(self) -> tuple[str, ...]:
        return listed(self.trail)

    @property
    def jones(self) -> np.ndarray:
        """2 × D: the Jones vector here, in (H, V), for each of the D components of the source's state."""
        (a, b, c, d), (which, count) = self.gains, self.emission.beam
        before, after = (0j,) * (2 * which), (0j,) * (2 * (count - which - 1))
        return np.array((*before, a, b, *after, *before, c, d, *after)).reshape(2, -1)

    @property
    def field(self) -> np.ndarray:
        """3 × D: the same as vectors on the table."""
        return np.array(self.field_rows())

    def field_rows(self) -> list[tuple[complex, ...]]:
        (a, b, c, d), (which, count), (_, u, v, _) = self.gains, self.emission.beam, self.frame
        before, after = (0j,) * (2 * which), (0j,) * (2 * (count - which - 1))
        return [(*before, h * a + t * c, h * b + t * d, *after) for h, t in zip(u, v, strict=True)]

    @property
    def strength(self) -> float:
        """The Frobenius norm of `jones`, which bounds the amplitude that any state has here."""
        a, b, c, d = self.gains
        return math.hypot(abs(a), abs(b), abs(c), abs(d))

    @property
    def phase(self) -> float:
        """k times the optical path, reduced to one turn in float64."""
        return math.tau * math.remainder(self.optical_path / self.wavelength, 1.0)

    def advance(self, distance: float, to: str | None = None) -> "Ray":
        """`to` names the part that it meets there."""
        frame, gains, beam, trail, emission, instants, optical, group, n, n_group = self
        if distance:
            (x, y, z), u, v, w = frame
            frame = make(Plane, ((x + distance * w[0], y + distance * w[1], z + distance * w[2]), u, v, w))
            beam = beam.then(make(Space, (distance, n)))
            optical, group = optical + n * distance, group + n_group * distance
        trail = trail if to is None else Chain(trail, to)
        return make(Ray, (frame, gains, beam, trail, emission, instants, optical, group, n, n_group))

    def distance_to(self, plane: Plane) -> float:
        ((x, y, z), _, _, (dx, dy, dz)), ((ox, oy, oz), _, _, (nx, ny, nz)) = self.frame, plane
        return ((ox - x) * nx + (oy - y) * ny + (oz - z) * nz) / (dx * nx + dy * ny + dz * nz)

    def to(self, plane: Plane) -> "Ray":
        return self.advance(self.distance_to(plane))

    def spot(self, plane: Plane) -> np.ndarray:
        """Its coordinates on a plane that it stands on."""
        return np.array(plane.local(self.frame.at))

    def slope(self, plane: Plane) -> np.ndarray:
        """n times its direction, along a plane's axes."""
        x, y = plane.components(self.frame.w)
        return np.array((self.n * x, self.n * y))

    def onto(self, plane: Plane) -> Matrix:
        """From the beam's coordinates to a plane's."""
        return self.frame.projection(plane, plane.w)

    def beam_on(self, plane: Plane) -> Beam:
        """The profile in the coordinates of a plane through the ray's position, with |E|² per area of it."""
        return self.beam.remapped(self.onto(plane))

    def footprint(self, plane: Plane) -> tuple[np.ndarray, np.ndarray]:
        """The centre and covariance of the bulk of its light, on a plane."""
        (centre, covariance), onto = self.beam.envelope(), as_array(self.onto(plane))
        return self.spot(plane) + onto.dot(centre[:2]), onto.dot(covariance[:2, :2]).dot(onto.T)

    def clearance(self, plane: Plane, outline: Outline) -> float:
        """How many standard deviations the beam's centre lies inside an outline; negative outside."""
        return outline.clearance(*self.footprint(plane))

    def near(self, plane: Plane, outline: Outline, sigmas: float) -> bool:
        """Whether the beam's centre lies inside an outline, or within so many standard deviations of it."""
        if self.beam.diffracted is None and math.hypot(*plane.local(self.frame.at)) < outline.inner:
            return True
        return self.clearance(plane, outline) > -sigmas

    def in_stages(self, count: int) -> "list[tuple[int, Ray]]":
        """The ray at each of so many stages of the present part's motion; at its own, if it has been here before."""
        name = self.trail.last
        for part, stage, _ in self.instants:
            if part == name:
                return [(stage, self)]
        ray = self.scaled(count**-0.5)
        return [(i, ray._replace(instants=(*self.instants, (name, i, count)))) for i in range(count)]

    def scaled(self, factor: complex) -> "Ray":
        a, b, c, d = self.gains
        return make(Ray, (self.frame, (a * factor, b * factor, c * factor, d * factor), *self[2:]))

    def filtered(self, first: Vector, along: complex, across: complex) -> "Ray":
        """The field's component along `first`, as seen by the ray, times `along`; the other times `across`."""
        if along == across:
            return self if along == 1 else self.scaled(along)
        x, y = self.frame.components(first)
        extra = (along - across) / (x * x + y * y)
        matrix = across + extra * x * x, extra * x * y, extra * x * y, across + extra * y * y
        return make(Ray, (self.frame, product(matrix, self.gains), *self[2:]))

    def transformed(self, plane: Plane, jones: np.ndarray) -> "Ray":
        """The field after a Jones matrix that is written in a plane's x′ and y′, as the ray sees them."""
        x, y = self.frame.components(plane.u)
        sense = math.copysign(1, dot(self.frame.w, plane.w))
        basis = as_array((x, y, -sense * y, sense * x)) / math.hypot(x, y)
        return self._replace(gains=product((basis.T @ jones @ basis).ravel().tolist(), self.gains))

    def s_direction(self, plane: Plane) -> Vector:
        """The normal to the plane of incidence; y′ at normal incidence.

        Beams that overlap in angle share one. A coating that treated them differently would not conserve energy.
        """
        s = cross(self.frame.w, plane.w)
        s = unit(s) if dot(s, s) > 1e-18 else plane.v
        if self.emission.s_axes is not None:
            known = self.emission.s_axes.setdefault(self.trail.last, [])
            shared = min(10 * math.sqrt(self.beam.start.xx.imag / self.beam.start.k), 2e-3)
            for other in known[:32]:
                if 1 - dot(s, other) ** 2 < shared**2:
                    return other
            known.append(s)
        return s

    def reflect(self, plane: Plane, s: complex = 1, p: complex = 1) -> "Ray":
        """Reflection by a perfect conductor (r_s = −1), times the factors `s` and `p`.

        The field is minus its own mirror image, so it changes as the profile's coordinates do.
        """
        frame, normal = self.frame, plane.w
        onward = Plane.facing(frame.at, mirrored(frame.w, normal))
        a, b, c, d = image = frame.projection(onward, normal)
        gains, factor = (self.gains, -s) if s == p else (self.filtered(self.s_direction(plane), s, p).gains, -1)
        gains = product((a * factor, b * factor, c * factor, d * factor), gains)
        return make(Ray, (onward, gains, self.beam.remapped(image), *self[3:]))

    def refract(self, plane: Plane, n: float = 1.0, n_group: float = 1.0) -> "Ray":
        """Snell's law at a surface with a perfect anti-reflection coating."""
        (x, y), ratio = plane.components(self.frame.w), self.n / n
        if abs(x) + abs(y) < 1e-14:
            return make(Ray, (*self[:8], n, n_group))
        onward, gains = self._bent(plane, x * ratio, y * ratio)
        beam = self.beam.remapped(self.frame.projection(onward, plane.w))
        return make(Ray, (onward, gains, beam, *self[3:8], n, n_group))

    def emerge(self, entered: "Ray", plane: Plane) -> "Ray":
        """`refract` out of glass with parallel faces: the ray goes on as `entered` came in."""
        frame, beam = make(Plane, (self.frame.at, *entered.frame[1:])), self.beam
        if frame != self.frame:
            beam = beam.remapped(self.frame.projection(frame, plane.w))
        return make(Ray, (frame, entered.gains, beam, *self[3:8], *entered[8:]))

    def screen(self, plane: Plane, path: float, gradient: Point, power: np.ndarray | None = None) -> "Ray":
        """A thin phase screen, by the optical path that it adds here, its gradient, and minus its Hessian."""
        x, y = plane.components(self.frame.w)
        onward, gains = self._bent(plane, x + float(gradient[0]) / self.n, y + float(gradient[1]) / self.n)
        if power is None:
            beam = self.beam.remapped(self.frame.projection(onward, plane.w))
        else:
            beam = self.beam_on(plane).then(Focus(power)).remapped(plane.projection(onward, plane.w))
        return Ray(onward, gains, beam, *self[3:6], self.optical_path + path, self.group_path + path, *self[8:])

    def _bent(self, plane: Plane, x: float, y: float) -> tuple[Plane, Gains]:
        """The frame that goes onward with these components along x′ and y′, and the field turned with it."""
        frame, remainder = self.frame, 1 - x * x - y * y
        if remainder <= 1e-6:
            raise SceneError(
                f"part '{self.trail.last}': the beam meets it so steeply that no light gets through. "
                "Check its normal and tilt."
            )
        onward = Plane.facing(frame.at, plane.spanned(x, y, math.copysign(math.sqrt(remainder), dot(frame.w, plane.w))))
        return onward, product(frame.rotation(onward), self.gains)

    def across(self, near: Plane, far: Plane, passage: Passage) -> "Ray":
        """The ray on the far face of a slab, going the way that it came in."""
        onto = product(inverted(passage.stretch), self.onto(near))
        move = plus(plus(far.at, -1.0, near.at), 1.0, near.spanned(*passage.offset))
        n = math.hypot(*passage.wave_vector)
        return self._replace(
            frame=self.frame._replace(at=plus(self.frame.at, 1.0, move)),
            beam=self.beam.remapped(onto).then(Space(passage.spreading * n, n)).remapped(inverted(onto)),
            optical_path=self.optical_path + passage.optical_path,
            group_path=self.group_path + passage.group_path,
        )

    def through(self, plane: Plane, aperture: Aperture) -> "Ray | None":
        """The ray behind an aperture in `plane`; None if nothing passes."""
        if not self.beam.unbounded and isinstance(aperture, Outline):
            clearance = self.clearance(plane, aperture)
            if clearance > self.beam.sigmas:
                return self if self.beam.diffracted is None else self.past_rim(plane, aperture)
            if clearance < -1.2 * self.beam.sigmas and self.beam.diffracted is None:
                return None
        beam = self.beam_on(plane).cut(aperture, self.spot(plane), self.trail.last)
        return beam and self._behind(plane, beam)

    def past_rim(self, plane: Plane, aperture: Aperture) -> "Ray":
        """The ray behind an opening that the bulk of its light clears."""
        return self._behind(plane, self.beam_on(plane).past_rim(aperture, self.spot(plane), self.trail.last))

    def _behind(self, plane: Plane, beam: Beam) -> "Ray":
        """With a profile that is given in the plane's coordinates."""
        return Ray(self.frame, self.gains, beam.remapped(plane.projection(self.frame, plane.w)), *self[3:])
