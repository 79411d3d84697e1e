"""Alpaca's and Massive's connectors, from their stand-ins to the answer about an order."""

from functools import partial

import pytest

from halts.client import Verdict
from halts.errors import InputError
from halts.feeds import catalog
from halts.feeds.check import check
from halts.feeds.stocks import daily_bars, reporter, transport
from halts.feeds.stocks.selection import chosen_stocks
from state_machines.events import Bar, Feed, Halt, Listing, Quote, Tick
from state_machines.units import NEW_YORK, SECOND_NS, Instant
from tests.feeds.conftest import MORNING
from tests.feeds.rig import RULES
from tests.feeds.stand_ins.market import SCHEDULE
from tests.feeds.stand_ins.stock_vendor import KEY, SECRET
from tests.readers.test_halt_lists import rss
from tests.servers import eventually

BEFORE_THE_OPEN = "2020-03-09T09:29:40-04:00"

both = pytest.mark.parametrize("name", ["alpaca", "massive"])


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(daily_bars, "FIRST_WAIT_S", 0.05)
    monkeypatch.setattr(transport, "POLL_S", 0.02)


def connect(loopback, name, at=MORNING, stocks=(), **settings):
    """Return the rig and the stand-in. The indexes are typed in, so that NYSE is known whatever befalls the vendor."""
    rig = loopback(at)
    vars(vendor := rig.vendor(name)).update(settings)
    choose = catalog.choose
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(catalog, "choose", lambda *arguments: choose(*arguments)._replace(indexes={}))
        rig.feed(name, stocks=stocks)
    del rig.reconnectors[1:]
    for symbol, price in (("SPX", 2972.37), ("DJIA", 25864.78)):
        rig.apply({"time": at, "type": "reference", "symbol": symbol, "price": price})
    return rig, vendor


def subscribed(rig, vendor, channel=None):
    rig.until(lambda: vendor.subscribers(channel or vendor.BANDS, "GME"))


def decide(rig, symbol, side="buy", price=100, **more):
    return rig.engine.check(f"STOCK:{symbol}", side, price, **more)


def send_band(rig, vendor, symbol):
    vendor.band(symbol, 90, 110)
    rig.until(lambda: decide(rig, symbol).upper == 110)


def short_sale(rig, symbol):
    return decide(rig, symbol, "sell_short", bid=100)


@both
@pytest.mark.parametrize("gap", ["hang-up", "frozen process"])
def test_bands_are_covered_from_the_open_until_a_gap(loopback, name, gap):
    rig, vendor = connect(loopback, name, BEFORE_THE_OPEN)
    subscribed(rig, vendor)
    vendor.band("EARLY", 90, 110)
    while rig.status("NYSE").state != "open":
        rig.skip(4)
        rig.until(lambda: isinstance(last := rig.sent[-1], Feed) and last.time > rig.now_ns() - 2 * SECOND_NS)
    send_band(rig, vendor, "GME")
    assert decide(rig, "GME", price=111).verdict is Verdict.BEYOND_LIMIT
    rig.until(lambda: "band" not in decide(rig, "WARRANT").unchecked)
    vendor.fail("close") if gap == "hang-up" else rig.skip(reporter.STALE_AFTER_S)
    rig.until(lambda: isinstance(last := rig.sent[-1], Feed) and last.ok and not last.covers)
    subscribed(rig, vendor)
    send_band(rig, vendor, "AAPL")
    for symbol in ("GME", "WARRANT"):
        assert (decide(rig, symbol, price=111).verdict, "band" in decide(rig, symbol).unchecked) == (Verdict.YES, True)


@both
def test_a_late_start_covers_nothing_and_a_pause_stops_the_options(loopback, name):
    rig, vendor = connect(loopback, name)
    subscribed(rig, vendor)
    send_band(rig, vendor, "GME")
    assert {"band", "halts"} <= {*decide(rig, "AAPL").unchecked}
    vendor.pause("GME")
    assert rig.wait("STOCK:GME", state="halted").kind == ("luld" if name == "alpaca" else "regulatory")
    assert rig.engine.may_trade("CBOE:GME") is Verdict.HALTED
    vendor.pause("GME", ended=True)
    rig.wait("STOCK:GME", state="open")
    assert "band" in decide(rig, "GME").unchecked


@both
@pytest.mark.parametrize("data", [b"[{", b"\xff", b"[7]", b'[{"T":"l","ev":"LULD","S":"GME","t":null}]'])
def test_a_broken_frame_is_a_gap_that_keeps_the_connection(loopback, name, data):
    rig, vendor = connect(loopback, name)
    subscribed(rig, vendor)
    send_band(rig, vendor, "GME")
    vendor.send_broken(data)
    send_band(rig, vendor, "AAPL")
    assert ("band" in decide(rig, "GME").unchecked, vendor.connections) == (True, 1)


@both
@pytest.mark.parametrize("cause", ["nothing has come for 30 s", "keepalive ping timeout"])
def test_a_silent_stream_loses_its_bands_and_is_replaced(loopback, name, cause, caplog, monkeypatch):
    monkeypatch.setattr(transport, "PING_S", 0.2 if "ping" in cause else 60)
    rig, vendor = connect(loopback, name)
    subscribed(rig, vendor)
    send_band(rig, vendor, "GME")
    vendor.fail("stall")
    rig.skip(0 if "ping" in cause else reporter.SILENT_S + 1)
    rig.until(lambda: vendor.connections > 1)
    assert (cause in caplog.text, "band" in decide(rig, "GME").unchecked) == (True, True)


@both
def test_a_late_plan_is_named_and_not_used(loopback, name, caplog):
    rig, vendor = connect(loopback, name)
    subscribed(rig, vendor)
    rig.market.late_ns = 900 * SECOND_NS
    vendor.band("GME", 90, 110)
    rig.until(lambda: "delayed by 900 s, so they are not used; Halts needs a plan with real-time data" in caplog.text)
    assert "band" in decide(rig, "GME").unchecked


@both
def test_a_late_band_among_timely_messages_is_a_gap(loopback, name, caplog):
    rig, vendor = connect(loopback, name)
    subscribed(rig, vendor)
    send_band(rig, vendor, "GME")
    rig.market.late_ns = 60 * SECOND_NS
    vendor.band("GME", 80, 120)
    rig.until(lambda: "band" in decide(rig, "GME").unchecked)
    assert "a band came late" in caplog.text


@both
def test_a_refused_key_is_named_and_never_shown(loopback, name, caplog, monkeypatch):
    rig, _ = connect(loopback, name)
    for variable in catalog.VENDORS[name].keys:
        monkeypatch.setenv(variable, f"wrong-{variable.lower()}")
    rig.until(lambda: "refused the key" in caplog.text)
    assert (catalog.VENDORS[name].keys[0] in caplog.text, "wrong-" in caplog.text) == (True, False)


@both
def test_a_second_connection_is_named(loopback, name, caplog):
    rig, _ = connect(loopback, name, is_in_use=True)
    rig.until(lambda: "another connection is using this key" in caplog.text)


@both
def test_a_plan_without_bands_has_them_estimated_from_every_trade(loopback, name, caplog):
    rig, vendor = connect(loopback, name, "2020-03-09T10:00:00-04:00", ["GME:1"], refused=("lulds", "LULD"))
    subscribed(rig, vendor, vendor.QUOTES)
    rig.until(lambda: short_sale(rig, "GME").short_restricted is False)
    for number in range(200):
        vendor.trade("GME", 100, odd_lot=number % 2)
        vendor.quote("GME", 99, 101)
    rig.until(lambda: sum(type(event) is Tick for event in rig.sent) == 200)
    assert sum("I" in event.conditions for event in rig.sent if type(event) is Tick) == 100
    assert 0 < sum(type(event) is Quote for event in rig.sent) < 20
    assert (decide(rig, "GME").upper, decide(rig, "GME").estimated) == (105, True)
    assert "it refused the subscription to bands" in caplog.text


@both
def test_short_sales_are_unchecked_until_the_daily_bars_have_come(loopback, name, caplog):
    lows = {("OLD", 1): 90, ("NEW", 0): 90, ("GME", 0): 90.01}
    rig, vendor = connect(loopback, name, stocks=["OLD,NEW,GME"], lows=lows, bars_status=500)
    subscribed(rig, vendor, vendor.QUOTES)
    rig.until(lambda: "answers HTTP 500" in caplog.text)
    send_band(rig, vendor, "GME")
    assert "short_restriction" in short_sale(rig, "GME").unchecked
    vendor.bars_status = 200
    rig.until(lambda: "short_restriction" not in short_sale(rig, "GME").unchecked)
    verdicts = [short_sale(rig, symbol).verdict for symbol in ("OLD", "NEW", "GME")]
    assert verdicts == [Verdict.SHORT_RESTRICTED, Verdict.SHORT_RESTRICTED, Verdict.YES]
    vendor.bars_status, vendor.lows["GME", 0] = 500, 90
    vendor.fail("close")
    subscribed(rig, vendor, vendor.QUOTES)
    assert "short_restriction" in short_sale(rig, "GME").unchecked
    vendor.bars_status = 200
    rig.until(lambda: short_sale(rig, "GME").verdict is Verdict.SHORT_RESTRICTED)
    assert KEY not in "".join(vendor.requests)


def test_alpacas_free_plan_gives_no_quotes_and_cannot_show_all_of_todays_lows(loopback, caplog):
    rig, vendor = connect(loopback, "alpaca", "2020-03-09T11:00:00-04:00", ["GME"], is_free_plan=True)
    rig.until(lambda: sum(type(event) is Bar for event in rig.sent) == 2)
    assert (vendor.subscribers("quotes", "GME"), "IEX's trades alone" in caplog.text) == ([], True)
    assert "short_restriction" in short_sale(rig, "GME").unchecked
    vendor.trade("GME", 90)
    rig.until(lambda: short_sale(rig, "GME").verdict is Verdict.SHORT_RESTRICTED)


def test_alpacas_free_plan_cannot_show_all_of_todays_lows_even_from_the_open(loopback):
    rig, vendor = connect(loopback, "alpaca", "2020-03-09T09:29:55-04:00", ["GME"], is_free_plan=True)
    rig.until(lambda: any(type(event) is Bar for event in rig.sent))
    rig.skip(5)
    vendor.trade("GME", 100)
    rig.until(lambda: any(type(event) is Tick for event in rig.sent))
    assert short_sale(rig, "GME").verdict is Verdict.YES
    assert "short_restriction" in short_sale(rig, "GME").unchecked


def test_a_tier_does_not_list_a_mistyped_symbol(loopback):
    rig, vendor = connect(loopback, "alpaca", stocks=["GME:2,APPL:1"])
    subscribed(rig, vendor, vendor.QUOTES)
    vendor.trade("GME", 100)
    rig.until(lambda: any(type(event) is Tick for event in rig.sent))
    assert [(event.subject, event.tier) for event in rig.sent if type(event) is Listing] == [("STOCK:GME", 2)]


@both
def test_a_listed_end_of_a_pause_whose_resumption_was_missed_spares_the_next_pause(loopback, name):
    rig, vendor = connect(loopback, name)
    subscribed(rig, vendor)
    for count in (1, 2):
        rig.skip(2)
        vendor.pause("GME")
        rig.until(lambda count=count: sum(type(event) is Halt for event in rig.sent) == count)
    start = next(event.time for event in rig.sent if type(event) is Halt)
    times = {"time": str(start), "until": str(Instant(start + SECOND_NS))}
    rig.apply({"type": "halt", "subject": "STOCK:GME", "key": "row", "reason": "LUDP", "via": "list", **times})
    assert decide(rig, "GME").verdict is Verdict.HALTED


def test_alpacas_status_codes(loopback):
    rig, vendor = connect(loopback, "alpaca")
    subscribed(rig, vendor)
    for status in [("A", "2", "M"), ("B", "2", "I"), ("C", "H", "T1"), ("C", "Q", "T3"), ("D", "5"), ("E", "E")]:
        vendor.status(*status)
    rig.until(lambda: short_sale(rig, "E").verdict is Verdict.SHORT_RESTRICTED)
    assert [rig.status(f"STOCK:{symbol}").kind for symbol in "ABC"] == ["luld", "operational", "news"]
    assert decide(rig, "D")
    vendor.status("A", "3")
    rig.wait("STOCK:A", state="open")
    vendor.status("F", "H", "MWC1")
    rig.wait("NYSE", state="halted", level=1)


def test_massive_supplies_the_indexes_and_catches_up_on_a_halt(loopback):
    rig = loopback("2020-03-09T09:40:00-04:00")
    rig.market.fall_ns = Instant.parse("2020-03-09T09:34:13-04:00")
    rig.feed("massive")
    assert rig.wait("NYSE", state="halted", level=1).until == Instant.parse("2020-03-09T09:50:00-04:00")
    assert "open" not in rig.states["NYSE"]


@both
def test_check(loopback, name):
    rig, lines = loopback(), []
    vendor, choice = rig.vendor(name), catalog.choose(rig.address(name), RULES, (), ["GME"])

    def show(line):
        lines.append(line)
        if "STOCK:GME reference" in line:
            vendor.trade("GME", 99.5)

    assert check(choice, SCHEDULE, rig.now_ns, 1, show), lines
    assert "Stocks: 0 bands, 0 halts, 2 trades and 0 quotes came." in lines
    assert not check(choice._replace(stocks={}), SCHEDULE, rig.now_ns, 0.2, lines.append)


def test_stocks_come_from_lists_and_files(tmp_path):
    (path := tmp_path / "desk").write_text("# Ours\nbrk.b\nGME:2 AAPL\n")
    assert chosen_stocks(["AAPL:1,F", str(path)]) == {"AAPL": 1, "F": None, "BRK.B": None, "GME": 2}
    for value, cause in [("A,*", "got '\\*'"), ("", "no stock"), ("A:3", "got 'A:3'"), ("none.txt", "No such file")]:
        with pytest.raises(InputError, match=cause):
            chosen_stocks([value])
    with pytest.raises(InputError, match="neither is given"):
        catalog.check_stocks(["A"], [])


@both
def test_a_drill_with_only_feeds_refuses_three_orders(desk, name, tmp_path):
    vendor, halt_list = desk.vendor(name), tmp_path / "halts.xml"
    vendor.lows["GME", 1] = 89
    halt_list.write_text(rss())
    flags = ["--stocks=GME,AAPL", f"--feed=nasdaq-halts={halt_list}"]
    service = desk.serve(MORNING, name, *["yahoo"] * (name == "alpaca"), flags=flags)
    desk.wait("NYSE", state="open")
    eventually(lambda: vendor.subscribers(vendor.QUOTES, "GME"), timeout=60)
    vendor.band("AAPL", 95, 105)
    vendor.pause("XYZ")
    paused = Instant(desk.market.now_ns()).to_datetime(NEW_YORK)
    may_trade = desk.client.may_trade
    eventually(lambda: may_trade("STOCK:AAPL", "buy", 105.01) is Verdict.BEYOND_LIMIT)
    eventually(lambda: may_trade("STOCK:GME", "sell_short", 100, bid=100) is Verdict.SHORT_RESTRICTED)
    eventually(lambda: may_trade("XYZ   200320C00100000", "buy", 1) is Verdict.HALTED)
    eventually(partial(may_trade, "STOCK:AAPL", "sell_short", 100, bid=100, strict=False))

    vendor.pause("XYZ", ended=True)
    desk.wait("STOCK:XYZ", state="open")
    halt_list.write_text(
        rss(*((f"{paused:%m/%d/%Y}", f"{paused:%X}", each, "LUDP", "", "") for each in ("XYZ", "ZZZ")))
    )
    desk.store.redis.delete("{halts}:feed:nasdaq-halts")  # Makes the list's next poll due.
    desk.wait("STOCK:ZZZ", state="halted")
    assert (desk.states("STOCK:XYZ"), desk.store.stream("rejected")) == (["halted", "open"], [])
    stored = service.log_path.read_text() + str(desk.store.redis.xrange("{halts}:journal"))
    assert not (KEY in stored or SECRET in stored)
