"""The free fields of a fit or an optimization."""

import math

import numpy as np
import pytest

import wavesim as ws
from wavesim.cli.common import parse_free
from wavesim.scene.ranges import Range, read_ranges

BENCH = ws.Bench(
    {
        "laser": ws.Laser(wavelength="633 nm", waist="1 mm"),
        "polarizer": ws.Polarizer(after="laser", distance="5 cm"),
        "bs": ws.BeamSplitter(after="polarizer", distance="5 cm", reflectance=0.3),
        "camera": ws.Camera(after="bs.transmitted", distance="5 cm", pixels=20, pitch="100 um"),
    }
)


@pytest.mark.parametrize(
    ("address", "given", "expected"),
    [
        ("bs.tilt.yaw", "2 mrad", Range(0, -2e-3, 2e-3, "angle")),
        ("bs.tilt.yaw", 2e-3, Range(0, -2e-3, 2e-3, "angle")),
        ("bs.distance", ["-1 cm", "2 cm"], Range(0.05, 0.04, 0.07, "length")),
        ("bs.distance", "-1cm:2cm", Range(0.05, 0.04, 0.07, "length")),
        ("bs.distance", np.array([0, 0.02]), Range(0.05, 0.05, 0.07, "length")),
        ("bs.distance", "±1 m", Range(0.05, 0, 1.05, "length")),
        ("bs.reflectance", "90 %", Range(0.3, 0, 1, None)),
        ("bs.tilt.pitch", "100 deg", Range(0, -math.pi / 2, math.pi / 2, "angle")),
        ("polarizer.extinction", 5, Range(0, 0, 1, None)),
    ],
)
def test_a_range_is_about_the_present_value_and_within_the_fields_own(address, given, expected):
    found = read_ranges(BENCH, {address: given})[address]
    assert found[:3] == pytest.approx(expected[:3], rel=1e-8, abs=0)
    assert found.dimension == expected.dimension
    for end in (found.least, found.most):
        BENCH.set({address: found.written(end)})


def test_a_waist_stays_above_half_a_wavelength():
    assert read_ranges(BENCH, {"laser.waist": "5 mm"})["laser.waist"].least == pytest.approx(633e-9 / 2, rel=1e-4)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "no field is free"),
        ({"bs.tilt.yaw": "1 mm"}, "'bs.tilt.yaw'.*angle is needed"),
        ({"bs.tilt": "1 mrad"}, "name one entry"),
        ({"bs.shift.x": 20}, "Did you mean '20 mm'"),
        ({"bs.shift.x": "-1 mm"}, "negative"),
        ({"bs.shift.x": 0}, "no room"),
        ({"laser.waist": ["0.5 mm", "2 mm"]}, "offsets from the present value"),
        ({"bs.shift.x": [0, 0, 0]}, "not a range"),
        ({"camera.pixels": 4}, "cannot move smoothly"),
        ({"bs.tilt.yaw": "1 mrad", "bs.tilt[0]": "1 mrad"}, "only one of them"),
        ({"laser.waist": "0.1 mm", "laser.waist.x": "0.1 mm"}, "only one of them"),
    ],
)
def test_a_bad_range_is_refused(given, message):
    with pytest.raises(ws.SceneError, match=message):
        read_ranges(BENCH, given)


def test_ranges_on_a_command_line():
    free = parse_free(("bs.shift.x=0,5mm", "bs.shift.y=[-1mm,2mm]", "bs.shift.z = -1mm:0"))
    assert [one[1:3] for one in read_ranges(BENCH, free).values()] == [(-5e-4, 5e-4), (-1e-3, 2e-3), (-1e-3, 0)]
    for texts in [("bs.shift.x",), ("bs.shift.x=1mm", "bs.shift.x=2mm")]:
        with pytest.raises(ws.WavesimError, match="--free"):
            parse_free(texts)
