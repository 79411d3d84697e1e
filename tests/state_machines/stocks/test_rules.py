"""Each rule for single stocks, as a table. Times are Chicago's, so regular hours are 08:30 to 15:00."""

import csv
from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from state_machines.rules.stocks import Width
from state_machines.units import Price
from tests.state_machines.table import play, references, rulebook


def morning(day="2026-10-14", tier=1, close=50):
    return f"{references(day, SPX=6000)}07:00 listing STOCK:X tier={tier}\n07:00 reference STOCK:X {close}\n"


OPENED = morning() + "08:30 STOCK:X 50\n"
PAUSED = OPENED + "09:00 quote STOCK:X bid=47.4 ask=47.5\n"
TOMORROW = references("2026-10-15", SPX=6000)
TABLES = {
    "an official band ends with its session": """
        07:30 band STOCK:Y none 60
        07:31 check STOCK:Y extended=true | answer lower=none upper=60 estimated=false
        08:30 check STOCK:Y | answer upper=none""",
    "a market-wide halt ends only the bands before it": """
        09:00 band STOCK:Y 9 11
        09:00 halt NYSE
        09:00 band STOCK:Z 9 11
        09:01 resume NYSE
        09:02 check STOCK:Y | answer lower=none
        09:02 check STOCK:Z | answer lower=9""",
    "a lapse voids only its own source's earlier facts": """
        09:00 feed a covers=bands
        09:00 band STOCK:Y 9 11 source=a
        09:00 band STOCK:W 9 11 source=b
        09:00 feed a ok=false
        09:00 feed a
        09:00 band STOCK:Z 9 11 source=a
        09:01 check STOCK:Y price=5 | answer lower=none unchecked~band
        09:01 check STOCK:W | answer lower=9
        09:01 check STOCK:Z | answer lower=9
        09:02 band STOCK:Z 9 11 source=a | silent""",
    "bad facts are refused": """
        09:00 band STOCK:Y 11 9 | rejected above its upper
        09:00 band STOCK:Y none 9 at_limit=offered | rejected no limit on that side
        09:00 short_restriction STOCK:Y true triggered=2026-10-15 | rejected after 2026-10-14
        09:00 STOCK:A,B 5 | rejected one stock
        09:00 reference STOCK:Y 5 levels=[4] | rejected no levels""",
    "with no opening trade the mean at five minutes is the reference": """
        08:31 STOCK:X 50 conditions=@
        08:32 STOCK:X 52 conditions=@
        08:35- check STOCK:X | answer lower=none
        08:35 check STOCK:X | answer lower=48.45 estimated=true""",
    "a bar's close counts at its end, and a long bar gives no band": """
        08:30 bar STOCK:X 50 51 49 50
        08:36 bar STOCK:X 50 51 49 50 end=08:37
        08:37- check STOCK:X | answer lower=none
        08:37 check STOCK:X | answer lower=47.50""",
    "a warrant has no band, and may be restricted": """
        07:30 listing STOCK:X.WS tier=2
        07:30 reference STOCK:X.WS 10
        08:30 STOCK:X.WS 2
        08:31 check STOCK:X+ | answer upper=none short_restricted=true""",
    "a decision says why there is no estimate": """
        07:30 reference STOCK:Y 10
        08:31 check STOCK:Y price=5 | answer 'text~no tier'""",
    "a corrected prior close undoes no trigger, and an operator does": """
        09:00 STOCK:X 25
        09:01 reference STOCK:X 25
        09:02 check STOCK:X | answer short_restricted=true
        09:03 short_restriction STOCK:X false
        09:04 STOCK:X 24
        09:05 check STOCK:X | answer short_restricted=false
        09:06 STOCK:X 22.5
        09:07 check STOCK:X | answer short_restricted=true""",
    "an older trigger never shortens a newer one": f"""
        09:00 short_restriction STOCK:Y true
        09:01 short_restriction STOCK:Y true triggered=2026-10-13 | silent
        {TOMORROW}
        09:00 check STOCK:Y | answer short_restricted=true estimated=false""",
    "the estimate is checked once two days' lows are known": f"""
        09:00 STOCK:X 49
        09:01 check STOCK:X side=sell_short | answer unchecked~short_restriction
        {TOMORROW}
        08:00 check STOCK:X side=sell_short extended=true | answer unchecked=halts,listing
        08:31 check STOCK:X side=sell_short | answer unchecked~short_restriction
        08:32 STOCK:X 44.2
        08:33 check STOCK:X side=sell_short | answer unchecked=halts,listing short_restricted=false
        08:34 STOCK:X 44.1
        08:35 check STOCK:X | answer short_restricted=true""",
}
PAUSES = {
    "a pause is an estimated halt of the stock and its options": """
        09:00:15 | STOCK:X halted kind=luld estimated=true rule~unverified; CBOE:X halted
        09:05:15- STOCK:X 47 | STOCK:X halted
        09:05:15 STOCK:X 47 | STOCK:X open; CBOE:X open""",
    "an operator ends a false pause": """
        09:01 resume STOCK:X | STOCK:X open
        09:02 STOCK:X 40
        09:03 check STOCK:X | answer verdict=yes lower=38""",
    "an official band does not end a pause": """
        09:01 band STOCK:X 46 50 | STOCK:X halted
        09:06 STOCK:X 47 | STOCK:X open
        09:07 check STOCK:X | answer lower=46 estimated=false""",
    "a pause in the last ten minutes lasts to the close": """
        14:50 STOCK:X 47 | STOCK:X halted until=15:00
        15:00 | STOCK:X open""",
    "a change of side is a new limit state": """
        09:00:10 quote STOCK:X bid=52.5 ask=52.6
        09:00:24 check STOCK:X | answer at_limit=bid
        09:00:25 | STOCK:X halted""",
}


@pytest.mark.parametrize("name", TABLES)
def test_rule(name):
    play(morning(), TABLES[name])


@pytest.mark.parametrize("name", PAUSES)
def test_pause(name):
    play(PAUSED, PAUSES[name])


@pytest.mark.parametrize(
    ("day", "tier", "at", "lower"),
    [
        ("2013-04-05", 1, "10:00", "none"),
        ("2013-04-08", 1, "08:45-", "none"),
        ("2013-04-08", 1, "08:45", "47.50"),
        ("2013-04-08", 1, "14:30", "none"),
        ("2013-08-02", 2, "10:00", "none"),
        ("2013-08-05", 2, "08:31", "40"),
        ("2014-02-21", 1, "14:45-", "45"),
        ("2014-02-21", 1, "14:45", "none"),
        ("2014-02-24", 2, "14:59", "40"),
        ("2020-02-24", 2, "14:59", "45"),
        ("2026-11-27", 1, "11:35", "45"),  # A half day.
    ],
)
def test_each_era_has_its_bands(day, tier, at, lower):
    play(morning(day, tier), f"08:30 STOCK:X 50\n{at} check STOCK:X | answer lower={lower}")


@pytest.mark.parametrize(("day", "restricted"), [("2011-02-25", "false"), ("2011-02-28", "true")])
def test_the_restriction_began_in_2011(day, restricted):
    play(morning(day), f"09:00 STOCK:X 40\n09:01 check STOCK:X | answer short_restricted={restricted}")


@pytest.mark.parametrize(("low", "restricted"), [("45", True), ("45.01", False)])
def test_late_daily_bars_make_the_lows_known(low, restricted):
    engine = play(morning(), "11:00 feed a covers=\n11:00 check STOCK:Y | answer short_restricted=none")
    for day, end, bottom in (("14", "16", "49"), ("12", "20", "50"), ("13", "20", low)):
        times = {"time": f"2026-10-{day}T13:30:00Z", "end": f"2026-10-{day}T{end}:00:00Z", "source": "a"}
        engine.apply({"type": "bar", "symbol": "STOCK:Y", "open": 50, "high": 50, "low": bottom, "close": 50} | times)
    decision = engine.check("STOCK:Y", "sell_short")
    assert decision.short_restricted is restricted
    assert "short_restriction" not in decision.unchecked
    engine.apply({"time": "2026-10-14T16:01:00Z", "type": "feed", "name": "a", "ok": False})
    assert ("short_restriction" in engine.check("STOCK:Y", "sell_short").unchecked) is not restricted


def test_published_bands_come_from_their_references(shared):
    bands = rulebook(None).rules(date(2026, 10, 14)).stocks.bands
    rows = csv.DictReader((shared / "data" / "stocks" / "luld_bands.csv").read_text().splitlines())
    fitting = [row for row in rows if row["inferred_reference_min"]]
    assert len(fitting) == 13
    for row in fitting:
        reference = Price.parse((Decimal(row["inferred_reference_min"]) + Decimal(row["inferred_reference_max"])) / 2)
        found = bands.row(1 if row["inferred_width"] == "5%" else 2, Price.parse(4) if reference > 10**9 else reference)
        expected = Price.parse(row["lower"]), Price.parse(row["upper"])
        assert bands.around(Fraction(reference), Width(found.percent, found.at_most)) == expected, row


def test_a_rulebook_changes_a_figure(tmp_path):
    (path := tmp_path / "own.toml").write_text('format = 1\n[[stocks]]\nfrom = 2026-01-01\nbands.pause.after = "5s"\n')
    play(PAUSED, "09:00:05 | STOCK:X halted", rules=path)
