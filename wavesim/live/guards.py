"""Who may talk to the server: only a page that was opened at the address which it printed.

Any web page that the user has open can send requests to 127.0.0.1, and so can other users of the machine.

- The token keeps out both. It is in every address, and not in a cookie, which a browser sends to every port.
- `Host` keeps out a site that has pointed its own name at 127.0.0.1 (DNS rebinding).
- `Origin` keeps out any other page's WebSocket or upload.
"""

import secrets
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web

ADDRESS = "127.0.0.1"
_HEADERS = {
    # The page may load nothing from elsewhere, run no inline script, and be shown in no other page's frame.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def guard(token: str, port: int) -> Any:
    """The middleware that every request passes."""
    hosts = {f"{name}:{port}" for name in (ADDRESS, "localhost")}

    @web.middleware
    async def check(request: web.Request, handler: Callable[[web.Request], Awaitable[Any]]) -> Any:
        host, origin = request.headers.get("Host"), request.headers.get("Origin")
        if host not in hosts:
            raise web.HTTPForbidden(text=f"This server answers only as {ADDRESS}:{port}.")
        acts = request.method != "GET" or "Upgrade" in request.headers
        if origin != f"http://{host}" and (origin is not None or acts):
            raise web.HTTPForbidden(text="This server answers only its own page.")
        given = request.query.get("token", "") if request.path == "/" else request.path[1:].partition("/")[0]
        if not secrets.compare_digest(given.encode("utf-8", "replace"), token.encode("ascii")):
            raise web.HTTPForbidden(text="Open the whole address that `wavesim live` printed, with its token.")
        return await handler(request)

    return check


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
