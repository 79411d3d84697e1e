"""Each key is deleted in turn, as an eviction would. No halt may show as open, and the state must come back."""

import json
import signal
import threading
import time

import pytest

from halts import Engine, HaltsError
from halts.client import Client, Verdict
from halts.client.subscription import Subscription
from halts.service.failover import snapshots
from halts.store.connection import connect
from halts.store.keys import Keys
from halts.store.sending import Delivery
from tests.made_up import REFERENCES, at
from tests.servers import eventually, run
from tests.service.in_process import exercise, serving

KEYS = Keys()
# If these events were applied twice, IBM would be open for a moment.
DAY = [*REFERENCES, *(at("09:00:00", kind, subject="STOCK:IBM") for kind in ("halt", "resume", "halt"))]


def ibm_for_a_new_client(server, **options):
    with Client(server.url, **options) as client:
        return client.may_trade("STOCK:IBM")


def halt(store, name):
    store.apply(at("09:00:00", "halt", subject=f"STOCK:{name}"))


@pytest.mark.parametrize("key", KEYS.all())
def test_any_one_key_may_be_lost(server, store, tmp_path, key):
    with serving(server, tmp_path, "events"), Client(server.url) as client:
        store.apply(*DAY)
        store.wait_for(store.send(exercise(1), stream="orders"), "orders")
        eventually(lambda: client.may_trade("STOCK:IBM") is Verdict.HALTED)
        received, seq = [], store.get("mark")["seq"]
        client.on_change(received.append)
        server.redis.delete(key)
        assert not ibm_for_a_new_client(server)
        halt(store, "GE")
        eventually(lambda: client.may_trade("STOCK:GE") is Verdict.HALTED)
        assert (store.status("STOCK:IBM")["state"], store.status("STOCK:GE")["seq"]) == ("halted", seq + 1)
        assert len(store.stream("answers")) == (key != KEYS.answers)
        assert not [status for status in received if status.subject == "STOCK:IBM"]
        # A new instance must be able to load the state from the snapshot and the journal.
        together = server.redis.pipeline(transaction=True)
        saved, journal, latest = together.get(KEYS.snapshot).xrange(KEYS.journal).get(KEYS.mark).execute()
        mark, _, snapshot = saved.partition("\n")
        numbers = [int(entry_id.split("-")[0]) for entry_id, _ in journal]
        assert set(range(json.loads(mark)["number"] + 1, json.loads(latest)["number"] + 1)) <= set(numbers)
        assert Engine.restore(snapshot)


@pytest.mark.parametrize("key", [KEYS.status, KEYS.mark, KEYS.snapshot, KEYS.journal, KEYS.events])
def test_a_key_that_is_lost_while_no_service_runs(server, store, tmp_path, monkeypatch, key):
    with serving(server, tmp_path, "events"):
        store.apply(*DAY)
        monkeypatch.setattr(snapshots.Snapshots, "take_now", lambda _: None)  # A killed leader takes no last snapshot.
    seq = store.get("mark")["seq"]
    server.redis.delete(key)
    with serving(server, tmp_path, "events", lease_s=0.5):
        assert ibm_for_a_new_client(server, timeout_s=20) is Verdict.HALTED
        halt(store, "GE")
    assert store.status("STOCK:GE")["seq"] == seq + 1


def test_a_state_that_nobody_remembers_is_refused(server, store, tmp_path):
    with serving(server, tmp_path, "events"):
        store.apply(*DAY)
    server.redis.delete(KEYS.snapshot)
    done = run("serve", "--redis", server.url, "--clock", "events")
    assert (done.returncode, "has been deleted or damaged" in done.stderr) == (1, True)


def test_a_client_can_tell_that_the_hash_is_not_whole(server, store, rehearsal):
    store.apply(*DAY, at("09:00:00", "halt", subject="CME"))
    eventually(lambda: store.get("heartbeat")["seq"] == store.get("mark")["seq"])
    rehearsal.send(signal.SIGSTOP)
    server.redis.hdel(KEYS.status, "STOCK:IBM")
    with Client(server.url, timeout_s=1.5) as client:
        assert client.may_trade("STOCK:IBM") is Verdict.UNKNOWN
        rehearsal.send(signal.SIGCONT)
        eventually(lambda: client.may_trade("STOCK:IBM") is Verdict.HALTED)
    assert rehearsal.logged("Redis has lost keys")["keys"] == KEYS.status


def test_a_newer_subject_does_not_stand_in_for_a_lost_one(server, store, tmp_path):
    with serving(server, tmp_path, "events"):
        store.apply(*DAY)
        beat = eventually(lambda: (beat := store.get("heartbeat"))["seq"] == store.get("mark")["seq"] and beat)
        halt(store, "GE")
    server.redis.set(KEYS.heartbeat, json.dumps(beat))
    server.redis.hdel(KEYS.status, "STOCK:IBM")
    heartbeats, reply = [], None
    conversation = Subscription(KEYS, lambda *_: None, lambda *received: heartbeats.append(received)).conversation()
    with connect(server.url) as redis:
        for _ in range(12):
            reply = conversation.send(reply)(redis)
    assert not heartbeats


def test_there_is_no_heartbeat_and_no_commit_while_the_hash_is_not_whole(server, store, tmp_path, monkeypatch):
    """Clients of release 1 do not count subjects. They rely on the missing heartbeat and on the new epoch."""
    go_on = threading.Event()
    with serving(server, tmp_path, "events") as service:
        store.apply(*DAY)
        epoch = store.get("mark")["epoch"]
        monkeypatch.setattr(service, "_on_refusal", lambda *_, **__: go_on.wait(20))
        together = server.redis.pipeline(transaction=True).delete(KEYS.status)
        together.xadd(KEYS.events, {"data": json.dumps(at("09:00:00", "halt", subject="CME"))}).execute()
        eventually(lambda: not store.get("heartbeat"))
        assert not server.redis.exists(KEYS.status)
        go_on.set()
        assert eventually(lambda: store.get("heartbeat"))["epoch"] != epoch
        eventually(lambda: store.status("CME")["state"] == store.status("STOCK:IBM")["state"] == "halted")


def test_a_snapshot_that_is_lost_half_written_is_not_finished(server, store, tmp_path, monkeypatch, caplog):
    write_more = snapshots.Snapshots._write_more

    def losing(self, unwritten):
        write_more(self, unwritten)
        server.redis.delete(KEYS.next_snapshot)

    monkeypatch.setattr("halts.store.journal.PIECE_BYTES", 100)
    monkeypatch.setattr(snapshots.Snapshots, "_write_more", losing)
    with serving(server, tmp_path, "events", idle_snapshot_s=0):
        eventually(lambda: "Redis has lost keys" in caplog.text)
        assert Engine.restore(server.redis.get(KEYS.snapshot).partition("\n")[2])


def test_an_input_stream_that_comes_back_with_lower_ids_is_read(server, store, tmp_path):
    with serving(server, tmp_path, "events"):
        store.apply(*DAY)
        together = server.redis.pipeline(transaction=True).delete(KEYS.events)
        together.xadd(KEYS.events, {"data": json.dumps(at("09:00:00", "halt", subject="CME"))}, "1-0").execute()
        eventually(lambda: store.status("CME").get("state") == "halted")


def test_a_sender_is_told_when_its_events_were_lost_unread(server, store, tmp_path):
    with connect(server.url) as redis:
        delivery = Delivery(redis, KEYS)
        with serving(server, tmp_path, "events"):
            store.apply(*DAY)
            delivery.heartbeat()
        delivery.send([json.dumps(at("09:00:00", "halt", subject="CME")).encode()])
        server.redis.delete(KEYS.events)
        time.sleep(0.002)  # The next entry must get a later id than the lost one.
        with serving(server, tmp_path, "events"):
            halt(store, "GE")
            with pytest.raises(HaltsError, match="send them again"):
                delivery.confirm()
