"""The web server: the page, its files, one WebSocket, and the upload of a lab's frame."""

import asyncio
import contextlib
import os
import secrets
import signal
import socket
import tempfile
from collections.abc import AsyncIterator, Callable, Mapping
from pathlib import Path
from typing import Any

import pydantic
from aiohttp import WSCloseCode, WSMsgType, web

from wavesim.errors import LimitError, WavesimError
from wavesim.live import guards
from wavesim.live.lab_frames import read_lab_frame, refuse_links
from wavesim.live.messages import REQUEST
from wavesim.live.session import Session

MOST_UPLOAD_BYTES = 200_000_000
"""A frame of 25 million pixels, as doubles."""
MOST_REQUEST_BYTES = 100_000
TAKEN_OVER = 4000
"""The code with which a page's socket is closed when another page opens."""
COLOUR_MAPS = {"light": "inferno", "difference": "RdBu_r"}

_STATIC = Path(__file__).parent / "static"
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
"""Python's own guess would follow the Windows registry, which may call a script plain text."""
_CHUNK_BYTES = 2**20


class Site:
    """The handlers of one session. One page has it at a time."""

    def __init__(self, session: Session, token: str) -> None:
        self.session = session
        self.token = token
        self._files = {file.name: file for file in _STATIC.iterdir() if file.suffix in _TYPES}
        self._page: web.WebSocketResponse | None = None
        self._sender: asyncio.Task[None] | None = None

    def application(self, port: int) -> web.Application:
        application = web.Application(middlewares=[guards.guard(self.token, port)])
        application.on_response_prepare.append(guards.add_headers)
        application.on_shutdown.append(lambda _: self._dismiss(WSCloseCode.GOING_AWAY))
        application.router.add_get("/", self.index)
        application.router.add_get("/{token}/static/{name}", self.static)
        application.router.add_get("/{token}/colours", self.colours)
        application.router.add_get("/{token}/socket", self.socket)
        application.router.add_post("/{token}/frame", self.upload)
        return application

    async def index(self, request: web.Request) -> web.Response:
        page = (_STATIC / "index.html").read_text("utf-8")
        return web.Response(text=page.replace("TOKEN", self.token), content_type="text/html")

    async def static(self, request: web.Request) -> web.Response:
        if (file := self._files.get(request.match_info["name"])) is None:
            raise web.HTTPNotFound
        return web.Response(text=file.read_text("utf-8"), content_type=_TYPES[file.suffix])

    async def colours(self, request: web.Request) -> web.Response:
        """256 colours of each map, as red, green, blue and opacity."""
        from matplotlib import colormaps

        maps = {use: colormaps[name](range(256), bytes=True).ravel().tolist() for use, name in COLOUR_MAPS.items()}
        return web.json_response(maps)

    async def socket(self, request: web.Request) -> web.WebSocketResponse:
        page = web.WebSocketResponse(compress=False, max_msg_size=MOST_REQUEST_BYTES, timeout=1)
        await page.prepare(request)
        while self._page is not None:
            await self._dismiss(TAKEN_OVER)
        self.session.greet()
        self._page = page
        self._sender = sender = asyncio.create_task(self._send_to(page))
        try:
            async for message in page:
                if message.type is WSMsgType.TEXT and page is self._page:
                    self.session.answer(REQUEST.validate_json(message.data))
        except pydantic.ValidationError:
            await page.close(code=WSCloseCode.UNSUPPORTED_DATA, message=b"That is no request.")
        finally:
            sender.cancel()
        return page

    async def _send_to(self, page: web.WebSocketResponse) -> None:
        with contextlib.suppress(ConnectionError):
            async for message in self.session.outbox.messages():
                await (page.send_bytes(message) if isinstance(message, bytes) else page.send_str(message))

    async def _dismiss(self, code: int) -> None:
        page, self._page = self._page, None
        if page is not None and self._sender:
            self._sender.cancel()
            await page.close(code=code)

    async def upload(self, request: web.Request) -> web.Response:
        """The body is a file. Its name is only shown, and never used on disk."""
        session, name = self.session, request.query.get("name", "the frame")[:200]
        with tempfile.TemporaryDirectory(dir=session.scratch) as folder:
            file = Path(folder) / "frame"
            try:
                camera = session.camera_called(request.query.get("camera"))
                await _receive(request, file)
                await asyncio.to_thread(refuse_links, file)
                frame = await asyncio.to_thread(read_lab_frame, session.bench, camera, file, session.scratch)
            except WavesimError as error:
                status = 413 if isinstance(error, LimitError) else 400
                return web.Response(status=status, text=str(error).replace(str(file), name))
        session.lay_beside(camera, frame._replace(name=name))
        return web.Response(status=204)


async def _receive(request: web.Request, file: Path) -> None:
    too_large = LimitError(f"{file}: larger than the limit of {MOST_UPLOAD_BYTES // 10**6} MB. Name it with --frame.")
    if (request.content_length or 0) > MOST_UPLOAD_BYTES:
        raise too_large
    with file.open("wb") as stream:
        async for chunk in request.content.iter_chunked(_CHUNK_BYTES):
            if stream.tell() + len(chunk) > MOST_UPLOAD_BYTES:
                raise too_large
            stream.write(chunk)


@contextlib.asynccontextmanager
async def serving(
    scene: str | Path, changes: Mapping[str, Any], frames: Mapping[str | None, Path], port: int = 0
) -> AsyncIterator[str]:
    """Serve a scene within an `async with` block, and give the address to open.

    Args:
        scene: The name of a built-in scene, or the path of a scene file.
        changes: As for `Bench.set`.
        frames: The file of a lab's frame for each camera. None stands for the only camera.
        port: Default: 0, for any that is free.
    """
    with tempfile.TemporaryDirectory(prefix="wavesim-live-") as scratch:
        site = Site(Session(scene, changes, frames, Path(scratch)), secrets.token_urlsafe(24))
        try:
            listener = socket.create_server((guards.ADDRESS, port))
        except OSError as error:
            reason = os.strerror(error.errno or 0)
            raise WavesimError(f"port {port} cannot be used ({reason}). Choose another, or leave out --port.") from None
        port = listener.getsockname()[1]
        runner = web.AppRunner(site.application(port), access_log=None, shutdown_timeout=1)
        await runner.setup()
        running = asyncio.create_task(site.session.run())
        try:
            await web.SockSite(runner, listener).start()
            yield f"http://{guards.ADDRESS}:{port}/?token={site.token}"
        finally:
            running.cancel()
            await asyncio.wait([running])
            await runner.cleanup()


def serve(
    scene: str, changes: Mapping[str, Any], frames: Mapping[str | None, Path], port: int, ready: Callable[[str], None]
) -> None:
    """Serve until Ctrl-C, SIGTERM or the terminal's end. `ready` is called with the address. See `serving`."""

    async def until_stopped() -> None:
        stopped = asyncio.Event()
        with contextlib.suppress(NotImplementedError):  # as on Windows
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopped.set)
            if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
                asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, stopped.set)
        async with serving(scene, changes, frames, port) as address:
            ready(address)
            await stopped.wait()

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(until_stopped())
