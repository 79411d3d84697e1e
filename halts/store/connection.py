"""From a URL to a Redis client: one server, a Sentinel group or a Cluster, with or without TLS."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from inspect import signature
from typing import Any
from urllib.parse import parse_qsl, unquote

from redis.backoff import NoBackoff
from redis.cluster import RedisCluster
from redis.connection import ConnectionPool, parse_url
from redis.exceptions import AuthenticationError, NoPermissionError, RedisClusterException, RedisError

from halts.errors import HaltsError, InputError

TIMEOUT_S = 2.0
STORE_ERRORS = (RedisError, RedisClusterException, OSError)

# redis-py gives its sync and asyncio clients one set of type hints, which fits neither.
Redis = Any

_URL = re.compile(r"(rediss?|unix)(?:\+(sentinel|cluster))?://(?:(.*)@)?([^/?@]*)([^?@]*)(?:\?(.*))?", re.DOTALL)
_CAUSES = {
    "unexpected symbol near '#'": "it is older than Redis 7, which Halts needs",
    "only replica": "it is a read-only replica, and Halts needs the master",
    "MISCONF": "it refuses writes because it cannot save to its disk, which may be full",
}


def redacted(url: str) -> str:
    """The URL without its user, password and options, for logs and errors."""
    match = _URL.fullmatch(url)
    if match is None or "?" in (match[3] or ""):
        return "(a Redis URL)"
    return f"{url.partition('://')[0]}://{match[4]}{match[5]}"


def connect(url: str) -> Redis:
    return connector(url)()


def connector(url: str, *, asyncio: bool = False) -> Callable[[], Redis]:
    """Check the URL, and return a function that makes a client. The function fails for a Cluster that is down.

    The client never retries: a write that timed out may have happened, and only the caller can find out.
    """
    match = _URL.fullmatch(url)
    if match is None:
        raise InputError(
            "--redis: expected a URL that starts redis://, rediss://, redis+sentinel:// or redis+cluster://"
        )
    scheme, group, login, hosts, path, query = match.groups("")
    library = "redis.asyncio" if asyncio else "redis"
    common = {
        "socket_timeout": TIMEOUT_S,
        "socket_connect_timeout": TIMEOUT_S,
        "protocol": 2,
        "retry": import_module(f"{library}.retry").Retry(NoBackoff(), 0),
    }
    try:
        if not group:
            _check_options(parse_url(url))
            return partial(import_module(library).Redis.from_url, url, **common)
        nodes = [(host.strip("[]"), int(port)) for host, _, port in (node.rpartition(":") for node in hosts.split(","))]
        options = parse_url(f"{scheme}://{login}{'@' * bool(login)}host?{query}")
        own = signature(RedisCluster).parameters if group == "cluster" else ("sentinel_username", "sentinel_password")
        _check_options({name: value for name, value in options.items() if name not in own})
        options = {name: value for name, value in options.items() if name not in ("host", "connection_class")}
        options |= common | ({"ssl": True} if scheme == "rediss" else {})
        if group == "sentinel":
            return _through_sentinel(library, nodes, path, dict(parse_qsl(query)), options)
        cluster = import_module(f"{library}.cluster")
        # By default redis-py replaces the URL's nodes with those it finds, and so misses a replica that joins later.
        return lambda: cluster.RedisCluster(
            startup_nodes=[cluster.ClusterNode(*node) for node in nodes], dynamic_startup_nodes=False, **options
        )
    except (ValueError, TypeError, AttributeError, RedisError):
        # The error names no option, since part of a password with an unescaped `&` or `?` is parsed as an option.
        raise InputError(f"--redis: {redacted(url)} has a port, database or option that is not valid") from None


def _check_options(options: dict[str, Any]) -> None:
    """Validate the options without opening a socket. redis-py would not check them until it first connects."""
    ConnectionPool(**options).make_connection()


def _through_sentinel(
    library: str, nodes: list[tuple[str, int]], path: str, query: dict[str, str], options: dict[str, Any]
) -> Callable[[], Redis]:
    name, _, database = unquote(path).strip("/").partition("/")
    if not name:
        raise InputError("--redis: name the master, as in redis+sentinel://host:26379,host:26380/mymaster")
    options = {key: value for key, value in options.items() if not key.startswith("sentinel_")}
    own = options | {"username": query.get("sentinel_username"), "password": query.get("sentinel_password")}
    own |= {"socket_timeout": TIMEOUT_S / 4, "socket_connect_timeout": TIMEOUT_S / 4}
    sentinel = import_module(f"{library}.sentinel").Sentinel(nodes, sentinel_kwargs=own)
    return partial(sentinel.master_for, name, **options | {"db": int(database or 0)})


def close_connections(redis: Redis) -> None:
    """Close all connections: after a failover behind one address, only a new connection reaches the new master."""
    if not isinstance(redis, RedisCluster):  # A Cluster's client finds the new master itself.
        redis.connection_pool.disconnect()


def eviction_policy(redis: Redis, key: str, *, has_evicted: bool = False) -> str | None:
    """The eviction policy of the server that holds `key`, or None if that server cannot evict or refuses to answer.

    With `has_evicted`, the result is also None unless the server has already evicted a key.
    """
    with suppress(*STORE_ERRORS):
        # Managed services forbid CONFIG. A script takes INFO to the right node of a Cluster.
        info = redis.eval("return redis.call('INFO', 'memory', 'stats')", 1, key).decode()
        facts: dict[str, str] = dict(re.findall(r"^(\w+):(\S*)", info, re.MULTILINE))
        policy = facts.get("maxmemory_policy")
        if policy != "noeviction" and facts.get("evicted_keys" if has_evicted else "maxmemory") != "0":
            return policy
    return None


def describe(error: Exception) -> str:
    if isinstance(error, AuthenticationError):
        return "it refused the user name or password"
    if isinstance(error, NoPermissionError):
        return f"the user lacks a permission ({error})"
    for words, cause in _CAUSES.items():
        if words in str(error):
            return cause
    # Sentinel's errors go on to print their connections' settings.
    return re.split(r"[<(]redis| : ", str(error))[0].rstrip(". ")[:200] or type(error).__name__


@contextmanager
def redis_client(url: str) -> Iterator[Redis]:
    """A client that lasts for the block. A Redis error that escapes the block becomes a one-sentence HaltsError."""
    try:
        with connect(url) as redis:
            yield redis
    except (RedisError, RedisClusterException) as error:
        raise HaltsError(f"cannot use Redis at {redacted(url)}: {describe(error)}") from None


def read_streams(response: Any) -> dict[str, list[tuple[str, dict[bytes, bytes]]]]:
    """An XREAD's reply, by stream."""
    return {name.decode(): [(key.decode(), fields) for key, fields in entries] for name, entries in response or ()}
