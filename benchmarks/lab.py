"""Each scene of real parts against its ideal twin, with the layout and the trace done afresh each time.

Times are CPU time on one thread. There are three tasks: the readings without a sensor's noise, which hides nothing of
the engine's time; the readings as the scene gives them; and the run with its calibration and reconstructed state.
"""

import itertools
from collections.abc import Callable

import wavesim as ws
from benchmarks.harness import cpu_seconds, on_one_core, show, verdict

TWINS = ("qsi_sagnac", "path_tomography", "slit_qudit")
MOST_TIMES_THE_IDEAL = 3


def _tasks(scene: str) -> dict[str, Callable[[], object]]:
    """wavesim keeps the latest bench's trace, so two copies take turns."""
    bench = ws.load(scene)
    no_sensors = {f"{name}.sensor": None for name, part in bench.parts.items() if isinstance(part, ws.Camera)}
    noiseless = itertools.cycle([ws.load(scene).set(no_sensors) for _ in range(2)])
    whole = itertools.cycle([bench, ws.load(scene)])
    return {
        "noiseless readings": lambda: next(noiseless).run(seed=0, device="cpu"),
        "readings": lambda: next(whole).run(seed=0, device="cpu"),
        "readings and state": lambda: next(whole).run(seed=0, device="cpu").state,
    }


@on_one_core()
def run() -> bool:
    met = []
    for twin in TWINS:
        ideal, real = _tasks(twin), _tasks(f"{twin}_lab")
        for task in ideal:
            times = cpu_seconds({twin: ideal[task], f"{twin}_lab": real[task]}, rounds=3)
            show(task.capitalize(), times, {})
            ratio = times[f"{twin}_lab"] / times[twin]
            met.append(verdict("real parts, over ideal ones", ratio, MOST_TIMES_THE_IDEAL, at_most=True))
    return all(met)
