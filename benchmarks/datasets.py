"""Noisy Sagnac frames with random misalignment, written to a store with the command's defaults.

Against the peers, wavesim has one core, as they do, and times are CPU time, that of the store's threads included. The
time for one sample is the slope between a short run and a long one, which leaves out the set-up.
The LightPipes script is that of the Sagnac benchmark with its splitter's yaw drawn at random, and NumPy's Poisson and
normal noise. It stores nothing.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import wavesim as ws
from benchmarks.harness import cpu_seconds, on_one_core, peak_memory, race, show, verdict
from benchmarks.sagnac import YAW, lightpipes_frame
from wavesim.devices.threads import THREADS

SMALL = {"camera.pixels": 256, "camera.pitch": "20.8 um"}
TINY = {"camera.pixels": 64, "camera.pitch": "70 um"}


def noise(frame: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Shot and read noise at half of a full well."""
    return rng.poisson(frame * (7500 / frame.max()) + 0.07) + 6 * rng.standard_normal(frame.shape)


def write(changes: dict[str, object], count: int, workers: int = THREADS) -> None:
    with tempfile.TemporaryDirectory() as folder:
        ws.load("qsi_sagnac").set(changes).dataset(Path(folder) / "set.zarr", count, workers=workers, device="cpu")


@on_one_core()
def _per_sample(changes: dict[str, object], few: int, many: int, peer: Callable[[], object]) -> tuple[float, float]:
    """The seconds for one of our samples, and for the peer."""
    times = cpu_seconds(
        {"few": lambda: write(changes, few, 1), "many": lambda: write(changes, many, 1), "peer": peer}, rounds=5
    )
    return (times["many"] - times["few"]) / (many - few), times["peer"]


def run() -> bool:
    rng = np.random.default_rng(0)

    def peer() -> np.ndarray:
        frame = lightpipes_frame(0.0, YAW + 3e-7 * rng.standard_normal())
        return np.clip(np.rint(noise(frame, rng) * 0.27 + 32), 0, 4095).astype(np.uint16)

    small = ws.load("qsi_sagnac").set(SMALL).run()["camera"].irradiance.values.astype(float)
    ours, theirs = _per_sample({}, 12, 108, peer)
    ours_small, noise_alone = _per_sample(SMALL, 128, 640, lambda: noise(small, rng))
    times = {"wavesim, 1280 × 1024": ours, "LightPipes, 1280 × 1024": theirs}
    times |= {"wavesim, 256 × 256": ours_small, "NumPy's noise alone, 256 × 256": noise_alone}
    show("One noisy sample of a dataset, on one core", times, {})
    in_all = race({"few": lambda: write({}, 12), "many": lambda: write({}, 108)}, rounds=3)
    print(f"  1280 × 1024 on {THREADS} cores: {1e3 * (in_all['many'] - in_all['few']) / 96:.0f} ms for each sample")

    seconds, memory = [], []
    for count in (1000, 10_000):
        start = time.perf_counter()
        memory.append(peak_memory(f"from benchmarks.datasets import TINY, write; write(TINY, {count})"))
        seconds.append(time.perf_counter() - start)
    print(
        f"  1,000 and 10,000 samples of 64 × 64: {seconds[0]:.0f} and {seconds[1]:.0f} s, "
        f"{memory[0] / 1e6:.0f} and {memory[1] / 1e6:.0f} MB"
    )
    return all(
        [
            verdict("against LightPipes", theirs / ours, 25),
            verdict("a small sample, over its noise alone", ours_small / noise_alone, 3, at_most=True),
            verdict(
                "memory of the writing process, for ten times the samples", memory[1] / memory[0], 1.2, at_most=True
            ),
            verdict("time, for ten times the samples", seconds[1] / seconds[0], 13, at_most=True),
        ]
    )
