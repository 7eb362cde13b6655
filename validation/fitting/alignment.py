"""A Mach–Zehnder is aligned by a loop of look, fit and turn.

The bench and its misalignments are those of Interferobot (Sorokin and others, arXiv:2006.02252), which aligned real
hardware by reinforcement learning. This one is simulated. Its noise and the error of its knobs are assumed.
"""

import math

import numpy as np

import wavesim as ws

WAVELENGTH, WAIST = 635e-9, 0.957e-3
KNOBS = {"mirror.tilt.yaw": 2.6e-3, "mirror.tilt.pitch": 2.6e-3, "second.tilt.yaw": 1.3e-3, "second.tilt.pitch": 1.3e-3}
"""How far each may be out, in rad."""
FRAMES = 4
"""In one look, over one period of the phase. Interferobot takes 16, which would make the trials four times as long."""
PERIOD = WAVELENGTH / math.sqrt(2)
"""The travel of a mirror at 45° that adds one wavelength to its arm, in m."""
WAIST_ERROR, KNOB_ERROR = 0.2, 0.04
"""Shares: the most by which the waist is not known, and the standard deviation of each turn."""
GOAL, MOST_MOVES = 0.99, 5

DESIGN = ws.Bench(
    {
        "laser": ws.Laser(wavelength=WAVELENGTH, waist=WAIST, power="1 nW"),
        "first": ws.BeamSplitter(at=[0, 0, 0.1], normal=[1, 0, -1]),
        "mirror": ws.Mirror(at=[0, 0, 0.4], normal=[1, 0, -1]),
        "piezo": ws.Mirror(at=[0.2, 0, 0.1], normal=[-1, 0, 1]),
        "second": ws.BeamSplitter(at=[0.2, 0, 0.4], normal=[1, 0, -1]),
        "camera": ws.Camera(
            at=[0.2, 0, 0.5],
            pixels=64,
            pitch=3.57e-3 / 64,
            exposure="1 ms",
            sensor={"bit_depth": 8, "read_noise": 30, "offset": 5, "gain_nonuniformity": 0.01},
        ),
    }
)


def visibility(bench: ws.Bench) -> float:
    """Of the power on the whole camera, as the phase is swept."""
    powers = [float(bench.set({"piezo.shift.z": step * PERIOD / 4}).run(0)["camera"].power) for step in range(4)]
    return 2 * math.hypot(powers[0] - powers[2], powers[1] - powers[3]) / sum(powers)


def visibilities(seed: int) -> list[float]:
    """After each move, until the goal is reached or the moves run out."""
    rng = np.random.default_rng(seed)
    knobs = {address: rng.uniform(-most, most) for address, most in KNOBS.items()}
    real = DESIGN.set({"laser.waist": WAIST * (1 + rng.uniform(-WAIST_ERROR, WAIST_ERROR))})
    sweep = PERIOD * np.arange(FRAMES) / FRAMES
    free = {**KNOBS, "laser.waist": WAIST_ERROR * WAIST, "piezo.shift.z": PERIOD}

    reached: list[float] = []
    while len(reached) < MOST_MOVES and not (reached and reached[-1] >= GOAL):
        drift = rng.uniform(0, PERIOD)  # the phase is another one at each look
        frames = [real.set({**knobs, "piezo.shift.z": drift + step}).run(int(rng.integers(2**31))) for step in sweep]
        look = [
            ({"piezo.shift.z": step}, {"camera": one["camera"].counts}) for step, one in zip(sweep, frames, strict=True)
        ]
        fit = DESIGN.fit(look, free, scale="shared", background="shared")
        for address in knobs:
            knobs[address] -= fit.values[address] * rng.normal(1, KNOB_ERROR)
        reached.append(visibility(real.set(knobs)))
    return reached
