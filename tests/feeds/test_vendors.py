"""Each vendor's real library against its stand-in on loopback, feeding an engine in this process."""

from decimal import Decimal

import pytest

from halts import InputError
from halts.feeds import catalog
from halts.feeds.check import check
from state_machines.subjects import VENUES
from state_machines.units import MINUTE_NS, SECOND_NS, Instant
from tests.feeds.conftest import MORNING
from tests.feeds.rig import RULES
from tests.feeds.stand_ins import databento, ibkr, yahoo
from tests.feeds.stand_ins.market import SCHEDULE
from tests.servers import eventually

CROSSING_NS = Instant.parse("2020-03-09T09:34:13-04:00")
EACH_VENDOR = pytest.mark.parametrize("name", ["yahoo", "databento", "ibkr"])


def ends_ns(rig):
    return rig.wait("NYSE", state="halted", level=1).until


def assert_unknown_with_one_message(rig, caplog, words, skipping_s=0):
    rig.until(lambda: words in caplog.text, skipping_s)
    ours = [record.getMessage() for record in caplog.records if record.name == "halts"]
    assert (sum(words in message for message in ours), rig.states["NYSE"]) == (1, ["unknown"])


@EACH_VENDOR
def test_a_start_five_minutes_into_the_halt_ends_it_on_time(loopback, name):
    rig = loopback("2020-03-09T09:39:13-04:00")
    rig.market.fall_ns = CROSSING_NS
    rig.feed(name)
    exact = name == "databento"  # The others have only the bar of 09:34.
    assert str(Instant(ends_ns(rig))) == ("2020-03-09T13:49:13Z" if exact else "2020-03-09T13:50:00Z")
    assert [venue for venue in VENUES if "open" in rig.states[venue]] == []


@EACH_VENDOR
@pytest.mark.parametrize("how", ["close", "reset", "stall"])
def test_a_fall_during_a_gap_is_caught_up_with(loopback, caplog, name, how):
    rig = loopback()
    vendor = rig.feed(name)
    rig.wait("NYSE", state="open")
    vendor.is_up.clear()
    vendor.fail(how)
    rig.market.fall_ns = (rig.now_ns() // SECOND_NS + 2) * SECOND_NS
    rig.until(lambda: "trying again" in caplog.text, skipping_s=10 * (how == "stall"))
    rig.skip(3)
    vendor.is_up.set()
    assert 0 <= ends_ns(rig) - rig.market.fall_ns - 15 * MINUTE_NS <= MINUTE_NS * (name != "databento")
    assert "while its feed was away" in rig.status("NYSE").text
    assert ("nothing has come for" in caplog.text) == (how == "stall")


def test_a_late_feed_that_recovers_on_the_same_connection_catches_up(loopback, caplog):
    rig = loopback("2020-03-09T10:30:00-04:00")
    rig.market.late_ns = 10 * MINUTE_NS
    rig.feed("yahoo")
    rig.until(lambda: "delayed by" in caplog.text, skipping_s=0.2)
    rig.market.fall()
    rig.skip(2)
    rig.market.late_ns = 0
    assert 0 <= ends_ns(rig) - rig.market.fall_ns - 15 * MINUTE_NS <= MINUTE_NS
    assert rig.states["NYSE"] == ["unknown", "halted"]


def test_a_history_that_stops_short_is_not_enough_unless_it_ends_in_a_halt(loopback, caplog):
    rig = loopback("2020-03-09T09:39:13-04:00")
    rig.market.fall_ns, rig.market.bars_until_ns = CROSSING_NS, CROSSING_NS - 2 * MINUTE_NS
    rig.feed("yahoo")
    assert_unknown_with_one_message(rig, caplog, "has no bars after 2020-03-09T13:33:00Z")
    rig.market.bars_until_ns = CROSSING_NS + SECOND_NS
    assert str(Instant(ends_ns(rig))) == "2020-03-09T13:50:00Z"
    rig.until(lambda: "SPX" in rig.priced_ns)
    assert rig.states["NYSE"] == ["unknown", "halted"]


@pytest.mark.parametrize("names", [["yahoo"], ["yahoo", "databento"], ["ibkr"]], ids=" ".join)
def test_three_days_with_a_weekend_a_holiday_and_a_roll_need_no_operator(loopback, names):
    rig = loopback("2025-05-23T15:00:00-04:00")
    for name in names:
        rig.feed(name, type_closes=False)
    for when in ("23T15:00:00", "25T18:00:00", "26T10:00:00", "27T09:30:00", "27T18:00:00", "28T11:00:00"):
        if when.startswith("27T18"):
            rig.market.month, rig.market.spread = "M0", 90
        day = SCHEDULE.day_at(then_ns := Instant.parse(f"2025-05-{when}-04:00"))
        rig.skip(max(0, then_ns - rig.now_ns()) / SECOND_NS)
        spx, es = (Decimal(rig.market.reference(symbol, day.date)) for symbol in ("SPX", "ES"))
        triggers = tuple(spx * share / 100 for share in (93, 87, 80))
        rig.wait("NYSE", state="open" if day.nyse.covers(then_ns) else "closed", triggers=triggers)
        if names != ["yahoo"]:
            rig.wait("CME", state="open", limit_down=es - spx * 7 / 100 * 4 // 1 / 4)
            rig.wait("CBOT", state="open")


def test_two_feeds_keep_the_index_fresh_and_either_halts_it(loopback):
    rig = loopback()
    rig.feed("yahoo")
    vendor = rig.feed("databento", type_closes=False)
    rig.until(lambda: rig.open_venues() == set(VENUES))
    vendor.is_up.clear()
    vendor.fail("reset")
    rig.market.fall()
    assert ends_ns(rig) >= rig.market.fall_ns + 15 * MINUTE_NS
    assert rig.states["NYSE"] == ["unknown", "open", "halted"]


def test_databentos_official_status(loopback):
    rig = loopback()
    records, now_ns = rig.feed("databento").records_to_send, rig.now_ns
    rig.wait("CME", state="open")
    records.append(databento.status("ES", now_ns(), 1, 3, is_trading=False))  # A short pause, as CME sends it.
    rig.wait("CME", state="halted", detail="market event")
    records.append(databento.status("ES", now_ns(), 6, 3, is_trading=True))
    rig.wait("CME", state="open")
    records += [databento.quote("ES", now_ns(), 1, 2, flags=0), databento.quote("ES", now_ns(), None, 2759.5)]
    assert rig.wait("CME", at_limit="offered").price == Decimal("2759.50")
    records.append(databento.status("ES", began_ns := now_ns(), 8, 120, is_trading=False))
    assert ends_ns(rig) == began_ns + 15 * MINUTE_NS


def test_databento_is_asked_for_whole_replays_and_never_to_skip(loopback, caplog):
    rig = loopback("2020-03-08T18:00:00-04:00")
    vendor = rig.feed("databento")
    rig.wait("CME", state="open")
    (futures,) = (session for session in vendor.sessions if "status" in session.starts)
    assert (futures.starts["status"], futures.starts["statistics"], futures.skips) == (0, 0, False)
    assert "Invalid start" not in caplog.text


def test_ibkrs_halted_tick_its_undated_close_and_its_lost_link(loopback, caplog):
    rig = loopback()
    vendor = rig.vendor("ibkr")
    vendor.has_daily_bars = False
    rig.feed("ibkr")
    rig.wait("CME", state="open", limit_down=Decimal("2759.50"))
    rig.market.halt("ES", 600)
    rig.wait("CME", state="halted")
    vendor.broadcast(ibkr.message(45, 6, vendor.requests["ES"], 49, -1))  # Unknown, which must not resume it.
    vendor.broadcast(ibkr.message(45, 6, vendor.requests["YM"], 49, 2))
    rig.until(lambda: "halted" in rig.states["CBOT"])
    assert rig.status("CME").state == "halted"
    vendor.broadcast(ibkr.message(45, 6, vendor.requests["ES"], 49, 0))
    rig.wait("CME", state="open")
    vendor.broadcast(ibkr.error(-1, 1100, "Connectivity lost"))
    rig.until(lambda: vendor.connections == 2 and "its link to IBKR is lost" in caplog.text)


def test_yahoos_null_close_is_estimated_until_the_real_one_comes(loopback, monkeypatch):
    monkeypatch.setattr("halts.feeds.vendors.yahoo.CLOSE_RETRY_S", 0.1)
    rig = loopback()
    rig.vendor("yahoo").null_close = True
    vendor = rig.feed("yahoo")
    assert rig.wait("NYSE", state="open", reference_derived=True).triggers[0] == Decimal("2765.23")
    vendor.null_close = False
    rig.until(lambda: rig.status("NYSE").triggers[0] == Decimal("2764.30"))
    assert not rig.status("NYSE").reference_derived


@pytest.mark.parametrize(("status", "words"), [(429, "rate limiting"), (500, "chart of SPX answers HTTP 500")])
def test_yahoo_is_not_fresh_without_its_history(loopback, caplog, status, words):
    rig = loopback()
    rig.vendor("yahoo").chart_status = status
    vendor = rig.feed("yahoo")
    rig.apply({"time": MORNING, "type": "reference", "symbol": "SPX", "price": 2972})
    rig.until(lambda: vendor.connections)
    assert_unknown_with_one_message(rig, caplog, words)


@EACH_VENDOR
def test_delayed_data_is_not_fresh(loopback, caplog, name):
    rig = loopback("2020-03-09T10:30:00-04:00")
    rig.market.late_ns, rig.vendor(name).data_type = 10 * MINUTE_NS, 3
    rig.feed(name)
    words = "only delayed data for SPX" if name == "ibkr" else "prices are delayed by 60"
    assert_unknown_with_one_message(rig, caplog, words, skipping_s=0.1 * (name != "ibkr"))


def test_bad_frames_are_counted_and_skipped(loopback, caplog):
    rig = loopback()
    prices = [yahoo.frame(id="^GSPC", price=price, time=rig.now_ns() // 10**6) for price in (0, float("nan"), -1)]
    rig.vendor("yahoo").bad_frames = [*prices, '{"message": "!!!AA"}', "{", "[]"]
    vendor = rig.feed("yahoo")
    rig.wait("NYSE", state="open")
    rig.close()
    assert (sum(getattr(record, "count", 0) for record in caplog.records), vendor.connections) == (6, 1)


@EACH_VENDOR
def test_a_check_prints_what_arrives(loopback, name):
    rig, lines = loopback(), []
    choice = catalog.choose(rig.address(name), RULES, ())
    eventually(lambda: check(choice, SCHEDULE, rig.now_ns, 0.5, lines.append))
    assert ("SPX: typically" in str(lines), "reference for 2020-03-09 is" in str(lines)) == (True, True)


@pytest.mark.parametrize(
    ("feed", "contracts", "cause"),
    [
        ("databento=tcp://127.0.0.1:1", [], "needs your key in the environment variable DATABENTO_API_KEY"),
        ("ibkr=http://127.0.0.1:1", [], "expected an address like tcp://HOST:PORT"),
        ("ibkr=tcp://127.0.0.1:1", ["NDX"], "NDX is an index"),
    ],
)
def test_bad_flags_are_named(monkeypatch, feed, contracts, cause):
    monkeypatch.delenv("DATABENTO_API_KEY", raising=False)
    with pytest.raises(InputError, match=cause):
        catalog.choose(feed, RULES, contracts)
