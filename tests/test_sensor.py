import numpy as np
import pytest
import scipy.stats

import wavesim as ws
from validation.benches import camera, line
from wavesim.detect import dark, noise
from wavesim.devices import threads
from wavesim.devices.cpu import cpu_backend

PHOTON = 6.62607015e-34 * 299_792_458 / 500e-9


def flat(electrons, seed=1, **sensor):
    """A frame of even light that frees so many electrons in each pixel."""
    sensor = {"quantum_efficiency": 0.5, "gain": 0.25, "offset": 50, "bit_depth": 14, **sensor}
    wave = ws.PlaneWave(wavelength=500e-9, irradiance=electrons * PHOTON / (0.5 * 1e-10 * 0.01))
    return line(wave, (0.1, *camera([500, 400], 10e-6, sensor=sensor, exposure=0.01))).run(seed)["end"].counts.values


@pytest.mark.parametrize("electrons", [20, 5000])
def test_mean_and_variance_follow_emva_1288(electrons):
    frame = np.stack([flat(electrons, seed, read_noise=6, dark_current=1000) for seed in range(1, 5)])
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


@pytest.mark.parametrize("electrons", [0.001, 100])
def test_a_frame_depends_on_the_seed_and_not_on_the_threads(electrons, monkeypatch):
    first = flat(electrons, 7, read_noise=6)
    monkeypatch.setattr(threads, "THREADS", 3)
    assert np.array_equal(first, flat(electrons, 7, read_noise=6))
    assert not np.array_equal(first, flat(electrons, 8, read_noise=6))


def recorded(electrons, **sensor):
    """The counts of pixels that each free so many electrons."""
    sensor = {"quantum_efficiency": 1, "gain": 1, "offset": 100, **sensor}
    part = ws.Camera(pixels=electrons.shape[::-1], pitch=1e-5, sensor=sensor)
    frame = noise.Frame(part, (electrons * PHOTON / 1e-10).astype("f"), 500e-9, cpu_backend())
    return frame.counts(1.0, np.random.SeedSequence(0))


@pytest.mark.parametrize(("read_noise", "bits"), [(0, 12), (0.3, 8), (2.2, 14), (90, 8), (2.2, 20)])
@pytest.mark.parametrize("brightest", [0.7 * dark.DIM, 30])
def test_a_mostly_dark_frame_has_poisson_electrons_and_normal_read_noise(read_noise, bits, brightest):
    means = np.minimum([0, 0, 1e-3, 0.5 * dark.DIM, 0.99 * dark.DIM, 1.01 * dark.DIM, 30], brightest)
    frame = recorded(np.tile(means, (1000, 200)), read_noise=read_noise, bit_depth=bits)
    electrons, borders = np.arange(100)[:, None], np.arange(255) + 0.5
    below = scipy.stats.norm.cdf(borders, 100 + electrons, read_noise or 1e-9)
    for column, mean in enumerate(means):
        seen = np.bincount(frame[:, column::7].clip(0, 255).ravel(), minlength=256).cumsum()[:-1]
        chance = scipy.stats.poisson.pmf(electrons.ravel(), mean).dot(below).clip(0, 1)
        low, high = scipy.stats.binom.interval(1 - 1e-7, 200_000, chance)
        assert np.all((low <= seen) & (seen <= high))


def test_read_noise_in_the_dark_has_tails_beyond_its_table():
    frame = np.abs(recorded(np.zeros((5000, 8000)), read_noise=2).view(np.int16) - 100)
    for counts in (8, 9):  # one cell of the table holds all that lies past 8.3
        expected = 2 * frame.size * scipy.stats.norm.sf((counts + 0.5) / 2)
        assert np.count_nonzero(frame > counts) == pytest.approx(expected, abs=4 * expected**0.5)


def test_a_mostly_dark_frame_keeps_em_gain_and_hot_pixels():
    light = np.full((1000, 1000), 0.01)
    frame = recorded(light, em_gain=50, read_noise=3) - 100.0
    assert (frame.mean(), frame.var()) == pytest.approx((0.5, 0.01 * 2500 * 1.98 + 9), rel=0.08)
    hot = recorded(light, hot_pixels=0.01, hot_current=1000) > 600
    assert hot.mean() == pytest.approx(0.01, rel=0.05)
