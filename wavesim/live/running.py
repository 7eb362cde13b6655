"""Keeps the page's readings and state up with the knobs.

There is no queue. When a worker is free it takes the latest setting, so those in between are never run. The analysis
takes many frames, so it waits until the knobs rest, and has a worker of its own.
"""

import asyncio
import functools
import logging
from collections.abc import Callable
from typing import Any

from wavesim.errors import WavesimError
from wavesim.live import analysis, readings
from wavesim.live.lab_frames import LabFrame
from wavesim.live.messages import View
from wavesim.live.readings import Shot
from wavesim.live.worker import Abandoned, Worker

REST = 0.3
"""In seconds, after the last frame. A held key repeats about ten times in that."""

Post = Callable[[dict[str, Any] | bytes], None]


class Runner:
    """Runs the latest `shot`, and posts what it finds.

    Attributes:
        views: What the page shows of each frame. Call `redraw` after changing these or `lab_frames`.
        lab_frames: By camera.
    """

    def __init__(self, shot: Shot, post: Post) -> None:
        self.shot = shot
        self.views: dict[str, View] = {}
        self.lab_frames: dict[str, LabFrame] = {}
        self._post = post
        self._last_good: Shot | None = None
        self._failed: int | None = None
        self._reader = Worker(readings.__name__)
        self._analyst = Worker(analysis.__name__, yields=True)
        self._to_read, self._to_analyse = asyncio.Event(), asyncio.Event()
        self._analysed: int | None = None

    def take(self, shot: Shot) -> None:
        self.shot = shot
        self.redraw()

    def redraw(self) -> None:
        self._to_read.set()

    async def run(self) -> None:
        """Until it is cancelled."""
        self._reader.start()
        try:
            await asyncio.gather(self._keep_reading(), self._keep_analysing())
        finally:
            self._reader.stop()
            self._analyst.stop()

    async def _keep_reading(self) -> None:
        while await self._to_read.wait():
            self._to_read.clear()
            shot = self._last_good if self.shot.version == self._failed else self.shot
            if shot:
                await self._read(shot)

    async def _read(self, shot: Shot) -> None:
        asked, is_new = self.shot, shot is not self._last_good
        run = functools.partial(self._reader.run, is_stale=lambda: self.shot is not asked)
        try:
            if self._last_good is None:  # there is then a table to click on, however long the first run takes
                self._post(await run(readings.draw, shot))
            self._post(await run(readings.read, shot, dict(self.views), dict(self.lab_frames)))
            self._last_good = shot
            if is_new:  # the table is drawn while the browser paints the frames
                self._post(await run(readings.draw, shot))
        except Abandoned:
            return
        except Exception as error:
            self._failed = asked.version
            self._post({"is": "failure", "version": asked.version, "message": explained(error)})
            return
        if shot.analysis and shot.version != self._analysed:
            self._analyst.start()
            self._to_analyse.set()

    async def _keep_analysing(self) -> None:
        while await self._to_analyse.wait():
            self._to_analyse.clear()
            shot = self._last_good
            await asyncio.sleep(REST)
            if shot is self.shot and shot.version != self._analysed:
                await self._analyse(shot)

    async def _analyse(self, shot: Shot) -> None:
        try:
            state = await self._analyst.run(analysis.reconstruct, shot, is_stale=lambda: self.shot is not shot)
        except Abandoned:
            return
        except Exception as error:
            state = {"message": explained(error)}
        self._analysed = shot.version
        self._post({"is": "state", "version": shot.version, **state})


def explained(error: Exception) -> str:
    """An error's message for the page. One that the user cannot mend also goes to the terminal, with its traceback."""
    if isinstance(error, WavesimError):
        return str(error)
    logging.getLogger("wavesim.live").error("This is a fault in wavesim:", exc_info=error)
    return f"wavesim failed ({type(error).__name__}: {error}). The terminal has the traceback."
