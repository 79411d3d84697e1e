"""The dashboard's page, and the routes that give its scripts the live market."""

from typing import Annotated
from zlib import crc32

import msgspec
from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse

from halts.client.decision_cache import roots_of
from halts.web.hub import Hub
from halts.web.report import STATIC, plotly_script
from halts.web.request_checks import read_body
from halts.web.routes.openapi import JSON
from halts.web.streams.responses import Streams
from state_machines.subjects import CLASS_PREFIX, STOCK_PREFIX, is_security

MAX_SEARCH_BYTES = 2**20

Name = Annotated[str, msgspec.Meta(max_length=200)]


class _Search(msgspec.Struct):
    name: Name
    subjects: list[Name]


def router(hub: Hub, streams: Streams) -> APIRouter:
    routes = APIRouter(include_in_schema=False)
    files = {path.relative_to(STATIC).as_posix(): path for path in STATIC.rglob("*.*")}
    files["plotly.min.js"] = plotly_script()

    @routes.get("/api/live")
    async def live() -> Response:
        return streams.response(b"retry: 500\ndata: " + frame + b"\n\n" async for frame in hub.frames())

    @routes.get("/api/recent")
    async def recent() -> Response:
        return Response(await hub.recent(), media_type=JSON)

    @routes.get("/api/glance")
    async def glance(request: Request) -> Response:
        """The day at a glance, with an ETag, because most changes of a stock's band leave the lists unchanged."""
        body = hub.glance()
        headers = {"ETag": f'"{len(body)}-{crc32(body)}"'}
        if request.headers.get("if-none-match") == headers["ETag"]:
            return Response(status_code=304, headers=headers)
        return Response(body, headers=headers, media_type=JSON)

    @routes.post("/api/search")
    async def search(request: Request) -> list[str]:
        """The subjects that match a typed name. The page sends the candidates, since it may be showing a replay."""
        try:
            asked = msgspec.json.decode(await read_body(request, MAX_SEARCH_BYTES), type=_Search)
        except (msgspec.DecodeError, UnicodeError):
            raise HTTPException(400, "expected a name of up to 200 characters, and a list of subjects") from None
        names = [asked.name] if is_security(asked.name) else [STOCK_PREFIX + asked.name, CLASS_PREFIX + asked.name]
        wanted = {root for name in names for root in roots_of(name)}
        return [subject for subject in asked.subjects if not wanted.isdisjoint(roots_of(subject))]

    @routes.get("/")
    @routes.get("/static/{name:path}")
    async def page(name: str = "index.html") -> Response:
        if name not in files:
            raise HTTPException(404, "no such file")
        return FileResponse(files[name])

    return routes
