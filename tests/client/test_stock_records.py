"""Stock records reach every client whole, whatever happens to Redis's keys or to the leader."""

import gc
import json

import pytest

from halts import StockRecord
from halts.client import Client, Verdict
from halts.client.packed_stocks import PackedStocks
from halts.client.subscription import Subscription
from halts.service.leader.input_reader import Queue
from halts.service.leader.loop import Leader
from halts.store import stock_stream
from halts.store.connection import connect
from halts.store.keys import Keys
from state_machines.units import Instant, Price
from tests.made_up import REFERENCES, at
from tests.servers import Namespace, eventually
from tests.service.in_process import serving

KEYS = Keys()
DAY = [*REFERENCES, at("09:00:00", "feed", name="directory", covers=["listings"])]


def listings(*names):
    return [at("09:00:00", "listing", subject=f"STOCK:{name}") for name in names]


def record(seq, name, **facts):
    return StockRecord(seq=seq, time=Instant(10**18), subject=f"STOCK:{name}", **facts)


def has_stocks(client):
    return (beat := client.heartbeat) and beat.stock_seq


class Follower:
    """A subscription that is run one command at a time, beside a stand-in for the leader."""

    def __init__(self, redis):
        self.redis, self.stream = redis, stock_stream.StockStream(KEYS, "e", 0, ())
        self.deliveries, self.beats, self.commands, self._reply = [], [], [], None
        subscription = Subscription(
            KEYS,
            lambda *_: None,
            lambda beat, _: self.beats.append(beat.stock_seq),
            lambda records, whole: self.deliveries.append(({each.subject[6:] for each in records}, whole)),
        )
        self._conversation = subscription.conversation()

    def publish(self, *records):
        self.stream.enqueue(records)
        while self.stream.queued:
            for command in self.stream.next_commands():
                self.redis.execute_command(*command)
        beat = {"epoch": "e", "seq": 0, "time": None, "feeds": {}, "beat": 1, "clock": "events", "lag_s": 0}
        self.redis.set(KEYS.heartbeat, json.dumps(beat | {"leader": "", "rules": "", "stock_seq": self.stream.seq}))

    def run(self, steps=30, until=None):
        for _ in range(steps):
            command = self._conversation.send(self._reply)
            self.commands.append(repr(command))
            self._reply = command(self.redis)
            if until and until in repr(command):
                return


@pytest.fixture
def follower(server, monkeypatch):
    monkeypatch.setattr("halts.client.subscription.BLOCK_MS", 1)
    monkeypatch.setattr("halts.client.subscription.SILENCE_S", 60)
    with connect(server.url) as redis:
        yield Follower(redis)


def test_without_stock_records_their_keys_are_never_read(follower):
    follower.publish()
    follower.run()
    assert follower.beats == [0]
    assert not [command for command in follower.commands if "stock" in command]


def test_changes_during_the_load_are_included(follower):
    follower.publish(record(1, "A", listed=True), record(2, "B", listed=True))
    follower.run(until="hscan")
    follower.publish(record(3, "A"), record(4, "C", listed=True))
    follower.run()
    assert (follower.deliveries, follower.beats[-1]) == ([({"B", "C"}, True)], 4)
    assert sorted(follower.redis.hkeys(KEYS.stocks)) == [b"STOCK:B", b"STOCK:C"]


def test_a_clients_stock_records_cost_the_garbage_collector_nothing():
    sent = record(1, "A", band_time=Instant(10**18), lower=Price(10**9), upper=Price(2 * 10**9))
    stocks = PackedStocks([sent])
    [read] = stocks.of("CBOE:A")
    assert (read, str(read.lower), str(read.time)) == (sent, "1.00", "2001-09-09T01:46:40Z")
    assert gc.get_referents(*stocks.data.values()) == []
    assert not gc.is_tracked(stocks.data)


def test_a_gap_reloads(follower):
    follower.publish(record(1, "A", listed=True))
    follower.run()
    follower.publish(record(2, "B", listed=True))
    follower.publish(record(3, "C", listed=True))
    follower.redis.xdel(KEYS.stock_changes, "2-0")
    follower.run()
    assert follower.deliveries == [({"A"}, True), ({"A", "B", "C"}, True)]


def test_a_hash_that_is_not_whole_is_never_believed(follower):
    follower.publish(record(1, "A", listed=True), record(2, "B", listed=True))
    follower.redis.hdel(KEYS.stocks, "STOCK:A")
    follower.publish(record(3, "C", listed=True))
    follower.run()
    assert follower.deliveries == follower.beats == []


def test_a_burst_reaches_old_and_new_clients_and_no_old_key(server, store, tmp_path):
    with serving(server, tmp_path, "events"), Client(server.url) as client:
        store.apply(*DAY, *listings("IBM"))
        eventually(lambda: has_stocks(client))
        assert client.may_trade("STOCK:S999") is Verdict.UNKNOWN
        received, changes = [], store.stream("changes")
        client.on_stock_change(received.append)
        store.apply(*listings(*(f"S{number}" for number in range(1000))))
        eventually(lambda: len(received) == 1000)
        assert [each.seq for each in received] == list(range(2, 1002))
        assert client.may_trade("STOCK:S999")
        with Client(server.url, timeout_s=20) as late:
            assert (late.may_trade("STOCK:S0"), late.may_trade("STOCK:GE")) == (Verdict.YES, Verdict.UNKNOWN)
        assert store.stream("changes") == changes


@pytest.mark.parametrize("key", [KEYS.stocks, KEYS.stock_changes])
def test_the_leader_repairs_a_lost_key(server, store, tmp_path, key):
    with serving(server, tmp_path, "events"), Client(server.url) as client:
        store.apply(*DAY, *listings("IBM"))
        eventually(lambda: has_stocks(client))
        epoch = store.get("mark")["epoch"]
        server.redis.delete(key)
        store.apply(*listings("GE"))
        eventually(lambda: client.may_trade("STOCK:GE") and client.may_trade("STOCK:IBM"))
        assert (server.redis.hlen(KEYS.stocks), store.get("mark")["epoch"] != epoch) == (2, True)


@pytest.mark.parametrize("unwritten", [False, True])
def test_the_next_leader_publishes_what_was_left_unwritten(server, store, tmp_path, monkeypatch, unwritten):
    with monkeypatch.context() as patch, serving(server, tmp_path, "events"):
        if unwritten:
            patch.setattr(Leader, "_publish_stocks", lambda leader: leader._stocks.queued.clear())
        store.apply(*DAY, *listings("IBM"))
    epoch = store.get("mark")["epoch"]
    with serving(server, tmp_path, "events"), Client(server.url, timeout_s=20) as client:
        assert client.may_trade("STOCK:IBM")
        assert (store.get("mark")["epoch"] != epoch) == unwritten


def test_on_a_cluster_with_the_manuals_access_rules(start_server, tmp_path):
    server = start_server("--cluster-enabled", "yes")
    server.redis.execute_command("CLUSTER ADDSLOTSRANGE", 0, 16383)
    eventually(lambda: "cluster_state:ok" in server.redis.execute_command("CLUSTER", "INFO"))
    for user in (
        "service ~{halts}:* &{halts}:* +@all -@dangerous +info",
        "subscriber ~{halts}:* +@read +@connection +cluster|slots",
    ):
        server.redis.execute_command("ACL", "SETUSER", *user.split(), "on", ">secret")
    server.url = f"redis+cluster://service:secret@127.0.0.1:{server.port}"
    store = Namespace(server.redis)
    with serving(server, tmp_path, "events"), Client(server.url.replace("service", "subscriber")) as client:
        store.apply(*DAY)
        for name in ("IBM", "GE"):  # The client loads the first from the hash, and reads the second from the stream.
            store.apply(*listings(name))
            eventually(lambda name=name: client.may_trade(f"STOCK:{name}") and has_stocks(client))


def test_a_new_context_is_committed_with_its_event(server, store, tmp_path, monkeypatch):
    monkeypatch.setattr("halts.store.heartbeat.EXPIRY_MS", 600_000)
    with serving(server, tmp_path, "events"):
        store.apply(*DAY)
        assert store.get("heartbeat")["context"]["covered"] == ["listings"]
        store.apply(at("09:00:00", "feed", name="halts", ok=False))
        assert store.get("heartbeat")["context"]["stale"] == ["halts"]


def test_a_backlog_of_stock_events_puts_only_stocks_in_doubt(server, store, tmp_path, monkeypatch):
    with serving(server, tmp_path, "events"), Client(server.url) as client:
        store.apply(*DAY, *listings("IBM"), at("10:00:00", "clock"))
        eventually(lambda: client.may_trade("STOCK:IBM"))
        with monkeypatch.context() as patch:
            patch.setattr(Queue, "lag_s", lambda queue: 60 if queue.stream == KEYS.stock_events else 0)
            eventually(lambda: client.check("STOCK:IBM").reason == "stale_feed")
            assert client.may_trade("NYSE")
        eventually(lambda: client.may_trade("STOCK:IBM"))
