"""Lay a plan out on the table: follow a sketch of the beam, and put each part where the light is."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from validation.random_benches.parts import MAKERS, Arriving, Drawn, log_uniform, round_size, with_edges
from validation.random_benches.plan import LENSES, Plan, Step
from validation.random_benches.sketch import Sketch, distance_to_focus, traces
from validation.reference.integral import Pose
from validation.reference.quadrature import Disc, Unsolvable
from validation.reference.screens import DIAMETER, Screen, screen_of

STEEP = 0.15
"""In rad. Rays that a lens bends by more than this are beyond the stated limits."""
LONGEST = 1.5
"""From one part to the next, in m."""
RANGES = {"near": (0.04, 0.7), "far": (1.5, 12)}
"""In units of the beam's width over its divergence, which at a waist is the Rayleigh range."""
ENDLESS = 0.1
"""The standard deviation that stands for a plane wave's, in m."""
DRAWS_OF_A_PART = 5
"""After so many that do not fit, the parts before it are drawn again too."""
WAVELENGTHS = (405e-9, 532e-9, 632.8e-9, 810e-9, 1064e-9, 1550e-9)


class Station(NamedTuple):
    """A part in its place.

    Attributes:
        step: What was planned.
        drawn: The part, whose fields now have its place too.
        screen: The same, as the solver sees it.
        arriving: The beam on its plane. Its Jacobian is from the last opening.
        leaving: The beam behind it.
        jacobian: From the rays that left the station before to those that leave this one.
        winged: Whether the arriving light has more to it than the sketch: the wings of an edge, or other orders.
        note: A few words on it.
    """

    step: Step
    drawn: Drawn
    screen: Screen
    arriving: Sketch
    leaving: Sketch
    jacobian: np.ndarray
    winged: bool
    note: str

    @property
    def steepness(self) -> float:
        """For a lens, the half-angle of the light behind it, plus the angle by which it turns the beam. In rad."""
        if self.step.kind not in LENSES:
            return 0.0
        half_angle = 2 * math.sqrt(np.linalg.eigvalsh(self.leaving.across().covariance[2:, 2:])[-1])
        return half_angle + _angle_between(self.arriving.direction, self.leaving.direction)


def lay_out(rng: Generator, plan: Plan) -> tuple[dict[str, Any], list[Station]]:
    """The source, and the parts and the camera. Raises `Unsolvable` if the sizes that were drawn do not fit."""
    source, beam = _source(rng, plan.source)
    stations: list[Station] = []
    for index in range(len(plan.steps)):
        for draw in range(DRAWS_OF_A_PART):
            try:
                stations.append(_station(rng, plan, index, beam, source["wavelength"], stations))
                break
            except Unsolvable:
                if draw == DRAWS_OF_A_PART - 1:
                    raise
        beam = stations[-1].leaving
    if (max(station.steepness for station in stations) > STEEP) != plan.steep:
        raise Unsolvable("it is on the other side of the limit on steep rays")
    return source, stations


def _source(rng: Generator, kind: str) -> tuple[dict[str, Any], Sketch]:
    wavelength = float(rng.choice(WAVELENGTHS))
    if kind == "plane wave":
        fields = {"type": "plane_wave", "irradiance": 1.0}
        deviations = np.array([ENDLESS, ENDLESS, 0, 0])
    else:
        if kind == "collimated laser":
            waist = np.full(2, log_uniform(rng, 60e-6, 1.5e-3))
        else:
            waist = np.full(2, wavelength / (math.pi * log_uniform(rng, 4e-3, 0.08)))
        if rng.random() < 0.25:
            waist[1] *= rng.uniform(1, 1.8)
        fields = {"type": "laser", "waist": tuple(waist.tolist()), "power": 1e-3}
        deviations = np.concatenate([waist / 2, wavelength / (math.tau * waist)])
    beam = Sketch(Pose.facing((0, 0, 0), (0, 0, 1)), 1, np.zeros(4), np.diag(deviations**2))
    return {**fields, "wavelength": wavelength}, beam


def _station(rng: Generator, plan: Plan, index: int, beam: Sketch, wavelength: float, before: list[Station]) -> Station:
    step = plan.steps[index]
    if index:
        distance = _distance(rng, step.spacing, beam, wavelength, plan.shortest)
    else:
        distance = _first_distance(rng, plan.source, beam)
    _check_distance(distance, plan)
    normal = _normal(rng, step, beam)
    angle = float(rng.choice([0, math.pi / 2, rng.uniform(-math.pi, math.pi)], p=[0.55, 0.1, 0.35]))
    centred = beam.on(Pose.facing(beam.centre + distance * beam.direction, normal, angle))

    in_plane_wave = plan.source == "plane wave" and not index
    sigma = centred.sigma
    if in_plane_wave:
        sigma = np.full(2, log_uniform(rng, 0.1e-3, 1.5e-3) if step.kind in LENSES else log_uniform(rng, 20e-6, 0.5e-3))
    if not index and not plan.smooth and step.kind not in LENSES and rng.random() < 0.3:
        sigma = sigma * log_uniform(rng, 0.1, 1)  # a small part in a wide beam
    winged = any(one.drawn.hard or one.drawn.turn for one in before)
    light = Arriving(sigma, wavelength, needs_edge=in_plane_wave, smooth=plan.smooth, winged=winged)

    shift = sigma * rng.uniform(-1, 1, 2) * (rng.random() < 0.5)
    if step.kind == "camera":
        drawn, shift = _camera(rng, light)
    elif step.kind in LENSES:
        drawn, shift = _lens(rng, plan, index, light, centred.across(), shift)
    else:
        drawn = MAKERS[step.kind](rng, light)

    place = {"at": tuple(centred.pose.on_table(shift).tolist()), "normal": tuple(normal.tolist()), "angle": angle}
    drawn = drawn._replace(fields={**drawn.fields, **place})
    screen = screen_of(list(parts_of(drawn).values()), wavelength)
    arriving = beam.on(screen.pose)
    leaving = _behind(arriving, drawn, screen, wavelength)
    jacobian = leaving.jacobian @ np.linalg.inv(beam.jacobian)
    if step.kind not in LENSES:
        leaving = leaving._replace(jacobian=np.eye(4))
    note = _note(step._replace(spacing=step.spacing if index else ""), drawn, distance, arriving, leaving)
    return Station(step, drawn, screen, arriving, leaving, jacobian, winged, note)


def parts_of(drawn: Drawn, name: str = "part") -> dict[str, dict[str, Any]]:
    """A placed part by its name, and before it the iris that it has in contact."""
    if drawn.iris is None:
        return {name: drawn.fields}
    iris = {"type": "iris", "radius": drawn.iris, "at": drawn.fields["at"], "normal": drawn.fields["normal"]}
    return {f"{name}_iris": iris, name: drawn.fields}


def _check_distance(distance: float, plan: Plan) -> None:
    if not plan.shortest <= distance <= LONGEST:
        raise Unsolvable("two parts are too near or too far apart")


def _first_distance(rng: Generator, source: str, beam: Sketch) -> float:
    if source == "diverging laser":
        return log_uniform(rng, 30e-6, 0.6e-3) / math.sqrt(beam.covariance[2, 2])
    return log_uniform(rng, 0.02, 0.3)


def _distance(rng: Generator, spacing: str, beam: Sketch, wavelength: float, shortest: float) -> float:
    beam = beam.across()
    widths, _, angles = traces(beam.covariance)
    if spacing in RANGES:
        low, high = math.sqrt(widths / angles) * np.array(RANGES[spacing])
        low, high = max(low, shortest), min(high, LONGEST)
        return log_uniform(rng, low, high) if low < high else math.inf
    sharpest = rng.random() < 0.5
    if spacing == "image":
        return distance_to_focus(beam.from_a_point(), sharpest)
    rayleigh_range = wavelength / (math.tau * angles)
    return distance_to_focus(beam.covariance, sharpest) + rayleigh_range * rng.uniform(-3, 3) * (rng.random() < 0.4)


def _normal(rng: Generator, step: Step, beam: Sketch) -> np.ndarray:
    if step.tilt == "parallel":
        return beam.side * beam.pose.normal
    tilt = 0.0
    if step.tilt == "tiny":
        tilt = log_uniform(rng, 1e-4, 2e-2)
    elif step.tilt == "large":
        tilt = math.radians(rng.uniform(3, 20) if rng.random() < 0.35 else rng.uniform(20, 60))
    azimuth = rng.integers(4) * math.pi / 2 if rng.random() < 0.7 else rng.uniform(0, math.tau)
    toward, _, direction = Pose.facing(beam.centre, beam.direction, azimuth).axes
    normal = math.cos(tilt) * direction + math.sin(tilt) * toward
    return -normal if step.kind == "reflective modulator" else normal


def _camera(rng: Generator, light: Arriving) -> tuple[Drawn, np.ndarray]:
    """A camera that takes most of the beam, or now and then only its middle; and its shift."""
    half = light.sigma * (rng.uniform(2, 4.5) if rng.random() < 0.85 else rng.uniform(0.7, 2))
    pixels = rng.integers(12, 33, 2)
    pitch = 2 * half / pixels
    if pitch.max() < 2 * pitch.min():
        pitch[:] = pitch.mean()
    fields = {"type": "camera", "pixels": tuple(pixels.tolist()), "pitch": tuple(pitch.tolist())}
    return Drawn(fields), half * rng.uniform(-1, 1, 2) * rng.choice([0, 0.2, 1])


def _lens(
    rng: Generator, plan: Plan, index: int, light: Arriving, beam: Sketch, shift: np.ndarray
) -> tuple[Drawn, np.ndarray]:
    """A lens that makes the focus or the image which the next step wants; and its shift."""
    spacing = plan.steps[index + 1].spacing
    steep = plan.steep and index == len(plan.steps) - 2
    radius = 2 * round_size(light)
    drawn = Drawn({"type": plan.steps[index].kind.replace(" ", "_")})
    if light.needs_edge or (not plan.smooth and rng.random() < (0.7 if steep and light.winged else 0.35)):
        iris = radius * (log_uniform(rng, 1, 5) if spacing == "image" else log_uniform(rng, 0.5, 2))
        drawn = with_edges(drawn._replace(iris=iris), Disc(iris), light)
        radius = min(radius, iris)
    elif light.winged and spacing == "image":  # every ray that it takes reaches the image, so its rim counts
        drawn.fields["diameter"] = min(2 * light.sigma.max() * rng.uniform(21, 35), DIAMETER)

    off_axis = drawn.iris is None and rng.random() < 0.25
    widths, mixed, _ = traces(beam.from_a_point() if spacing == "image" else beam.covariance)
    one_zone = light.wavelength / radius**2
    if spacing == "image":
        power = mixed / widths * (1 + 1 / log_uniform(rng, 0.4, 3))
    elif steep and not off_axis:
        power = mixed / widths + rng.uniform(0.16, 0.5) / radius
    elif spacing == "focus":
        power = mixed / widths + one_zone * log_uniform(rng, 1.5, 200)
    else:
        power = one_zone * log_uniform(rng, 0.5, 10) * rng.choice([1, 1, -1])
    if spacing in ("focus", "image"):
        _check_distance(1 / (power - mixed / widths), plan)
    drawn.fields["focal_length"] = 1 / power
    if off_axis:
        azimuth = rng.uniform(0, math.tau)
        bend = rng.uniform(0.16, 0.4) if steep else log_uniform(rng, 0.003, 0.12)
        shift = bend / power * np.array([math.cos(azimuth), math.sin(azimuth)])
    return drawn, shift


def _behind(beam: Sketch, drawn: Drawn, screen: Screen, wavelength: float) -> Sketch:
    if drawn.passes is not None:
        beam = beam.cut(drawn.passes)
    if "focal_length" in drawn.fields:
        beam = beam.bent(lambda points: wavelength * screen.carrier(points))
    beam = beam.scattered(drawn.spread)
    turned = beam._replace(mean=beam.mean + np.array([0, 0, drawn.turn, 0]))
    if _angle_between(beam.direction, turned.direction) > math.radians(60):
        raise Unsolvable("an order is more than 60° off the beam")
    return turned._replace(side=-beam.side) if screen.reflects else turned


def _angle_between(one: np.ndarray, other: np.ndarray) -> float:
    return math.atan2(np.linalg.norm(np.cross(one, other)), one @ other)


def _note(step: Step, drawn: Drawn, distance: float, arriving: Sketch, leaving: Sketch) -> str:
    words = [f"{1e3 * distance:.3g} mm", f"({step.spacing})" if step.spacing else "", step.kind]
    if "focal_length" in drawn.fields:
        words.append(f"f = {1e3 * drawn.fields['focal_length']:.3g} mm")
    if drawn.iris:
        words.append("with iris")
    incidence = math.degrees(math.asin(math.hypot(*arriving.mean[2:])))
    if incidence > 1e-3:
        words.append(f"at {incidence:.2g}°")
    turn = math.degrees(_angle_between(arriving.direction, leaving._replace(side=arriving.side).direction))
    if turn > 0.5 and (drawn.turn or step.kind in LENSES):
        words.append(f"turning {turn:.2g}°")
    return " ".join(filter(None, words))
