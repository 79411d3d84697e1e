"""Redis as it is really run: behind one address, short of memory or disk, or not what Halts needs."""

import asyncio
import os
import re
import resource
import signal
import subprocess
from contextlib import closing
from pathlib import Path

import httpx
import pytest
import redis

from halts import InputError
from halts.client import AsyncClient, Client, Verdict
from halts.service.error_log import ErrorLog
from halts.store.connection import describe
from tests.made_up import REFERENCES, at
from tests.processes import Process
from tests.readers.test_halt_lists import HEADER
from tests.servers import HALTS, Namespace, Proxy, eventually, free_port, run

DAY = [*REFERENCES, at("09:00:00", "halt", subject="STOCK:IBM")]
WHO = "The service", "A subscriber", "Your own feed, `halts send` or `halts follow`"
MANUAL = (Path(__file__).parents[3] / "docs/operations.md").read_text()


def documented_acl(who):
    return re.search(rf"^\| {who} \| `(.*)` \|$", MANUAL, re.MULTILINE)[1].replace("\\|", "|").split()


def test_a_failover_behind_one_address(start_server, start_service, tmp_path):
    old = start_server("--repl-diskless-sync-delay", 0)
    new = start_server("--replicaof", "127.0.0.1", old.port)
    listing, row = tmp_path / "halts.csv", "10/15/2003,10:00:00,{},x,NYSE,News pending,,\n".format
    listing.write_text(f"{HEADER}\n{row('A')}")

    async def fail_over(proxy, service, http):
        with Client(proxy.url) as threaded:
            async with AsyncClient(proxy.url) as asynchronous:
                new.redis.execute_command("REPLICAOF", "NO", "ONE")
                old.redis.execute_command("REPLICAOF", "127.0.0.1", free_port())
                # The address moves only after every client has reconnected to the server that was demoted.
                await asyncio.to_thread(eventually, lambda: service.log("lost Redis") and not asynchronous.heartbeat)
                proxy.port = new.port
                listing.write_text(f"{HEADER}\n{row('A')}{row('B')}")

                def all_show_the_halt():
                    states = [client.status("STOCK:B").state for client in (threaded, asynchronous)]
                    return [*states, http.get("/api/status").json().get("STOCK:B", {}).get("state")] == ["halted"] * 3

                await asyncio.to_thread(eventually, all_show_the_halt)

    with closing(Proxy(old.port)) as proxy:
        service = start_service("--redis", proxy.url, "--clock", "events", "--dashboard", "--port", 0)
        Namespace(old.redis).apply(*DAY)
        follow = [*HALTS, "follow", listing, "--every", "0.2s", "--redis", proxy.url]
        with (
            httpx.Client(base_url=service.logged("dashboard")["address"], timeout=60, trust_env=False) as http,
            Process(follow, stderr=subprocess.DEVNULL) as follower,
        ):
            try:
                eventually(lambda: Namespace(new.redis).status("STOCK:A") and http.get("/readyz").is_success)
                asyncio.run(fail_over(proxy, service, http))
                eventually(lambda: "STOCK:B" in http.get("/api/recent").text)
            finally:
                follower.terminate()


@pytest.mark.parametrize("policy", ["volatile-lru", "allkeys-lru"])
def test_eviction_is_warned_of_and_named_once(start_server, start_service, policy):
    server = start_server("--maxmemory", "64mb", "--maxmemory-policy", policy)
    server.redis.execute_command("ACL", "SETUSER", "service", "on", ">pw", *documented_acl("The service"))
    service = start_service("--redis", server.url.replace("//", "//service:pw@"), "--clock", "events")
    assert service.logged("Redis evicts keys")["policy"] == policy
    Namespace(server.redis).apply(*DAY)
    server.redis.config_set("maxmemory", 1)
    assert policy in service.logged("no longer leading")["cause"]
    eventually(
        lambda: server.redis.info("commandstats")["cmdstat_eval"]["calls"] >= 6
    )  # One EVAL follows each failure.
    server.redis.config_set("maxmemory", 0)
    service.logged("Redis is back")
    assert len(service.log("no longer leading")) == 1
    with Client(server.url, timeout_s=20) as client:
        assert client.may_trade("STOCK:IBM") is Verdict.HALTED


def test_a_failure_that_repeats_is_logged_once_and_waits_longer(caplog):
    error_log = ErrorLog(retry_step_s=0.05)
    waits = [error_log.record_failure(40, "lost", 0.5, cause="a cause") for _ in range(2000)]
    error_log.note_success()
    error_log.record_failure(40, "lost", 0.5, cause="another")
    assert (waits[0], waits[-1], waits == sorted(waits)) == (0, 0.5, True)
    assert [record.cause for record in caplog.records] == ["a cause", "another"]


def test_a_replica_is_refused_at_the_start(start_server):
    done = run("serve", "--redis", start_server("--replicaof", "127.0.0.1", free_port()).url)
    assert (done.returncode, done.stderr.count("\n"), "read-only replica" in done.stderr) == (1, 1, True)


def test_redis_6_is_refused_at_the_start(start_server):
    """Checks Redis 6's error text, and also a real Redis 6 if the variable REDIS_6 names its program."""
    words = "Error compiling script (new function): user_script:1: unexpected symbol near '#'"
    assert "older than Redis 7" in describe(redis.ResponseError(words))
    if binary := os.environ.get("REDIS_6"):
        done = run("serve", "--redis", start_server(binary=binary).url)
        assert (done.returncode, done.stderr.count("\n"), "older than Redis 7" in done.stderr) == (1, 1, True)


def test_a_redis_whose_disk_is_full_is_named_once(start_server, start_service):
    server = start_server()
    service = start_service("--redis", server.url, "--clock", "events")
    server.redis.config_set("save", "3600 1")
    resource.prlimit(server.process.pid, resource.RLIMIT_CORE, (0, 0))
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    server.redis.bgsave()
    assert "its disk" in service.logged("lost Redis")["cause"]
    assert "its disk" in run("serve", "--redis", server.url, "--clock", "events").stderr
    server.redis.config_set("save", "")
    service.logged("Redis is back")
    assert len(service.log("lost Redis")) == 1


def test_a_cluster_with_the_documented_users_and_while_it_is_down(start_server, start_service):
    users = [("--user", name, "on", ">pw", *documented_acl(who)) for name, who in zip("abc", WHO, strict=True)]
    node = start_server("--cluster-enabled", "yes", *(word for user in users for word in user))
    url = f"redis+cluster://{{}}:pw@127.0.0.1:{node.port}".format
    node.redis.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    node.stop(signal.SIGTERM)

    async def subscribe():
        with Client(url("b"), timeout_s=0.5) as threaded:
            async with AsyncClient(url("b"), timeout_s=0.5) as asynchronous:
                assert threaded.may_trade("NYSE") is asynchronous.may_trade("NYSE") is Verdict.UNKNOWN
                node.start()
                eventually(lambda: "cluster_state:ok" in node.redis.execute_command("CLUSTER", "INFO"))
                start_service("--redis", url("a"), "--clock", "events")
                Namespace(node.redis).apply(*DAY)
                assert await asynchronous.wait_until_open("NYSE", 20)
                assert threaded.wait_until_open("NYSE", 20)

    asyncio.run(subscribe())
    assert run("send", "halt", "CME", "--redis", url("c")).returncode == 0


@pytest.mark.parametrize("scheme", ["redis", "rediss", "redis+cluster", "redis+sentinel"])
def test_an_unknown_option_in_the_url_gets_one_sentence(scheme):
    url = f"{scheme}://:s3cret@127.0.0.1:{free_port()}{'/main' * ('sentinel' in scheme)}?colour=s3cret"
    for start in (Client(url).start, lambda: asyncio.run(AsyncClient(url).start())):
        with pytest.raises(InputError, match="option that is not valid") as caught:
            start()
        assert "s3cret" not in str(caught.value)
