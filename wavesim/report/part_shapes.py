"""The outlines of parts as they are seen from above or from the side. It draws nothing."""

import math
from typing import NamedTuple

import numpy as np

from wavesim.optics.apertures import Circle
from wavesim.optics.geometry import Plane
from wavesim.parts.base import Part
from wavesim.parts.detectors import Detector
from wavesim.parts.prism import Prism
from wavesim.parts.reflectors import Splitter
from wavesim.parts.sources import Source
from wavesim.parts.stops import Obstacle
from wavesim.parts.thick_lens import ThickLens
from wavesim.parts.two_faces import Slab
from wavesim.trace.optical_table import PlacedPart

MM = 1e-3
"""The page's unit, in metres."""
LEANING = 0.1
"""A part whose normal points toward the viewer by more than this sine shows its face."""
THIN = 1e-6
"""A shadow that is narrower than this share of its length is a line."""


class View(NamedTuple):
    """A projection of the table. +z runs to the right on the page."""

    up: int
    """The table's axis that runs up the page: 0 for x, 1 for y."""

    @property
    def toward_viewer(self) -> np.ndarray:
        return np.eye(3)[1 - self.up]

    def on_page(self, *points: np.ndarray) -> np.ndarray:
        """Points (x, y, z) in metres, as [point, 2] in millimetres."""
        return np.array(points)[:, [2, self.up]] / MM


VIEWS = {"top": View(up=0), "side": View(up=1)}


def shapes_of(placed: PlacedPart, view: View) -> list[np.ndarray]:
    """A part on the page, as lines (two points) and polygons."""
    part, pose = placed.part, placed.pose
    if isinstance(part, Obstacle):
        pose = pose._replace(at=part.faces(pose)[0].plane.at)
    if isinstance(part, Splitter) and part.cube:
        half, half_diagonal = part.cube / 2, part.cube / math.sqrt(2)
        coating = [(x, y, 0.0) for x in (-half_diagonal, half_diagonal) for y in (-half, half)]
        other_edges = [(0.0, y, z) for z in (-half_diagonal, half_diagonal) for y in (-half, half)]
        return [_shadow(pose, coating + other_edges, view), _shadow(pose, coating, view)]
    if isinstance(part, Prism):
        half_height = (part.height or part.size) / 2
        corners = [(x, y, z) for x, z in part.corners for y in (-half_height, half_height)]
        return [_shadow(pose.rolled(part.angle), corners, view)]

    outline = part.outline()
    half = outline.box.half / (2 if isinstance(part, Source) else 1)
    depth = _drawn_depth(part, half[0])
    if abs(pose.normal @ view.toward_viewer) > LEANING:
        angles = np.linspace(0, math.tau, 32, endpoint=False)
        rim = np.column_stack([np.cos(angles), np.sin(angles)])
        rim = half * (rim if isinstance(outline, Circle) else np.sign(rim))
        return [_shadow(pose, [(x, y, z) for x, y in rim for z in (0.0, depth)], view)]

    across = pose.axes @ np.cross(view.toward_viewer, pose.normal)  # the direction (x′, y′) that lies in the page
    cut = pose.rolled(math.atan2(across[1], across[0]))
    if isinstance(part, ThickLens):
        return _elements(part, pose, cut, view)
    half_width = float(half[0] if isinstance(outline, Circle) else abs(across) @ half)
    section = [(-half_width, 0.0), (half_width, 0.0)]
    if depth:
        section += [(half_width, depth), (-half_width, depth)]
    return [_section(cut, section, view)]


def _elements(lens: ThickLens, pose: Plane, cut: Plane, view: View) -> list[np.ndarray]:
    """The cut through each piece of a lens's glass."""
    cosine, sine = np.abs(pose.rolled(lens.angle).components(cut.u)) if lens.cylindrical else (1.0, 0.0)
    half = lens.outline().box.half
    half_width = 1 / max(cosine / half[0], sine / half[1]) if lens.length else half[0]
    across = np.linspace(-half_width, half_width, 41)
    curves = [
        list(zip(across, height + surface.sag(across * cosine), strict=True))
        for surface, height in zip(lens.surfaces, lens.heights, strict=True)
    ]
    glass = [i for i in range(len(lens.thickness)) if not lens.is_gap(i)]
    return [_section(cut, curves[i] + curves[i + 1][::-1], view) for i in glass]


def _section(cut: Plane, corners: list[tuple[float, float]], view: View) -> np.ndarray:
    """Corners given along a plane's x′ and its normal, on the page."""
    return view.on_page(*(cut.origin + np.array(corners) @ np.array([cut.u, cut.w])))


def _shadow(pose: Plane, corners: list[tuple[float, float, float]], view: View) -> np.ndarray:
    """The convex hull on the page of points (x′, y′, normal)."""
    from scipy.spatial import ConvexHull

    points = view.on_page(*(pose.origin + np.array(corners) @ np.array([pose.u, pose.v, pose.w])))
    _, (length, width), (lengthwise, _) = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    if width <= THIN * length:
        along = points @ lengthwise
        return points[[along.argmin(), along.argmax()]]
    return points[ConvexHull(points, qhull_options="QJ").vertices]


def _drawn_depth(part: Part, half_width: float) -> float:
    """In metres along the normal. A source and a detector that ends the beam are given a housing."""
    if isinstance(part, Slab):
        return part.depth
    if isinstance(part, ThickLens):
        return sum(part.thickness)
    if isinstance(part, Splitter):
        return -(part.thickness or 0.0)
    if isinstance(part, Source):
        return -3 * half_width
    if isinstance(part, Detector) and not part.ports:
        return half_width
    return 0.0
