"""One fault is planted in qsi_sagnac_lab, and `diagnose` must name it, with only its look-alikes beside it."""

from typing import NamedTuple

import numpy as np

import wavesim as ws
from wavesim.parts.addresses import numeric_value

MORE_SUSPECTS = {
    "m2.tilt.pitch": 2e-5,
    "m3.tilt.yaw": 2e-5,
    "bs.tilt.pitch": 2e-5,
    "hwp.angle": 0.01,
    "qwp.angle": 0.01,
    "camera.shift.x": 1e-5,
    "laser.waist": 1e-5,
}
"""The scene's own five are easy to tell apart. Some of these look like them, and like one another."""
SIZES = (2, 9)
"""Of a fault, in tolerances."""
VISIBLE = 100
"""In χ² of the noiseless frames: a fault of ten standard deviations is large enough to see."""
SEPARABLE = 36
"""Likewise: data can separate two faults whose frames differ by six."""


class Outcome(NamedTuple):
    """Of one trial."""

    fault: str
    first_group: list[str]
    is_pure: bool
    """Whether the group holds only faults that the data cannot separate from the planted one."""

    @property
    def passes(self) -> bool:
        return self.fault in self.first_group and self.is_pure


def _chi_squared(truth: ws.Bench, other: ws.Bench) -> float:
    """Between two noiseless frames, with the sensor's stated noise, and a free scale and background."""
    sensor = truth["camera"].sensor  # type: ignore[attr-defined]
    one, two = (bench.run(0)["camera"].irradiance.values.ravel().astype(float) for bench in (truth, other))
    electrons = one / one.max() * sensor.saturation / 2
    rounding = 1 / (12 * sensor.counts_per_electron**2)
    sigma = np.sqrt(electrons + sensor.read_noise**2 + (sensor.gain_nonuniformity * electrons) ** 2 + rounding)
    columns = np.column_stack([two / two.max(), np.ones_like(two)]) / sigma[:, None]
    return float(np.linalg.lstsq(columns, electrons / sigma)[1][0])


def outcome(seed: int) -> Outcome:
    """The camera has a sixteenth of its pixels, three times as wide, so that a hundred trials take minutes."""
    bench = ws.load("qsi_sagnac_lab").set({"camera.pixels": [320, 256], "camera.pitch": "15.6 um"})
    assert bench.tolerance is not None
    suspects = {address: spread.typical.size for address, spread in bench.tolerance.fields.items()} | MORE_SUSPECTS

    def out_by(address: str, offset: float) -> ws.Bench:
        return bench.set({address: numeric_value(bench.parts, address) + offset})

    rng = np.random.default_rng(seed)
    while True:
        fault = str(rng.choice(list(suspects)))
        truth = out_by(fault, float(rng.choice([-1, 1]) * rng.uniform(*SIZES)) * suspects[fault])
        if _chi_squared(truth, bench) > VISIBLE:
            break
    found = bench.diagnose({"camera": truth.run(seed)["camera"].counts}, suspects)
    group = found.groups[0] if found.groups else []
    is_pure = all(_chi_squared(truth, out_by(one.address, one.offset)) < SEPARABLE for one in group)
    return Outcome(fault, [one.address for one in group], is_pure)
