"""Flat mirrors and splitters only fold a bench. Behind them, a stop gives the frame of the straight bench."""

import math

import numpy as np
import pytest

import wavesim as ws
from validation.benches import error
from wavesim.units import mm, nm, um

LENGTH = 0.3
"""From the iris to the camera, in m."""
FRONT = {
    "laser": ws.Laser(wavelength=633 * nm, waist=0.3 * mm, power=1.0),
    "iris": ws.Iris(after="laser", distance=0.02, radius=0.25 * mm),
}


def frame(parts, last, distance):
    camera = ws.Camera(after=last, distance=distance, pixels=24, pitch=80 * um)
    result = ws.Bench({**FRONT, **parts, "camera": camera}).run()
    assert not result.warnings
    return result["camera"].irradiance.values


@pytest.fixture(scope="module")
def straight():
    """It is round, so it is its own image in any mirrors."""
    return frame({}, "iris", LENGTH)


@pytest.mark.parametrize("seed", range(6))
def test_mirrors_at_any_turns_leave_the_frame_as_it_is(seed, straight):
    """From two mirrors on, the last gives the beam its first direction again, beside its first line."""
    rng = np.random.default_rng(seed)
    count, direction, parts, last = 1 + seed % 3, np.array([0.0, 0.0, 1.0]), {}, "iris"
    azimuth = rng.uniform(0, math.tau) * (seed >= 3)
    for index in range(count):
        polar, azimuth = rng.uniform(1.3, 1.9), azimuth + index * math.pi / 2
        onward = np.array([math.sin(polar) * math.cos(azimuth), math.sin(polar) * math.sin(azimuth), math.cos(polar)])
        if 0 < index == count - 1:
            onward = np.array([0.0, 0.0, 1.0])
        parts[f"m{index}"] = ws.Mirror(after=last, distance=0.07, normal=onward - direction)
        direction, last = onward, f"m{index}"
    assert error(frame(parts, last, LENGTH - 0.07 * count), straight) < 1e-2


def test_two_splitters_that_move_the_beam_aside_pass_a_quarter_of_it(straight):
    parts = {
        "one": ws.BeamSplitter(after="iris", distance=0.1, turn="90 deg"),
        "two": ws.BeamSplitter(after="one.reflected", distance=0.1, turn="-90 deg"),
    }
    assert error(frame(parts, "two.reflected", LENGTH - 0.2), straight / 4) < 1e-2


def test_two_gratings_that_move_the_beam_aside_pass_its_power():
    bench = ws.Bench({
        **FRONT,
        "one": ws.Grating(after="iris", distance=0.05, period=1.3 * um, efficiencies={"1": 1}),
        "two": ws.Grating(after="one.order_1", distance=0.1, normal=[0, 0, 1], period=1.3 * um, efficiencies={"-1": 1}),
        "camera": ws.Camera(after="two.order_-1", distance=0.05, pixels=16, pitch=0.4 * mm),
    })  # fmt: skip
    assert abs(bench.run()["camera"].power / (1 - math.exp(-2 * (0.25 / 0.3) ** 2)) - 1) < 0.03
