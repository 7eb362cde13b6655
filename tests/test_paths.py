"""Path tomography, and interferography of a qudit."""

import itertools
import json
import math

import numpy as np
import pytest

import wavesim as ws
from validation.benches import error
from wavesim.reconstruct import (
    PathCalibration,
    PathGeometry,
    QuditCalibration,
    golomb_ruler,
    reconstruct_paths,
    reconstruct_qudit,
    root_fidelity,
)
from wavesim.reconstruct.path_bands import FrameSpectrum
from wavesim.units import deg, mm, nm, um

BINNED = {"camera.pixels": [386, 260], "camera.pitch": 19.2 * um}
IDEAL = {**BINNED, "camera.sensor": None, "spinner.spinning": False}


def six_paths(phi, zeta, omega):
    """The ket by plain Jones calculus, against (x, y) in tenths of a millimetre."""

    def plate(angle, retardance):
        turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
        return turn @ np.diag([1, np.exp(1j * retardance)]) @ turn.T

    ket = {}
    for first, second, third in itertools.product(range(2), repeat=3):  # 0 is H
        amplitude = (
            plate(omega, math.pi)[third, second]
            * plate(zeta, math.pi / 2)[second, first]
            * plate(phi, math.pi)[first, 1]
        )
        if x := 27 * (first == 0) + 40 * (third == 0):
            ket[x, 27 * (second == 1)] = amplitude
    return ket


@pytest.mark.parametrize(
    ("angles", "noisy"),
    [
        ((22.5, 45, 22.5), False),
        ((0, 45, 22.5), False),
        ((35, 0, 22.5), False),
        ((22.5, 70, 0), False),
        ((10, 20, 38), False),
        ((30, 100, 15), True),
    ],
)
def test_the_six_path_matrix_from_frames_alone(angles, noisy):
    changes = {
        f"{name}.angle": angle * deg for name, angle in zip(("hwp_phi", "qwp_zeta", "hwp_omega"), angles, strict=True)
    }
    state = ws.load("path_tomography").set({**(BINNED if noisy else IDEAL), **changes}).run(1).state
    assert state.figures["angles_deg"] == pytest.approx([0, 34.02, 45, 64.29, 90, 115.71, 135, 145.98], abs=0.005)
    ket = six_paths(*np.radians(angles))
    places = np.rint((np.array([4.7, 1.35]) - np.array(state.figures["positions"]) / (0.4 * mm)) * 10).astype(int)
    assert root_fidelity(state.rho, [ket[tuple(place)] for place in places]) > (0.995 if noisy else 0.999)
    assert "0.9852" in state.figures["published"] and np.linalg.eigvalsh(state.rho)[0] > -1e-12


@pytest.mark.parametrize("tau", [8, 15, 22.5])
def test_the_mixer_sets_the_purity(tau):
    state = ws.load("path_tomography").set({**BINNED, "hwp_tau.angle": tau * deg}).run(1).state
    assert state.purity == pytest.approx((5 + 4 * math.cos(4 * tau * deg) ** 2) / 9, abs=0.01)


def test_without_the_polarizer_h_and_v_paths_make_no_fringes():
    state = ws.load("path_tomography").set({**IDEAL, "polarizer.present": False}).run().state
    vertical = np.array(state.figures["positions"])[:, 0] > 0.5 * mm
    crossed = vertical[:, None] != vertical
    assert np.abs(state.rho[crossed]).max() < 2e-3 and np.abs(state.rho[~crossed]).min() > 0.16


def test_broadband_photons_need_the_glass(tmp_path):
    bench = ws.load("path_tomography_photons")
    state = bench.run(1).state
    assert state.purity > 0.98 and state.root_fidelity > 0.995
    (tmp_path / "calibration.json").write_text(state.calibration, encoding="utf-8")
    again = reconstruct_paths(state.frames["measurement"], PathCalibration.load(tmp_path / "calibration.json"))
    assert again.rho == pytest.approx(state.rho)
    assert 0.3 < np.sqrt(np.mean(np.abs(again.linear - state.prepared) ** 2)) / again.error < 3

    bare = bench.set({"glass_1.present": False, "glass_2.present": False})
    assert bare.run(1).state.purity == pytest.approx(
        6 / 16, abs=0.01
    )  # the two paths with one displacement each stay coherent
    assert bare.set({"laser.linewidth": 0}).run(1).state.purity > 0.98


def relay(positions, lens, pixels=(700, 500), pitch=12 * um, **state):
    parts = {
        "source": ws.BeamArray(
            wavelength=808 * nm, waist=0.2 * mm, positions=positions - np.mean(positions, axis=0), **state
        ),
        "first": ws.Lens(after="source", distance=1, focal_length=1, diameter=0.075),
        "second": ws.Lens(after="first", distance=1.4, focal_length=0.4, diameter=0.075),
        "lens": lens(after="second", distance=0.15, focal_length=0.25),
        "camera": ws.Camera(after="lens", distance=0.25, pixels=pixels, pitch=pitch, angle=0.1),
    }
    return ws.Bench(parts, {"method": "path_tomography", "detector": "camera", "lens": "lens"})


@pytest.mark.parametrize("lens", [ws.Lens, ws.CylindricalLens])
def test_a_golomb_ruler_in_a_random_mixed_state(lens):
    factor = np.random.default_rng(0).standard_normal((7, 14)).view(complex)
    rho = factor @ factor.conj().T
    state = relay(np.outer(golomb_ruler(7), [0.55 * mm, 0]), lens, density=rho).run().state
    assert len(state.frames["measurement"]) == 2 and state.figures["angles_deg"][1] is None
    assert root_fidelity(state.rho, rho) > 0.999


@pytest.mark.parametrize("marks", [*range(1, 14), 40])
@pytest.mark.parametrize("erdos_turan", [False, True])
def test_a_ruler_has_no_spacing_twice(marks, erdos_turan):
    ruler = golomb_ruler(marks, erdos_turan)
    assert len({b - a for a, b in itertools.combinations(ruler, 2)}) == marks * (marks - 1) // 2 and len(ruler) == marks


@pytest.mark.parametrize(
    ("places", "fields", "message"),
    [
        ([(0, 0), (1, 0), (2, 0)], {}, r"on one line.*\(0, 1\) and \(1, 2\)"),
        ([(0, 0), (1, 0), (0, 1), (1, 1)], {"lens": "spherical"}, r"\(0, 1\) and \(2, 3\).*Golomb"),
        ([(0, 0), (1, 0), (0, 7)], {}, r"\(0, 2\), \(1, 2\) are finer than two pixels"),
        ([(0, 0), (0.1, 0)], {}, r"\(0, 1\) are less than two waists"),
    ],
)
def test_an_invalid_geometry_is_refused_with_its_pairs(places, fields, message):
    geometry = PathGeometry(
        positions=np.array(places) * mm, waist=0.1 * mm, wavelength=808 * nm, focal_length=0.25, pitch=16 * um, **fields
    )
    with pytest.raises(ws.ReconstructionError, match=message):
        geometry.settings()


@pytest.mark.parametrize("wider", [0.6, 1, 1.6])
def test_the_pattern_is_located_when_the_beams_are_not_as_wide_as_stated(wider):
    waist, wavelength, focal_length, pitch = 100 * um, 800 * nm, 0.1, 8 * um
    geometry = PathGeometry(
        positions=((0, 0), (300 * um, 0)),
        waist=waist,
        wavelength=wavelength,
        focal_length=focal_length,
        pitch=(pitch, pitch),
    )
    setting = next(one for one in geometry.settings() if one.pairs)
    expected = 130 * um, -75 * um, wavelength * focal_length / (math.pi * waist * wider), waist * wider
    x, y = ((np.arange(size) - (size - 1) / 2) * pitch / 10 - expected[i] for i, size in enumerate((5000, 3000)))
    fringes = 1 + np.cos(math.tau * 300 * um * x / (wavelength * focal_length) + 1)
    lines = np.exp(-2 * (y / expected[3]) ** 2), np.exp(-2 * (x / expected[2]) ** 2) * fringes
    frame = 0.1 + np.outer(*(line.reshape(-1, 10).mean(axis=1) for line in lines))
    assert FrameSpectrum(frame, geometry, setting).locate(np.full(2, 0.5)) == pytest.approx(expected, rel=1e-3)


def test_eight_paths_are_refused():
    with pytest.raises(ws.ReconstructionError, match="equal spacings on one line"):
        ws.load("path_tomography").set({**IDEAL, "block.present": False}).run().summary()


def test_the_sampled_engine_agrees_at_an_oblique_lens():
    bench = ws.load("path_tomography").set({**IDEAL, "lens.angle": "34.02 deg"})
    closed = bench.run()
    assert error(bench.run(engine="sampled")["camera"].irradiance, closed["camera"].irradiance) < 1e-3
    assert abs(closed.ledger.imbalance) < 1e-6


@pytest.mark.parametrize("size", [2, 3, 5, 8])
def test_a_qudit_from_one_frame(size, tmp_path):
    ket = np.random.default_rng(size).standard_normal(2 * size).view(complex)
    state = ws.load("qsi_qudit").set({"source.amplitudes": ket, "camera.sensor": None}).run().state
    assert ws.reconstruct.fidelity(state.rho, ket) > 0.999 and len(state.frames["measurement"]) == 1
    assert state.figures["phases"] == pytest.approx(np.angle(ket / ket[0]), abs=0.01)
    assert max(abs(row.difference) for row in state.comparison if "phase" not in row.quantity) < 1e-3
    (tmp_path / "calibration.json").write_text(state.calibration, encoding="utf-8")
    again = reconstruct_qudit(state.frames["measurement"], QuditCalibration.load(tmp_path / "calibration.json"))
    assert again.rho == pytest.approx(state.rho)


@pytest.mark.parametrize(
    "changes",
    [
        {"camera.angle": "180 deg"},
        {"camera.angle": "90 deg", "camera.pixels": [1280, 256]},
        {"bs2.tilt.yaw": "-1 mrad"},
    ],
)
def test_calibration_finds_the_order_and_the_sign(changes):
    assert ws.load("qsi_qudit").set(changes).run(1).fidelity > 0.999


@pytest.mark.parametrize("sensor", [None, "generic_cmos"])
def test_a_zero_amplitude_leaves_a_phase_undetermined(sensor):
    result = ws.load("qsi_qudit").set({"source.amplitudes": [1, 1j, 0, -0.5, 0.5], "camera.sensor": sensor}).run(1)
    with pytest.warns(ws.WavesimWarning, match=r"between the beams \[0, 1\] and \[3, 4\] is undetermined"):
        figures = json.loads(json.dumps(result.summary()))
    assert figures["phases"] == [0, pytest.approx(math.pi / 2, abs=0.01), None, None, None]
    assert figures["amplitudes"] == pytest.approx(np.array([1, 1, 0, 0.5, 0.5]) / math.sqrt(2.5), abs=5e-3)
    assert result.state.rho[3, 4] == pytest.approx(-0.1, abs=2e-3) and result.state.rho[0, 3] == 0


def test_a_mixed_qudit_is_not_passed_off_as_pure():
    with pytest.warns(ws.WavesimWarning, match="may be mixed"):
        ws.load("qsi_qudit").set({"source.density": 0.5 * np.ones((3, 3)) + 0.5 * np.eye(3)}).run(1).summary()
