"""Frames of Gaussian beams, from pixels far finer than their fringes to wider than themselves."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wavesim as ws
from validation.benches import camera, error, line, pixel_mean
from validation.closed_forms import gaussian_line

WAVELENGTH = 632.8e-9
LASER = ws.Laser(wavelength=WAVELENGTH, waist=1e-3)
UNIT = st.floats(-1, 1)


@settings(max_examples=60)
@given(st.floats(-5.7, -3.3), st.floats(-4, -3), st.floats(-3, 3), UNIT, st.sampled_from([0, 0.3]), st.integers(40, 41))
def test_two_gaussians_interfere_as_their_closed_forms_do(pitch, waist, apart, side, up, rows):
    """Pixels from far finer than the fringes to wider than a beam, and beams from centred to all but off the edge."""
    pitch, waist, z, focal_length = 10**pitch, 10**waist, 0.1, 0.4
    shift = [side * min(100 * pitch + 1.5 * waist, 4e-3), up * waist]
    source = ws.BeamArray(
        wavelength=WAVELENGTH, waist=waist, power=1.0, positions=[[0, 0], [apart * waist, 0]], amplitudes=[0.6, 0.8j]
    )
    lens = ws.Lens, {"focal_length": focal_length}
    bench = line(source, (0, *lens), (z, *camera([200, rows], pitch, shift=shift)))
    found = bench.run(precision="double")["end"]

    def along_x(x):
        centre = apart * waist
        slant = math.hypot(centre, focal_length)
        slope, k = -centre / slant, math.tau / WAVELENGTH
        path = focal_length - slant + slope * (x - centre) + z * math.sqrt(1 - slope**2)
        second = gaussian_line(x - centre - slope * z, waist, WAVELENGTH, z, focal_length) * np.exp(1j * k * (path - z))
        return np.abs(0.6 * gaussian_line(x, waist, WAVELENGTH, z, focal_length) + 0.8j * second) ** 2

    def along_y(y):
        return np.abs(gaussian_line(y, waist, WAVELENGTH, z, focal_length)) ** 2

    exact = np.outer(
        pixel_mean(along_y, found.y.values + shift[1], 60), pixel_mean(along_x, found.x.values + shift[0], 60)
    )
    assert np.abs(found.irradiance.values - exact).max() < 1e-3 * exact.max() + 1e-7 / waist**2
    assert float(found.power) == pytest.approx(found.irradiance.values.sum() * pitch**2, rel=1e-9, abs=1e-15)


@pytest.mark.parametrize("power", [1e-8, 1e-14])
def test_a_faint_beam_is_whole_beside_a_bright_one(power):
    parts = {
        "pump": ws.Laser(wavelength=WAVELENGTH, waist=2e-4, power=1.0, at=[-2e-3, 0, 0], diameter=1e-3),
        "signal": ws.Laser(wavelength=WAVELENGTH, waist=2e-4, power=power, at=[2e-3, 0, 0], diameter=1e-3),
        "camera": ws.Camera(at=[0, 0, 0.01], pixels=[600, 201], pitch=1e-5),
    }
    frame = ws.Bench(parts).run()["camera"].irradiance.values
    assert error(frame[:, 300:].astype(float) / power, frame[:, 299::-1]) < 1e-4


def test_readings_share_nothing_that_can_be_changed():
    bench = line(LASER, (0.1, *camera(8, 1e-3)))
    first = bench.run()["end"]
    kept = first.copy(deep=True)
    for labelled in (first, first.irradiance, first.x):
        labelled.attrs["units"] = "changed"
    first.irradiance.values[:] = 0
    first.power.values[()] = 0
    first["more"] = 1
    assert bench.run()["end"].identical(kept)
