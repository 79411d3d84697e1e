"""The real leader, recorder and client on a simulated wall clock, with crashes, outages and a disk that fills."""

import math
import threading
from contextlib import closing
from datetime import date
from random import Random

import polars as pl
import pytest

from halts import HaltsError, History
from halts.client import status_cache
from halts.engine.view import EngineView
from halts.history import days, past_days
from halts.history.database import Database, folder_for
from halts.history.history import folder_of
from halts.service.clock import WallClock
from halts.service.error_log import ErrorLog
from halts.service.failover.coordinator import Coordinator
from halts.service.history import outbox
from halts.service.history.recorder import Recorder
from halts.service.history.writer import HistoryWriter
from halts.service.instance import Instance
from halts.service.leader import loop
from halts.service.watches import Watches
from halts.store.archive import Archive
from halts.store.connection import connect
from halts.store.heartbeat import decode_heartbeat
from halts.store.journal import Journal
from halts.store.keys import Keys
from halts.store.timeouts import Timeouts
from state_machines.units import SECOND_NS, Instant
from tests.crash_days import SEEDED_DAYS
from tests.history.made_up_days import RULES, columns_of, question, stock_event

KEYS = Keys()


class Simulation:
    """Steps the leader by hand. The subscriber gets each heartbeat from Redis, with the records that it announces."""

    def __init__(self, server, store, data_dir, monkeypatch, start):
        self.store, self.redis, self.now_ns = store, connect(server.url), int(Instant.parse(start))
        monkeypatch.setattr(status_cache, "monotonic", lambda: self.now_s)
        monkeypatch.setattr(loop, "DeadlineTimer", lambda *_: None)
        # The leader's time slices, its lag and the heartbeat's life in Redis would let real time change the outcome.
        for name in ("EVENTS_SLICE_S", "STOCKS_SLICE_S", "ORDERS_SLICE_S"):
            monkeypatch.setattr(loop, name, math.inf)
        monkeypatch.setattr(loop.InputReader, "lag_s", lambda _: 0.0)
        monkeypatch.setattr("halts.store.heartbeat.EXPIRY_MS", 600_000)
        self._start_ns, self.client = self.now_ns, status_cache.StatusCache(2, status_cache.DEFAULT_STALE_FEED_S, None)
        self.journal = Journal(self.redis, KEYS, "simulated", Timeouts(lease_s=600))
        watches = Watches((), RULES.symbols, by_default=True)
        self.instance = Instance("simulated", WallClock(None, lambda: self.now_ns), watches, ErrorLog(0))
        (data_dir / "archive").mkdir(parents=True)
        self.archive = Archive(data_dir / "archive", server.url)
        self.coordinator = Coordinator(self.journal, RULES, self.archive, self.instance, self._lead, threading.Event())
        self.coordinator.publish_blank()
        self.coordinator.lead()
        self.folder = folder_for(data_dir, "halts", live=True)
        self.database = Database(self.folder, create=True)
        self.record = Recorder(self.database, self.redis, KEYS, live=True).catch_up

    @property
    def now_s(self):
        return (self.now_ns - self._start_ns) / SECOND_NS

    def _lead(self, replica):
        self.replica, self.leader = replica, loop.Leader(self.journal, replica, self.instance)

    def new_epoch(self):
        self.coordinator.poll()
        assert self.coordinator.republish()
        self.coordinator.lead()

    def step(self, seconds, *events):
        self.now_ns += round(seconds * SECOND_NS)
        if events:
            self.store.send(*(event | {"time": str(Instant(self.now_ns))} for event in events))
        self.leader._reader.read(wait=False)
        self.leader._beat_s = -math.inf
        self.leader._step()
        while self.leader._reader.events or self.leader._stocks.has_work:  # A new epoch republishes in several steps.
            self.leader._beat_s = -math.inf
            self.leader._step()
        view = EngineView(self.replica.engine)
        self.client._apply_records(view.records(), whole=True)
        self.client._apply_stock_records(view.stock_records(), whole=True)
        self.client._apply_heartbeat(decode_heartbeat(self.redis.get(KEYS.heartbeat)), self.now_s)

    def close(self):
        self.database.close()
        self.archive.close()


@pytest.fixture
def simulate(server, store, tmp_path, monkeypatch):
    def start(time="2026-10-14T10:00:00-04:00"):
        return closing(Simulation(server, store, tmp_path / "data", monkeypatch, time))

    return start


def index(price):
    return {"type": "price", "symbol": "SPX", "price": price}


REFERENCES = [{"type": "reference", "symbol": symbol, "price": 6000} for symbol in ("SPX", "ES")]
HALT = {"type": "halt", "subject": "STOCK:XYZ"}


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(max(1, SEEDED_DAYS // 50)))
def test_every_decision_that_a_client_gave_is_historys(seed, simulate, tmp_path):
    random, given = Random(seed), []
    with simulate() as world:
        world.step(0, *REFERENCES)
        for step in range(150):
            events = [stock_event(random, world.now_ns)] * (random.random() < 0.6)
            events += [index(5570 if step == 120 else 5990 + step / 100)] * (step % 50 < 35)
            if step == 75:  # The service is down overnight.
                world.now_ns += 24 * 3600 * SECOND_NS
                events = REFERENCES + events
            if random.random() < 0.05:
                random.choice([world.coordinator.lead, world.new_epoch])()
            world.step(0.1, *events)
            for _ in range(3):
                world.now_ns += random.choice([1, 1, 1, 2, 5, 23]) * SECOND_NS // 10 + 1000
                asked = question(random, [5580.0])
                given.append((Instant(world.now_ns), asked, world.client.check(**asked)))
            if random.random() < 0.3:
                world.record()
            if random.random() < 0.02:
                days.export(world.folder)
        world.step(1)
        world.record()
    assert {"no_heartbeat", "stale_feed", None} <= {decision.reason for _, _, decision in given}
    history = History(tmp_path / "data")
    for at, asked, decision in given[::5]:
        assert history.check(**asked, at=at) == decision
    frame = pl.DataFrame([asked | {"time": str(at)} for at, asked, _ in given])
    assert history.verdicts(frame)[:, -5:].rows() == [columns_of(decision) for _, _, decision in given]


def verdicts(data_dir, *times):
    return [History(data_dir).check("STOCK:XYZ", at=Instant(time_ns)).verdict.value for time_ns in times]


def test_a_full_disk_delays_history_but_loses_nothing(simulate, tmp_path):
    with simulate() as world:
        world.step(0, *REFERENCES, index(5990))
        world.record()
        world.database._connection.execute("PRAGMA max_page_count = 1")  # The file cannot grow.
        world.step(1, *({"type": "halt", "subject": f"STOCK:A{n}"} for n in range(50)), HALT)
        with pytest.raises(HaltsError, match="full"):
            world.record()
        world.database._connection.execute("PRAGMA max_page_count = 100000")
        world.record()
        assert verdicts(tmp_path / "data", world.now_ns - 1, world.now_ns) == ["yes", "halted"]
        assert (
            sum(row[2] == "STOCK:A0" for rows in world.database.changes(world.database.days()[0]) for row in rows) == 1
        )


def test_what_a_recorder_missed_is_unknown_and_it_resumes_from_the_present_state(simulate, tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_ENTRIES", 3)
    with simulate() as world:
        world.step(0, *REFERENCES, index(5990))
        world.record()
        world.step(0.5, HALT)
        missed_ns = world.now_ns
        for _ in range(6):
            world.step(0.25)
        for _ in range(3):
            world.record()
            world.step(0.25)
        world.record()
        assert verdicts(tmp_path / "data", missed_ns - SECOND_NS // 2, missed_ns, world.now_ns) == [
            *("yes", "unknown", "halted")
        ]


def test_prices_are_thinned_and_an_outage_is_a_gap(simulate, tmp_path):
    with simulate() as world:
        world.step(0, *REFERENCES)
        for step in range(30):
            trade = {"type": "price", "symbol": "STOCK:BRK.B", "price": 400 + step}
            world.step(4 if step == 15 else 1, index(5900 + step), trade)
        world.record()
    folder, day = folder_of(History(tmp_path / "data")), date(2026, 10, 14)
    assert past_days.prices(folder, day, "SPX")["price"].to_list() == [5900, 5904, 5909, 5914, None, 5916, 5921, 5926]
    assert past_days.prices(folder, day, "STOCK:BRK-B")["price"].drop_nulls().to_list() == [400]


def test_old_days_are_deleted_and_their_halts_still_count(simulate, tmp_path):
    with simulate() as world:
        world.step(0, *REFERENCES, HALT)
        for _ in range(2):
            world.step(24 * 3600)
        HistoryWriter(world.folder, world.redis, KEYS, live=True, keep_days=1).finish()
    assert {path.stem for path in world.folder.glob("*/*.parquet")} == {"2026-10-15", "2026-10-16"}
    assert verdicts(tmp_path / "data", world.now_ns - 24 * 3600 * SECOND_NS) == ["halted"]
