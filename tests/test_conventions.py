"""One signed test for each line of docs/conventions.md."""

import math

import numpy as np
import pytest
import tifffile

import wavesim as ws
from validation.benches import camera, line, moments, probe
from wavesim.units import deg, mm, nm, um

WAVELENGTH = 500 * nm


def laser(**fields):
    return ws.Laser(**{"wavelength": WAVELENGTH, "waist": 2 * mm, "power": math.pi * (2 * mm) ** 2 / 2, **fields})


def jones(source, *steps, distance=0):
    """The field on the axis. The laser's is 1, and whole wavelengths add no phase."""
    return line(source, *steps, (distance, *probe(1, 1 * um))).run()["end"].field.values.ravel()


def test_fields_go_as_exp_plus_ikz():
    assert jones(laser(), distance=WAVELENGTH / 4) == pytest.approx([1j, 0], abs=1e-6)


def test_the_gouy_phase_lags():
    rayleigh = round(math.pi * (2 * mm) ** 2 / WAVELENGTH / WAVELENGTH) * WAVELENGTH
    assert jones(laser(), distance=rayleigh)[0] == pytest.approx(np.exp(-0.25j * np.pi) / math.sqrt(2), abs=1e-6)


def test_r_is_h_plus_iv():
    assert jones(laser(polarization="R")) == pytest.approx(np.array([1, 1j]) / math.sqrt(2), abs=1e-6)


def test_a_retarder_delays_its_slow_axis():
    plate = ws.WavePlate, {"retardance": 0.7, "retardance_error": 0.1}
    assert jones(laser(polarization="D"), (0, *plate)) * math.sqrt(2) == pytest.approx([1, np.exp(0.8j)], abs=1e-6)


def test_angles_turn_from_x_toward_y():
    c, s = math.cos(0.4), math.sin(0.4)
    assert jones(laser(), (0, ws.Polarizer, {"angle": 0.4})) == pytest.approx([c * c, c * s], abs=1e-6)
    assert jones(laser(), (0, ws.HalfWavePlate, {"angle": 0.2})) == pytest.approx([c, s], abs=1e-6)


def test_a_plate_met_from_behind_has_its_angle_mirrored():
    plate = ws.HalfWavePlate, {"angle": 0.2, "normal": [0, 0, -1]}
    assert jones(laser(), (0, *plate)) == pytest.approx([math.cos(0.4), -math.sin(0.4)], abs=1e-6)


def test_a_phase_shifter_acts_as_a_longer_path():
    assert jones(laser(), (0, ws.PhaseShifter, {"phase": 0.3}))[0] == pytest.approx(np.exp(0.3j), abs=1e-6)


@pytest.mark.parametrize("side", [1, -1])
def test_a_splitter_reflects_s_with_i_from_either_side(side):
    def reflected(**fields):
        parts = {
            "laser": laser(polarization="D"),
            "bs": ws.BeamSplitter(after="laser", distance=0, normal=[side, 0, -side], reflectance=0.36, **fields),
            "probe": ws.Probe(after="bs.reflected", distance=WAVELENGTH, pixels=1, pitch=1 * um),
        }
        return ws.Bench(parts).run()["probe"].field.values.ravel() * math.sqrt(2)

    assert reflected() == pytest.approx([-0.6j, 0.6j], abs=1e-6)
    assert reflected(phase_s=0.2, reflectance_p=0.25) == pytest.approx([-0.5j, 0.6j * np.exp(0.2j * side)], abs=1e-6)


@pytest.mark.parametrize("turn", [90 * deg, -30 * deg, 180 * deg])
def test_a_mirror_has_rs_minus_one_and_so_reverses_handedness(turn):
    field = jones(
        laser(polarization="R"), (10 * WAVELENGTH, ws.Mirror, {"turn": turn, "diameter": 0.1}), distance=WAVELENGTH
    )
    assert field * math.sqrt(2) == pytest.approx([1, -1j], abs=1e-6)


def test_yaw_turns_toward_x_and_pitch_toward_y():
    bench = line(laser(waist=0.3 * mm, tilt=[2e-3, -1e-3]), (0.2, *camera(200, 15 * um)))
    assert moments(bench.run()["end"].irradiance)[0] == pytest.approx([0.4 * mm, -0.2 * mm], abs=1e-8)


def test_shift_is_in_the_parts_own_frame():
    parts = {
        "laser": laser(waist=0.2 * mm, normal=[1, 0, 0], shift=[0.3 * mm, 0.1 * mm]),
        "camera": ws.Camera(at=[0.1, 0, -0.2 * mm], normal=[1, 0, 0], pixels=200, pitch=10 * um),
    }
    assert moments(ws.Bench(parts).run()["camera"].irradiance)[0] == pytest.approx([0.1 * mm, 0.1 * mm], abs=1e-8)


def test_a_wedge_turns_with_its_plate():
    plate = ws.HalfWavePlate, {"wedge": "100 arcsec", "angle": 30 * deg}
    bench = line(laser(waist=0.5 * mm), (0, *plate), (1, *camera(200, 30 * um)))
    deviation = math.radians(100 / 3600) * np.array([math.cos(30 * deg), math.sin(30 * deg)])
    assert moments(bench.run()["end"].irradiance)[0] == pytest.approx(deviation, abs=1e-8)


def test_the_waist_is_the_radius_at_one_over_e_squared():
    frame = line(laser(), (0, *probe([3, 1], 2 * mm))).run()["end"].irradiance
    assert frame.values.ravel() == pytest.approx([math.exp(-2), 1, math.exp(-2)], rel=1e-6)


def test_a_saved_picture_has_up_at_the_top(tmp_path):
    result = line(laser(waist=0.2 * mm, shift=[0.5 * mm, 0.5 * mm]), (0.01, *camera(20, 100 * um))).run()
    result.save(tmp_path / "out")
    assert np.unravel_index(result["end"].irradiance.values.argmax(), (20, 20))[0] > 10
    row, column = np.unravel_index(tifffile.imread(tmp_path / "out" / "end.tif").argmax(), (20, 20))
    assert row < 10 < column


def test_fidelity_is_squared():
    assert ws.reconstruct.fidelity([1, 0], [1, 1]) == pytest.approx(0.5)
    assert ws.reconstruct.root_fidelity([1, 0], np.eye(2)) == pytest.approx(math.sqrt(0.5))
