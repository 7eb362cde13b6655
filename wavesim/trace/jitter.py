"""Fields that wander within an exposure. The table is traced at a few of their values, and the light is added."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wavesim.errors import SceneError
from wavesim.optics.geometry import Plane, Vector, dot, plus
from wavesim.optics.ray import Ray
from wavesim.parts.addresses import Quantity, numeric_value, split_address, with_changes
from wavesim.parts.base import Part
from wavesim.parts.detectors import Detector
from wavesim.parts.sources import STATE_FIELDS
from wavesim.trace.tracer import Trace

MAX_FIELDS = 12
_MOVES = ("tilt", "shift", "at", "normal", "distance", "angle")


def instants(parts: Mapping[str, Part], jitter: Mapping[str, Quantity]) -> list[tuple[float, dict[str, Part]]]:
    """Weighted versions of the parts that average over independent Gaussian jitter of each field.

    Up to three fields get Gauss-Hermite rules. More get a rule that is exact only to second order in the jitter.
    """
    if len(jitter) > MAX_FIELDS:
        raise SceneError(f"{len(jitter)} fields jitter, past the limit of {MAX_FIELDS}.")
    centres = {address: numeric_value(parts, address) for address in jitter}
    for address in jitter:
        name, path = split_address(address)
        if path[0] in STATE_FIELDS or (isinstance(parts.get(name), Detector) and path[0] not in _MOVES):
            raise SceneError(f"'{address}' cannot jitter. Give a source a mixed state, and a detector its own noise.")
    count = len(jitter)
    if count <= 3:
        nodes, weights = np.polynomial.hermite_e.hermegauss((9, 5, 3)[count - 1])
        rules = itertools.product(zip(nodes, weights / weights.sum(), strict=True), repeat=count)
        points = [(math.prod(weight for _, weight in rule), [node for node, _ in rule]) for rule in rules]
    else:
        points = [(0.5 / count, list(sign * math.sqrt(count) * row)) for row in np.eye(count) for sign in (1, -1)]

    def moved(point: list[Any]) -> dict[str, Part]:
        pairs = zip(jitter.items(), point, strict=True)
        return with_changes(
            parts, {key: one._replace(size=centres[key] + float(z) * one.size).written for (key, one), z in pairs}
        )

    return [(weight, moved(point)) for weight, point in points]


def mixture(still: Trace, traces: list[tuple[float, Trace]]) -> Trace:
    """One trace that holds the rays of all. Each is moved, with the part that it is at, to where that part rests."""
    out = Trace(still.table, segments=still.segments, prepared=still.prepared)
    for index, (weight, one) in enumerate(traces):
        for name, traffic in one.traffic.items():
            here, home = (table.placed[name] for table in (one.table, still.table))
            start, end = (placed.pose.rolled(getattr(placed.part, "angle", 0)) for placed in (here, home))
            out.traffic[name].clipped |= traffic.clipped
            for kind in ("arriving", "recorded", "unclipped", "leaving", "dropped", "escaped"):
                rays = (
                    ray._replace(instants=(*ray.instants, ("", index, len(traces)))) for ray in getattr(traffic, kind)
                )
                getattr(out.traffic[name], kind).extend(
                    _carried(ray, start, end).scaled(math.sqrt(weight)) for ray in rays
                )
    return out


def _carried(ray: Ray, start: Plane, end: Plane) -> Ray:
    if start == end:
        return ray

    def turned(direction: Vector) -> Vector:
        return end.spanned(*start.components(direction), dot(start.w, direction))

    at, u, v, w = ray.frame
    return ray._replace(
        frame=Plane(plus(end.at, 1.0, turned(plus(at, -1.0, start.at))), turned(u), turned(v), turned(w))
    )
