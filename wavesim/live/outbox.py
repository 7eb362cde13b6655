"""What the server has to tell the page. Only the latest message of each kind is kept, so none can pile up."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

from wavesim.live.messages import as_json

_LASTING = ("bench", "table", "failure", "state", "fit", "file")
"""The kinds that a page is told again when it is loaded again."""


class Outbox:
    """Messages by their kind, which a dict holds under "is". Bytes are a reading."""

    def __init__(self) -> None:
        self._latest: dict[str, str | bytes] = {}
        self._unsent: dict[str, None] = {}
        self._posted = asyncio.Event()

    def post(self, message: dict[str, Any] | bytes) -> None:
        kind = "reading" if isinstance(message, bytes) else message["is"]
        self._latest[kind] = message if isinstance(message, bytes) else as_json(message)
        self._unsent[kind] = None
        self._posted.set()

    async def messages(self) -> AsyncIterator[str | bytes]:
        """For one page: what still holds, and then each new one."""
        self._unsent = {kind: None for kind in (*_LASTING, "reading") if kind in self._latest}
        while True:
            while self._unsent:
                kind = next(iter(self._unsent))
                del self._unsent[kind]
                yield self._latest[kind]
            self._posted.clear()
            await self._posted.wait()
