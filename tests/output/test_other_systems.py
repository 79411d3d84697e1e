import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import databento_dbn as dbn
import pytest
import simplefix

from halts import InputError, Replay
from tests.conftest import missing
from tests.made_up import REFERENCES, at, price, write_events
from tests.processes import Process
from tests.servers import HALTS

DAY = [
    *REFERENCES,
    at("09:00:00", "halt", subject="STOCK:BRK B", reason="News pending\x0110=000\x01é", until="2003-10-15T14:05:00Z"),
    at("09:00:00", "halt", subject="CBOE:OEX", reason="LULD pause"),
    price("09:10:00", "DJIA", 8850),
    at("10:10:00", "clock"),
]


def output(*arguments):
    return subprocess.run([*HALTS, *map(str, arguments)], capture_output=True, check=True).stdout


@pytest.fixture
def day(tmp_path):
    return write_events(tmp_path / "day.jsonl", DAY)


def test_fix_messages_parse_and_a_delimiter_in_a_reason_breaks_none(day):
    lines, parser = output("replay", day, "--format", "fix").splitlines(), simplefix.FixParser()
    parser.append_buffer(b"\n".join(lines))
    messages = list(iter(parser.get_message, None))
    assert len(messages) == len(lines) == len(list(Replay(day)))
    for line in lines:
        body, checksum = line[:-7], int(line[-4:-1])
        assert (sum(body) % 256, int(body.split(b"\x01")[1][2:])) == (checksum, len(body.split(b"\x01", 2)[2]))
    stock = [(m.get(35), m.get(326), m.get(327)) for m in messages if m.get(55) == b"BRK B"]
    assert stock == [(b"f", b"2", b"P"), (b"f", b"3", None)]
    nyse = [(m.get(35), m.get(340), m.get(342)) for m in messages if m.get(336) == b"NYSE"]
    assert nyse[-2:] == [(b"h", b"1", b"20031015-15:10:00.000"), (b"h", b"2", None)]
    assert any(rb"\x0110=000\x01" in message.get(58) for message in messages)


def test_dbn_records_decode_and_read_back(day, tmp_path):
    decoder, data = dbn.DBNDecoder(), output("replay", day, "--format", "dbn")
    decoder.write(data)
    metadata, *records = decoder.decode()
    names = {int(intervals[0]["symbol"]): name for name, intervals in metadata.mappings.items()}
    codes = [(names[record.instrument_id], record.action.value, record.reason.value) for record in records]
    assert [record.ts_event for record in records] == [record.time for record in Replay(day)]
    assert {
        ("NYSE", 12, 1),
        ("NYSE", 7, 1),
        ("NYSE", 8, 120),
        ("NYSE", 7, 124),
        ("STOCK:BRK B", 8, 30),
        ("CBOE:OEX", 9, 50),
    } <= set(codes)

    def halts(source):
        return sorted((span.subject, span.start, span.end) for span in Replay(source).intervals())

    (tmp_path / "status").write_bytes(data)
    assert halts(tmp_path / "status") == halts(day)
    (tmp_path / "status").write_bytes(data[:-5])
    with pytest.raises(InputError, match="cut short"):
        halts(tmp_path / "status")


def test_a_real_databento_status_file(shared):
    replay = Replay(shared / "data/halts/status.v3.dbn.zst")
    assert [(str(r.time)[11:16], r.state) for r in replay if r.subject == "CME"][-2:] == [
        ("21:15", "closed"),
        ("21:30", "unknown"),
    ]
    assert replay.notes[0].endswith("4 Databento status records, 0 of them unscheduled halts.")


@pytest.mark.parametrize("form", ["fix", "dbn"])
def test_watch_speaks_both(server, store, rehearsal, form):
    store.apply(*DAY[:-1])
    parser, decoder, halted = simplefix.FixParser(), dbn.DBNDecoder(), False
    with Process([*HALTS, "watch", "NYSE", "--redis", server.url, "--format", form], stdout=subprocess.PIPE) as watch:
        while not halted and (chunk := watch.stdout.read1()):
            if form == "fix":
                parser.append_buffer(chunk)
                halted = any(message.get(340) == b"1" for message in iter(parser.get_message, None))
            else:
                decoder.write(chunk)
                halted = any(isinstance(r, dbn.StatusMsg) and r.reason.value == 120 for r in decoder.decode())
        watch.terminate()
    assert halted


@pytest.mark.slow
def test_the_nautilus_example():
    if not find_spec("nautilus_trader"):
        missing("nautilus_trader, from the `bench` extra")
    example = Path(__file__).parents[2] / "examples" / "nautilus_backtest.py"
    printed = subprocess.check_output([sys.executable, example], text=True)
    assert (
        "2020-03-09 13:34:13 may trade: False, short sales restricted: False\n"
        "2020-03-09 13:49:13 may trade: True, short sales restricted: False\n"
        "2020-03-09 13:55:00 may trade: True, short sales restricted: True\n"
    ) in printed


def test_a_contract_in_fix_and_dbn(tmp_path):
    events = [
        {"time": "2025-06-11T14:00:00Z", "type": "halt", "subject": "CME:MNQ", "until": "2025-06-11T14:05:00Z"},
        {"time": "2025-06-11T14:05:00Z", "type": "clock"},
    ]
    day, parser = write_events(tmp_path / "day.jsonl", events), simplefix.FixParser()
    parser.append_buffer(output("replay", day, "--format", "fix"))
    found = [[m.get(tag) for tag in (35, 167, 207, 326)] for m in iter(parser.get_message, None) if m.get(55) == b"NQ"]
    assert found == [[b"f", b"FUT", b"XCME", b"2"], [b"f", b"FUT", b"XCME", b"20"]]
    (tmp_path / "day.dbn").write_bytes(output("replay", day, "--format", "dbn"))
    assert [span.subject for span in Replay(tmp_path / "day.dbn").intervals()] == ["CME:NQ"]
