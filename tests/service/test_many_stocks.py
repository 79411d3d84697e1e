"""A service with many stocks: the work that they share, and dropping the idle ones from Redis."""

from halts.client import Client
from halts.store.keys import Keys
from tests.made_up import REFERENCES, at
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
