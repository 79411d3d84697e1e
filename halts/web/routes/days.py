"""The dashboard's routes for the day so far, for a past moment, and for one name. Most read the service's history."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, TypeVar

from fastapi import APIRouter, HTTPException, Query, Request, Response

from halts.engine import codec
from halts.errors import HaltsError, InputError
from halts.history.folder import Folder
from halts.history.history import folder_of
from halts.history.typed_times import typed_time
from halts.rulebooks.rulebook import Rulebook
from halts.web.dashboard import kept, names
from halts.web.hub import Hub
from halts.web.past import Past
from halts.web.question import parse_question
from halts.web.routes.openapi import JSON
from state_machines.events import Rejected
from state_machines.rules.schedule import Schedule
from state_machines.symbols.names import resolve
from state_machines.units import Instant

Text = Annotated[str, Query(max_length=200)]
T = TypeVar("T")


def router(hub: Hub, past: Past, rulebook: Rulebook) -> APIRouter:
    routes, schedule = APIRouter(include_in_schema=False), Schedule(rulebook)

    async def read(work: Callable[[Folder], T], *, live: bool = False) -> T:
        """With `live`, history must first have reached the latest record."""
        position = hub.position

        def on_thread(folder: Folder) -> T:
            if live:
                kept.await_recording(folder, *position)
            return work(folder)

        return await past.read(lambda history: on_thread(folder_of(history)))

    def now() -> Instant:
        if not (hub.heartbeat and hub.heartbeat.time):
            raise HaltsError("the service's time is not known")
        return hub.heartbeat.now() or hub.heartbeat.time

    def past_time(text: str, zone: str = "") -> Instant:
        """`zone` applies unless the text names its own."""
        now_ns = hub.heartbeat.now() if hub.heartbeat else None
        time = None
        with suppress(ValueError):
            time = typed_time(f"{text} {zone}", now_ns, needs_clock=True)
        time = time or typed_time(text, now_ns, needs_clock=True)
        if now_ns and time > now_ns:
            raise InputError("that time has not come yet")
        return time

    @routes.get("/api/time")
    async def read_time(text: Text, zone: Text = "") -> Response:
        with _refusing():
            return _json(past_time(text, zone))

    @routes.get("/api/day")
    async def day() -> Response:
        time, symbols = now(), [ladder["symbol"] for ladder in hub.view.get("ladders", {}).values()]
        return _json(await read(lambda folder: kept.day_so_far(folder, time, symbols), live=True))

    @routes.get("/api/moment")
    async def moment(at: Text) -> Response:
        with _refusing():
            time = past_time(at)
            return _json(await read(lambda folder: kept.moment(folder, time)) | {"time": time})

    @routes.get("/api/name")
    async def name(request: Request, name: Text, at: Text = "") -> Response:
        """The decision on a typed name. Any other parameters describe an order, as in `/api/may-trade`."""
        order = {key: value for key, value in request.query_params.items() if key not in ("name", "at") and value}
        flags = {key: True for key in ("market", "extended") if key in order}
        with _refusing():
            subject, *others = names.meanings(name, rulebook.symbols)
            question, time = parse_question(order | flags | {"subject": subject}), past_time(at) if at else 0
            published = await read(lambda folder: kept.published_at(folder, time, subject)) if at else hub.published()
            return _json(names.answer(published, question, schedule) | {"others": others})

    @routes.get("/api/story")
    async def story(name: Text, at: Text = "") -> Response:
        with _refusing():
            contracts = rulebook.symbols.subjects()
            subject = resolve(names.meanings(name, rulebook.symbols)[0], contracts).subject
            subject, time = contracts.get(subject, subject), past_time(at) if at else now()
            return _json(await read(lambda folder: kept.story(folder, time, subject, live=not at), live=not at))

    return routes


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except (InputError, Rejected, ValueError) as error:
        raise HTTPException(400, str(error)) from None


def _json(value: object) -> Response:
    return Response(codec.encode(value), media_type=JSON)
