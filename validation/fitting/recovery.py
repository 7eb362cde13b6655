"""Fits from a start that is tens of fringes wrong: do they find the truth, and do their errors cover it?"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import wavesim as ws
from validation.reference.solver import Setup, solve_at_level
from wavesim.parts.addresses import numeric_value

FOUND = 5
"""Standard deviations within which every field must lie, for the truth to count as found."""
PEAK, READ_NOISE, GAIN, OFFSET = 6000, 6, 0.25, 32
"""Of the camera that records the reference solver's frames: electrons, electrons, counts per electron, and counts."""
SOLVER_LEVEL = 1
"""Its frames of the slits are then within 1e-5 of the next level's."""
SENSOR = {"read_noise": READ_NOISE, "offset": OFFSET, "gain_nonuniformity": 0.005}


class Trial(NamedTuple):
    """A bench as designed, the fields that are out, and what its camera saw."""

    bench: ws.Bench
    free: dict[str, float]
    truth: dict[str, float]
    counts: np.ndarray


class Outcome(NamedTuple):
    """Of one trial."""

    is_found: bool
    deviations: list[float]
    """Of each field from the truth, in standard deviations."""
    good_fit: bool


def _drawn(
    bench: ws.Bench, free: dict[str, float], far: dict[str, float], rng: np.random.Generator
) -> dict[str, float]:
    """Values anywhere in the ranges. The fields in `far` are out by at least that much, either way."""
    offsets = {
        address: rng.choice([-1, 1]) * rng.uniform(far.get(address, 0), 0.95 * one) for address, one in free.items()
    }
    return {address: numeric_value(bench.parts, address) + float(offset) for address, offset in offsets.items()}


def _by_engine(bench: ws.Bench, free: dict[str, float], far: dict[str, float], seed: int) -> Trial:
    truth = _drawn(bench, free, far, np.random.default_rng(seed))
    return Trial(bench, free, truth, bench.set(truth).run(seed)["camera"].counts.values)


def sagnac(seed: int) -> Trial:
    """The splitter is out by 20 to 55 fringes across the beam's 4 mm, and the window by up to 60 in phase."""
    bench = ws.load("qsi_sagnac").set({"camera.pixels": [320, 256], "camera.pitch": "15.6 um"})
    free = {
        "bs.tilt.yaw": 2.3e-3,
        "m1.tilt.pitch": 1e-3,
        "window.tilt.yaw": 0.05,
        "laser.waist": 2e-4,
        "camera.shift.x": 3e-4,
    }
    return _by_engine(bench, free, {"bs.tilt.yaw": 0.8e-3}, seed)


def michelson(seed: int) -> Trial:
    """It is designed to be aligned. One mirror is out by 20 to 60 fringes in yaw and up to as many in pitch."""
    bench = ws.Bench(
        {
            "laser": ws.Laser(wavelength="632.8 nm", waist="1 mm", power="100 nW"),
            "splitter": ws.BeamSplitter(after="laser", distance="10 cm"),
            "near": ws.Mirror(after="splitter.transmitted", distance="8 cm", normal=[0, 0, -1]),
            "far": ws.Mirror(after="splitter.reflected", distance="10 cm", normal=[-1, 0, 0]),
            "camera": ws.Camera(
                at=["-5 cm", 0, "10 cm"], normal=[-1, 0, 0], pixels=[320, 256], pitch="15.6 um", sensor=SENSOR
            ),
        }
    )
    free = {"near.tilt.yaw": 5e-3, "near.tilt.pitch": 5e-3, "near.shift.z": 1e-5, "laser.waist": 2e-4}
    return _by_engine(bench, free, {"near.tilt.yaw": 1.6e-3}, seed)


def _slits(values: dict[str, float]) -> dict[str, dict[str, Any]]:
    """As the reference solver takes them."""
    place = (values["slits.at.x"], 0.0, 0.05)
    sizes = {"separation": values["slits.separation"], "width": values["slits.width"], "height": 4e-4}
    return {
        "laser": {"type": "laser", "at": (0.0, 0.0, 0.0), "wavelength": 632.8e-9, "waist": (2e-3, 2e-3), "power": 1e-6},
        "slits": {"type": "slits", "at": place, "count": 2, **sizes},
        "camera": {"type": "camera", "at": (0.0, 0.0, 0.35), "pixels": (256, 24), "pitch": (2.6e-5, 5e-5)},
    }


def slits(seed: int) -> Trial:
    """Two slits, whose separation is out by 10 to 30 fringes on the camera. The reference solver makes the frame."""
    design = {"slits.separation": 1.1e-3, "slits.width": 5e-5, "slits.at.x": 0.0}
    free = {"slits.separation": 0.9e-3, "slits.width": 1.5e-5, "slits.at.x": 2e-4}
    bench, rng = ws.Bench(_slits(design)), np.random.default_rng(seed)
    truth = _drawn(bench, free, {"slits.separation": 0.3e-3}, rng)
    frame = solve_at_level(Setup(_slits(truth)), SOLVER_LEVEL).frame
    electrons = rng.poisson(PEAK * frame / frame.max()) + rng.normal(0, READ_NOISE, frame.shape)
    return Trial(bench, free, truth, np.rint(GAIN * electrons + OFFSET))


BENCHES: dict[str, Callable[[int], Trial]] = {"sagnac": sagnac, "michelson": michelson, "slits": slits}


def outcome(trial: Trial) -> Outcome:
    """Fit, and compare with the truth. A field that the fit says repeats is compared within its period."""
    fit = trial.bench.fit({"camera": trial.counts}, trial.free)
    deviations = []
    for address, true in trial.truth.items():
        off, period = fit.values[address] - true, fit.periods.get(address)
        deviations.append((off - period * round(off / period) if period else off) / fit.errors[address])
    is_found = max(map(abs, deviations)) < FOUND and not fit.undetermined
    return Outcome(is_found, deviations, fit.good_fit)
