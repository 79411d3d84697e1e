"""A service on a real Redis, in this process, so that its clock and its engine can be made to misbehave."""

import json
import threading
import time
from datetime import datetime

from halts import Engine
from halts.client import Client
from halts.engine import codec
from tests.made_up import REFERENCES, at, now, price
from tests.servers import eventually
from tests.service.in_process import WallClock, exercise, serving


def test_it_rolls_to_the_next_trading_day_by_itself(server, store, tmp_path):
    def opening():
        """Read from the stream, because with no prices the status stays open for only a few seconds."""
        return next((r for r in store.stream("changes") if (r["subject"], r["state"]) == ("NYSE", "open")), None)

    clock = WallClock("2003-10-17T15:14:00-05:00")
    with serving(server, tmp_path, now_ns=clock):
        store.apply({"time": "2003-10-17T15:14:00-05:00", "type": "reference", "symbol": "DJIA", "price": 9000})
        clock.set("2003-10-20T08:29:59-05:00")
        opened = eventually(opening)
    assert (opened["time"], opened["triggers"][0]) == ("2003-10-20T13:30:00Z", "8050.00")


def test_a_clock_that_jumps_back_is_logged_and_engine_time_stands(server, store, tmp_path, caplog):
    clock = WallClock("2003-10-15T10:00:00-05:00")
    with serving(server, tmp_path, now_ns=clock):
        clock.set("2003-10-15T09:00:00-05:00")
        eventually(lambda: "the wall clock jumped" in caplog.text)
        store.apply({"time": "2003-10-15T09:00:00-05:00", "type": "halt", "subject": "CME"})
    assert store.status("CME")["time"] >= "2003-10-15T15:00:00"


def test_a_stale_index_feed_is_never_open(server, store, tmp_path):
    clock = WallClock("2003-10-15T10:00:00-05:00")
    with serving(server, tmp_path, now_ns=clock):
        store.apply(*REFERENCES, {"time": "2003-10-15T10:00:00-05:00", "type": "halt", "subject": "CBOT"})
        with Client(server.url, stale_feed_s=1) as client:
            received = []
            client.on_change(received.append)
            eventually(lambda: client.status("CBOE").reason == "stale_feed")
            assert [client.status(name).state for name in ("NYSE", "CME", "CBOT")] == ["unknown", "unknown", "halted"]

            def feed():
                moment = datetime.fromtimestamp(clock() / 1e9).astimezone().isoformat()
                store.send({"time": moment, "type": "price", "symbol": "DJIA", "price": 9800})
                return [status.state for status in received if status.subject == "NYSE"][-2:] == ["unknown", "open"]

            eventually(lambda: any(status.reason == "stale_feed" for status in received))
            eventually(feed)


def test_an_event_that_meets_a_fault_is_rejected_and_leaves_no_trace(server, store, tmp_path, monkeypatch):
    apply = Engine.apply

    def faulty(engine, event):
        outputs = apply(engine, event)
        if getattr(event, "id", None) == "poison":  # A line of the journal is bytes.
            raise ZeroDivisionError
        return outputs

    monkeypatch.setattr(Engine, "apply", faulty)
    with serving(server, tmp_path, "events"):
        store.apply(*REFERENCES, price("09:00:00", "DJIA", 6000) | {"id": "poison"}, price("09:01:00", "DJIA", 8850))
    assert [rejection["id"] for rejection in store.stream("rejected")] == ["poison"]
    assert store.status("NYSE")["level"] == 1


def slow_on(monkeypatch, event_id, work):
    apply = Engine.apply

    def slow(engine, event):
        if not isinstance(event, bytes) and event.id == event_id:  # A line of the journal is bytes.
            work()
        return apply(engine, event)

    monkeypatch.setattr(Engine, "apply", slow)


def test_a_timer_waits_for_an_event_that_arrived_before_it(server, store, tmp_path, monkeypatch):
    """Otherwise a halt that was extended in time would show as open for an instant."""
    clock, busy, go_on = WallClock("2003-10-15T10:00:00-05:00"), threading.Event(), threading.Event()
    slow_on(monkeypatch, "slow", lambda: (busy.set(), go_on.wait(20)))
    halt = at("10:00:00", "halt", subject="STOCK:A")
    with serving(server, tmp_path, now_ns=clock):
        store.apply(halt | {"until": "2003-10-15T10:05:00-05:00"})
        store.send(at("10:00:00", "clock", id="slow"))
        busy.wait(20)
        extension = store.send(halt)
        clock.set("2003-10-15T10:05:00-05:00")
        time.sleep(0.1)
        go_on.set()
        store.wait_for(extension)
    assert {record["state"] for record in store.stream("changes") if record["subject"] == "STOCK:A"} == {"halted"}


def test_an_entry_that_outlasts_the_lease_is_applied_once(server, store, tmp_path, monkeypatch):
    """If the entry were applied in one commit, each leader in turn would lose its lease before finishing."""
    slow_on(monkeypatch, None, lambda: time.sleep(0.008))
    halts = [at("09:00:00", kind, subject="STOCK:A") for _ in range(50) for kind in ("halt", "resume")]
    (tmp_path / "other").mkdir()
    with serving(server, tmp_path / "other", "events", lease_s=0.5):
        entry_id = store.send(*halts)
        eventually(lambda: store.get("mark")["events_part"])
    with serving(server, tmp_path, "events", lease_s=0.5):
        store.wait_for(entry_id)
    states = [record["state"] == "halted" for record in store.stream("changes") if record["subject"] == "STOCK:A"]
    assert states == [True, False] * 50


def test_an_order_waits_for_the_events_before_it_and_no_others(server, store, tmp_path):
    store.send(*REFERENCES)
    for _ in range(1200):
        store.send(price("09:00:00", "DJIA", 9800))
    store.send(price("09:00:00", "DJIA", 8850))
    store.send(exercise("order"), stream="orders")
    for number in range(3000):
        last_id = store.send(exercise(number))
    with serving(server, tmp_path, "events"):
        store.wait_for(last_id)
    answers = {answer["id"]: answer for answer in store.stream("answers")}
    assert answers["order"]["restricted"]
    assert list(answers)[-1] != "order"


def test_junk_is_trimmed_too(server, store, tmp_path):
    with serving(server, tmp_path, "events"):
        store.apply(*REFERENCES)

        def trimmed():
            store.apply("x" * 2**19)
            return server.redis.xrange("{halts}:events", count=1)[0][1]["data"].startswith("x")

        eventually(trimmed)


def test_a_redis_that_the_input_has_filled_is_worked_off(server, store, tmp_path):
    store.send(*REFERENCES)
    for _ in range(30):
        store.send("x" * 2**19)
    server.redis.config_set("maxmemory", "8mb")
    with serving(server, tmp_path, "events"):
        eventually(lambda: server.redis.info("memory")["used_memory"] < 7 * 2**20)
        store.apply(at("09:00:00", "halt", subject="CME"))
    assert store.status("CME")["state"] == "halted"


def test_an_event_that_the_journal_could_not_hold_is_rejected(server, store, tmp_path):
    """An event that is stamped ahead of the clock is encoded again for the journal, which makes it longer."""
    interest = [{"id": f"{n:0{34 + (n < 425)}}", "role": "mm", "size": 1} for n in range(1000)]
    request = {"time": now(4), "type": "allocate", "id": 1, "class": "OEX", "size": 1, "interest": interest}
    line = json.dumps(request, separators=(",", ":"))
    assert 0 <= codec.MAX_LINE_BYTES - len(line) < 20
    with serving(server, tmp_path):
        store.apply(line)
    assert "longer than the limit" in store.stream("rejected")[0]["cause"]


def test_a_standby_mends_its_archive(server, store, tmp_path, caplog):
    folder = tmp_path / "other"
    with serving(server, tmp_path, "events"):
        store.apply(*REFERENCES)
        with serving(server, folder, "events"):
            eventually(lambda: "cannot write the archive" in caplog.text)
            folder.mkdir()
            eventually(lambda: store.apply(at("09:00:00", "clock")) or list(folder.iterdir()))


def test_a_quiet_tick_is_checked_like_any_other(server, store, tmp_path):
    with serving(server, tmp_path, now_ns=WallClock("2003-10-15T10:00:00-05:00")):
        store.apply(*REFERENCES, price("10:00:00", "DJIA", 9800), price("10:00:50", "DJIA", 9801))
    assert "ahead of the clock" in store.stream("rejected")[0]["cause"]


def test_the_orders_stream_takes_no_quiet_tick(server, store, tmp_path):
    with serving(server, tmp_path, "events"):
        store.apply(*REFERENCES, price("10:00:00", "DJIA", 9800))
        store.wait_for(store.send(price("10:00:01", "DJIA", 9801), stream="orders"), "orders")
    assert "only orders" in store.stream("rejected")[0]["cause"]
