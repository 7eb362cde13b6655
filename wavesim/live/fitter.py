"""A fit from the page. It has a worker of its own, so the knobs work meanwhile."""

import asyncio
import math
from collections.abc import Callable, Mapping
from typing import Any

from wavesim import units
from wavesim.errors import WavesimError, about
from wavesim.live import analysis
from wavesim.live.knobs import Knob
from wavesim.live.lab_frames import LabFrame
from wavesim.live.readings import Shot
from wavesim.live.running import Post, explained
from wavesim.live.worker import Worker

MOST_DIGITS = 12
"""Of a value that the data fix very finely, or only together with another."""


class Fitter:
    """One fit at a time.

    Attributes:
        found: What the last one found, as changes for `Bench.set`.
    """

    def __init__(self, post: Post) -> None:
        self.found: dict[str, Any] = {}
        self._post = post
        self._worker = Worker(analysis.__name__, yields=True)
        self._task: asyncio.Task[None] | None = None

    def start(
        self,
        shot: Shot,
        frames: Mapping[str, LabFrame],
        free: Mapping[Knob, str],
        free_phases: bool,
        adopt: Callable[[], bool],
    ) -> None:
        """Begin one.

        Args:
            shot: Where it starts from.
            frames: By camera.
            free: How far each knob may be from its value.
            free_phases: As for `Bench.fit`.
            adopt: Called when a good fit is found. It says whether it has set the knobs to `found`.
        """
        if self._task and not self._task.done():
            raise WavesimError("a fit is running. Wait for it, or stop it.")
        if not frames or not free:
            raise WavesimError("a fit needs a lab's frame and a free field. Open a frame, and tick a knob.")
        ranges = {}
        for knob, given in free.items():
            with about(f"the range of '{knob.address}'"):
                ranges[knob.address] = units.write(units.parse(given, knob.dimension), knob.dimension)
        frames = dict(frames)

        async def fit() -> None:
            try:
                found = await self._worker.run(analysis.fit, shot, frames, ranges, free_phases)
                self.found = {
                    knob.address: _written(knob, found["values"][knob.address], found["resolutions"][knob.address])
                    for knob in free
                }
                self._post({"is": "fit", **found, "applied": found["good_fit"] and adopt()})
            except Exception as error:
                self._post({"is": "fit", "message": explained(error)})

        self._post({"is": "fit", "running": True})
        self._task = asyncio.create_task(fit())

    def stop(self) -> None:
        if self._task and self._task.cancel():
            self._post({"is": "fit", "message": "the fit was stopped."})
        self._worker.stop()


def _written(knob: Knob, value: float, resolution: float) -> str | float:
    """A fitted value, with no digits finer than `resolution` needs. It is round in the unit that the knob had."""
    _, _, unit = str(units.write(knob.value or value, knob.dimension)).partition(" ")
    size = units.parse(f"1 {unit}", knob.dimension) if unit else 1.0
    number = round(value / size, -math.floor(math.log10(resolution / size))) if resolution else value / size
    return units.write(units.parse(f"{number:.{MOST_DIGITS}g} {unit}", knob.dimension), knob.dimension)
