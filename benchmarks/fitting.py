"""Eight fields are fitted to a full, noisy Sagnac frame, from a start that is 30 fringes wrong.

The time is given in noiseless frames of that bench. The error is the largest distance from the truth, in the fit's own
standard deviations.
"""

import wavesim as ws
from benchmarks.harness import afresh, race, show, verdict
from validation.fitting.recovery import FOUND
from wavesim.parts.addresses import numeric_value

TRUTH_AND_RANGE = {
    "bs.tilt.yaw": ("1.9 mrad", "2 mrad"),
    "m1.tilt.pitch": ("0.3 mrad", "1 mrad"),
    "window.tilt.yaw": ("-30 deg", "3 deg"),
    "hwp.angle": ("17 deg", "5 deg"),
    "laser.waist": ("0.9 mm", "0.2 mm"),
    "laser.waist_distance": ("-10 cm", "20 cm"),
    "camera.shift.x": ("0.2 mm", "0.5 mm"),
    "camera.shift.y": ("-0.1 mm", "0.5 mm"),
}


def run() -> bool:
    bench = ws.load("qsi_sagnac")
    truth = bench.set({address: value for address, (value, _) in TRUTH_AND_RANGE.items()})
    free = {address: reach for address, (_, reach) in TRUTH_AND_RANGE.items()}
    data = {"camera": truth.run(1)["camera"].counts.values}

    fit = bench.fit(data, free, device="cpu")
    worst = max(abs(fit.values[one] - numeric_value(truth.parts, one)) / fit.errors[one] for one in free)
    frame, title = "an ideal Sagnac frame", "the fit"
    times = race(
        {frame: afresh(bench.set({"camera.sensor": None})), title: lambda: bench.fit(data, free, device="cpu")}
    )
    show("Eight fields fitted to a noisy 1280 × 1024 frame", times, {})
    is_right = verdict("the worst field is off by", worst, FOUND, " σ", at_most=True) and fit.good_fit
    return verdict("the fit, in frames", times[title] / times[frame], 400, "", at_most=True) and is_right
