"""Whatever happens to the archives and to Redis, a start either keeps every halt or is refused with a way out."""

import gzip
import random
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

from halts.errors import HaltsError
from halts.rulebooks.rulebook import Rulebook
from halts.service.service import Service
from halts.store.archive import Archive, files
from halts.store.connection import connect
from halts.store.keys import Keys
from halts.store.timeouts import Timeouts
from tests.crash_days import SEEDED_DAYS
from tests.servers import Namespace, eventually
from tests.service.in_process import WallClock, serving

KEYS, RULES = Keys(), Rulebook()
STOCKS = ["STOCK:AAA", "STOCK:BBB", "STOCK:CCC", "STOCK:DDD"]
NO_WAITS = Timeouts(lease_s=0.05, poll_s=0.002, grace_s=0, retry_refused_s=0)


def dump(redis):
    return {
        key: redis.dump(key) for key in redis.scan_iter() if key.decode() not in (KEYS.lease, KEYS.heartbeat, KEYS.view)
    }


def load(redis, values):
    redis.flushall()
    for key, value in values.items():
        redis.restore(key, 0, value)


@pytest.fixture
def past(server, store, tmp_path):
    """Two instances take turns on one data folder, and halt a stock on each of four days."""
    parent, dumps = tmp_path / "past", []
    with connect(server.url) as redis:
        for name, days in (("halts", (0, 1)), ("halts+2", (2, 3))):
            (parent / name).mkdir(parents=True)
            clock = WallClock(f"2025-03-1{days[0]}T10:00:00-04:00")
            with serving(server, parent / name, now_ns=clock):
                for day in days:
                    clock.set(time := f"2025-03-1{day}T10:00:10-04:00")
                    store.apply({"time": time, "type": "halt", "subject": STOCKS[day], "id": day})
                    eventually((parent / name / f"{time[:10]}.jsonl").exists)
                    store.apply({"time": time, "type": "halt", "subject": f"CBOE:X{'ABCD'[day]}"})
                    dumps.append(dump(redis))
        yield SimpleNamespace(folder=parent, dumps=[*dumps, dump(redis)], redis=redis, url=server.url)


def start(past, parent, accept_loss=None):
    """Starts and stops a service. Returns the stocks that it halted, or its refusal."""
    (parent / "halts").mkdir(exist_ok=True)
    archive, clock = Archive(parent / "halts", "another address"), WallClock("2025-03-13T11:00:00-04:00")
    with connect(past.url) as redis, ThreadPoolExecutor(1) as pool:
        service = Service(redis, KEYS, RULES, archive, "wall", clock, timeouts=NO_WAITS, accept_loss=accept_loss)
        running = pool.submit(service.run)
        try:
            eventually(lambda: running.done() or past.redis.exists(KEYS.heartbeat))
            halted = [stock for stock in STOCKS if Namespace(past.redis).status(stock).get("state") == "halted"]
        finally:
            service.stop()
        try:
            running.result()
        except HaltsError as refusal:
            return str(refusal)
    past.redis.delete(KEYS.lease, KEYS.heartbeat)
    return halted


def changed(chance, data):
    at = chance.randrange(len(data))
    return data[:at] + bytes([data[at] ^ chance.randrange(1, 128)]) + data[at + 1 :]


def damage_files(chance, parent):
    paths = sorted(path for path in parent.rglob("*") if path.is_file() and path.stat().st_size)
    if not paths:
        return
    path = chance.choice([*paths, *[each for each in paths if "+2" in str(each.relative_to(parent))] * 2])
    data = path.read_bytes()
    lines = data.splitlines(keepends=True)
    one, other = chance.randrange(len(lines)), chance.randrange(len(lines))
    match chance.randrange(9):
        case 0:
            path.write_bytes(changed(chance, data))
        case 1:
            path.write_bytes(data[: -chance.randint(1, min(len(data), 300))])
        case 2:
            path.write_bytes(b"".join(lines[:one]))
        case 3:
            path.write_bytes(b"".join(lines[:one] + lines[one + 1 :]))
        case 4:
            lines[one], lines[other] = lines[other], lines[one]
            path.write_bytes(b"".join(lines))
        case 5:
            second = chance.choice(paths)
            if (path.parent == parent) == (second.parent == parent):
                path.write_bytes(second.read_bytes())
                second.write_bytes(data)
        case 6:
            path.unlink()
        case 7 if path.parent != parent:
            shutil.rmtree(path.parent)
        case 8 if path.suffix == ".jsonl":
            files.compress(path)


def damage_redis(chance, past):
    redis = past.redis
    load(redis, chance.choice([{}, {}, chance.choice(past.dumps), *past.dumps[-2:]]))
    for key in (KEYS.mark, KEYS.snapshot, KEYS.journal, KEYS.status):
        if chance.random() < 0.2:
            redis.delete(key)
    if chance.random() < 0.3 and (snapshot := redis.get(KEYS.snapshot)):
        redis.set(KEYS.snapshot, changed(chance, snapshot))
    if chance.random() < 0.3 and (entries := redis.xrange(KEYS.journal)):
        fields = chance.choice(entries)[1]
        fields[b"data"] = changed(chance, fields[b"data"] or b" ")
        redis.delete(KEYS.journal)
        for entry_id, fields in entries:
            redis.xadd(KEYS.journal, fields, entry_id)


def evidence(past, parent):
    """The stocks whose halts have left a trace. The last instance's receipt testifies to all of them."""
    if (parent / "halts+2@receipt").exists():
        return STOCKS
    texts = [*past.redis.hkeys(KEYS.status), past.redis.get(KEYS.snapshot) or b""]
    texts += [path.read_bytes() for path in parent.rglob("*.jsonl")]
    return [stock for stock in STOCKS if any(stock.encode() in text for text in texts)]


@pytest.mark.soak
def test_no_halt_is_lost_in_silence(past, tmp_path):
    outcomes = set()
    for seed in range(SEEDED_DAYS):
        chance, parent = random.Random(seed), Path(shutil.copytree(past.folder, tmp_path / str(seed)))
        for _ in range(chance.randrange(4)):
            damage_files(chance, parent)
        damage_redis(chance, past)
        known, outcome = evidence(past, parent), start(past, parent)
        outcomes.add(type(outcome))
        if isinstance(outcome, str):
            refusal, outcome = outcome, start(past, parent, re.search(r"--accept-loss (\w+)", outcome)[1])
            assert isinstance(outcome, list), f"seed {seed}: the way out failed:\n{refusal}\n{outcome}"
            assert set(start(past, parent)) >= set(outcome), f"seed {seed}: the next start needed a person again"
        else:
            assert set(known) <= set(outcome), f"seed {seed}"
        shutil.rmtree(parent)
    assert outcomes == {str, list}


def test_the_newest_folder_is_restored_even_if_it_is_compressed_and_redis_has_moved(past):
    for path in past.folder.rglob("*.jsonl"):
        path.with_suffix(".jsonl.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    past.redis.flushall()
    assert start(past, past.folder) == STOCKS


def test_a_write_that_a_crash_cut_short_needs_no_person(past):
    with (past.folder / "halts+2" / "2025-03-13.jsonl").open("ab") as file:
        file.write(b'{"time":"2025-03-13T14:01:00Z","type":"pri')
    past.redis.flushall()
    assert start(past, past.folder) == STOCKS


def test_a_refusal_names_the_file_and_the_line(past):
    path = past.folder / "halts+2" / "2025-03-13.jsonl"
    lines = path.read_bytes().splitlines(keepends=True)
    at = next(at for at, line in enumerate(lines) if b"CBOE:XD" in line)
    path.write_bytes(b"".join(lines[: at + 2])[:-9])
    past.redis.flushall()
    assert re.search(rf"{re.escape(str(path))}:({at}|{at + 1}): the file is cut short", start(past, past.folder))


def test_a_full_disk_needs_a_person_only_if_redis_is_lost_too(past, server, store, monkeypatch):
    opened = Path.open

    def full(path, mode="r", *arguments, **options):
        if mode == "ab":  # A receipt is overwritten in place, which needs no more room.
            raise OSError(28, "No space left on device")
        return opened(path, mode, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", full)
        with serving(server, past.folder / "halts+2", now_ns=WallClock(time := "2025-03-13T10:30:00-04:00")):
            store.apply({"time": time, "type": "halt", "subject": "STOCK:LATE"})
    kept = dump(past.redis)
    past.redis.flushall()
    assert "halts+2@receipt shows that commit" in start(past, past.folder)
    load(past.redis, kept)
    assert (start(past, past.folder), store.status("STOCK:LATE")["state"]) == (STOCKS, "halted")
