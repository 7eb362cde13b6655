"""Run one function on many items: in this process, on this machine's cores, or on a Dask cluster."""

import collections
import contextlib
import functools
import itertools
import operator
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from wavesim.devices import threads
from wavesim.errors import WavesimError, shown

T = TypeVar("T")
_WORTH_PROCESSES = 12.0  # seconds of work, beside the two or three that a new process takes to start
_RETRIES = 3


def _alone(function: Callable[[Any], T], item: Any) -> T:
    """In a worker process, which has one core to itself."""
    threads.THREADS = 1
    return function(item)


@dataclass(frozen=True)
class Workers:
    count: int | None = None
    """Processes on this machine. By default, all its cores if the work is long enough to repay them."""
    scheduler: str | None = None
    progress: bool = True

    def map(self, function: Callable[[Any], T], items: Sequence[Any], description: str) -> Iterator[T]:
        """The results in order. Only a few are ever waiting, so memory does not grow with the items."""
        from rich.console import Console
        from rich.progress import track

        if self.count is not None and not (isinstance(self.count, int) and 1 <= self.count <= 1024):
            raise WavesimError(f"workers is {shown(self.count)}. Give a whole number from 1 to 1024.")
        console = Console(stderr=True)
        hidden = not (self.progress and (console.is_terminal or console.is_jupyter))
        results = self._on_cluster(function, items) if self.scheduler else self._here(function, items)
        with contextlib.closing(results):
            yield from track(results, description, len(items), console=console, transient=True, disable=hidden)

    def once(self, function: Callable[[], T]) -> T:
        """On one of the cluster's workers if there is a cluster, since they may have a GPU that this process lacks."""
        if not self.scheduler:
            return function()
        (result,) = self._on_cluster(operator.call, [function])
        return result

    def _here(self, function: Callable[[Any], T], items: Sequence[Any]) -> Any:
        done, count = 0, self.count or threads.THREADS
        while done < len(items) and (count == 1 or self.count is None):
            start = time.perf_counter()
            result = function(items[done])
            done, spent = done + 1, time.perf_counter() - start
            yield result
            if count > 1 and done > 1 and spent * (len(items) - done) > _WORTH_PROCESSES:
                break
        failures = 0
        while done < len(items):
            import loky

            pool = loky.get_reusable_executor(
                count, timeout=5, env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            )
            try:
                for result in _in_order(functools.partial(pool.submit, _alone, function), items[done:], 2 * count):
                    done, failures = done + 1, 0
                    yield result
            except loky.BrokenProcessPool:
                if (failures := failures + 1) > _RETRIES:
                    raise WavesimError(
                        "a worker process died again and again. It may be out of memory: use fewer workers."
                    ) from None

    def _on_cluster(self, function: Callable[[Any], T], items: Sequence[Any]) -> Any:
        try:
            import distributed
        except ImportError:
            raise WavesimError("a scheduler needs Dask. Install wavesim with its 'dask' extra.") from None
        try:
            client = distributed.Client(self.scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise WavesimError(
                f"the scheduler {shown(self.scheduler)} cannot be reached ({error}). Check its address."
            ) from None
        with client:
            try:
                client.wait_for_workers(1, timeout=60)
                ahead = 2 * max(sum(client.nthreads().values()), 2)
                yield from _in_order(
                    lambda item: client.submit(functools.partial(function, item), pure=False), items, ahead
                )
            except (TimeoutError, distributed.KilledWorker) as error:
                raise WavesimError(f"the scheduler has no workers that can finish the work ({error}).") from None


def _in_order(submit: Callable[[Any], Any], items: Sequence[Any], ahead: int) -> Iterator[Any]:
    left = iter(items)
    waiting = collections.deque(map(submit, itertools.islice(left, ahead)))
    while waiting:
        result = waiting.popleft().result()
        waiting.extend(map(submit, itertools.islice(left, 1)))
        yield result
