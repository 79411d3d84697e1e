"""A feed's own process, from its vendor's stand-in through a real service to a subscriber."""

import os
import signal
from pathlib import Path

import pytest

from halts.client import Client, Verdict
from state_machines.units import MINUTE_NS, SECOND_NS, Instant
from tests.feeds.conftest import MORNING
from tests.servers import eventually, run


def with_closes(desk, name, at=MORNING, **options):
    """Databento has no closes. They are typed here, so that no second feed stands in for its index."""
    desk.serve(at, name, **options)
    if name == "databento":
        now = str(Instant(desk.market.now_ns()))
        closes = {"SPX": 2972.37, "DJIA": 25864.78}.items()
        desk.store.apply(*({"time": now, "type": "reference", "symbol": s, "price": price} for s, price in closes))


def ends_ns(desk):
    return Instant.parse(desk.wait("NYSE", state="halted", level=1)["until"])


@pytest.mark.parametrize("name", ["yahoo", "databento", "ibkr"])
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


def test_the_default_client_allows_for_yahoo_and_an_explicit_one_does_not(desk):
    desk.serve(MORNING, "yahoo")
    desk.wait("NYSE", state="open")
    desk.vendor("yahoo").fail("stall")
    with Client(desk.url, stale_feed_s=0.5, timeout_s=10) as strict:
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


def test_a_separate_feed_supplies_further_contracts_and_outlives_the_service(desk):
    desk.serve("2025-05-23T15:00:00-04:00")
    desk.feed("ibkr", "--contracts", "MNQ")
    desk.wait("CME:NQ", state="open")
    assert not desk.store.status("CME:RTY")
    desk.service.stop()
    desk.serve("2025-05-27T11:00:00-04:00")
    desk.wait("NYSE", state="open", triggers=["4675.11", "4373.49", "4021.60"])


def test_a_wrong_key_is_named_and_never_shown(desk, monkeypatch):
    monkeypatch.setenv("DATABENTO_API_KEY", key := "db-another-made-up-key-for-tests-99999")
    service = desk.serve(MORNING, "databento")
    words = "refused GLBX.MDP3 (Authentication failed); check DATABENTO_API_KEY"
    eventually(lambda: desk.logged(words), timeout=60)
    assert (len(desk.logged(words)), desk.logged("Traceback"), desk.states("NYSE")) == (1, [], ["unknown"])
    assert desk.logged("run --feed yahoo beside it")
    arguments = Path(f"/proc/{service.logged('started a feed')['pid']}/cmdline").read_text()
    assert key not in arguments + service.log_path.read_text()


def test_a_check_runs_on_a_drills_clock_and_sends_nothing(desk):
    desk.serve(MORNING)
    result = run("feed", desk.address("ibkr"), "--check", "--seconds", 2, "--redis", desk.url)
    assert (result.returncode, "SPX: typically" in result.stdout) == (0, True), result.stdout + result.stderr
    assert not desk.store.redis.xlen("{halts}:events")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--feed", "reuters"], "expected one of yahoo, databento, ibkr"),
        (["--feed", "ibkr=tcp://127.0.0.1:1", "--clock", "events"], "needs the wall clock"),
    ],
)
def test_bad_flags_stop_the_service(server, flags, cause):
    result = run("serve", "--redis", server.url, *flags)
    assert (result.returncode, cause in result.stderr) == (2, True), result.stderr
