"""The rims and sides of thick parts, against the geometry of a beam that walks along their faces."""

import math

import numpy as np
import pytest

import wavesim as ws

pytestmark = pytest.mark.filterwarnings("ignore::wavesim.errors.WavesimWarning")

WAVELENGTH, WAIST, N = 633e-9, 0.5e-3, 1.5


def walk(thickness, tilt):
    """d·tan θ′."""
    return thickness * math.sin(tilt) / math.sqrt(N**2 - math.sin(tilt) ** 2)


def through(kind, **fields):
    """The result for one part 10 cm from a laser of 1 W, and a meter that takes all that goes on."""
    return ws.Bench({
        "laser": ws.Laser(wavelength=WAVELENGTH, waist=WAIST, power=1),
        "part": kind(after="laser", distance=0.1, **fields),
        "meter": ws.Photodetector(at=[0, 0, 0.2], diameter=0.05),
    }).run()  # fmt: skip


def blocked(result):
    return sum(power for fate, part, power in result.ledger.entries if (fate, part) == ("blocked", "part"))


def warns_of_its_side(result):
    return any(text.startswith("part 'part'") and "runs into its side" in text for text in result.warnings)


PLATES = {
    "window": (ws.Window, {}),
    "etalon": (ws.Window, {"reflectance": 1e-6}),
    "coated window": (ws.Window, {"coating": {"ghosts": False}}),
    "plate splitter": (ws.BeamSplitter, {"reflectance": 0, "normal": [0, 0, -1]}),
    "rotator": (ws.FaradayRotator, {"coating": {"ghosts": False}}),
}


@pytest.mark.parametrize("name", PLATES)
def test_a_beam_that_walks_past_the_exit_face_is_blocked(name):
    kind, fields = PLATES[name]
    result = through(kind, thickness=0.02, material=N, diameter=0.01, tilt="45 deg", **fields)
    assert float(result["meter"].power) == 0
    wide = through(kind, thickness=0.02, material=N, diameter=0.1, tilt="45 deg", **fields)
    assert blocked(result) == pytest.approx(float(wide["meter"].power), abs=1e-4)
    assert warns_of_its_side(result)


@pytest.mark.parametrize("name", PLATES)
def test_the_exit_rim_cuts_a_beam_as_a_knife_edge_does(name):
    kind, fields = PLATES[name]
    tilt, inside_by = math.radians(30), 0.1e-3
    radius = walk(0.02, tilt) + inside_by
    result = through(kind, thickness=0.02, material=N, diameter=2 * radius, tilt=tilt, **fields)
    to_the_edge = inside_by - WAIST**2 / (8 * radius)  # the mean of the rim's sag over the beam
    expected = (1 + math.erf(math.sqrt(2) * to_the_edge * math.cos(tilt) / WAIST)) / 2
    uncut = float(through(kind, thickness=0.02, material=N, diameter=0.1, tilt=tilt, **fields)["meter"].power)
    assert float(result["meter"].power) / uncut == pytest.approx(expected, abs=4e-3)
    assert blocked(result) / uncut == pytest.approx(1 - expected, abs=4e-3)
    assert warns_of_its_side(result)


@pytest.mark.parametrize("coating", ["ideal", {"ghosts": False}])
def test_a_beam_that_rises_through_a_cube_runs_into_its_top(coating):
    """It enters 1 mm below the top, and rises by 2.3 mm."""
    rise = math.radians(10)
    laser = ws.Laser(at=[0, 9e-3, -0.01] - 0.05 * np.array([0, math.sin(rise), math.cos(rise)]), wavelength=WAVELENGTH,
                     normal=[0, math.sin(rise), math.cos(rise)], waist=0.2e-3, power=1)  # fmt: skip
    cube = ws.BeamSplitter(at=[0, 0, 0], normal=[1, 0, -1], cube=0.02, material=N, coating=coating)
    result = ws.Bench({"laser": laser, "part": cube, "meter": ws.Photodetector(at=[0, 0.02, 0.06])}).run()
    inside = math.asin(math.sin(rise) / N)
    r_s = 0 if coating == "ideal" else math.sin(rise - inside) / math.sin(rise + inside)
    assert blocked(result) == pytest.approx((1 - r_s**2) ** 2, abs=1e-4)
    assert warns_of_its_side(result)


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        (ws.HalfWavePlate, {"design_wavelength": WAVELENGTH, "thickness": 0.02}),
        (ws.BeamDisplacer, {"length": 0.02}),
        (ws.ThickLens, {"radii": [1, "flat"], "thickness": 0.02}),
    ],
)
def test_no_light_leaves_a_crystal_or_a_lens_beyond_its_exit_face(kind, fields):
    result = through(kind, diameter=0.01, tilt="45 deg", **fields)
    assert float(result["meter"].power) == 0
    assert blocked(result) == pytest.approx(1, abs=1e-4)


def test_a_beam_that_clears_both_rims_is_left_alone():
    result = through(ws.Window, thickness=0.02, material=N, diameter=0.03, tilt="45 deg")
    assert float(result["meter"].power) == pytest.approx(1, abs=1e-9)
    assert not result.warnings


def test_a_jamin_interferometer_with_narrow_plates_makes_no_light():
    plate = {
        "thickness": 0.02,
        "diameter": 0.1,
        "coating": "uncoated",
        "back_coating": {"layers": [], "substrate": "0.05+4.2i"},
    }
    result = ws.Bench({
        "laser": ws.Laser(wavelength="632.8 nm", waist=WAIST, polarization="V", power=1),
        "first": ws.Window(after="laser", distance=0.1, normal=[-1, 0, 1], **plate),
        "part": ws.Window(after="first.reflected", distance=0.2, normal=[1, 0, -1], tilt=2e-5, **plate),
        "meter": ws.Photodetector(at=[0.23, 0, 0.4], diameter=0.1),
    }).run()  # fmt: skip
    assert 0.9 < float(result["meter"].power) < 1
    assert abs(result.ledger.imbalance) < 1e-4
    assert blocked(result) > 0


@pytest.mark.parametrize(("folded", "tilt"), [(False, [0, 1e-3]), (True, [0, 0]), (True, [0.03, 0])])
def test_a_cover_slip_over_half_a_beam_is_a_phase_step(folded, tilt):
    thickness, radius, focal_length, k = 0.17e-3, 0.011, 0.3, math.tau / WAVELENGTH
    parts = {"laser": ws.Laser(wavelength=WAVELENGTH, waist=WAIST, power=1)}
    if folded:
        parts["fold"] = ws.Mirror(after="laser", distance=0.02, turn="90 deg")
    placed = {"after": list(parts)[-1], "distance": 0.02, "shift": [radius, 0], "tilt": tilt}
    parts |= {
        "slip": ws.Window(thickness=thickness, material=N, diameter=2 * radius, **placed),
        "lens": ws.Lens(after="slip", distance=0.05, focal_length=focal_length),
        "camera": ws.Camera(after="lens", distance=focal_length, pixels=[100, 8], pitch=6e-6),
    }
    frame = ws.Bench(parts).run()["camera"].irradiance

    angle, pitch = math.hypot(*tilt), 4e-6
    step = np.exp(1j * k * thickness * (math.sqrt(N**2 - math.sin(angle) ** 2) - math.cos(angle)))
    s = (np.arange(1000) - 499.5) * pitch
    q0 = -0.5j * k * WAIST**2
    q = q0 + 0.02 * (1 + folded)
    u = (2 / math.pi / WAIST**2) ** 0.25 * np.sqrt(q0 / q) * np.exp(0.5j * k * s**2 / q)
    covered = np.hypot((s - radius) / math.cos(tilt[0]), s[:, None]) < radius
    along_x, along_y = (np.exp(-1j * k * np.outer(x, s) / focal_length) * pitch for x in (frame.x, frame.y))
    expected = abs(along_y @ (np.outer(u, u) * np.where(covered, step, 1)) @ along_x.T / WAVELENGTH / focal_length) ** 2
    assert np.linalg.norm(frame - expected) < 0.01 * np.linalg.norm(expected)


def test_a_wing_that_meets_only_the_side_of_a_slanted_window_is_blocked():
    """The far face's rim reaches to half a waist from the beam's centre, and the near face is well clear of it."""
    tilt, thickness, radius = math.radians(30), 0.01, 0.05
    centre = thickness * math.sin(tilt) + radius * math.cos(tilt) + WAIST / 2
    normal = [math.sin(tilt), 0, math.cos(tilt)]
    result = ws.Bench({
        "laser": ws.Laser(wavelength=WAVELENGTH, waist=WAIST, power=1),
        "part": ws.Window(at=[-centre, 0, 0.1], normal=normal, thickness=thickness, diameter=2 * radius),
        "meter": ws.Camera(at=[0, 0, 0.2], pixels=60, pitch=50e-6),
    }).run()  # fmt: skip
    assert float(result["meter"].power) == pytest.approx((1 + math.erf(1 / math.sqrt(2))) / 2, abs=4e-3)
