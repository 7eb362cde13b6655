"""Light that has just left a stop, and its fork into one path for each of the pattern's orders.

A profile is paraxial about its chief ray. So when a pattern sends much of its light far off that ray, the path is taken
back to the stop, and leaves it again once for each `Order`. The part knows nothing of this: it may be any thin one.
"""

import functools
import math

import numpy as np

from wavesim.optics.apertures import Bars, is_plain_shape
from wavesim.optics.beam import BULK_BANDWIDTH, Beam
from wavesim.optics.geometry import as_array, dot, inverse, minus
from wavesim.optics.grid import PASSBAND
from wavesim.optics.lit_pattern import LitPattern
from wavesim.optics.orders import Order, diffracted, orders_taken
from wavesim.optics.ray import Ray
from wavesim.optics.steps import CoordinateChange, FreeSpace, Step, Stop, ray_matrix
from wavesim.parts.detectors import Detector
from wavesim.parts.sources import Source
from wavesim.parts.stops import Screen
from wavesim.trace.optical_table import Hit, OpticalTable

STEEP_ORDER = 0.05
"""In rad. Beyond this, θ²/2 passes 1e-3."""
STEEP_SHARE, FEW_ORDERS = 0.1, 9
"""A path forks if steep orders hold this share of its light, or if it has no more orders than a weak crossed grating.
A blaze of eight steps, which puts 5 % into a dozen steep orders, then stays on one path."""
MOST_ORDERS = 32
"""Of one pattern: all that a Ronchi ruling of 30 lines/mm has. Fainter ones go with their neighbours."""
FAINTEST_ORDER = 0.1
"""Times `accuracy`: the least share of the light that has a path. Beside an order of 1 %, that is 1 % of a frame."""
SAME_ANGLE, SAME_DIRECTION = 1.5e-6, 1 - 1e-12
"""The angle between two directions that are taken to be the same, in rad, and about its cosine."""
FACING = math.cos(0.1)
"""Of the angle within which a detector faces a beam, or is parallel to a pattern."""
NEAR_FIELD_SAMPLES = 2e7
"""Orders that overlap on a detector stay one path if a grid of this size holds them all: 160 MB."""
WIDEST_FAN, FAN_SAMPLES = math.cos(math.radians(35)), 1e6
"""Orders that meet only stops and one detector stay one path, if those lie within this angle of it and a grid of this
size holds all the orders. Each would cost about as much by itself."""
ORDERS_OF_A_SINE = 3
"""So few fork all the same: the grids at later stops would have to span the gaps between them."""
THIN = 1e-9
"""In m. Light that has gone no farther than this has not left the plane of a stop."""


class Scattered:
    """A ray as it leaves a part at which a stop has cut it.

    Args:
        hit: The light that arrived.
        ray: The light that leaves.
        accuracy: The run's.

    Attributes:
        stop: Of the part's stops, the one that scatters most widely.
    """

    def __init__(self, hit: Hit, ray: Ray, accuracy: float) -> None:
        self.hit = hit
        self.ray = ray
        self.accuracy = accuracy
        stops = ray.beam.stops[len(hit.ray.beam.stops) :]
        self.stop = stops[0] if len(stops) == 1 else max(stops, key=spread_of)

    @property
    def share(self) -> float:
        """That of the source's light which the orders of earlier patterns have left to this path."""
        return math.prod(order.share for order in orders_taken(self.ray))

    @functools.cached_property
    def steps(self) -> list[Step]:
        """Those that the part has added."""
        steps, history = [], self.ray.beam.history
        while history is not None and history is not self.hit.ray.beam.history:
            steps.append(history.last)
            history = history.before
        return steps[::-1]

    @functools.cached_property
    def arriving(self) -> Beam:
        """The beam just before the stop, in the stop's coordinates."""
        return _replayed(self.hit.ray.beam, self.steps[: self._index]) or self.hit.ray.beam

    @property
    def passes_bulk(self) -> bool:
        """Whether any of the bulk of the light falls on the stop's opening."""
        return not (self.stop.box & self.arriving.moments().box(self.arriving.sigmas)).empty

    @functools.cached_property
    def onto_face(self) -> np.ndarray | None:
        """The matrix from the stop's coordinates to those of the part's face; None if the part is not thin."""
        if math.dist(self.ray.frame.at, self.hit.ray.frame.at) > THIN:
            return None
        return as_array(self.ray.onto(self.hit.face.plane)) @ ray_matrix(self.steps[self._index :])[:2, :2]

    @functools.cached_property
    def pattern(self) -> LitPattern | None:
        """None if the part is not thin."""
        if self.onto_face is None:
            return None
        sines = self.onto_face.T @ self.ray.slope(self.hit.face.plane)
        return LitPattern(self.stop, self.arriving, sines, self.ray.n, self.accuracy)

    def by(self, order: Order) -> Ray | None:
        """The ray that leaves by one order of the stop's pattern; None if that is evanescent."""
        assert self.onto_face is not None
        beam = self.arriving.cut(order, self.stop.offset, self.stop.part)
        beam = beam and _replayed(beam, self.steps[self._index + 1 :])
        if beam is None:
            return None
        x, y = (inverse(self.onto_face).T @ order.frequency).tolist()
        ray = self.ray._replace(beam=beam).scaled(math.sqrt(order.share))
        return diffracted(ray, self.hit.face.plane, (x, y), cycles=float(order.frequency @ self.stop.offset))

    @functools.cached_property
    def _index(self) -> int:
        return next(index for index, step in enumerate(self.steps) if step is self.stop)


def spread_of(stop: Stop) -> float:
    """The spatial frequency out to which a stop sends the bulk of its light, in cycles/m."""
    from_edges = min(BULK_BANDWIDTH * max(stop.edge_density.tolist()), stop.aperture.max_bandwidth)
    return max(math.hypot(*stop.aperture.bandwidth), from_edges)


def may_have_orders(stop: Stop) -> bool:
    """Whether it is a row of slits, or a pattern other than a diffuser's."""
    aperture = stop.aperture
    if isinstance(aperture, Bars):
        return len(aperture.centres) > 2
    return not (is_plain_shape(aperture) or getattr(aperture, "is_random", False))


def steep_orders(scattered: Scattered, table: OpticalTable) -> list[Order]:
    """The orders into which a path should fork; none if it should go on as it is."""
    wavelength, stop = scattered.ray.wavelength, scattered.stop
    if not may_have_orders(stop) or not _may_be_steep(stop, wavelength) or scattered.pattern is None:
        return []
    faintest = min(FAINTEST_ORDER * scattered.accuracy / scattered.share, STEEP_SHARE)
    orders = scattered.pattern.orders(faintest, MOST_ORDERS)
    steep = sum(order.share for order in orders if wavelength * math.hypot(*order.frequency) > STEEP_ORDER)
    has_evanescent_orders = (
        np.any(stop.aperture.bandwidth > scattered.pattern.band) or scattered.pattern.evanescent_share > STEEP_SHARE
    )
    needs_paths = (
        steep > STEEP_SHARE or (steep > scattered.accuracy and len(orders) <= FEW_ORDERS) or has_evanescent_orders
    )
    if not needs_paths or _ends_in_the_near_field(scattered, orders, table):
        return []
    return [] if not has_evanescent_orders and _go_the_same_way(scattered, orders, table) else orders


def _may_be_steep(stop: Stop, wavelength: float) -> bool:
    """Whether its pattern reaches steep angles, or its edges send much light there: e/(2π²F) of it beyond F."""
    steep = STEEP_ORDER / wavelength
    from_edges = sum(stop.edge_density.tolist()) / (2 * math.pi**2 * steep)
    return spread_of(stop) >= steep and (math.hypot(*stop.aperture.bandwidth) >= steep or from_edges > STEEP_SHARE)


def goes_straight_on(start: Ray, ray: Ray) -> bool:
    """Whether a path has been neither turned nor focused since it was `start`.

    Two mirrors or gratings may turn it back into its old direction. A plate only moves it aside, by less than its way
    through the glass, and only its ghosts are reflected, inside that glass.
    """
    if dot(start.frame.w, ray.frame.w) < SAME_DIRECTION:
        return False
    since = ray.beam.steps[len(start.beam.steps) :]
    in_glass, is_reflected = 0.0, False
    for step in since:
        if isinstance(step, CoordinateChange):
            a, b, c, d = step.matrix
            is_reflected |= a * d < b * c
        elif isinstance(step, FreeSpace):
            if is_reflected and (step.n == 1 or ray.ghost == start.ghost):
                return False
            in_glass, is_reflected = in_glass + (step.n != 1) * abs(step.length), False
    aside = math.hypot(*start.frame.local(ray.frame.at))
    if aside > in_glass + THIN + SAME_ANGLE * math.dist(start.frame.at, ray.frame.at):
        return False
    return not ray_matrix(since)[2:, :2].any()


def _replayed(beam: Beam, steps: list[Step]) -> Beam | None:
    """The beam behind steps that another has taken; None if a stop leaves no light."""
    for step in steps:
        if not isinstance(step, Stop):
            beam = beam.then(step)
        elif step.rim:
            beam = beam.past_rim(step.aperture, step.offset, step.part)
        elif cut := beam.cut(step.aperture, step.offset, step.part):
            beam = cut
        else:
            return None
    return beam


def _go_the_same_way(scattered: Scattered, orders: list[Order], table: OpticalTable) -> bool:
    """Whether nothing is left on the table that could part the orders, and one small grid holds them all."""
    ray, met = scattered.ray, set(scattered.ray.route)
    if scattered.pattern is None or len(orders) <= ORDERS_OF_A_SINE:
        return False
    detectors = 0
    for name, (_, part, pose, _) in table.placed.items():
        if isinstance(part, Source) or name in met:
            continue
        if not isinstance(part, Screen | Detector) or getattr(part, "reflective", False):
            return False
        towards = minus(pose.at, ray.frame.at)
        if dot(towards, ray.frame.w) < WIDEST_FAN * math.hypot(*towards) - THIN:
            return False
        detectors += isinstance(part, Detector)
    return detectors == 1 and bool(np.prod(2 * scattered.pattern.box.half * _band_of(orders) / PASSBAND) < FAN_SAMPLES)


def _band_of(orders: list[Order]) -> np.ndarray:
    """That which holds the bulk of each, in cycles/m."""
    return np.max([np.abs(order.frequency) + order.bandwidth for order in orders], axis=0)


def _ends_in_the_near_field(scattered: Scattered, orders: list[Order], table: OpticalTable) -> bool:
    """Whether the orders still overlap on the detector that comes next, so that one grid serves them all."""
    ray, pattern = scattered.ray, scattered.pattern
    hit = table.next_hit(ray, scattered.hit.number)
    if pattern is None or len(orders) < 2 or hit is None or not isinstance(hit.placed.part, Detector):
        return False
    detectors = sum(isinstance(placed.part, Detector) for placed in table.placed.values())
    normal = hit.face.plane.w
    faces = dot(normal, ray.frame.w) > FACING or abs(dot(normal, scattered.hit.face.plane.w)) > FACING
    if not faces or (hit.placed.part.ports and detectors > 1):
        return False

    walk_off = math.dist(ray.frame.at, hit.ray.frame.at) * ray.wavelength  # for each cycle/m
    spacing = min(math.dist(order.frequency, orders[0].frequency) for order in orders[1:])
    lit = pattern.box.half if pattern.arriving.unbounded else np.minimum(pattern.box.half, pattern.bulk.half)
    if walk_off * spacing > 2 * lit.max():
        return False
    band = _band_of(orders)
    seen = np.minimum(pattern.box.half, hit.placed.part.sensitive().box.half + walk_off * band)
    return bool(np.prod(2 * (seen + walk_off * band) * band / PASSBAND) < NEAR_FIELD_SAMPLES)
