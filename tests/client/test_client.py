import asyncio
import json
import subprocess
import sys
import threading
from decimal import Decimal

import pytest

from halts import InputError
from halts.client import AsyncClient, Client, Verdict
from state_machines.units import Instant
from tests.made_up import REFERENCES, at, offer, price
from tests.servers import eventually, free_port
from tests.service.in_process import serving

OEX = {"kind": "index", "style": "american", "settlement": "cash"}


@pytest.fixture
def rehearsal(server, tmp_path):
    """A service on the events' clock. It runs in a thread, which starts faster than a process."""
    with serving(server, tmp_path, "events") as service:
        yield service


@pytest.fixture
def client(server, store, rehearsal):
    store.apply(*REFERENCES, at("09:00:00", "clock"))
    with Client(server.url) as client:
        eventually(lambda: client.may_trade("NYSE"))
        yield client


@pytest.fixture
def publish(client, store):
    """Return a function that sends events and waits until the client has their records."""

    def publish(*events):
        store.apply(*events)
        seq, time = store.get("mark")["seq"], events[-1]["time"]
        eventually(
            lambda: client.heartbeat and client.heartbeat.seq == seq and client.heartbeat.time >= Instant.parse(time)
        )

    return publish


def test_importing_the_client_loads_no_heavy_library():
    code = "import sys, halts.client; print({'polars', 'fastapi', 'apscheduler'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_with_no_redis_every_answer_is_unknown():
    with Client(f"redis://127.0.0.1:{free_port()}", timeout_s=0.2) as client:
        assert {client.may_trade(name) for name in ("NYSE", "STOCK:IBM", "CBOE:OEX")} == {Verdict.UNKNOWN}
        assert client.may_exercise("OEX", expiration="2003-11-22", **OEX) is Verdict.UNKNOWN
        assert not client.wait_until_open("NYSE", timeout_s=0.1)


def test_locked_at_a_limit_differs_from_halted(client, publish):
    assert client.may_trade("CME", "sell", 1000)
    publish(offer("09:00:00", "ES", 1000))
    asked = [
        ("sell", 1000),
        ("sell", Decimal("1000.00")),
        ("buy", 1000.0),
        ("sell", 1000.1),
        ("buy", 999.9),
        ("buy", float("nan")),
    ]
    for _ in range(2):  # The second pass uses the client's cached price band.
        assert [client.may_trade("CME", *order).value for order in asked] == [
            *("locked", "locked", "yes", "yes", "beyond_limit", "beyond_limit")
        ]
    publish(at("09:10:00", "clock"))
    assert client.may_trade("CME", "buy", 1001) is Verdict.HALTED
    assert [verdict for verdict in Verdict if verdict] == [Verdict.YES]


def test_a_stock_or_class_needs_its_venue_too(client, publish):
    subjects = ("STOCK:IBM", "STOCK:GE", "CBOE:OEX", "CBOE:SPX")
    publish(
        at("09:01:00", "halt", subject="STOCK:IBM"),
        at("09:01:00", "halt", subject="CBOE:OEX", until="2003-10-15T14:30:00Z"),
    )
    assert [client.may_trade(name).value for name in subjects] == ["halted", "yes", "halted", "yes"]
    publish(price("09:02:00", "DJIA", 8850))
    assert {client.may_trade(name) for name in subjects} == {Verdict.HALTED}
    assert str(client.status("CBOE:OEX").until) == "2003-10-15T15:02:00Z"
    publish(at("15:20:00", "clock"))
    assert [client.may_trade(name).value for name in subjects] == ["halted", "closed", "closed", "closed"]


def test_overnight_only_some_classes_trade(server, store, rehearsal):
    references = {"SPX": 5074.08, "ES": 5110.25}
    store.apply(
        *(
            {"time": "2025-04-07T02:00:00-05:00", "type": "reference", "symbol": s, "price": p}
            for s, p in references.items()
        )
    )
    with Client(server.url) as client:
        eventually(lambda: client.may_trade("CBOE:SPX"))
        assert client.may_trade("CBOE:IBM") is Verdict.CLOSED


def test_exercise(client, publish):
    assert client.may_exercise("OEX", expiration="2003-11-22", **OEX)
    publish(price("09:02:00", "DJIA", 8850), at("09:02:00", "restrict_exercise", underlying="IBM"))
    assert client.may_exercise("OEX", expiration="2003-11-22", **OEX) is Verdict.RESTRICTED
    assert client.may_exercise("OEX", expiration="2003-10-16", **OEX)
    equity = {"kind": "equity", "style": "american", "settlement": "physical"}
    assert client.may_exercise("IBM", expiration="2003-11-22", **equity) is Verdict.RESTRICTED
    assert client.may_exercise("IBM", expiration="2003-10-18", **equity)


def test_a_misspelt_subject_is_an_error_and_never_open(client):
    with pytest.raises(InputError, match="expected a subject"):
        client.may_trade("IBM")


def test_changes_come_once_each_and_in_order(client, store, publish):
    changes, first = client.changes(), store.get("mark")["seq"] + 1
    client.on_change(lambda status: 1 / 0)  # A failing callback must not affect the other callbacks.
    publish(price("09:02:00", "DJIA", 8850))
    store.redis.client_kill_filter(_type="normal", skipme=True)
    publish(at("09:03:00", "halt", subject="CME"), at("09:04:00", "resume", subject="CME"), at("11:00:00", "clock"))
    client.close()
    assert [status.seq for status in changes] == list(range(first, store.get("mark")["seq"] + 1))


def test_silence_is_reported_as_unknown(client, rehearsal):
    received = []
    client.on_change(received.append)
    rehearsal.stop()
    eventually(lambda: len(received) == 4)
    assert {(status.state, status.reason) for status in received} == {("unknown", "no_heartbeat")}
    assert client.may_trade("NYSE") is Verdict.UNKNOWN


def test_a_stuck_callback_cannot_leave_open_behind(client, store):
    release = threading.Event()
    client.on_change(lambda _: release.wait(30))
    store.apply(at("09:01:00", "halt", subject="STOCK:IBM"))
    eventually(lambda: client.may_trade("STOCK:IBM") is Verdict.HALTED)
    store.apply(price("09:02:00", "DJIA", 8850))
    eventually(lambda: client.may_trade("NYSE") is Verdict.UNKNOWN)
    release.set()
    eventually(lambda: client.may_trade("NYSE") is Verdict.HALTED)


def test_a_duplicate_is_dropped_and_a_gap_reloads(client, store):
    def entry(record):
        return {"data": json.dumps(record), "epoch": store.get("mark")["epoch"]}

    old, seq = store.status("NYSE"), store.get("mark")["seq"]
    store.redis.xadd("{halts}:changes", entry(old | {"state": "closed"}))
    missed, seen = (
        store.status(name) | {"state": "halted", "seq": seq + n} for n, name in enumerate(("CME", "CBOT"), 1)
    )
    store.redis.hset("{halts}:status", mapping={"CME": json.dumps(missed), "CBOT": json.dumps(seen)})
    store.redis.xadd("{halts}:changes", entry(seen))
    # The client trusts reloaded records only once a heartbeat covers them. The service knows nothing of these two
    # records and keeps overwriting the heartbeat, so write a covering heartbeat before each check.
    beat = json.dumps(store.get("heartbeat") | {"seq": seq + 2})
    eventually(lambda: store.redis.set("{halts}:heartbeat", beat, px=2000) and client.status("CME").state == "halted")
    assert client.status("NYSE").state == "open"


def test_waiting_until_open(client, store, publish):
    publish(price("09:02:00", "DJIA", 8850))
    assert not client.wait_until_open("CBOE", timeout_s=0.05)
    threading.Timer(0.1, store.send, [at("10:02:00", "clock")]).start()
    assert client.wait_until_open("CBOE", timeout_s=20)


def test_asyncio(server, store, rehearsal):
    store.apply(*REFERENCES, at("09:00:00", "clock"))

    async def subscribe():
        async with AsyncClient(server.url) as client:
            assert await client.wait_until_open("CBOE", timeout_s=20)
            changes = client.changes()
            store.redis.client_kill_filter(_type="normal", skipme=True)
            store.send(price("09:02:00", "DJIA", 8850))
            assert ((await anext(changes)).subject, (await anext(changes)).subject) == ("NYSE", "CBOE")
            assert not await client.wait_until_open("CBOE", timeout_s=0.05)
            store.send(at("10:02:00", "clock"))
            assert await client.wait_until_open("CBOE", timeout_s=20)
        return client.may_trade("CBOE")

    assert asyncio.run(asyncio.wait_for(subscribe(), 60)) is Verdict.UNKNOWN


def test_a_halt_from_before_the_start_is_reported_once(server, store, rehearsal):
    store.apply(*REFERENCES, at("09:00:00", "halt", subject="CME"))
    client, received = Client(server.url), []
    client.on_change(received.append)
    with client:
        assert client.wait_until_open("NYSE", 20)
    assert [status.state for status in received if status.subject == "CME"] == ["halted"]


def test_extended_hours_count_only_when_asked_for(server, store, rehearsal):
    def send(clock, kind, **fields):
        store.apply({"time": f"2025-06-11T{clock}-04:00", "type": kind, **fields})

    def verdicts(subject):
        return [client.may_trade(subject, extended=extended).value for extended in (True, False, True)]

    send("05:00:00", "reference", symbol="SPX", price=5000)
    send("05:00:00", "halt", subject="STOCK:ABC")
    with Client(server.url) as client:
        assert client.wait_until_open("STOCK:IBM", 20, extended=True)
        assert verdicts("STOCK:IBM") == ["yes", "closed", "yes"]
        assert verdicts("STOCK:ABC") == ["halted"] * 3
        assert verdicts("CBOE:IBM") == ["closed"] * 3
        send("10:00:00", "halt", subject="CBOE:XYZ")
        eventually(lambda: client.may_trade("CBOE:XYZ1") is Verdict.HALTED)
        send("10:00:00", "price", symbol="SPX", price=4000)
        send("19:00:00", "clock")
        eventually(lambda: verdicts("STOCK:IBM") == ["halted", "closed", "halted"])
