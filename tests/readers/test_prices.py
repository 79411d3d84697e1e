import gzip
import random
import re
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import databento_dbn as dbn
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from halts.errors import InputError
from halts.readers.compressed import open_binary
from halts.readers.prices.formats import dbn as dbn_reader
from halts.readers.prices.formats import parquet
from halts.readers.prices.numbers import to_billionths, to_floats
from state_machines.units import MINUTE_NS, NEW_YORK, Instant, Price
from tests.readers.price_files import BARS, EXPECTED, FIRST, SECOND, TICKS, load, values


def ticks(count, start=datetime(2020, 3, 9, 9, 30), step=timedelta(seconds=1)):
    return [f"{start + step * i},{2800 + i}.25\n" for i in range(count)]


SPELLINGS = {
    "plain": TICKS,
    "no final newline": TICKS.strip(),
    "no header": TICKS.partition("\n")[2],
    "crlf": TICKS.replace("\n", "\r\n"),
    "cr": TICKS.replace("\n", "\r"),
    "doubled cr": TICKS.replace("\n", "\r\r\n"),
    "empty rows": "\n" + TICKS.replace("\n", "\n\n,\n"),
    "trailing separator": TICKS.replace("\n", ",\n"),
    "padded": TICKS.replace(",", " ,  "),
    "tabs": TICKS.replace(",", "\t"),
    "pipes": TICKS.replace(",", "|"),
    "spaces": "date time price\n" + TICKS.partition("\n")[2].replace(",", "   "),
    "decimal commas": "sep=;\n" + TICKS.replace(",", ";").replace(".", ",").replace("2764", "2.764"),
    "thousands": re.sub(r"2(764...)", r'"$2,\1"', TICKS),
    "titles and footer": "Index values\nExported,2020-03-11,2\n" + TICKS + "\nTotal,5528.51\nSource: a, b, c\n",
    "two files joined": TICKS.replace("30\n", "30\n# more\ntime,price\n"),
    "newest first": "Last Price,TIMESTAMP\n2764.21,2020-03-10 09:34:14\n2764.3,2020-03-09 09:34:13\n",
    "unnamed index": TICKS.replace("time", ""),
    "named after the index": TICKS.replace("price", "SP500"),
    "named, with a gap": TICKS.replace("price", "SP500\n2020-03-09 09:34:12,"),
    "12-hour clock": "Date,Time,Last\n3/9/20,9:34:13 AM,2764.3\n3/10/20,9:34:14 AM,2764.21\n",
    "day first": "Datum;Zeit;Kurs\n09.03.2020;09:34:13;2764,3\n10.03.2020;09:34:14;2764,21\n",
    "short year first": TICKS.replace("2020", "20"),
    "compact": "<DATE>,<TIME>,<LAST>\n20200309,93413,2764.3\n20200310,93414,2764.21\n",
    "one number": "20200309093413,2764.3,100\n20200310093414,2764.21,7\n",
    "month names": 'time,price\n"Mon, March 9, 2020 09:34:13",2764.3\n10-Mar-2020 09:34:14 EDT,2764.21\n',
    "offsets": "time,price\n2020-03-09T13:34:13Z,2764.3\n2020-03-10T19:04:14+05:30,2764.21\n",
    "zone in header": TICKS.replace("time", "Time (UTC)").replace(" 09:", " 13:"),
    "serial dates": "date,time,price\n43899,09:34:13,2764.3\n43900,09:34:14,2764.21\n",
    "serial times": "time,price\n43899.39876157407,2764.3\n43900.39877314815,2764.21\n",
    "float32": TICKS.replace("2764.30", "2764.300048828125").replace("2764.21", "2764.209961"),
    "gzip": gzip.compress(TICKS.encode()),
    "code page": ("Clôture\n" + TICKS.replace("2764", "2\xa0764")).encode("cp1252"),
    **{name: TICKS.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"epoch/{n}": f"ts,price\n{FIRST // n},2764.3\n{SECOND // n},2764.21\n" for n in (1, 10**3, 10**6, 10**9)},
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_reads_the_same(read, name):
    assert values(read(SPELLINGS[name])) == EXPECTED


@pytest.mark.parametrize("written", ["2020-03-09 09:34:13.123456789", "1583760853.123456789", "1583760853123456789"])
def test_nanoseconds_are_kept(read, written):
    assert values(read(f"time,price\n{written},2764.3\n"))[0][0] == FIRST + 123456789


@given(st.lists(st.integers(1, 10**9), min_size=1), st.sampled_from([0, 2, 4]))
def test_written_digits_are_kept(numbers, places):
    written = [str(Decimal(number % 10 ** (places + 5) + 1).scaleb(-places)) for number in numbers]
    assert list(to_billionths(to_floats(pl.Series(written), "point"), Decimal(1))) == list(map(Price.parse, written))


def test_only_noise_is_cleaned():
    cells = pl.Series(["33000.37109375", "4515.664000000001", "2764.299999", "133.015625", "2764.123456789"])
    clean = ["33000.37", "4515.664", "2764.299999", "133.015625", "2764.123456789"]
    assert list(to_billionths(to_floats(cells, "point"), Decimal(1))) == list(map(Price.parse, clean))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "spx.csv: the file is empty"),
        ("time,price\n", "no rows"),
        (TICKS + "oops,2700\n", ":4: expected a time"),
        (TICKS + "2020-03-32 10:00:00,2700\n", ":4: expected a time"),
        (TICKS + "2020-03-11 25:00:00,2700\n", ":4: expected a time"),
        (TICKS + "9999-03-11 10:00:00,2700\n", ":4: expected a time"),
        (TICKS + "2020-03-08 02:30:00,2700\n", ":4: expected a time"),
        (TICKS + "2020-03-11 10:00:00 Mars,2700\n", ":4: expected a time"),
        (TICKS + "2020-03", ":4: expected a time"),
        (TICKS + "a note\n2020-03-11 10:00:00,2700\n", ":4: expected a time"),
        (TICKS + "\n2020-03-11 10:00:00,abc\n", ":5: expected a positive number"),
        (TICKS + "2020-03-11 10:00:00,-1\n", ":4: expected a positive number"),
        (TICKS + "2020-03-11 10:00:00,1e30\n", ":4: expected a positive number"),
        (TICKS + '2020-03-11 10:00:00,"2700,5"\n', ":4: .*--decimal"),
        (TICKS + "2020-03-11 10:00:00,2,700.5\n", ":4: expected 2 cells"),
        (TICKS + '"2020-03-11 10:00:00,2700\n2020-03-11 10:00:01,2700\n', ":4: a quote"),
        (TICKS + "9" * 100_000, ":4: the line is longer"),
        ("time,price\n1.58376E+12,2700\n", ":2: expected a time"),
        ("time,price,price\n2020-03-09 10:00,1,2\n", "--columns"),
        ("x,y,z\n2020-03-09 10:00,2700,2800\n", ":1: .*--columns"),
        ("2020-03-09 10:00,100,2764.3\n2020-03-09 10:01,100,2764.4\n", "--columns"),
        (BARS.replace("2810,2790", "2790,2810"), ":2: the low is above"),
        (BARS.replace("2770", "277"), ":3: the open or close is far"),
        (BARS + "2020-03-09 09:40,2795,2796,2760,2771\n", ":4: another bar"),
        (gzip.compress(TICKS.encode())[:-12], "cut short"),
        (bytes(range(256)) * 9, "not text"),
        (b"PAR1 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "xlsx"),
        (b"DBN\x03 and no more", "damaged"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_a_bad_file_is_refused_with_its_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "flag", "options"),
    [
        ("time,price\n03/04/2020 10:00,2764.3\n", "--date-order", {"date_order": "dmy"}),
        ("time;price\n2020-03-09 10:00;75,125\n", "--decimal", {"decimal": "comma"}),
        ("time,price\n2020-03-09 20:00,2764.3\n", "--tz", {"zone": ZoneInfo("UTC")}),
        ("".join(ticks(78, datetime(2020, 3, 9, 13, 30), timedelta(minutes=5))), "UTC.*--tz", {"zone": NEW_YORK}),
        ("time,ticker,price\n2020-03-09 10:00,SPX,1\n2020-03-09 10:00,DJI,2\n", "--ticker", {"ticker": "dji"}),
        ("Date,SPX,DJIA\n2020-03-09,2746.56,23851.02\n", "--ticker", {"ticker": "DJIA"}),
        ("time,ticker,price\n2020-03-09 10:00,CL,8000\n", "--symbol", {"symbol": "ES"}),
        ("time,ticker,price\n2020-03-09 10:00,SPY,276\n", "--scale 10", {"scale": Decimal(10)}),
        (BARS.rsplit("\n", 2)[0], "--bar-length", {"bar_length_ns": MINUTE_NS}),
        ("x,y,z\n2020-03-09 10:00,2700,2800\n", "--columns", {"columns": ("time", "-", "price")}),
    ],
    ids=lambda value: value if str(value).startswith("--") else "",
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(read, content, flag, options):
    with pytest.raises(InputError, match=flag):
        read(content)
    assert values(read(content, **options))


def test_a_whole_number_with_a_thousands_separator(read):
    assert values(read('time,price\n2020-03-09 10:00,"23,851"\n', "ym.csv"))[0][1] == Price.parse(23851)


@pytest.mark.parametrize(
    ("name", "symbol"),
    [("^GSPC.csv", "SPX"), ("S&P 500.csv", "SPX"), ("dji_1m.txt", "DJIA"), ("ESH20.csv", "ES"), ("YM=F.csv", "YM")],
)
def test_symbol_from_the_name(read, name, symbol):
    assert read(TICKS, name)[0].symbol == symbol


@pytest.mark.parametrize("name", ["prices.csv", "test.csv", "S&P 500 futures.csv", "spx_vs_djia.csv"])
def test_an_ambiguous_file_name_needs_a_symbol(read, name):
    with pytest.raises(InputError, match="--symbol"):
        read(TICKS, name)


def test_a_fund_is_scaled_or_warned_of(read):
    assert values(read(TICKS.replace("2764.", "276.4"), "spy.csv", scale=Decimal(10))) == EXPECTED
    assert "--scale" in read(TICKS, "spy.csv", symbol="SPX")[0].warnings[0]


def test_bars_are_given_by_their_start(read):
    file, frame = read(BARS, stamped="close")
    assert (file.kind, file.bar_ns) == ("bars", 5 * MINUTE_NS)
    assert file.assumed == "New York time, 5-minute bars stamped at their close"
    assert frame.row(0) == (2, Instant.parse("2020-03-09T13:30Z"), *map(Price.parse, (2800, 2810, 2790, 2795)))


@pytest.mark.parametrize("day", ["2020-03-{}", "2020-03-{}T00:00Z", "2020-03-{} 00:00-04:00", "2020-03-{} 16:00"])
def test_daily_bars_are_at_noon(read, day):
    file, frame = read("date,close\n" + "".join(f"{day.format(n)},2800\n" for n in (10, 11, 12)))
    assert file.kind == "daily"
    assert frame.row(0) == (2, Instant.parse("2020-03-10T16:00Z"), *[Price.parse(2800)] * 4)


def test_quotes_of_a_future_and_of_an_index(read):
    content = "time,ask,bid\n2020-03-09 10:00,2819.25,2819\n2020-03-09 10:01,2819,\n"
    assert read(content, "es.csv")[1]["bid"].to_list() == [Price.parse(2819), None]
    file, frame = read(content)
    assert (file.kind, frame["price"].to_list()) == ("ticks", [Price.parse("2819.125")])
    assert ":3:" in file.warnings[0]


def test_lines_count_titles_and_broken_cells(read):
    content = 'title\n\ntime,price,note\n2020-03-09 10:00,2800,"a\nb"\n\n2020-03-09 10:01,2801,\n'
    assert read(content)[1]["line"].to_list() == [4, 7]


@pytest.mark.usefixtures("small_blocks")
class TestManyBatches:
    def test_either_direction(self, read):
        rows = ticks(100)
        assert read("".join(rows))[1]["line"].to_list() == list(range(1, 101))
        assert values(read("".join(reversed(rows)))) == values(read("".join(rows)))

    def test_rows_a_little_out_of_order_are_sorted(self, read):
        rows = ticks(100)
        for at in range(3, 95, 7):
            rows[at], rows[at + 2] = rows[at + 2], rows[at]
        result = read("".join(rows))
        assert values(result) == values(read("".join(ticks(100))))
        assert "sorted" in result[0].warnings[0]

    def test_a_row_far_out_of_order_is_refused(self, read):
        with pytest.raises(InputError, match=":101: this row is far"):
            read("".join(ticks(100) + ticks(1)))

    def test_a_later_date_settles_the_order(self, read):
        rows = ["03/04/2020 10:00,2800\n"] * 50 + ["06/04/2020 10:00,2800\n"]
        assert "day first" in read("".join(rows))[0].assumed

    def test_a_later_instrument_is_noticed(self, read):
        rows = [f"{'SPX' if i < 60 else 'DJI'},{row}" for i, row in enumerate(ticks(100))]
        with pytest.raises(InputError, match=r":61: .*--ticker"):
            read("".join(rows))
        assert read("".join(rows), ticker="DJI")[1].height == 40


def test_the_clock_change_is_followed(read):
    frame = read("time,price\n2020-03-06 10:00,2900\n2020-03-09 10:00,2800\n")[1]
    assert frame["time_ns"].to_list() == [Instant.parse("2020-03-06T15:00Z"), Instant.parse("2020-03-09T14:00Z")]


NAIVE = [datetime(2020, 3, 9, 9, 34, 13), datetime(2020, 3, 10, 9, 34, 14)]
TYPED = [
    {"time": NAIVE},
    {"date": [moment.date() for moment in NAIVE], "time": [moment.time() for moment in NAIVE]},
    {"time": [FIRST // 10**6, SECOND // 10**6]},
]


@pytest.mark.parametrize("times", [*TYPED, {"time": [FIRST.to_datetime(UTC), SECOND.to_datetime(UTC)]}])
@pytest.mark.parametrize("dtype", [pl.Float32, pl.Float64, pl.String, pl.Decimal(10, 2)])
def test_parquet(tmp_path, monkeypatch, times, dtype):
    monkeypatch.setattr(parquet, "CHUNK_ROWS", 1)
    frame = pl.DataFrame(times | {"price": pl.Series(["2764.3", "2764.21"]).cast(dtype), "flags": [[1], []]})
    frame.write_parquet(tmp_path / "spx.parquet")
    assert values(load(tmp_path / "spx.parquet")) == EXPECTED


@pytest.mark.parametrize("times", TYPED)
def test_xlsx(tmp_path, times):
    pl.DataFrame(times | {"price": [2764.3, 2764.21]}).write_excel(tmp_path / "spx.xlsx", position="B3")
    result = load(tmp_path / "spx.xlsx")
    assert values(result) == EXPECTED
    assert result[1]["line"].to_list() == [4, 5]


def test_xlsx_with_two_sheets(tmp_path):
    from xlsxwriter import Workbook

    with Workbook(tmp_path / "spx.xlsx") as book:
        for price in (1, 2):
            pl.DataFrame({"date": [date(2020, 3, 9)], "time": [time(10)], "price": [price]}).write_excel(book)
    with pytest.raises(InputError, match="--sheet"):
        load(tmp_path / "spx.xlsx")
    assert values(load(tmp_path / "spx.xlsx", sheet="Sheet2"))[0][1] == Price.parse(2)


def dbn_file(schema, records):
    metadata = dbn.Metadata("GLBX.MDP3", FIRST, dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID, schema)
    return metadata.encode() + b"".join(map(bytes, records))


def test_dbn_trades_and_quotes(read):
    common = {"publisher_id": 1, "instrument_id": 7, "size": 1, "side": dbn.Side.ASK, "depth": 0}
    rows = [common | {"ts_event": ns - 5, "ts_recv": ns, "price": price} for ns, price in EXPECTED]
    trades = dbn_file(dbn.Schema.TRADES, [dbn.TradeMsg(action=dbn.Action.TRADE, **row) for row in rows])
    assert values(read(trades, "es.dbn")) == EXPECTED
    book = [dbn.MBP1Msg(action=dbn.Action.ADD, levels=dbn.BidAskPair(ask_px=10**12), **row) for row in rows]
    assert values(read(dbn_file(dbn.Schema.MBP_1, book), "es.dbn")) == [(FIRST, None, 10**12), (SECOND, None, 10**12)]
    with pytest.raises(InputError, match="cut short"):
        read(trades[:-3], "es.dbn")
    with pytest.raises(InputError, match="schema status"):
        read(dbn_file(dbn.Schema.STATUS, []), "es.dbn")


def dbn_records(schema, count=300):
    """Two instruments over two dates, with an undefined price now and then."""
    for n in range(count):
        ns, price = FIRST + n * 5 * MINUTE_NS, 2764_250_000_000 + n * 10**7
        bid = price if n % 37 else dbn.UNDEF_PRICE
        common = {"publisher_id": 1, "instrument_id": 7 + n % 2, "ts_event": ns}
        order = common | {"ts_recv": ns + 9, "price": bid, "size": 1, "side": dbn.Side.ASK}
        levels = dbn.BidAskPair(bid_px=bid, ask_px=price + 25 * 10**7)
        if schema == "ohlcv-1m":
            yield dbn.OHLCVMsg(33, **common, open=price + 1, high=price + 3, low=price, close=price + 2, volume=1)
        elif schema == "trades":
            yield dbn.TradeMsg(action=dbn.Action.TRADE, depth=0, **order)
        elif schema == "mbp-1":
            yield dbn.MBP1Msg(action=dbn.Action.ADD, depth=0, levels=levels, **order)
        elif schema == "mbp-10":
            yield dbn.MBP10Msg(action=dbn.Action.ADD, depth=0, levels=[levels] * 10, **order)
        else:
            yield dbn.BBOMsg(196, levels=levels, **order)


@pytest.mark.parametrize("schema", ["trades", "mbp-1", "mbp-10", "bbo-1m", "ohlcv-1m"])
def test_dbn_by_columns_equals_the_library_s_reading(tmp_path, monkeypatch, schema):
    def interval(day, number):
        return SimpleNamespace(start_date=date(2020, 3, day), end_date=date(2020, 3, day + 1), symbol=str(number))

    ids = {"ESH0": (7, 8), "ESM0": (8, 7)}  # The instruments exchange their numbers overnight.
    mappings = [SimpleNamespace(raw_symbol=name, intervals=[*map(interval, (9, 10), ids[name])]) for name in ids]
    kinds = dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID, dbn.Schema(schema)
    metadata = dbn.Metadata("GLBX.MDP3", FIRST, *kinds, mappings=mappings).encode()
    whole, rng = metadata + b"".join(map(bytes, dbn_records(schema))), random.Random(schema)
    size = (len(whole) - len(metadata)) // 300
    places = (len(metadata) + size * rng.randrange(300) + byte for byte in (0, 1, 15, 23, 39))
    contents = [whole, whole[:-5], *(whole[:at] + b"\x91" + whole[at + 1 :] for at in places)]

    def outcome(content):
        (path := tmp_path / "es.dbn").write_bytes(content)
        try:
            file, frame = load(path, ticker="ESH0")
        except InputError as error:
            return str(error)
        return frame.rows(), file.assumed, file.warnings

    monkeypatch.setattr(dbn_reader, "FIRST_BLOCK_RECORDS", 200)
    found = list(map(outcome, contents))
    assert len(found[0][0]) > 140
    monkeypatch.setattr(dbn_reader._Records, "by_columns", lambda *_: None)
    assert found == list(map(outcome, contents))


def test_bombs_are_refused(tmp_path):
    path, content = tmp_path / "spx", b"\n" * (40 << 20)
    path.write_bytes(gzip.compress(content))
    with pytest.raises(InputError, match="bomb"), open_binary(path) as stream:
        stream.read()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", content)
    with pytest.raises(InputError, match="bomb"):
        load(path)


def test_a_missing_file_or_a_folder(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match=re.escape(str(path))):
            load(path)


def test_real_files(shared):
    needs = {"cfd": {"symbol": "ES", "zone": ZoneInfo("UTC")}, "_nq_": {"symbol": "ES"}, "spy": {"scale": Decimal(10)}}
    for folder in ("formats", "intraday", "daily"):
        for path in (shared / "data" / folder).iterdir():
            file, frame = load(path, **next((options for word, options in needs.items() if word in path.name), {}))
            assert frame.height >= 4
            assert (file.kind == "daily") == ("daily" in path.name)


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("NQH25", "NQ"),
        ("^NDX", "NDX"),
        ("MNQ=F", "NQ"),
        ("M2KZ4", "RTY"),
        ("russell-2000", "RUT"),
        ("e-mini NDX NQ", "NQ"),
    ],
)
def test_a_files_name_gives_any_symbol_of_the_rulebook(tmp_path, name, symbol):
    (tmp_path / f"{name}.csv").write_text(TICKS)
    assert load(tmp_path / f"{name}.csv")[0].symbol == symbol
