"""Real processes are killed, paused and emptied in the middle of a 2-minute halt, while a subscriber watches."""

import shutil
import signal
import subprocess
import threading
import time
from contextlib import contextmanager

import pytest
import redis

from halts import Replay
from halts.client import Client
from halts.engine import codec
from halts.store.connection import connect
from tests.made_up import REFERENCES, at, now, offer, price, write_events
from tests.servers import Namespace, eventually, free_port, json_lines, run
from tests.service.in_process import serving

INTO_HALT = [*REFERENCES, offer("09:00:00", "ES", 1000), at("09:11:00", "halt", subject="STOCK:IBM")]
OUT_OF_HALT = [price("09:30:00", "DJIA", 8850), price("11:00:00", "DJIA", 8800)]


@pytest.fixture
def expected(tmp_path):
    """The records of a run in which nothing fails."""
    replay = Replay(write_events(tmp_path / "day.jsonl", INTO_HALT + OUT_OF_HALT))
    return json_lines(b"\n".join(map(codec.encode_output, replay)).decode())


@contextmanager
def through_a_halt(url, store):
    """The block runs while CME is halted. A subscriber must never be told otherwise, and must end up right."""
    store.apply(*INTO_HALT)
    with Client(url) as client:
        eventually(lambda: client.status("CME").state == "halted")
        received, wrong, over = [], [], threading.Event()
        client.on_change(received.append)

        def ask():
            while not over.wait(0.001):
                wrong.extend(subject for subject in ("CME", "STOCK:IBM") if client.may_trade(subject))

        asking = threading.Thread(target=ask)
        asking.start()
        try:
            yield client
            eventually(lambda: client.status("CME").state == "halted", timeout=40)
        finally:
            over.set()
            asking.join()
        assert not wrong
        assert not [status for status in received if status.subject == "CME" and status.state == "open"]
        store.apply(*OUT_OF_HALT)
        eventually(lambda: client.status("NYSE").levels_reached == 1 and client.may_trade("NYSE"))
        assert (client.status("CME").limit_down, client.status("STOCK:IBM").state) == (950, "halted")


def test_a_kill_neither_loses_nor_repeats_a_record(server, store, start_service, rehearsal, expected):
    with through_a_halt(server.url, store) as client:
        rehearsal.stop(signal.SIGKILL)
        eventually(lambda: client.status("NYSE").reason == "no_heartbeat")
        start_service("--redis", server.url, "--clock", "events")
    assert store.stream("changes") == expected


def test_kills_at_any_moment_under_load(server, store, start_service, tmp_path):
    ticks = [
        price(f"{9 + n // 3600:02}:{n // 60 % 60:02}:{n % 60:02}", "DJIA", 9800 - n % 200 - n // 9)
        for n in range(20_000)
    ]
    path = write_events(tmp_path / "day.jsonl", REFERENCES + ticks)
    lines = path.read_text().splitlines()
    flags = ["--redis", server.url, "--clock", "events"]
    for round_number in range(4):
        for start in range(round_number * 5010, (round_number + 1) * 5010, 10):
            last_id = store.send(*lines[start : start + 10])
        service = start_service(*flags)
        time.sleep(round_number * 0.02)
        service.stop(signal.SIGKILL)
    start_service(*flags)
    store.wait_for(last_id)
    assert store.stream("changes") == json_lines(run("replay", path, "--format", "jsonl").stdout)


def test_timers_due_while_down_fire_in_order_with_their_own_times(server, store, start_service):
    service = start_service("--redis", server.url)
    ends = {"STOCK:B": now(1.2), "STOCK:A": now(1.0)}
    store.apply(*({"time": now(), "type": "halt", "subject": name, "until": until} for name, until in ends.items()))
    service.stop(signal.SIGKILL)
    time.sleep(1.2)
    start_service("--redis", server.url)
    eventually(lambda: store.status("STOCK:B")["state"] == "open")
    resumed = [r for r in store.stream("changes") if r["subject"] in ends and r["state"] == "open"]
    assert [(r["subject"], r["time"][:23]) for r in resumed] == [(name, ends[name][:23]) for name in sorted(ends)]


def test_a_paused_leader_is_replaced_and_can_commit_nothing(server, store, start_service, rehearsal, expected):
    standby = start_service("--redis", server.url, "--clock", "events", until="standing by")
    with through_a_halt(server.url, store):
        epoch = store.get("heartbeat")["epoch"]
        rehearsal.send(signal.SIGSTOP)
        store.send(OUT_OF_HALT[0] | {"time": "2003-10-15T09:11:30-05:00", "price": "9800"})
        eventually(lambda: store.leader() == standby.pid)
        rehearsal.send(signal.SIGCONT)
        rehearsal.logged("no longer leading")
    assert (store.stream("changes"), store.get("heartbeat")["epoch"], store.leader()) == (expected, epoch, standby.pid)
    standby.stop()
    eventually(lambda: store.leader() == rehearsal.pid)


@pytest.mark.parametrize("data", ["kept", "lost", "behind"])
def test_a_redis_restart(server, store, start_service, rehearsal, expected, data):
    start_service("--redis", server.url, "--clock", "events", until="standing by")
    folder, backup = server.folder / "appendonlydir", server.folder / "backup"
    shutil.copytree(folder, backup)
    with through_a_halt(server.url, store):
        epoch = store.get("heartbeat")["epoch"]
        server.stop(signal.SIGTERM)
        if data != "kept":
            shutil.rmtree(folder)
        if data == "behind":
            backup.rename(folder)
        server.start()
        eventually(lambda: store.status("CME").get("state") == "halted" and store.get("heartbeat"))
    assert (store.get("heartbeat")["epoch"] == epoch) == (data == "kept")
    assert all(store.status(subject) == record for subject, record in {r["subject"]: r for r in expected}.items())


def test_an_instance_that_started_blank_yields_to_one_that_remembers(server, store, start_service, rehearsal):
    store.apply(*INTO_HALT)
    rehearsal.send(signal.SIGSTOP)
    server.redis.flushall()
    start_service("--redis", server.url, "--clock", "events")
    rehearsal.send(signal.SIGCONT)
    eventually(lambda: store.status("CME").get("state") == "halted" and store.leader() == rehearsal.pid)


def test_the_archive_restores_a_redis_that_was_emptied_while_no_service_ran(server, store, start_service):
    service = start_service("--redis", server.url)
    store.apply({"time": now(), "type": "halt", "subject": "STOCK:IBM"})
    time.sleep(0.1)
    service.stop(signal.SIGKILL)
    server.redis.flushall()
    start_service("--redis", server.url)
    assert store.status("STOCK:IBM")["state"] == "halted"


def test_a_killed_services_embedded_server_is_reused(start_service, tmp_path):
    flags = ["--data-dir", tmp_path / "data", "--clock", "events", "--redis-port", 0]
    first = start_service(*flags)
    url = first.logged("connected")["redis"]
    store = Namespace(redis.Redis.from_url(url, decode_responses=True))
    with through_a_halt(url, store):
        pid = store.redis.info()["process_id"]
        assert "another service is using" in run("serve", *flags).stderr
        first.stop(signal.SIGKILL)
        second = start_service(*flags)
        assert store.redis.info()["process_id"] == pid
    store.redis.shutdown()
    eventually(lambda: store.redis.info()["process_id"] != pid and store.leader())
    assert second.stop() == 0
    with pytest.raises(redis.ConnectionError):
        store.redis.ping()


def test_new_rules_bring_a_new_epoch_and_new_records(server, store, start_service, tmp_path):
    with serving(server, tmp_path, "events"):
        store.apply(*REFERENCES, price("09:00:00", "DJIA", 9200))
        epoch = store.get("mark")["epoch"]
    rules = tmp_path / "rules.toml"
    rules.write_text("format = 1\n[[nyse]]\nfrom = 2003-10-15\nto = 2003-10-15\npoints.down.1 = 500")
    start_service("--redis", server.url, "--clock", "events", "--rules", rules)
    assert (store.status("NYSE")["state"], store.stream("changes")[-1]["subject"]) == ("halted", "CBOE")
    assert store.get("mark")["epoch"] != epoch


def test_a_rehearsal_cannot_take_over_a_live_namespace(server, store, tmp_path):
    with serving(server, tmp_path):
        assert store.get("mark")["clock"] == "wall"
    done = run("serve", "--redis", server.url, "--clock", "events")
    assert (done.returncode, "runs on --clock wall" in done.stderr) == (1, True)


def test_a_sentinel_failover(start_server, start_service, tmp_path, expected):
    quick = ["--repl-diskless-sync-delay", 0]
    master = start_server(*quick)
    replica = start_server(*quick, "--replicaof", "127.0.0.1", master.port)
    eventually(lambda: replica.redis.info("replication")["master_link_status"] == "up")
    settings = tmp_path / "sentinel.conf"
    settings.write_text(
        f"sentinel monitor main 127.0.0.1 {master.port} 1\n"
        "sentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 3000\n"
    )
    sentinel = start_server(settings, "--sentinel")
    eventually(lambda: [r for r in sentinel.redis.sentinel_slaves("main") if r.get("master-link-status") == "ok"])
    url = f"redis+sentinel://127.0.0.1:{sentinel.port}/main"
    start_service("--redis", url, "--clock", "events")
    start_service("--redis", url, "--clock", "events", until="standing by")
    store = Namespace(connect(url))
    with through_a_halt(url, store):
        master.stop()
        eventually(lambda: replica.redis.info("replication")["role"] == "master", timeout=40)
        promoted = Namespace(replica.redis)
        beat = promoted.get("heartbeat")
        eventually(lambda: promoted.get("heartbeat") not in (beat, None))
        store.redis = replica.redis
    assert store.stream("changes")[-3:] == expected[-3:]


def test_a_cluster(start_server, start_service):
    nodes = [start_server("--cluster-enabled", "yes") for _ in range(2)]
    for node, slots in zip(nodes, [(0, 8191), (8192, 16383)], strict=True):
        node.redis.execute_command("CLUSTER", "ADDSLOTSRANGE", *slots)
    nodes[0].redis.execute_command("CLUSTER", "MEET", "127.0.0.1", nodes[1].port)
    eventually(lambda: all("cluster_state:ok" in node.redis.execute_command("CLUSTER", "INFO") for node in nodes))
    url = "redis+cluster://" + ",".join(f"127.0.0.1:{node.port}" for node in nodes)
    start_service("--redis", url, "--clock", "events")
    assert run("replay", "2020-03-09", "--publish", "--redis", url).returncode == 0
    with Client(url) as client:
        assert eventually(lambda: client.status("NYSE").levels_reached) == 1


def test_a_cluster_fails_over_to_a_replica_that_joined_later(start_server, start_service):
    master, replica = (start_server("--cluster-enabled", "yes", "--repl-diskless-sync-delay", 0) for _ in range(2))

    def cluster(node, *words):
        return node.redis.execute_command("CLUSTER", *words)

    cluster(master, "ADDSLOTSRANGE", 0, 16383)
    cluster(master, "MEET", "127.0.0.1", replica.port)
    eventually(lambda: all("cluster_state:ok" in cluster(node, "INFO") for node in (master, replica)))
    start_service("--redis", f"redis+cluster://127.0.0.1:{master.port},127.0.0.1:{replica.port}", "--clock", "events")
    Namespace(master.redis).apply(*REFERENCES, price("09:00:00", "DJIA", 8850))
    cluster(replica, "REPLICATE", cluster(master, "MYID"))
    eventually(lambda: replica.redis.info("replication").get("master_link_status") == "up")
    master.stop()
    cluster(replica, "FAILOVER", "TAKEOVER")
    store = Namespace(replica.redis)
    store.apply(at("10:00:00", "clock"))
    assert (store.status("NYSE")["state"], store.status("NYSE")["levels_reached"]) == ("open", 1)


def test_tls_and_an_acl_user_with_no_secret_in_the_log(start_server, start_service, debian_redis, tmp_path):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "certificate.pem", free_port()
    subject = ["-subj", "/CN=halts-test", "-addext", "subjectAltName=IP:127.0.0.1"]
    request = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-keyout",
        key,
        "-out",
        certificate,
        *subject,
    ]
    subprocess.run(request, check=True, capture_output=True)
    tls = ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]
    server = start_server(*tls, binary=debian_redis)
    server.redis.execute_command(
        *["ACL", "SETUSER", "service", "on", ">s3cret/@", "~{halts}:*", "&{halts}:*", "+@all", "-@dangerous"]
    )
    server.redis.execute_command(*["ACL", "SETUSER", "reader", "on", ">s3cret", "~{halts}:*", "+@read", "+@connection"])
    url = f"rediss://{{}}@127.0.0.1:{port}?ssl_ca_certs={certificate}".format
    service = start_service("--redis", url("service:s3cret%2F%40"), "--clock", "events")
    with through_a_halt(url("reader:s3cret"), Namespace(server.redis)):
        server.redis.client_kill_filter(user="service")
        service.logged("Redis is back")
    wrong, unfit = (
        run("serve", "--redis", url(login), "--namespace", "x") for login in ("service:no-s3cret", "reader:s3cret")
    )
    assert "refused the user name or password" in wrong.stderr
    assert "lacks a permission" in unfit.stderr
    assert "s3cret" not in service.log_path.read_text() + wrong.stderr + unfit.stderr


def test_a_standby_outlives_a_redis_that_refuses_it_for_a_while(server, store, start_service, rehearsal):
    standby = start_service("--redis", server.url, "--clock", "events", until="standing by")
    rehearsal.stop(signal.SIGKILL)
    server.redis.execute_command("REPLICAOF", "127.0.0.1", free_port())
    standby.logged("lost Redis")
    server.redis.execute_command("REPLICAOF", "NO", "ONE")
    eventually(lambda: store.leader() == standby.pid)
    assert standby.log_path.read_text().count("lost Redis") == 1


def test_a_standby_outlives_a_passing_refusal_of_its_user(server, start_service, rehearsal):
    standby = start_service("--redis", server.url, "--clock", "events", until="standing by")
    # The leader waits for input. The standby waits for the journal only after it has been refused the lease.
    eventually(lambda: server.redis.info("clients")["blocked_clients"] >= 2)
    server.redis.execute_command("ACL", "SETUSER", "default", "-get")
    standby.logged("lost Redis")
    server.redis.execute_command("ACL", "SETUSER", "default", "+get")
    assert standby.logged("Redis is back")
