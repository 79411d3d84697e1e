"""Follows each procedure in docs/runbook.md, on a service that has the procedure's problem.

Each procedure is a function named after its heading. Starting a service is slow, so procedures share one, and each
leaves it ready for the next.
"""

import re
import shutil
from pathlib import Path
from typing import get_args

import pytest

from state_machines.status import AlertKind
from state_machines.units import Instant
from tests.conftest import missing
from tests.feeds.stand_ins.market import NEVER_NS
from tests.made_up import now
from tests.manual.reader import EXAMPLE, sections
from tests.servers import eventually, run

VENUES = "NYSE", "CME", "CBOT", "CBOE"


@pytest.fixture(autouse=True)
def redis_in_the_environment(server, monkeypatch):
    monkeypatch.setenv("HALTS_REDIS", server.url)


def send(desk, kind, **fields):
    desk.store.apply({"time": str(Instant(desk.market.now_ns())), "type": kind, **fields})


def take_back_the_halt(desk):
    send(desk, "price", symbol="SPX", price="2790")
    send(desk, "void", level=1)
    desk.wait("NYSE", state="open", levels_reached=0)


def a_wrong_reference(page, desk):
    send(desk, "reference", symbol="SPX", price="2792.37")
    send(desk, "price", symbol="SPX", price="2764.21")
    send(desk, "price", symbol="SPX", price="2790")
    page.type()
    assert "A halt may have been missed" in page.type({"SYMBOL": "SPX", "PRICE": "2972.37"})
    desk.wait("NYSE", state="open", triggers=["2764.30", "2585.96", "2377.90"])

    # The page's last point: the right figure does not end a halt that a wrong one caused.
    for price in ("3072.37", "2972.37"):
        send(desk, "reference", symbol="SPX", price=price, force=True)
        assert desk.store.status("NYSE")["state"] == "halted"
    take_back_the_halt(desk)


def the_daily_routine(page, desk):
    assert "2764.30" in page.type({"SPX=PRICE": "SPX=2972.37", "ES=PRICE": "ES=2967.50"})
    assert re.search(r"NYSE +open", page.type())
    page.type({"SUBJECT": "CBOE:OEX", "LENGTH": "20m"})
    assert desk.states("CBOE:OEX") == ["halted", "open"]
    send(desk, "halt", subject="NYSE")
    assert [desk.store.status(venue)["state"] for venue in ("NYSE", "CBOE")] == ["halted", "open"]
    send(desk, "resume", subject="NYSE")


def a_bad_print(page, desk):
    for price in ("2790", "2500", "2791"):
        send(desk, "price", symbol="SPX", price=price)
    page.type()
    assert "stays spent" not in page.type({"LEVEL": 1})
    desk.wait("NYSE", state="open", levels_reached=0)
    send(desk, "price", symbol="SPX", price="2764.21")
    desk.wait("NYSE", state="halted", level=1)
    take_back_the_halt(desk)


def a_missed_halt(page, desk):
    page.type({"LEVEL": 1, "TIME": "09:34:13"})
    assert {desk.store.status(venue)["until"] for venue in VENUES} == {"2020-03-09T13:49:13Z"}
    page.type({"LEVEL": 1, "TIME": "09:52:00"})
    page.type()
    assert {desk.store.status(venue)["until"] for venue in VENUES} == {"2020-03-09T13:52:00Z"}
    take_back_the_halt(desk)


def a_lost_redis(page, desk, server):
    send(desk, "halt", subject="CBOE:OEX")
    eventually(lambda: desk.client.status("CBOE:OEX").state == "halted")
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


def a_late_start(page, desk):
    desk.wait("NYSE", state="halted")
    page.type()
    page.type({"LEVEL": 1, "TIME": "09:34:13"})
    assert {desk.store.status(venue)["until"] for venue in VENUES} == {"2020-03-09T13:49:13Z"}
    assert "open" not in desk.states("NYSE")
    desk.market.fall_ns = NEVER_NS
    send(desk, "void", level=1)


def a_dead_feed(page, desk):
    desk.wait("NYSE", state="open")
    yahoo = desk.vendor("yahoo")
    yahoo.serve = lambda connection: None  # The stand-in closes every new connection.
    yahoo.fail("close")
    desk.wait("NYSE", state="unknown", reason="stale_feed")
    page.type()
    page.type({"NAME": desk.address("yahoo"), "--check": "--check --seconds 1"}, status=1)
    page.start({"OTHER": desk.address("ibkr")})
    desk.wait("NYSE", state="open")
    page.type()
    alerts = [alert["kind"] for alert in desk.store.stream("alerts") if alert["subject"] == "SPX"]
    assert "stale_feed" in alerts
    assert desk.store.status("NYSE")["levels_reached"] == 0


def a_backup(page, service, data):
    """The old data folder is hidden during the restore, and is put back for the next procedure."""
    copy, elsewhere, hidden = (data.with_name(name) for name in ("copy", "elsewhere", "hidden"))
    page.type({"DATA": data, "COPY": copy})
    service.stop()
    data.rename(hidden)
    shutil.copytree(copy, elsewhere, copy_function=shutil.copy)
    page.start({"COPY": elsewhere})
    page.type()
    assert page.interrupt() == 0
    assert "restoring the state" in page.log_path.read_text()
    hidden.rename(data)


def a_refused_start(page, data):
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


@pytest.fixture
def follow(read):
    """A function that runs a procedure with its section of the runbook."""
    headings = {name_of(heading): heading for heading in sections("runbook.md")}
    return lambda procedure, *arguments: procedure(read("runbook.md", headings[procedure.__name__]), *arguments)


def name_of(heading):
    return heading.lower().replace(" ", "_")


def test_the_procedures_with_typed_prices(desk, follow, server):
    shutil.which("redis-cli") or missing("redis-cli")
    desk.serve("2020-03-09T09:36:00-04:00")
    eventually(desk.store.leader)
    send(desk, "watch", symbol="SPX", stale_after_s=3600, source="test")
    follow(a_wrong_reference, desk)
    follow(the_daily_routine, desk)
    follow(a_bad_print, desk)
    follow(a_missed_halt, desk)
    follow(a_lost_redis, desk, server)


def test_the_procedures_with_a_feed(desk, follow):
    desk.market.fall_ns = Instant.parse("2020-03-09T09:34:13-04:00")
    desk.serve("2020-03-09T09:39:13-04:00", "yahoo", flags=["--stale-after", "SPX=1s"])
    follow(a_late_start, desk)
    follow(a_dead_feed, desk)


def test_the_procedures_with_the_archive(follow, server, store, start_server, start_service, tmp_path, monkeypatch):
    data = tmp_path / "data"
    service = start_service("--data-dir", data)
    for subject in ("CBOE:OEX", "STOCK:IBM"):
        store.apply({"time": now(), "type": "halt", "subject": subject})
    with monkeypatch.context() as patch:
        patch.setenv("HALTS_REDIS", start_server().url)
        follow(a_backup, service, data)
    server.redis.flushall()
    follow(a_refused_start, data)


def test_every_procedure_has_its_three_parts_and_is_followed():
    procedures = {heading: text for heading, text in sections("runbook.md").items() if EXAMPLE.search(text)}
    assert sorted(map(name_of, procedures)) == sorted(re.findall(r"follow\((\w+),", Path(__file__).read_text()))
    del procedures["The daily routine"]
    for text in procedures.values():
        assert all(f"**{part}.**" in text for part in ("What you see", "What to type", "How to tell that it worked"))


def test_every_kind_of_alert_has_advice():
    rows = re.findall(r"^\| (`.*?) \|", sections("runbook.md")["Alerts"].partition("###")[0], re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", " ".join(rows))) == sorted(get_args(AlertKind))
