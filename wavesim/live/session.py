"""The bench that the page shows, and what each of its requests does."""

import asyncio
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wavesim.bench import Bench
from wavesim.errors import SceneError, WavesimError, about, shown
from wavesim.live import messages
from wavesim.live.bench_file import BenchFile, Taken
from wavesim.live.differences import carried_over, changed_parts
from wavesim.live.fitter import Fitter
from wavesim.live.history import History
from wavesim.live.knobs import Knob, knobs_of
from wavesim.live.lab_frames import LabFrame, cameras_of, read_lab_frame
from wavesim.live.outbox import Outbox
from wavesim.live.readings import Shot
from wavesim.live.running import Runner, explained
from wavesim.scene.plainer import noise_addresses
from wavesim.schema.model import pick

FILE_CHECK_SECONDS = 0.25


class Session:
    """One scene, for as long as the server runs. It outlasts a reload of the page.

    Args:
        scene: The name of a built-in scene, or the path of a scene file.
        changes: As for `Bench.set`. They count as knobs that have been turned.
        frames: The file of a lab's frame for each camera. None stands for the only camera.
        scratch: An empty folder, for lab frames.
    """

    def __init__(
        self, scene: str | Path, changes: Mapping[str, Any], frames: Mapping[str | None, Path], scratch: Path
    ) -> None:
        self.file = BenchFile(scene)
        with about("--set"):
            self.history = History(self.file.bench.set(changes) if changes else self.file.bench)
        self.scratch = scratch
        self.outbox = Outbox()
        self.runner = Runner(Shot.of(self.bench, 1, noise=False), self.outbox.post)
        self.fitter = Fitter(self.outbox.post)
        self.selected = next(iter(self.bench.parts))
        self._shown: dict[str, Knob] = {}
        self._answered = 0
        self._refusal: dict[str, str] | None = None
        for camera, file in frames.items():
            camera = self.camera_called(camera)
            self.lay_beside(camera, read_lab_frame(self.bench, camera, file, scratch))
        self.runner.redraw()

    @property
    def bench(self) -> Bench:
        return self.history.present

    async def run(self) -> None:
        """Simulate, and follow the file, until cancelled."""
        try:
            await asyncio.gather(self.runner.run(), self._follow_file())
        finally:
            self.fitter.stop()

    def greet(self) -> None:
        """Begin with a page that has just been loaded."""
        self._answered, self._refusal = 0, None
        self._tell()

    def answer(self, request: messages.Request) -> None:
        """Do what the page asks. It is told how many requests have been answered, and if the last was refused, why."""
        self._answered += 1
        if isinstance(request, messages.Look):
            self.runner.views = {name: view for name, view in request.views.items() if name in self.bench.parts}
            self.runner.redraw()
        else:
            self._refusal = None
            try:
                self._do(request)
            except Exception as error:
                self._refusal = {"address": getattr(request, "address", ""), "message": explained(error)}
        self._tell()

    def _do(self, request: messages.Request) -> None:
        match request:
            case messages.Turn(address=address, value=value, gesture=gesture):
                with about(shown(address)):
                    value = self._knob(address).read(value)
                self._step(self.bench.set({address: value}), gesture and (address, gesture))
            case messages.Plain(do="undo" | "redo"):
                (self.history.undo if request.do == "undo" else self.history.redo)()
                self._shoot()
            case messages.Plain(do="reset"):
                self._step(self.file.bench)
            case messages.Select(part=part):
                self.selected = pick({name: name for name in self.bench.parts}, part, "part")
            case messages.Noise(on=on):
                self._shoot(on)
            case messages.Save(name=name, overwrite=overwrite):
                self._save(name, overwrite)
            case messages.Forget(camera=camera):
                self.lay_beside(camera, None)
            case messages.Fit():
                self._start_fit(request)
            case messages.Plain(do="stop_fit"):
                self.fitter.stop()
            case messages.Plain(do="apply_fit"):
                self._step(self.bench.set(self.fitter.found))

    def _knobs(self, name: str) -> dict[str, Knob]:
        return knobs_of(name, self.bench[name], self.file.menus) if name in self.bench.parts else {}

    def _knob(self, address: str) -> Knob:
        knobs = self._shown if address in self._shown else self._knobs(address.partition(".")[0])
        if address not in knobs:
            raise SceneError("it is not a knob. Change it in the scene file.")
        return knobs[address]

    def _step(self, bench: Bench, gesture: object = None) -> None:
        self.history.add(bench, gesture)
        self._shoot()

    def _shoot(self, noise: bool | None = None) -> None:
        last = self.runner.shot
        self.runner.take(Shot.of(self.bench, last.version + 1, last.noise if noise is None else noise))

    def _tell(self) -> None:
        """Post all that the page shows of the bench itself."""
        bench, in_file = self.bench, self.file.bench
        if self.selected not in bench.parts:
            self.selected = next(iter(bench.parts))
        changed, original = changed_parts(in_file, bench), self.file.values_of(self.selected)
        self._shown = self._knobs(self.selected)
        knobs = [vars(knob) | {"in_file": original.get(address)} for address, knob in self._shown.items()]
        self.outbox.post(
            {
                "is": "bench",
                "version": self.runner.shot.version,
                "answered": self._answered,
                "refusal": self._refusal,
                "title": bench.title,
                "file": self.file.path.name,
                "folder": str(self.file.folder),
                "parts": [
                    {"name": name, "type": part.type, "present": part.present, "changed": name in changed}
                    for name, part in bench.parts.items()
                ],
                "selected": self.selected,
                "knobs": knobs,
                "can": {
                    "undo": bool(self.history.past),
                    "redo": bool(self.history.future),
                    "reset": bench is not in_file,
                },
                "noise": self.runner.shot.noise,
                "has_noise": bool(noise_addresses(bench)),
                "has_analysis": bench.analysis is not None,
            }
        )

    # The scene file

    async def _follow_file(self) -> None:
        while True:
            await asyncio.sleep(FILE_CHECK_SECONDS)
            if self.file.is_edited():
                self._reload()

    def _reload(self) -> None:
        before, name = self.file.bench, self.file.path.name
        try:
            self.file.read()
        except Exception as error:
            self.outbox.post({"is": "file", "message": explained(error)})
            return
        bench, kept = carried_over(self.bench, before, self.file.bench)
        self._step(bench)
        self._refusal = None
        self._tell()
        self.outbox.post({"is": "file", "message": None})
        keeps = f" Your knobs stay at {', '.join(kept)}." if kept else ""
        self.outbox.post({"is": "notice", "message": f"Read {name} again.{keeps}"})

    def _save(self, name: str, overwrite: bool) -> None:
        try:
            path, has_comments = self.file.save(self.bench, name, overwrite)
        except WavesimError as error:
            self.outbox.post({"is": "unsaved", "message": str(error), "may_replace": isinstance(error, Taken)})
            return
        if path == self.file.path:
            self.history.present = self.file.bench
            self.outbox.post({"is": "file", "message": None})
        lost = "" if has_comments else " It is written afresh, without the scene's comments."
        self.outbox.post({"is": "saved", "message": f"Saved {path}.{lost}"})

    # A lab's frames

    def camera_called(self, name: str | None) -> str:
        """The name of a camera as the bench spells it. None stands for the only one."""
        cameras = {camera: camera for camera in cameras_of(self.bench)}
        if not cameras:
            raise SceneError("there is no camera to lay a frame beside. Add one to the scene.")
        if name is None and len(cameras) > 1:
            raise SceneError(f"there are {len(cameras)} cameras. Write CAMERA=FILE, with one of: {', '.join(cameras)}.")
        return pick(cameras, name or next(iter(cameras)), "camera")

    def lay_beside(self, camera: str, frame: LabFrame | None) -> None:
        """Give a camera a lab's frame in place of any that it had. That one's file stays, as a worker may want it."""
        self.runner.lab_frames.pop(camera, None)
        if frame:
            self.runner.lab_frames[camera] = frame
        self.runner.redraw()

    def _start_fit(self, request: messages.Fit) -> None:
        start = self.bench

        def adopt() -> bool:
            """Unless a knob has been turned meanwhile."""
            if self.bench is not start:
                return False
            self._step(start.set(self.fitter.found))
            self._tell()
            return True

        try:
            knobs = {}
            for address, given in request.free.items():
                with about(shown(address)):
                    knobs[self._knob(address)] = given
            frames = {name: frame for name, frame in self.runner.lab_frames.items() if name in cameras_of(start)}
            self.fitter.start(self.runner.shot, frames, knobs, request.free_phases, adopt)
        except WavesimError as error:
            self.outbox.post({"is": "fit", "message": str(error)})
