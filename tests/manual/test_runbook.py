"""Follows each procedure in docs/runbook.md and docs/daily-routine.md, on a drill that has the procedure's problem."""

import re
import shutil
from typing import get_args

import pytest

from state_machines.status import AlertKind
from state_machines.units import Instant
from tests.conftest import missing
from tests.made_up import now
from tests.manual.reader import EXAMPLE, sections
from tests.servers import eventually, run

VENUES = "NYSE", "CME", "CBOT", "CBOE"


@pytest.fixture(autouse=True)
def redis_in_the_environment(server, monkeypatch):
    monkeypatch.setenv("HALTS_REDIS", server.url)


def send(desk, kind, **fields):
    desk.store.apply({"time": str(Instant(desk.market.now_ns())), "type": kind, **fields})


def open_market(desk, reference="2972.37"):
    """Starts a drill with NYSE open. The test sends the prices, so the index is allowed an hour of silence."""
    desk.serve("2020-03-09T09:36:00-04:00")
    eventually(desk.store.leader)
    send(desk, "watch", symbol="SPX", stale_after_s=3600, source="test")
    send(desk, "reference", symbol="SPX", price=reference)
    send(desk, "price", symbol="SPX", price="2790")
    desk.wait("NYSE", state="open")


def test_a_bad_print(desk, read):
    page = read("runbook.md", "A bad print")
    open_market(desk)
    send(desk, "price", symbol="SPX", price="2500")
    send(desk, "price", symbol="SPX", price="2791")
    page.type()
    assert "stays spent" not in page.type({"LEVEL": 1})
    desk.wait("NYSE", state="open", levels_reached=0)
    send(desk, "price", symbol="SPX", price="2764.21")
    desk.wait("NYSE", state="halted", level=1)


def test_a_missed_halt(desk, read):
    page = read("runbook.md", "A missed halt")
    open_market(desk)
    page.type({"LEVEL": 1, "TIME": "09:34:13"})
    assert {desk.store.status(venue)["until"] for venue in VENUES} == {"2020-03-09T13:49:13Z"}
    page.type({"LEVEL": 1, "TIME": "09:52:00"})
    page.type()
    assert {desk.store.status(venue)["until"] for venue in VENUES} == {"2020-03-09T13:52:00Z"}


def test_a_late_start(desk, read):
    page = read("runbook.md", "A late start")
    desk.market.fall_ns = Instant.parse("2020-03-09T09:34:13-04:00")
    desk.serve("2020-03-09T09:39:13-04:00", "yahoo")
    desk.wait("NYSE", state="halted")
    page.type()
    page.type({"LEVEL": 1, "TIME": "09:34:13"})
    assert {desk.store.status(venue)["until"] for venue in VENUES} == {"2020-03-09T13:49:13Z"}
    assert "open" not in desk.states("NYSE")


def test_a_wrong_reference(desk, read):
    page = read("runbook.md", "A wrong reference")
    open_market(desk, reference="2792.37")
    send(desk, "price", symbol="SPX", price="2764.21")
    send(desk, "price", symbol="SPX", price="2790")
    page.type()
    assert "A halt may have been missed" in page.type({"SYMBOL": "SPX", "PRICE": "2972.37"})
    desk.wait("NYSE", state="open", triggers=["2764.30", "2585.96", "2377.90"])

    # The page's last point: the right figure does not end a halt that a wrong one caused.
    for price in ("3072.37", "2972.37"):
        send(desk, "reference", symbol="SPX", price=price, force=True)
        assert desk.store.status("NYSE")["state"] == "halted"
    send(desk, "void", level=1)
    assert desk.store.status("NYSE")["state"] == "open"


def test_a_dead_feed(desk, read):
    page = read("runbook.md", "A dead feed")
    desk.serve("2020-03-09T10:30:00-04:00", "yahoo", flags=["--stale-after", "SPX=1s"])
    desk.wait("NYSE", state="open")
    yahoo = desk.vendor("yahoo")
    yahoo.serve = lambda connection: None  # The stand-in closes every new connection.
    yahoo.fail("close")
    desk.wait("NYSE", state="unknown", reason="stale_feed")
    page.type()
    page.type({"NAME": desk.address("yahoo")}, status=1)
    page.start({"OTHER": desk.address("ibkr")})
    desk.wait("NYSE", state="open")
    page.type()
    alerts = [alert["kind"] for alert in desk.store.stream("alerts") if alert["subject"] == "SPX"]
    assert "stale_feed" in alerts
    assert desk.store.status("NYSE")["levels_reached"] == 0


def test_a_lost_redis(desk, read, server):
    shutil.which("redis-cli") or missing("redis-cli")
    page = read("runbook.md", "A lost Redis")
    open_market(desk)
    send(desk, "halt", subject="CBOE:OEX")
    server.stop()
    shutil.rmtree(server.folder / "appendonlydir")
    desk.service.logged("lost Redis; trying again")
    page.type(status=1)
    assert not desk.client.may_trade("CBOE:OEX")
    server.start()
    page.type()
    desk.service.logged("Redis is back")
    page.type()
    eventually(lambda: desk.client.may_trade("NYSE") and desk.client.status("CBOE:OEX").state == "halted")


def test_a_refused_start(read, server, store, start_service, tmp_path):
    page, data = read("runbook.md", "A refused start"), tmp_path / "data"
    service = start_service("--data-dir", data)
    for subject in ("CBOE:OEX", "STOCK:IBM"):
        store.apply({"time": now(), "type": "halt", "subject": subject})
    service.stop()
    server.redis.flushall()
    for path in data.glob("archive/halts/*.jsonl"):
        path.write_bytes(path.read_bytes().replace(b"STOCK:IBM", b"STOCK:IBN"))
    code = re.search(r"--accept-loss (\w+)", page.type({"DATA": data}, status=1))[1]
    page.type({"DATA": data}, status=1)
    assert run("serve", "--data-dir", data, "--accept-loss", "other").returncode == 1
    page.start({"DATA": data, "CODE": code})
    page.type()
    assert page.interrupt() == 0
    assert "starting with a loss that was accepted" in page.log_path.read_text()
    assert list(data.glob("archive/halts/set-aside/*.jsonl"))
    assert run("archive", "verify", data).returncode == 0


def test_a_backup(read, store, start_server, start_service, tmp_path, monkeypatch):
    page, data = read("runbook.md", "A backup"), tmp_path / "data"
    service = start_service("--data-dir", data)
    for subject in ("CBOE:OEX", "STOCK:IBM"):
        store.apply({"time": now(), "type": "halt", "subject": subject})
    page.type({"DATA": data, "COPY": tmp_path / "copy"})
    service.stop()
    shutil.rmtree(data)
    shutil.copytree(tmp_path / "copy", tmp_path / "elsewhere", copy_function=shutil.copy)
    monkeypatch.setenv("HALTS_REDIS", start_server().url)
    page.start({"COPY": tmp_path / "elsewhere"})
    page.type()
    assert "restoring the state" in page.log_path.read_text()


def test_the_daily_routine(desk, read):
    page = read("daily-routine.md")
    open_market(desk)
    assert "2764.30" in page.type({"SPX=PRICE": "SPX=2972.37", "ES=PRICE": "ES=2967.50"})
    assert re.search(r"NYSE +open", page.type())
    page.type({"SUBJECT": "CBOE:OEX", "LENGTH": "20m"})
    assert desk.states("CBOE:OEX") == ["halted", "open"]


def test_every_procedure_has_its_three_parts_and_a_test():
    procedures = {heading: text for heading, text in sections("runbook.md").items() if EXAMPLE.search(text)}
    assert len(procedures) >= 6
    for heading, text in procedures.items():
        assert "test_" + heading.lower().replace(" ", "_") in globals()
        assert all(f"**{part}.**" in text for part in ("What you see", "What to type", "How to tell that it worked"))


def test_every_kind_of_alert_has_advice():
    rows = re.findall(r"^\| (`.*?) \|", sections("runbook.md")["What to do about each alert"], re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", " ".join(rows))) == sorted(get_args(AlertKind))
