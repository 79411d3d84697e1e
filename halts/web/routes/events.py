"""The routes that need the token: sending events, and previewing what an event would do."""

import asyncio
import logging
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from halts.engine import codec
from halts.rulebooks.rulebook import Rulebook
from halts.store.connection import redis_client
from halts.store.journal import Journal
from halts.store.keys import MAX_ENTRY_BYTES, MAX_ENTRY_LINES
from halts.store.sending import Delivery, refusals
from halts.web.hub import Hub
from halts.web.preview import preview
from halts.web.request_checks import check_token, read_body
from halts.web.routes import openapi
from state_machines.events import Event, Rejected
from state_machines.facts import checks
from state_machines.symbols.contracts import Symbols

Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]

logger = logging.getLogger("halts")


def router(hub: Hub, redis_url: str, rulebook: Rulebook, token: str | None) -> APIRouter:
    routes = APIRouter()
    preview_lock = asyncio.Lock()

    @routes.post(
        "/api/events",
        openapi_extra=openapi.body("application/x-ndjson", "Events, one JSON object a line.", {"type": "string"}),
        responses=openapi.errors(
            _400="A line is not an event. None was sent.",
            _401="The token is missing or wrong.",
            _403="Writes are off, or the request comes from another origin.",
            _413="The body is too large.",
            _422="The service rejected some events, and applied the others.",
            _503="No service is running.",
        ),
    )
    async def send_events(request: Request, credentials: Credentials, explain: bool = False) -> dict[str, Any]:
        """Send events, and answer once the service has applied them. With `explain`, say what they did."""
        check_token(credentials.credentials if credentials else None, token)
        lines, events = _checked_lines(await read_body(request, MAX_ENTRY_BYTES), rulebook.symbols)

        def send() -> tuple[list[str], list[codec.Answer], list[str]]:
            with redis_client(redis_url) as redis:
                delivery = Delivery(redis, hub.keys)
                delivery.heartbeat()
                delivery.send(lines)
                return delivery.confirm(), delivery.answers(events), delivery.effects() if explain else []

        causes, answers, effects = await asyncio.to_thread(send)
        causes += refusals(answers)
        logger.info("events sent over HTTP", extra={"events": len(lines), "rejected": len(causes)})
        if causes:
            raise HTTPException(422, f"the service rejected {len(causes)} of {len(lines)}: {causes[0]}")
        return {"applied": len(lines)} | {
            name: items for name, items in (("answers", answers), ("effects", effects)) if items
        }

    @routes.post("/api/preview", include_in_schema=False)
    async def preview_event(request: Request, credentials: Credentials) -> dict[str, str]:
        check_token(credentials.credentials if credentials else None, token)
        _, events = _checked_lines(await read_body(request, codec.MAX_LINE_BYTES), rulebook.symbols)

        def attempt() -> str:
            with redis_client(redis_url) as redis:
                return preview(Journal(redis, hub.keys, "preview"), rulebook, events[0])

        try:
            async with preview_lock:  # One preview at a time, since each copies the whole market's state.
                return {"effect": await asyncio.to_thread(attempt)}
        except Rejected as error:
            raise HTTPException(422, f"the service would reject this: {error}") from None

    return routes


def _checked_lines(body: bytes, symbols: Symbols) -> tuple[list[bytes], list[Event]]:
    """Return the body's event lines and their decoded events. One bad line rejects the whole request."""
    lines, events = body.removeprefix(b"\xef\xbb\xbf").splitlines(), []
    if len(lines) > MAX_ENTRY_LINES:
        raise HTTPException(413, f"the body has more than the limit of {MAX_ENTRY_LINES:,} lines")
    for number, line in enumerate(lines, 1):
        try:
            if not codec.is_filler(line):
                events.append(checks.named(codec.decode_event(line), symbols))
        except Rejected as error:
            raise HTTPException(400, f"line {number}: {error}") from None
    if not (lines := [line for line in lines if not codec.is_filler(line)]):
        raise HTTPException(400, "the body holds no event")
    return lines, events
