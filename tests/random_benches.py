"""Small random benches, for comparing each short cut with the general route. Each depends on its seed alone."""

import math

import numpy as np

import wavesim as ws
from validation.benches import line, mach_zehnder


def source(rng):
    fields = {
        "wavelength": rng.uniform(500e-9, 900e-9),
        "waist": rng.uniform(2e-4, 5e-4, 2).tolist(),
        "polarization": {"theta": rng.uniform(0, 3), "phi": rng.uniform(-3, 3), "mu": rng.choice([1, 0.6])},
    }
    if rng.random() < 0.7:
        return ws.Laser(**fields)
    amplitudes = rng.normal(size=(3, 2)) @ [1, 1j]
    return ws.BeamArray(positions=rng.uniform(-5e-4, 5e-4, (3, 2)), amplitudes=amplitudes, **fields)


def smooth_part(rng):
    """One that leaves a Gaussian beam Gaussian."""
    angle, small_tilt = rng.uniform(0, math.pi), rng.normal(0, 5e-4, 2).tolist()
    choices = [
        (ws.QuarterWavePlate, {"angle": angle}),
        (ws.HalfWavePlate, {"spinning": True}),
        (ws.Polarizer, {"angle": angle, "extinction": 0.1, "wedge": 2e-4}),
        (ws.Lens, {"focal_length": rng.uniform(0.2, 0.6), "shift": rng.normal(0, 1e-4, 2).tolist()}),
        (ws.CylindricalLens, {"focal_length": rng.uniform(0.3, 0.6), "angle": rng.choice([0, angle])}),
        (ws.Mirror, {"turn": rng.uniform(1.2, 1.9), "tilt": small_tilt, "phase_p": angle}),
        (ws.Window, {"thickness": 2e-3, "reflectance": rng.choice([0, 0.01]), "tilt": small_tilt}),
        (ws.BeamDisplacer, {"length": 3e-3, "angle": angle}),
    ]
    return choices[rng.integers(len(choices))]


def stop(rng):
    """One that diffracts."""
    shift = rng.choice([0, 1]) * rng.normal(0, 1e-4, 2)
    choices = [
        (ws.Iris, {"radius": rng.uniform(3e-4, 6e-4)}),
        (ws.Slits, {"count": 2, "width": 1.5e-4, "separation": 4e-4, "height": 1e-3}),
        (ws.Dust, {"count": int(rng.integers(2, 4)), "spread": 4e-4, "radius": 4e-5, "seed": int(rng.integers(99))}),
        (ws.Disc, {"radius": 1e-4}),
    ]
    kind, fields = choices[rng.integers(len(choices))]
    return kind, fields | {"shift": shift.tolist()}


def camera(rng):
    pixels = rng.integers(40, 70, 2)
    pitch = rng.choice([8e-6, 2e-5, 5e-5])
    return ws.Camera, {"pixels": pixels.tolist(), "pitch": pitch, "shift": rng.normal(0, 1e-4, 2).tolist()}


def row(seed, stops=0):
    """A source, a few parts in a row of which so many are stops, and a camera."""
    rng = np.random.default_rng([seed, stops])
    parts = [smooth_part(rng) for _ in range(2 if stops else 4)] + [stop(rng) for _ in range(stops)]
    steps = [(rng.uniform(0.04, 0.08), *parts[i]) for i in rng.permutation(len(parts))]
    return line(source(rng), *steps, (rng.uniform(0.1, 0.2), *camera(rng)))


def interferometer(seed):
    """A Mach-Zehnder whose mirrors are out of line, with a camera on each port."""
    rng = np.random.default_rng(seed)
    bench = mach_zehnder(end=camera(rng), waist=rng.uniform(3e-4, 6e-4), polarization="D", linewidth="0.01 nm")
    tilts = {f"{name}.tilt": rng.normal(0, 1e-3, 2).tolist() for name in ("m1", "m2", "bs2")}
    return bench.set(tilts | {"shifter.phase": rng.uniform(0, 6), "m1.shift.z": rng.normal(0, 1e-4)})


def scattered(seed, count=60):
    """Mirrors, splitters and glass all over a table, so that beams meet some, graze some and miss most."""
    rng = np.random.default_rng(seed)
    parts = {"laser": ws.Laser(wavelength=633e-9, waist=rng.uniform(1e-4, 2e-3), at=[0, 0, -0.25])}
    places = rng.permutation([(x, z) for x in range(-4, 5) for z in range(-4, 5)])[:count] * 0.05
    for index, (x, z) in enumerate(places):
        kind = [ws.Mirror, ws.BeamSplitter, ws.QuarterWavePlate, ws.Probe][rng.integers(4)]
        normal = [rng.choice([-1, 1]) + rng.normal(0, 0.01), rng.normal(0, 0.003), 1]
        parts[f"part{index}"] = kind(at=[x + rng.normal(0, 1e-3), 0, z], normal=normal, diameter=0.04)
    return ws.Bench(parts)
