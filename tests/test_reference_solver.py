"""The reference solver against closed forms. Nothing here runs the engine."""

import math

import numpy as np
import pytest
from scipy.special import j0, j1

from validation import closed_forms
from validation.benches import error
from validation.reference import sources
from validation.reference.integral import Pose, field_at
from validation.reference.patterns import Ramp, Vortex
from validation.reference.quadrature import Cells, Disc, Window
from validation.reference.solver import Setup, pair_count, solve

WAVELENGTH = 633e-9
WAVE = {"type": "plane_wave", "wavelength": WAVELENGTH, "irradiance": 1.0}


def laser(waist):
    return {"type": "laser", "wavelength": WAVELENGTH, "waist": (waist, waist), "power": 1.0}


def camera(at, pixels, pitch, **fields):
    return {"type": "camera", "at": at, "pixels": pixels, "pitch": pitch, **fields}


def solved(*parts, windows=None):
    solution = solve(Setup(dict(zip("abcdef", parts, strict=False)), windows or {}), 1e-4)
    assert solution.difference < 1e-4
    return solution


def over_pixels(irradiance, pixels, pitch, samples=24):
    """The mean of a function of (x, y) over each pixel, by the midpoint rule."""
    x, y = (((np.arange(n * samples) + 0.5) / samples - n / 2) * step for n, step in zip(pixels, pitch, strict=True))
    return irradiance(x, y[:, None]).reshape(pixels[1], samples, pixels[0], samples).mean(axis=(1, 3))


def centroid(frame, pitch):
    x, y = ((np.arange(n) - (n - 1) / 2) * step for n, step in zip(frame.shape[::-1], pitch, strict=True))
    return np.array([frame.sum(axis=0) @ x, frame.sum(axis=1) @ y]) / frame.sum()


def window(half_x, half_y):
    return Window(np.zeros(2), np.array([half_x, half_y]), np.array([half_x, half_y]) / 50)


@pytest.mark.parametrize("z", [1e-3, 1.7e-3, 0.03])
def test_the_field_on_the_axis_of_a_round_opening(z):
    radius = 0.3e-3  # 17° and 139 zones, as seen from 1 mm
    slant = math.hypot(z, radius)
    rule = Disc(radius).rule(np.full(2, radius / slant / WAVELENGTH), 2)
    near, far = Pose.facing((0, 0, 0), (0, 0, 1)), Pose.facing((0, 0, z), (0, 0, 1))
    (field,) = field_at(far, np.zeros((1, 2)), near, rule.nodes, rule.weights, WAVELENGTH)
    k = math.tau / WAVELENGTH
    assert abs(field - (np.exp(1j * k * z) - z / slant * np.exp(1j * k * slant))) < 2 / (k * z) + 1e-5


def test_the_airy_pattern():
    radius, f, pixels, pitch = 1e-3, 0.2, (15, 12), (20e-6, 25e-6)
    found = solved(
        WAVE,
        {"type": "iris", "at": (0, 0, 0.1), "radius": radius},
        {"type": "lens", "at": (0, 0, 0.1), "focal_length": f},
        camera((0, 0, 0.1 + f), pixels, pitch),
    )
    expected = over_pixels(lambda x, y: closed_forms.airy(np.hypot(x, y), radius, WAVELENGTH, f), pixels, pitch)
    assert error(found.frame, expected) < 2e-4


def test_the_near_field_of_a_rolled_and_shifted_slit():
    z, pixels, pitch = 0.02, (20, 16), (30e-6, 25e-6)
    slit = {"type": "slits", "at": (40e-6, 0, 0.1), "angle": math.pi / 2, "width": 0.2e-3, "height": 0.4e-3}

    def irradiance(x, y):
        along_x = closed_forms.fresnel_slit(x, -0.16e-3, 0.24e-3, WAVELENGTH, z)
        return np.abs(along_x * closed_forms.fresnel_slit(y, -0.1e-3, 0.1e-3, WAVELENGTH, z)) ** 2

    found = solved(WAVE, slit, camera((0, 0, 0.1 + z), pixels, pitch))
    assert error(found.frame, over_pixels(irradiance, pixels, pitch)) < 5e-4  # Fresnel's approximation errs too


@pytest.mark.parametrize("waist", [40e-6, 0.2e-3])
def test_a_gaussian_beam_through_a_cylindrical_lens(waist):
    """The narrow beam is integrated from the laser's plane, and the wide one starts in closed form."""
    before, f, behind, pixels, pitch = 0.02, 0.05, 0.04, (14, 14), (waist / 5, 60e-6)
    k = math.tau / WAVELENGTH
    q = before - 0.5j * k * waist**2
    widths = [math.sqrt(2 / (k * (1 / end).imag)) for end in (1 / (1 / q - 1 / f) + behind, q + behind)]

    def irradiance(x, y):
        return 2 / (math.pi * math.prod(widths)) * np.exp(-2 * (x / widths[0]) ** 2 - 2 * (y / widths[1]) ** 2)

    lit = 3.2 * closed_forms.beam_radius(waist, WAVELENGTH, before)
    lens = {"type": "cylindrical_lens", "at": (0, 0, before), "focal_length": f}
    found = solved(laser(waist), lens, camera((0, 0, before + behind), pixels, pitch), windows={"b": window(lit, lit)})
    assert error(found.frame, over_pixels(irradiance, pixels, pitch)) < 2e-4


def test_the_closed_form_of_a_laser_is_its_integral_on_a_slanted_plane():
    source = laser(70e-6)
    screen = sources.laser_screen(source)
    rule = screen.opening.rule(np.full(2, 1e5), 1)
    plane = Pose.facing((0, 0, 0.05), (1.5, 0.8, 1), 0.4)
    points = Disc(0.4e-3).landmarks()
    weighted = rule.weights * screen.transmittance(rule.nodes)
    integral = field_at(plane, points, screen.pose, rule.nodes, weighted, WAVELENGTH)
    assert error(np.abs(sources.closed_form(source, plane, points)), np.abs(integral)) < 5e-5


def test_power_is_kept_across_slanted_planes_and_an_order_obeys_the_grating_equation():
    incidence, order = math.radians(50), math.radians(-10)  # from the normal, toward x′
    ramp = Ramp((math.sin(order) - math.sin(incidence)) / WAVELENGTH)
    grating = {"type": "mask", "at": (0, 0, 0.01), "normal": (-math.sin(incidence), 0, math.cos(incidence))}
    direction = np.array([math.sin(order - incidence), 0, math.cos(order - incidence)])
    pitch = 40e-6, 60e-6
    aslant = camera(
        tuple(grating["at"] + 0.03 * direction), (24, 24), pitch, normal=tuple(np.add(direction, [0, 1, 0]))
    )
    found = solved(laser(0.1e-3), {**grating, "function": ramp}, aslant, windows={"b": window(0.5e-3, 0.32e-3)})
    assert found.powers == pytest.approx([1, 1], abs=1e-4)
    assert np.abs(centroid(found.frame, pitch)).max() < 0.5e-6


def test_a_reflective_modulator_sends_light_where_its_blaze_says():
    """Eight steps to a turn put sinc²(1/8) of the power in the first order, toward rising phase."""
    incidence, pixel, pitch = math.radians(30), 2e-6, (40e-6, 40e-6)
    normal = np.array([math.sin(incidence), 0, -math.cos(incidence)])
    along = np.array([-math.cos(incidence), 0, -math.sin(incidence)])  # x′, for y′ up
    sine = -math.sin(incidence) + WAVELENGTH / (8 * pixel)
    direction = sine * along + math.sqrt(1 - sine**2) * normal
    phases = math.tau * np.arange(400)[None] / 8
    slm = {"type": "slm", "at": (0, 0, 0.01), "normal": tuple(normal), "pixels": (400, 1), "pitch": (pixel, 0.7e-3)}
    facing = camera(tuple(slm["at"] + 0.05 * direction), (20, 20), pitch, normal=tuple(direction))
    found = solved(laser(0.1e-3), {**slm, "pattern": phases, "reflective": True}, facing)
    assert found.powers[-1] == pytest.approx(np.sinc(1 / 8) ** 2, rel=1e-3)
    assert np.abs(centroid(found.frame, pitch)).max() < 0.5e-6
    assert pair_count(Setup({"a": laser(0.1e-3), "b": {**slm, "pattern": phases}, "c": facing}), 0) == math.inf


def test_the_far_field_of_a_vortex():
    """With the charge 2, the Hankel transform of a disc is ∫ J₂(vt) t dt = (2 − 2J₀(v) − vJ₁(v))/v²."""
    radius, z, pixels, pitch = 20e-6, 2.0, (12, 12), (1.5e-2, 1.5e-2)
    mask = {"type": "mask", "at": (0, 0, 0.1), "function": Vortex(2, opening=Disc(radius))}

    def irradiance(x, y):
        r = np.sqrt(x * x + y * y + z * z)
        v = math.tau * radius / WAVELENGTH * np.hypot(x, y) / r
        return (math.tau * radius**2 * z / (WAVELENGTH * r * r) * (2 - 2 * j0(v) - v * j1(v)) / v**2) ** 2

    found = solved(WAVE, mask, camera((0, 0, 0.1 + z), pixels, pitch))
    assert error(found.frame, over_pixels(irradiance, pixels, pitch)) < 1e-3


def test_a_soft_window_on_a_wide_lens_changes_nothing():
    """A slit in the front focal plane gives sinc² in the back one, though its light reaches far beyond the window."""
    f, width, pixels, pitch = 0.1, 0.2e-3, (16, 16), (60e-6, 60e-6)
    zone = math.sqrt(WAVELENGTH * f)
    soft = Window(np.zeros(2), np.full(2, 0.58e-3 + 2.4 * zone), np.full(2, zone / math.sqrt(math.pi)))
    found = solved(
        WAVE,
        {"type": "slits", "at": (0, 0, 0.1), "width": width, "height": width},
        {"type": "lens", "at": (0, 0, 0.1 + f), "focal_length": f},
        camera((0, 0, 0.1 + 2 * f), pixels, pitch),
        windows={"c": soft},
    )
    scale = width / (WAVELENGTH * f)
    expected = over_pixels(lambda x, y: (width * scale * np.sinc(scale * x) * np.sinc(scale * y)) ** 2, pixels, pitch)
    assert error(found.frame, expected) < 2e-4


def test_cells_hold_their_own_points_and_no_others():
    bars = Cells.regular((2, 1), (3.0, 0), (1.0, 2.0))
    assert bars.holds(np.array([-1.5, 0, 1.5, 1.5, 2.5]), np.array([0, 0, 0.9, 1.1, 0])).tolist() == [1, 0, 1, 0, 0]


def test_a_field_that_the_solver_would_ignore_is_refused():
    with pytest.raises(ValueError, match="tilt"):
        solved(
            WAVE, {"type": "iris", "at": (0, 0, 0.1), "radius": 1e-4, "tilt": 0.1}, camera((0, 0, 1), (2, 2), (1, 1))
        )
