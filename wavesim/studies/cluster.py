"""Work on a Dask cluster, whose workers may come and go."""

import collections
import concurrent.futures
import contextlib
import functools
import itertools
import logging
import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, TypeVar

from wavesim.errors import WavesimError, shown
from wavesim.studies.processes import TASKS_AHEAD, WorkersLost

T = TypeVar("T")

# All in seconds, and all margins: a batch queue may need a minute to replace a worker, and a network a few seconds.
WAIT_FOR_WORKERS = 60.0
WAIT_FOR_SCHEDULER = 10.0
COUNT_WORKERS_EVERY = 1.0
_LEAST_THREADS = 2  # work for this many is always queued, so that a cluster which grows with its load sees some
_CLIENT_LOGS = ("distributed.client", "distributed.batched", "distributed.comm", "tornado.application")


class Cluster:
    """The connection to a scheduler. It is made when it is first needed.

    Args:
        address: Such as "tcp://127.0.0.1:8786".
    """

    def __init__(self, address: str) -> None:
        self.address = address
        self._client: Any = None
        self._on_closing = contextlib.ExitStack()
        self._threads = 0
        self._counted_at = -math.inf
        self._had_workers_at = 0.0

    def map(self, function: Callable[[Any], T], items: Sequence[Any]) -> Generator[T, None, None]:
        """The results in order. The number of tasks in hand follows the number of workers."""
        self._connect()
        self._had_workers_at = time.monotonic()
        left = iter(items)
        waiting: collections.deque[Any] = collections.deque()
        with self._as_one_message():
            while True:
                self._count_workers()
                room = TASKS_AHEAD * max(self._threads, _LEAST_THREADS) - len(waiting)
                for item in itertools.islice(left, max(room, 0)):
                    waiting.append(self._client.submit(functools.partial(function, item), pure=False))
                if not waiting:
                    return
                for result in _result_if_ready(waiting[0]):
                    waiting.popleft()
                    yield result

    def close(self) -> None:
        """Leave the cluster, which then drops the tasks that are left."""
        self._on_closing.close()
        self._client = None

    def _connect(self) -> None:
        if self._client is not None:
            return
        try:
            import distributed
        except ImportError:
            raise WavesimError("a scheduler needs Dask. Install wavesim with its 'dask' extra.") from None
        for name in _CLIENT_LOGS:  # they would print a traceback for each attempt to reach a lost scheduler
            logger = logging.getLogger(name)
            self._on_closing.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        try:
            self._client = distributed.Client(self.address, timeout=WAIT_FOR_SCHEDULER, set_as_default=False)
        except (OSError, ValueError) as error:
            raise WavesimError(
                f"the scheduler {shown(self.address)} cannot be reached ({error}). Check its address."
            ) from None
        self._on_closing.callback(self._disconnect)

    def _disconnect(self) -> None:
        with contextlib.suppress(OSError):  # a scheduler that has gone does not answer
            self._client.close(timeout=WAIT_FOR_SCHEDULER)

    def _count_workers(self) -> None:
        """This also shows whether the scheduler is still there."""
        if self._client.status != "running":
            raise self._lost()
        now = time.monotonic()
        if now - self._counted_at < COUNT_WORKERS_EVERY:
            return
        try:
            self._threads = sum(self._client.nthreads(callback_timeout=WAIT_FOR_WORKERS).values())
        except OSError:
            raise self._lost() from None
        self._counted_at = now
        if self._threads:
            self._had_workers_at = now
        elif now - self._had_workers_at > WAIT_FOR_WORKERS:
            raise WorkersLost(
                f"the scheduler {shown(self.address)} has had no workers for {WAIT_FOR_WORKERS:g} s. "
                "Start some, and run the same command again."
            )

    @contextlib.contextmanager
    def _as_one_message(self) -> Iterator[None]:
        """Dask tells of a lost connection by whichever error the call that met it happens to raise."""
        import distributed

        try:
            yield
        except distributed.KilledWorker:
            raise WorkersLost(
                "the cluster's workers died again and again at one task. They may be out of memory: "
                "give them more, and run the same command again."
            ) from None
        except ModuleNotFoundError as error:
            raise WorkersLost(
                f"the cluster's workers lack the module {error.name!r}. Install it there, and run the same command."
            ) from None
        except (concurrent.futures.CancelledError, distributed.comm.CommClosedError):
            raise self._lost() from None
        except Exception:
            if self._client.status == "running":
                raise
            raise self._lost() from None

    def _lost(self) -> WorkersLost:
        return WorkersLost(
            f"the connection to the scheduler {shown(self.address)} was lost. "
            "Run the same command again, with a scheduler that is up or with none."
        )


def _result_if_ready(future: Any) -> list[Any]:
    """The result, or nothing after a short wait. Dask itself would wait for ever for a worker that never comes."""
    try:
        future.exception(timeout=COUNT_WORKERS_EVERY)  # this waits for the task, and fetches nothing
        return [future.result(timeout=WAIT_FOR_WORKERS)]
    except TimeoutError:
        if future.status == "error":  # the task's own
            raise
        return []
