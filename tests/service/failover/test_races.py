"""Unlucky moments: hand-overs, pauses, and a disk or a Redis that fails at the wrong time."""

import json
import signal
import threading
import time
from pathlib import Path

import pytest

from halts import Engine, Replay
from halts.client import Client
from halts.engine import codec
from halts.service.failover import replica, snapshots
from tests.made_up import REFERENCES, at, now, price
from tests.servers import Namespace, eventually
from tests.service.in_process import WallClock, exercise, serving


@pytest.fixture
def folders(tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
    return [tmp_path / name for name in "ab"]


def replayed(folder):
    return [json.loads(codec.encode_output(record)) for record in Replay(*sorted(folder.glob("*.jsonl")))]


def test_an_event_stamped_ahead_fires_no_timer_that_was_not_due_when_it_came(server, store, tmp_path):
    halt = {"type": "halt", "subject": "STOCK:A"}
    with serving(server, tmp_path):
        store.apply(halt | {"time": now(), "until": now(1.5)})
    store.send({"time": now(1.6), "type": "clock"})
    extension = store.send(halt | {"time": now(), "until": now(600)})
    time.sleep(1.7)
    with serving(server, tmp_path):
        store.wait_for(extension)
    assert {record["state"] for record in store.stream("changes") if record["subject"] == "STOCK:A"} == {"halted"}


def test_an_order_that_wakes_redis_7_does_not_pass_a_halt(debian_redis, start_server, tmp_path):
    server = start_server(binary=debian_redis)
    store, together = Namespace(server.redis), server.redis.pipeline(transaction=True)
    with serving(server, tmp_path, "events"):
        store.apply(*REFERENCES, price("09:00:00", "DJIA", 9800))
        time.sleep(0.12)
        for stream, event in (
            ("orders", exercise(1)),
            ("events", price("09:00:00", "DJIA", 8850)),
            ("orders", exercise(2)),
        ):
            together.xadd(store.prefix + stream, {"data": json.dumps(event)})
        store.wait_for(together.execute()[-1], "orders")
    assert store.stream("answers")[-1]["restricted"]


def test_a_snapshot_holds_no_time_that_the_journal_lacks(server, store, tmp_path):
    """Otherwise a standby and a restarted instance would apply a late event at different times."""
    with serving(server, tmp_path, now_ns=WallClock("2003-10-15T10:00:00-05:00")):
        store.apply(*REFERENCES)
        time.sleep(0.6)
    engine = Engine()
    for line in (tmp_path / "2003-10-15.jsonl").read_text().splitlines():
        if json.loads(line)["type"] not in ("archive", "commit"):
            engine.apply(line)
    assert server.redis.get("{halts}:snapshot").partition("\n")[2] == engine.snapshot().decode()


def test_a_leader_that_paused_in_a_snapshot_cannot_finish_it(server, store, folders, monkeypatch):
    write_more, paused, go_on = snapshots.Snapshots._write_more, threading.Event(), threading.Event()

    def pausing(self, unwritten):
        write_more(self, unwritten)
        if self.writing and not paused.is_set():
            paused.set()
            go_on.wait(20)

    monkeypatch.setattr("halts.store.journal.PIECE_BYTES", 100)
    monkeypatch.setattr(snapshots.Snapshots, "_write_more", pausing)
    with serving(server, folders[0], "events", idle_snapshot_s=0.2, lease_s=0.5):
        store.apply(*REFERENCES)
        assert paused.wait(20)
        with serving(server, folders[1], "events") as second:
            eventually(lambda: (store.get("heartbeat") or {}).get("leader") == second.name)
        go_on.set()
        eventually(store.leader)
        time.sleep(0.3)
        assert Engine.restore(server.redis.get("{halts}:snapshot").partition("\n")[2]).status("NYSE")


def test_an_instance_starts_while_the_leader_trims(server, store, folders, monkeypatch):
    restore, loading = replica.restore_as_it_ran, threading.Event()

    def slow(*arguments):
        loading.set()
        eventually(lambda: server.redis.xlen("{halts}:journal") == 1)
        return restore(*arguments)

    with serving(server, folders[0], "events") as leader:
        for event in REFERENCES:
            store.apply(event)
        monkeypatch.setattr(replica, "restore_as_it_ran", slow)
        with serving(server, folders[1], "events"):
            assert loading.wait(20)
            leader.timeouts.idle_snapshot_s = 0.1
            eventually(lambda: list(folders[1].iterdir()) and server.redis.xlen("{halts}:journal") == 1)
            time.sleep(0.2)
            store.apply(at("09:00:00", "halt", subject="STOCK:A"))
            eventually(lambda: "STOCK:A" in (folders[1] / "2003-10-15.jsonl").read_text())


def test_input_is_trimmed_with_no_more_to_come(server, store, tmp_path):
    """A full Redis refuses new input, so trimming must not wait for any."""
    with serving(server, tmp_path, "events"):
        for event in REFERENCES:
            store.apply(event)
    with serving(server, tmp_path, "events", idle_snapshot_s=0.1):
        eventually(lambda: server.redis.xlen("{halts}:events") == 1)


def test_a_new_days_file_that_cannot_be_opened_leaves_no_hole(server, store, tmp_path, monkeypatch, caplog):
    opened = Path.open

    def full(path, *arguments, **options):
        if path.name == "2003-10-16.jsonl":
            raise OSError(28, "No space left on device")
        return opened(path, *arguments, **options)

    with serving(server, tmp_path, "events"):
        store.apply(*REFERENCES)
        with monkeypatch.context() as patch:
            patch.setattr(Path, "open", full)
            store.apply({"time": "2003-10-16T09:00:00-05:00", "type": "clock"})
            eventually(lambda: "cannot write the archive" in caplog.text)
        store.apply({"time": "2003-10-16T09:01:00-05:00", "type": "halt", "subject": "STOCK:A"})
    assert replayed(tmp_path) == store.stream("changes")


def test_no_event_passes_for_a_line_of_the_archives_own(server, store, tmp_path):
    with serving(server, tmp_path, "events"):
        store.apply(*REFERENCES, '{"type":"commit","type":"allocate","id":1,"time":"2003-10-15T14:00:00Z"}')
    assert replayed(tmp_path) == store.stream("changes")
    assert len(store.stream("rejected")) == 1


def test_a_client_does_not_go_back_to_open_when_redis_loses_a_halt(server, store, rehearsal):
    store.apply(*REFERENCES, price("09:00:00", "DJIA", 9800))
    with Client(server.url, timeout_s=30) as client:
        assert client.wait_until_open("NYSE", 20)
        before = {key: server.redis.execute_command("DUMP", key, NEVER_DECODE=True) for key in server.redis.scan_iter()}
        store.apply(price("09:00:01", "DJIA", 8800))
        eventually(lambda: client.status("NYSE").state == "halted")
        rehearsal.stop(signal.SIGKILL)
        together, received = server.redis.pipeline(transaction=True).flushall(), []
        for key, value in before.items():
            together.restore(key, 0, value)
        client.on_change(received.append)
        together.execute()
        server.redis.client_kill_filter(_type="normal", skipme=True)
        eventually(lambda: client.status("NYSE").state == "unknown")
        time.sleep(0.5)
        assert not client.may_trade("NYSE")
    assert "open" not in {status.state for status in received}
