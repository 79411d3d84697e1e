"""Checks on HTTP requests (host, origin, token, parameters and size), and the security headers of every response."""

import asyncio
import hmac
from collections.abc import Collection, Coroutine
from typing import Any, NoReturn

from fastapi import HTTPException, Request
from fastapi.responses import JSONResponse
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from state_machines.units import quoted

LOCAL_NAMES = ("localhost", "127.0.0.1", "::1")
# These paths skip the Host check: monitors use a container's name or a pod's address, which is not known in advance.
PROBE_PATHS = ("/healthz", "/readyz", "/metrics")
BODY_TIMEOUT_S = 60
HEADERS = {
    # Plotly needs inline styles and data: images.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


class SecurityMiddleware:
    """Rejects unknown Host headers (DNS rebinding) and cross-origin writes, and adds HEADERS to every response."""

    def __init__(self, app: ASGIApp, hosts: list[str]) -> None:
        self._app = app
        self._hosts = {host.strip().lower() for names in (*LOCAL_NAMES, *hosts) for host in names.split(",")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> JSONResponse | None:
        headers = Headers(scope=scope)
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if not name or (name not in self._hosts and scope["path"] not in PROBE_PATHS):
            return JSONResponse({"detail": "this Host is not served; add it with --allowed-hosts"}, 400)
        cross_origin = origin is not None and origin.lower().partition("://")[2] != host
        if scope["method"] not in ("GET", "HEAD") and (cross_origin or headers.get("sec-fetch-site") == "cross-site"):
            return JSONResponse({"detail": "a page from another origin may not write here"}, 403)
        return None


def check_token(given: str | None, token: str | None) -> None:
    if not token:
        raise HTTPException(403, "writes are off, because the service was started without HALTS_TOKEN")
    if not hmac.compare_digest((given or "").encode("latin-1"), token.encode()):
        raise HTTPException(401, "the token is missing or wrong", {"WWW-Authenticate": "Bearer"})


def check_parameters(request: Request, known: Collection[str]) -> None:
    """Ignoring a misspelt or repeated parameter could answer "yes" to the wrong question."""
    for name in request.query_params:
        if name not in known:
            raise HTTPException(400, f"unknown parameter {quoted(name)}; this route takes {', '.join(known) or 'none'}")
        if len(request.query_params.getlist(name)) > 1:
            raise HTTPException(400, f"repeated parameter {quoted(name)}")


async def read_body(request: Request, limit: int) -> bytes:
    def too_large() -> NoReturn:
        raise HTTPException(413, f"the body is larger than the limit of {limit:,} bytes")

    declared, body = request.headers.get("content-length", ""), bytearray()
    if declared.isdecimal() and (len(declared) > 15 or int(declared) > limit):
        too_large()
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > limit:
                    too_large()
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "the body did not all arrive") from None
    return bytes(body)


async def while_connected(request: Request, work: Coroutine[Any, Any, bytes]) -> bytes:
    """Await `work`, but cancel it if the client disconnects, so that abandoned work does not hold up other requests."""

    async def wait_for_disconnect() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass

    working, disconnect = asyncio.create_task(work), asyncio.create_task(wait_for_disconnect())
    try:
        await asyncio.wait((working, disconnect), return_when=asyncio.FIRST_COMPLETED)
        if not working.done():
            raise HTTPException(408, "the request was abandoned")
        return working.result()
    finally:
        working.cancel()
        disconnect.cancel()
