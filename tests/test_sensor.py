import numpy as np
import pytest

import wavesim as ws
from validation.benches import camera, line
from wavesim import backend

PHOTON = 6.62607015e-34 * 299_792_458 / 500e-9


def flat(electrons, seed=1, **sensor):
    """A frame of even light that frees so many electrons in each pixel."""
    sensor = {"quantum_efficiency": 0.5, "gain": 0.25, "offset": 50, "bit_depth": 14, **sensor}
    wave = ws.PlaneWave(wavelength=500e-9, irradiance=electrons * PHOTON / (0.5 * 1e-10 * 0.01))
    return line(wave, (0.1, *camera([500, 400], 10e-6, sensor=sensor, exposure=0.01))).run(seed)["end"].counts.values


@pytest.mark.parametrize("electrons", [20, 5000])
def test_mean_and_variance_follow_emva_1288(electrons):
    frame = flat(electrons, read_noise=6, dark_current=1000)
    assert frame.dtype == np.uint16
    assert frame.mean() == pytest.approx(50 + 0.25 * (electrons + 10), abs=0.2)
    assert frame.var() == pytest.approx(0.25**2 * (36 + 10 + electrons) + 1 / 12, rel=0.01)


def test_non_uniformity_belongs_to_the_chip():
    one, two = (flat(8000, seed, gain_nonuniformity=0.02, dark_nonuniformity=40).astype(float) for seed in (1, 2))
    assert np.cov(one.ravel(), two.ravel())[0, 1] == pytest.approx(0.25**2 * (160**2 + 40**2), rel=0.02)
    assert np.var(one - two) / 2 == pytest.approx(0.25**2 * 8000, rel=0.02)


@pytest.mark.parametrize(("sensor", "top"), [({"full_well": 10_000}, 2550), ({"bit_depth": 8}, 255)])
def test_the_well_and_the_converter_saturate_with_a_warning(sensor, top):
    with pytest.warns(ws.WavesimWarning, match=r"end.*saturate"):
        assert np.all(flat(1e20, **sensor) == top)


def test_the_default_exposure_fills_half_the_well():
    sensor = {"full_well": 20_000, "gain": 1, "bit_depth": 16}
    reading = line(ws.PlaneWave(wavelength=500e-9), (0.1, *camera(100, 10e-6, sensor=sensor))).run()["end"]
    assert float(reading.counts.mean()) == pytest.approx(10_000, abs=5)
    assert float(reading.exposure) == pytest.approx(10_000 * PHOTON / (0.6 * 1e-10), rel=1e-5)


def test_a_frame_depends_on_the_seed_and_not_on_the_threads(monkeypatch):
    first = flat(100, 7)
    monkeypatch.setattr(backend, "THREADS", 3)
    assert np.array_equal(first, flat(100, 7))
    assert not np.array_equal(first, flat(100, 8))
