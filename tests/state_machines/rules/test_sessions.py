"""Trading hours. Prices are made up, and times are Chicago's, an hour behind New York's."""

from datetime import date, timedelta
from itertools import pairwise
from typing import get_args

import pytest

from state_machines.rules.base import Holiday
from state_machines.rules.schedule import Schedule
from tests.state_machines.table import play, references, rulebook

CLOSES = {"SPX": 5000, "ES": 4990}
SERIES = {"series": "DEC 50 C", "side": "buy", "size": 1, "price": 1}


def two_days(day, following):
    return references(day, DJIA=40000, **CLOSES) + "".join(
        f"00:30 reference {s} {p} date={following}\n" for s, p in CLOSES.items()
    )


def trading(engine, *classes):
    """The classes, out of those given, whose orders the book accepts now."""
    time = str(engine.status("CBOE").time)
    orders = ({"time": time, "type": "order", "id": f"{name} {time}", "class": name, **SERIES} for name in classes)
    return [order["class"] for order in orders if engine.apply(order)[0]["outcome"] != "halted"]


@pytest.mark.parametrize(
    ("day", "following", "clock", "expected"),
    [
        ("2013-04-05", "2013-04-08", "15:10", "IBM AAPL SPY OEX SPX SPXW SPY1"),
        ("2013-04-08", "2013-04-09", "15:00-", "IBM AAPL SPY OEX SPX SPXW SPY1"),
        ("2013-04-08", "2013-04-09", "15:00", "SPY OEX SPX SPXW SPY1"),
        ("2022-04-22", "2022-04-25", "15:15", ""),
        ("2022-04-25", "2022-04-26", "15:15", "SPX SPXW"),
        ("2022-04-25", "2022-04-26", "16:00", ""),
        ("2026-10-16", "2026-10-19", "06:30", "SPX SPXW"),
        ("2026-10-19", "2026-10-20", "06:30-", "SPX SPXW"),
        ("2026-10-19", "2026-10-20", "06:30", "AAPL SPY SPX SPXW SPY1"),
        ("2026-10-19", "2026-10-20", "08:25", ""),
        ("2026-10-19", "2026-10-20", "15:15-", "AAPL SPY OEX SPX SPXW SPY1"),
        ("2026-11-27", "2026-11-30", "12:00", "SPY OEX SPX SPXW SPY1"),
        ("2026-11-27", "2026-11-30", "12:15", ""),
        ("2026-11-27", "2026-11-30", "15:20", ""),
    ],
)
def test_the_classes_that_trade(day, following, clock, expected):
    engine = play(two_days(day, following), f"{clock} | CBOE {'open' if expected else 'closed'}")
    assert trading(engine, "IBM", "AAPL", "SPY", "OEX", "SPX", "SPXW", "SPY1") == expected.split()


def test_a_halt_for_the_day_runs_through_the_curb():
    play(two_days("2025-06-11", "2025-06-12"), "10:00 SPX 4000", "15:30 | CBOE halted session=after_close")


def test_the_roots_of_a_class_share_its_halts():
    engine = play(
        references("2025-06-11", **CLOSES),
        """
        09:00 halt CBOE:SPX    | CBOE:SPXW halted index_exercise=restricted rule~discretionary
        09:01 resume CBOE:SPXW | CBOE:SPX open; CBOE:SPXW open
        09:02 halt CBOE:VIXW   | CBOE:VIX halted
        09:03 halt CBOE:ABC1 until=09:04
        09:04                  | CBOE:ABC1 open
        09:05 halt STOCK:ABC   | CBOE:ABC1 halted; CBOE:ABC2 halted
        09:06 resume CBOE:ABC1 | silent
        09:07 halt CBOE:XYZ1
        09:08 restrict_exercise QRS
        09:08 exercise QRS1 2025-12-19 kind=equity | answer restricted=true
    """,
    )
    assert trading(engine, "SPXW", "VIX", "ABC1", "ABC2", "ABCD", "XYZ", "XYZ1") == ["SPXW", "ABCD", "XYZ"]


@pytest.mark.parametrize(
    ("holiday", "futures", "options"),
    [
        ("2013-11-28", "10:30", None),
        ("2014-01-20", "12:00", None),
        ("2022-01-17", "12:00", None),
        ("2022-02-21", "12:00", "10:30"),
        ("2026-06-19", "12:00", "10:30"),  # A Friday.
        ("2026-07-03", "12:00", "10:30"),  # Observed on Friday, since July 4 is a Saturday.
        ("2027-01-18", "12:00", "10:30"),
        ("2026-04-03", "08:15", None),
        ("2025-01-09", "08:30", None),
        ("2025-04-18", None, None),
        ("2025-12-25", None, None),
        ("2027-01-01", None, None),
    ],
)
def test_holidays(holiday, futures, options):
    eve = date.fromisoformat(holiday) - timedelta(1)
    rows = [f"on {eve}", "16:30 reference SPX 5000", "16:30 reference ES 4990", "17:00- | CME closed"]
    rows += [f"17:00 | CME {'open' if futures else 'closed'}", f"19:15 | CBOE {'open' if options else 'closed'}"]
    rows += [f"on {holiday}", "04:00 | NYSE closed extended=none"]
    for venue, close in (("CBOE", options), ("CME", futures)):
        rows += [f"{close}- | {venue} open session=overnight", f"{close} | {venue} closed"] if close else []
    play(*rows, "16:59 | CME closed; CBOT closed; CBOE closed")


def test_the_calendar_knows_each_holiday_by_name():
    calendar, first = rulebook(None).calendar, date(2024, 1, 1)
    assert tuple(filter(None, (calendar.holiday(first + timedelta(n)) for n in range(366)))) == get_args(Holiday)


def test_no_session_overlaps_another_or_leaves_its_trade_date():
    schedule = Schedule(rulebook(None))
    day = schedule.day(date(2008, 1, 2))
    while day.date.year < 2028:
        following = schedule.day(day.next_date)
        for sessions in day.sessions.values():
            edges = [
                day.start_ns,
                *(ns for part in sessions for ns in (part.start_ns, part.end_ns)),
                following.start_ns,
            ]
            assert all(a <= b for a, b in pairwise(edges)), day.date
        day = following


@pytest.mark.parametrize(("day", "state"), [("2015-09-18", "unknown"), ("2015-09-21", "closed")])
def test_the_futures_closed_at_16_15_until_2015(day, state):
    play(f"on {day}", f"16:15- | CME {state}; CBOT {state}", "16:15 | CME closed")


def test_the_dynamic_breaker_pauses_for_5_seconds_near_the_close():
    day = two_days("2025-06-11", "2025-06-12"), "15:50 ES 5000"
    play(*day, "15:55- ES 4800 | CME halted until=15:57-")
    play(*day, "15:55 ES 4800 | CME halted until=15:55:05 rule~unverified")


def test_extended_hours():
    play(
        two_days("2025-06-11", "2025-06-12"),
        """
        03:00-          | NYSE closed extended=none
        03:00           | NYSE closed extended=open
        04:00 halt NYSE | NYSE closed extended=halted extended_reason=discretionary
        04:01 resume NYSE | NYSE extended=open
        08:30           | NYSE open extended=none
        15:00           | NYSE closed extended=open
        19:00-          | NYSE extended=open
        19:00           | NYSE extended=none
    """,
    )
    play(references("2025-11-28", **CLOSES), "12:00 | NYSE extended=open", "16:00 | NYSE extended=none")


@pytest.mark.parametrize(
    ("day", "state"), [(references("2025-06-11", **CLOSES), "halted"), ("on 2025-06-11", "unknown")]
)
def test_the_evening_keeps_a_halt_for_the_day_or_a_doubt_of_one(day, state):
    evening = f"15:00 | NYSE extended={state}", f"19:00- | NYSE extended={state}"
    play(day, "10:00 SPX 4000", *evening, "on 2025-06-12", "03:00 | NYSE extended=open")


def test_a_rulebook_turns_nights_on(tmp_path):
    path = tmp_path / "nights.toml"
    path.write_text('format = 1\n[[nyse]]\nfrom = 2026-12-06\nnights = {open = 21:00:00, close = 04:00:00, rule = "N"}')
    play("on 2026-12-06", "20:00 | NYSE extended=none")
    play(
        """
        on 2026-12-06
        20:00- reference SPX 5000 | NYSE extended=none
        20:00                     | NYSE extended=open
        on 2026-12-07
        10:00 SPX 4000
        20:00                     | NYSE extended=halted
        on 2026-12-08
        03:00-                    | NYSE extended=halted
        03:00                     | NYSE extended=open
    """,
        rules=path,
    )


@pytest.mark.parametrize(("day", "opens"), [("2002-09-11", "11:00"), ("1996-01-08", "10:00")])
def test_late_opens(day, opens):
    play(
        references(day, DJIA=8000),
        f"{opens}- | NYSE closed; CME closed; CBOE closed",
        f"{opens} | NYSE open; CBOE open",
    )


def test_a_rulebook_adds_late_opens_and_one_off_sessions(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text("""
        format = 1
        calendar = { closures = [2027-02-02], openings = [2027-02-06], late_opens.2027-02-06 = 11:00:00 }
        [[cme]]
        from = 2027-01-01
        holiday_sessions.storm = { dates = [2027-02-02], close = 09:00:00, rule = "Storm" }
    """)
    play(
        """
        on 2027-02-02
        09:00- | CME unknown; CBOT closed; NYSE closed
        09:00  | CME closed rule=Storm
        on 2027-02-06
        10:00- | NYSE closed
        10:00  | NYSE unknown session=day
    """,
        rules=path,
    )
