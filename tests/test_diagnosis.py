"""Faults are planted, and must be named from a frame."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from test_fitting import MICHELSON, SPOT, camera, frame_of, gaussian, laser, noisy

import wavesim as ws
from wavesim.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::wavesim.errors.WavesimWarning")

SUSPECTS = {"laser.shift.x": 2e-5, "laser.shift.y": 2e-5, "laser.waist": 1e-5}


def addresses(diagnosis):
    return [[suspect.address for suspect in group] for group in diagnosis.groups]


def test_a_bench_that_is_as_designed_has_no_fault():
    found = SPOT.diagnose({"camera": noisy(gaussian())}, SUSPECTS)
    assert found.explained and not found.groups and found.fit is None and "no fault" in str(found)


@pytest.mark.parametrize("offset", [-1e-4, 6e-4], ids=["near", "thirty tolerances"])
def test_one_fault_is_named_with_its_sign(offset):
    found = SPOT.diagnose({"camera": noisy(gaussian(0, offset))}, SUSPECTS)
    assert found.explained and addresses(found) == [["laser.shift.y"]]
    suspect = found.groups[0][0]
    assert abs(suspect.offset - offset) < 4 * suspect.error and suspect.part == "laser"
    assert suspect.advice.startswith(f"Move 'laser' by {'-' * (offset > 0)}") and ("-" in suspect.advice) == (
        offset > 0
    )
    assert next(iter(found.ranking.items())) == ("laser.shift.y", pytest.approx(1))


def test_two_faults_are_named_the_worse_first():
    found = SPOT.diagnose({"camera": noisy(gaussian(6e-5, 0, 5.8e-4))}, SUSPECTS)
    assert found.explained and addresses(found) == [["laser.waist"], ["laser.shift.x"]]


def test_a_fault_that_is_no_suspect_is_not_explained():
    found = SPOT.diagnose({"camera": noisy(gaussian(waist=6e-4))}, {"laser.shift.x": 2e-5})
    assert not found.explained and not found.groups and "elsewhere" in found.warnings[-1]


def test_look_alikes_are_grouped_and_the_further_measurement_parts_them():
    """A beam that is moved, or turned, is only moved on one camera. Farther back the two differ."""
    sensor = {"read_noise": 5, "offset": 30}
    bench = ws.Bench({"laser": laser(), "camera": camera(after="laser", distance=0.2, sensor=sensor)})
    suspects, fault = SUSPECTS | {"laser.tilt.yaw": 2e-4}, {"laser.shift.x": 1e-4}
    first = frame_of(bench, fault)
    found = bench.diagnose(first, suspects)
    assert addresses(found) == [["laser.tilt.yaw", "laser.shift.x"]]
    assert found.groups[0][0].offset == pytest.approx(1e-4 / 0.2, rel=0.02)
    settings = found.measurements[0].settings
    second = bench.diagnose([({}, first), (settings, frame_of(bench, fault | settings, 2))], suspects)
    assert addresses(second) == [["laser.shift.x"]]


def test_a_fault_in_an_interferometer_and_its_unknown_phase():
    suspects = {"near.tilt.yaw": 2e-4, "near.tilt.pitch": 2e-4, "laser.waist": 1e-5}
    data = frame_of(MICHELSON, {"near.tilt.pitch": -1e-3, "far.shift.z": 1e-7})
    found = MICHELSON.diagnose(data, suspects, free_phases=True)
    assert found.explained and addresses(found) == [["near.tilt.pitch"]]
    unaware = MICHELSON.diagnose(data, suspects)
    assert addresses(unaware) == [["near.tilt.pitch"]] and not unaware.explained
    assert any("free_phases" in warning for warning in unaware.warnings)


def test_the_command_takes_its_suspects_from_the_scene(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bench = ws.load("qsi_sagnac_lab").set({"camera.pixels": [96, 32], "camera.pitch": "40 um"})
    bench.save("lab.toml")
    np.save("frame.npy", frame_of(bench, {"window.tilt.yaw": "-36 deg"})["camera"].values)
    found = json.loads(CliRunner().invoke(main, ["diagnose", "lab.toml", "frame.npy", "--json"]).stdout)
    ((suspect,),) = found["groups"]
    assert suspect["address"] == "window.tilt.yaw" and found["explained"]
    assert abs(suspect["offset"] - np.radians(-36 + 31.018)) < 4 * suspect["error"]


def test_with_no_suspects_it_asks_for_some():
    with pytest.raises(ws.SceneError, match=r"\[tolerance.fields\]"):
        SPOT.diagnose({"camera": noisy(gaussian())})


def test_a_fault_whose_sign_does_not_show_is_listed_with_both():
    """Before a polarizer, a half-wave plate passes cos²2θ."""
    parts = {
        "laser": laser(),
        "plate": ws.HalfWavePlate(after="laser", distance=0.05),
        "polarizer": ws.Polarizer(after="plate", distance=0.05),
        "camera": camera(after="polarizer", distance=0.05, sensor={"read_noise": 5, "offset": 30}, exposure="1 ms"),
    }
    bench = ws.Bench(parts)
    found = bench.diagnose(frame_of(bench, {"plate.angle": -0.12}), {"plate.angle": 0.02}, scale=1)
    assert sorted(one.offset for one in found.groups[0]) == pytest.approx([-0.12, 0.12], rel=0.02)
    assert found.measurements[0].settings


def test_faults_that_explain_nothing_alone_are_found_together():
    found = SPOT.diagnose({"camera": noisy(gaussian(6e-4, -5e-4, 4.2e-4))}, dict.fromkeys(SUSPECTS, 1e-4))
    assert found.explained and sorted(group[0] for group in addresses(found)) == sorted(SUSPECTS)
