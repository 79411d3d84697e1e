"""A snapshot is encoded by a child process, and the leader goes on meanwhile."""

import gc
import json
import os
import signal
import weakref

import pytest

from halts import Engine
from halts.service.failover import forking
from halts.service.leader.garbage import GarbageCollector
from halts.store.archive import read
from halts.store.connection import connect
from halts.store.journal import Journal
from halts.store.keys import Keys
from halts.store.locks import try_lock
from tests.made_up import REFERENCES, at
from tests.servers import eventually
from tests.service.failover.test_races import replayed
from tests.service.in_process import serving


@pytest.fixture
def in_children(monkeypatch):
    """Returns a function that sets work for each forked child to do before it encodes."""
    snapshot, parent = Engine.snapshot, os.getpid()

    def arrange(work):
        def after_work(engine):
            if os.getpid() != parent:
                work()
            return snapshot(engine)

        monkeypatch.setattr(Engine, "snapshot", after_work)

    return arrange


@pytest.fixture
def gate(in_children, tmp_path):
    """No child encodes until the file `open` exists."""

    def wait():
        (tmp_path / "waiting").touch()
        eventually((tmp_path / "open").exists)

    in_children(wait)
    return tmp_path / "waiting", tmp_path / "open"


def stored(server):
    with connect(server.url) as redis:
        return Journal(redis, Keys(), "reader").snapshot()


def test_a_halt_passes_a_snapshot_and_is_not_in_it(server, store, tmp_path, gate):
    with serving(server, tmp_path, "events") as service:
        store.apply(*REFERENCES)
        before = store.get("mark")["number"]
        service.timeouts.idle_snapshot_s = 0
        eventually(gate[0].exists)
        service.timeouts.idle_snapshot_s = 600
        store.apply(at("09:00:00", "halt", subject="STOCK:A"))
        gate[1].touch()
        mark, data = eventually(lambda: (found := stored(server))[0].number >= before and found)
        assert mark.number < store.get("mark")["number"]
        assert Engine.restore(data).status("STOCK:A") is None


def test_halts_pass_a_new_dates_heading_and_follow_it_in_the_file(server, store, tmp_path, gate):
    with serving(server, tmp_path, "events"):
        store.apply(*REFERENCES)
        store.apply({"time": "2003-10-16T09:00:00-05:00", "type": "clock"})
        eventually(gate[0].exists)
        for name in "AB":
            store.apply({"time": "2003-10-16T09:01:00-05:00", "type": "halt", "subject": f"STOCK:{name}"})
        gate[1].touch()
    assert replayed(tmp_path) == store.stream("changes")
    with (tmp_path / "2003-10-16.jsonl").open("rb") as file:
        first, *commits = read(file, "archive")
    assert b"STOCK:A" not in bytes(first.heading.snapshot)
    assert [json.loads(line)["subject"] for each in commits for _, line in each.events] == ["STOCK:A", "STOCK:B"]


def test_children_that_are_killed_lose_nothing(server, store, tmp_path, in_children, caplog):
    in_children(lambda: os.kill(os.getpid(), signal.SIGKILL))
    with serving(server, tmp_path, "events", idle_snapshot_s=0.1):
        store.apply(*REFERENCES)
        store.apply({"time": "2003-10-16T09:00:00-05:00", "type": "halt", "subject": "STOCK:A"})
        eventually(lambda: "cannot take a snapshot" in caplog.text and "cannot write the archive" in caplog.text)
        store.apply({"time": "2003-10-16T09:01:00-05:00", "type": "halt", "subject": "STOCK:B"})
    assert replayed(tmp_path) == store.stream("changes")


def test_a_large_snapshot_is_compressed_and_read_back(server, store, tmp_path, monkeypatch):
    monkeypatch.setattr("halts.store.journal.PLAIN_BYTES", 0)
    with serving(server, tmp_path, "events"):
        store.apply(*REFERENCES, at("09:00:00", "halt", subject="STOCK:A"))
    data = stored(server)[1]
    assert server.redis.strlen("{halts}:snapshot") < len(data)
    assert Engine.restore(data).status("STOCK:A").state == "halted"


def test_a_child_holds_no_lock_of_the_services(tmp_path):
    with try_lock(tmp_path / "lock"):
        made = forking.start(lambda: eventually((tmp_path / "open").exists) and b"done")
    eventually(lambda: try_lock(tmp_path / "lock"), timeout=10).close()
    (tmp_path / "open").touch()
    assert made().data == b"done"


def test_with_no_room_for_a_child_the_work_is_done_at_once(monkeypatch):
    def refuse():
        raise OSError(12, "Cannot allocate memory")

    monkeypatch.setattr(os, "fork", refuse)
    assert forking.start(lambda: b"%d" % os.getpid())().data == b"%d" % os.getpid()


def test_a_leaders_old_garbage_goes_with_the_date():
    class Cycle:
        def __init__(self):
            self.own = self

    engine = Engine()
    engine.apply(REFERENCES[0])
    collector, old = GarbageCollector(engine), Cycle()
    collector.disable_automatic()
    try:
        young = weakref.ref(Cycle())
        collector.step()
        old = weakref.ref(old)
        collector.step()
        assert (young(), bool(old())) == (None, True)
        engine.apply({"time": "2003-10-16T09:00:00-05:00", "type": "clock"})
        collector.step()
        assert old() is None
    finally:
        collector.enable_automatic()
    assert gc.isenabled()
