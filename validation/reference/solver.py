"""A camera's frame, by one Rayleigh-Sommerfeld integral from each plane of a bench to the next.

Light goes through the parts in the order in which they are listed, and only through their openings. The whole bench is
solved again with more nodes and wider windows, until two frames in a row agree.
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from validation.reference import sources
from validation.reference.integral import field_at
from validation.reference.quadrature import Cells, Opening, Rule, Unsolvable, Window
from validation.reference.screens import Fields, Screen, pose_of, screen_of

GRAZING = 0.2
"""The least cosine between a ray and a normal, which is that of 78°. A margin, not derived."""
MOST_PAIRS = 1.5e9
"""Of a node and a point, at one level. Each takes a few nanoseconds."""


class Setup(NamedTuple):
    """A bench, as the solver takes it.

    Attributes:
        parts: A source, thin parts and a camera, by name, in the order that the light meets them. Each is a dict that
            `ws.Bench` takes too, placed by `at`, `normal` and `angle`. Parts with the same `at` are in contact.
        windows: For parts that are far wider than the light that counts, where that light is. Default: none.
    """

    parts: Mapping[str, Fields]
    windows: Mapping[str, Window] = {}

    @property
    def source(self) -> Fields:
        return next(iter(self.parts.values()))


class Solution(NamedTuple):
    """What the solver found.

    Attributes:
        frame: The mean irradiance on each pixel, [y, x] with y rising, in W/m².
        powers: That which leaves each plane after the source, and last that on the camera, in W.
        difference: The relative L2 distance from the frame of the level before. That frame is the worse of the two.
    """

    frame: np.ndarray
    powers: np.ndarray
    difference: float = math.inf


class _Plane(NamedTuple):
    """A screen, with the part of its opening that is integrated over."""

    screen: Screen
    region: Opening
    window: Window | None = None

    def landmarks(self) -> np.ndarray:
        return self.screen.pose.on_table(self.region.landmarks())


def solve(setup: Setup, tolerance: float, most_pairs: float = MOST_PAIRS) -> Solution:
    """The frame of the first level that agrees with the one before, or else of the last that can be afforded.

    Args:
        setup: The bench.
        tolerance: The `difference` to reach. The caller must check that it was.
        most_pairs: The most work at one level, as `pair_count` gives it. Default: 1.5e9.
    """
    return refine(setup, solve_at_level(setup, 0), tolerance, most_pairs)


def refine(setup: Setup, solution: Solution, tolerance: float, most_pairs: float = MOST_PAIRS) -> Solution:
    """`solve`, for a caller who has the solution of level 0."""
    level = 1
    while solution.difference > tolerance and pair_count(setup, level) <= most_pairs:
        finer = solve_at_level(setup, level)
        difference = np.linalg.norm(finer.frame - solution.frame) / np.linalg.norm(finer.frame)
        solution = finer._replace(difference=float(difference))
        level += 1
    return solution


def pair_count(setup: Setup, level: int) -> float:
    """How many terms the sums have at this level; infinite if the bench cannot be solved."""
    try:
        rules = _rules(setup.source, _planes(setup, level), level)
    except Unsolvable:
        return math.inf
    return sum(len(one.nodes) * len(other.nodes) for one, other in itertools.pairwise(rules))


def solve_at_level(setup: Setup, level: int) -> Solution:
    """The frame with one choice of nodes, from level 0 up."""
    source = setup.source
    planes = _planes(setup, level)
    rules = _rules(source, planes, level)
    if sources.has_closed_form(source):
        field = sources.closed_form(source, planes[0].screen.pose, rules[0].nodes)
    else:
        field = np.ones(len(rules[0].nodes))  # the first screen is the laser's own plane

    powers = []
    for index, (plane, rule) in enumerate(zip(planes, rules, strict=True)):
        field = field * plane.screen.transmittance(rule.nodes)
        if plane.window:
            field = field * plane.window.taper(rule.nodes)
        powers.append(rule.weights @ np.abs(field) ** 2)
        if plane is not planes[-1]:
            target, points = planes[index + 1].screen.pose, rules[index + 1].nodes
            field = field_at(target, points, plane.screen.pose, rule.nodes, field * rule.weights, source["wavelength"])
    frame = _mean_over_pixels(np.abs(field) ** 2, rules[-1], planes[-1].region)
    return Solution(frame, np.array(powers if sources.has_closed_form(source) else powers[1:]))


def _planes(setup: Setup, level: int) -> list[_Plane]:
    planes = []
    if not sources.has_closed_form(setup.source):
        laser = sources.laser_screen(setup.source)
        planes.append(_Plane(laser, laser.opening))
    for _, in_contact in itertools.groupby(list(setup.parts)[1:], lambda name: tuple(setup.parts[name]["at"])):
        names = list(in_contact)
        screen = screen_of([setup.parts[name] for name in names], setup.source["wavelength"])
        if names[-1] in setup.windows:
            window = setup.windows[names[-1]].at_level(level)
            planes.append(_Plane(screen, screen.opening.within(window), window))
        else:
            planes.append(_Plane(screen, screen.opening))
    return planes


def _rules(source: Fields, planes: list[_Plane], level: int) -> list[Rule]:
    """A rule for each plane, fine enough for every ray that comes from the last plane and goes to the next."""
    wavelength = source["wavelength"]
    rules = []
    for index, plane in enumerate(planes):
        if index:
            arriving = -_directions(plane, planes[index - 1])
            band = plane.screen.band
        elif sources.has_closed_form(source):
            arriving = (plane.screen.pose.axes @ pose_of(source).normal).reshape(1, 1, 3)
            band = plane.screen.band + sources.band_of(source).max()
        else:
            arriving = np.array([[[0.0, 0.0, 1.0]]])
            band = plane.screen.band

        if plane is planes[-1]:
            if np.any(arriving[..., 2] < 0):
                raise Unsolvable("light meets the camera from behind")
            # The irradiance holds the beats of the arriving rays with one another.
            frequency = np.ptp(arriving[..., :2], axis=1).max(axis=0) / wavelength + 2 * band
        else:
            leaving = _directions(plane, planes[index + 1])
            if (arriving[0, 0, 2] * leaving[0, 0, 2] < 0) != plane.screen.reflects:
                raise Unsolvable("a plane lies on the wrong side of the one before")
            carrier = plane.screen.carrier(plane.region.landmarks())[:, None, None]
            bends = arriving[:, :, None, :2] - leaving[:, None, :, :2]
            frequency = np.abs(bends / wavelength + carrier).max(axis=(0, 1, 2)) + band
        rules.append(plane.region.rule(frequency + 1 / np.ptp(plane.region.bounds, axis=0), level))
    return rules


def _directions(start: _Plane, end: _Plane) -> np.ndarray:
    """Unit vectors [from, to, axis] between the landmarks of two planes, along the axes of the first."""
    rays = (end.landmarks() - start.landmarks()[:, None]) @ start.screen.pose.axes.T
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    cosines = rays[..., 2]
    if np.any(cosines * np.sign(cosines[0, 0]) < GRAZING):
        raise Unsolvable("rays graze a plane, or two planes cross")
    return rays


def _mean_over_pixels(values: np.ndarray, rule: Rule, pixels: Opening) -> np.ndarray:
    assert isinstance(pixels, Cells)
    across = np.count_nonzero(rule.nodes[:, 1] == rule.nodes[0, 1])
    shape = len(pixels.rows), -1, len(pixels.columns), across // len(pixels.columns)
    return (values * rule.weights).reshape(shape).sum(axis=(1, 3)) / rule.weights.reshape(shape).sum(axis=(1, 3))
