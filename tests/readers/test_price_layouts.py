"""Price files whose columns, dates and time zone must be inferred from their values."""

import io
import random
import zipfile
from datetime import datetime, timedelta
from itertools import permutations
from zoneinfo import ZoneInfo

import pytest

from halts.errors import InputError
from halts.parsing import parse_zone
from halts.readers.compressed import open_binary
from state_machines.units import MINUTE_NS, NEW_YORK, PRICE_SCALE, Instant
from tests.readers.price_files import BARS, EXPECTED, TICKS, values

OHLC = "open", "high", "low", "close"
BELL = datetime(2021, 6, 8, 9, 30)
BELL_NS = Instant.parse("2021-06-08T13:30:00Z")


def random_walk_bars(count=30):
    rng, close, bars = random.Random(1), 4200, []
    for _ in range(count):
        opening, close = close, close + rng.choice([-5, -3, 2, 4])
        bars.append({"open": opening, "high": max(opening, close) + 1, "low": min(opening, close) - 2, "close": close})
    return bars


def expected_bars(count=30):
    return [
        (BELL_NS + n * MINUTE_NS, *(bar[role] * PRICE_SCALE for role in OHLC))
        for n, bar in enumerate(random_walk_bars(count))
    ]


def bars_csv(header, form, count=30, step=1):
    rows = [form.format(t=BELL + timedelta(minutes=n), n=n, **bar) for n, bar in enumerate(random_walk_bars(count))]
    return "\n".join([header, *rows[::step]]).strip() + "\n"


# Columns


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("order", list(permutations(OHLC))[::3], ids="-".join)
def test_unknown_names_in_any_order(read, order, step):
    form = "{t}," + ",".join(f"{{{role}}}" for role in order) + ",77"
    assert values(read(bars_csv("时间,甲,乙,丙,丁,量", form, step=step))) == expected_bars()


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Päivä;Kello;Avaus;Ylin;Alin;Päätös", "{t:%d.%m.%Y;%H:%M};{open},0;{high},0;{low},0;{close},0"),
        ("Data,Czas,Otw,Maks,Min,Zamk", "{t:%Y%m%d,%H%M},{open},{high},{low},{close}"),
        ("Data,Último,Abertura,Máxima,Mínima,Var", "{t},{close},{open},{high},{low},0.1%"),
        ("日時,始値,高値,安値,終値", "{t:%Y年%m月%d日 %H:%M},{open},{high},{low},{close}"),
        ("Aika,Määrä,A,B,D,E", "{t},9{n}000,{open},{high},{low},{close}"),
        ("when,before,a,b,d,e", "{t},{open},{open},{high},{low},{close}"),
        ("", "{t},,{open},{high},{low},{close},0"),
        ("time,open,high,low,close,last", "{t},{open},{high},{low},0,{close}"),
        ("Giorno,Time,Open,High,Low,Close", "{t:%Y-%m-%d,%H:%M},{open},{high},{low},{close}"),
        ("since,open,high,low,close,date", "{ms},{open},{high},{low},{close},{t:%Y%m%d}"),
    ],
)
def test_columns_with_unknown_headings_are_inferred_from_values(read, header, form):
    content = bars_csv(header, form.replace("{ms}", "<{n}>"))
    for n in range(30):
        content = content.replace(f"<{n}>", str((570 + n) * 60_000))
    assert values(read(content)) == expected_bars()


def test_a_few_bars_are_read_only_in_the_usual_order(read):
    rows = "2021-06-08 09:30,4200,4210,4190,4205\n2021-06-08 09:31,4201,4210,4190,4206\n"
    assert values(read("a,b,d,e,f\n" + rows))[0][1] == 4200 * PRICE_SCALE
    with pytest.raises(InputError, match=r"the open from the close.*--columns"):
        read("a,b,d,e,f\n" + rows.replace("4210,4190", "4190,4210"))


def test_indicator_columns_beside_a_close_are_not_a_bar(read):
    file, frame = read(bars_csv("time,average,upper,lower,close", "{t},{open},{high},{low},{close}"))
    assert "only close" in file.assumed
    assert frame["low"].to_list() == [bar[-1] for bar in expected_bars()]


@pytest.mark.parametrize("idle", ["", "0", "0.00"])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("<TIME>,<BID>,<ASK>,<LAST>", "{},{},{},{idle}"),
        ("time,bid,ask,open,high,low,close", "{},{},{},{idle},{idle},{idle},{idle}"),
        ("hetki,osto,myynti,viime", "{},{},{},{idle}"),
        ("hetki,myynti,osto,viime", "{0},{2},{1},{idle}"),
    ],
)
def test_quotes_are_used_when_the_price_columns_are_empty(read, header, form, idle):
    rows = [form.format(BELL, 4200, 4201, idle=idle), form.format(BELL + timedelta(seconds=1), 4202, 4203, idle=idle)]
    assert read("\n".join([header, *rows]))[1]["price"].to_list() == [4200_500_000_000, 4202_500_000_000]


@pytest.mark.parametrize("header", ["time,open,high,low,close\n", ""])
@pytest.mark.parametrize("form", ["{0},{0},{0},{0}", "0,0,0,{0}", ",,,{0}", "0,4300,4100,{0}", "{0},4300,4100,{0}"])
def test_ticks_in_a_bar_layout(read, header, form):
    trades = [(0, 4200), (0, 4201), (1, 4199), (4, 4202)]
    file, frame = read(header + "".join(f"{BELL + timedelta(seconds=s)},{form.format(p)}\n" for s, p in trades))
    assert file.kind == "ticks"
    assert frame.drop("line").rows() == [(BELL_NS + s * 10**9, p * PRICE_SCALE) for s, p in trades]


@pytest.mark.usefixtures("small_blocks")
def test_a_bar_after_ticks_is_not_cut_to_its_close(read):
    rows = [f"{BELL + timedelta(seconds=s)},4200,4200,{4200 if s < 40 else 3000},4200\n" for s in range(41)]
    with pytest.raises(InputError, match=r":42: .*--bar-length"):
        read("time,open,high,low,close\n" + "".join(rows))


@pytest.mark.parametrize("header", ["time,open,high,low,close", "hetki,a,b,d,e"])
def test_flawed_bars_are_skipped_and_named(read, header):
    rows = bars_csv(header, "{t},{open},{high},{low},{close}").splitlines()
    for line, cells in {4: "0,0,0,0", 7: "0,0,0,0", 9: "4200,4201,,4200", 12: "4200,4201,4100,"}.items():
        rows[line - 1] = f"{rows[line - 1][:19]},{cells}"
    result = read("\n".join(rows))
    assert values(result) == [bar for line, bar in enumerate(expected_bars(), 2) if line not in (4, 7, 9, 12)]
    assert sorted(int(warning.split(":")[1]) for warning in result[0].warnings) == [4, 7, 9, 12]


# Dates


def daily(*days):
    return "Date,Close\n" + "".join(f"{day},4200\n" for day in days)


@pytest.mark.parametrize(
    "days",
    [
        [f"{month:02}/01/2021" for month in range(1, 13)],
        [f"01/{month:02}/{year}" for year in (2018, 2019) for month in range(1, 13)],
        [f"2021-06-{day:02}" for day in (7, 14, 21, 28, 30)],
    ],
)
def test_months_and_weeks_are_not_days(read, days):
    with pytest.raises(InputError, match="a week, a month or more apart"):
        read(daily(*days))


@pytest.mark.parametrize(
    "days",
    [[f"{n:02}/01/2021" for n in range(4, 9)], [f"{n:02}/02/2021" for n in range(1, 13)]],
    ids=["days or months", "closed days either way"],
)
def test_ambiguous_dates_are_refused(read, days):
    with pytest.raises(InputError, match="--date-order"):
        read(daily(*days))


@pytest.mark.parametrize(
    "days",
    [
        ["1789-05-01", "1969-12-31", "2021-06-08"],
        ["18991229", "19691231", "20210608"],
        ["12/29/50", "12/31/69", "06/08/21"],
        [-1325583000, -34200, BELL_NS // 10**9],
        [20000, 25568, 44355],
    ],
)
def test_rows_before_1970_are_skipped(read, days):
    file, frame = read(daily(*days), bar_length_ns=24 * 60 * MINUTE_NS)
    assert frame["time_ns"].to_list() == [Instant.parse("2021-06-08T16:00:00Z")]
    assert "spx.csv:2: rows before 1970" in file.warnings[0]


@pytest.mark.parametrize("header", ["", "time,open,high,low,close", "hetki,a,b,d,e"])
@pytest.mark.parametrize(
    ("name", "clock"),
    [
        ("spx_2021-06-08.csv", lambda t, s: f"{t:%H:%M}"),
        ("spx 8 Jun 2021.csv", lambda t, s: f"{t:%I:%M:%S %p}"),
        ("spx_2021_06_08.csv", lambda t, s: f"{t:%H%M%S}"),
        ("08.06.2021 spx.csv", lambda t, s: s),
        ("20210608_spx.csv", lambda t, s: s * 1000),
    ],
)
def test_the_date_in_the_name(read, header, name, clock):
    rows = [
        ",".join(map(str, [clock(BELL + timedelta(minutes=n), (570 + n) * 60), *bar.values()]))
        for n, bar in enumerate(random_walk_bars())
    ]
    assert values(read("\n".join([header, *rows, "", ""]).lstrip(), name)) == expected_bars()


def test_a_rows_own_date_wins_over_the_name(read):
    assert values(read(TICKS, "spx_2024-01-05.csv")) == EXPECTED


@pytest.mark.parametrize(
    ("name", "cause"),
    [("es.csv", "has no date"), ("es_20210607_20210608.csv", "one date"), ("es_20210608.csv", ":4: .*pass midnight")],
)
def test_times_of_day_need_exactly_one_date(read, name, cause):
    with pytest.raises(InputError, match=cause):
        read("time,price\n23:58,4200\n23:59,4200\n00:01,4200\n", name)


# Zones


@pytest.mark.parametrize("name", ["EST", "edt", "ET"])
def test_est_is_new_yorks_clock_in_summer(read, name):
    assert values(read(f"time,price\n{BELL},4200\n", zone=parse_zone(name)))[0][0] == BELL_NS


def session(hours, minutes, zone):
    """Bars from Tuesday to Thursday, within the New York `hours`, with their times written in `zone`."""
    times = [datetime(2021, 6, 8, tzinfo=NEW_YORK) + timedelta(minutes=n) for n in range(0, 3 * 1440, minutes)]
    kept = [time.astimezone(ZoneInfo(zone)) for time in times if hours(time.hour + time.minute / 60)]
    return "time,open,high,low,close\n" + "".join(f"{time:%F %T},4200,4202,4199,4201\n" for time in kept)


HOURS = {
    "round the clock": lambda hour: not 17 <= hour < 18,
    "extended": lambda hour: 4 <= hour < 20,
    "stocks' day": lambda hour: 9.5 <= hour < 16,
}


@pytest.mark.parametrize("minutes", [5, 60])
@pytest.mark.parametrize(
    ("name", "hours", "zone"),
    [
        ("us500.csv", "round the clock", "UTC"),
        ("us500.csv", "round the clock", "Europe/Athens"),
        ("es.csv", "round the clock", "America/Chicago"),
        ("spx.csv", "extended", "UTC"),
        ("spx.csv", "stocks' day", "Asia/Tokyo"),
        ("spx.csv", "stocks' day", "UTC"),
    ],
)
def test_a_wrong_zone_is_refused_and_the_right_zone_gives_no_warning(read, name, hours, zone, minutes):
    content = session(HOURS[hours], minutes, zone)
    with pytest.raises(InputError, match="--tz"):
        read(content, name)
    with_zone, local = (
        read(content, name, zone=ZoneInfo(zone)),
        read(session(HOURS[hours], minutes, NEW_YORK.key), name),
    )
    assert values(with_zone) == values(local)
    assert with_zone[0].warnings == local[0].warnings == []


def test_a_futures_day_session_in_chicago_time(read):
    content = session(HOURS["stocks' day"], 5, "America/Chicago")
    with pytest.raises(InputError, match=r"America/Chicago.*--tz"):
        read(content, "es.csv")
    assert "check --tz" in read(content, "es.csv", zone=NEW_YORK)[0].warnings[0]


# Zips


def zipped(members, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def test_a_zip_gives_its_files_content_and_name(read):
    members = {"a/": "", "a/dji_20200309.csv": "09:34:13,2764.3\n", "__MACOSX/a/._dji": "x", "README.txt": "x"}
    result = read(zipped(members), "download.zip")
    assert (result[0].symbol, values(result)) == ("DJIA", EXPECTED[:1])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: zipped({"a.csv": TICKS, "b.csv": BARS}), "one file in the zip.*a.csv.*b.csv"),
        (lambda: zipped({"a.csv": TICKS})[:-30], "cut short"),
        (lambda: zipped({"a.csv": TICKS}, zipfile.ZIP_STORED).replace(b"2764.21", b"2764.22"), "damaged"),
        (lambda: zipped({"a.csv": TICKS}, zipfile.ZIP_BZIP2), "unzip it"),
        (lambda: zipped({"a.csv": "\n" * (40 << 20)}), "bomb"),
    ],
)
def test_a_bad_zip(tmp_path, content, cause):
    (tmp_path / "spx.zip").write_bytes(content())
    with pytest.raises(InputError, match=cause), open_binary(tmp_path / "spx.zip") as stream:
        stream.read()


@pytest.mark.parametrize("header", ["Time,Open,Top,Bottom,Close", "Time,Start,Hoch,Unten,Close"])
def test_a_header_that_is_only_partly_known_keeps_the_low(read, header):
    assert values(read(bars_csv(header, "{t},{open},{high},{low},{close}"))) == expected_bars()


def test_a_close_that_never_changes_gives_way_to_the_last_price(read):
    assert values(read(TICKS.replace("time,price", "time,Close,Last").replace(",2764", ",2972.37,2764"))) == EXPECTED


@pytest.mark.parametrize(
    ("header", "more", "hours"),
    [("Time (GMT+1)", "", 1), ("Time (UTC-05:00)", "", -5), ("Time (London)", "", 1), ("Time,tz", ",Asia/Tokyo", 9)],
)
def test_a_zone_that_the_file_names_is_used(read, header, more, hours):
    local = datetime(2021, 6, 8, 13, 30) + timedelta(hours=hours)
    assert values(read(f"{header},price\n{local}{more},4200\n")) == [(BELL_NS, 4200 * PRICE_SCALE)]


def test_a_year_too_large_for_nanoseconds_is_not_taken_for_another(read):
    with pytest.raises(InputError, match="2620"):
        read(bars_csv("time,price", "{t},{close}", count=60) + "2620-06-08 10:31:00,4200\n")
