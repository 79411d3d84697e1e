"""Types every example in docs/first-day.md, from top to bottom."""

import shutil

import pytest
from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from tests.conftest import missing
from tests.feeds.stand_ins.market import Market
from tests.feeds.stand_ins.yahoo import Yahoo
from tests.servers import Namespace, eventually, free_port


@pytest.mark.slow
def test_the_tutorial(read, tmp_path, monkeypatch, request):
    shutil.which("curl") or missing("curl")
    port, redis_port = free_port(), free_port()
    settings = {"DASHBOARD": "true", "PORT": port, "REDIS_PORT": redis_port, "START_AT": "2020-03-09T09:30:05-04:00"}
    for name, value in settings.items():
        monkeypatch.setenv(f"HALTS_{name}", str(value))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    redis = Redis("127.0.0.1", redis_port, decode_responses=True, protocol=2, retry=Retry(NoBackoff(), 0))
    yahoo = Yahoo(Market(redis))
    request.addfinalizer(yahoo.stop)
    page, stand_in = read("first-day.md"), {"feed yahoo": f"feed yahoo={yahoo.url}"}

    def states(namespace):
        return [Namespace(redis, namespace).status(venue).get("state") for venue in ("NYSE", "CME", "CBOT", "CBOE")]

    page.start(stand_in)
    eventually(lambda: states("halts") == ["open", "unknown", "unknown", "open"], timeout=60)
    assert "leading" in page.log_path.read_text()
    page.type(stand_in | {"--check": "--check --seconds 1"})
    page.type()
    page.type()
    page.type({"8330": port})
    assert page.interrupt() == 0

    monkeypatch.setenv("HALTS_DASHBOARD", "false")
    monkeypatch.delenv("HALTS_START_AT")
    page.start()
    eventually(lambda: states("drill") == ["unknown"] * 4, timeout=60)
    page.type()
    page.type()
    assert states("drill") == ["halted"] * 4
    page.type()
    assert states("drill") == ["open", "unknown", "unknown", "open"]
    assert Namespace(redis, "drill").status("NYSE")["levels_reached"] == 0
    assert redis.keys("{halts}:*") == []
    assert page.interrupt() == 0
