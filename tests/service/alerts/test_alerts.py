"""Which alerts are raised, and how they reach a webhook."""

import json
import shlex
import signal
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise
from typing import get_args

import pytest

from halts import Engine
from halts.engine.control import EngineControl
from halts.service.alerts.monitor import BURST, BURST_S, PAUSES_S, STEADY_S, Alerts
from halts.service.alerts.next_steps import STEPS
from state_machines.status import AlertKind
from tests.made_up import REFERENCES, at, offer, price
from tests.servers import eventually, run

SECRET = "T0SECRET"


class Desk:
    """The alerts of one engine. A new leader takes over after every step, from what the last one stored."""

    def __init__(self, *events):
        self.engine, self.now_s, self.stored, self.low_disk = Engine(), 10**6, None, None
        self.step(*events)

    def step(self, *events, wait_s=0):
        self.now_s += wait_s
        alerts = Alerts(self.stored, EngineControl(self.engine), lambda: self.now_s)
        alerts.on_leadership("one name")
        alerts.on_outputs([output for event in events for output in self.engine.apply(event)])
        alerts.check_conditions(self.low_disk)
        (self.raised, self.stored), self.open = alerts.take(), [alert.kind for alert in alerts.open()]
        return [f"{alert.kind} {alert.subject}" for alert in self.raised]


def test_a_fall_is_told_from_the_approach_to_the_reopening():
    desk = Desk(*REFERENCES)
    assert desk.step(price("09:00:00", "DJIA", 8949)) == []
    assert desk.step(price("09:00:01", "DJIA", 8948)) == ["near_level NYSE"]
    assert desk.raised[0].text.startswith("The DJIA at 8948.00 is within 1% of level 1, 8850.00. Check the reference")
    assert desk.step(price("09:00:02", "DJIA", 8850)) == ["halt NYSE", "halt CBOE"]
    assert desk.step(at("09:30:00", "clock")) == []
    assert desk.open == ["halt"] * 2
    assert "halt_over NYSE" in desk.step(at("10:00:02", "clock"))
    assert desk.raised[0].text.startswith("NYSE is open.")


def test_a_halt_that_is_over_within_one_batch_is_still_told():
    told = Desk(*REFERENCES).step(at("09:00:00", "halt", subject="NYSE"), at("09:00:01", "resume", subject="NYSE"))
    assert told == ["halt NYSE", "halt_over NYSE"]


@pytest.mark.parametrize(("subject", "venue"), [("STOCK:GE", "NYSE"), ("CBOE:OEX", "CBOE")])
def test_trading_is_said_to_resume_only_while_the_venue_is_open(subject, venue):
    desk = Desk(*REFERENCES, at("09:00:00", "halt", subject=subject))
    desk.step(at("09:00:01", "resume", subject=subject))
    assert "resumes" in desk.raised[0].text
    desk.step(at("09:00:02", "halt", subject=subject))
    desk.step(price("09:00:03", "DJIA", 8850), at("09:00:04", "resume", subject=subject))
    assert desk.raised[-1].text.startswith(f"{subject}: Its own halt is over, but {venue} is halted until 11:00:03")


def test_hundreds_of_pauses_are_counted_and_hide_no_other_halt():
    desk, names = Desk(*REFERENCES), [f"STOCK:S{n}" for n in range(300)]
    assert len(desk.step(*(at("09:00:00", "halt", subject=name, kind="luld") for name in names))) == BURST
    assert desk.step(at("09:00:01", "halt", subject="STOCK:S9", kind="news", key="news")) == ["halt STOCK:S9"]
    assert len(desk.step(*(at("09:05:00", "resume", subject=name) for name in names[10:]), wait_s=BURST_S)) == BURST
    assert len(desk.step(wait_s=PAUSES_S)) == 2
    assert desk.raised[0].text.startswith("295 more pause alerts came in 15 minutes")


def test_a_limit_a_suspect_trigger_and_a_disk():
    desk = Desk(*REFERENCES, at("07:00:00", "watch", symbol="DJIA", stale_after_s=7200))
    assert desk.step(offer("09:00:00", "ES", 1000)) == ["limit CME", "near_level CME"]
    assert desk.step(offer("09:00:01", "ES", 1020)) == ["limit_over CME"]
    spike = [price(f"09:00:0{2 + number}", "DJIA", value) for number, value in enumerate([9700, 8800, 9700])]
    assert "suspect NYSE" in desk.step(*spike)
    assert "suspect_over NYSE" in desk.step(at("09:00:09", "void", level=1, reason="bad print"))
    desk.low_disk = "It is nearly full."
    assert [desk.step(), desk.step()] == [["disk service"], []]


def test_tomorrows_missing_reference_is_told_at_todays_close():
    desk = Desk(*REFERENCES)
    assert desk.step(at("14:59:59", "clock")) == []
    assert desk.step(at("15:00:00", "clock")) == ["no_reference DJIA", "no_reference ES", "no_reference YM"]
    assert "2003-10-16" in desk.raised[0].text
    assert desk.step(at("15:20:00", "reference", symbol="ES", price=1040)) == ["no_reference_over ES"]


def test_a_flapping_feed_is_told_three_times_and_last_as_stale():
    desk = Desk(*REFERENCES, at("09:00:00", "watch", symbol="DJIA", stale_after_s=5))
    told = []
    for minute in range(10, 40):
        told += desk.step(at(f"09:{minute}:00", "clock"), wait_s=59)
        told += desk.step(price(f"09:{minute}:01", "DJIA", 9700 + minute), wait_s=1)
    assert told == ["stale_feed DJIA", "fresh_feed DJIA", "stale_feed DJIA"]
    assert desk.step(wait_s=STEADY_S - 1) == []
    assert desk.step(wait_s=1) == ["fresh_feed DJIA"]
    assert desk.open == []


def test_a_storm_of_stock_halts_is_summed_up():
    desk = Desk(*REFERENCES)
    told = desk.step(*(at("09:00:00", "halt", subject=f"STOCK:Z{number}") for number in range(200)))
    assert told == [f"halt STOCK:Z{number}" for number in range(BURST)]
    assert desk.step(at("09:00:01", "halt", subject="CME")) == ["halt CME"]
    assert desk.step(wait_s=BURST_S) == ["halt STOCK:Z199"]
    assert desk.raised[0].text.startswith("195 more halt alerts")


def test_an_open_alert_keeps_its_figures_current():
    control = EngineControl(engine := Desk(*REFERENCES).engine)
    alerts = Alerts(None, control)
    for second, value in enumerate((8948, 8900)):
        engine.apply(price(f"09:00:0{second}", "DJIA", value))
        alerts.check_conditions(None)
    assert [alert.text[:19] for alert in alerts.open()] == ["The DJIA at 8900.00"]


@pytest.mark.parametrize(("started_s", "words"), [(99, "has taken over from first"), (101, "has restarted")])
def test_a_restart_is_not_called_a_takeover(started_s, words):
    control = EngineControl(Engine())
    first = Alerts(None, control, lambda: 100)
    first.on_leadership("first")
    second = Alerts(first.state(), control)
    second.on_leadership("second", started_s)
    assert words in second.take()[0][0].text


def test_every_kind_of_alert_has_a_next_step():
    assert set(STEPS) == set(get_args(AlertKind))


def test_an_alerts_command_works_as_printed(server, start_service):
    drill = start_service("--redis", server.url, "--namespace", "drill", "--start-at", "2020-03-09T09:34:00-04:00")
    text = drill.logged("SPX has no reference")["message"]
    words = shlex.split(text[text.index("halts send") :].replace("PRICE", "2972.37"))
    assert words[-4:] == ["--namespace", "drill", "--redis", server.url]
    assert "The SPX reference for 2020-03-09 is 2972.37." in run(*words[1:]).stderr


@pytest.fixture
def receiver():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            assert (self.path, self.headers["Content-Type"]) == (f"/hook/{SECRET}", "application/json")
            server.tried.append(body)
            server.times.append(time.monotonic())
            server.awake.wait()
            status = server.statuses.pop(0) if server.statuses else 200
            server.taken += [body] * (status == 200)
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.tried, server.taken, server.statuses, server.awake = [], [], [], threading.Event()
        server.times = []
        server.url = f"http://127.0.0.1:{server.server_port}/hook/{SECRET}"
        server.kinds = lambda: list(
            {alert["id"]: f"{alert['kind']} {alert['subject']}" for alert in server.taken}.values()
        )
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.awake.set()
        server.shutdown()


def test_a_webhook_gets_every_alert_in_order_across_failures_and_a_takeover(server, store, start_service, receiver):
    flags = "--redis", server.url, "--clock", "events", "--webhook", receiver.url, "--log-level", "debug"
    first, second = start_service(*flags), start_service(*flags, until="standing by")
    store.apply(*REFERENCES, at("09:00:00", "halt", subject="CBOE:OEX", reason="<!channel> A&B \x1b[31m"))
    eventually(lambda: receiver.tried)
    # The receiver hangs, and the records go on.
    store.apply(at("09:00:01", "halt", subject="NYSE"), at("09:00:02", "resume", subject="NYSE"))
    assert (store.status("NYSE")["state"], len(receiver.tried)) == ("open", 1)
    first.stop(signal.SIGKILL)
    receiver.statuses += [500, 302]
    receiver.awake.set()
    eventually(lambda: "leader service" in receiver.kinds())
    assert receiver.kinds() == ["halt CBOE:OEX", "halt NYSE", "halt_over NYSE", "leader service"]
    assert len({alert["id"] for alert in receiver.tried[:3]}) == 1
    assert [alert["id"] for alert in receiver.taken] == [alert["id"] for alert in store.stream("alerts")]
    assert "&lt;!channel&gt; A&amp;B \\x1b[31m" in receiver.taken[0]["text"]
    assert receiver.taken[0]["time"] == "2003-10-15T14:00:00Z"
    assert min(later - earlier for earlier, later in pairwise(receiver.times[1:])) >= 1  # Slack's limit.
    assert second.log("the webhook did not take")
    stored = str(
        [(key, server.redis.type(key) == "string" and server.redis.get(key)) for key in server.redis.scan_iter()]
    )
    assert SECRET not in first.log_path.read_text() + second.log_path.read_text() + stored

    server.stop()
    eventually(lambda: receiver.kinds()[4:] == ["no_leader service"])
    server.start()
    eventually(lambda: receiver.kinds()[4:] == ["no_leader service", "leader service"])


def test_a_standbys_filling_disk_is_raised_by_the_leader(server, store, rehearsal):
    server.redis.set("{halts}:low-disk", "The disk on another host is nearly full.")
    assert rehearsal.logged("The disk on another host")["alert"] == "disk"
    eventually(lambda: [alert["kind"] for alert in store.get("view")["alerts"]] == ["disk"])


@pytest.mark.parametrize("url", [f"ftp://127.0.0.1/{SECRET}", f"http://127.0.0.1:port/{SECRET}", SECRET])
def test_a_wrong_url_is_refused_and_not_shown(url):
    done = run("serve", "--webhook", url)
    assert (done.returncode, "--webhook: expected a URL" in done.stderr, SECRET in done.stderr) == (2, True, False)
