"""A bar on the terminal for a loop of one run that turns out to be long."""

import itertools
import multiprocessing
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

T = TypeVar("T")

PATIENCE = 1.5
"""In seconds. A loop that ends sooner shows nothing, and does not even import the library that draws the bar."""


def with_progress(items: Iterable[T], description: str) -> Iterator[T]:
    """The items. If they take long, a bar on stderr shows how many are done, and is wiped at the end.

    Args:
        items: What a loop runs over.
        description: What they are.
    """
    total = len(items) if isinstance(items, Sized) else None
    start, remaining = time.monotonic(), iter(items)
    for done, item in enumerate(remaining):
        if time.monotonic() - start > PATIENCE and _terminal_is_free():
            from rich.console import Console
            from rich.progress import Progress

            # Only stderr is taken over. What the user prints meanwhile must still go to stdout.
            with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
                task = bar.add_task(description, total=total, completed=done)
                for later in itertools.chain([item], remaining):
                    yield later
                    bar.advance(task)
            return
        yield item


def _terminal_is_free() -> bool:
    """Not in a study's workers, nor under another bar, for which rich puts a proxy in the place of stderr."""
    if multiprocessing.parent_process() or threading.current_thread() is not threading.main_thread():
        return False
    return sys.stderr is not None and not hasattr(sys.stderr, "rich_proxied_file") and sys.stderr.isatty()
