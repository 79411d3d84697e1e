"""`halts serve` as its users meet it: through Redis and the other commands."""

import json
import signal
import socket
import subprocess
import time
from datetime import datetime

import pytest
import redis

from halts.store.keys import MAX_ENTRY_BYTES
from tests.made_up import REFERENCES, at, now, price
from tests.processes import Process
from tests.servers import HALTS, Namespace, eventually, free_port, json_lines, run
from tests.service.in_process import serving


@pytest.fixture
def rehearsal_in_process(server, tmp_path):
    with serving(server, tmp_path, "events"):
        yield


@pytest.fixture
def live_in_process(server, tmp_path):
    with serving(server, tmp_path):
        yield


@pytest.mark.parametrize("binary", ["embedded", "debian_redis", "conda_valkey"])
def test_a_plain_subscriber_gets_what_the_offline_replay_prints(shared, request, start_server, start_service, binary):
    if binary == "embedded":
        url = start_service("--clock", "events", "--redis-port", 0).logged("connected")["redis"]
        flags = []
    else:
        url = start_server(binary=request.getfixturevalue(binary)).url
        start_service("--clock", "events", *(flags := ["--redis", url]))
    source = [shared / "data/intraday/spx_5min_2020-03-09.csv", "--symbol", "SPX"]
    offline = run("replay", *source, "--format", "jsonl").stdout.splitlines()
    client = redis.Redis.from_url(url, decode_responses=True)
    with client.pubsub() as channel:
        channel.subscribe("{halts}:changes")
        channel.get_message(timeout=5)
        assert run("replay", *source, "--publish", *flags).returncode == 0
        assert [channel.get_message(timeout=5)["data"] for _ in offline] == offline
        assert channel.get_message(timeout=0.1) is None
    assert [fields["data"] for _, fields in client.xrange("{halts}:changes")] == offline
    assert client.hgetall("{halts}:status") == {json.loads(line)["subject"]: line for line in offline}
    assert any('"halted"' in line for line in offline)


def test_publish_refuses_a_live_market(server, store, live_in_process):
    done = run("replay", "2020-03-09", "--publish", "--redis", server.url)
    assert (done.returncode, server.redis.xlen("{halts}:events")) == (1, 0)
    assert "never halt a live market" in done.stderr


def test_publish_refuses_other_rules_and_a_past_day(server, rehearsal_in_process):
    publish = ["replay", "2020-03-09", "--publish", "--redis", server.url]
    assert "other rules" in run(*publish, "--rules", "2003-10-15").stderr
    assert run(*publish, "--speed", "200000").returncode == 0
    assert "past this replay's start" in eventually(lambda: run(*publish).stderr.partition("halts: ")[2])


def test_the_heartbeat_carries_seq_time_and_feed_ages(server, store, rehearsal_in_process):
    store.apply(*REFERENCES, price("09:00:00", "DJIA", 9700), at("09:00:07", "clock"))
    with server.redis.pubsub(ignore_subscribe_messages=True) as channel:
        channel.subscribe("{halts}:heartbeat")
        beat = json.loads(eventually(channel.get_message)["data"])
    assert (beat["seq"], beat["time"]) == (len(store.stream("changes")), "2003-10-15T14:00:07Z")
    assert beat["feeds"] == {"DJIA": 7, "SPX": None, "ES": None, "YM": None}
    assert 0 < server.redis.pttl("{halts}:heartbeat") <= 2000


def test_bad_entries_are_rejected_and_the_rest_applied(server, store, rehearsal_in_process):
    bad = {
        b"x" * (MAX_ENTRY_BYTES + 1): "entry is longer",
        b"x\n" * 10_001: "lines",
        b'{"time": ' + b"[" * 50_000: "nested",
        b'{"time": "2003-10-15T14:00:00Z", "type": "halt", "subject": "STOCK:\xff"}': "UTF-8",
        b'{"time": "2003-10-15T14:00:00Z", "type": "prize"}': "prize",
        b'{"time": "2003-10-15T14:00:00Z", "type": "price", "symbol": "ES", "price": 1e999999999999}': "price",
        b'{"time": "2003-10-15T14:00:00Z", "type": "halt", "subject": "LSE", "id": "mine"}': "LSE",
        b'{"time": "2093-10-15T14:00:00Z", "type": "clock"}': "more than a year",
    }
    store.apply(*REFERENCES)
    for data in bad:
        server.redis.xadd("{halts}:events", {"data": data})
    server.redis.xadd("{halts}:events", {"other": "field"})
    store.apply("nonsense", price("10:00:00", "DJIA", 8850))
    rejected = store.stream("rejected")
    for rejection, cause in zip(rejected, [*bad.values(), "no field named data", "not a JSON"], strict=True):
        assert cause in rejection["cause"]
    assert rejected[6]["id"] == "mine"
    assert store.status("NYSE")["state"] == "halted"


def test_a_repeated_request_gets_its_first_answer(store, rehearsal_in_process):
    series = {
        "underlying": "OEX",
        "kind": "index",
        "style": "american",
        "settlement": "cash",
        "expiration": "2003-11-22",
    }
    request = at("09:00:00", "exercise", id="q", **series)
    store.apply(*REFERENCES, request, price("10:00:00", "DJIA", 8850), request, request | {"underlying": "XEO"})
    first, again = store.stream("answers")
    assert (first, first["restricted"]) == (again, False)
    assert "already used" in store.stream("rejected")[0]["cause"]


def arrival(server, state):
    """The stock's first record in this state, with its arrival time in milliseconds from its stream entry's id."""
    entries = server.redis.xrange("{halts}:changes")
    records = [(int(key.split("-")[0]), json.loads(fields["data"])) for key, fields in entries]
    return next(((ms, r) for ms, r in records if (r["subject"], r["state"]) == ("STOCK:IBM", state)), None)


@pytest.mark.parametrize("stall_s", [0, 2.5])
def test_a_timer_fires_with_no_event_and_never_early(server, store, start_service, stall_s):
    service = start_service("--redis", server.url)
    until = now(1)
    store.apply({"time": now(), "type": "halt", "subject": "STOCK:IBM", "until": until})
    if stall_s:
        service.send(signal.SIGSTOP)
        time.sleep(stall_s)
        service.send(signal.SIGCONT)
    arrived_ms, record = eventually(lambda: arrival(server, "open"))
    assert datetime.fromisoformat(record["time"]) == datetime.fromisoformat(until)
    assert arrived_ms >= int(datetime.fromisoformat(until).timestamp() * 1000)


def test_the_wall_clock_bounds_event_times(store, live_in_process):
    ahead = now(4)
    store.apply(
        {"time": ahead, "type": "halt", "subject": "STOCK:IBM"},
        {"time": now(60), "type": "halt", "subject": "STOCK:GE"},
        price("10:00:00", "DJIA", 8850),
    )
    assert datetime.fromisoformat(store.status("STOCK:IBM")["time"]) < datetime.fromisoformat(ahead)
    too_far, too_old = store.stream("rejected")
    assert "ahead of the clock" in too_far["cause"]
    assert "trade date before" in too_old["cause"]


def test_status_watch_and_send(server, store, rehearsal):
    flags = ["--redis", server.url]
    store.apply(*REFERENCES, at("09:00:00", "clock"))
    eventually(lambda: store.get("heartbeat")["time"] == "2003-10-15T14:00:00Z")
    with Process([*HALTS, "watch", "CBOE:OEX", "CBOE", *flags, "--format", "jsonl"], stdout=subprocess.PIPE) as watch:
        try:
            assert json.loads(watch.stdout.readline())["state"] == "open"
            assert run("send", "halt", "CBOE:OEX", "reason=imbalance", "until=20m", "by=desk", *flags).returncode == 0
            record = json.loads(watch.stdout.readline())
        finally:
            watch.terminate()
    assert (record["until"], record["detail"], record["by"]) == ("2003-10-15T14:20:00Z", "imbalance", "desk")
    assert json_lines(run("status", *flags, "--format", "jsonl").stdout) == [
        store.status(subject) for subject in ("NYSE", "CME", "CBOT", "CBOE", "CBOE:OEX")
    ]
    assert "CBOE:OEX  HALTED" in run("status", *flags).stdout
    refused = run("send", "price", "DJIA", "98", *flags)
    assert (refused.returncode, "more than 50%" in refused.stderr) == (2, True)
    rehearsal.stop()
    silent = run("status", *flags, "--format", "jsonl")
    assert (silent.returncode, {record["state"] for record in json_lines(silent.stdout)}) == (1, {"unknown"})


def test_sigterm_stops_the_embedded_server_too(start_service, tmp_path):
    port = free_port()
    service = start_service("--data-dir", tmp_path / "data", "--redis-port", port)
    client = redis.Redis("127.0.0.1", port, decode_responses=True)
    assert client.config_get("appendonly", "bind") == {"appendonly": "yes", "bind": "127.0.0.1"}
    assert eventually(lambda: Namespace(client).status("NYSE"))["state"] in ("closed", "unknown")
    assert service.stop() == 0
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def test_a_busy_port_gets_one_sentence(server):
    done = run("serve", "--redis-port", server.port)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert f"port {server.port}: address already in use" in done.stderr


def test_a_flag_beats_the_environment_which_beats_the_file(server, start_service, tmp_path, monkeypatch):
    path = tmp_path / "halts.toml"
    path.write_text(f'redis = "{server.url}"\nclock = "events"\nnamespace = "file"')
    assert start_service("--config", path).logged("connected")["namespace"] == "file"
    monkeypatch.setenv("HALTS_NAMESPACE", "environment")
    assert start_service("--config", path).logged("connected")["namespace"] == "environment"
    assert start_service("--config", path, "--namespace", "flag").logged("connected")["namespace"] == "flag"
    for text, cause in [("clok = 1", "unknown field 'clok'"), ("clock = 'sun'", "clock: unknown value 'sun'")]:
        path.write_text(text)
        assert f"halts.toml: {cause}" in run("serve", "--config", path).stderr
