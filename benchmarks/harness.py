"""Timing, memory and the printing of results."""

import contextlib
import itertools
import statistics
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any
from unittest import mock

import numpy as np
import threadpoolctl

import wavesim as ws
from wavesim.devices import threads


def race(entries: Mapping[str, Callable[[], Any]], rounds: int = 5) -> dict[str, float]:
    """Median seconds for each entry. They take turns, so that a busy spell slows all alike."""
    times: dict[str, list[float]] = {name: [] for name in entries}
    for _ in range(rounds):
        for name, work in entries.items():
            time.sleep(0.25)  # a BLAS library's threads spin for a while after their work, and would hold a core
            spent: list[float] = []
            while not spent or (sum(spent) < 0.4 and len(spent) < 100):
                start = time.perf_counter()
                work()
                spent.append(time.perf_counter() - start)
            times[name].append(statistics.median(spent))
    return {name: statistics.median(values) for name, values in times.items()}


def cpu_seconds(entries: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """The median for each entry. They take turns, so that a busy spell slows all alike."""
    times: dict[str, list[float]] = {name: [] for name in entries}
    for _ in range(rounds):
        for name, work in entries.items():
            spent: list[float] = []
            while sum(spent) < 0.1:
                start = time.process_time()
                work()
                spent.append(time.process_time() - start)
            times[name].append(statistics.median(spent))
    return {name: statistics.median(values) for name, values in times.items()}


@contextlib.contextmanager
def on_one_core() -> Iterator[None]:
    """wavesim and BLAS get one thread, as SciPy's FFT has by default. wavesim's warnings are not shown."""
    with (
        warnings.catch_warnings(action="ignore", category=ws.WavesimWarning),
        mock.patch.object(threads, "THREADS", 1),
        threadpoolctl.threadpool_limits(1),
    ):
        yield


def afresh(bench: ws.Bench) -> Callable[[], np.ndarray]:
    """Makes the frame of the part "camera". wavesim keeps the latest bench's trace, so two copies take turns."""
    copies = itertools.cycle([ws.Bench(bench.parts) for _ in range(2)])
    return lambda: next(copies).run(device="cpu")["camera"].irradiance.values


def allocated(work: Callable[[], Any]) -> float:
    """The most bytes that `work` holds at once, its result included."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def error(actual: Any, expected: Any) -> float:
    """The relative L2 error."""
    return float(np.linalg.norm(np.asarray(actual) - expected) / np.linalg.norm(expected))


def peak_memory(code: str) -> float:
    """The peak resident bytes of a fresh interpreter that runs `code`, its imports included. Linux only."""
    report = "\nprint(next(line for line in open('/proc/self/status') if line.startswith('VmHWM')).split()[1])"
    output = subprocess.run(
        [sys.executable, "-c", code + report], check=True, capture_output=True, text=True, encoding="utf-8"
    ).stdout
    return 1024.0 * float(output.split()[-1])


def show(title: str, times: Mapping[str, float], errors: Mapping[str, float]) -> None:
    print(f"\n{title}")
    for name, seconds in times.items():
        accuracy = f"error {errors[name]:.1e}" if name in errors else ""
        print(f"  {name:44} {1e3 * seconds:9.1f} ms   {accuracy}")


def verdict(what: str, value: float, target: float, unit: str = "×", at_most: bool = False) -> bool:
    met = value <= target if at_most else value >= target
    bound = "at most" if at_most else "at least"
    print(f"  → {what}: {value:.3g}{unit} (target: {bound} {target:g}{unit}) {'met' if met else 'MISSED'}")
    return met
