"""Traces of one table with a part turned to many angles in its mount.

Until light first meets that part, it cannot depend on the angle. So it is followed that far just once.
"""

import copy

from wavesim.errors import about
from wavesim.optics.ray import Ray
from wavesim.runtime.log import Log
from wavesim.shortcuts import Shortcut
from wavesim.trace.dirt import has_dust
from wavesim.trace.meetings import Meeting
from wavesim.trace.optical_table import Hit, OpticalTable, Start
from wavesim.trace.traced import Emitted, Trace
from wavesim.trace.tracer import _Tracer

SHARED_START = Shortcut("shared_start", "the whole bench is traced anew at each angle of a lens")

KEPT_STARTS = 100
"""Of the parts of a mixture, so that memory does not grow with its wavelengths."""


class TraceUpTo(_Tracer):
    """Every path of the light, dark ones too, as far as its first meeting with one part.

    Args:
        table: The placed parts.
        name: That of the part.
        accuracy: As for `trace`.
        log: Where the warnings of this stretch go.
        only: As for `trace`.
    """

    def __init__(self, table: OpticalTable, name: str, accuracy: float, log: Log, only: Emitted | None = None) -> None:
        super().__init__(table, accuracy, log, prepare_after=None, dark=True, only=only)
        self._of_parts: dict[Emitted, TraceUpTo] = {}
        self.name = name
        self.cavities.beams_left = 0  # a loop may hold the part
        self.stopped: list[tuple[Hit, Start, Meeting | None]] = []
        self.launch()
        self.follow_queue()

    def meet(self, hit: Hit, start: Start, last: Meeting | None = None) -> list[Ray]:
        if hit.placed.name != self.name:
            return super().meet(hit, start, last)
        self.stopped.append((hit, start, last))
        return []

    def of(self, emitted: Emitted) -> "TraceUpTo | None":
        """The same stretch for one coherent part of the light; None if too many are kept already."""
        if emitted not in self._of_parts and len(self._of_parts) < KEPT_STARTS:
            self._of_parts[emitted] = TraceUpTo(self.table, self.name, self.accuracy, Log(), emitted)
        return self._of_parts.get(emitted)

    def serves(self, table: OpticalTable) -> bool:
        """Whether another table differs only in that part, whose faces have not moved, and no stop has scattered."""
        ours, theirs = self.table.placed, table.placed
        if self.faint.sources or self.queue.left_over() or list(ours) != list(theirs):
            return False
        if has_dust(table):  # only a whole trace checks where its light goes
            return False
        before, after = ours[self.name], theirs[self.name]
        return before.part.faces(before.pose) == after.part.faces(after.pose) and all(
            one.pose == theirs[name].pose and (name == self.name or one.part is theirs[name].part)
            for name, one in ours.items()
        )

    def finished(self, table: OpticalTable, log: Log) -> Trace:
        """The whole trace, on a table that it `serves`."""
        return _Onward(self, table, log).run()


class _Onward(_Tracer):
    """It starts with the rays that were held, in place of those of the sources."""

    def __init__(self, start: TraceUpTo, table: OpticalTable, log: Log) -> None:
        super().__init__(table, start.accuracy, log, prepare_after=None, dark=True)
        self.start = start

    def launch(self) -> None:
        start = self.start
        self.edges_in_use |= start.edges_in_use
        self.out.segments += start.out.segments
        for name, rays_at in start.out.rays_at.items():
            vars(self.out.rays_at[name]).update({key: copy.copy(value) for key, value in vars(rays_at).items()})
        with about(f"part '{start.name}'"):
            for hit, left, last in start.stopped:
                for leaving in self.meet(hit._replace(placed=self.table.placed[start.name]), left, last):
                    self.send(leaving, hit.number)
