"""The fast fringe estimator against the paper's 100-slice fit, on single noisy 1280 × 1024 frames of qsi_sagnac.

Both are given the fringes' spacing and direction, as they are after a calibration. The scatter is over 40 frames.
"""

from collections.abc import Callable

import numpy as np

import wavesim as ws
from benchmarks.harness import on_one_core, race, show, verdict
from wavesim.reconstruct import Fringes, fit_fringes, fit_slices


@on_one_core()
def run() -> bool:
    bench = ws.load("qsi_sagnac")
    frames = [bench.run(seed, device="cpu")["camera"].counts.values for seed in range(40)]
    carrier, scatters = fit_fringes(frames).carrier, {}
    estimators: dict[str, Callable[..., Fringes]] = {"fast": fit_fringes, "100 slices": fit_slices}
    for name, estimator in estimators.items():
        fits = [estimator(frame, carrier) for frame in frames]
        scatters[name] = np.std([(np.log(fit.level), fit.visibility, fit.phase) for fit in fits], axis=0, ddof=1)
    times = race(
        {"fast": lambda: fit_fringes(frames[0], carrier), "100 slices": lambda: fit_slices(frames[0], carrier)}
    )
    show("One fit of fringes", times, {})
    for name, (level, visibility, phase) in scatters.items():
        print(f"  scatter, {name}: mean {level:.1e}, visibility {visibility:.1e}, phase {phase:.1e} rad")
    fast = verdict("against the slices", times["100 slices"] / times["fast"], 20)
    return verdict("its scatter, at worst", max(scatters["fast"] / scatters["100 slices"]), 1.2, at_most=True) and fast
