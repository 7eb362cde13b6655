"""A process that simulates for the server. Unlike a thread, it can be stopped in the middle of a long run."""

import asyncio
import importlib
import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import loky

from wavesim.errors import WavesimError
from wavesim.studies.processes import end_with

T = TypeVar("T")

PATIENCE = 3.0
"""In seconds. Work that is no longer wanted may run so long, as a new process takes about half of that to start."""
_CHECK_SECONDS = 0.1
_NICENESS = 3
"""It then gets half the time of any other process. Much more would starve it on a busy machine."""


class Abandoned(Exception):
    """The work was no longer wanted, and was stopped."""


class Worker:
    """It does one job at a time, and starts when it is first needed.

    Args:
        module: The name of the one that its jobs are in. It is imported before any job's time is counted.
        yields: Whether it gives way to other processes, so that frames stay quick while it works.
    """

    def __init__(self, module: str, yields: bool = False) -> None:
        self._module = module
        self._yields = yields
        self._pool: Any = None
        self._ready: Any = None

    def start(self) -> None:
        if self._pool is None:
            # After each product, OpenBLAS's threads would spin for a long while, and keep the cores from the browser.
            environment = {"OPENBLAS_THREAD_TIMEOUT": "20"}
            self._pool = loky.ProcessPoolExecutor(
                1, initializer=_become_a_worker, initargs=(os.getpid(), self._yields), env=environment
            )
            self._ready = self._pool.submit(_import, self._module)

    async def run(self, job: Callable[..., T], *arguments: Any, is_stale: Callable[[], bool] = lambda: False) -> T:
        """What `job(*arguments)` gives. Raises `Abandoned` if it `is_stale` and has had its time."""
        self.start()
        try:
            await _outcome(self._ready)
            running, deadline = _outcome(self._pool.submit(job, *arguments)), time.monotonic() + PATIENCE
            while not running.done():
                if time.monotonic() > deadline and is_stale():
                    self.stop()
                    raise Abandoned
                await asyncio.wait([running], timeout=_CHECK_SECONDS)
            return running.result()
        except asyncio.CancelledError:
            self.stop()
            raise
        except loky.BrokenProcessPool:
            self.stop()
            raise WavesimError("the simulation's process died. It may be out of memory: use fewer pixels.") from None

    def stop(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


def _outcome(future: Any) -> asyncio.Future[Any]:
    """One that may be left waiting: it neither cancels the pool's own future, nor logs an error that no one read."""
    wrapped = asyncio.wrap_future(future)
    wrapped.add_done_callback(lambda done: done.cancelled() or done.exception())
    shielded = asyncio.shield(wrapped)
    shielded.add_done_callback(lambda done: done.cancelled() or done.exception())
    return shielded


def _become_a_worker(parent: int, yields: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then stops its workers
    threading.Thread(target=end_with, args=(parent,), daemon=True).start()
    if yields and hasattr(os, "nice"):
        os.nice(_NICENESS)


def _import(module: str) -> None:
    importlib.import_module(module)
