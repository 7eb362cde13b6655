"""The short cuts of reconstruction and of the analyses, each against its general route, on random inputs."""

import math

import numpy as np
import pytest

import wavesim as ws
from wavesim.experiments import fourier
from wavesim.experiments.simulation import Simulation
from wavesim.experiments.slit_studies import haar_states
from wavesim.experiments.slits import SlitBench
from wavesim.reconstruct import PathGeometry, fit_fringes, fringe_fit
from wavesim.reconstruct.fringes import Carrier
from wavesim.reconstruct.path_bands import FrameSpectrum, Spot
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import switched_off


def calls_of(monkeypatch, owner, name):
    """A list that gains the arguments of each call."""
    calls, function = [], getattr(owner, name)

    def recording(*arguments):
        calls.append(arguments)
        return function(*arguments)

    monkeypatch.setattr(owner, name, recording)
    return calls


def random_fringes(seed):
    """A noisy frame, in counts or in some small unit with an offset; and its carrier."""
    rng = np.random.default_rng(seed)
    height, width = rng.integers(600, 700, 2)
    x, y = np.arange(width) - (width - 1) / 2, np.arange(height)[:, None] - (height - 1) / 2
    carrier = Carrier(*rng.uniform(0.1, 1.5, 2) * [1, rng.choice([-1, 1])], *rng.uniform(-20, 20, 2))
    (x0, y0), (sigma_x, sigma_y) = rng.uniform(-30, 30, 2), rng.uniform(90, 120, 2)
    envelope = np.exp(-(((x - x0) / sigma_x) ** 2) / 2 - ((y - y0) / sigma_y) ** 2 / 2)
    fringes = 1 + rng.uniform(0.1, 0.9) * np.cos(carrier.kx * x + carrier.ky * y + rng.uniform(0, math.tau))
    counts = rng.poisson(30 + 2000 * envelope * fringes).astype(np.uint16)
    return (counts if seed % 2 else 1e-9 * counts + 1e-6), carrier


def assert_alike(quick, general, share_of_noise):
    errors = np.sqrt(np.diag(general.covariance))
    assert abs(quick.level - general.level) < share_of_noise * errors[0]
    assert abs(quick.amplitude - general.amplitude) < share_of_noise * errors[1]
    assert quick.centre + quick.sigma == pytest.approx(general.centre + general.sigma, abs=2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_strips_in_single_precision_fit_as_the_whole_frame_in_double(seed, monkeypatch):
    frame, carrier = random_fringes(seed)
    calls = calls_of(monkeypatch, fringe_fit.ScaledFrame, "summed_against")

    def strip_types():
        return [strip.dtype for _, strip in calls[-1][0].strips()]

    quick = fit_fringes(frame, carrier if seed < 4 else None)
    assert len(strip_types()) > 1 and set(strip_types()) == {np.dtype("float32")}
    with switched_off("fringe_strips"):
        general = fit_fringes(frame, carrier if seed < 4 else None)
        assert strip_types() == [np.float64]
    assert_alike(quick, general, share_of_noise=0.01)
    assert np.diag(quick.covariance) == pytest.approx(np.diag(general.covariance), rel=1e-3, abs=0)


@pytest.mark.parametrize("seed", range(6))
def test_rough_first_steps_end_at_the_same_fit(seed, monkeypatch):
    frame, carrier = random_fringes(seed)
    calls = calls_of(monkeypatch, fringe_fit.ScaledFrame, "summed_against")
    quick = fit_fringes(frame, carrier)
    assert len(calls[0][0].pixels) <= len(frame) / 3
    calls.clear()
    with switched_off("fringe_rough_steps"):
        general = fit_fringes(frame, carrier)
    assert {len(scaled.pixels) for scaled, _ in calls} == {len(frame)}
    assert_alike(quick, general, share_of_noise=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_a_sample_of_the_residuals_gives_the_errors_of_them_all(seed, monkeypatch):
    frame, carrier = random_fringes(seed)
    calls = calls_of(monkeypatch, fringe_fit.ScaledFrame, "strips")
    quick = fit_fringes(frame, carrier)
    assert calls[-1][0].pixels.size < frame.size / 4
    with switched_off("fringe_sampled_errors"):
        general = fit_fringes(frame, carrier)
    assert calls[-1][0].pixels.size == frame.size
    assert (quick.level, quick.amplitude) == (general.level, general.amplitude)
    # Three standard deviations of a variance that is good to 3 %.
    assert np.diag(quick.covariance) == pytest.approx(np.diag(general.covariance), rel=0.09, abs=0)


@pytest.mark.parametrize("seed", range(6))
def test_binned_pixels_give_the_same_bands(seed):
    rng = np.random.default_rng(seed)
    waist, lambda_f, pitch = 100e-6, 800e-9 * 0.1, rng.uniform(5e-6, 7e-6, 2)
    angle, spacing = rng.uniform(0, math.pi), rng.uniform(300e-6, 500e-6)
    along = np.array([math.cos(angle), math.sin(angle)])
    geometry = PathGeometry(
        positions=np.outer([0, spacing], along), waist=waist, wavelength=800e-9, focal_length=0.1, pitch=pitch.tolist()
    )
    spot = Spot(*rng.uniform(-100e-6, 100e-6, 2), along=lambda_f / (math.pi * waist), across=waist)
    width, height = rng.integers(420, 500, 2)
    x = (np.arange(width) - (width - 1) / 2) * pitch[0] - spot.x
    y = (np.arange(height)[:, None] - (height - 1) / 2) * pitch[1] - spot.y
    u, v = x * along[0] + y * along[1], y * along[0] - x * along[1]
    coherence = rng.uniform(0.1, 0.5) * np.exp(1j * rng.uniform(0, math.tau))
    fringes = 1 + 2 * (coherence * np.exp(2j * math.pi * spacing * u / lambda_f)).real
    frame = 0.2 + np.exp(-2 * (u / spot.along) ** 2 - 2 * (v / spot.across) ** 2) * fringes

    quick = FrameSpectrum(frame, geometry, geometry.settings()[0])
    with switched_off("path_binning"):
        general = FrameSpectrum(frame, geometry, geometry.settings()[0])
    assert np.all(quick.spectrum.pitch >= 2 * pitch) and np.all(general.spectrum.pitch == pitch)
    found, expected = quick.measure(spot), general.measure(spot)
    assert found.populations == pytest.approx(expected.populations, rel=1e-5)
    assert found.coherences == pytest.approx(expected.coherences, rel=1e-5)
    assert found.coherences[0, 1] / found.populations[0] == pytest.approx(coherence, abs=2e-3)
    assert quick.locate(np.full(2, 0.5)) == pytest.approx(general.locate(np.full(2, 0.5)), abs=1e-4 * waist)


@pytest.mark.parametrize(
    ("seed", "tilt", "wedge"), [(0, 0, 0), (1, 0.05, 0), (2, 0.5, 0), (3, 0, 1e-3), (4, 0.2, 1e-3)]
)
@pytest.mark.filterwarnings("ignore:.*it is ideal, and the beam meets it at")
def test_a_few_angles_of_a_plate_give_all_the_others(seed, tilt, wedge, monkeypatch):
    rng = np.random.default_rng(seed)
    changes = {
        "plate.retardance": rng.uniform(1, 2.6),
        "plate.retardance_error": rng.normal(0, 0.05),
        "plate.angle": rng.uniform(-3, 3),
        "plate.tilt": (tilt * rng.uniform(0.5, 1, 2)).tolist(),
        "plate.wedge": wedge,
        "pbs.extinction": rng.uniform(0, 0.01),
        "analysis.state": haar_states(1, 2, rng)[0].tolist(),
        "analysis.counting": None,
        "analysis.bins": 5,
    }
    bench = ws.load("fourier_tomography").set(changes)
    traces = calls_of(monkeypatch, fourier, "_operators_at")
    quick = bench.run().state.figures["probabilities"]
    assert len(traces) == 9 if tilt == wedge == 0 else len(traces) in (9 + 27, 9 + 27 + 81)
    traces.clear()
    with switched_off("plate_harmonics"):
        general = bench.run().state.figures["probabilities"]
    assert len(traces) == bench.analysis.design(bench.parts).angles()[0].size
    assert np.abs(np.subtract(quick, general)).max() < 1e-6


@pytest.mark.parametrize("seed", range(2))
def test_the_response_of_a_slit_bench_is_that_of_ordinary_runs(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    changes = {"counter.shift": rng.uniform(-10e-6, 10e-6, 2).tolist(), "slm_2.fill_factor": rng.uniform(0.9, 1)}
    scene = ws.load("slit_qudit").set(changes)
    runs = calls_of(monkeypatch, SlitBench, "run_alone")
    state, *projectors = haar_states(3, 3 + seed, rng)

    def probabilities():
        bench = SlitBench(Simulation(scene.parts, Settings(), Log()), scene.analysis, dimension=3 + seed)
        return bench.preparing(state)(np.array(projectors))

    quick = probabilities()
    assert not runs
    with switched_off("linear_response"):
        general = probabilities()
    assert len(runs) == 5  # three of them calibrate the bench
    assert quick == pytest.approx(general, abs=1e-3)
