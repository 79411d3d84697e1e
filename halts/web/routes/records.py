"""The routes that give the records as published: the present ones, and a stream of changes."""

from typing import Annotated

from fastapi import APIRouter, Header, Response
from sse_starlette import EventSourceResponse

from halts.engine import codec
from halts.web.hub import Hub
from halts.web.routes import openapi
from halts.web.routes.openapi import JSON
from halts.web.streams.changes import changes, parse_position
from halts.web.streams.responses import Streams


def router(hub: Hub, streams: Streams) -> APIRouter:
    routes = APIRouter()

    @routes.get(
        "/api/status",
        responses=openapi.responses(JSON, {"type": "object", "additionalProperties": openapi.ref("Status")}),
    )
    async def status() -> Response:
        """Each subject's latest record. Without a fresh heartbeat, every one is unknown."""
        return Response(
            codec.encode({name: codec.fields_of(s) for name, s in hub.all_statuses().items()}), media_type=JSON
        )

    @routes.get(
        "/api/changes",
        response_class=EventSourceResponse,
        responses=openapi.responses("text/event-stream", openapi.ref("Status"), _400="A malformed Last-Event-ID."),
    )
    async def follow_changes(last_event_id: Annotated[str | None, Header()] = None) -> Response:
        """The present records and then each change, as server-sent events."""
        return streams.response(changes(hub, parse_position(last_event_id)), ping=True)

    return routes
