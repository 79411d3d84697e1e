"""The routes that give decisions: one question, a batch, and the stream."""

import asyncio
import json
from contextlib import contextmanager
from itertools import islice

from halts.client import Client
from halts.engine import codec
from halts.store.heartbeat import Heartbeat
from halts.web.hub import Hub
from halts.web.question import Question
from halts.web.streams import verdicts
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.units import Instant
from tests.made_up import REFERENCES, at, offer, price
from tests.servers import eventually

OPTION = "AAPL  031018C00030000"


@contextmanager
def watching(http, *names):
    """Open /api/verdicts, and yield its lines."""
    with http.stream("GET", "/api/verdicts", params={"subjects": ",".join(names)}) as response:
        yield response.iter_lines()


def next_verdicts(lines, count):
    """Heartbeats keep the read from timing out, so give up after about 15 of them."""
    decisions = (json.loads(line[5:]) for line in islice(lines, 50) if line.startswith("data:"))
    return {decision["name"]: decision["verdict"] for decision in islice(decisions, count)}


def open_market(http, store, *events):
    store.apply(*REFERENCES, price("09:00:00", "DJIA", 9800), *events, at("09:00:01", "halt", subject="STOCK:ZZ"))
    eventually(lambda: http.get("/api/may-trade?subject=STOCK:ZZ").json()["verdict"] == "halted")


def test_one_question_and_a_batch_give_the_python_clients_decision(http, server, store):
    open_market(http, store, offer("09:00:00", "ES", 1000))
    questions = [
        {"subject": "ESZ3", "side": "sell", "market": True},
        {"subject": "CME", "price": 999.75},
        {"subject": "STOCK:ZZ.N"},
        {"subject": "STOCK:A", "side": "sell_short", "price": 9.5, "bid": 9.5},
        {"subject": "STOCK:A", "strict": True},
        {"subject": "STOCK:A,B"},
        {"subject": "STOCK:*"},
        {"subject": OPTION, "extended": True},
    ]
    with Client(server.url) as client:
        expected = [codec.decision_fields(client.check(**question)) for question in questions]
    assert [each["verdict"] for each in expected] == [
        "locked",
        "beyond_limit",
        "halted",
        "yes",
        *["unknown"] * 3,
        "yes",
    ]
    assert http.post("/api/check", json=questions).json() == expected
    singly = [http.get("/api/may-trade", params=question).json() for question in questions]
    assert all(answer.pop("status")["state"] for answer in singly)
    assert singly == expected


def test_a_bad_question_is_refused_with_its_place_and_cause(http, store, monkeypatch):
    open_market(http, store)
    cme = '{"subject": "CME"}'
    for second, cause in [
        ('{"subject": "CME", "side": "short"}', "question 1: side: "),
        ('{"subject": "CME", "price": NaN}', "question 1: price: "),
        ('{"subject": "CME", "bid": true}', "question 1: bid: "),
        ('{"subject": "CME", "market": "no"}', "question 1: market: "),
        ('{"subject": "CME", "px": 1}', "question 1: unknown field 'px'"),
        ('{"subject": "CME", "subject": "NYSE"}', "question 1: repeated field 'subject'"),
        ('{"subject": "LSE"}', "question 1: subject: "),
        ('{"subject": "STOCK:\\ud800"}', "question 1: "),
        ('{"\\ud800": 1}', "question 1: "),
        ("{}", "question 1: missing 'subject'"),
        ("3", "question 1: expected"),
        ("{", "JSON"),
        ("[" * 200_000, "JSON"),
    ]:
        response = http.post("/api/check", content=f"[{cme}, {second}]")
        assert (response.status_code, cause in response.json()["detail"]) == (400, True), response.text
    assert http.post("/api/check", content=cme).status_code == 400
    assert http.post("/api/check?strict=true", content=f"[{cme}]").status_code == 400
    assert [http.post("/api/check", json=[{"subject": "CME"}] * n).status_code for n in (1000, 1001)] == [200, 413]
    for path, cause in [
        ("may-trade?subject=CME&px=1", "unknown parameter 'px'"),
        ("may-trade?subject=CME&bid=x", "bid: "),
        ("verdicts", "subject: "),
        ("verdicts?subjects=CME,IBM", "'IBM'"),
        ("verdicts?subjects=CME&subjects=NYSE", "repeated parameter 'subjects'"),
        ("verdicts?subjects=CME&price=1", "unknown parameter 'price'"),
        ("verdicts?subjects=" + ",".join(f"STOCK:S{n}" for n in range(1001)), "limit of 1,000"),
    ]:
        response = http.get(f"/api/{path}")
        assert (response.status_code, cause in response.json()["detail"]) == (400, True), response.text
    monkeypatch.setattr(verdicts, "MAX_WATCHED", 1)
    assert http.get("/api/verdicts?subjects=CME,NYSE").status_code == 429


def test_the_stream_follows_halts_sources_and_silence(http, server, store):
    open_market(http, store)
    names = ("STOCK:AAPL.O", OPTION, "STOCK:IBM")
    with watching(http, *names) as lines:
        assert next_verdicts(lines, 3) == dict.fromkeys(names, "yes")
        assert [next(lines) for _ in range(3)] == ["", "event: heartbeat", "data"]
        for kind, verdict in (("halt", "halted"), ("resume", "yes")):
            store.apply(*(at("09:01:00", kind, subject=subject) for subject in ("STOCK:AAPL", "CBOE:AAPL")))
            assert next_verdicts(lines, 2) == dict.fromkeys(names[:2], verdict)
        store.apply(at("09:02:00", "feed", name="list", ok=False))
        assert next_verdicts(lines, 3) == dict.fromkeys(names, "unknown")
        store.apply(price("09:03:00", "DJIA", 8850))
        assert next_verdicts(lines, 3) == dict.fromkeys(names, "halted")
        server.stop()
        assert next_verdicts(lines, 3) == dict.fromkeys(names, "unknown")


def test_a_record_touches_only_the_streams_that_list_its_subject(tmp_path):
    hub = Hub(f"unix://{tmp_path}/unused", "halts")
    watchlists, asked, check = verdicts.Watchlists(hub), [], hub.check
    hub.check = lambda name, *rest: asked.append(name) or check(name, *rest)
    hub._on_records([Status(subject="NYSE", state="open")], True)
    beat = Heartbeat(epoch="e", seq=1, time=None, feeds={}, beat=1, clock="events", lag_s=0, leader="", rules="")
    hub._on_heartbeat(beat, float("inf"))

    async def scenario():
        sending = asyncio.create_task(watchlists.run())
        first, second = (watchlists.events([Question(name)]) for name in ("STOCK:BRK.B", "STOCK:IBM"))
        await anext(first), await anext(second)
        asked.clear()
        hub._apply_stock_records(
            [StockRecord(seq=1, time=Instant(1), subject="STOCK:BRK B", lower=9, upper=11, band_time=Instant(1))], False
        )
        assert json.loads((await anext(first))[5:])["lower"] is not None
        assert asked == ["STOCK:BRK.B"]
        await first.aclose(), await second.aclose()
        sending.cancel()

    asyncio.run(asyncio.wait_for(scenario(), 10))
    assert watchlists.has_room_for([Question(f"STOCK:S{n}") for n in range(verdicts.MAX_WATCHED)])


def test_a_halt_of_a_list_is_refused_in_the_services_words(http):
    event = at("09:00:00", "halt", subject="STOCK:IBM,GE")
    response = http.post("/api/events", json=event, headers={"Authorization": "Bearer sesame"})
    assert response.is_client_error
    assert "expected the name of one stock or class" in response.json()["detail"]


def test_openapi_describes_every_field(http, store):
    open_market(http, store)
    document = http.get("/openapi.json").json()
    schemas = document["components"]["schemas"]
    for name in ("Question", "Decision", "DecisionWithStatus", "WatchedDecision", "Status"):
        assert [field for field, schema in schemas[name]["properties"].items() if not schema["description"]] == []
    route = document["paths"]["/api/may-trade"]["get"]
    assert [each["name"] for each in route["parameters"]] == [*schemas["Question"]["properties"], "at"]
    assert route["responses"]["200"]["content"]["application/json"]["schema"]["$ref"].endswith("/DecisionWithStatus")
    answer = http.get("/api/may-trade?subject=CME").json()
    assert [*answer] == schemas["DecisionWithStatus"]["required"]
    assert {*schemas["Status"]["required"]} <= {*answer["status"]} <= {*schemas["Status"]["properties"]}
