import csv
import json
from bisect import bisect_right
from collections import defaultdict
from datetime import datetime
from itertools import pairwise

import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from halts import InputError, Replay
from halts.feeds.follower import Follower
from halts.store.keys import Keys
from state_machines.units import NEW_YORK, to_ns
from tests.crash_days import IS_SOAK

HEADER = "Halt Date,Halt Time,Symbol,Name,Exchange,Reason,Resume Date,NYSE Resume Time"


def nyse_list(tmp_path, *rows, save=str.encode):
    path = tmp_path / "download"
    path.write_bytes(save("\n".join([HEADER, *rows]) + "\n"))
    return path


def halt_intervals(path, subject):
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
        # The stock opens only at a listed resumption, so a halt with no resumption stays in force.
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
    assert halt_intervals(path, "STOCK:BRK.B WS") == [
        ("16 10:00", "16 10:30", "News pending"),
        ("16 10:30", "16 10:35", "LULD pause"),
        ("16 10:35", "18 09:00", "News pending"),
    ]
    assert halt_intervals(path, "STOCK:A") == [
        ("16 11:00", "16 12:00", "News pending"),
        ("16 12:00", "16 12:30", "News released"),
    ]
    assert halt_intervals(path, "STOCK:B") == [("16 11:00", None, "News pending")]
    assert halt_intervals(path, "STOCK:C") == [("16 11:00", "17 09:00", "News pending")]


def test_in_2003_a_stocks_halt_leaves_its_options_alone(tmp_path):
    path = nyse_list(tmp_path, "10/15/2003,10:00:00,IBM,x,NYSE,News pending,,")
    assert (len(halt_intervals(path, "STOCK:IBM")), halt_intervals(path, "CBOE:IBM")) == (1, [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + "\n13/45/2024,10:00:00,A,x,NYSE,News,,", ":2: expected a time like"),
        (HEADER + "\n12/16/2024,10:00:00,,x,NYSE,News,,", ":2: expected a symbol"),
        ("Halt Date,Halt Time\n", "no column for symbol"),
        ('<?xml version="1.0"?><!DOCTYPE r [<!ENTITY a "aaaa">]><rss>&a;</rss>', "entities is refused"),
        ("<rss><channel><item>", "not well-formed"),
        ("<rss>" + "<a>" * 100, "nested deeper"),
        ("<rss><item/></rss>", "item 1: expected a symbol"),
        ("<!DOCTYPE html><html><title>Busy</title>", "an HTML page, not a halt list: 'Busy'"),
        ('{"results": {"tradeHalts": [{"error": 1}]}}', "not a halt list"),
        ('{"tradeHalts": [' + "[" * 5000, "nested deeper"),
        ("<rss>" + " " * 2**25, "larger than the limit"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_list_stops_a_replay(tmp_path, text, cause):
    (tmp_path / "list").write_text(text)
    with pytest.raises(InputError, match=cause):
        list(Replay(tmp_path / "list"))


def test_a_market_wide_row_is_a_breaker(tmp_path):
    rows = ["03/09/2020,09:34:13,,,,MWC1,2020-03-09,09:50:00", "03/09/2020,09:50:00,,,,MWCQ,,"]
    header = "Halt Date,Halt Time,Symbol,Name,Exchange,Reason,Resume Date,NYSE Resume Time"
    (tmp_path / "halts.csv").write_text("\n".join([header, *rows]))
    halted = {r.subject: (r.level, str(r.until)) for r in Replay(tmp_path / "halts.csv") if r.state == "halted"}
    assert halted == dict.fromkeys(["NYSE", "CME", "CBOT", "CBOE"], (1, "2020-03-09T13:50:00Z"))


@pytest.mark.parametrize(
    ("row", "start", "end", "warning"),
    [
        ("12/16/2024,10:00:00,A,x,NYSE,News,2024-12-16,10:3", "16 10:00", None, "expected a resumption"),
        ("12/16/2024,10:00:00,A,x,NYSE,News,2024-12-16,10:30", "16 10:00", None, "expected a resumption"),
        ("12/16/2024,10:00:00,A,x,NYSE,News,2024-12-15,10:30:00", "16 10:00", None, "the resumption at"),
        ("12/16/2024,10:00:00,A,x,NYSE,News,2024-12-16,10:00:00", "16 10:00", None, "the resumption at"),
        ('12/16/2024,10:00:00,A,"x,NYSE,News', "16 10:00", None, "expected 8 cells"),
        ("12/16/2024,10:00:00,A,x, Inc.,NYSE,News,2024-12-16,10:30:00", "16 10:00", None, "expected 8 cells"),
        ("12/16/2024,25:00:00,A,x,NYSE,News,2024-12-16,10:30:00", "16 00:00", "16 10:30", "expected a time"),
        ("########,10:00:00,A,x,NYSE,News,,", "17 00:00", None, "expected a time"),
    ],
)
def test_a_flawed_row_keeps_its_halt(tmp_path, row, start, end, warning):
    path, notes = nyse_list(tmp_path, row, '12/17/2024,11:00:00,B,y",NYSE,News,,'), []
    list(Replay(path, on_note=notes.append))
    assert [span[:2] for subject in "AB" for span in halt_intervals(path, f"STOCK:{subject}")] == [
        (start, end),
        ("17 11:00", None),
    ]
    assert f":2: {warning}" in notes[1]
    assert "A counts as halted" in notes[1]


def rss(*rows):
    tags = ("HaltDate", "HaltTime", "IssueSymbol", "ReasonCode", "ResumptionDate", "ResumptionTradeTime")
    items = ("".join(f"<{tag}>{cell}</{tag}>" for tag, cell in zip(tags, row, strict=True)) for row in rows)
    return f"<?xml version='1.0'?><rss><channel>{''.join(f'<item>{item}</item>' for item in items)}</channel></rss>\n"


def as_json(*rows):
    keys = (
        "formatedHaltDate",
        "formatedHaltTime",
        "symbol",
        "reason",
        "formatedResumptionDate",
        "formatedResumptionTime",
    )
    halts = [{key: cell or None for key, cell in zip(keys, row, strict=True)} for row in rows]
    return json.dumps({"results": {"tradeHalts": halts}}, indent=1)


def as_csv(*rows):
    return "\ufeff" + "\n".join([HEADER, *(",".join([*row[:3], "x", "NYSE", *row[3:]]) for row in rows), ""])


ROW = ("12/13/2024", "13:05:00", "A", "T1", "12/16/2024", "09:30:00")


@pytest.mark.parametrize(
    "text",
    [
        rss(ROW),
        as_json(ROW),
        HEADER + '\n12/13/2024,13:05:00,A,"One,\r\n2 ""two""",NYSE,T1,2024-12-16,09:30:00\nTotal: 1',
        "sep=;\n" + HEADER.replace(",", ";") + ";;\n13/12/2024;13:05;A;x;NYSE;T1;16/12/2024;9:30;;\n;;;;;;;;;",
        HEADER + "\n12/13/24 0:00,1:05:00 PM,A,x,NYSE,T1,12/16/24,9:30:00 AM",
        "Issue Symbol|Halt Date|Halt Time|Reason Codes|Resumption Date|Resumption Quote Time|Resumption Trade Time\n"
        "A|12/13/2024|13:05:00|T1|12/16/2024|09:25:00|09:30:00",
        "ticker,halted_at,resumed_at,reason\nA,2024-12-13T18:05:00Z,2024-12-16 09:30:00,t1",
    ],
)
def test_every_form_gives_the_same_halt(tmp_path, text):
    (tmp_path / "list").write_text(text, newline="")
    assert halt_intervals(tmp_path / "list", "STOCK:A") == [("13 13:05", "16 09:30", "T1, news pending")]


@pytest.mark.parametrize("form", [rss, as_json, as_csv])
def test_an_empty_list_is_a_list(tmp_path, form):
    (tmp_path / "list").write_text(form())
    assert list(Replay(tmp_path / "list")) == []


def test_a_deleted_stock_does_not_resume(tmp_path):
    (tmp_path / "list").write_text(rss((*ROW[:3], "D", *ROW[4:]), ROW))
    assert halt_intervals(tmp_path / "list", "STOCK:A") == [("13 13:05", None, "D, deleted from the market")]


@st.composite
def rows(draw):
    day, hour = draw(st.sampled_from(["12/16/2024", "12/17/2024", "12/18/2024"])), draw(st.integers(10, 12))
    ends = [
        ("", ""),
        ("See Subsequent Halt", ""),
        (day, f"{hour}:30:00"),
        (day, "09:00:00"),
        ("12/18/2024", "15:00:00"),
    ]
    symbol, reason = draw(st.sampled_from(["A B", "A.B", "C"])), draw(st.sampled_from(["T1", "T3", "D"]))
    return day, f"{hour}:00:00", symbol, reason, *draw(st.sampled_from(ends))


@pytest.mark.soak
@settings(max_examples=100 if IS_SOAK else 25)
@given(st.lists(rows(), min_size=1, max_size=8), st.data())
def test_any_split_order_or_concatenation_gives_the_same_intervals(tmp_path, rows, data):
    def intervals(*texts):
        paths = [tmp_path / str(number) for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return sorted(
            (s.subject, s.start, s.end or 0, s.detail) for s in Replay(*paths).intervals() if ":" in s.subject
        )

    forms = st.sampled_from([rss, as_json, as_csv])
    shuffled = data.draw(st.permutations(rows + data.draw(st.lists(st.sampled_from(rows), max_size=3))))
    low, high = sorted(data.draw(st.integers(0, len(shuffled))) for _ in range(2))
    parts, form = (shuffled[:low], shuffled[low:high], shuffled[high:]), data.draw(forms)
    whole = intervals(as_csv(*rows))
    assert whole == intervals(*(data.draw(forms)(*part) for part in parts))
    assert whole == intervals("".join(form(*part) for part in parts))


@pytest.mark.soak
def test_a_year_split_by_month_is_the_same_year(shared, tmp_path):
    path, months = tmp_path / "whole", defaultdict(list)
    header, *lines = (shared / "data/halts/nyse_2024.csv").read_text().splitlines()
    if not IS_SOAK:  # A replay takes time for every day that it spans, so use a sample of the last quarter.
        lines = [line for line in lines if line.startswith(("10/", "11/", "12/"))][::10]
    path.write_text("\n".join([header, *lines]))
    for line in lines:
        months[line[:2]].append(line)
    for month, rows in months.items():
        (tmp_path / month).write_text("\n".join([header, *rows]))
    assert list(Replay(*(tmp_path / month for month in months)).intervals()) == list(Replay(path).intervals())


def test_a_spreadsheets_serial_dates(tmp_path):
    path = nyse_list(tmp_path, "45693,0.4166666667,ZZA,Made Up,NYSE,News pending,45693,45693.4270833333")
    assert halt_intervals(path, "STOCK:ZZA") == [("05 10:00", "05 10:15", "News pending")]


@pytest.mark.parametrize("form", ["# saved at noon\n{}", "```json\n{}\n```\n"])
def test_json_under_a_comment_or_in_a_fence(tmp_path, form):
    row = {"formatedHaltDate": "2025-02-05", "formatedHaltTime": "10:00:00", "symbol": "ZZA", "reason": "News pending"}
    (tmp_path / "list").write_text(form.format(json.dumps({"results": {"tradeHalts": [row]}})))
    assert halt_intervals(tmp_path / "list", "STOCK:ZZA") == [("05 10:00", None, "News pending")]


def test_a_day_first_halt_has_a_day_first_resumption(tmp_path):
    path = nyse_list(tmp_path, "15/06/2026,10:00:00,ZZA,x,NYSE,News pending,07/08/2026,13:00:00")
    assert halt_intervals(path, "STOCK:ZZA") == [("15 10:00", "07 13:00", "News pending")]


def test_a_halt_with_no_time_outlasts_an_earlier_pause_of_that_day(tmp_path):
    path = nyse_list(
        tmp_path, "2026-08-07,09:40:00,ZZA,x,NYSE,LULD pause,2026-08-07,09:45:00", "2026-08-07,,ZZA,x,NYSE,News,,"
    )
    assert halt_intervals(path, "STOCK:ZZA")[-1][1] is None


def test_a_cell_that_names_stocks_in_its_own_way(tmp_path):
    cells = ["NYSE:ZZA, ZZB*", "ZZC|ZZD;ZZE", "Z*Z", "ZZ?", "*", ",".join(f"Y{n}" for n in range(22))]
    replay = Replay(nyse_list(tmp_path, *(f'2026-08-07,09:40:00,"{cell}",x,NYSE,News,,' for cell in cells)))
    halted = {span.subject[6:] for span in replay.intervals() if span.subject.startswith("STOCK:")}
    assert halted == {"ZZA", "ZZB CL", "ZZC", "ZZD", "ZZE", *(f"Y{n}" for n in range(20))}
    assert sum("does not name one stock" in note for note in replay.notes) == 4


@pytest.mark.parametrize(
    ("rows", "end"),
    [
        (["LULD pause,,"], "17 00:00"),
        (["LUDP,2024-12-16,10:00:00"], "17 00:00"),
        (["M,,", "LULD pause,2024-12-16,11:05:00"], "16 11:05"),
        (["LULD pause,,", "News pending,2024-12-16,12:00:00"], "16 12:00"),
        (["LULD pause,,", "News pending,,"], None),
        (["News pending,,", "LULD pause,,"], None),
        (["LUDP T1,,"], None),
        (["LULD pause,See Subsequent Halt,"], None),
    ],
)
def test_a_pause_ends_with_its_day_or_at_the_next_halt(tmp_path, rows, end):
    path = nyse_list(tmp_path, *(f"2024-12-16,{hour}:00:00,A,x,NYSE,{row}" for hour, row in enumerate(rows, 10)))
    spans = halt_intervals(path, "STOCK:A")
    assert (spans[0][0], spans[-1][1]) == ("16 10:00", end)
    assert all(before[1] == after[0] for before, after in pairwise(spans))


@pytest.mark.parametrize(
    "header",
    [
        "Ticker,Halt_dt,Resume_dt,Halt Price",
        "Stock,Time,Reopened,Price",
        "sym,halt_ts,resume_ts,note",
        "Symbol,Start,End,Reason",
        "Security,Suspended At,Resumed At,Time",
        "Symbol,Halt Start,Halt End,Halt Duration",
    ],
)
def test_a_trackers_own_headings(tmp_path, header):
    (tmp_path / "list").write_text(f"{header}\nA,2025-03-19 10:02:00,2025-03-19 10:12:00,7.5\nTotal,,,7.5\n")
    assert {span.subject for span in Replay(tmp_path / "list").intervals()} == {"STOCK:A", "CBOE:A"}
    assert [span[:2] for span in halt_intervals(tmp_path / "list", "STOCK:A")] == [("19 10:02", "19 10:12")]


@pytest.mark.parametrize(
    ("row", "refusal", "options", "start"),
    [
        ("03/04/2025,10:00:00,A,x,NYSE,News,,", "'03/04/2025'.*--date-order", {"date_order": "dmy"}, "04-03 10:00"),
        ("03/04/2025,10:00:00,A,x,NYSE,News,,", "'03/04/2025'.*--date-order", {"date_order": "mdy"}, "03-04 10:00"),
        ("03/04/2025,10:00:00,A,x,NYSE,News,2025-04-03,11:00:00", None, {}, "04-03 10:00"),
        ("03/04/2025,10:00:00,A,x,NYSE,News,04/04/2025,11:00:00", None, {}, "04-03 10:00"),
        ("2025-03-04,2:10:00,A,x,NYSE,News,,", "'2:10:00'.*--clock-hours", {"clock_hours": 12}, "03-04 14:10"),
        ("2025-03-04,2:10:00,A,x,NYSE,News,,", "'2:10:00'.*--clock-hours", {"clock_hours": 24}, "03-04 02:10"),
        ("2025-03-04,2:10:00,A,x,NYSE,News,2025-03-04,13:00:00", None, {}, "03-04 02:10"),
        ("2025-03-04,2:10:00,A,x,NYSE,LULD pause,2025-03-04,2:15:00", None, {}, "03-04 14:10"),
    ],
)
def test_an_ambiguous_date_or_clock_needs_a_flag_unless_the_list_settles_it(tmp_path, row, refusal, options, start):
    path = nyse_list(tmp_path, row)
    if refusal:
        with pytest.raises(InputError, match=f":2: {refusal}"):
            Replay(path).intervals()
    assert f"{Replay(path, **options).intervals()[0].start.to_datetime(NEW_YORK):%m-%d %H:%M}" == start


def test_a_followed_lists_pause_ends_too(tmp_path, server, store, rehearsal):
    follower = Follower(str(tmp_path / "download"), "list", server.url, Keys())

    def poll(*rows):
        nyse_list(tmp_path, *rows)
        follower.poll()
        return [store.status(f"STOCK:{symbol}")["state"] for symbol in "AB"]

    pauses = [f"2024-12-16,10:00:00,{symbol},x,NYSE,LULD pause,," for symbol in "AB"]
    assert poll(*pauses) == ["halted", "halted"]
    later = "2024-12-16,11:00:00,A,x,NYSE,LULD pause,2024-12-16,11:05:00", "2024-12-16,12:00:00,C,x,NYSE,News,,"
    assert poll(*pauses, *later) == ["open", "halted"]
    assert poll("2024-12-17,08:00:00,D,x,NYSE,News,,") == ["open", "open"]


def test_a_heading_that_names_another_zone_is_refused(tmp_path):
    (tmp_path / "list").write_text("Halt Date,Halt Time (CT),Symbol,Resume Time (CT)\n2026-08-07,09:40:00,ZZA,\n")
    with pytest.raises(InputError, match="must be in New York time"):
        Replay(tmp_path / "list").intervals()


def test_a_workbook_with_real_dates_and_times(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "halts.xlsx") as book:
        book.add_worksheet("Notes").write(0, 0, "Saved from the exchange's site")
        sheet, day, clock = book.add_worksheet(), *(book.add_format({"num_format": f}) for f in ("d/m/yyyy", "h:mm:ss"))
        sheet.write_row(0, 0, HEADER.split(","))
        sheet.write_row(1, 2, ["ZZA", "Made Up,\nInc.", "NYSE", "News pending"])
        for column, moment in ((0, datetime(2025, 2, 5, 10)), (6, datetime(2025, 2, 6, 10, 15))):
            sheet.write_datetime(1, column, moment.date(), day)
            sheet.write_datetime(1, column + 1, moment.time(), clock)
    assert halt_intervals(tmp_path / "halts.xlsx", "STOCK:ZZA") == [("05 10:00", "06 10:15", "News pending")]
