"""Fields that wander within an exposure. The table is traced at a few of their values, and the light is added.

    ⟨I⟩ = ∫ I(x) N(x) dx ≈ Σ_i w_i I(x_i)

N is the Gaussian distribution of the fields x. The nodes x_i and weights w_i are those of Gauss-Hermite quadrature
for up to three fields, and of the 2n-point rule of degree three for more (Stroud, Approximate Calculation of Multiple
Integrals, 1971).
"""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from wavesim.errors import SceneError
from wavesim.optics.geometry import Plane, Vector, dot, minus, plus
from wavesim.optics.ray import Instant, Ray
from wavesim.parts.addresses import Quantity, numeric_value, split_address, with_changes
from wavesim.parts.base import Part
from wavesim.parts.detectors import Detector
from wavesim.parts.sources import STATE_FIELDS
from wavesim.trace.optical_table import PlacedPart
from wavesim.trace.traced import Trace

MAX_FIELDS = 12
"""They take 24 traces, about as many as three fields do."""
NODES_PER_FIELD = {1: 9, 2: 5, 3: 3}
"""By the number of fields: the most that keep the traces to 27."""
_BENCH = ""  # stands in `Instant.part` for the jitter of the whole bench; no part can have this name
_MOVES = ("tilt", "shift", "at", "normal", "distance", "angle")


def jitter_instant(ray: Ray) -> int:
    """Which of the `instants` a ray belongs to."""
    return ray.stage_of(_BENCH, default=0)


def quadrature(count: int) -> list[tuple[float, list[float]]]:
    """(weight, node) for the mean over `count` independent normal variables of unit variance."""
    if count in NODES_PER_FIELD:
        nodes, weights = np.polynomial.hermite_e.hermegauss(NODES_PER_FIELD[count])
        rules = itertools.product(zip(nodes.tolist(), (weights / weights.sum()).tolist(), strict=True), repeat=count)
        return [(math.prod(weight for _, weight in rule), [node for node, _ in rule]) for rule in rules]
    # Each variable is moved alone, in 2 of the 2n nodes. It takes a move of √n to give it a variance of 1.
    return [(0.5 / count, (sign * math.sqrt(count) * row).tolist()) for row in np.eye(count) for sign in (1, -1)]


def instants(parts: Mapping[str, Part], jitter: Mapping[str, Quantity]) -> list[tuple[float, dict[str, Part]]]:
    """Weighted versions of the parts that average over the jitter, given as a standard deviation at each address."""
    if len(jitter) > MAX_FIELDS:
        raise SceneError(f"{len(jitter)} fields jitter, past the limit of {MAX_FIELDS}.")
    centres = {address: numeric_value(parts, address) for address in jitter}
    for address in jitter:
        name, path = split_address(address)
        if path[0] in STATE_FIELDS or (isinstance(parts.get(name), Detector) and path[0] not in _MOVES):
            raise SceneError(f"'{address}' cannot jitter. Give a source a mixed state, and a detector its own noise.")

    def parts_at(node: list[float]) -> dict[str, Part]:
        changes = {
            address: spread._replace(size=centres[address] + deviations * spread.size).written
            for (address, spread), deviations in zip(jitter.items(), node, strict=True)
        }
        return with_changes(parts, changes)

    return [(weight, parts_at(node)) for weight, node in quadrature(len(jitter))]


def mixture(at_rest: Trace, traces: list[tuple[float, Trace]]) -> Trace:
    """One trace that holds the rays of all. Each is moved, with the part that it is at, to where that part rests."""
    out = Trace(at_rest.table, segments=at_rest.segments, prepared=at_rest.prepared)
    for index, (weight, one) in enumerate(traces):
        instant = Instant(_BENCH, index, len(traces))
        for name, rays_at in one.rays_at.items():
            start, end = _own_frame(one.table.placed[name]), _own_frame(at_rest.table.placed[name])
            out.rays_at[name].clipped |= rays_at.clipped
            for gathered, rays in zip(out.rays_at[name].lists(), rays_at.lists(), strict=True):
                for ray in rays:
                    moved = ray._replace(frame=_carried(ray.frame, start, end), instants=(*ray.instants, instant))
                    gathered.append(moved.scaled(math.sqrt(weight)))
    return out


def _own_frame(placed: PlacedPart) -> Plane:
    return placed.pose.rolled(getattr(placed.part, "angle", 0))


def _carried(frame: Plane, start: Plane, end: Plane) -> Plane:
    """A frame after the rigid motion that takes `start` to `end`."""
    if start == end:
        return frame

    def turned(direction: Vector) -> Vector:
        return end.spanned(*start.components(direction), dot(start.w, direction))

    at = plus(end.at, 1.0, turned(minus(frame.at, start.at)))
    return frame._replace(at=at, u=turned(frame.u), v=turned(frame.v), w=turned(frame.w))
