"""A laser whose waist is not at the part."""

import numpy as np
import pytest

import wavesim as ws

WAVELENGTH, WAIST, AHEAD = 633e-9, 2e-4, 0.3
RAYLEIGH = np.pi * WAIST**2 / WAVELENGTH


def camera(z):
    return ws.Camera(at=[0, 0, z], pixels=96, pitch=3e-5)


def error(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


@pytest.mark.parametrize("m2", [1, 1.4])
@pytest.mark.parametrize(("distance", "z"), [(AHEAD, 0.1), (AHEAD, AHEAD), (AHEAD, 0.45), (-0.1, 0.1)])
def test_the_beam_is_narrowest_at_that_distance(m2, distance, z):
    laser = ws.Laser(wavelength=WAVELENGTH, waist=WAIST, waist_distance=distance, m2=m2)
    frame = ws.Bench({"laser": laser, "camera": camera(z)}).run()["camera"].irradiance
    radius = 2 * np.sqrt(float((frame * frame.x**2).sum() / frame.sum()) - 3e-5**2 / 12)
    assert radius == pytest.approx(WAIST * np.hypot(1, m2 * (z - distance) / RAYLEIGH), rel=1e-3)


@pytest.mark.parametrize("fields", [{}, {"mode": "LG01"}, {"m2": 1.4}])
def test_a_stop_before_the_waist_cuts_a_converging_beam(fields):
    """A lens on a wider waist makes the same beam, with the curvature of the same sign."""
    m2 = fields.get("m2", 1)
    rayleigh = RAYLEIGH / m2
    wide, focal_length = WAIST * np.hypot(1, AHEAD / rayleigh), AHEAD + rayleigh**2 / AHEAD
    rest = {"slit": ws.Slits(at=[1e-4, 0, 0.05], width=4e-4, height=4e-3), "camera": camera(0.25)}
    direct = {"laser": ws.Laser(wavelength=WAVELENGTH, waist=WAIST, waist_distance=AHEAD, **fields)}
    focused = {
        "laser": ws.Laser(wavelength=WAVELENGTH, waist=wide, **fields),
        "lens": ws.Lens(at=[0, 0, 1e-5], focal_length=focal_length),
    }
    ours, theirs = (ws.Bench(source | rest).run()["camera"].irradiance.values for source in (direct, focused))
    assert error(ours, theirs) < 1e-2


def test_the_beams_of_an_array_have_their_waists_there_too():
    source = ws.BeamArray(wavelength=633e-9, waist=2e-4, count=2, spacing=3e-3, waist_distance=0.5)
    camera = ws.Camera(at=[0, 0, 0.5], pixels=[200, 500], pitch=1e-5)
    frame = ws.Bench({"source": source, "camera": camera}).run()["camera"].irradiance
    assert 2 * float((frame * frame.x**2).sum() / frame.sum()) ** 0.5 == pytest.approx(2e-4, rel=1e-3)
    assert float((frame * abs(frame.y)).sum() / frame.sum()) == pytest.approx(1.5e-3, rel=1e-3)
