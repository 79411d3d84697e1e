"""What an archive's files hold, how large they grow, and what `halts archive verify` finds in them."""

import shutil
from datetime import date, timedelta
from pathlib import Path

import pytest
from msgspec.structs import replace

from halts import Engine, Replay
from halts.engine import codec
from halts.rulebooks.rulebook import Rulebook
from halts.service.alerts.disk import Disk
from halts.service.failover.replica import Replica
from halts.store.archive import Archive, CommitPosition, files
from halts.store.archive.verify import verify_folder
from halts.store.journal import Batch
from halts.store.keys import Keys
from halts.store.playback import play_to

RULES = Rulebook()
STORED = Path(__file__).parents[1] / "stored"


def record(folder, events):
    """Archives each event as a commit of its own, as a live leader does. Returns the engine."""
    folder.mkdir(exist_ok=True)
    mark = CommitPosition(origin_ns=1, epoch="0de0fa5384d9", clock="wall", rules=RULES.fingerprint, writer="host:1:a")
    replica = Replica(Engine(RULES), mark, Archive(folder, "store"), RULES.fingerprint)
    replica.begin_epoch(mark, replica.engine.snapshot())
    for number, event in enumerate(events, 1):
        replica.engine.apply(line := codec.encode(event))
        mark = replace(mark, number=number, seq=replica.seq, events_id=f"{1741615200000 + number}-0")
        replica.pending = Batch(mark, [line])
        replica.confirm()
        replica.archive.wait()
    replica.archive.close()
    return replica.engine


def days(count, ids_a_day=2):
    """STOCK:OLD is halted on the first day, and each day has more events with ids."""
    dates = (day for n in range(2 * count + 7) if (day := date(2025, 3, 10) + timedelta(n)).weekday() < 5)
    yield {"time": "2025-03-10T14:00:00Z", "type": "halt", "subject": "STOCK:OLD"}
    for _, day in zip(range(count), dates, strict=False):
        yield {"time": f"{day}T15:00:00Z", "type": "clock"}
        for n in range(ids_a_day):
            kind = "resume" if n % 2 else "halt"
            yield {"time": f"{day}T15:00:00Z", "type": kind, "subject": "STOCK:NEW", "id": f"{day}/{n}"}


def quotes(count):
    yield {"time": "2025-03-10T14:00:00Z", "type": "reference", "symbol": "ES", "price": 5700}
    for n in range(count):
        yield {"time": f"2025-03-10T15:00:00.{n:06}Z", "type": "quote", "symbol": "ES", "bid": 5700, "ask": 5701}


def faults(folder):
    return [finding.text for finding in verify_folder(folder) if not finding.is_whole]


def test_commit_lines_take_under_a_tenth_of_a_busy_feed(tmp_path):
    record(tmp_path, quotes(2000))
    lines = (tmp_path / "2025-03-10.jsonl").read_bytes().splitlines()
    assert sum(len(line) for line in lines if line.startswith(b'{"type":"commit"')) < sum(map(len, lines)) / 10


def test_files_do_not_grow_with_the_days_before_and_no_id_is_forgotten(tmp_path):
    engine = record(tmp_path, days(10, ids_a_day=50))
    paths, warnings = files.day_files(tmp_path), []
    assert paths[-1].stat().st_size < 1.05 * paths[2].stat().st_size
    files.compress(paths[3])
    last = files.scan(paths[-1]).last
    assert play_to(paths[-1], last, RULES, warnings.append).engine.snapshot() == engine.snapshot()
    assert warnings == []
    paths[1].unlink()
    assert play_to(paths[-1], last, RULES, warnings.append).engine.status("STOCK:OLD").state == "halted"
    assert "50 event ids" in warnings[0]


def test_a_replay_begins_with_the_halts_in_force(tmp_path):
    record(tmp_path, days(3))
    paths = files.day_files(tmp_path)
    assert Replay(paths[-1]).intervals()[0].subject == "STOCK:OLD"
    assert [each.subject for each in Replay(*paths)].count("STOCK:OLD") == 1


def test_finished_days_are_compressed_and_replay_as_before(tmp_path, server):
    record(tmp_path, days(3))
    before = list(Replay(*files.day_files(tmp_path)))
    for _ in range(3):
        Disk(Archive(tmp_path, "store"), None, server.redis, Keys(), compress=True).check()
    assert [path.suffix for path in files.day_files(tmp_path)] == [".gz", ".gz", ".jsonl"]
    assert (list(Replay(*files.day_files(tmp_path))), faults(tmp_path)) == (before, [])


def test_verify_finds_every_changed_missing_or_cut_line_and_a_missing_file(tmp_path):
    record(tmp_path, days(3))
    assert faults(tmp_path) == []
    for path in files.day_files(tmp_path):
        whole = path.read_bytes()
        lines = whole.splitlines(keepends=True)
        for at, line in enumerate(lines):
            before, after = b"".join(lines[:at]), b"".join(lines[at + 1 :])
            for damaged in (before, before + line[:-1], before + after, before + line.replace(b"e", b"f", 3) + after):
                path.write_bytes(damaged)
                assert path.name in " ".join(faults(tmp_path)), (path, at)
        path.write_bytes(whole)
    (tmp_path / "2025-03-11.jsonl").unlink()
    assert "2025-03-11.jsonl, which is missing" in faults(tmp_path)[0]


@pytest.mark.parametrize(
    ("old", "new"), [(b'"type": "halt"', b'"type": "hale"'), (b'"number":3', b'"number":8'), (b":17,", b":1?,")]
)
def test_format_1_gets_the_checks_that_it_can(tmp_path, old, new):
    path = shutil.copy(STORED / "format-1" / "archive.jsonl", tmp_path / "2003-10-15.jsonl")
    assert faults(tmp_path) == []
    path.write_bytes(path.read_bytes().replace(old, new))
    assert "damage in" in faults(tmp_path)[0]


def test_the_stored_sample_of_format_2_opens_whole():
    folder = STORED / "format-2" / "archive" / "halts"
    assert faults(folder) == []
    last = files.day_files(folder)[-1]
    assert [span.subject for span in Replay(last).intervals()] == ["STOCK:OLD", "CBOE:OLD"]
    engine = play_to(last, files.scan(last).last, RULES, pytest.fail).engine
    assert engine.apply([*days(1)][2]) == []  # The id of the first day's halt is remembered.
