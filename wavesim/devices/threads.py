"""Work shared among the CPU's cores. NumPy and SciPy release Python's lock, so threads run side by side."""

import collections
import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

THREADS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
"""The cores that this process may use. A study's worker sets it to 1, so read it as `threads.THREADS`."""

T = TypeVar("T")
U = TypeVar("U")

_this_thread = threading.local()


@functools.cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, so each process has a pool of its own."""
    return ThreadPoolExecutor(size, "wavesim")


def on_threads(work: Callable[[U], T], items: Sequence[U]) -> list[T]:
    """[work(item) for item in items]. Each core takes the next item when it is free.

    A call from inside `work` stays on its own thread, since the other cores are busy already.
    """
    count = min(THREADS, len(items))
    if count <= 1 or getattr(_this_thread, "busy", False):
        return [work(item) for item in items]
    results: list[Any] = [None] * len(items)
    waiting = collections.deque(enumerate(items))

    def work_until_done() -> None:
        _this_thread.busy = True
        try:
            while True:
                try:
                    index, item = waiting.popleft()
                except IndexError:
                    return
                results[index] = work(item)
        finally:
            _this_thread.busy = False
            waiting.clear()  # after an error, the other threads stop too

    helpers = [_pool(os.getpid(), THREADS - 1).submit(work_until_done) for _ in range(count - 1)]
    try:
        work_until_done()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return results
