"""A point and a fibre's tip, against radiometry and the closed forms of diffraction."""

import math

import numpy as np
import pytest
import scipy.special

import wavesim as ws

WAVELENGTH = 633e-9
K = math.tau / WAVELENGTH


def point(half_angle):
    return ws.PointSource(wavelength=WAVELENGTH, half_angle=half_angle, power=1)


def intensity(half_angle):
    return 1 / (math.tau * (1 - math.cos(half_angle)))


@pytest.mark.parametrize(("degrees", "z"), [(2, 1.0), (40, 0.02)])
def test_a_point_lights_a_plane_by_the_cube_of_the_cosine(degrees, z):
    angle = math.radians(degrees)
    camera = ws.Camera(after="point", distance=z, pixels=41, pitch=z * math.tan(angle) / 36)
    result = ws.Bench({"point": point(angle), "camera": camera}).run()
    frame = result["camera"].irradiance
    expected = intensity(angle) * z / (z * z + frame.x**2 + frame.y**2) ** 1.5
    assert float(abs(frame / expected - 1).max()) < 2e-3


def test_the_phase_is_that_of_a_sphere_about_the_point():
    probe = ws.Probe(after="point", distance=0.1, pixels=33, pitch=20e-6, shift=[1e-3, 0])
    field = ws.Bench({"point": point(0.05), "probe": probe}).run()["probe"].field.sel(polarization="H")
    ratio = field / np.exp(1j * K * np.sqrt(0.1**2 + (field.x + 1e-3) ** 2 + field.y**2))
    assert float(abs(ratio / ratio[16, 16] - 1).max()) < 2e-3


def test_a_point_that_overfills_a_lens_gives_airys_pattern_and_the_lenss_share_of_the_power():
    radius, z = 2e-3, 0.2
    bench = ws.Bench(
        {
            "point": point(0.1),
            "lens": ws.Lens(after="point", distance=z, focal_length=z / 2, diameter=2 * radius),
            "camera": ws.Camera(after="lens", distance=z, pixels=101, pitch=2e-6),
        }
    )
    with pytest.warns(ws.WavesimWarning, match="rim"):
        result = bench.run()
    frame, caught = result["camera"].irradiance, intensity(0.1) * math.pi * (radius / z) ** 2
    v = K * radius / z * np.hypot(frame.x, frame.y) + 1e-9
    expected = caught * math.pi * (radius / z / WAVELENGTH) ** 2 * (2 * scipy.special.j1(v) / v) ** 2
    assert np.linalg.norm(frame - expected) < 5e-3 * np.linalg.norm(expected)
    blocked = {entry.part: entry.power for entry in result.ledger.entries if entry.fate == "blocked"}
    assert blocked["lens"] == pytest.approx(1 - caught, abs=1e-4)


def test_a_fibres_light_is_collimated_and_enters_a_second_fibre():
    diameter, f = 2 * WAVELENGTH / (math.pi * 0.12), 0.01
    bench = ws.Bench(
        {
            "tip": ws.FibreSource(wavelength=WAVELENGTH, mode_field_diameter=diameter, power=1),
            "collimator": ws.Lens(after="tip", distance=f, focal_length=f),
            "probe": ws.Probe(after="collimator", distance=f, pixels=65, pitch=1e-4),
            "coupler": ws.Lens(after="probe", distance=f, focal_length=f),
            "fibre": ws.Photodetector(after="coupler", distance=f, fibre={"mode_field_diameter": diameter}),
        }
    )
    result = bench.run()
    frame = result["probe"].irradiance
    # A ray of the sine s meets the lens at f·tan θ, which widens the beam by about half of s².
    assert 2 * math.sqrt((frame * frame.x**2).sum() / frame.sum()) == pytest.approx(0.12 * f * 1.007, rel=2e-3)
    assert float(result["fibre"].power) == pytest.approx(1, abs=3e-3)


@pytest.mark.parametrize(
    ("part", "fields", "message"),
    [
        (ws.PointSource, {"half_angle": "180 deg"}, "give '40 deg' and 0.117 of the power"),
        (ws.PointSource, {"half_angle": 0}, "is no cone"),
        (ws.FibreSource, {"mode_field_diameter": "5 nm"}, "less than the wavelength"),
    ],
)
def test_impossible_sizes_are_refused(part, fields, message):
    with pytest.raises(ws.SceneError, match=message):
        part(wavelength=WAVELENGTH, **fields)
