"""The HTTP application, assembled from the routers in `routes/`."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse

from halts.errors import HaltsError
from halts.rulebooks.rulebook import Rulebook
from halts.service.settings import Settings
from halts.store.connection import STORE_ERRORS, describe
from halts.web.hub import Hub
from halts.web.past import Past
from halts.web.request_checks import SecurityMiddleware
from halts.web.routes import dashboard, days, events, monitoring, openapi, questions, records, replays
from halts.web.streams.responses import Streams
from halts.web.streams.verdicts import Watchlists


def create_app(redis_url: str, settings: Settings, token: str | None) -> FastAPI:
    hub = Hub(redis_url, settings.namespace, settings.rules)
    streams, watchlists, rulebook = Streams(), Watchlists(hub), Rulebook(settings.rules)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with hub.running(), asyncio.TaskGroup() as tasks:
            sending = tasks.create_task(watchlists.run())
            yield
            sending.cancel()

    # FastAPI's documentation pages are turned off, because they load scripts from a CDN.
    app = _App(title="Halts", version=version("halts"), docs_url=None, redoc_url=None, lifespan=lifespan)
    app.add_middleware(SecurityMiddleware, hosts=[settings.host, *settings.allowed_hosts])
    for kind in (HaltsError, *STORE_ERRORS):
        app.add_exception_handler(kind, _unavailable)
    app.include_router(questions.router(hub, streams, watchlists, Past(settings)))
    app.include_router(records.router(hub, streams))
    app.include_router(events.router(hub, redis_url, rulebook, token))
    app.include_router(replays.router())
    app.include_router(monitoring.router(hub))
    app.include_router(dashboard.router(hub, streams))
    app.include_router(days.router(hub, Past(settings), rulebook))
    return app


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Add the schemas of the msgspec structs, which FastAPI cannot derive."""
        document = super().openapi()
        document["components"]["schemas"] |= openapi.schemas()
        return document


def _unavailable(_: Request, error: Exception) -> Response:
    return JSONResponse({"detail": str(error) if isinstance(error, HaltsError) else f"Redis: {describe(error)}"}, 503)
