"""One path of light: a chief ray that carries a Jones matrix, an optical path and a beam profile.

At a transverse offset r from the chief ray, the path's field is

    E(r) = J·e · u(r) · exp(ik·optical_path)

where e is the Jones vector that the source emits, J is `jones_matrix` and u is the scalar profile `beam`. The chief
ray obeys the vector laws of reflection and refraction (Hecht, Optics, chapter 4), and the profile is paraxial about it.

A ray is immutable. Each method gives a new one, and changes fields only by name, so a new field is carried along.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from wavesim.errors import SceneError
from wavesim.optics.apertures import Aperture, Outline, is_plain_shape
from wavesim.optics.beam import Beam
from wavesim.optics.geometry import (
    Matrix,
    Plane,
    Point,
    Vector,
    as_array,
    cross,
    dot,
    mirrored,
    plus,
    product,
    unit,
)
from wavesim.optics.history import History, listed
from wavesim.optics.older_names import with_present_names
from wavesim.optics.real_rays import Flight, RayMap
from wavesim.optics.records import often_replaced
from wavesim.optics.steps import FreeSpace, ThinLens
from wavesim.optics.wave_trains import WaveTrain
from wavesim.shortcuts import Shortcut

BOUNDING_CONE = Shortcut("bounding_cone", "the beam's own footprint is worked out on every face that it crosses")

JonesMatrix = tuple[complex, complex, complex, complex]
"""2 × 2, row by row."""
IDENTITY: JonesMatrix = (1 + 0j, 0j, 0j, 1 + 0j)

FAR_OUTSIDE = 1.2
"""A Gaussian this many times `Beam.sigmas` outside an opening has, by default, 2e-5 of its peak amplitude there."""
WELL_INSIDE = 0.99
"""A cone is taken to lie within an outline only with 1 % to spare, so that rounding never decides."""
NORMAL_INCIDENCE = 1e-14
"""An angle, in radians, that is only rounding."""
PARALLEL = 1 - 1e-13
"""The cosine between two planes that are within half a microradian of parallel."""
LEAST_COSINE_SQUARED = 1e-6
"""The square of the cosine at which a refracted ray runs along the surface, and has no finite profile."""
SHARED_PLANE_SIGMAS, SHARED_PLANE_ANGLE = 10, 2e-3
"""Beams overlap in angle if they differ by less than so many of the source's divergence, and this many radians."""
MOST_PLANES_OF_INCIDENCE = 32
"""A ray is compared with this many of those at one part, which bounds the search among a cavity's many paths."""


class TooSteep(SceneError):
    """A thin part would bend a ray past its own plane."""


class Emission(NamedTuple):
    """What no part changes."""

    source: str
    """The name of the part that emitted the light."""
    wavelength: float
    """In vacuum, in m."""
    linewidth: float = 0.0
    """Δν/ν of the whole spectrum that this light is part of. See `Spectrum.width`."""
    beam: tuple[int, int] = (0, 1)
    """Which of the source's beams, of how many."""
    s_axes: dict[str, list[Vector]] | None = None
    """Shared by all the rays of a trace: the s directions in use at each part. See `Ray.s_direction`."""
    detuning: float = 0.0
    """ν/ν₀ − 1, where ν₀ is the frequency of the source's own `wavelength`."""
    follows_dust: bool = False
    """Whether the trace follows the light of specks wherever it goes, and not only along the beam."""

    @property
    def nominal_wavelength(self) -> float:
        """The source's own `wavelength`, for which the table is aligned, in m."""
        return self.wavelength * (1 + self.detuning)


class Instant(NamedTuple):
    """A path that has met a moving part exists only during one of the equal stages of that motion."""

    part: str
    stage: int
    stages: int


@often_replaced
class Ray(NamedTuple):
    """A path, at one point of its chief ray. Lengths are in m."""

    frame: Plane
    """Where it is, and (H, V, direction): the axes that `jones_matrix` and `beam` are described in."""
    jones_matrix: JonesMatrix
    """From the polarization at the source to that here."""
    beam: Beam
    """The transverse profile."""
    parts_met: History[str]
    """Their names, from the source on."""
    emission: Emission
    instants: tuple[Instant, ...] = ()
    optical_path: float = 0.0
    """∫ n ds from the source."""
    group_path: float = 0.0
    """∫ n_group ds from the source: c times the group delay."""
    n: float = 1.0
    """The refractive index here."""
    n_group: float = 1.0
    """The group index here."""
    ghost: float = 1.0
    """The product of |r| over the stray reflections that have made it a ghost; 1 if there have been none."""
    lens_reflections: int = 0
    """How many of those reflections thick lenses made. Such a ghost is strongly curved, as a rule."""
    has_strayed: bool = False
    """Whether it is a ghost that has run into an edge which the beams clear."""
    is_sum: bool = False
    """Whether it is, or comes from, a sum of ghosts that had come to be one beam."""
    train: WaveTrain | None = None
    """For light with a spectrum that a cavity has stored: the later round trips that the path stands for too."""
    cavity_error: float = 0.0
    """The estimated relative error of the last sum over a cavity's round trips that it comes from."""

    # What a ray is

    @property
    def position(self) -> np.ndarray:
        """(x, y, z) on the table, in m."""
        return self.frame.origin

    @property
    def direction(self) -> np.ndarray:
        """A unit vector on the table."""
        return self.frame.normal

    @property
    def source(self) -> str:
        """The name of the part that emitted it."""
        return self.emission.source

    @property
    def wavelength(self) -> float:
        """In vacuum, in m."""
        return self.emission.wavelength

    @property
    def route(self) -> tuple[str, ...]:
        """The names of the parts that it has met, from the source on."""
        return listed(self.parts_met)

    @property
    def last_part(self) -> str:
        """The name of the part that it is at, or has just left."""
        return self.parts_met.last

    @property
    def jones(self) -> np.ndarray:
        """2 × D: the Jones vector here, in (H, V), for each of the D components of the source's state.

        D is 2 for a single beam. A source of n beams has D = 2n, and only this beam's two columns are not zero.
        """
        a, b, c, d = self.jones_matrix
        return np.array((self._among_all_beams(a, b), self._among_all_beams(c, d)))

    @property
    def field(self) -> np.ndarray:
        """3 × D: the columns of `jones` as vectors on the table."""
        return np.array(self.field_rows())

    def field_rows(self) -> list[tuple[complex, ...]]:
        """`field` as plain numbers."""
        a, b, c, d = self.jones_matrix
        axes = zip(self.frame.u, self.frame.v, strict=True)
        return [self._among_all_beams(h * a + v * c, h * b + v * d) for h, v in axes]

    @property
    def strength(self) -> float:
        """The Frobenius norm of `jones_matrix`, which bounds the amplitude that any state has here."""
        a, b, c, d = self.jones_matrix
        return math.hypot(abs(a), abs(b), abs(c), abs(d))

    @property
    def phase(self) -> float:
        """k times the optical path, reduced to one turn in float64."""
        return math.tau * math.remainder(self.optical_path / self.wavelength, 1.0)

    def stage_of(self, part: str, default: int) -> int:
        """The stage of a part's motion during which the path exists; `default` if it has not met that part."""
        return next((instant.stage for instant in self.instants if instant.part == part), default)

    def profile_key(self) -> Hashable:
        """Equal for two rays only if their scalar fields are the same everywhere, phase included."""
        return self.route, self.frame, self.optical_path, self.n, self.beam.key()

    # Where it stands against a plane

    def distance_to(self, plane: Plane) -> float:
        """Along the ray, in m; negative if the plane is behind it."""
        (x, y, z), (dx, dy, dz) = self.frame.at, self.frame.w
        (cx, cy, cz), (nx, ny, nz) = plane.at, plane.w
        return ((cx - x) * nx + (cy - y) * ny + (cz - z) * nz) / (dx * nx + dy * ny + dz * nz)

    def spot(self, plane: Plane) -> np.ndarray:
        """Its coordinates (x′, y′) on a plane that it stands on, in m."""
        return np.array(plane.local(self.frame.at))

    def slope(self, plane: Plane) -> np.ndarray:
        """n times its direction, along a plane's axes."""
        x, y = plane.components(self.frame.w)
        return np.array((self.n * x, self.n * y))

    def onto(self, plane: Plane) -> Matrix:
        """The linear map from the beam's transverse coordinates to a plane's."""
        return self.frame.projection(plane, plane.w)

    def beam_on(self, plane: Plane) -> Beam:
        """The profile in the coordinates of a plane through the ray's position, with |E|² per area of that plane."""
        frame = self.frame
        if frame.w == plane.w and frame.u == plane.u:
            return self.beam
        return self.beam.remapped(frame.projection(plane, plane.w), _flight(frame, plane, frame.w, self.n))

    def footprint(self, plane: Plane) -> tuple[np.ndarray, np.ndarray]:
        """The centre (m) and the covariance (m²) of the bulk of its light, on a plane."""
        moments, onto = self.beam.moments(), as_array(self.onto(plane))
        return self.spot(plane) + onto.dot(moments.centre[:2]), onto.dot(moments.covariance[:2, :2]).dot(onto.T)

    def clearance(self, plane: Plane, outline: Outline) -> float:
        """How many standard deviations the beam's centre lies inside an outline; negative outside."""
        return outline.clearance(*self.footprint(plane))

    def is_well_inside(self, plane: Plane, outline: Outline) -> bool:
        """A quick test that `clearance` is above `Beam.sigmas`. It may say False of a beam that only just fits."""
        if not BOUNDING_CONE.on:
            return False
        room = WELL_INSIDE * outline.inner - math.dist(self.frame.at, plane.at)
        return self.beam.cone()[0] < room * abs(dot(self.frame.w, plane.w))

    def centre_offset(self, plane: Plane) -> float:
        """How far the centre of its `footprint` is from a plane's origin, in m."""
        x, y = plane.local(self.frame.at)
        if self.beam.diffracted is None:
            return math.hypot(x, y)
        (a, b, c, d), (own_x, own_y, _, _) = self.onto(plane), self.beam.diffracted.centre.tolist()
        return math.hypot(x + a * own_x + b * own_y, y + c * own_x + d * own_y)

    def near(self, plane: Plane, outline: Outline, sigmas: float) -> bool:
        """Whether the beam's centre lies inside an outline, or within so many standard deviations of it."""
        return self.centre_offset(plane) < outline.inner or self.clearance(plane, outline) > -sigmas

    def s_direction(self, plane: Plane) -> Vector:
        """The normal to the plane of incidence; y′ at normal incidence.

        Beams that overlap in angle share one. A coating that treated them differently would not conserve energy.
        """
        s = cross(self.frame.w, plane.w)
        s = unit(s) if dot(s, s) > 1e-18 else plane.v
        if self.emission.s_axes is None:
            return s
        in_use = self.emission.s_axes.setdefault(self.last_part, [])
        divergence = math.sqrt(self.beam.start.xx.imag / self.beam.start.k)
        overlapping = min(SHARED_PLANE_SIGMAS * divergence, SHARED_PLANE_ANGLE)
        for other in in_use[:MOST_PLANES_OF_INCIDENCE]:
            if 1 - dot(s, other) ** 2 < overlapping**2:
                return other
        in_use.append(s)
        return s

    # Moving on

    def advance(self, distance: float, to: str | None = None) -> "Ray":
        """The ray `distance` metres farther on. `to` names the part that it meets there."""
        parts_met = self.parts_met if to is None else History(self.parts_met, to)
        if not distance:
            return self._replace(parts_met=parts_met)
        frame, n = self.frame, self.n
        return self._replace(
            frame=frame._replace(at=plus(frame.at, distance, frame.w)),
            beam=self.beam.then(FreeSpace(distance, n)),
            parts_met=parts_met,
            optical_path=self.optical_path + n * distance,
            group_path=self.group_path + self.n_group * distance,
        )

    def to(self, plane: Plane) -> "Ray":
        """The ray where it crosses a plane."""
        return self.advance(self.distance_to(plane))

    # What a part can do to it

    def scaled(self, factor: complex) -> "Ray":
        """The ray with its field multiplied by a number.

        Args:
            factor: An amplitude, so the power goes as |factor|².
        """
        a, b, c, d = self.jones_matrix
        return self._replace(jones_matrix=(a * factor, b * factor, c * factor, d * factor))

    def filtered(self, first: Vector, along: complex, across: complex) -> "Ray":
        """The ray behind a linear retarder or polarizer: diag(along, across) in that element's own axes.

        Args:
            first: The first axis, as a direction on the table, such as `pose.along(angle)`.
            along: The factor on the field's component along that axis, as the ray sees it.
            across: The factor on the other component.
        """
        if along == across:  # then the axis does not matter, and may even lie along the ray
            return self if along == 1 else self.scaled(along)
        x, y = self.frame.components(first)
        extra = (along - across) / (x * x + y * y)
        matrix = across + extra * x * x, extra * x * y, extra * x * y, across + extra * y * y
        return self._replace(jones_matrix=product(matrix, self.jones_matrix))

    def transformed(self, plane: Plane, jones: np.ndarray) -> "Ray":
        """The ray behind any Jones matrix.

        The matrix acts on the field's components along x′ and y′, whichever way the ray goes. So a rotation turns the
        field the same way about the normal on a pass from behind, as a Faraday rotator does. For a reciprocal
        element, give the transpose where `dot(ray.frame.w, plane.w) < 0`.

        Args:
            plane: The element's frame.
            jones: 2 × 2, in that plane's x′ and y′.
        """
        x, y = self.frame.components(plane.u)
        sense = math.copysign(1, dot(self.frame.w, plane.w))
        basis = as_array((x, y, -sense * y, sense * x)) / math.hypot(x, y)
        return self._replace(jones_matrix=product((basis.T @ jones @ basis).ravel().tolist(), self.jones_matrix))

    def reflect(self, plane: Plane, s: complex = 1, p: complex = 1) -> "Ray":
        """The ray that a mirror sends on: a perfect conductor (r_s = −1), times a factor for each polarization.

        The field is minus its own mirror image, so it changes as the profile's coordinates do.

        Args:
            plane: The mirror. The ray must stand on it.
            s: The factor on the amplitude of s light. Default: 1.
            p: The factor on the amplitude of p light. Default: 1.
        """
        onward = Plane.facing(self.frame.at, mirrored(self.frame.w, plane.w))
        a, b, c, d = image = self.frame.projection(onward, plane.w)
        # A coating that treats s and p alike has no plane of incidence, and must not claim one for later rays.
        coated, factor = (self, -s) if s == p else (self.filtered(self.s_direction(plane), s, p), -1)
        return self._replace(
            frame=onward,
            jones_matrix=product((a * factor, b * factor, c * factor, d * factor), coated.jones_matrix),
            beam=self.beam.remapped(image),
        )

    def refract(self, plane: Plane, n: float = 1.0, n_group: float = 1.0) -> "Ray":
        """The ray behind a flat surface, by Snell's law. No light is reflected.

        Args:
            plane: The surface. The ray must stand on it.
            n: The refractive index behind it. Default: 1.
            n_group: The group index behind it. Default: 1.
        """
        x, y = plane.components(self.frame.w)
        if abs(x) + abs(y) < NORMAL_INCIDENCE:
            return self._replace(n=n, n_group=n_group)
        onward, jones_matrix = self._bent(plane, x * (self.n / n), y * (self.n / n))
        beam = _off_plane(self.beam_on(plane), plane, onward, n)
        return self._replace(frame=onward, jones_matrix=jones_matrix, beam=beam, n=n, n_group=n_group)

    def emerge(self, entered: "Ray", plane: Plane) -> "Ray":
        """`refract` out of glass with parallel faces, free of rounding: the ray goes on as `entered` came in."""
        onward = entered.frame._replace(at=self.frame.at)
        beam = self.beam if onward == self.frame else _off_plane(self.beam_on(plane), plane, onward, entered.n)
        return self._replace(
            frame=onward, jones_matrix=entered.jones_matrix, beam=beam, n=entered.n, n_group=entered.n_group
        )

    def screen(
        self, plane: Plane, path: float, gradient: Point, power: np.ndarray | None = None, real: RayMap | None = None
    ) -> "Ray":
        """The ray behind a thin phase screen, such as a wedge or a lens.

        At the offset r from the ray, the screen adds the optical path `path` + `gradient`·r − rᵀ·`power`·r/2.

        Args:
            plane: The screen. The ray must stand on it.
            path: In m.
            gradient: (x′, y′). It adds to the sines of the ray's angles.
            power: The focusing power, 2 × 2, in 1/m: for a lens, the identity over its focal length. Default: none.
            real: With `power`: what the screen does to real rays on `plane`, if it has terms beyond the second order.
                See `wavesim.optics.real_rays`. Default: none.
        """
        x, y = plane.components(self.frame.w)
        onward, jones_matrix = self._bent(plane, x + float(gradient[0]) / self.n, y + float(gradient[1]) / self.n)
        beam = self.beam_on(plane)
        if power is not None:
            beam = beam.then(ThinLens(power, real))
        return self._replace(
            frame=onward,
            jones_matrix=jones_matrix,
            beam=_off_plane(beam, plane, onward, self.n),
            optical_path=self.optical_path + path,
            group_path=self.group_path + path,
        )

    def off_plane(self, plane: Plane, frame: Plane, n: float) -> "Ray":
        """For a ray whose `beam` is in a plane's coordinates: the ray that leaves it as `frame`, in the index n."""
        return self._replace(frame=frame, beam=_off_plane(self.beam, plane, frame, n), n=n)

    def through(self, plane: Plane, aperture: Aperture) -> "Ray | None":
        """The ray behind an opening or a pattern; None if no light passes.

        Args:
            plane: Its origin is the aperture's centre. The ray must stand on it.
            aperture: From `wavesim.optics.apertures`, such as `Circle(radius)` or `Rectangle(width, height)`.
        """
        if callable(aperture) and not hasattr(aperture, "box"):
            raise SceneError("`through` takes an aperture, not a function. Let a Mask(function=…) `interact` instead.")
        if not self.beam.unbounded and isinstance(aperture, Outline) and is_plain_shape(aperture):
            clearance = math.inf if self.is_well_inside(plane, aperture) else self.clearance(plane, aperture)
            if clearance > self.beam.sigmas:
                return self if self.beam.diffracted is None else self.past_rim(plane, aperture)
            if clearance < -FAR_OUTSIDE * self.beam.sigmas and self.beam.diffracted is None:
                return None
        beam = self.beam_on(plane).cut(with_present_names(aperture), self.spot(plane), self.last_part)
        return None if beam is None else self.with_beam_on(plane, beam)

    def past_rim(self, plane: Plane, aperture: Aperture) -> "Ray":
        """The ray behind an opening that the bulk of its light clears. The rim may still cut faint scattered light."""
        return self.with_beam_on(plane, self.beam_on(plane).past_rim(aperture, self.spot(plane), self.last_part))

    def in_stages(self, count: int) -> "list[tuple[int, Ray]]":
        """(stage, ray) for each of `count` equal stages of the present part's motion. Their light adds incoherently.

        A ray that has been here before belongs to one stage already, and keeps it.
        """
        if (stage := self.stage_of(self.last_part, default=-1)) >= 0:
            return [(stage, self)]
        ray = self.scaled(count**-0.5)
        return [(i, ray._replace(instants=(*self.instants, Instant(self.last_part, i, count)))) for i in range(count)]

    def _among_all_beams(self, from_h: complex, from_v: complex) -> tuple[complex, ...]:
        """A row of D entries, with these two in the place of the ray's own beam."""
        which, count = self.emission.beam
        return (0j, 0j) * which + (from_h, from_v) + (0j, 0j) * (count - which - 1)

    def _bent(self, plane: Plane, x: float, y: float) -> tuple[Plane, JonesMatrix]:
        """The frame that goes onward with these components along x′ and y′, and the field turned with it."""
        cosine_squared = 1 - x * x - y * y
        if cosine_squared <= LEAST_COSINE_SQUARED:
            raise TooSteep(
                f"part '{self.last_part}': the beam meets it so steeply that no light gets through. "
                "Check its normal and tilt."
            )
        z = math.copysign(math.sqrt(cosine_squared), dot(self.frame.w, plane.w))
        onward = Plane.facing(self.frame.at, plane.spanned(x, y, z))
        return onward, product(self.frame.rotation(onward), self.jones_matrix)

    def with_beam_on(self, plane: Plane, beam: Beam) -> "Ray":
        """The ray with a profile that is given in a plane's coordinates."""
        return self._replace(beam=_off_plane(beam, plane, self.frame, self.n))


def _off_plane(beam: Beam, plane: Plane, frame: Plane, n: float) -> Beam:
    """A profile that is given on a plane, in the frame of the chief ray that leaves it in a medium of index n."""
    if frame.w == plane.w and frame.u == plane.u:
        return beam
    return beam.remapped(plane.projection(frame, plane.w), _flight(plane, frame, frame.w, n))


def _flight(start: Plane, end: Plane, direction: Vector, n: float) -> Flight | None:
    """None if the planes are parallel."""
    return None if abs(dot(start.w, end.w)) > PARALLEL else Flight(start, end, direction, n)
