"""Curved mirrors and splitters, and the off-axis parabola."""

import math

import numpy as np
import pytest

import wavesim as ws
from validation.benches import camera, error, line, moments
from wavesim.optics.real_rays import Rays, trace_rays
from wavesim.optics.steps import ray_matrix
from wavesim.runtime.log import Log
from wavesim.trace.layout import lay_out
from wavesim.trace.tracer import trace
from wavesim.units import deg, mm, um

WAVELENGTH = 632.8e-9
LASER = ws.Laser(wavelength=WAVELENGTH, waist=0.5 * mm)
METER = ws.Photodetector, {}
X, Y = np.random.default_rng(0).uniform(-5 * mm, 5 * mm, (2, 20))
COLLIMATED = Rays(X, Y, 0 * X, 0 * X, 0 * X)


def arriving(bench):
    (ray,) = trace(lay_out(bench.parts), 1e-3, Log()).rays_at["end"].recorded
    return ray


def leaving(mirror):
    """The ray that a mirror sends on."""
    parts = {"laser": LASER, "mirror": {"type": "mirror", "after": "laser", "distance": 0.1, **mirror}}
    (ray,) = trace(lay_out(ws.Bench(parts).parts), 1e-3, Log()).rays_at["mirror"].leaving
    return ray


def focal_lengths(ray):
    matrix = ray_matrix(ray.beam.steps)
    return -matrix.diagonal()[:2] / matrix.diagonal(-2)


@pytest.mark.parametrize("incidence", [0, 10 * deg, 45 * deg, 70 * deg])
@pytest.mark.parametrize("radius", [0.2, -0.3])
def test_a_mirror_at_a_slant_has_two_foci(radius, incidence):
    ray = leaving({"curvature_radius": radius, "turn": math.pi - 2 * incidence})
    assert focal_lengths(ray) == pytest.approx([radius * math.cos(incidence) / 2, radius / 2 / math.cos(incidence)])


def test_the_frame_of_a_mirror_at_a_slant():
    mirror = {"curvature_radius": 0.4, "turn": 140 * deg}
    frame = line(LASER, (0.1, ws.Mirror, mirror), (0.17, *camera(100, 6 * um))).run()["end"].irradiance
    q = 0.1 - 1j * math.pi * (0.5 * mm) ** 2 / WAVELENGTH
    ends = 1 / (1 / q - 1 / (0.2 * math.cos(20 * deg) ** np.array([1, -1]))) + 0.17
    assert moments(frame)[1] == pytest.approx(np.sqrt(WAVELENGTH / math.pi / (1 / ends).imag), rel=2e-3)


def test_a_sphere_has_spherical_aberration_and_is_convex_from_behind():
    ray = leaving({"curvature_radius": 0.1})
    rays, sine = trace_rays(ray.beam.steps, COLLIMATED), np.hypot(X, Y) / 0.1
    crossing = -rays.y / rays.py * np.sqrt(1 - rays.px**2 - rays.py**2)
    assert crossing == pytest.approx(0.1 - 0.05 / np.sqrt(1 - sine**2), abs=1e-14)
    assert focal_lengths(leaving({"curvature_radius": 0.1, "normal": [0, 0, 1]})) == pytest.approx([-0.05] * 2)


def test_a_shifted_mirror_sends_the_beam_through_its_focus():
    ray = leaving({"curvature_radius": 0.1, "conic": -1, "shift": [6 * mm, 0]})
    to_focus = np.array([-6 * mm, 0, 0.05]) - ray.position  # the mirror faces −z, so its x′ is −x
    assert np.cross(to_focus, ray.direction) == pytest.approx([0, 0, 0], abs=1e-15)
    assert ray.optical_path + np.linalg.norm(to_focus) == pytest.approx(0.15, abs=1e-15)


@pytest.mark.parametrize("radii", [(0.4, 0.2), (0.1, -0.3), ("flat", 0.2), (0.2, "flat")])
def test_a_toroid_has_the_power_of_each_radius(radii):
    matrix = ray_matrix(leaving({"curvature_radius": radii, "turn": 90 * deg}).beam.steps)
    across, up = (0 if radius == "flat" else 1 / radius for radius in radii)
    expected = [2 * across / math.cos(45 * deg), 2 * up * math.cos(45 * deg)]
    assert -matrix.diagonal(-2) / matrix.diagonal()[:2] == pytest.approx(expected, abs=1e-12)


def test_rays_off_a_toroid_are_those_of_a_torus():
    """The mirror faces −z. Its tube has the radius 30 mm, and its outer equator 80 mm."""
    ray = leaving({"curvature_radius": [80 * mm, 30 * mm], "shift": [3 * mm, -4 * mm]})

    def reflected(x, y):
        ring = 50 * mm + np.sqrt((30 * mm) ** 2 - (y + 4 * mm) ** 2)
        outward = np.array([x + 3 * mm, 0 * x, np.sqrt(ring**2 - (x + 3 * mm) ** 2)]) / ring
        normal = ((ring - 50 * mm) * outward + [0 * y, y + 4 * mm, 0 * y]) / (30 * mm)
        return np.array([[0], [0], [1]]) - 2 * normal[2] * normal

    rays = trace_rays(ray.beam.steps, COLLIMATED)
    assert np.array([rays.px, rays.py]) == pytest.approx(ray.frame.axes @ reflected(X, Y), abs=1e-13)
    slopes = trace_rays(ray.beam.steps, Rays(*1e-9 * np.eye(4), np.zeros(4)))
    assert np.array(slopes[:4]) / 1e-9 == pytest.approx(ray_matrix(ray.beam.steps), abs=1e-5)


@pytest.mark.parametrize("turn", [90 * deg, -90 * deg, 165 * deg, 30 * deg, None])
def test_a_parabola_brings_every_ray_to_its_focus_in_step(turn):
    ray = leaving({"type": "parabolic_mirror", "focal_length": 0.1, "turn": turn}).advance(0.1)
    narrow = Rays(X / 4, Y, 0 * X, 0 * X, 0 * X)
    rays = trace_rays(ray.beam.steps, narrow)
    assert np.abs([rays.x, rays.y, rays.path]).max() < 1e-14
    assert ray_matrix(ray.beam.steps)[:2, :2] == pytest.approx(np.zeros((2, 2)), abs=1e-12)  # no astigmatism


def test_two_parabolas_make_a_perfect_telescope():
    first, second = {"focal_length": 0.1, "turn": 90 * deg}, {"focal_length": 0.2, "turn": -90 * deg}
    steps = (0.1, ws.ParabolicMirror, first), (0.3, ws.ParabolicMirror, second | {"collimates": True})
    rays = trace_rays(arriving(line(LASER, *steps, (0.1, *METER))).beam.steps, COLLIMATED)
    assert np.abs([rays.px, rays.py, rays.path]).max() < 1e-14


def test_a_parabola_placed_by_hand_and_one_on_a_rising_beam():
    by_hand = {"type": "parabolic_mirror", "focal_length": 0.1, "turn": 90 * deg, "normal": [1, 0, -1]}
    assert focal_lengths(leaving(by_hand)) == pytest.approx([0.1, 0.1])
    rising = ws.Laser(wavelength=WAVELENGTH, waist=0.5 * mm, normal=[0, 1, 0])
    bench = line(rising, (0.1, ws.ParabolicMirror, {"focal_length": 0.1, "turn": 90 * deg}), (0.1, *METER))
    with pytest.raises(ws.SceneError, match="Give angle = '-90 deg'"):
        arriving(bench)
    rays = trace_rays(arriving(bench.set({"parabolic_mirror0.angle": "-90 deg"})).beam.steps, COLLIMATED)
    assert np.abs([rays.x, rays.y]).max() < 1e-14


def test_a_curved_splitter_focuses_only_what_it_reflects():
    parts = {
        "laser": LASER,
        "splitter": ws.BeamSplitter(after="laser", distance=0.1, curvature_radius=1, reflectance=0.5),
        "on": ws.Camera(after="splitter", distance=0.1, pixels=40, pitch=60 * um),
        "off": ws.Camera(after="splitter.reflected", distance=0.1, pixels=40, pitch=60 * um),
    }
    result, flat = ws.Bench(parts).run(), ws.Bench(parts).set({"splitter.curvature_radius": "flat"}).run()
    assert error(result["on"].irradiance, flat["on"].irradiance) < 1e-6
    narrowing = moments(result["off"].irradiance)[1] / moments(flat["off"].irradiance)[1]
    assert narrowing == pytest.approx([1 - 0.2 * math.sqrt(2), 1 - 0.2 / math.sqrt(2)], rel=1e-2)
    assert abs(result.ledger.imbalance) < 1e-6


@pytest.mark.parametrize("radius", [0.05, -0.05])
def test_a_part_in_contact_is_met_on_the_way_in_and_out(radius):
    mirror = {"curvature_radius": radius, "shift": [3 * mm, 0]}
    parts = line(LASER, (0.1, ws.PhaseShifter, {}), (0, ws.Mirror, mirror)).parts
    route = trace(lay_out(parts), 1e-3, Log()).segments[-1].ray.route
    assert route == ("source", "phase_shifter0", "end", "phase_shifter0")


def test_curved_mirrors_are_saved_and_addressed(tmp_path):
    steps = (0.1, ws.Mirror, {"curvature_radius": 0.3, "turn": 2}), (0.1, ws.ParabolicMirror, {"focal_length": 0.1})
    bench = line(LASER, *steps).set({"mirror0.curvature_radius.y": "flat", "end.turn": "90 deg"})
    bench.save(tmp_path / "mirrors.toml")
    loaded = ws.load(tmp_path / "mirrors.toml")
    assert loaded["mirror0"].curvature_radius == (0.3, math.inf) and loaded["end"].turn == pytest.approx(90 * deg)


@pytest.mark.parametrize(
    ("kind", "fields", "message"),
    [
        (ws.Mirror, {"curvature_radius": 0}, "write 'flat'"),
        (ws.Mirror, {"curvature_radius": 250}, "Did you mean '250 mm'"),
        (ws.Mirror, {"curvature_radius": "10 mm", "diameter": "25 mm"}, "ends at a diameter"),
        (ws.BeamSplitter, {"curvature_radius": 1, "cube": "10 mm"}, "thin"),
        (ws.ParabolicMirror, {"focal_length": 0.1, "conic": -1}, "follows from"),
        (ws.ParabolicMirror, {"focal_length": 0.1, "turn": 0}, "unturned"),
    ],
)
def test_a_mirror_that_cannot_be_made_is_refused(kind, fields, message):
    with pytest.raises(ws.SceneError, match=message):
        kind(**fields)
