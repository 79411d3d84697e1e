"""The routes of the dashboard's replay view."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response

from halts.readers import days
from halts.rulebooks.rulebook import parse_date
from halts.web.replays.runner import MAX_UPLOAD_BYTES, Replays
from halts.web.request_checks import check_parameters, read_body, while_connected
from halts.web.routes.openapi import JSON
from state_machines.units import quoted

# The options of `Replay` that a browser may set. None of them names a file on the server.
OPTIONS = (
    *("rules", "prior_close", "reopen_delay", "symbol", "tz", "stamped", "bar_length", "date_order", "clock_hours"),
    *("decimal", "columns", "encoding", "sheet", "ticker", "tier", "scale"),
)
MAX_OPTION_LENGTH = 1000

QueryText = Annotated[str | None, Query(max_length=200)]


def router() -> APIRouter:
    routes = APIRouter()
    replays = Replays()

    @routes.get("/api/days")
    async def bundled_days() -> list[dict[str, str | bool]]:
        """The days that can be replayed by name."""
        return [
            {"day": name, "history": (day := days.load(name)).history, "made_up": day.made_up} for name in days.names()
        ]

    @routes.post("/api/replay", include_in_schema=False)
    async def replay(request: Request, day: QueryText = None, name: QueryText = None) -> Response:
        check_parameters(request, ("day", "name", *OPTIONS))
        options = {key: text for key in OPTIONS if (text := request.query_params.get(key))}
        if long := [key for key, text in options.items() if len(text) > MAX_OPTION_LENGTH]:
            raise HTTPException(400, f"--{long[0].replace('_', '-')}: more than {MAX_OPTION_LENGTH} characters")
        if (rules := options.get("rules")) and parse_date(
            rules
        ) is None:  # Accepting a path would let a browser read the server's files.
            raise HTTPException(400, f"rules: expected a date or 'today', got {quoted(rules)}")
        if day and day not in days.names():
            raise HTTPException(404, f"no bundled day is named {quoted(day)}")
        upload = None if day else await read_body(request, MAX_UPLOAD_BYTES)
        replay_document = replays.replay_document(day or name or "upload", upload, options)
        return Response(await while_connected(request, replay_document), media_type=JSON)

    return routes
