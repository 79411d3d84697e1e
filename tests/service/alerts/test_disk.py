"""A limit on the size of files stands in for a full disk."""

import os
import resource
import shutil
import signal
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest
import redis

from halts.client import Client, Verdict
from halts.service.alerts.disk import Disk
from halts.store.archive import Archive
from halts.store.embedded.persistence import Persistence
from halts.store.keys import Keys
from tests.made_up import REFERENCES, at
from tests.servers import Namespace, eventually, json_lines, run

LIMIT = 2**17


@pytest.fixture
def full(start_service, tmp_path):
    """A service and its embedded server, which have run out of room and then published a halt."""
    flags = ["--data-dir", tmp_path / "data", "--clock", "events", "--redis-port", 0]
    service = start_service(*flags)
    url = service.logged("connected")["redis"]
    store = Namespace(redis.Redis.from_url(url, decode_responses=True))
    store.apply(*REFERENCES)
    pids = service.pid, store.redis.info()["process_id"]

    def limit(size):
        for pid in pids:
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    limit(LIMIT)
    with suppress(redis.ResponseError):
        store.send(*[at("09:00:00", "clock")] * (LIMIT // 40))
    service.logged("the disk is full")
    store.apply(*[at("09:00:00", "clock")] * (LIMIT // 40), at("09:00:00", "halt", subject="STOCK:IBM"))
    service.logged("cannot write the archive")
    return SimpleNamespace(service=service, url=url, store=store, flags=flags, pids=pids, limit=limit)


def test_publishing_goes_on_with_a_full_disk_and_is_saved_later(full, start_service):
    with Client(full.url, timeout_s=20) as client:
        assert client.may_trade("STOCK:IBM") is Verdict.HALTED
    assert full.store.redis.info()["process_id"] == full.pids[1]
    published = full.store.stream("changes")
    full.limit(resource.RLIM_INFINITY)
    assert full.service.stop() == 0
    assert [len(full.service.log(start)) for start in ("the disk is", "cannot write", "the embedded")] == [1, 1, 1]
    files = Path(full.service.logged("connected")["archive"]).glob("*.jsonl")
    assert json_lines(run("replay", *files, "--format", "jsonl").stdout) == published
    url = start_service(*full.flags).logged("connected")["redis"]
    assert Namespace(redis.Redis.from_url(url, decode_responses=True)).stream("changes") == published


def test_data_that_a_full_disk_left_behind_is_not_believed(full):
    full.service.stop(signal.SIGKILL)
    os.kill(full.pids[1], signal.SIGKILL)
    assert "may lack a halt" in eventually(lambda: run("serve", *full.flags).stderr)


def test_saving_stops_before_the_disk_is_full_and_starts_again_with_room(server, tmp_path, monkeypatch):
    persistence, usage = Persistence(tmp_path), SimpleNamespace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    monkeypatch.setattr("halts.store.embedded.persistence.RETRY_S", 0)
    for _ in range(2):
        persistence.adjust(server.redis)
        assert not server.redis.info("persistence")["aof_enabled"]
    usage.free = 10**9
    eventually(lambda: not persistence.adjust(server.redis))
    assert server.redis.info("persistence")["aof_enabled"]
    persistence.check_saved()


def test_a_filling_disk_is_warned_of_once(server, tmp_path, monkeypatch, caplog):
    disk = Disk(Archive(tmp_path, "store"), None, server.redis, Keys())
    for free_gb, warnings in [(50, 0), (1, 1), (0.5, 1), (50, 1), (1, 2)]:
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free_gb=free_gb: SimpleNamespace(free=free_gb * 10**9))
        disk.check()
        assert caplog.text.count("nearly full") == warnings


def test_old_archives_go_only_when_asked_and_never_the_one_in_use(server, start_service, tmp_path):
    folder = tmp_path / "archive" / "halts"
    folder.mkdir(parents=True)
    names = ["2003-10-01.jsonl.gz", "2003-10-12.jsonl", "2003-10-13.jsonl", "2003-10-15.jsonl"]
    for age, name in enumerate(names):
        (folder / name).touch()
        os.utime(folder / name, (age, age))
    Disk(Archive(folder, "store"), None, server.redis, Keys()).check()
    assert len(list(folder.iterdir())) == 4
    service = start_service("--redis", server.url, "--clock", "events", "--data-dir", tmp_path, "--keep-archives", 2)
    service.logged("deleted an old archive")
    service.stop()
    assert sorted(path.name for path in folder.glob("2003*")) == [names[0], *names[2:]]
