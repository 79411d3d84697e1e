import csv
from bisect import bisect_right
from collections import defaultdict
from datetime import datetime

import pytest

from halts import InputError, Replay
from state_machines.units import NEW_YORK, to_ns

HEADER = "Halt Date,Halt Time,Symbol,Name,Exchange,Reason,Resume Date,NYSE Resume Time"


def nyse_list(tmp_path, *rows, save=str.encode):
    path = tmp_path / "download"
    path.write_bytes(save("\n".join([HEADER, *rows]) + "\n"))
    return path


def spans(path, subject):
    def clock(time):
        return time and f"{time.to_datetime(NEW_YORK):%d %H:%M}"

    return [(clock(s.start), clock(s.end), s.detail) for s in Replay(path).intervals() if s.subject == subject]


def test_every_row_of_a_year_is_accounted_for(shared):
    path = shared / "data/halts/nyse_2024.csv"
    history, rows = defaultdict(list), defaultdict(list)
    for record in Replay(path):
        history[record.subject].append(record)

    def status_at(subject, time_ns):
        return history[subject][bisect_right(history[subject], time_ns, key=lambda record: record.time) - 1]

    def instant(text, form):
        return to_ns(datetime.strptime(text, form + " %H:%M:%S").replace(tzinfo=NEW_YORK))

    with path.open() as file:
        for row in csv.DictReader(file):
            resumed = f"{row['Resume Date']} {row['NYSE Resume Time']}"
            end = instant(resumed, "%Y-%m-%d") if resumed[0].isdigit() else None
            rows[row["Symbol"]].append(
                (instant(f"{row['Halt Date']} {row['Halt Time']}", "%m/%d/%Y"), end, row["Reason"])
            )
    assert sum(map(len, rows.values())) == 10_691
    for symbol, halts in rows.items():
        for start, end, reason in halts:
            for subject in (f"STOCK:{symbol}", f"CBOE:{symbol}"):
                assert (status_at(subject, start).state, status_at(subject, start).detail) == ("halted", reason)
                if end:
                    overlapped = any(other <= end < (other_end or 0) or other == end for other, other_end, _ in halts)
                    assert status_at(subject, end - 1).state == "halted"
                    assert status_at(subject, end).state == ("halted" if overlapped else "open")
        # So it opens only at a listed resumption, and a halt that has none lasts.
        assert {r.time for r in history[f"STOCK:{symbol}"] if r.state == "open"} <= {end for _, end, _ in halts}


def test_nasdaqs_feed(shared):
    halted = {r.subject: r for r in Replay(shared / "data/halts/nasdaq_rss.xml") if r.subject.startswith("STOCK:")}
    assert len(halted) == 14
    assert {(r.state, r.reason, r.detail, r.until) for r in halted.values()} == {
        ("halted", "regulatory", "T12, information requested", None)
    }
    assert str(halted["STOCK:ROCC"].time) == "2023-06-16T23:50:01Z"


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.encode("utf-16"),
        lambda text: text.replace(",", ";").replace("\n", "\r\n").encode("utf-8-sig"),
    ],
)
def test_overlaps_repeats_and_continuations(tmp_path, save):
    path = nyse_list(
        tmp_path,
        "12/16/2024,10:30:00,BRK.B WS,x,NYSE,LULD pause,2024-12-16,10:35:00",
        "12/16/2024,10:00:00,BRK.B WS,x,NYSE,News pending,,",
        "12/16/2024,10:00:00,BRK.B WS,x,NYSE,News pending,2024-12-18,09:00:00",
        "12/16/2024,11:00:00,A,x,NYSE,News pending,See Subsequent Halt,See Subsequent Halt",
        "12/16/2024,12:00:00,A,x,NYSE,News released,2024-12-16,12:30:00",
        "12/16/2024,11:00:00,B,x,NYSE,News pending,,",
        "12/16/2024,12:00:00,B,x,NYSE,News pending,2024-12-16,12:30:00",
        "12/16/2024,11:00:00,C,x,NYSE,News pending,,",
        "12/17/2024,00:23:00,C,x,NYSE,News pending,2024-12-17,09:00:00",
        save=save,
    )
    assert spans(path, "STOCK:BRK.B WS") == [
        ("16 10:00", "16 10:30", "News pending"),
        ("16 10:30", "16 10:35", "LULD pause"),
        ("16 10:35", "18 09:00", "News pending"),
    ]
    assert spans(path, "STOCK:A") == [
        ("16 11:00", "16 12:00", "News pending"),
        ("16 12:00", "16 12:30", "News released"),
    ]
    assert spans(path, "STOCK:B") == [("16 11:00", None, "News pending")]
    assert spans(path, "STOCK:C") == [("16 11:00", "17 09:00", "News pending")]


def test_in_2003_a_stocks_halt_leaves_its_options_alone(tmp_path):
    path = nyse_list(tmp_path, "10/15/2003,10:00:00,IBM,x,NYSE,News pending,,")
    assert (len(spans(path, "STOCK:IBM")), spans(path, "CBOE:IBM")) == (1, [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + "\n13/45/2024,10:00:00,A,x,NYSE,News,,", ":2: expected a time like"),
        (HEADER + "\n12/16/2024,10:00:00,A,x,NYSE,News,2024-12-16,10:3", ":2: expected a time"),
        (HEADER + "\n12/16/2024,10:00:00,A,x,NYSE,News,2024-12-15,10:30:00", ":2: the resumption"),
        (HEADER + '\n12/16/2024,10:00:00,A,"x,NYSE,News,,', ":2: expected 8 cells"),
        (HEADER + "\n12/16/2024,10:00:00,,x,NYSE,News,,", ":2: expected a symbol"),
        ("Halt Date,Halt Time\n", "no column for symbol"),
        ('<?xml version="1.0"?><!DOCTYPE r [<!ENTITY a "aaaa">]><rss>&a;</rss>', "entities is refused"),
        ("<rss><channel><item>", "not well-formed"),
        ("<rss>" + "<a>" * 100, "nested deeper"),
        ("<rss><item/></rss>", "item 1: expected a symbol"),
        ("<rss>" + " " * 2**25, "larger than the limit"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_list_stops_a_replay(tmp_path, text, cause):
    (tmp_path / "list").write_text(text)
    with pytest.raises(InputError, match=cause):
        list(Replay(tmp_path / "list"))


def test_a_market_wide_row_is_a_breaker(tmp_path):
    rows = ["03/09/2020,09:34:13,,,,MWC1,03/09/2020,09:50:00", "03/09/2020,09:50:00,,,,MWCQ,,"]
    header = "Halt Date,Halt Time,Symbol,Name,Exchange,Reason,Resume Date,NYSE Resume Time"
    (tmp_path / "halts.csv").write_text("\n".join([header, *rows]))
    halted = {r.subject: (r.level, str(r.until)) for r in Replay(tmp_path / "halts.csv") if r.state == "halted"}
    assert halted == dict.fromkeys(["NYSE", "CME", "CBOT", "CBOE"], (1, "2020-03-09T13:50:00Z"))
