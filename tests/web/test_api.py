import json
import os
import pty
import re
import signal
import socket
import subprocess
from contextlib import contextmanager

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.made_up import REFERENCES, at, price
from tests.servers import HALTS, eventually, run

AUTH = {"Authorization": "Bearer sesame"}
HALT = json.dumps(at("09:00:00", "halt", subject="CME"))


def wait_until_caught_up(http, store):
    eventually(
        lambda: max((r["seq"] for r in http.get("/api/status").json().values()), default=0) == store.get("mark")["seq"]
    )


@contextmanager
def changes(http, **headers):
    """Open /api/changes, and yield an iterator of (event id, record)."""

    def events(lines):
        fields = {}
        for line in lines:
            if line:
                fields[line.partition(":")[0]] = line.partition(": ")[2]
            elif "data" in fields:
                yield fields.pop("id", None), json.loads(fields.pop("data"))

    with http.stream("GET", "/api/changes", headers=headers) as response:
        yield events(response.iter_lines())


def metrics(http):
    families = text_string_to_metric_families(http.get("/metrics").text)
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


def test_events_in_and_status_out(start_dashboard, store):
    http = start_dashboard()
    body = "\n".join(
        map(json.dumps, [*REFERENCES, price("09:00:00", "DJIA", 8850), at("09:00:00", "halt", subject="STOCK:A")])
    )
    assert http.post("/api/events", content=body, headers=AUTH).json() == {"applied": 5}
    wait_until_caught_up(http, store)
    assert http.get("/api/status").json() == {
        name: store.status(name) for name in ("NYSE", "CME", "CBOT", "CBOE", "STOCK:A")
    }
    assert {"/api/status", "/api/changes", "/api/events", "/healthz", "/readyz", "/metrics"} <= set(
        http.get("/openapi.json").json()["paths"]
    )
    http.service.send(signal.SIGSTOP)
    eventually(lambda: http.get("/readyz").status_code == 503)
    assert {record["state"] for record in http.get("/api/status").json().values()} == {"unknown"}
    assert http.get("/healthz").status_code == 200


def test_the_stream_resumes_from_last_event_id(start_dashboard, store):
    http = start_dashboard()
    store.apply(*REFERENCES, at("09:00:00", "clock"))
    wait_until_caught_up(http, store)
    with changes(http) as events:
        assert {next(events)[1]["subject"] for _ in range(4)} == {"NYSE", "CME", "CBOT", "CBOE"}
        store.apply(price("09:10:00", "DJIA", 8850))
        last_id, record = next(events)
    store.apply(at("11:00:00", "clock"))
    wait_until_caught_up(http, store)
    missed = store.stream("changes")[record["seq"] :]
    for position in (last_id, str(record["seq"])):
        with changes(http, **{"Last-Event-ID": position}) as events:
            assert [next(events)[1] for _ in missed] == missed
    with changes(http, **{"Last-Event-ID": "3@another"}) as events:
        assert all(record == store.status(record["subject"]) for _, record in [next(events) for _ in range(4)])
        http.service.send(signal.SIGSTOP)
        assert [(event_id, record["state"]) for event_id, record in [next(events) for _ in range(4)]] == [
            (None, "unknown")
        ] * 4


def test_bad_requests_get_a_4xx_that_names_the_cause(http, store):
    store.apply(*REFERENCES)
    too_low = json.dumps(price("09:00:00", "DJIA", 98))
    cases = [
        ("/api/events", HALT, {}, 401, "token"),
        ("/api/events", HALT, {"Authorization": b"Bearer s\xe9same"}, 401, "token"),
        ("/api/events", HALT, AUTH | {"Origin": "http://other.example"}, 403, "another origin"),
        ("/api/events", HALT, AUTH | {"Origin": "null"}, 403, "another origin"),
        ("/api/events", HALT, AUTH | {"Host": "other.example"}, 400, "Host"),
        ("/api/events", HALT + "\n{", AUTH, 400, "line 2: not a JSON event"),
        ("/api/events", b'{"time": "\xff"}', AUTH, 400, "line 1"),
        ("/api/events", "", AUTH, 400, "no event"),
        ("/api/events", too_low, AUTH, 422, "more than 50%"),
        ("/api/events", json.dumps(at("09:00:00", "order", id=1, size=0)), AUTH, 422, "size"),
        ("/api/events", "x" * (2**20 + 1), AUTH, 413, "limit"),
        ("/api/events", iter([b"x" * 2**19] * 3), AUTH, 413, "limit"),
        ("/api/replay", b"x" * (2**25 + 1), {}, 413, "limit"),
        ("/api/replay?day=2020-03-09&rules=pyproject.toml", "", {}, 400, "expected a date"),
        ("/api/replay?day=../pyproject", "", {}, 404, "no bundled day"),
        ("/api/replay?name=../json.py", "print(1)\x00\x01", {}, 422, "_json.py"),
        ("/api/replay?day=2020-03-09&tz=Mars", "", {}, 422, "expected a time zone"),
    ]
    for path, body, headers, status, cause in cases:
        response = http.post(path, content=body, headers=headers)
        assert (response.status_code, cause in response.json()["detail"]) == (status, True), response.text
    assert store.status("CME")["state"] != "halted"
    assert http.get("/api/changes", headers={"Last-Event-ID": "soon"}).status_code == 400
    assert http.get("/static/..%2Fapp.py").status_code == 404


def test_without_a_token_writes_are_off(start_dashboard):
    http = start_dashboard("--allowed-hosts", "halts.example", token="")
    response = http.post("/api/events", content=HALT, headers={"Authorization": "Bearer x", "Host": "halts.example"})
    assert (response.status_code, "HALTS_TOKEN" in response.text) == (403, True)


def test_metrics(start_dashboard, store):
    http = start_dashboard()
    standby = start_dashboard(until="standing by")
    store.apply(*REFERENCES, "nonsense", price("09:00:00", "DJIA", 8850), at("09:00:09", "clock"))
    found = eventually(
        lambda: (found := metrics(http))["halts_events_rejected_total",] and found["halts_seq",] and found
    )
    assert (found["halts_state", "halted", "NYSE"], found["halts_state", "open", "NYSE"]) == (1, 0)
    eventually(lambda: metrics(http)["halts_feed_age_seconds", "DJIA"] == 9)
    assert {("halts_input_lag_seconds",), ("halts_timer_lateness_seconds",)} <= found.keys()
    assert (found["halts_leader",], metrics(standby)["halts_leader",]) == (1, 0)


def test_a_reader_that_stops_reading_is_dropped_and_holds_nobody_up(start_dashboard, store):
    http = start_dashboard()
    store.apply(*REFERENCES)
    with socket.socket() as slow, changes(http) as events:
        slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        slow.connect(("127.0.0.1", http.base_url.port))
        slow.sendall(b"GET /api/changes HTTP/1.1\r\nHost: localhost\r\n\r\n")
        for batch in range(8):
            store.apply(*(at("09:00:00", "halt", subject=f"STOCK:{batch}.{n}", reason="x" * 500) for n in range(800)))
            # This reader must keep up, or on a slow machine it is dropped too.
            assert any(record["subject"] == f"STOCK:{batch}.799" for _, record in events)
        assert http.service.logged("dropped a slow reader")


def test_a_busy_port_gets_one_sentence(server):
    done = run("serve", "--dashboard", "--port", server.port)
    assert (done.returncode, done.stderr.count("\n"), "choose another with --port" in done.stderr) == (1, 1, True)


@pytest.mark.slow
def test_on_a_terminal_the_demo_prints_its_address_and_stays_up():
    ours, theirs = pty.openpty()
    with subprocess.Popen([*HALTS, "demo", "--seconds", "0"], stdin=theirs, stdout=theirs, stderr=theirs) as demo:
        try:
            os.close(theirs)
            printed = ""
            while "stays up" not in printed:
                printed += os.read(ours, 4096).decode()
            address = re.search(r"http://\S+/", printed)[0]
            eventually(
                lambda: httpx.get(address + "api/status", timeout=30, trust_env=False).json()["CBOE"]["state"] == "open"
            )
        finally:
            demo.send_signal(signal.SIGINT)
    assert demo.returncode == 0
