"""What to say of light that meets the rim of a part, or skims along a mirror.

The trace takes a part to be one plane of the beam: a ray at r across the chief ray meets it, or not, wherever that ray
is heading. Real rays, which go from r with the slope p, tell how much light that puts on the wrong side of a mirror's
edge. If that is the share η of the power, the field is out by √η. It interferes with the rest, so a frame is out by
about √(2η/(1 + 2η)). Where the beam goes on to a detector, η is taken of the light that falls there.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wavesim.optics.apertures import Outline, Rectangle
from wavesim.optics.beam import Beam
from wavesim.optics.geometry import Plane, dot, minus, plus
from wavesim.optics.grid import Box
from wavesim.optics.orders import orders_taken
from wavesim.optics.ray import Ray
from wavesim.optics.steps import Stop
from wavesim.parts.detectors import Detector
from wavesim.parts.reflectors import Reflector
from wavesim.trace.optical_table import Hit, OpticalTable, PlacedPart

FAINT_ORDER = 0.01
"""An order with less than this share of a pattern's light may fall on a rim without a warning. Some always will."""
GRAZING = 0.25
"""The sine of the largest angle between a beam and a mirror at which its rays are checked, about 14°."""
RAYS = 2**16
"""In that check. A share of 5e-5, which spoils a frame by 1 %, is then three of them."""
FEWEST_SEEN, DIFFRACTED_IN = 30, 0.1
"""The rays on a detector that tell its own share; and the least share, over that of the whole beam, since the edges of
the mirror also diffract light to where no ray goes."""
MOST_CHECKS = 50
"""The first paths are the strongest. The later ones of a cavity only repeat them."""


class _Unscattering(NamedTuple):
    """What `Beam.cut` asks of an aperture, for one that only casts a shadow."""

    box: Box
    bandwidth: np.ndarray = np.zeros(2)
    max_bandwidth: float = 0.0

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        return np.zeros(2)


def rim_cuts_the_beam(hit: Hit) -> bool:
    """Whether a rim cuts more than light which stops have scattered. That reaches every rim, and is followed there."""
    ray = hit.ray
    if ray.beam.diffracted is None:
        return True
    if math.prod(order.share for order in orders_taken(ray)) < FAINT_ORDER:
        return False
    shadow = ray._replace(beam=_geometrical(ray.beam))
    return abs(shadow.clearance(hit.face.plane, hit.face.outline)) < ray.beam.sigmas


def _geometrical(beam: Beam) -> Beam:
    """The beam, had its stops not diffracted it."""
    out = Beam(start=beam.start, gaussian=beam.start, sigmas=beam.sigmas, counted_radius=beam.counted_radius)
    for step in beam.steps:
        if not isinstance(step, Stop):
            out = out.then(step)
        elif not step.rim:
            opening = _Unscattering(step.box.moved(step.offset))
            out = out.cut(opening, step.offset, step.part) or out  # type: ignore[arg-type]
    return out


def grazed_mirrors(table: OpticalTable, segments: Sequence[tuple[Ray, float]], allowed: float) -> Iterator[str]:
    """A warning for each mirror whose light the trace has got wrong by more than is allowed.

    Args:
        table: The placed parts.
        segments: Each straight stretch: the ray at its start, and its length in m.
        allowed: A relative error in a frame.
    """
    mirrors = [placed for placed in table.placed.values() if _is_thin_reflector(placed)]
    if not (mirrors and segments):
        return
    directions = np.array([ray.frame.w for ray, _ in segments])
    grazing = np.abs(directions @ np.array([placed.pose.w for placed in mirrors]).T) < GRAZING
    worst: dict[str, float] = {}
    checks = 0
    for segment, mirror in np.argwhere(grazing).tolist():
        (ray, length), placed = segments[segment], mirrors[mirror]
        if checks < MOST_CHECKS and ray.last_part != placed.name and _may_touch(ray, length, placed):
            checks += 1
            seen = _heights_seen(table, ray, length, placed.pose)
            share = _misplaced_share(ray, length, placed.pose, placed.part.outline(), seen) * min(ray.strength**2, 1.0)
            worst[placed.name] = max(worst.get(placed.name, 0.0), math.sqrt(2 * share / (1 + 2 * share)))
    for name, error in worst.items():
        if error > allowed:
            yield (
                f"part '{name}': a beam grazes it, and some of the light that it should reflect or let by is "
                f"misplaced (an error of about {100 * error:.2g}%). Let all of the beam fall on it, or none; or put a "
                "second source in the place of the first one's image."
            )


def _is_thin_reflector(placed: PlacedPart) -> bool:
    part = placed.part
    fields = vars(part)  # asking a part for a field that it lacks is slow
    return not fields.get("cube") if isinstance(part, Reflector) else fields.get("reflective", False)


def _may_touch(ray: Ray, length: float, mirror: PlacedPart) -> bool:
    """Whether the beam comes within its own width of the mirror's plane, beside the mirror."""
    pose, reach = mirror.pose, mirror.part.outline().outer
    offset = minus(pose.at, ray.frame.at)
    ahead = dot(offset, ray.frame.w)
    if not -reach < ahead < length + reach:
        return False
    radius, slope = ray.beam.cone()
    width = radius + slope * (abs(ahead) + reach)
    aside = plus(offset, -ahead, ray.frame.w)
    height = abs(dot(aside, pose.w)) - reach * abs(dot(ray.frame.w, pose.w))
    return height < width and math.hypot(*aside) < reach + width


def _heights_seen(table: OpticalTable, ray: Ray, length: float, mirror: Plane) -> tuple[float, float] | None:
    """The least and greatest height over a mirror's plane of the detector on which a stretch ends, if there is one."""
    end = ray.position + length * ray.direction if math.isfinite(length) else None
    for _, part, pose, _ in table.placed.values():
        if end is not None and isinstance(part, Detector) and abs((end - pose.origin) @ pose.normal) < 1e-9:
            middle = float((pose.origin - mirror.origin) @ mirror.normal)
            half = float(part.sensitive().support((pose.rolled(part.angle).axes @ mirror.normal)[None])[0])
            return middle - half, middle + half
    return None


def _misplaced_share(
    ray: Ray, length: float, mirror: Plane, outline: Outline, seen: tuple[float, float] | None
) -> float:
    """The share of a beam's real rays that meet a mirror though the trace has them miss it, or the other way about.

    If the beam goes past the mirror to a detector that spans the heights `seen`, it is a share of the rays there.
    """
    moments = ray.beam.moments()
    variances, axes = np.linalg.eigh(moments.covariance)
    normal = np.random.default_rng(0).standard_normal((RAYS, 4))
    drawn = moments.centre + (normal * np.sqrt(np.maximum(variances, 0))) @ axes.T
    starts = ray.position + drawn[:, :2] @ ray.frame.axes
    sideways = drawn[:, 2:] @ ray.frame.axes / ray.n

    def crossing(starts: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each ray goes to the mirror's plane, and whether it is then within the outline."""
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = (mirror.origin - starts) @ mirror.normal / (directions @ mirror.normal)
            points = (starts + distance[:, None] * directions - mirror.origin) @ mirror.axes.T
            return distance, _inside(points, outline)

    distance, meets = crossing(starts, ray.direction + sideways)
    ends_on_it = (
        math.isfinite(length) and abs(dot(ray.advance(length).frame.at, mirror.w) - dot(mirror.at, mirror.w)) < 1e-9
    )
    if not ends_on_it:
        reflected = meets & (distance > 0) & (distance < length)
        of_all = float(np.mean(reflected))
        if seen is None:
            return of_all
        heights = (starts + length * (ray.direction + sideways) - mirror.origin) @ mirror.normal
        arrives, image_arrives = ((seen[0] < h) & (h < seen[1]) for h in (heights, -heights))
        wrong = np.count_nonzero(reflected & (arrives | image_arrives))
        count = np.count_nonzero(arrives | (reflected & image_arrives))
        return max(wrong / count, DIFFRACTED_IN * of_all) if count >= FEWEST_SEEN else of_all
    _, as_traced = crossing(starts + length * sideways, ray.direction[None])
    return float(np.mean((meets & (distance > 0)) != as_traced))


def _inside(points: np.ndarray, outline: Outline) -> np.ndarray:
    """For each of [point, (x, y)]."""
    if isinstance(outline, Rectangle):
        return np.all(np.abs(points) < outline.box.half, axis=1)
    return np.hypot(*points.T) < outline.outer
