"""The HTTP routes, which docs/http.md describes. A route's name and docstring are published in the OpenAPI schema."""

import asyncio
import logging
from collections.abc import AsyncIterator
from importlib.metadata import version
from typing import Annotated, Any, cast

import msgspec
from fastapi import Depends, FastAPI, Header, HTTPException, Query, Request, Response
from fastapi.responses import FileResponse, JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from sse_starlette import EventSourceResponse

from halts.engine import codec
from halts.errors import HaltsError, InputError
from halts.readers import days
from halts.rulebooks.rulebook import Rulebook, parse_date
from halts.service.settings import Settings
from halts.store.connection import STORE_ERRORS, describe, reaching
from halts.store.journal import Journal
from halts.store.keys import MAX_ENTRY_BYTES, MAX_ENTRY_LINES
from halts.store.sending import Delivery, refusals
from halts.web.changes import changes, parse_position
from halts.web.hub import Hub
from halts.web.metrics import HubCollector
from halts.web.preview import preview
from halts.web.replays import MAX_UPLOAD_BYTES, Replays
from halts.web.report import STATIC, plotly_script
from halts.web.request_checks import SecurityMiddleware, check_token, read_body, while_connected
from state_machines.events import Event, Rejected, Side
from state_machines.facts import checks
from state_machines.symbols.contracts import Symbols
from state_machines.units import Price, price_decimal, quoted

MAX_STREAMS = 1000
SEND_TIMEOUT_S = 5
JSON = "application/json"

QueryText = Annotated[str | None, Query(max_length=200)]
Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]

logger = logging.getLogger("halts")


def _openapi_body(media_type: str, text: str) -> dict[str, Any]:
    return {"requestBody": {"description": text, "content": {media_type: {"schema": {"type": "string"}}}}}


def _openapi_errors(**texts: str) -> dict[int | str, dict[str, Any]]:
    """Describe a route's error responses. Each keyword is a status code after an underscore, such as `_400`."""
    return {int(code[1:]): {"description": text} for code, text in texts.items()}


def create_app(redis_url: str, settings: Settings, token: str | None) -> FastAPI:
    hub, replays, registry, streams = Hub(redis_url, settings.namespace), Replays(), CollectorRegistry(), set[object]()
    rulebook, preview_lock = Rulebook(settings.rules), asyncio.Lock()
    registry.register(HubCollector(hub))
    files = {path.name: path for path in STATIC.iterdir()} | {"plotly.min.js": plotly_script()}
    # FastAPI's documentation pages are turned off, because they load scripts from a CDN.
    app = FastAPI(
        title="Halts", version=version("halts"), docs_url=None, redoc_url=None, lifespan=lambda _: hub.running()
    )
    app.add_middleware(SecurityMiddleware, hosts=[settings.host, *settings.allowed_hosts])

    def unavailable(_: Request, error: Exception) -> Response:
        return JSONResponse(
            {"detail": str(error) if isinstance(error, HaltsError) else f"Redis: {describe(error)}"}, 503
        )

    for kind in (HaltsError, *STORE_ERRORS):
        app.add_exception_handler(kind, unavailable)

    def event_stream(events: AsyncIterator[bytes]) -> Response:
        if len(streams) >= MAX_STREAMS:
            raise HTTPException(429, f"{MAX_STREAMS:,} streams are open, which is the limit")
        return _CountedEventStream(events, streams)

    @app.get("/api/status", response_model=dict[str, dict[str, Any]])
    async def status() -> Response:
        """Each subject's latest record. Without a fresh heartbeat, every one is unknown."""
        return Response(
            codec.encode({name: codec.fields_of(s) for name, s in hub.all_statuses().items()}), media_type=JSON
        )

    @app.get(
        "/api/may-trade", response_model=dict[str, Any], responses=_openapi_errors(_400="The question is malformed.")
    )
    async def may_trade(
        request: Request,
        subject: QueryText = None,
        side: QueryText = None,
        price: QueryText = None,
        extended: bool = False,
        bid: QueryText = None,
        market: bool = False,
        strict: bool = False,
    ) -> Response:
        """The Python client's decision, with the record behind it. Trade only if `verdict` is "yes"."""
        names = [name for name, _ in request.query_params.multi_items()]
        # Ignoring a misspelt or repeated parameter could answer "yes" to the wrong question.
        if len(names) > len({*names} & {"subject", "side", "price", "extended", "bid", "market", "strict"}):
            raise HTTPException(400, "expected only the arguments of check, each at most once")
        try:
            limit, best_bid = (None if text is None else price_decimal(Price.parse(text)) for text in (price, bid))
            decision = hub.check(subject or "", cast("Side | None", side), limit, extended, best_bid, market, strict)
            status = hub.status(subject or "", extended=extended)
        except (InputError, ValueError) as error:
            raise HTTPException(400, str(error)) from None
        fields = codec.decision_fields(decision) | {"status": codec.fields_of(status)}
        return Response(codec.encode(fields), media_type=JSON)

    @app.get(
        "/api/changes", response_class=EventSourceResponse, responses=_openapi_errors(_400="A malformed Last-Event-ID.")
    )
    async def follow_changes(last_event_id: Annotated[str | None, Header()] = None) -> Response:
        """The present records and then each change, as server-sent events."""
        return event_stream(changes(hub, parse_position(last_event_id)))

    @app.post(
        "/api/events",
        openapi_extra=_openapi_body("application/x-ndjson", "Events, one JSON object a line."),
        responses=_openapi_errors(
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
            with reaching(redis_url) as redis:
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

    @app.post("/api/preview", include_in_schema=False)
    async def preview_event(request: Request, credentials: Credentials) -> dict[str, str]:
        check_token(credentials.credentials if credentials else None, token)
        _, events = _checked_lines(await read_body(request, codec.MAX_LINE_BYTES), rulebook.symbols)

        def attempt() -> str:
            with reaching(redis_url) as redis:
                return preview(Journal(redis, hub.keys, "preview"), rulebook, events[0])

        try:
            async with preview_lock:  # One preview at a time, since each copies the whole market's state.
                return {"effect": await asyncio.to_thread(attempt)}
        except Rejected as error:
            raise HTTPException(422, f"the service would reject this: {error}") from None

    @app.get("/api/days")
    async def bundled_days() -> list[dict[str, str | bool]]:
        """The days that can be replayed by name."""
        return [
            {"day": name, "history": (day := days.load(name)).history, "made_up": day.made_up} for name in days.names()
        ]

    @app.post("/api/replay", include_in_schema=False)
    async def replay(
        request: Request,
        day: QueryText = None,
        name: QueryText = None,
        rules: QueryText = None,
        symbol: QueryText = None,
        tz: QueryText = None,
        prior_close: QueryText = None,
    ) -> Response:
        if rules and parse_date(rules) is None:  # Accepting a path would let a browser read the server's files.
            raise HTTPException(400, f"rules: expected a date or 'today', got {quoted(rules)}")
        if day and day not in days.names():
            raise HTTPException(404, f"no bundled day is named {quoted(day)}")
        upload = None if day else await read_body(request, MAX_UPLOAD_BYTES)
        options = {"rules": rules, "symbol": symbol, "tz": tz, "prior_close": prior_close}
        replay_document = replays.replay_document(
            day or name or "upload", upload, {key: text for key, text in options.items() if text}
        )
        return Response(await while_connected(request, replay_document), media_type=JSON)

    @app.get("/api/live", include_in_schema=False)
    async def live() -> Response:
        return event_stream(b"retry: 500\ndata: " + frame + b"\n\n" async for frame in hub.frames())

    @app.get("/api/recent", include_in_schema=False)
    async def recent() -> Response:
        return Response(await hub.recent(), media_type=JSON)

    @app.get("/api/prices", include_in_schema=False)
    async def prices() -> Response:
        return Response(
            msgspec.json.encode({symbol: list(points) for symbol, points in hub.prices.items()}), media_type=JSON
        )

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz")
    async def healthz() -> dict[str, bool]:
        """This instance is running."""
        return {"ok": True}

    @app.head("/readyz", include_in_schema=False)
    @app.get("/readyz", responses=_openapi_errors(_503="No fresh heartbeat."))
    async def readyz() -> dict[str, bool]:
        """Redis answers, and some instance leads and is up to date."""
        if hub.heartbeat is None:
            raise HTTPException(503, "no fresh heartbeat")
        return {"ok": True}

    @app.head("/metrics", include_in_schema=False)
    @app.get("/metrics", response_class=Response)
    async def metrics() -> Response:
        """For Prometheus."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/", include_in_schema=False)
    @app.get("/static/{name}", include_in_schema=False)
    async def page(name: str = "index.html") -> Response:
        if name not in files:
            raise HTTPException(404, "no such file")
        return FileResponse(files[name])

    return app


class _CountedEventStream(EventSourceResponse):
    """A server-sent event response that is listed in `streams` while open, and disconnects a stalled reader."""

    def __init__(self, events: AsyncIterator[bytes], streams: set[object]) -> None:
        super().__init__(events, ping=5, send_timeout=SEND_TIMEOUT_S)
        self._streams = streams

    async def __call__(self, *arguments: Any) -> None:
        self._streams.add(self)
        try:
            await super().__call__(*arguments)
        except* TimeoutError:
            logger.info("dropped a slow reader")
        finally:
            self._streams.discard(self)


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
