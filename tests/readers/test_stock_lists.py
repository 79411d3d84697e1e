import json

import pytest
import xlsxwriter

from halts import InputError, Replay
from halts.readers.recognise import recognise
from halts.readers.stock_lists.listings import read_listings

NASDAQ = "Symbol,Security Name,Market Category,Trigger Time"
NYSE = "Trigger Date,Issue Symbol,Issue Name,Primary Exchange,SSR State,Trigger Time,Anticipated Deactivation Date"
CBOE = (
    "Primary Listing Exchange,Symbol,Security Name,Trigger Date,Trigger Time,End Date,End Time,"
    "Rescinded Date,Rescinded Time"
)
NASDAQ_LISTED = [
    "Symbol|Security Name|Market Category|Test Issue|Financial Status|Round Lot Size|ETF|NextShares",
    "ZZA|Made-up Rights Inc. - Common Stock|Q|N|N|100|N|N",
    "ZZAAW|Made-up Inc. - Class A Common Stock Warrant|Q|N|N|100|N|N",
    "ZZAAZ|Made-up Inc. - Series B Warrants to purchase shares|Q|N|N|100|N|N",
    "ZZAAU|Made-up Inc. - Units, each one share and one right|Q|N|N|100|N|N",
    "ZZT|Made-up test stock|G|Y|N|100|N|N",
    "File Creation Time: 0807202621:31|||||||",
]
OTHER_LISTED = [
    "ACT Symbol|Security Name|Exchange|CQS Symbol|ETF|Round Lot Size|Test Issue|NASDAQ Symbol",
    "ZZB|Made-up Common Stock|N|ZZB|N|100|N|ZZB",
    "ZZB$D|Made-up Series D Preferred|N|ZZBpD|N|100|N|ZZB-D",
    "ZZB.A|Made-up Series A Warrants|N|ZZB.WS.A|N|100|N|ZZB+A",
    "ZZB.R|Made-up Rights|N|ZZBr|N|100|N|ZZB^",
    "ZZB.U|Made-up Units|N|ZZB.U|N|100|N|ZZB=",
    "File Creation Time: 0807202621:31||||||",
]


@pytest.fixture
def write(tmp_path):
    def write(*lines):
        path = tmp_path / f"file{len(list(tmp_path.iterdir()))}"
        path.write_text("\n".join([*lines, ""]))
        return path

    return write


@pytest.fixture
def verdicts(write):
    """Replay the files, and ask each question, such as "07 15:00 ZZA", on that day of August 2026."""

    def verdicts(files, *questions, side="sell_short"):
        events = []
        for day, clock, symbol in (question.split(" ", 2) for question in questions):
            time = f"2026-08-{day}T{clock}:00-04:00"
            events.append({"time": time, "type": "reference", "symbol": "SPX", "price": "7000"})
            events.append({"time": time, "type": "check", "id": str(len(events)), "subject": f"STOCK:{symbol}"})
            events[-1]["side"] = side
        outputs = list(Replay(write(*map(json.dumps, events)), *files).outputs())
        assert not any(getattr(output, "state", None) == "halted" for output in outputs)
        return [output["verdict"] for output in outputs if isinstance(output, dict) and "verdict" in output]

    return verdicts


def test_nasdaqs_list_holds_two_days_and_a_second_trigger_extends_the_first(write, verdicts):
    rows = ["ZZA,x,R,8/6/2026 9:30:00 AM", "ZZB,x,R,8/6/2026 4:15:00 PM", 'ZZA,"x, y",R,8/7/2026 2:34:26 PM']
    path = write(NASDAQ, *rows, "20260807163011")
    asked = "06 15:00 ZZB", "07 10:00 ZZB", "07 10:00 ZZC", "10 10:00 ZZB", "10 10:00 ZZA", "11 10:00 ZZA"
    assert verdicts([path], *asked) == [
        "unknown",
        "short_restricted",
        "unknown",
        "unknown",
        "short_restricted",
        "unknown",
    ]


@pytest.mark.parametrize("trigger", ["6/8/2026 2:30:00 PM", "8/6/2026 2:30:00", "2026-08-06 14:30", "46240.604166667"])
def test_the_files_time_and_the_markets_hours_settle_how_a_trigger_is_written(write, verdicts, trigger):
    path = write(NASDAQ, f"ZZA,x,R,{trigger}", "20260807041500")
    assert verdicts([path], "06 14:29 ZZA", "06 14:31 ZZA") == ["unknown", "short_restricted"]


@pytest.mark.parametrize("lines", [["No data available"], [NASDAQ, "No data available"], [NASDAQ, "20260807041500"]])
def test_an_empty_list_restricts_nothing_and_clears_nothing(write, verdicts, lines):
    assert verdicts([write(*lines)], "07 10:00 ZZA") == ["unknown"]


def test_a_flawed_row_restricts_its_stock_for_the_whole_day(write, verdicts):
    path = write(NASDAQ, "ZZA,x, y,R,8/7/2026 2:34:26 PM", "20260807163011")
    assert verdicts([path], "07 10:00 ZZA") == ["short_restricted"]


def test_nyses_workbook_is_read(tmp_path, verdicts):
    with xlsxwriter.Workbook(path := tmp_path / "list.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([NYSE, "08/07/2026,ZZA WS,x,MKT,A,09:30:46,08/11/2026"]):
            sheet.write_row(number, 0, row.split(","))
    assert verdicts([path], "10 10:00 ZZA+", "10 10:00 ZZA") == ["short_restricted", "unknown"]


def test_a_rescission_lifts_a_restriction_unless_another_trigger_stands(write, verdicts):
    rescinded = "BZX,{},x,2026-08-07,10:00:00,,,2026-08-07,11:00:00"
    earlier = "BZX,{},x,2026-08-0{},10:00:00,,,,"
    path = write(
        CBOE, *map(rescinded.format, ["ZZA", "ZZB", "ZZC"]), earlier.format("ZZB", 6), earlier.format("ZZC", 5)
    )
    asked = "07 10:30 ZZA", "07 11:30 ZZA", "07 11:30 ZZB", "07 11:30 ZZC", "10 10:00 ZZA"
    assert verdicts([path], *asked) == ["short_restricted", "yes", "short_restricted", "yes", "unknown"]


@pytest.mark.parametrize(
    ("header", "kind"),
    [
        (f"{CBOE},Reason", "short_sales"),
        (f"{NASDAQ},Trigger Price", "short_sales"),
        ("Symbol,Halt Time,Trigger Time,Resume Time", "halt_list"),
        ("Symbol,Time,Price,Tier", "prices"),
    ],
)
def test_the_kinds_are_told_apart(write, header, kind):
    assert recognise(write(header)) == [kind]


def test_a_directory_gives_each_security_in_one_spelling_and_no_bands_to_warrants_and_rights():
    found = read_listings("\n".join([*NASDAQ_LISTED, *OTHER_LISTED, "Total|||||900||"]), "both")
    assert (len(found.whole), found.cut_short) == (2, None)
    tiers = {security.subject.removeprefix("STOCK:"): security.tier for security in found.securities}
    assert [name for name, tier in tiers.items() if tier is None] == ["ZZA", "ZZAAU", "ZZB", "ZZB PRD", "ZZB U"]
    assert [name for name, tier in tiers.items() if tier == 0] == ["ZZAAW", "ZZAAZ", "ZZB WSA", "ZZB RT"]


def test_both_directories_make_a_mistyped_symbol_unknown_from_the_replays_start(write, verdicts):
    asked = [f"06 10:00 {symbol}" for symbol in ("ZZA", "ZZB-D", "ZZB$D", "ZZB^", "ZZB=", "ZZQ", "ZZT")]
    found = verdicts([write(*NASDAQ_LISTED), write(*OTHER_LISTED)], *asked, side="buy")
    assert found == ["yes"] * 5 + ["unknown"] * 2


@pytest.mark.parametrize("other", [["Symbol,Tier", "ZZC,1"], OTHER_LISTED[:-1], NASDAQ_LISTED])
def test_without_both_directories_whole_no_stock_is_unknown(write, verdicts, other):
    assert verdicts([write(*NASDAQ_LISTED), write(*other)], "07 10:00 ZZQ", side="buy") == ["yes"]


def test_a_table_gives_tiers_and_leverage():
    found = read_listings("Ticker;LULD Tier;Leverage\nZZA;Tier 1;-3x\nZZB;2.0;1,5\nZZC;;", "tiers")
    assert found.securities == [("STOCK:ZZA", 1, 3), ("STOCK:ZZB", 2, 1.5), ("STOCK:ZZC", None, None)]


@pytest.mark.parametrize(("row", "cause"), [("ZZB,3,", "a tier"), ("ZZB,1,0", "a leverage"), (",1,", "a symbol")])
def test_a_bad_tier_names_its_line(write, verdicts, row, cause):
    with pytest.raises(InputError, match=f":3: expected {cause}"):
        verdicts([write("symbol,tier,leverage", "ZZA,1,", row)], "07 10:00 ZZA")


def test_tiers_apply_from_the_first_price(write):
    prices = write("time,price", "2026-08-07T10:00:00-04:00,7000", "2026-08-07T10:00:01-04:00,7001")
    assert list(Replay(write("symbol,tier", "ZZA,1"), f"SPX={prices}", prior_close={"SPX": 7000}))
