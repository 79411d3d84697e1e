"""Opens the sample files that releases stored in the middle of a made-up halt. Never edit or regenerate them."""

import json
from pathlib import Path

from halts import Engine, Replay
from halts.engine import codec
from tests.made_up import at, price

STORED = Path(__file__).with_name("format-1")
SERIES = {"class": "XYZ", "series": "NOV03 50 C"}
LATER = [
    at("08:33:00", "order", id="c2", side="sell", size=5, **SERIES),  # A repeat, which must not fill again.
    price("10:45:00", "DJIA", 8800),  # Level 1 cannot halt twice in a day.
    at("11:01:00", "order", id="c3", side="sell", size=30, **SERIES),
]


def check_the_day_went_on(outputs, option_class):
    changes = [(o["subject"], o["state"], o["time"][11:16]) for o in outputs if o["type"] == "status"]
    assert [change for change in changes if change[0] in ("NYSE", "STOCK:ABC")] == [
        ("NYSE", "open", "15:30"),
        ("STOCK:ABC", "open", "16:00"),
    ]
    assert [(o["buyer"], o["size"]) for o in outputs if o["type"] == "fill"] == [("c1", 10), ("DPM", 20)]
    assert (option_class["state"], option_class["by"]) == ("halted", "ops")


def test_stored_redis_data_goes_on(server, store, start_service):
    for key, value in json.loads((STORED / "redis.json").read_text()).items():
        if isinstance(value, str):
            server.redis.set(key, value)
        elif isinstance(value, dict):
            server.redis.hset(key, mapping=value)
        else:
            for entry_id, fields in value:
                server.redis.xadd(key, fields, entry_id)
    records, fills = len(store.stream("changes")), len(store.stream("fills"))
    start_service("--redis", server.url, "--clock", "events")
    store.apply(*LATER)
    changes = store.stream("changes")
    check_the_day_went_on(changes[records:] + store.stream("fills")[fills:], store.status("CBOE:OEX"))
    assert [record["seq"] for record in changes] == list(range(1, len(changes) + 1))


def test_a_stored_snapshot_goes_on():
    engine = Engine.restore((STORED / "snapshot.json").read_bytes())
    outputs = [json.loads(codec.encode_output(output)) for event in LATER for output in engine.apply(event)]
    check_the_day_went_on(outputs, codec.fields_of(engine.status("CBOE:OEX")))


def test_a_snapshot_of_format_2_goes_on_to_its_auction():
    engine = Engine.restore((STORED.with_name("format-2") / "snapshot.json").read_bytes())
    record, auction, fill = engine.apply(at("09:05:00", "resume", subject="CBOE:XYZ"))
    assert (record.state, auction["imbalance"]) == ("open", -10)
    assert (fill["buyer"], fill["seller"], fill["size"], fill["price"]) == ("M", "waits", 50, "4.00")


def test_a_snapshot_of_format_3_keeps_stocks_sources_and_each_senders_halt():
    engine = Engine.restore((STORED.with_name("format-3") / "snapshot.json").read_bytes())
    decision = engine.check("STOCK:IBM", "sell_short", 100, bid=100)
    assert (decision.verdict.value, decision.lower, decision.upper) == ("short_restricted", 95, 105)
    assert engine.may_trade("STOCK:GE").value == "unknown"  # It is not listed.
    engine.apply({"time": "2026-10-14T10:30:00-04:00", "type": "clock"})  # One of two senders' halts has ended.
    halt = engine.status("STOCK:XYZ")
    assert (halt.state, halt.kind, str(halt.began)) == ("halted", "news", "2026-10-14T13:45:00Z")


def test_a_stored_archive_replays_to_what_was_published():
    def facts(record):
        return record.seq, record.time, record.subject, record.state, record.until

    published = json.loads((STORED / "redis.json").read_text())["{halts}:changes"]
    expected = [facts(codec.decode_status(fields["data"])) for _, fields in published]
    assert list(map(facts, Replay(STORED / "archive.jsonl"))) == expected


def test_a_stored_rulebook_applies():
    rules = STORED / "rulebook.toml"
    assert any(record.rule.startswith("A made-up level 1") for record in Replay("2020-03-09", rules=rules))
