"""A replay says what a file cannot show, and refuses a file that it could misread. All prices are made up."""

import json

import pytest

from halts import InputError, Replay
from state_machines.units import NEW_YORK
from tests.cli.in_process import run
from tests.readers.price_files import load


def ticks(tmp_path, times, name="spx.csv"):
    rows = (f"{time if '-' in time else '2025-06-11 ' + time},{5000 + n}.25" for n, time in enumerate(times))
    (tmp_path / name).write_text("\n".join(["time,price", *rows]))
    return tmp_path / name


@pytest.mark.parametrize(
    ("name", "times", "gap"),
    [
        ("spx.csv", ["09:30", "10:00", "14:00"], "2025-06-11 10:00 to 2025-06-11 14:00"),
        ("spx.csv", ["16:00", "2025-06-12 13:00"], "2025-06-12 09:30 to 2025-06-12 13:00"),
        ("spx.csv", ["15:59", "2025-06-12 09:31"], None),
        ("es.csv", ["15:59", "2025-06-12 09:31"], "2025-06-11 15:59 to 2025-06-12 09:31"),
        ("es.csv", ["2025-06-13 16:59", "2025-06-15 18:01"], None),
    ],
)
def test_hours_of_a_session_with_no_price_are_named(tmp_path, name, times, gap):
    replay = Replay(ticks(tmp_path, times, name), prior_close={"SPX": 5000, "ES": 5000}, tz="America/New_York")
    replay.intervals()
    assert [note.split("no price from ")[1][:36] for note in replay.notes if "no price from" in note] == [gap] * bool(
        gap
    )


@pytest.mark.parametrize(
    ("name", "times", "options", "hours"),
    [
        ("spx.csv", ["9:30", "12:59", "1:00", "3:59"], {}, [9, 12, 13, 15]),
        ("es.csv", ["3:59", "1:00", "12:59", "9:30"], {}, [9, 12, 13, 15]),
        ("spx.csv", ["1:00", "3:59", "9:30"], {"clock_hours": "12"}, [9, 13, 15]),
        ("spx.csv", ["1:00", "3:59", "9:30"], {"clock_hours": "24"}, [1, 3, 9]),
        ("spx.csv", ["1:00", "9:30", "13:00"], {}, [1, 9, 13]),
        ("es.csv", ["1:00", "3:59", "9:30"], {}, [1, 3, 9]),
    ],
)
def test_a_12_hour_clock_is_settled_by_the_file_or_the_flag(tmp_path, name, times, options, hours):
    _, frame = load(ticks(tmp_path, times, name), zone=NEW_YORK, **options)
    assert [(time_ns // 3600 // 10**9 - 4) % 24 for time_ns in frame["time_ns"]] == hours


@pytest.mark.parametrize(
    ("name", "times", "line"),
    [("spx.csv", ["1:00", "3:59", "9:30"], 2), ("es.csv", ["6:00", "11:00", "12:59", "1:00"], 5)],
)
def test_an_ambiguous_clock_is_refused(tmp_path, name, times, line):
    with pytest.raises(InputError, match=f":{line}: '01:00:00' could be AM or PM.*--clock-hours"):
        load(ticks(tmp_path, times, name))


@pytest.mark.parametrize("missing", ["", "#N/A", "#NAME?"])
def test_a_scan_of_closes_skips_an_undated_row_and_a_column_of_text(tmp_path, missing):
    rows = [f"{missing},calm,3000", "2020-03-05,calm,3000", "2020-03-06,calm,2972", "2020-03-09,wild,2747"]
    (path := tmp_path / "spx.csv").write_text(
        "\n".join(["Date,Level,Value", *rows]).replace("Level,Value", "Last,Value")
    )
    table, line = run("scan", path), json.loads(run("scan", path, "--format", "jsonl").stdout)
    assert (line["date"], line["low"], line["close"]) == ("2020-03-09", None, "2747.00")
    assert "Close" in table.stdout
    assert "Low" not in table.stdout
    assert ":2: the date is missing" in table.stderr
    assert "has no lows" in table.stderr


@pytest.mark.parametrize(
    ("content", "seems"),
    [
        (b"%PDF-1.7\n", "a PDF document"),
        (b"Symbol,SSR State\nZZA,A\n", "short-sale"),
        (b"Name,Halt Date,Why\nZZA,2026-08-06,News\n", "a list of halts"),
        (b"Ticker;Stopped on;Stopped at;Why;Back at\nZZA;2026-08-06;10:00;News;11:00\n", "a list of halts"),
        (
            b"Ticker;Stopped on;Stopped at;Why\nZZA;2026-08-19;10:00:00;1\nZZB;2026-08-19;10:05:00;2\n",
            "a list of halts",
        ),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "not a readable xlsx or xls workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_what_the_file_seems_to_be(tmp_path, content, seems):
    (tmp_path / "download").write_bytes(content)
    with pytest.raises(InputError, match=seems):
        Replay(tmp_path / "download").intervals()


def test_a_cut_xls_file_is_refused_with_no_other_output(tmp_path, shared, capfd):
    content = (shared / "conformance/field/spx_excel97.xls").read_bytes()
    for size in range(10, len(content) - 512, 255):
        (tmp_path / "spx.xls").write_bytes(content[:size])
        with pytest.raises(InputError, match="not a readable xlsx or xls workbook"):
            Replay(tmp_path / "spx.xls").intervals()
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(("day", "close"), [("2012-10-30", "09:15"), ("2018-12-05", "09:30")])
def test_futures_traded_on_the_night_before_two_closures(tmp_path, day, close):
    clocks = (json.dumps({"time": f"{day}T{hour}:00:00Z", "type": "clock"}) for hour in ("06", "16"))
    (tmp_path / "day.jsonl").write_text("\n".join(clocks))
    records = list(Replay(tmp_path / "day.jsonl"))
    for venue in ("CME", "CBOT"):
        night, closed = (record for record in records if record.subject == venue)
        assert (night.session, closed.state) == ("overnight", "closed")
        assert f"{closed.time.to_datetime(NEW_YORK):%H:%M}" == close
