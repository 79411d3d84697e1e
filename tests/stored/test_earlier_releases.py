"""Runs each earlier release against today's code, to test two promises: programs keep working, and stored data opens.

In the names of these tests, "its" means the earlier release's. Today's code may add to anything that a release had.
"""

import json
import os
import re
import signal
from datetime import datetime
from pathlib import Path

import pytest

from halts import Engine, Replay
from halts.engine import codec
from halts.engine.view import EngineView
from halts.readers import days
from tests import made_up
from tests.processes import Process
from tests.servers import eventually, json_lines
from tests.service.in_process import WallClock, serving
from tests.stored import program
from tests.stored.long_weekend import END, START, at, between, order, stamp
from tests.stored.program import plain, play

HERE = Path(__file__).parent
FACTS = ("subject", "state", "reason", "level", "until", "triggers", "levels_reached", "limit_down", "equity_exercise")


def facts(records):
    return [{name: record.get(name) for name in FACTS} for record in records]


def records_in(outputs):
    return [output for output in outputs if output.get("type", "status") == "status"]


def answers_in(outputs):
    """The answers to requests. A report that no request asked for, such as that an order lapsed, has no id."""
    return [output for output in outputs if output.get("type") == "answer" and output["id"] is not None]


def lacking(wanted, found):
    return [each for each in wanted if each not in found]


# Programs written for the release, against today's service

# What `may_trade` must answer for each subject at each moment.
VERDICTS = {
    "Fri 02:00": {"CME": "yes", "CBOE:SPXW": "yes", "CBOE:XYZ": "closed", "NYSE": "closed", "STOCK:ABC": "halted"},
    "Fri 03:05": {"CME": "yes", "CBOE:SPX": "halted"},
    "Fri 08:00": {"NYSE": "closed", "STOCK:IBM": "closed"},
    "Fri 10:05": dict.fromkeys(["NYSE", "CME", "CBOT", "CBOE", "STOCK:IBM", "CBOE:XYZ"], "halted"),
    "Fri 15:55": {"STOCK:IBM": "yes", "CBOE:XYZ": "yes", "CBOE:ABC": "halted", "CBOE:SPXW": "halted"},
    "Fri 16:00": {"STOCK:IBM": "closed", "CBOE:XYZ": "closed", "CBOE:SPY": "yes", "CME": "yes"},
    "Fri 16:30": {"CBOE:SPY": "closed", "CBOE:SPX": "yes", "CBOE:SPXW": "yes"},
    "Mon 10:00": {"NYSE": "closed", "CME": "yes", "CBOE:SPX": "yes", "CBOE:XYZ": "closed"},
    "Mon 14:00": {"CME": "closed", "CBOE:SPX": "closed"},
    END: {"STOCK:ABC": "yes", "CBOE:OEX": "yes"},
}


@pytest.mark.parametrize("kind", ["Client", "AsyncClient"])
def test_its_clients_follow_a_modern_day(old, server, store, rehearsal, kind):
    store.apply(*between(START, "Thu 17:30"))
    old(f"len(subscriber := subscribe({kind!r}, {server.url!r})), bool(client := subscriber[0])")
    eventually(lambda: old("len(subscriber[1])") >= 4)
    first, before = len(store.stream("changes")), "Thu 17:30"
    for moment, verdicts in VERDICTS.items():
        store.apply(*between(before, moment))
        before = moment
        eventually(lambda: old("subscriber[1][-1].seq") == store.get("mark")["seq"] and old("client.heartbeat"))
        assert old(f"{{each: client.may_trade(each) for each in {[*verdicts]}}}") == verdicts, moment
        assert old("client.statuses()").keys() >= {"NYSE", "CME", "CBOT", "CBOE"}
        assert facts([old("client.status('CME')")]) == facts([store.status("CME")])
        terms = "kind='index', style='american', settlement='cash', expiration='2025-06-20'"
        restricted = moment in ("Fri 03:05", "Fri 10:05")
        assert old(f"client.may_exercise('XYZ', {terms})") == ("restricted" if restricted else "yes"), moment
        if moment == "Fri 03:05":
            assert old("[client.may_trade('CME', 'sell', each) for each in (4650, 4649)]") == ["locked", "beyond_limit"]
    assert facts(old(f"[each for each in subscriber[1] if each.seq > {first}]")) == facts(
        store.stream("changes")[first:]
    )


def test_its_commands_follow_a_modern_day(old, server, store, rehearsal, tmp_path, monkeypatch):
    monkeypatch.setenv("HALTS_REDIS", server.url)
    store.apply(*between(START, "Thu 17:30"))
    first, watched = len(store.stream("changes")), tmp_path / "watched"
    with watched.open("w") as out, Process([*old.halts, "watch", "--format", "jsonl"], stdout=out) as watch:
        try:
            eventually(lambda: watched.read_text().count("\n") >= 4)
            (tmp_path / "day.jsonl").write_text("\n".join(map(json.dumps, between("Thu 17:30", "Fri 16:05"))))
            assert '"outcome":"filled"' in old.run("send", tmp_path / "day.jsonl")
            assert re.search(r"CBOE:SPXW +HALTED", old.run("status"))
            store.apply(*between("Fri 16:05", "Mon 10:00"))
            old.run("send", "halt", "CBOE:VIX", "until=20m", f"time={stamp('Mon 10:00')}")
            shown = json_lines(old.run("status", "NYSE", "CME", "CBOE:VIXW", "--format", "jsonl"))
            assert [record["state"] for record in shown] == ["closed", "open", "halted"]
            published = store.stream("changes")[first:]
            eventually(lambda: f'"seq":{published[-1]["seq"]},' in watched.read_text())
        finally:
            watch.kill()
    assert lacking(facts(published), facts(json_lines(watched.read_text()))) == []


def test_it_decodes_every_record_of_the_bundled_days(old):
    lines = [codec.encode_output(record).decode() for day in days.names() for record in Replay(day)]
    old(f"len([*map(codec().decode_status, {lines})])")
    # Release 1 has no fields for the record of a single contract, such as CME:NQ, so it need only decode that record.
    known = [line for line in lines if old.number > 1 or not json.loads(line)["subject"].startswith(("CME:", "CBOT:"))]
    for line, fields in zip(known, old(f"decode({known})"), strict=True):
        assert fields.items() <= json.loads(line).items()


# Data that the release stored, in today's code

MOMENTS = ["Fri 03:05", "Fri 10:05", "Fri 16:05", "Mon 10:00"]  # CBOE's night halt, NYSE's, the close, a holiday.
STOPS = pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "killed"])


@pytest.fixture
def leave_data(old, server, store, start_service, tmp_path):
    """A function that runs the release's service through some events, stops it, and returns its archive folder."""

    def leave(events, stop, wall_clock=""):
        options = ["--redis", server.url, "--data-dir", tmp_path, "--clock", "wall" if wall_clock else "events"]
        service = start_service(*options, program=old.halts, env=os.environ | {"WALL_CLOCK": wall_clock})
        store.apply(*events)
        store.wait_for(last_id := store.send(events[-1] | {"type": "clock"}))
        # A release writes its archive after Redis, and on a new date only once a low-priority child has made a heading.
        archive = tmp_path / "archive" / "halts"
        eventually(lambda: any(f'"{last_id}"' in path.read_text() for path in archive.glob("*.jsonl")), timeout=60)
        service.stop(stop)
        assert store.stream("rejected") == []
        server.redis.delete("{halts}:lease", "{halts}:heartbeat")  # Saves waiting for these keys to expire.
        return archive

    return leave


def repeats(moment):
    """The events so far that have an id, and that Halts must therefore recognise if they are sent again."""
    return [event for event in between(START, moment) if "id" in event]


def check_the_statuses(moment, status_of):
    for subject, record in {each["subject"]: each for each in records_in(play(between(START, moment))[0])}.items():
        if (found := status_of(subject)) or record["state"] != "open":  # A halt that is over needs no record.
            assert facts([found or {}]) == facts([record])


def check_the_day_went_on(moment, records, fills):
    """After the moment, the records and fills must be those of a day that today's code ran from the start."""

    def later(outputs):
        return [o for o in outputs if datetime.fromisoformat(o["time"]) > datetime.fromisoformat(stamp(moment))]

    def trades(outputs):
        return [(o["buyer"], o["seller"], o["size"]) for o in later(outputs) if o.get("type") == "fill"]

    expected, _ = play(between(START, END))
    assert facts(later(records)) == facts(later(records_in(expected)))
    assert trades(fills) == trades(expected)
    changes = [(record["subject"], record["state"], record["time"][8:16]) for record in records]
    assert lacking([("NYSE", "halted", "27T14:00"), ("STOCK:ABC", "open", "27T15:00")], changes) == []


@STOPS
@pytest.mark.parametrize("moment", MOMENTS)
def test_its_redis_data_goes_on(leave_data, server, store, start_service, tmp_path, moment, stop):
    archive = leave_data(between(START, moment), stop)
    published, answers = store.stream("changes"), answers_in(store.stream("answers"))
    halts = [record for record in published if record["state"] == "halted"]
    assert lacking(facts(halts), facts(plain(list(Replay(*sorted(archive.glob("*.jsonl"))))))) == []

    start_service("--redis", server.url, "--data-dir", tmp_path, "--clock", "events")
    store.apply(*repeats(moment))
    assert answers_in(store.stream("answers")) == answers * 2
    check_the_statuses(moment, store.status)
    store.apply(*between(moment, END))
    assert store.stream("rejected") == []
    check_the_day_went_on(moment, store.stream("changes")[len(published) :], store.stream("fills"))


@STOPS
@pytest.mark.parametrize("old", [1], indirect=True, ids="release {}".format)
def test_a_trade_that_it_made_after_16_00_stands(leave_data, server, store, start_service, stop):
    """Release 1 kept every class open until 16:15. Today's shorter hours must not undo a fill that it reported."""
    trade = order("Fri 16:02", "late", "sell", 2)
    leave_data([*between(START, "Fri 16:01"), trade, at("Fri 16:05", "clock")], stop)
    answer, last_fill = store.stream("answers")[-1], store.stream("fills")[-1]
    assert answer["outcome"] == "filled"
    start_service("--redis", server.url, "--clock", "events")
    store.apply(trade, *between("Fri 16:05", "Fri 16:10"))
    assert store.stream("answers")[-2] == answer
    assert store.stream("fills")[-1]["number"] == last_fill["number"] + 1


@pytest.mark.parametrize("emptied", [False, True], ids=["from Redis", "from the archive"])
def test_its_wall_clock_service_goes_on(leave_data, server, store, emptied):
    """A wall-clock service shows a market with no prices as unknown, so this test checks only halted subjects."""
    archive = leave_data(between(START, "Fri 10:00"), signal.SIGKILL, wall_clock=stamp("Fri 10:00"))
    subjects = ["NYSE", "CME", "CBOT", "CBOE", "STOCK:ABC", "CBOE:ABC", "CBOE:OEX"]
    before, answers = facts(map(store.status, subjects)), store.stream("answers")
    assert {record["state"] for record in before} == {"halted"}
    if emptied:
        server.redis.flushall()
    clock = WallClock(stamp("Fri 10:05"))
    with serving(server, archive, now_ns=clock):
        store.apply(*repeats("Fri 10:00"), at("Fri 10:05", "cancel", id="c1", order="o1"))
        assert facts(map(store.status, subjects)) == before
        *again, cancel = store.stream("answers")[-len(answers) - 1 :]
        assert (again, cancel["outcome"], cancel["cancelled"]) == (answers, "cancelled", 10)
        clock.set(stamp("Tue 10:00"))
        store.apply(*between("Tue 09:00", "Tue 10:00"))
        assert [store.status(subject)["state"] for subject in ("NYSE", "STOCK:ABC")] == ["halted", "halted"]
        assert store.status("NYSE")["triggers"][0] == "4464.00"


@pytest.mark.parametrize("moment", MOMENTS)
def test_its_snapshot_goes_on(old, moment):
    outputs, snapshot = old(f"play({between(START, moment)})")
    engine = Engine.restore(snapshot)
    again = plain([output for event in [*repeats(moment), at(moment, "clock")] for output in engine.apply(event)])
    assert lacking(answers_in(outputs), again) == []
    latest = {record.subject: plain(record) for record in EngineView(engine).records()}
    check_the_statuses(moment, latest.get)
    later = plain([output for event in between(moment, END) for output in engine.apply(event)])
    check_the_day_went_on(moment, records_in(later), later)


def check_same_halts_and_limits(old, path):
    def halts_and_limits(outputs):
        records = records_in(outputs)
        return {(r["subject"], r["time"], r["reason"], r["until"]) for r in records if r["state"] == "halted"} | {
            (r["subject"], r["limit_down"], str(r["triggers"])) for r in records
        }

    in_2003 = [*made_up.REFERENCES, made_up.offer("13:00:00", "ES", 950), made_up.price("13:20:00", "DJIA", 8850)]
    for events in (between(START, END), [*in_2003, made_up.at("15:30:00", "clock")]):
        assert (
            halts_and_limits(old(f"play({events}, {str(path)!r})")[0]) - halts_and_limits(play(events, path)[0])
            == set()
        )


_, *PARTS = re.split(r"^# --- (.*)$", (HERE / "release_1_rulebooks.toml").read_text(), flags=re.MULTILINE)


@pytest.mark.parametrize("text", PARTS[1::2], ids=PARTS[::2])
def test_its_rulebooks_apply(old, tmp_path, text):
    (tmp_path / "rules.toml").write_text("format = 1" + text)
    check_same_halts_and_limits(old, tmp_path / "rules.toml")


def test_a_copy_of_each_of_its_bundled_rulebooks_applies(old):
    """A release refuses its own quarters.toml as a user's rulebook, so that file is left out."""
    paths = [path for path in (old.folder / "config" / "rulebooks").glob("*.toml") if path.stem != "quarters"]
    assert {path.stem for path in paths} >= {"nyse", "cme", "cbot", "cboe", "allocation"}
    for path in sorted(paths):
        check_same_halts_and_limits(old, path)


# The release's public names, commands, routes and keys


def test_its_names_take_the_same_arguments(old):
    before, today = old("names()"), program.names()
    assert lacking(before, today) == []
    for name, parameters in before.items():
        for parameter, now in (today[name] or {}).items() if parameters else ():
            then = parameters.pop(parameter, None)
            if then is None:
                assert now["default"] or now["kind"].startswith("VAR_"), f"{name} needs a new argument, {parameter}"
            else:
                assert then["place"] in (None, now["place"]), f"{name} has moved {parameter}"
                assert now["kind"] in (then["kind"], "POSITIONAL_OR_KEYWORD"), f"{name} has narrowed {parameter}"
                assert then["default"] in (None, now["default"]), f"{name} has another default for {parameter}"
        assert not parameters, f"{name} has lost these parameters"


def test_its_commands_flags_routes_and_keys_exist(old, server):
    assert lacking(old("commands()"), program.commands()) == []
    assert lacking(old(f"routes({server.url!r})"), program.routes(server.url)) == []
    assert lacking(old("keys()"), program.keys()) == []
