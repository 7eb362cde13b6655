"""Run one function on many items: in this process, in processes on this machine, or on a Dask cluster."""

import contextlib
import functools
import operator
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, Self, TypeVar

from wavesim.devices import cuda, threads
from wavesim.devices.choice import choose_backend
from wavesim.errors import WavesimError, WavesimWarning, shown
from wavesim.schema.model import plain
from wavesim.studies.cluster import Cluster
from wavesim.studies.processes import Processes

T = TypeVar("T")

MAX_WORKERS = 1024
_WORTH_PROCESSES = 12.0  # seconds of work, beside the two or three that a new process takes to start


class Workers:
    """Where the runs of one study are made. Leaving its `with` block lets go of the GPUs and the cluster.

    Args:
        count: Processes on this machine. Default: one for each core, or for each GPU if the study runs on those,
            once the work proves long enough to repay them.
        scheduler: The address of a Dask scheduler to run on. Default: this machine.
        device: "cpu", "cuda" or "auto" (the default). `settle_device` turns "auto" into one of the others.
    """

    def __init__(self, count: int | None = None, scheduler: str | None = None, device: str = "auto") -> None:
        if count is not None and not (isinstance(count, int) and 1 <= count <= MAX_WORKERS):
            raise WavesimError(f"workers is {shown(count)}. Give a whole number from 1 to {MAX_WORKERS}.")
        self.count = count
        self.device = plain(device)
        self.cluster = Cluster(scheduler) if scheduler else None
        self._processes: Processes | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._processes:
            self._processes.close()
        if self.cluster:
            self.cluster.close()

    def settle_device(self, work: float) -> str:
        """Choose one device for all the runs, and give its name. No run alone may repay a GPU that all together do.

        Args:
            work: Roughly how many samples and pixels the whole study handles.
        """
        self.device, problems = self.once(functools.partial(_chosen_device, self.device, work))
        for message in problems:
            warnings.warn(message, WavesimWarning, stacklevel=4)
        return self.device

    def once(self, function: Callable[[], T]) -> T:
        """On one of the cluster's workers if there is a cluster, since they may have a GPU that this process lacks."""
        if self.cluster is None:
            return function()
        (result,) = self.cluster.map(operator.call, [function])
        return result

    def map(self, function: Callable[[Any], T], items: Sequence[Any], description: str) -> Generator[T, None, None]:
        """The results in order. Only a few are ever waiting, so memory does not grow with the items.

        Args:
            function: Of one item.
            items: What it is called on.
            description: For the progress bar, which shows on a terminal.
        """
        from rich.console import Console
        from rich.progress import track

        console = Console(stderr=True)
        hidden = not (console.is_terminal or console.is_jupyter)
        results = self.cluster.map(function, items) if self.cluster else self._on_this_machine(function, items)
        with contextlib.closing(results):
            yield from track(results, description, len(items), console=console, transient=True, disable=hidden)

    def _on_this_machine(self, function: Callable[[Any], T], items: Sequence[Any]) -> Generator[T, None, None]:
        gpus = cuda.gpu_names() if self.device == "cuda" else []
        count = self.count or len(gpus) or threads.THREADS
        if count == 1:
            yield from map(function, items)
            return
        done = 0
        if self.count is None:
            for result in _until_worth_processes(function, items):
                done += 1
                yield result
        if done < len(items):
            self._processes = self._processes or Processes(count, gpus)
            yield from self._processes.map(function, items[done:])


def _until_worth_processes(function: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
    """Work in this process, and time it. The first item does not count, since it loads libraries."""
    for done, item in enumerate(items, start=1):
        start = time.perf_counter()
        result = function(item)
        seconds_left = (time.perf_counter() - start) * (len(items) - done)
        yield result
        if done > 1 and seconds_left > _WORTH_PROCESSES:
            return


def _chosen_device(device: str, work: float) -> tuple[str, list[str]]:
    """Its name, and what to warn of."""
    problems: list[str] = []
    return choose_backend(device, work=work, warn=problems.append).name, problems
