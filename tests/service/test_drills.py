"""Drills, in which `halts serve --start-at` runs a real process on a wall clock that is set to a chosen time."""

import signal

import httpx
import pytest

from halts import Replay
from halts.client import Client, Verdict
from halts.engine import codec
from halts.store.heartbeat import decode_heartbeat
from state_machines.subjects import VENUES
from tests.servers import Namespace, eventually, run

MORNING = "2025-06-11T10:00:00-04:00"
CLOSES = {"SPX": 5000, "ES": 4990, "DJIA": 40000, "YM": 39900}


class Drill(Namespace):
    def event(self, kind, /, **fields):
        beat = decode_heartbeat(eventually(lambda: self.redis.get(self.prefix + "heartbeat")))
        return {"time": str(beat.now()), "type": kind, **fields}

    def price(self, symbol, value):
        self.apply(self.event("price", symbol=symbol, price=value))

    def states(self):
        return [self.status(venue)["state"] for venue in VENUES]

    def halts(self, *words):
        return run(*words, "--redis", self.url)


@pytest.fixture
def start_drill(server, start_service, tmp_path):
    def start(*flags, at=MORNING, until="leading", closes=CLOSES):
        drill = Drill(server.redis)
        drill.url = server.url
        drill.service = start_service(
            "--redis", server.url, "--data-dir", tmp_path, "--start-at", at, *flags, until=until
        )
        if closes:
            drill.apply(*(drill.event("reference", symbol=s, price=p, date="2025-06-11") for s, p in closes.items()))
        return drill

    return start


def test_every_surface_says_unknown_when_the_index_dies(start_drill, tmp_path):
    drill = start_drill("--stale-after", "SPX=1s", "--dashboard", "--port", 0)
    drill.price("SPX", CLOSES["SPX"])
    with Client(drill.url, stale_feed_s=None) as client, httpx.Client(trust_env=False, timeout=30) as http:
        eventually(lambda: drill.states() == ["unknown"] * 4)
        assert drill.service.logged("The SPX feed is stale")["alert"] == "stale_feed"
        drill.apply(drill.event("halt", subject="NYSE"))
        eventually(lambda: client.may_trade("NYSE") is Verdict.HALTED)
        assert [client.may_trade(venue) for venue in VENUES[1:]] == [Verdict.UNKNOWN] * 3
        address = drill.service.logged("dashboard")["address"] + "api/status"
        eventually(lambda: http.get(address).json()["CBOE"]["reason"] == "stale_feed")
    drill.apply(drill.event("order", id=1, series="A", side="buy", size=1, price=1, **{"class": "XYZ"}))
    assert drill.stream("answers")[0]["reason"] == "stale_feed"
    assert "This is a drill" in drill.halts("status").stderr
    drill.service.stop()
    replayed = Replay(*sorted((tmp_path / "archive" / "halts").glob("*.jsonl")))
    assert [codec.encode_output(record).decode() for record in replayed if not isinstance(record, dict)] == [
        fields["data"] for _, fields in drill.redis.xrange("{halts}:changes")
    ]


def test_a_feed_of_rejected_values_says_so(start_drill):
    drill = start_drill("--stale-after", "SPX=1s")
    eventually(lambda: drill.price("SPX", "NaN") or drill.status("NYSE").get("stale_cause") == "rejected")
    assert "sends values that are rejected" in drill.status("NYSE")["text"]


def test_a_new_client_is_not_fooled_by_a_recent_record(start_drill):
    drill = start_drill("--stale-after", "off")
    eventually(lambda: drill.get("heartbeat")["silent_s"]["SPX"] > 1)
    drill.apply(drill.event("reference", symbol="SPX", price=5001))
    with Client(drill.url, stale_feed_s=1) as client:
        assert (drill.status("NYSE")["state"], client.status("NYSE").reason) == ("open", "stale_feed")


def test_an_operator_corrects_the_day_and_a_takeover_keeps_it(start_drill):
    drill = start_drill(at="2025-06-11T11:00:00-04:00")
    standby = start_drill(at="2025-06-11T11:00:00-04:00", until="standing by", closes=None)
    drill.price("SPX", 4990)
    typo = drill.halts("send", "reference", "SPX", 5500)
    assert (typo.returncode, "would trigger level 1" in typo.stderr) == (2, True)
    assert "Level 1 is spent for today, and its halt is over" in drill.halts("send", "breaker", 1, "began=9:34").stderr
    assert (drill.states(), drill.status("CME")["limit_down"]) == (["open"] * 4, "4340.00")
    drill.price("SPX", 4300)
    assert "Level 2 stays spent" in drill.halts("send", "resume", "CBOE", "override=true").stderr
    assert (
        "This opened NYSE, CME and CBOT. Level 2 can halt the market again. Level 1 stays spent"
        in drill.halts("send", "void", 2).stderr
    )
    assert "not watched" in drill.halts("send", "watch", "YM", "off").stderr
    before, offset_ns = drill.stream("changes"), drill.get("heartbeat")["offset_ns"]
    drill.service.stop(signal.SIGKILL)
    eventually(lambda: drill.leader() == standby.service.pid)
    assert (drill.stream("changes"), drill.get("heartbeat")["offset_ns"]) == (before, offset_ns)
    assert "This halted all four venues, NYSE until 11:1" in drill.halts("send", "breaker", 2).stderr
    assert "Nothing changed" in drill.halts("send", "watch", "YM", "off").stderr


def test_no_venue_goes_unknown_at_the_close(start_drill):
    drill = start_drill(at="2025-06-11T15:59:00-04:00")
    drill.service.stop()
    drill = start_drill(at="2025-06-11T15:59:45-04:00", closes=None)
    for symbol, value in CLOSES.items():
        drill.price(symbol, value)
    drill.service.stop()
    drill = start_drill(at="2025-06-11T15:59:59-04:00", closes=None)
    eventually(lambda: drill.status("CME")["session"] == "after_close")
    assert drill.states() == ["closed", "open", "open", "open"]
    assert drill.status("CBOT")["reference_derived"]


def test_a_stale_list_stops_the_gate_and_http(start_drill):
    drill = start_drill("--dashboard", "--port", 0)
    address = drill.service.logged("dashboard")["address"] + "api/status"
    drill.apply(*(drill.event(kind, subject="STOCK:IBM") for kind in ("halt", "resume")))
    drill.apply(drill.event("feed", name="nasdaq", ok=False))
    drill.apply(drill.event("order", id=1, series="A", side="buy", size=1, price=1, **{"class": "XYZ"}))
    assert "the halt list nasdaq is stale" in drill.stream("answers")[0]["text"]
    with httpx.Client(trust_env=False, timeout=30) as http:
        eventually(lambda: http.get(address).json().get("STOCK:IBM", {}).get("reason") == "stale_feed")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--start-at", "noon"], "--start-at: expected"),
        (["--start-at", "1975-01-02T10:00:00Z"], "--start-at: "),
        (["--start-at", MORNING, "--clock", "events"], "cannot go with --clock events"),
        (["--stale-after", "SPY=5s"], "expected a symbol"),
        (["--stale-after", "0s"], "from 0.1s to 24h"),
    ],
)
def test_bad_settings_are_named(server, flags, cause):
    result = run("serve", "--redis", server.url, *flags)
    assert (result.returncode, cause in result.stderr) == (2, True), result.stderr


def test_a_drill_and_the_live_market_never_share_data(start_drill):
    drill = start_drill()
    drill.service.stop()
    assert "holds a market that runs on --start-at" in drill.halts("serve").stderr
