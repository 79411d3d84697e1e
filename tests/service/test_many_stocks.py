"""A service with many stocks: the work that they share, and dropping the idle ones from Redis."""

import threading

import pytest

from halts import Engine
from halts.client import Client
from halts.engine import codec
from halts.service.leader.input_reader import InputReader
from halts.store.keys import Keys
from tests.made_up import REFERENCES, at, price
from tests.servers import eventually
from tests.service.in_process import serving

KEYS = Keys()
IDLE = [
    *REFERENCES,
    at("09:00:00", "band", subject="STOCK:OLD", lower=9, upper=11),
    at("09:00:00", "halt", subject="STOCK:OLD"),
    at("09:00:01", "resume", subject="STOCK:OLD"),
    at("09:00:01", "short_restriction", subject="STOCK:OLD", on=False),
    at("09:00:01", "listing", subject="STOCK:HELD"),
    at("09:00:02", "halt", subject="STOCK:HELD"),
]
NINE_DAYS_ON = {"time": "2003-10-24T09:00:00-05:00", "type": "clock"}


def test_idle_stocks_leave_redis_and_clients_without_a_record(server, store, tmp_path):
    with serving(server, tmp_path / "a", "events") as first, serving(server, tmp_path / "b", "events"):
        store.apply(*IDLE)
        with Client(server.url, timeout_s=20) as client:
            assert client.status("STOCK:OLD").subject in client._records
            epoch = store.get("mark")["epoch"]
            store.apply(NINE_DAYS_ON)
            assert not store.status("STOCK:OLD")
            assert store.get("heartbeat")["subjects"] == server.redis.hlen(KEYS.status)
            assert sum(each["subject"] == "STOCK:OLD" for each in store.stream("changes")) == 2
            eventually(lambda: server.redis.hkeys(KEYS.stocks) == ["STOCK:HELD"])
            eventually(lambda: "STOCK:OLD" not in client._records and "STOCK:OLD" not in client._stocks)
            assert client.status("STOCK:HELD").state == "halted"

            leader = store.get("heartbeat")["leader"]
            first.stop()
            eventually(lambda: (beat := store.get("heartbeat")) and beat["leader"] != leader)
            store.apply(NINE_DAYS_ON | {"type": "halt", "subject": "STOCK:OLD"})
            eventually(lambda: client.status("STOCK:OLD").state == "halted")
            assert store.get("mark")["epoch"] == epoch


def test_the_leader_works_off_the_doubling_of_bands_in_slices(server, store, tmp_path):
    def event(kind, clock="13:30", **fields):
        return {"time": f"2026-10-14T{clock}:00Z", "type": kind, **fields}

    with serving(server, tmp_path, "events"):
        for name in (f"STOCK:S{n}" for n in range(200)):
            prices = (event(kind, symbol=name, price=50) for kind in ("reference", "price"))
            store.send(event("listing", subject=name, tier=1), *prices)
        store.apply(event("clock", "19:34"))
        commits = store.get("mark")["number"]
        store.apply(event("clock", "19:35"))
        eventually(lambda: sum('"lower":"45.00"' in each for each in server.redis.hvals(KEYS.stocks)) == 200)
        assert store.get("mark")["number"] > commits + 2


def bands(count, clock="09:00:00"):
    return [at(clock, "band", subject=f"STOCK:S{n}", lower=9, upper=11) for n in range(count)]


def applied_to(store, entry_id):
    eventually(lambda: store.get("mark").get("stock_events_id") == entry_id)


def test_a_trigger_overtakes_queued_bands_and_an_order_waits_for_them(server, store, tmp_path, monkeypatch):
    reading, read, waiting = threading.Event(), InputReader.read, threading.Event()

    def held_read(reader, wait):
        if not reading.is_set():
            waiting.set()
        reading.wait()
        read(reader, wait=wait)

    with serving(server, tmp_path, "events"):
        store.apply(*REFERENCES)
        monkeypatch.setattr(InputReader, "read", held_read)
        waiting.wait()
        try:
            store.send(*bands(500), stream="stock-events")
            order = store.send(at("09:00:00", "check", id="asked", subject="STOCK:S499"), stream="orders")
            store.send(price("09:00:00", "DJIA", 8850))
        finally:
            reading.set()
        store.wait_for(order, "orders")
        journal = "\n".join(fields["data"] for _, fields in server.redis.xrange(KEYS.journal))
        assert (
            journal.index('"8850"') < journal.index('"STOCK:S0"') < journal.index("STOCK:S499") < journal.index("asked")
        )
        replayed = Engine()
        records = [record for line in journal.splitlines() if line for record in replayed.apply(line)]
        eventually(lambda: server.redis.hlen(KEYS.stocks) == 500)
        assert codec.encode_output(records[-2]).decode() == server.redis.hget(KEYS.stocks, "STOCK:S499")


@pytest.mark.parametrize("subject", ["NYSE", "STOCK:S0"])
def test_a_halt_ends_the_band_that_it_overtook(subject):
    engine = Engine()
    for event in (
        *REFERENCES,
        at("09:00:01", "halt", subject=subject),
        *bands(1),
        at("09:05:00", "resume", subject=subject),
    ):
        engine.apply(event)
    assert engine.check("STOCK:S0").lower is None
    engine.apply(*bands(1, "09:04:59"))
    assert engine.check("STOCK:S0").lower == 9


def test_the_next_leader_goes_on_from_the_same_place_and_republishes_in_pieces(server, store, tmp_path):
    with serving(server, tmp_path, "events"):
        store.apply(*REFERENCES)
        applied_to(store, store.send(*bands(600), stream="stock-events"))
    server.redis.delete(KEYS.stock_changes)
    last = store.send(at("09:00:01", "band", subject="STOCK:S0", lower=8, upper=11), stream="stock-events")
    with serving(server, tmp_path, "events"), Client(server.url, timeout_s=20) as client:
        applied_to(store, last)
        eventually(lambda: (client.check("STOCK:S0").lower, client.check("STOCK:S599").lower) == (8, 9))
        assert store.get("view")["counts"]["applied"] <= 1
