"""A scan of a plano-concave cavity of finesse 300 over one free spectral range, in noiseless Sagnac frames.

The beam is on the axis, or one waist off it, where it fills a dozen transverse modes. The error is against the sum of
Airy's function over those modes.
"""

import math
import time

import numpy as np

import wavesim as ws
from benchmarks.harness import afresh, error, race, show, verdict
from validation import closed_forms as exact

WAVELENGTH, LENGTH, RADIUS = 632.8e-9, 0.1, 0.25
FINESSE, POINTS = 300, 200


def plano_concave(finesse: float, shift: float = 0.0) -> ws.Bench:
    """With a matched beam of 1 W that is `shift` waists off the axis."""
    waist, _ = exact.plano_concave_mode(LENGTH, RADIUS, WAVELENGTH)
    reflectance = exact.reflectance_for(finesse)
    concave = {"at": [0, 0, LENGTH], "normal": [0, 0, -1], "curvature_radius": RADIUS, "reflectance": reflectance}
    parts = {
        "laser": ws.Laser(wavelength=WAVELENGTH, waist=waist, power=1, at=[shift * waist, 0, -1e-6]),
        "flat": ws.BeamSplitter(at=[0, 0, 0], reflectance=reflectance),
        "concave": ws.BeamSplitter(**concave),  # type: ignore[arg-type]
        "meter": ws.Photodetector(at=[0, 0, 0.15]),
    }
    return ws.Bench(parts)


def _by_modes(length: float, shift: float) -> float:
    _, gouy = exact.plano_concave_mode(length, RADIUS, WAVELENGTH)
    phase = 2 * math.tau * length / WAVELENGTH + math.pi  # each reflection adds a quarter turn
    return exact.shifted_beam_transmission(exact.reflectance_for(FINESSE), phase, gouy, shift)


def run() -> bool:
    frame = "an ideal Sagnac frame"
    times = race({frame: afresh(ws.load("qsi_sagnac").set({"camera.sensor": None}))})
    lengths, errors = LENGTH + np.arange(POINTS) / POINTS * WAVELENGTH / 2, {}
    for title, shift in (("a matched beam", 0.0), ("a beam one waist off the axis", 1.0)):
        bench, start = plano_concave(FINESSE, shift), time.perf_counter()
        results = (bench.set({"concave.at": [0, 0, length]}).run(device="cpu") for length in lengths)
        powers = [float(result["meter"].power) for result in results]
        times[title] = time.perf_counter() - start
        errors[title] = error(powers, [_by_modes(length, shift) for length in lengths])
    show(f"{POINTS} lengths of a curved cavity of finesse {FINESSE}", times, errors)
    met = [verdict(f"{title}, in frames", times[title] / times[frame], 5000, "", at_most=True) for title in errors]
    return all(met) and max(errors.values()) < 1e-3
