"""The archive replays to the records that were published, whatever happened while it was written."""

import json
import signal
from pathlib import Path

from halts import Replay
from halts.engine import codec
from halts.store.archive import Archive, CommitPosition, read
from tests.made_up import REFERENCES, at, now, offer, price
from tests.servers import eventually, json_lines, run


def replayed(folder):
    outputs = (json.loads(codec.encode_output(output)) for output in Replay(*sorted(folder.glob("*.jsonl"))))
    return [output for output in outputs if output["type"] == "status"]


def test_the_archive_replays_to_the_published_records_across_a_kill_and_a_new_day(server, store, start_service):
    flags = ["--redis", server.url, "--clock", "events"]
    service = start_service(*flags)
    folder = Path(service.logged("connected")["archive"])
    store.apply("nonsense")
    store.apply(*REFERENCES, offer("09:00:00", "ES", 1000), "nonsense", at("09:11:00", "clock"))
    eventually((folder / "2003-10-15.jsonl").exists)
    service.stop(signal.SIGKILL)
    with (folder / "2003-10-15.jsonl").open("ab") as file:
        file.write(b'{"time":"2003-10-15T15:00:00Z","type":"halt","subject":"CME"}\n{"time":"20')
    service = start_service(*flags)
    store.apply(price("09:05:00", "DJIA", 8850), at("23:00:00", "clock"))
    store.apply({"time": "2003-10-16T10:00:00-05:00", "type": "halt", "subject": "CBOE"})
    service.stop()
    assert [path.stem for path in sorted(folder.glob("*.jsonl"))] == ["2003-10-15", "2003-10-16"]
    assert replayed(folder) == store.stream("changes")
    second_day = json_lines(run("replay", folder / "2003-10-16.jsonl", "--format", "jsonl").stdout)
    assert second_day == store.stream("changes")[-len(second_day) :]


def test_a_wall_clock_archive_keeps_timers_and_late_and_early_events(server, store, start_service):
    service = start_service("--redis", server.url)
    standby = start_service("--redis", server.url, until="standing by")
    store.apply({"time": now(), "type": "halt", "subject": "STOCK:A", "until": now(0.7)})
    store.apply({"time": now(3), "type": "halt", "subject": "STOCK:B"})
    eventually(lambda: store.status("STOCK:A")["state"] == "open")
    service.stop()
    standby.logged("leading")
    eventually(lambda: store.get("heartbeat"))
    store.apply({"time": now(-100), "type": "resume", "subject": "STOCK:B"})
    standby.stop()
    published = store.stream("changes")
    assert replayed(Path(service.logged("connected")["archive"])) == published[:-2]
    assert replayed(Path(standby.logged("connected")["archive"])) == published


def test_streams_are_trimmed_behind_the_archive_and_memory_stays_flat(server, store, rehearsal):
    """A usual day has about 23,400 index values, one a second."""
    store.apply(*REFERENCES)

    def kept_bytes():
        entries = [*server.redis.xrange("{halts}:events"), *server.redis.xrange("{halts}:journal")]
        return sum(len(fields["data"]) for _, fields in entries)

    ten_ticks = "\n".join(json.dumps(price(f"HH:MM:SS.{n}", "DJIA", 9750 + n)) for n in range(10))
    for tenth in range(10):
        for second in range(tenth * 2340, (tenth + 1) * 2340, 30):
            clocks = (
                f"{8 + (s + 1800) // 3600:02}:{(s + 1800) // 60 % 60:02}:{s % 60:02}"
                for s in range(second, second + 30)
            )
            last_id = store.send(*(ten_ticks.replace("HH:MM:SS", clock) for clock in clocks))
        store.wait_for(last_id)
        # 42 MB go through the two streams. A trim waits for the disk, which may be slow.
        eventually(lambda: kept_bytes() < 10 * 2**20)
    rehearsal.stop()
    folder = Path(rehearsal.logged("connected")["archive"])
    assert (folder / "2003-10-15.jsonl").read_text().count('"price"') >= 234_000


def test_a_failed_write_leaves_no_hole(tmp_path):
    def mark(number):
        return CommitPosition(origin_ns=1, epoch="e", number=number, clock="events", rules="r")

    folder, day = tmp_path / "archive", "2003-10-15"
    folder.mkdir()
    archive = Archive(folder, "store")
    archive.begin(day, mark(0), lambda: archive.prepare(day, mark(0), b"{}"))
    archive.close()
    folder.rename(tmp_path / "away")
    archive.append(b'{"n":1}', mark(1), day)
    (tmp_path / "away").rename(folder)
    archive.append(b'{"n":2}', mark(2), day)
    assert archive.sync() == mark(0)
    for number in (1, 2):
        archive.append(json.dumps({"n": number}).encode(), mark(number), day)
    archive.close()
    with archive.path.open("rb") as file:
        assert [commit.position.number for commit in read(file, "archive")] == [0, 1, 2]
