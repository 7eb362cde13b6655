"""Layout, loops, polarization and the ledger."""

import math
import warnings
from typing import ClassVar

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wavesim as ws
from validation import closed_forms as exact
from validation.benches import camera, error, line, mach_zehnder, moments, radial_pixel_mean
from wavesim.experiments.simulation import Simulation
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.units import mm, nm, um

LASER = ws.Laser(wavelength=632.8 * nm, waist=1 * mm)
ANGLE, FRACTION, SMALL = st.floats(-3, 3), st.floats(0.05, 0.95), st.floats(-2e-4, 2e-4)
STATE = st.fixed_dictionaries({"theta": st.floats(0, 3.14), "phi": ANGLE, "mu": st.floats(0, 1)})


@given(STATE, FRACTION, FRACTION, ANGLE, ANGLE, SMALL, SMALL, st.sampled_from([None, "20 mm"]))
def test_the_ledger_closes_for_any_interferometer(state, s, p, phase, angle, yaw, pitch, cube):
    bench = mach_zehnder(0.2, camera(64, 50 * um), polarization=state)
    changes = {"bs1.reflectance_s": s, "bs2.reflectance_p": p, "bs2.phase_s": phase, "shifter.phase": angle}
    changes |= {
        "m1.tilt": [yaw, pitch],
        "m2.reflectance": s,
        "bs1.absorption": p / 10,
        "bs1.cube": cube,
        "bs2.cube": cube,
    }
    parts = dict(bench.set(changes).parts)
    parts["plate"] = ws.WavePlate(after="m2", distance=0.03, angle=angle, retardance=phase, wedge=yaw / 2)
    parts["polarizer"] = ws.Polarizer(after="bs2.reflected", distance=0.05, angle=phase, extinction=100)
    del parts["b"]
    ledger = ws.Bench(parts).run().ledger
    assert abs(ledger.imbalance) < 1e-6
    assert ledger.total("escaped") + ledger.total("blocked") > 0 and ledger.total("absorbed") > 0


def test_the_ledger_shows_a_part_that_makes_light():
    class Amplifier(ws.Part):
        type: ClassVar = "test_amplifier"
        loss: ClassVar = None

        def interact(self, ray, face, pose):
            yield "transmitted", ray.scaled(1.1)

    bench = ws.Bench({"laser": LASER, "gain": {"type": "test_amplifier", "after": "laser", "distance": 0.1}})
    with pytest.warns(ws.WavesimWarning, match="ledger is out"):
        assert bench.run().ledger.imbalance == pytest.approx(-0.21)


@given(st.lists(st.tuples(*[st.floats(-1, 1)] * 3), min_size=1, max_size=4), STATE)
def test_the_field_stays_normal_to_the_ray_and_keeps_its_power(normals, state):
    parts, direction, previous = {}, np.array([0.0, 0, 1]), "laser"
    parts["laser"] = ws.Laser(wavelength=632.8 * nm, waist=0.5 * mm, polarization=state)
    for index, offset in enumerate(normals):
        normal = direction + 0.5 * np.array(offset)
        normal /= np.linalg.norm(normal)
        parts[f"m{index}"] = ws.Mirror(
            after=previous, distance=0.1 / 2**index, normal=normal, phase_p=0.4, diameter=0.01
        )
        direction, previous = direction - 2 * (direction @ normal) * normal, f"m{index}"
    parts[previous] = parts[previous].model_copy(update={"diameter": 0.02})

    for ray, _ in Simulation(parts, Settings(), Log()).traced.segments[:50]:
        assert np.abs(ray.direction @ ray.field).max() < 1e-12
        assert ray.jones.conj().T @ ray.jones == pytest.approx(np.eye(2), abs=1e-12)


@given(STATE, ANGLE)
def test_a_mixed_state_is_the_sum_of_its_parts(state, angle):
    steps = (0.1, ws.QuarterWavePlate, {"angle": angle}), (0.1, ws.Polarizer, {}), (0.1, ws.Photodetector, {})
    bench = line(LASER, *steps).set({"source.polarization": state})
    c, s = math.cos(angle), math.sin(angle)
    row = np.array([c * c + 1j * s * s, (1 - 1j) * c * s])
    coherence = state["mu"] * math.sin(state["theta"]) * np.exp(1j * state["phi"]) / 2
    rho = np.array(
        [[math.cos(state["theta"] / 2) ** 2, np.conj(coherence)], [coherence, math.sin(state["theta"] / 2) ** 2]]
    )
    result = bench.run() if (row @ rho @ row.conj()).real > 1e-9 else None
    assert result is None or float(result["end"].power) == pytest.approx(
        1e-3 * (row @ rho @ row.conj()).real, abs=1e-12
    )


@pytest.mark.parametrize("cube", [None, "12.7 mm"])
def test_a_polarizing_splitter_leaks_by_its_extinction(cube):
    parts = {
        "laser": ws.Laser(wavelength=632.8 * nm, waist=1 * mm, polarization="V"),
        "pbs": ws.PolarizingBeamSplitter(
            after="laser", distance=0.1, extinction="1000:1", reflected_extinction=50, cube=cube
        ),
        "through": ws.Photodetector(after="pbs", distance=0.1),
        "side": ws.Photodetector(after="pbs.reflected", distance=0.1),
    }
    v, h = (ws.Bench(parts).set({"laser.polarization": state}).run() for state in "VH")
    assert float(v["through"].power / h["through"].power) == pytest.approx(1e-3)
    assert float(h["side"].power / v["side"].power) == pytest.approx(0.02)
    assert float(h["side"].power + h["through"].power) == pytest.approx(1e-3)


def test_glass_adds_its_optical_path_and_diffracts_as_less_air():
    steps = (0.1, ws.Window, {"thickness": 0.2, "material": 1.6}), (0.1, ws.Probe, {"pixels": 41, "pitch": 40 * um})
    field = line(ws.Laser(wavelength=700 * nm, waist=0.3 * mm, power=1), *steps).run()["end"].field[0]
    side = exact.gaussian_line(field.x.values, 0.3 * mm, 700 * nm, 0.2 + 0.2 / 1.6)
    assert error(field, np.outer(side, side) * np.exp(2j * np.pi * (0.2 + 0.2 * 1.6) / (700 * nm))) < 1e-5


def test_linewidth_washes_out_fringes_by_the_delay():
    bench = mach_zehnder(linewidth="1 nm")
    parts = {**bench.parts, "glass": ws.Window(after="m2", distance=0.02, thickness=0.5 * mm, material=1.5)}
    powers = [float(ws.Bench(parts).set({"shifter.phase": phase}).run()["a"].power) for phase in (0, math.pi / 2)]
    coherence = math.exp(-((math.pi * 1 * nm * 0.25 * mm / (632.8 * nm) ** 2) ** 2) / (4 * math.log(2)))
    assert math.hypot(*(np.array(powers) / 0.5e-3 - 1)) == pytest.approx(coherence, rel=1e-5)


def test_two_lasers_do_not_interfere():
    result = ws.Bench({"one": LASER, "two": LASER, "meter": ws.Photodetector(at=[0, 0, 0.1])}).run()
    assert float(result["meter"].power) == pytest.approx(2e-3)


@pytest.mark.parametrize("detuning", [0, 0.03, 0.25])
@pytest.mark.parametrize("end", [(ws.Photodetector, {}), camera(64, 200 * um)])
def test_an_etalon_is_two_splitters_met_many_times(detuning, end):
    plate = ws.BeamSplitter, {"reflectance": 0.8, "normal": [0, 0, 1]}
    gap = (100 + 0.25 + detuning) * 632.8 * nm  # each reflection adds a quarter turn
    result = line(LASER, (0.1, *plate), (gap, *plate), (0.1, *end)).run()
    assert float(result["end"].power) == pytest.approx(
        1e-3 * exact.etalon_transmission(0.8, 4 * np.pi * detuning), rel=1e-3
    )
    assert abs(result.ledger.imbalance) < 1e-6


def test_facing_mirrors_return_the_light_to_the_laser_between_them():
    parts = {"laser": LASER, "front": ws.Mirror(at=[0, 0, 0.1]), "back": ws.Mirror(at=[0, 0, -0.1])}
    assert ws.Bench(parts).run().ledger.entries == (("blocked", "laser", pytest.approx(1e-3)),)


def test_light_zigzags_out_from_between_facing_mirrors():
    parts = {
        "laser": ws.Laser(wavelength=632.8 * nm, waist=0.3 * mm, at=[-0.045, 0, -0.01], normal=[1, 0, 2]),
        "front": ws.Mirror(at=[0, 0, 0.01], diameter=0.08, reflectance=0.9),
        "back": ws.Mirror(at=[0, 0, -0.01], diameter=0.08),
    }
    assert ws.Bench(parts).run().ledger.total("escaped") == pytest.approx(1e-3 * 0.9**4)


@pytest.mark.parametrize(("reflectance", "gap", "tilt"), [(0.99999, 1e-4, 0), (0.01, 8.0, 0), (0.99, 0.2, 1e-3)])
def test_facing_mirrors_that_hold_light_terminate(reflectance, gap, tilt, monkeypatch):
    monkeypatch.setattr("wavesim.trace.tracer.MAX_DEPTH", 400)  # the same limits, but reached sooner
    monkeypatch.setattr("wavesim.trace.tracer.MAX_STOPS", 4)
    coupler = ws.BeamSplitter, {"reflectance": reflectance, "normal": [0, 0, 1]}
    with warnings.catch_warnings(action="ignore", category=ws.WavesimWarning):
        result = line(LASER, (0.1, *coupler), (gap, ws.Mirror, {"tilt": tilt})).run()
        assert abs(result.ledger.imbalance) < 0.02 or "ledger is out" in result.warnings[-1]
    assert any("dropped" in warning for warning in result.warnings) or reflectance < 0.999


def test_too_many_paths_are_refused(monkeypatch):
    monkeypatch.setattr("wavesim.trace.tracer.MAX_MEETINGS", 2000)
    plate = ws.BeamSplitter, {"normal": [0, 0, 1]}
    with pytest.raises(ws.LimitError, match=r"too many paths.*beam_splitter"):
        line(LASER, *[(0.01, *plate)] * 6, (0.1, ws.Photodetector, {})).run()


def test_an_error_moves_its_own_part_alone():
    bench = line(LASER, (0.1, ws.Mirror, {"turn": "90 deg"}), (0.5, *camera(200, 50 * um)))
    centre = moments(bench.set({"mirror0.tilt.yaw": "1 mrad"}).run()["end"].irradiance)[0]
    assert centre == pytest.approx([0.5 * math.tan(2e-3), 0], abs=1e-8)


def test_after_can_follow_a_part_that_was_placed_on_the_table():
    parts = {
        "camera": ws.Camera(after="second", distance=0.1, pixels=100, pitch=60 * um),
        "second": ws.Mirror(at=[0.1, 0, 0.2], normal=[1, 0, -1]),
        "first": ws.Mirror(after="laser", distance=0.2, turn="90 deg"),
        "laser": LASER,
    }
    assert float(ws.Bench(parts).run()["camera"].power) == pytest.approx(1e-3, rel=1e-6)


def test_parts_in_contact_are_met_in_order_both_ways():
    parts = {
        "laser": LASER,
        "pbs": ws.PolarizingBeamSplitter(after="laser", distance=0.1),
        "plate": ws.QuarterWavePlate(after="pbs", distance=0.1, angle="45 deg"),
        "mirror": ws.Mirror(after="plate", distance=0),
        "meter": ws.Photodetector(at=[-0.1, 0, 0.1], normal=[-1, 0, 0]),
    }
    assert float(ws.Bench(parts).run()["meter"].power) == pytest.approx(1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fold.normal": [-1, 0, -1]}, r"leaves the table after 'fold', heading \[-1, 0, 0\]"),
        ({"camera.normal": [-1, 0, 0]}, "strikes its back"),
        ({"camera.shift": [0.05, 0]}, "misses its centre by 50 mm"),
        ({"camera.shift": [0.009, 0]}, "misses its centre by 9 mm.*blocked by 'camera'"),
        ({"polarizer.angle": "90 deg"}, "100.0% is absorbed by 'polarizer'"),
    ],
)
def test_a_dark_camera_says_where_the_light_went(changes, message):
    parts = {
        "laser": LASER,
        "polarizer": ws.Polarizer(after="laser", distance=0.1),
        "fold": ws.Mirror(at=[0, 0, 0.2], normal=[1, 0, -1]),
        "camera": ws.Camera(at=[0.15, 0, 0.2], normal=[1, 0, 0], pixels=50, pitch=20 * um),
    }
    with pytest.warns(ws.WavesimWarning, match=f"part 'camera': no light.*{message}"):
        assert ws.Bench(parts).set(changes).run()["camera"].power < 1e-20


def michelson_with_rings(focal_length):
    return ws.Bench(
        {
            "laser": ws.Laser(wavelength=532e-9, waist=0.6e-3),
            "lens": ws.Lens(after="laser", distance=0.05, focal_length=focal_length, diameter=0.1),
            "bs": ws.BeamSplitter(after="lens", distance=0.05, diameter=0.1),
            "near": ws.Mirror(after="bs.transmitted", distance=0.05, diameter=0.1),
            "far": ws.Mirror(after="bs.reflected", distance=0.08, diameter=0.1),
            "camera": ws.Camera(at=[-0.06, 0, 0.1], normal=[-1, 0, 0], pixels=200, pitch=1e-4, diameter=0.1),
        }
    )


def test_rings_of_fast_beams_are_those_of_spheres():
    frame = michelson_with_rings(-0.02).run()["camera"].irradiance
    k, rayleigh = math.tau / 532e-9, math.pi * 0.6e-3**2 / 532e-9
    q = 1 / (1 / (0.05 - 1j * rayleigh) + 1 / 0.02)  # a Gaussian beam is a spherical wave from a complex point

    def irradiance(r, distance):
        waves = [np.exp(1j * k * (distance(z + q, r) - q)) * q / (z + q) for z in (0.21, 0.27)]
        return 2e-3 / (math.pi * 0.6e-3**2) * abs((waves[0] + waves[1]) / 2) ** 2

    spheres = radial_pixel_mean(lambda r: irradiance(r, lambda z, r: np.sqrt(z * z + r * r)), frame, order=16)
    parabolas = radial_pixel_mean(lambda r: irradiance(r, lambda z, r: z + r * r / (2 * z)), frame, order=16)
    assert error(frame, spheres) < 1e-3 < 3e-3 < error(frame, parabolas)


def test_rings_have_no_visibility_metric():
    with pytest.raises(ws.WavesimError, match="straight fringes"):
        michelson_with_rings(-0.1).sweep({"near.shift.z": [0, 1e-7]}, "visibility")
