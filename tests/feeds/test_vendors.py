"""Each vendor's real library against its stand-in, from the feed's process to a subscriber."""

import os
import signal
from decimal import Decimal
from pathlib import Path

import pytest

from halts.client import Client, Verdict
from state_machines.units import MINUTE_NS, SECOND_NS, Instant
from tests.feeds.stand_ins import databento, yahoo
from tests.feeds.stand_ins.market import SCHEDULE
from tests.servers import eventually, run

MORNING = "2020-03-09T09:34:05-04:00"
CROSSING_NS = Instant.parse("2020-03-09T09:34:13-04:00")
EACH_VENDOR = pytest.mark.parametrize("name", ["yahoo", "databento", "ibkr"])


def with_closes(desk, name, at=MORNING, **options):
    """Databento has no closes. They are typed here, so that no second feed stands in for its index."""
    desk.serve(at, name, **options)
    if name == "databento":
        now = str(Instant(desk.market.now_ns()))
        closes = {"SPX": 2972.37, "DJIA": 25864.78}.items()
        desk.store.apply(*({"time": now, "type": "reference", "symbol": s, "price": price} for s, price in closes))


def ends_ns(desk):
    return Instant.parse(desk.wait("NYSE", state="halted", level=1)["until"])


@EACH_VENDOR
def test_the_morning_of_9_march_2020(desk, name):
    with_closes(desk, name)
    assert desk.wait("NYSE", state="open")["triggers"] == ["2764.30", "2585.96", "2377.90"]
    if name == "yahoo":
        assert "--feed databento or --feed ibkr" in desk.wait("CME", state="unknown")["text"]
    else:
        desk.wait("CME", state="open", limit_down="2759.50")
        desk.wait("CBOT", state="open")
    desk.market.fall()
    assert 0 <= ends_ns(desk) - desk.market.fall_ns - 15 * MINUTE_NS < 30 * SECOND_NS
    eventually(lambda: desk.client.may_trade("CBOE") is Verdict.HALTED)
    assert desk.store.stream("rejected") == []


@EACH_VENDOR
def test_a_start_five_minutes_into_the_halt_ends_it_on_time(desk, name):
    desk.market.fall_ns = CROSSING_NS
    with_closes(desk, name, at="2020-03-09T09:39:13-04:00")
    exact = name == "databento"  # The others have only the bar of 09:34.
    assert str(Instant(ends_ns(desk))) == ("2020-03-09T13:49:13Z" if exact else "2020-03-09T13:50:00Z")
    assert [subject for subject in ("NYSE", "CME", "CBOT", "CBOE") if "open" in desk.states(subject)] == []


@EACH_VENDOR
@pytest.mark.parametrize("how", ["close", "reset", "stall"])
def test_a_fall_during_a_gap_is_caught_up_with(desk, name, how):
    with_closes(desk, name)
    desk.wait("NYSE", state="open")
    vendor = desk.vendor(name)
    vendor.is_up.clear()
    vendor.fail(how)
    desk.market.fall()
    eventually(lambda: desk.market.now_ns() > desk.market.fall_ns + SECOND_NS)
    vendor.is_up.set()
    assert 0 <= ends_ns(desk) - desk.market.fall_ns - 15 * MINUTE_NS <= MINUTE_NS * (name != "databento")
    assert "while its feed was away" in desk.store.status("NYSE")["text"]
    assert bool(desk.logged("nothing has come for")) == (how == "stall")


@pytest.mark.parametrize("how", ["frozen", "late"])
def test_a_feed_that_recovers_on_the_same_connection_catches_up_too(desk, how):
    desk.market.late_ns = 10 * MINUTE_NS * (how == "late")
    desk.serve("2020-03-09T10:30:00-04:00", "ibkr" if how == "frozen" else "yahoo")
    desk.wait("NYSE", state="open") if how == "frozen" else eventually(lambda: desk.logged("delayed by"), timeout=60)
    desk.market.frozen = how == "frozen"
    desk.market.fall()
    eventually(lambda: desk.market.now_ns() > desk.market.fall_ns + (11 if how == "frozen" else 1) * SECOND_NS)
    desk.market.frozen, desk.market.late_ns = False, 0
    assert 0 <= ends_ns(desk) - desk.market.fall_ns - 15 * MINUTE_NS <= MINUTE_NS
    assert desk.states("NYSE") == ["unknown", *["open"] * (how == "frozen"), "halted"]


def test_a_history_that_stops_short_is_not_enough_unless_it_ends_in_a_halt(desk):
    desk.market.fall_ns, desk.market.bars_until_ns = CROSSING_NS, CROSSING_NS - 2 * MINUTE_NS
    desk.serve("2020-03-09T09:39:13-04:00", "yahoo")
    assert_logged_once(desk, "has no bars after 2020-03-09T13:33:00Z")
    desk.market.bars_until_ns = CROSSING_NS + SECOND_NS
    assert str(Instant(ends_ns(desk))) == "2020-03-09T13:50:00Z"
    eventually(lambda: desk.store.get("heartbeat")["feeds"]["SPX"] is not None)
    assert desk.states("NYSE") == ["unknown", "halted"]


@pytest.mark.parametrize("names", [["yahoo"], ["yahoo", "databento"], ["ibkr"]], ids=" ".join)
def test_three_days_with_a_weekend_a_holiday_and_a_roll_need_no_operator(desk, names):
    """The feeds run throughout. The service is restarted only to move the drill's clock on."""
    desk.serve("2025-05-23T15:00:00-04:00")
    for name in names:
        desk.feed(name)
    for when in ("23T15:00:00", "25T17:59:59", "26T10:00:00", "27T09:29:59", "27T17:59:59", "28T11:00:00"):
        desk.service.stop()
        if when.startswith("27T17"):
            desk.market.month, desk.market.spread = "M0", 90
        desk.serve(at := f"2025-05-{when}-04:00")
        day = SCHEDULE.day_at(then_ns := Instant.parse(at) + 2 * SECOND_NS)
        spx, es = (Decimal(desk.market.reference(symbol, day.date)) for symbol in ("SPX", "ES"))
        triggers = [f"{spx * share / 100:.2f}" for share in (93, 87, 80)]
        desk.wait("NYSE", state="open" if day.nyse.covers(then_ns) else "closed", triggers=triggers)
        if names != ["yahoo"]:
            desk.wait("CME", state="open", limit_down=f"{es - spx * 7 / 100 * 4 // 1 / 4:.2f}")
            desk.wait("CBOT", state="open")


def test_two_feeds_keep_the_index_fresh_and_either_halts_it(desk):
    desk.serve(MORNING, "yahoo", "databento")
    for venue in ("NYSE", "CME", "CBOT", "CBOE"):
        desk.wait(venue, state="open")
    desk.vendor("databento").is_up.clear()
    desk.vendor("databento").fail("reset")
    desk.market.fall()
    assert ends_ns(desk) >= desk.market.fall_ns + 15 * MINUTE_NS
    assert desk.states("NYSE") == ["unknown", "open", "halted"]


def test_the_default_client_allows_for_yahoo_and_an_explicit_one_does_not(desk):
    desk.serve(MORNING, "yahoo")
    desk.wait("NYSE", state="open")
    desk.vendor("yahoo").fail("stall")
    with Client(desk.url, stale_feed_s=5.0, timeout_s=10) as strict:
        eventually(lambda: strict.status("NYSE").reason == "stale_feed")
    assert desk.client.may_trade("NYSE")


def test_a_feed_that_dies_is_restarted_and_a_standbys_waits_its_turn(desk):
    leader = desk.serve(MORNING, "yahoo")
    desk.wait("NYSE", state="open")
    os.kill(leader.logged("started a feed")["pid"], signal.SIGKILL)
    eventually(lambda: len(desk.logged('"feeding"')) == 2, timeout=60)
    eventually(lambda: desk.vendor("yahoo").connections == 2)
    standby = desk.serve(MORNING, "yahoo", until="started a feed")
    desk.market.fall()
    end_ns = ends_ns(desk)
    assert desk.vendor("yahoo").connections == 2
    leader.stop(signal.SIGKILL)
    standby.logged("feeding")
    eventually(lambda: desk.vendor("yahoo").connections == 3 and desk.store.get("heartbeat")["feeds"]["SPX"] < 1)
    assert (ends_ns(desk), desk.states("NYSE")) == (end_ns, ["unknown", "open", "halted"])


def test_further_contracts_are_opt_in(desk):
    desk.serve("2025-05-28T11:00:00-04:00", "ibkr", flags=["--contracts", "MNQ"])
    desk.wait("CME:NQ", state="open")
    assert not desk.store.status("CME:RTY")


def test_databentos_official_status(desk):
    with_closes(desk, "databento")
    desk.wait("CME", state="open")
    records, now_ns = desk.vendor("databento").records_to_send, desk.market.now_ns
    records.append(databento.status("ES", now_ns(), 1, 3, is_trading=False))  # A short pause, as CME sends it.
    desk.wait("CME", state="halted", detail="market event")
    records.append(databento.status("ES", now_ns(), 6, 3, is_trading=True))
    desk.wait("CME", state="open")
    records += [databento.quote("ES", now_ns(), 1, 2, flags=0), databento.quote("ES", now_ns(), None, 2759.5)]
    assert desk.wait("CME", at_limit="offered")["price"] == "2759.50"
    records.append(databento.status("ES", began_ns := now_ns(), 8, 120, is_trading=False))
    assert ends_ns(desk) == began_ns + 15 * MINUTE_NS


def test_ibkrs_halted_tick_its_undated_close_and_its_lost_link(desk):
    vendor = desk.vendor("ibkr")
    vendor.has_daily_bars = False
    desk.serve(MORNING, "ibkr")
    desk.wait("CME", state="open", limit_down="2759.50")
    vendor.broadcast(45, 6, vendor.requests["ES"], 49, 1)
    vendor.broadcast(45, 6, vendor.requests["ES"], 49, -1)  # Unknown, which must not resume it.
    vendor.broadcast(45, 6, vendor.requests["YM"], 49, 2)
    desk.wait("CBOT", state="halted")
    assert desk.store.status("CME")["state"] == "halted"
    vendor.broadcast(45, 6, vendor.requests["ES"], 49, 0)
    desk.wait("CME", state="open")
    vendor.broadcast(4, 2, -1, 1100, "Connectivity lost", "")
    eventually(lambda: vendor.connections == 2 and desk.logged("its link to IBKR is lost"))


# Each trouble gets one clear message.


def assert_logged_once(desk, words):
    eventually(lambda: desk.logged(words), timeout=60)
    assert (len(desk.logged(words)), desk.logged("Traceback"), desk.states("NYSE")) == (1, [], ["unknown"])


def test_a_wrong_key_is_named_and_never_shown(desk, monkeypatch):
    monkeypatch.setenv("DATABENTO_API_KEY", key := "db-another-made-up-key-for-tests-99999")
    service = desk.serve(MORNING, "databento")
    assert_logged_once(desk, "refused GLBX.MDP3 (Authentication failed); check DATABENTO_API_KEY")
    assert desk.logged("run --feed yahoo beside it")
    arguments = Path(f"/proc/{service.logged('started a feed')['pid']}/cmdline").read_text()
    assert key not in arguments + service.log_path.read_text()


@pytest.mark.parametrize(("status", "words"), [(429, "rate limiting"), (500, "chart of SPX answers HTTP 500")])
def test_yahoo_is_not_fresh_without_its_history(desk, status, words):
    desk.vendor("yahoo").chart_status = status
    desk.serve(MORNING, "yahoo")
    desk.store.apply({"time": str(Instant(desk.market.now_ns())), "type": "reference", "symbol": "SPX", "price": 2972})
    eventually(lambda: desk.vendor("yahoo").connections)
    assert_logged_once(desk, words)


@EACH_VENDOR
def test_delayed_data_is_not_fresh(desk, name):
    desk.market.late_ns, desk.vendor(name).data_type = 10 * MINUTE_NS, 3
    with_closes(desk, name, at="2020-03-09T10:30:00-04:00")
    assert_logged_once(desk, "only delayed data for SPX" if name == "ibkr" else "prices are delayed by 600 s")


def test_bad_frames_are_counted_and_skipped(desk):
    now_ms = Instant.parse(MORNING) // 10**6
    prices = [yahoo.frame(id="^GSPC", price=price, time=now_ms) for price in (0, float("nan"), -1)]
    desk.vendor("yahoo").bad_frames = [*prices, '{"message": "!!!AA"}', "{", "[]"]
    desk.serve(MORNING, "yahoo")
    desk.wait("NYSE", state="open")
    desk.service.stop()
    assert sum(line["count"] for line in desk.logged("skipped messages")) == 6
    assert (desk.vendor("yahoo").connections, desk.store.stream("rejected")) == (1, [])


@EACH_VENDOR
def test_a_check_prints_what_arrives_and_sends_nothing(desk, name):
    desk.serve(MORNING)
    result = run("feed", desk.address(name), "--check", "--seconds", 3, "--redis", desk.url)
    assert (result.returncode, "SPX: typically" in result.stdout) == (0, True), result.stdout + result.stderr
    assert "reference for 2020-03-09 is" in result.stdout
    assert not desk.store.redis.xlen("{halts}:events")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--feed", "reuters"], "expected one of yahoo, databento, ibkr"),
        (["--feed", "databento=tcp://127.0.0.1:1"], "needs your key in the environment variable DATABENTO_API_KEY"),
        (["--feed", "ibkr=http://127.0.0.1:1"], "expected an address like tcp://HOST:PORT"),
        (["--feed", "ibkr=tcp://127.0.0.1:1", "--clock", "events"], "needs the wall clock"),
        (["--feed", "ibkr=tcp://127.0.0.1:1", "--contracts", "NDX"], "NDX is an index"),
    ],
)
def test_bad_flags_are_named(server, monkeypatch, flags, cause):
    monkeypatch.delenv("DATABENTO_API_KEY", raising=False)
    result = run("serve", "--redis", server.url, *flags)
    assert (result.returncode, cause in result.stderr) == (2, True), result.stderr
