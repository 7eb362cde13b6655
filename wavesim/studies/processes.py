"""Worker processes on this machine: one to a core, or one to a GPU. None outlives the process that started it."""

import collections
import os
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

from wavesim.devices import threads
from wavesim.errors import WavesimError

T = TypeVar("T")

TASKS_AHEAD = 2
"""For each worker: the task that it is at, and the next, so that it never waits."""
_RETRIES = 3  # deaths in a row, with no result between, that are still put down to chance
_IDLE_SECONDS = 5  # for which the cores' workers stay, ready for the next study
_PARENT_CHECK_SECONDS = 0.2  # far less than a new command takes to start, so that no orphan writes beside it
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class WorkersLost(WavesimError):
    """The workers or their scheduler have gone. The work itself may be sound."""


class Processes:
    """Workers that start when they are first needed, and again if one dies.

    Args:
        count: How many.
        gpus: The values of CUDA_VISIBLE_DEVICES that are dealt out to them in turn. None, for work on the cores.
    """

    def __init__(self, count: int, gpus: Sequence[str]) -> None:
        self.count = count
        self.gpus = gpus
        self._pools: list[Any] = []

    def map(self, function: Callable[[Any], T], items: Sequence[Any]) -> Generator[T, None, None]:
        """The results in order."""
        import loky

        done = deaths = 0
        try:
            while done < len(items):
                try:
                    for result in self._in_order(function, items[done:]):
                        done += 1
                        deaths = 0
                        yield result
                except loky.BrokenProcessPool:
                    self._kill()
                    deaths += 1
                    if deaths > _RETRIES:
                        raise WorkersLost(
                            "a worker process died again and again. It may be out of memory: use fewer workers."
                        ) from None
        finally:
            if done < len(items):
                self._kill()  # or they would go on writing after the study has let go of its folder

    def close(self) -> None:
        """Free the GPUs. The cores' workers end by themselves when they have been idle for a while."""
        if self.gpus:
            self._kill()

    def _in_order(self, function: Callable[[Any], T], items: Sequence[Any]) -> Generator[T, None, None]:
        self._start()
        waiting: collections.deque[tuple[Any, Future[T]]] = collections.deque()
        for item in items:
            ready = []
            if len(waiting) == TASKS_AHEAD * self.count:
                ready.append(waiting.popleft()[1].result())
            unfinished = collections.Counter(pool for pool, future in waiting if not future.done())
            least_busy = min(self._pools, key=lambda pool: unfinished[pool])
            waiting.append((least_busy, least_busy.submit(function, item)))
            yield from ready
        while waiting:
            yield waiting.popleft()[1].result()

    def _start(self) -> None:
        """A pool gives all its processes one environment, so each GPU's worker is a pool of its own."""
        import loky

        start: dict[str, Any] = {"initializer": _become_a_worker, "initargs": (os.getpid(),)}
        if not self.gpus:
            self._pools = [loky.get_reusable_executor(self.count, timeout=_IDLE_SECONDS, env=_ONE_THREAD, **start)]
            return
        for number in range(len(self._pools), self.count):
            environment = _ONE_THREAD | {"CUDA_VISIBLE_DEVICES": self.gpus[number % len(self.gpus)]}
            self._pools.append(loky.ProcessPoolExecutor(1, env=environment, **start))

    def _kill(self) -> None:
        while self._pools:
            self._pools.pop().shutdown(kill_workers=True)


def _become_a_worker(parent: int) -> None:
    threads.THREADS = 1
    threading.Thread(target=end_with, args=(parent,), daemon=True).start()


def end_with(parent: int) -> None:
    """A parent that is killed has no chance to tell its workers, so they watch it."""
    import psutil

    try:
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_PARENT_CHECK_SECONDS)
    except psutil.NoSuchProcess:
        pass
    os._exit(1)
