import doctest
import os
import subprocess
import sys
import threading
from datetime import UTC, datetime
from pathlib import Path

import pytest

from halts import Engine, InputError, Rejected
from halts.client import AsyncClient, Client, OrderQuestions, Questions, Verdict
from halts.testing import Market

ROOT = Path(__file__).parents[1]
SUBJECTS = ("NYSE", "CME", "CBOT", "CBOE", "CME:NQ", "M2K=F", "STOCK:XYZ", "CBOE:XYZ")


def verdicts(market):
    return {market.may_trade(subject).value for subject in SUBJECTS}


def python(*arguments):
    options = {"cwd": ROOT / "examples", "env": os.environ | {"PYTHONPATH": str(ROOT)}, "text": True}
    return subprocess.check_output([sys.executable, *arguments], **options)


def test_it_is_open_on_every_trading_day_with_no_thread_or_clock(monkeypatch):
    threads, market = threading.active_count(), Market()
    monkeypatch.setattr("halts.client.status_cache.monotonic", lambda: 1e18)
    assert verdicts(market) == {"yes"}
    market.advance(3 * 86400)
    assert verdicts(market) == {"closed"}
    market.advance(9 * 86400)
    assert (verdicts(market), str(market.time)) == ({"yes"}, "2026-10-26T14:00:00Z")
    assert threading.active_count() <= threads


@pytest.mark.parametrize(
    "time", ["2003-10-15T10:00:00-04:00", datetime(2020, 3, 9, 15, tzinfo=UTC), 1749650400 * 10**9]
)
def test_it_starts_at_any_time(time):
    assert Market(time).may_trade("STOCK:XYZ")


def test_a_breaker_can_be_waited_out():
    market = Market()
    changes = market.changes()
    market.breaker()
    assert verdicts(market) == {"halted"}
    assert next(changes).kind == "market_wide"
    assert not market.wait_until_open("NYSE", 60)
    assert market.wait_until_open("NYSE")
    assert str(market.time) == "2026-10-14T14:15:00Z"
    assert [status.state for status in changes if status.subject == "NYSE"] == ["open"]


@pytest.mark.parametrize(("lose", "reason"), [(Market.lose_feed, "stale_feed"), (Market.lose_service, "no_heartbeat")])
def test_an_outage_lasts_until_it_recovers(lose, reason):
    market, received = Market(), []
    assert verdicts(market) == {"yes"}
    market.on_change(received.append)
    lose(market)
    market.advance(60)
    assert (verdicts(market), market.check("STOCK:XYZ").reason) == ({"unknown"}, reason)
    assert {status.reason for status in received} == {reason}
    market.recover()
    assert verdicts(market) == {"yes"}


def test_strict_needs_sources():
    market = Market(strict=True)
    assert market.may_trade("STOCK:XYZ") is Verdict.UNKNOWN
    market.cover()
    market.send({"type": "listing", "subject": "STOCK:XYZ"})
    assert market.may_trade("STOCK:XYZ", "sell_short", 10)


def test_on_change_reports_no_open_that_check_calls_unknown():
    market, received = Market(), []
    market.cover("listings")
    market.on_change(lambda status: received.append((status.subject, status.state)))
    market.halt("STOCK:XYZ")
    market.resume("STOCK:XYZ")
    assert [state for subject, state in received if subject == "STOCK:XYZ"] == ["halted"]
    market.send({"type": "listing", "subject": "STOCK:XYZ"})
    assert received[-1] == ("STOCK:XYZ", "open")


def test_a_reference_that_is_sent_stays():
    market = Market()
    market.send({"type": "reference", "symbol": "SPX", "price": 6000, "date": "2026-10-15"})
    market.advance(86400)
    assert market.status("NYSE").triggers[0] == 5580


def test_bad_input_is_refused_and_moves_no_time():
    market = Market()
    for call in (lambda: Market("2026-10-14T10:00:00"), lambda: market.advance(-1), lambda: market.advance_to(5)):
        with pytest.raises(InputError):
            call()
    with pytest.raises(Rejected, match="expected a symbol"):
        market.send({"time": "2026-10-20T10:00:00Z", "type": "price", "symbol": "NO", "price": 1})
    assert str(market.time) == "2026-10-14T14:00:00Z"


def test_the_manuals_example():
    results = doctest.testfile(str(ROOT / "docs/client.md"), module_relative=False, encoding="utf-8")
    assert results.attempted
    assert not results.failed


def test_the_protocols():
    assert all(issubclass(kind, Questions) for kind in (Client, AsyncClient, Market))
    assert issubclass(Engine, OrderQuestions)
    assert {name for name in dir(Client) if name[0] != "_"} - set(dir(Market)) == {"start", "close"}


def test_the_plugin_imports_nothing_of_halts():
    assert python("-c", "import sys, pytest_halts; print('halts' in sys.modules)") == "False\n"


@pytest.mark.slow
def test_the_example_gate(monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")  # The other installed plugins are slow to import.
    assert " passed" in python("-m", "pytest", "-p", "pytest_halts", "-p", "no:cacheprovider", "-c", os.devnull, ".")
    first, second = python("gate.py", "backtest").splitlines()
    assert (first[:16], second) == ("09:40:00 halted:", "09:50:00 sent")


def test_trades_and_quotes_lead_to_an_estimated_pause():
    market = Market()
    market.listing("STOCK:XYZ", tier=1)
    market.reference("STOCK:XYZ", 50)
    market.trade("STOCK:XYZ", 50)
    market.quote("STOCK:XYZ", 47.40, 47.50)
    market.advance(15)
    paused = market.check("CBOE:XYZ")
    assert (paused.verdict.value, paused.kind, paused.estimated) == ("halted", "luld", True)
    market.advance(300)
    market.trade("STOCK:XYZ", 44)
    assert market.may_trade("STOCK:XYZ", "sell_short", 44, bid=44).value == "short_restricted"
