"""Light inside a convex piece of glass with flat sides: a plate, a cube or a prism.

The ray is followed from side to side. At each, part of it leaves by Snell's law and part is reflected and goes on,
until what is left is too faint to matter. Between parallel sides the rays that leave are the terms of Airy's sum, and
they interfere at a detector as any paths do (Hecht, Optics, chapter 9). If they are many, `optics.circulating` sums
them as a few. Light that reaches a ground edge is lost.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, NamedTuple

import numpy as np

from wavesim.errors import LimitError
from wavesim.optics.apertures import Outline
from wavesim.optics.circulating import Circulating, circulating
from wavesim.optics.geometry import Plane, dot, minus
from wavesim.optics.ray import PARALLEL, Ray
from wavesim.parts.base import FromInside
from wavesim.parts.coatings import FaceCoating, Split, faintest_ghost, split_at_face
from wavesim.parts.materials import Material
from wavesim.schema.quantities import quantity

MOST_REFLECTIONS = 4000
"""Inside one part, for one ray that arrives. An etalon that is followed beam by beam needs so many for R = 0.995."""
FEW_REFLECTIONS = 30
"""Past so many, light that is no ghost is cut by its amplitude too, as between a splitter and a metal. A margin."""
ETALON_SEARCH, ETALON_SHARE = 4, 0.3
"""A plate is tried as a cavity if, after so many reflections, this share of the amplitude that entered is left."""
ALONG_A_SIDE = 1e-9
"""A ray whose cosine with a side's normal is less runs along that side, but for rounding."""
FROM_INSIDE = (
    "the beam reaches one of its faces from inside. Another part overlaps it, or the beam enters by its side. "
    "Move them apart."
)

Wedge = Annotated[float, *quantity("angle", -0.2, 0.2, bare=0.2, usual="deg")]
"""The angle between the two faces of a plate."""


class Side(NamedTuple):
    """One polished surface of a solid.

    Args:
        plane: Its normal points out of the glass.
        outline: About that plane's origin.
        coating: A coating, or a function with the last four arguments of `split_at_face`, for a splitter's film.
    """

    plane: Plane
    outline: Outline
    coating: FaceCoating | Callable[[Ray, Plane, float, bool], Split]

    def split(self, ray: Ray, n_beyond: float, entering: bool) -> Split:
        """Share a ray that stands on it. `entering` is whether the ray comes from the side that the normal is on."""
        if callable(self.coating):
            return self.coating(ray, self.plane, n_beyond, entering)
        return split_at_face(self.coating, ray, self.plane, n_beyond, entering)

    def holds(self, ray: Ray) -> bool:
        """Whether a ray that stands on its plane is within its outline."""
        spot = ray.spot(self.plane)
        return math.hypot(*spot) < self.outline.inner or self.outline.clearance(spot, np.eye(2)) > 0


class Stretch(NamedTuple):
    """A straight part of a path inside a solid.

    Attributes:
        start: The ray where it begins.
        end: The ray where it ends.
        side: On which it ends.
        leaving: The light that gets out there; None if none does.
    """

    start: Ray
    end: Ray
    side: Side
    leaving: Ray | None


class Solid(NamedTuple):
    """A piece of glass.

    Args:
        material: What it is made of.
        sides: Its polished surfaces.
        film: A surface inside it, with glass on both sides, as a cube's diagonal is. Default: none.
        clips: Whether each side's edges cut the beam from within, as they do near a prism's apex. They cut no ghost:
            a ghost passes whole or not at all, as its chief ray does. Default: False.
        blemished: From the light that arrives on a side, and that which a perfect side would send on, to that which
            this side does. Default: they are perfect.
    """

    material: Material
    sides: Sequence[Side]
    film: Side | None = None
    clips: bool = False
    blemished: Callable[[Ray, Ray, Side], Ray] = lambda before, after, side: after

    def entrance(self, ray: Ray, face: Plane) -> Side:
        """The side by which a ray enters, which stands on one of the part's faces."""
        side = min(self.sides, key=lambda side: math.dist(side.plane.at, face.at))
        if dot(ray.frame.w, side.plane.w) > 0:
            raise FromInside(FROM_INSIDE)
        return side

    def exits(self, ray: Ray, entrance: Side) -> Iterator[tuple[Side, Ray]]:
        """Each ray that leaves when one arrives on a side from outside, with the side by which it leaves."""
        reflected, entered = self.enter(ray, entrance)
        if reflected:
            yield entrance, reflected
        for stretch in self.stretches(entered, entrance, ray) if entered else ():
            if stretch.leaving:
                yield stretch.side, stretch.leaving

    def enter(self, ray: Ray, entrance: Side) -> tuple[Ray | None, Ray | None]:
        """The reflected and the refracted ray, of one that arrives on a side from outside."""
        n, n_group = self.material.indices(ray.wavelength)
        reflected, transmitted = entrance.split(ray, n, entering=True)
        return (
            reflected and self.blemished(ray, reflected.reflect(entrance.plane), entrance),
            transmitted and self.blemished(ray, transmitted.refract(entrance.plane, n, n_group), entrance),
        )

    def stretches(self, entered: Ray, entrance: Side, outside: Ray) -> Iterator[Stretch]:
        """Follow a ray that has just entered by a side. `outside` is the same light before it did."""
        waiting = [(entered, entrance)]
        for reflections in range(MOST_REFLECTIONS):
            if not waiting:
                return
            start, last = waiting.pop()
            if reflections > FEW_REFLECTIONS and start.strength <= faintest_ghost(start) * outside.strength:
                continue
            is_stored = reflections == ETALON_SEARCH and start.strength > ETALON_SHARE * entered.strength
            if is_stored and (light := self._circulating(start, last, outside)):
                for beam in light.rays:
                    yield from self._there_and_back(beam, last, outside)[0]
                waiting += [(light.rest, last)] if light.goes_on else []
                continue
            stretch, onward = self._stretch(start, last, outside)
            if stretch:
                waiting += [(ray, stretch.side) for ray in onward]
                yield stretch
        raise LimitError(
            f"light is reflected more than {MOST_REFLECTIONS:,} times inside it. Lower the reflectance of its "
            "coatings, or loosen accuracy."
        )

    def _stretch(self, start: Ray, last: Side, outside: Ray) -> tuple[Stretch | None, list[Ray]]:
        """That of a ray which leaves the side `last`, and the rays that go on inside from its end."""
        side = self._next_side(start, last)
        end = side and self._carried(start, side, is_ghost=start.ghost < outside.ghost)
        if side is None or end is None:
            return None, []
        leaving, onward = None, []
        if side is self.film:
            reflected, transmitted = side.split(end, end.n, entering=dot(end.frame.w, side.plane.w) < 0)
            onward += [transmitted] if transmitted else []
        else:
            reflected, transmitted = side.split(end, outside.n, entering=False)
            leaving = transmitted and transmitted.refract(side.plane, outside.n, outside.n_group)
            leaving = leaving and self.blemished(end, leaving, side)
        if reflected:
            onward.append(self.blemished(end, reflected.reflect(side.plane), side))
        return Stretch(start=start, end=end, side=side, leaving=leaving), onward

    def _there_and_back(self, ray: Ray, last: Side, outside: Ray) -> tuple[list[Stretch], Ray | None]:
        """Two stretches across a plate, and the ray that then leaves the side `last` again, if one does."""
        stretches = []
        for _ in range(2):
            stretch, onward = self._stretch(ray, last, outside)
            stretches += [stretch] if stretch else []
            if not (stretch and onward):
                return stretches, None
            [ray], last = onward, stretch.side
        return stretches, ray

    def _circulating(self, ray: Ray, last: Side, outside: Ray) -> Circulating | None:
        """The round trips of a ray in a plate, as a few beams; None if they must be followed one by one."""
        if len(self.sides) != 2:
            return None
        return circulating(ray, lambda beam: self._there_and_back(beam, last, outside)[1], last.plane)

    def _next_side(self, ray: Ray, last: Side) -> Side | None:
        """The first that a ray inside comes to, after leaving `last`."""
        ahead = [side for side in self.sides if dot(ray.frame.w, side.plane.w) > ALONG_A_SIDE]
        if (film := self.film) and film is not last:
            height = dot(minus(ray.frame.at, film.plane.at), film.plane.w)
            if height * dot(ray.frame.w, film.plane.w) < 0:
                ahead.append(film)
        return min(ahead, key=lambda side: ray.distance_to(side.plane), default=None)

    def _is_parallel_plate(self) -> bool:
        return len(self.sides) == 2 and dot(self.sides[0].plane.w, self.sides[1].plane.w) < -PARALLEL

    def _carried(self, ray: Ray, side: Side, is_ghost: bool) -> Ray | None:
        """The ray on a side; None if it misses that side's outline.

        Between two parallel sides it goes on all the same. The trace stops it where it leaves, and so knows its power.
        """
        arrived = through_glass(ray, side.plane, self.material)
        if is_ghost:
            return arrived if self._is_parallel_plate() or side.holds(arrived) else None
        if self.clips and not ray.beam.unbounded:
            return arrived.through(side.plane, side.outline)
        return arrived


def through_glass(ray: Ray, plane: Plane, material: Material) -> Ray:
    """A ray inside a material where it comes to a plane, less what is absorbed on the way."""
    distance = ray.distance_to(plane)
    arrived = ray.advance(distance)
    return arrived.scaled(material.attenuation(ray.wavelength, distance)) if material.absorbs else arrived


def port_of(side: Side, entrance: Side) -> str:
    """Light that leaves by the side opposite to that which it came in by is "transmitted"; any other, "reflected"."""
    return "transmitted" if dot(side.plane.w, entrance.plane.w) < -0.5 else "reflected"


def facing_back(plane: Plane) -> Plane:
    """The same plane with its normal reversed, by half a turn about y′."""
    return plane._replace(u=plane.spanned(-1.0, 0.0), w=plane.spanned(0.0, 0.0, -1.0))


def wedged(plane: Plane, wedge: float, angle: float) -> Plane:
    """A plane with its normal turned by `wedge` toward the direction `angle`, from x′ toward y′. Both are in rad."""
    return plane.rolled(angle).tilted(wedge, 0).rolled(-angle) if wedge else plane
