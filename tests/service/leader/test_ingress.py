"""What the service tells an operator, keeps in the audit trail, and refuses. Prices are made up."""

import json
import logging
import math

import pytest

from halts import Engine, Status
from halts.engine import codec
from halts.engine.control import apply_stored
from halts.engine.effects.describe import apply_and_describe
from halts.service.leader.input_reader import Entry
from halts.store.journal import Batch
from state_machines.units import SECOND_NS, Instant
from tests.service.true_market import MARK, RULES, Service, event

START_NS = Instant.parse("2020-03-09T14:00:00-04:00")


def after(seconds):
    return str(Instant(START_NS + round(seconds * SECOND_NS)))


class Desk:
    """A wall-clock service's ingress, started at 14:00 with the SPX reference. Level 1 is at 2764.30."""

    def __init__(self, *stale_after):
        self.service, self.rows, self.lines, self.records = Service(START_NS, stale_after), [], [], []
        self.now_ns = START_NS
        self.send("reference", symbol="SPX", price=2972.37)

    def send(self, kind, *, at=None, orders_only=False, **fields):
        """Returns the outcome, or the cause of the rejection."""
        now_ns = self.service.now_ns = self.now_ns = self.now_ns if at is None else Instant.parse(after(at))
        ingress, batch = self.service.ingress, Batch(MARK)
        ingress.advance_time(now_ns, batch)
        ingress.update_watches(batch)
        entry = Entry("events", f"{now_ns // 10**6}-0", codec.encode(event(now_ns, kind, **fields)))
        ingress.take(entry, 0, math.inf, batch, orders_only)
        self.rows += map(json.loads, batch.actions)
        self.lines += batch.lines
        self.records += batch.outputs
        said = [*map(json.loads, batch.effects), *map(json.loads, batch.rejections)]
        return " ".join(each.get("text") or each["cause"] for each in said)

    def nyse(self, at):
        self.send("clock", at=at)
        record = self.service.engine.status("NYSE")
        return record.stale_cause or record.state

    def check_replay(self):
        engine = Engine(RULES)
        replayed = [output for line in self.lines for output in apply_stored(engine, line)]
        assert replayed == [each for each in self.records if isinstance(each, Status)]


# A silent, frozen or rejected index


def test_the_first_index_value_after_a_start_or_a_halt_is_due_in_five_seconds():
    desk = Desk()
    assert [desk.nyse(4.9), desk.nyse(5)] == ["open", "silent"]
    desk.send("price", at=10, symbol="SPX", price=2900)
    assert desk.nyse(99) == "open"
    desk.send("price", symbol="SPX", price=2764)
    assert [desk.nyse(998), desk.nyse(1003.9), desk.nyse(1004)] == ["halted", "open", "silent"]
    desk.send("price", at=1005, symbol="SPX", price=2770, time=after(995))
    assert desk.nyse(1005) == "late"
    desk.check_replay()


@pytest.mark.parametrize(("flags", "watch"), [(["60s"], None), ([], {}), ([], {"source": "bars"})])
def test_an_explicit_watch_keeps_its_own_length(flags, watch):
    desk = Desk(*flags)
    if watch is not None:
        desk.send("watch", symbol="SPX", stale_after_s=60, **watch)
    assert [desk.nyse(59), desk.nyse(60)] == ["open", "silent"]


def test_a_feed_that_stops_on_a_repeated_value_is_silent():
    desk = Desk()
    for second in (1, 2):
        desk.send("price", at=second, symbol="SPX", price=2900)
    assert desk.nyse(91) == "silent"
    desk.send("price", at=95, symbol="SPX", price=2900)
    assert [desk.nyse(95), desk.nyse(184), desk.nyse(185)] == ["frozen", "frozen", "silent"]
    desk.check_replay()


def test_a_rejected_index_value_puts_the_venues_in_doubt_at_once():
    desk = Desk("1h")
    desk.send("price", at=1, symbol="SPX", price=2900)
    desk.send("price", at=2, symbol="SPX", price=290, orders_only=True)
    assert desk.nyse(2) == "open"
    desk.send("price", at=3, symbol="SPX", price=290)
    assert desk.nyse(3) == "rejected"
    desk.send("price", at=4, symbol="SPX", price=2901)
    assert desk.nyse(4) == "open"
    desk.check_replay()


# Refusals


@pytest.mark.parametrize(
    ("kind", "fields", "cause"),
    [
        ("reference", {"symbol": "SPX", "price": 29723.7}, "25% from the one that it replaces, 2972.37"),
        ("reference", {"symbol": "SPX", "price": 297.2, "date": "2020-03-10"}, "25% from the last one, 2972.37"),
        ("restrict_exercise", {"underlying": "CBOE:AAPL"}, "with no prefix"),
        ("restrict_exercise", {"underlying": "OEX"}, "is an index class"),
        ("halt", {"subject": "STOCK:IBM,GE"}, "one stock or class"),
        ("void", {"level": 1, "by": " "}, "the sender's name"),
    ],
)
def test_a_mistake_is_refused_when_new_and_still_replays_when_stored(kind, fields, cause):
    desk = Desk()
    assert cause in desk.send(kind, **fields)
    apply_stored(desk.service.engine, codec.encode(event(START_NS, kind, **fields)))


# Outcomes and the audit trail


def test_a_restriction_is_called_one():
    desk = Desk()
    restrict, allow = ({"kind": kind, "underlying": "MSFT"} for kind in ("restrict_exercise", "allow_exercise"))
    assert desk.send(**restrict) == "This restricted the exercise of equity options in CBOE:MSFT."
    assert desk.send(**restrict) == "Nothing changed. Exercise stays restricted in CBOE:MSFT."
    assert desk.send(**allow) == "This lifted the restriction on exercise in CBOE:MSFT."


def test_a_stock_resumed_during_a_market_wide_halt_is_still_halted():
    desk = Desk()
    desk.send("halt", subject="STOCK:IBM", by="ann")
    desk.send("breaker", level=1)
    assert desk.send("resume", subject="STOCK:IBM") == (
        "This ended the halt of STOCK:IBM by ann with no end. "
        "STOCK:IBM is still halted with its venue until 14:15:00 New York time."
    )


def test_the_preview_and_the_outcome_name_every_halt_that_ends_or_stays():
    desk = Desk()
    desk.send("halt", subject="STOCK:BRK B", key="list", reason="T1")
    added = desk.send("halt", subject="STOCK:BRK.B", by="ann", until=after(60))
    assert "Still in force: the halt of STOCK:BRK B under the key list (T1) with no end." in added
    assert "Still in force: the halt of STOCK:BRK B" in desk.send("resume", subject="CBOE:BRKB")
    resume = codec.convert_event(event(START_NS, "resume", subject="STOCK:BRK.B"))
    preview = apply_and_describe(Engine.restore(desk.service.engine.snapshot(), RULES), resume, done=False).text
    outcome = desk.send("resume", subject="STOCK:BRK.B")
    for halt in ("BRK B under the key list (T1) with no end", "BRK.B by ann until 14:01:00 New York time"):
        assert f"This ends the halt of STOCK:{halt}." in preview
        assert f"This ended the halt of STOCK:{halt}." in outcome


def test_a_revised_halt_an_unreadable_name_and_an_overruled_watch_are_said():
    desk = Desk()
    assert "protects only that exact name" in desk.send("halt", subject="STOCK:Acme Corp", by="ann")
    revised = desk.send("halt", subject="STOCK:Acme Corp", by="ann", until=after(86400))
    assert "with no end to one until 14:00:00 New York time on 2020-03-10." in revised
    desk.send("watch", symbol="SPX", stale_after_s=30)
    assert "after 30 s of silence, because" in desk.send("watch", symbol="SPX", stale_after_s=9, source="other")


def test_the_audit_trail_has_one_row_for_each_action_with_its_outcome():
    desk = Desk()
    halt = {"subject": "CBOE:OEX", "until": after(60), "id": "once", "by": "ann"}
    outcome = desk.send("halt", **halt)
    assert "applied before" in desk.send("halt", **halt)
    desk.send("resume", subject="STOCK:GE", by="ann")
    desk.send("reference", symbol="SPX", price=2000, force=True, by="ann")
    first, idle, forced = desk.rows
    assert (first["outcome"], first["until"], first["changed"]) == (outcome, after(60), True)
    assert (idle["outcome"], idle["changed"]) == ("Nothing changed. STOCK:GE is open.", False)
    assert forced["force"]
    assert "is 2000.00. It replaces 2972.37." in forced["outcome"]


def test_the_engine_logs_nothing_at_info(caplog):
    with caplog.at_level(logging.INFO):
        assert "This halted" in Desk().send("breaker", level=1)
    assert caplog.records == []


@pytest.mark.parametrize(
    ("kind", "fields", "said"),
    [
        ("band", {"lower": 9, "upper": 11}, "The official band of STOCK:XYZ is from 9.00 to 11.00."),
        ("short_restriction", {"on": True}, "The short-sale restriction of STOCK:XYZ is on through 2020-03-10."),
        ("short_restriction", {"on": False}, "The short-sale restriction of STOCK:XYZ is off on 2020-03-09."),
        ("listing", {"tier": 2}, "The listing of STOCK:XYZ is on record in tier 2."),
        ("reference", {"price": 10}, "The prior close of STOCK:XYZ for 2020-03-09 is 10.00."),
    ],
)
def test_a_stocks_fact_is_described_only_if_it_names_its_sender(kind, fields, said):
    desk, key = Desk(), "symbol" if kind == "reference" else "subject"
    assert (desk.send(kind, **fields, **{key: "STOCK:FED"}), desk.rows) == ("", [])
    assert desk.send(kind, by="ann", **fields, **{key: "STOCK:XYZ"}) == said
    assert desk.send(kind, at=1, by="ann", **fields, **{key: "STOCK:XYZ"}) == f"Nothing changed. {said}"
    assert [row["changed"] for row in desk.rows] == [True, False]


def test_ending_an_estimated_pause_is_described():
    desk = Desk()
    desk.send("listing", subject="STOCK:XYZ", tier=1)
    desk.send("reference", symbol="STOCK:XYZ", price=50)
    desk.send("price", symbol="STOCK:XYZ", price=50)
    desk.send("quote", symbol="STOCK:XYZ", bid=47, ask=47.5)
    assert "This ended the estimated pause of STOCK:XYZ." in desk.send("resume", at=20, subject="STOCK:XYZ", by="ann")


def test_a_stocks_bar_from_an_earlier_day_is_taken():
    desk, friday = Desk(), {"time": "2020-03-06T09:30:00-05:00", "end": "2020-03-06T16:00:00-05:00"}
    bar = friday | {"open": 50, "high": 50, "low": 44, "close": 45}
    desk.send("reference", symbol="STOCK:XYZ", price=50, date="2020-03-06")
    assert desk.send("bar", symbol="STOCK:XYZ", **bar) == ""
    assert str(desk.records[-1].restricted_through) == "2020-03-09"
    assert "belongs to a trade date before" in desk.send("bar", symbol="SPX", **bar)
