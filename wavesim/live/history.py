"""Undo and redo. A bench is immutable, so the history is a list of benches."""

import collections

from wavesim.bench import Bench

MOST_STEPS = 500


class History:
    """The present bench, with those before it and those that were undone."""

    def __init__(self, bench: Bench) -> None:
        self.present = bench
        self.past: collections.deque[Bench] = collections.deque(maxlen=MOST_STEPS)
        self.future: list[Bench] = []
        self._gesture: object = None

    def add(self, bench: Bench, gesture: object = None) -> None:
        """Take a step. Steps in a row with the same `gesture`, such as one drag of a knob, are undone together."""
        if gesture is None or gesture != self._gesture:
            self.past.append(self.present)
        self.present, self._gesture = bench, gesture
        self.future.clear()

    def undo(self) -> None:
        if self.past:
            self.future.append(self.present)
            self.present, self._gesture = self.past.pop(), None

    def redo(self) -> None:
        if self.future:
            self.past.append(self.present)
            self.present, self._gesture = self.future.pop(), None
