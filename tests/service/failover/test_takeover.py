"""A standby takes over early from a dead leader, but never from a leader that is only slow."""

import signal
import time
from contextlib import closing

import pytest

from tests.made_up import REFERENCES, at
from tests.servers import Namespace, Proxy, eventually
from tests.service.failover.test_redis_faults import documented_acl
from tests.service.in_process import serving

LEASE = "{halts}:lease"


@pytest.fixture
def start_pair(start_service):
    def start(url, store):
        leader = start_service("--redis", url, "--clock", "events")
        standby = start_service("--redis", url, "--clock", "events", until="standing by")
        store.apply(*REFERENCES)
        eventually(lambda: len(store.redis.pubsub_channels("{halts}:presence:*")) == 2)
        return leader, standby

    return start


def pause_with_a_long_lease(leader, store):
    """The long lease cannot expire during a test, however slow the machine is."""
    leader.send(signal.SIGSTOP)
    eventually(lambda: store.redis.pexpire(LEASE, 600_000) and not time.sleep(0.05) and store.redis.ttl(LEASE) > 60)
    let_the_standby_poll(store)


def let_the_standby_poll(store):
    def polls():
        return store.redis.info("commandstats")["cmdstat_xread"]["calls"]

    enough = polls() + 5
    eventually(lambda: polls() >= enough)


@pytest.mark.parametrize("way", ["direct", "proxy", "cluster", "sentinel"])
def test_a_silent_leader_keeps_its_lease_until_it_dies(start_server, start_pair, tmp_path, way):
    """The paused leader stands in for a leader that gets no CPU time on a busy machine."""
    user = ["--user", "service", "on", ">pw", *documented_acl("The service")]
    server = start_server(*user, "--cluster-enabled", "yes" if way == "cluster" else "no")
    store = Namespace(server.redis)
    with closing(Proxy(server.port)) as proxy:
        url = proxy.url if way == "proxy" else server.url
        if way == "cluster":
            server.redis.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
            eventually(lambda: "cluster_state:ok" in server.redis.execute_command("CLUSTER", "INFO"))
            url = url.replace("redis", "redis+cluster")
        elif way == "sentinel":
            (settings := tmp_path / "sentinel.conf").write_text(f"sentinel monitor main 127.0.0.1 {server.port} 1\n")
            url = start_server(settings, "--sentinel").url.replace("redis", "redis+sentinel") + "/main"
        leader, standby = start_pair(url.replace("//", "//service:pw@"), store)
        pause_with_a_long_lease(leader, store)
        assert f":{leader.pid}:" in server.redis.get(LEASE)
        leader.process.kill()
        eventually(lambda: store.leader() == standby.pid)
        standby.stop()


def test_a_leader_that_loses_a_connection_makes_another(server, store, start_pair):
    leader, standby = start_pair(server.url, store)
    let_the_standby_poll(store)
    standby.send(signal.SIGSTOP)
    server.redis.client_kill_filter(_type="pubsub")
    eventually(lambda: server.redis.pubsub_channels(f"{{halts}}:presence:*:{leader.pid}:*"))
    standby.send(signal.SIGCONT)
    pause_with_a_long_lease(leader, store)
    assert f":{leader.pid}:" in server.redis.get(LEASE)


def test_a_leader_that_is_wrongly_taken_for_dead_can_commit_nothing(server, store, start_pair):
    leader, standby = start_pair(server.url, store)
    pause_with_a_long_lease(leader, store)
    halt = store.send(at("09:00:00", "halt", subject="STOCK:A"))
    server.redis.client_kill_filter(_type="pubsub")
    store.wait_for(halt)
    leader.send(signal.SIGCONT)
    eventually(lambda: leader.log("no longer leading") or leader.log("lost Redis"))
    assert eventually(store.leader) == standby.pid
    assert [record["state"] for record in store.stream("changes") if record["subject"] == "STOCK:A"] == ["halted"]


def test_a_leader_that_never_showed_itself_keeps_its_lease(server, store, start_service, tmp_path):
    """A leader of release 1 never subscribes to a presence channel."""
    with serving(server, tmp_path, "events"):
        store.apply(*REFERENCES)
    server.redis.set(LEASE, "host:1:abcdef", px=600_000)
    start_service("--redis", server.url, "--clock", "events", until="standing by")
    let_the_standby_poll(store)
    assert server.redis.get(LEASE) == "host:1:abcdef"
