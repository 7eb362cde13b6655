import json
import math

import numpy as np
import pytest

import wavesim as ws
from validation import closed_forms as exact
from validation.benches import error
from wavesim.optics.polarization import qubit
from wavesim.reconstruct import QsiCalibration, calibrate_qsi, fit_fringes, fit_scan, fit_slices, reconstruct_qsi
from wavesim.reconstruct.fringes import Carrier

BINNED = {"camera.pixels": [320, 256], "camera.pitch": "20.8 um"}
UNTURNED = {"hwp.retardance": 0, "qwp.retardance": 0}
BALL = [(0, 0, 1), (math.pi, 0, 1), (0.05, 1, 1), (math.pi / 2, 0, 0), (1.9106, -2, 1), (1, 3.1, 0.3), (2.6, 0.7, 0.8)]


def prepared(scene, theta, phi, mu, **changes):
    return ws.load(scene).set({"laser.polarization": {"theta": theta, "phi": phi, "mu": mu}, **UNTURNED, **changes})


@pytest.mark.parametrize("yaw", [0.4e-3, 0.6e-3, -0.3e-3, 0.9e-3])
def test_the_period_comes_out_of_the_geometry(yaw):
    bench = ws.load("qsi_sagnac").set({"bs.tilt.yaw": yaw, "camera.sensor": None})
    profile = bench.run()["camera"].irradiance.values.sum(axis=0, dtype=float)
    spectrum, frequency = np.abs(np.fft.rfft(profile, 2**19)), np.fft.rfftfreq(2**19, 5.2e-6)
    beyond = frequency > 0.7 * 4 * abs(yaw) / 632.8e-9
    # The beams' own curvature and offset move the period by a few per cent when they overlap badly.
    tolerance = 1e-4 if yaw == 0.6e-3 else 0.04
    assert 1 / frequency[beyond][spectrum[beyond].argmax()] == pytest.approx(632.8e-9 / (4 * abs(yaw)), rel=tolerance)
    first, second = bench.run().simulation.readouts["camera"].rays
    assert np.linalg.norm(first.direction - second.direction) == pytest.approx(4 * abs(yaw), rel=1e-5)


@pytest.mark.parametrize(("theta", "phi", "mu"), BALL)
@pytest.mark.parametrize("scene", ["qsi_sagnac", "qsi_mach_zehnder"])
def test_ideal_parts_match_the_closed_forms(scene, theta, phi, mu):
    binned = BINNED if scene == "qsi_sagnac" else {"camera.pixels": 8, "camera.pitch": "0.6 mm", "analysis.steps": 4}
    result = prepared(scene, theta, phi, mu, **{"camera.sensor": None, **binned}).run()
    mean, visibility, phase = exact.qsi_fringes(theta, phi, mu)
    averaging = np.sinc(20.8e-6 / (632.8e-9 / 2.4e-3)) if scene == "qsi_sagnac" else 1
    figures = result.state.figures
    assert figures["mean"] == pytest.approx(mean, abs=1e-3)
    assert figures["visibility"] == pytest.approx(visibility * averaging, abs=1e-3)
    if visibility > 1e-6:
        assert math.remainder(figures["phase"] - phase, math.tau) == pytest.approx(0, abs=1e-3)
    else:
        assert figures["phi"] is None
    assert ws.reconstruct.fidelity(result.state.rho, qubit(theta, phi, mu)) > 0.9999


@pytest.mark.parametrize(("theta", "phi", "mu"), BALL[1::2])
def test_the_double_slit_reconstructs_too(theta, phi, mu):
    result = prepared("qsi_double_slit", theta, phi, mu, **{"camera.sensor": None, **BINNED}).run()
    assert result.fidelity > 0.9999


def test_the_power_on_the_camera_needs_no_calibration():
    result = prepared("qsi_sagnac", 1.0, 0.5, 0.7, **{"camera.sensor": None}).run()
    assert float(result["camera"].power) == pytest.approx(100e-9 * exact.qsi_fringes(1.0, 0.5, 0.7)[0], rel=1e-6)
    assert abs(result.ledger.imbalance) < 1e-6


def behind_the_plates(alpha, beta):
    """V light after a half-wave plate at α and a quarter-wave plate at β."""
    linear = np.array([math.sin(2 * alpha), -math.cos(2 * alpha)])
    fast, slow = np.array([math.cos(beta), math.sin(beta)]), np.array([-math.sin(beta), math.cos(beta)])
    return fast * (fast @ linear) + 1j * slow * (slow @ linear)


def test_the_plates_prepare_the_state_that_jones_calculus_gives():
    alpha, beta = 0.3, 1.1
    result = ws.load("qsi_sagnac").set({"hwp.angle": alpha, "qwp.angle": beta, "camera.sensor": None, **BINNED}).run()
    assert ws.reconstruct.fidelity(result.state.rho, behind_the_plates(alpha, beta)) > 0.9999


@pytest.mark.parametrize("specks", [1, 3])
def test_dust_before_the_prepared_plane_is_part_of_the_beam(specks):
    small = {"camera.pixels": [160, 128], "camera.pitch": "41.6 um", "camera.sensor": None}
    clean = ws.load("qsi_sagnac").set({**small, "analysis.with_operators": False})
    # Specks this large and faint scatter too narrowly to meet any rim, which keeps the run short.
    positions = [(0.4e-3, -0.3e-3), (-0.6e-3, 0.1e-3), (0, 0.7e-3)][:specks]
    dust = ws.Dust(at=[0, 0, "55 mm"], positions=positions, radius="0.25 mm", opacity=0.3)  # between the plates
    result = ws.Bench({**clean.parts, "dust": dust}, clean.analysis).run(accuracy=1e-2)
    frame = result["camera"].irradiance.values
    assert error(frame, clean.run()["camera"].irradiance.values) > 0.05
    assert error(result.state.frames["measurement"][0], frame) < 1e-6
    ket = behind_the_plates(math.radians(15), math.radians(60))
    assert result.state.prepared == pytest.approx(np.outer(ket, ket.conj()), abs=1e-9)


def test_sensor_noise_leaves_a_high_fidelity_and_honest_errors():
    rng, fidelities, pulls = np.random.default_rng(0), [], []
    for seed in range(16):
        theta, phi, mu = rng.uniform(0.5, 2.6), rng.uniform(-3, 3), 1 if seed % 2 else rng.uniform(0.3, 0.9)
        result = prepared("qsi_sagnac", theta, phi, mu, **BINNED, **{"camera.sensor.gain_nonuniformity": 0}).run(seed)
        figures = result.state.figures
        fidelities.append(result.fidelity)
        pulls += [
            (figures[name] - value) / figures[f"{name}_error"] for name, value in (("theta", theta), ("phi", phi))
        ]
    assert np.median(fidelities) > 0.999
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.5


def test_the_slice_estimator_agrees_with_the_fast_one():
    bench = prepared("qsi_sagnac", 1.2, -2.0, 0.8, **BINNED, **{"analysis.frames": 2})
    fast, slices = (bench.set({"analysis.estimator": name}).run(1).state for name in ("fast", "slices"))
    assert slices.fidelity > 0.9999
    assert np.abs(fast.rho - slices.rho).max() < 3e-3


def test_the_sampled_engine_gives_the_same_frame_and_field():
    bench = ws.load("qsi_sagnac").set({"camera.sensor": None})
    probe = ws.Probe(at=[-0.05, 0, 0.162], normal=[-1, 0, 0], pixels=[200, 100], pitch=30e-6)
    bench = ws.Bench({**bench.parts, "probe": probe})
    closed, sampled = bench.run(), bench.run(engine="sampled")
    assert "closed form" in closed.sampling[0] and "closed form" not in " ".join(sampled.sampling)
    assert error(sampled["camera"].irradiance, closed["camera"].irradiance) < 1e-3
    assert error(sampled["probe"].field, closed["probe"].field) < 1e-3


def test_a_scan_can_use_a_photodetector():
    parts = dict(ws.load("qsi_mach_zehnder").parts) | {"camera": ws.Photodetector(after="bs2", distance=0.06)}
    analysis = {"method": "qsi", "detector": "camera", "prepared_after": "qwp", "scan": "shifter", "steps": 5}
    assert ws.Bench(parts, analysis).run().fidelity == pytest.approx(1, abs=1e-9)


def test_a_loop_with_no_tilt_is_refused():
    bench = ws.load("qsi_sagnac").set({"bs.tilt": 0, "window.tilt": 0, **BINNED})
    with pytest.raises(ws.ReconstructionError, match="fringes"):
        bench.run(1).summary()


def lab_frame(state, k, sign, rng=None):
    """A frame written straight from the formula, with its own scale, contrast, offset and phase zero."""
    mean, visibility, phase = exact.qsi_fringes(*state)
    y, x = np.mgrid[:150, :200]
    spot = np.exp(-((x - 110) ** 2) / (2 * 30**2) - (y - 70) ** 2 / (2 * 22**2))
    frame = 40 + 8000 * mean * spot * (1 + 0.9 * visibility * np.cos(k[0] * x + k[1] * y + sign * phase + 1.3))
    return frame if rng is None else rng.poisson(frame)


@pytest.mark.parametrize("k", [(0.5, 0), (0.4, 0.3), (0.1, -0.7), (0, 0.6), (2.5, 1)])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("fit", [fit_fringes, fit_slices])
def test_reconstruction_needs_nothing_but_frames(k, sign, fit, tmp_path):
    known = {"H": (0, 0, 1), "D": (math.pi / 2, 0, 1), "R": (math.pi / 2, math.pi / 2, 1)}
    carrier = fit_fringes(lab_frame(known["D"], k, sign)).carrier
    assert carrier.period == pytest.approx(math.tau / math.hypot(*k), rel=1e-4)
    calibration = calibrate_qsi([(name, fit(lab_frame(state, k, sign), carrier)) for name, state in known.items()])
    assert calibration.contrast == pytest.approx(0.9, abs=1e-3)
    calibration.save(tmp_path / "calibration.json")
    calibration = QsiCalibration.load(tmp_path / "calibration.json")
    estimate = reconstruct_qsi(fit(lab_frame((2.0, -1.0, 0.6), k, sign), calibration.carrier), calibration)
    assert (estimate.theta, estimate.phi, estimate.mu) == pytest.approx((2.0, -1.0, 0.6), abs=1e-3)


def test_the_fast_estimators_errors_match_its_scatter():
    rng, carrier = np.random.default_rng(1), Carrier(0.5, 0, 0, 0)
    fits = [fit_fringes(lab_frame((1.5, 1, 1), (0.5, 0), 1, rng), carrier) for _ in range(150)]
    scatter = np.std([[fit.level, fit.amplitude.real, fit.amplitude.imag] for fit in fits], axis=0)
    assert np.sqrt(np.diag(fits[0].covariance)) == pytest.approx(scatter, rel=0.2)


def test_bad_frames_and_calibrations_are_named(tmp_path):
    good = fit_fringes(lab_frame((1.5, 0, 1), (0.5, 0), 1))
    for act, message in [
        (lambda: fit_fringes(np.ones((50, 50))), "blank"),
        (lambda: fit_fringes(np.full((50, 50), np.nan)), "NaN"),
        (lambda: fit_fringes(np.ones(50)), "real arrays"),
        (lambda: fit_fringes(lab_frame((1.5, 0, 1), (0.5, 0), 1), envelope=(good.centre, good.sigma)), "known carrier"),
        (lambda: calibrate_qsi([("H", good), ("D", good)]), "sign of the phase"),
        (lambda: fit_scan([0, 0, 0, 0], [1, 1, 1, 1]), "different phases"),
        (lambda: reconstruct_qsi(good, QsiCalibration(scale=1)), "carrier"),
    ]:
        with pytest.raises(ws.ReconstructionError, match=message):
            act()
    assert "saturated" in fit_fringes(np.minimum(lab_frame((1.5, 0, 1), (0.5, 0), 1), 3000)).warnings[0]
    too_bright = reconstruct_qsi(good, QsiCalibration(scale=good.level, carrier=good.carrier))
    assert "no state has" in too_bright.warnings[0] and np.linalg.eigvalsh(too_bright.rho)[0] > -1e-12
    (tmp_path / "c.json").write_text(json.dumps({"format": 2, "method": "qsi"}), encoding="utf-8")
    with pytest.raises(ws.WavesimError, match=r"c.json.*upgrade"):
        QsiCalibration.load(tmp_path / "c.json")


@pytest.mark.parametrize("turned", [False, True])
def test_wide_fringes_are_found_in_a_narrow_strip(turned):
    x = np.arange(1280) - 640
    strip = np.exp(-((x / 270) ** 2)) * (1 + 0.6 * np.cos(x / 8)) * np.ones((16, 1))
    found = ws.reconstruct.fit_fringes(strip.T if turned else strip)
    assert (found.carrier.period, found.visibility) == pytest.approx((16 * np.pi, 0.6), rel=1e-3)
