"""The routes that answer "may this order trade?": for one order, for a batch, and as a stream."""

import json
from collections import Counter
from decimal import Decimal
from typing import Annotated, Any, get_args

from fastapi import APIRouter, HTTPException, Query, Request, Response
from sse_starlette import EventSourceResponse

from halts.engine import codec
from halts.errors import InputError
from halts.history.typed_times import typed_time
from halts.parsing import option
from halts.web.hub import Hub
from halts.web.past import Past, past_answer
from halts.web.question import Question, parse_question
from halts.web.request_checks import check_parameters, read_body
from halts.web.routes import openapi
from halts.web.routes.openapi import JSON, QUESTION_FIELDS
from halts.web.streams.responses import Streams
from halts.web.streams.verdicts import MAX_WATCHED, Watchlists
from state_machines.decisions.decision import Decision
from state_machines.events import Side
from state_machines.units import quoted

MAX_BATCH, MAX_BATCH_BYTES = 1000, 2**20
MAX_WATCHLIST = 1000
AT = (
    "A past time, in New York's zone unless it has another. The answer is the decision that subscribers were given "
    "then, and also has `published`, `event`, `sender` and `origin`."
)


def _parameter(name: str, **options: Any) -> Any:
    return Query(description=QUESTION_FIELDS[name], **options)


SideText = Annotated[str | None, _parameter("side", json_schema_extra={"enum": [*get_args(Side)]})]
Extended = Annotated[bool, _parameter("extended")]
Market = Annotated[bool, _parameter("market")]
Strict = Annotated[bool, _parameter("strict")]


def router(hub: Hub, streams: Streams, watchlists: Watchlists, past: Past) -> APIRouter:
    routes = APIRouter()

    def answer(fields: Any, place: str = "") -> tuple[Question, Decision]:
        """A malformed question is refused, with `place` before the cause."""
        try:
            question = parse_question(fields)
        except InputError as error:
            raise HTTPException(400, f"{place}{error}") from None
        try:
            return question, question.put_to(hub)
        except InputError as error:
            raise HTTPException(400, f"{place}subject: {error}") from None

    @routes.get(
        "/api/may-trade",
        responses=openapi.responses(JSON, openapi.ref("DecisionWithStatus"), _400="The question is malformed."),
    )
    async def may_trade(
        request: Request,
        subject: Annotated[str, _parameter("subject", max_length=200)] = "",
        side: SideText = None,
        price: Annotated[str | None, _parameter("price", max_length=200)] = None,
        extended: Extended = False,
        bid: Annotated[str | None, _parameter("bid", max_length=200)] = None,
        market: Market = False,
        strict: Strict = False,
        at: Annotated[str | None, Query(description=AT, max_length=200)] = None,
    ) -> Response:
        """The decision on one order, with the record behind it. Trade only if `verdict` is "yes"."""
        check_parameters(request, (*Question.__struct_fields__, "at"))
        flags = {"extended": extended, "market": market, "strict": strict}
        question, decision = answer({"subject": subject, "side": side, "price": price, "bid": bid} | flags)
        if at is not None:
            try:
                time = option("at", lambda text: typed_time(text, needs_clock=True), at)
                fields = await past.read(lambda history: past_answer(history, question, time))
            except InputError as error:
                raise HTTPException(400, str(error)) from None
            return Response(codec.encode(fields), media_type=JSON)
        status = codec.fields_of(hub.status(subject, extended=extended))
        return Response(codec.encode(codec.decision_fields(decision) | {"status": status}), media_type=JSON)

    @routes.post(
        "/api/check",
        openapi_extra=openapi.body(JSON, "The questions.", openapi.list_of("Question") | {"maxItems": MAX_BATCH}),
        responses=openapi.responses(
            JSON,
            openapi.list_of("Decision"),
            _400="A question is malformed. None was answered.",
            _413="The batch is too large.",
        ),
    )
    async def check(request: Request) -> Response:
        """The decision on each of a list of orders, in the same order and all as of one moment. Needs no token."""
        check_parameters(request, ())
        decisions = []
        for index, item in enumerate(_batch(await read_body(request, MAX_BATCH_BYTES))):
            if isinstance(item, _JsonObject) and item.repeated:
                raise HTTPException(400, f"question {index}: repeated field {quoted(item.repeated[0])}")
            decisions.append(answer(item, f"question {index}: ")[1])
        return Response(codec.encode(decisions), media_type=JSON)

    @routes.get(
        "/api/verdicts",
        response_class=EventSourceResponse,
        responses=openapi.responses(
            "text/event-stream",
            openapi.ref("WatchedDecision"),
            _400="A name or a parameter is malformed, or the list is too long.",
            _429="Too many streams are open, or too many names are watched.",
        ),
    )
    async def follow_verdicts(
        request: Request,
        subjects: Annotated[str, Query(description=f"Up to {MAX_WATCHLIST:,} names, separated by commas.")] = "",
        side: SideText = None,
        extended: Extended = False,
        market: Market = False,
        strict: Strict = False,
    ) -> Response:
        """Each name's decision and then each change, as server-sent events whose data has the schema below.

        A quiet stream has an empty event named `heartbeat` each second. After 3 s with no event, trust no decision.
        """
        check_parameters(request, ("subjects", "side", "extended", "market", "strict"))
        if len(names := dict.fromkeys(subjects.split(","))) > MAX_WATCHLIST:
            raise HTTPException(400, f"subjects: more than the limit of {MAX_WATCHLIST:,} names")
        order = {"side": side, "extended": extended, "market": market, "strict": strict}
        questions = [answer({"subject": name} | order)[0] for name in names]
        if not watchlists.has_room_for(questions):
            raise HTTPException(429, f"the open streams would watch more than the limit of {MAX_WATCHED:,} names")
        return streams.response(watchlists.events(questions))

    return routes


class _JsonObject(dict[str, Any]):
    """A JSON object that remembers its repeated fields, of which a parser would silently keep the last."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.repeated = [name for name, count in Counter(name for name, _ in pairs).items() if count > 1]


def _batch(body: bytes) -> list[Any]:
    try:
        items = json.loads(body, object_pairs_hook=_JsonObject, parse_float=Decimal)
    except (ValueError, RecursionError, ArithmeticError) as error:
        cause = f": {error}" if isinstance(error, json.JSONDecodeError) else ""
        raise HTTPException(400, f"the body cannot be read as JSON{cause}") from None
    if not isinstance(items, list):
        raise HTTPException(400, 'expected a list of questions, such as [{"subject": "STOCK:IBM"}]')
    if len(items) > MAX_BATCH:
        raise HTTPException(413, f"the body has more than the limit of {MAX_BATCH:,} questions")
    return items
