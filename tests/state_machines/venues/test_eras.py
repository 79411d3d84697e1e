"""The rules before and after RG03-94. Times are Chicago's, an hour behind New York's."""

import csv
from datetime import date
from decimal import Decimal

import pytest

from tests.state_machines.table import play, references, rulebook

# NYSE's triggers: 4650 4350 4000. Limits of ES: 4640 4340 3990, and 5340 above. YM: 37100 34700 31900.
CLOSES = {"SPX": 5000, "DJIA": 40000, "ES": 4990, "YM": 39900}
TODAY = references("2025-06-11", **CLOSES)
# The same prices, in an era with a 5% overnight limit: ES may trade from 4740 to 5240.
MARCH_2020 = references("2020-03-10", **CLOSES)
# Limits of ES: 910 820 730, and 955 to 1045 overnight. YM: 8150 7300 6400, and 8550 to 9450 overnight.
# NYSE's triggers: 8150 7300 6400.
JULY_2009 = references("2009-07-15", DJIA=9000, ES=1000, YM=9000)


def test_no_breakers_before_1988():
    play(references("1988-10-18", DJIA=2000), "09:00 DJIA 1400 | NYSE open level=none; CME unknown reason=no_rule")


@pytest.mark.parametrize(
    ("day", "reached", "fall", "result"),
    [
        ("1988-10-19", "09:00", 249.99, "open"),
        ("1988-10-19", "09:00", 250, "level=1 until=10:00"),
        ("1988-10-19", "09:00", 399.99, "level=1"),
        ("1988-10-19", "09:00", 400, "level=2 until=11:00"),
        ("1988-10-19", "14:00-", 250, "until=15:00-"),
        ("1988-10-19", "14:00", 250, "rest_of_day=true"),
        ("1988-10-19", "13:00", 400, "rest_of_day=true"),
        ("1996-07-19", "09:00", 250, "until=10:00"),
        ("1996-07-22", "09:00", 250, "until=09:30"),
        ("1996-07-22", "09:00", 400, "until=10:00"),
        ("1997-01-31", "09:00", 250, "level=1"),
        ("1997-02-03", "09:00", 349.99, "open"),
        ("1997-02-03", "14:30-", 350, "until=15:00-"),
        ("1997-02-03", "14:30", 350, "level=1 rest_of_day=true"),
        ("1997-02-03", "09:00", 549.99, "level=1"),
        ("1997-02-03", "14:00-", 550, "level=2 until=15:00-"),
        ("1997-02-03", "14:00", 550, "rest_of_day=true"),
        ("1998-01-30", "14:00", 350, "until=14:30"),
        ("1998-02-02", "14:00-", 350, "until=14:30-"),
        ("1998-02-02", "14:00", 350, "open"),
        ("1998-02-02", "13:00-", 550, "until=14:00-"),
        ("1998-02-02", "13:00", 550, "until=13:30"),
        ("1998-02-02", "14:00-", 550, "until=14:30-"),
        ("1998-02-02", "14:00", 550, "rest_of_day=true"),
        ("1998-04-14", "09:00", 550, "level=2"),
        ("1998-04-15", "09:00", 849.99, "open"),
        ("1998-04-15", "09:00", 850, "level=1 until=10:00"),
        ("1990-07-31", "09:00", 50, "collar=none"),
        ("1990-08-01", "09:00", 49.99, "collar=none"),
        ("1990-08-01", "09:00", 50, "collar=sell_plus rule~unverified"),
        ("1999-02-12", "09:00", 50, "collar=sell_plus"),
        ("1999-02-16", "09:00", 179.99, "collar=none"),
        ("1999-02-16", "09:00", 180, "collar=sell_plus"),
        ("2005-09-30", "09:00", 500, "collar=sell_plus"),
        ("2005-10-03", "09:00", 500, "collar=none"),
        ("2013-04-05", "09:00", 2000, "halted index=DJIA"),
        ("2013-04-08", "09:00", 2000, "unknown index=SPX"),
    ],
)
def test_nyse_on_the_djia(day, reached, fall, result):
    play(references(day, DJIA=8000), f"{reached} DJIA {8000 - fall:.2f} | NYSE {result}")


def test_all_quarters(shared):
    with (shared / "quarterly_levels.csv").open() as file:
        quarters = list(csv.DictReader(file))
    assert len(quarters) == 61
    for row in quarters:
        year, quarter = map(int, row["quarter"].split("Q"))
        first = max(date(year, 3 * quarter - 2, 1), date(1998, 4, 15))
        last = min(date(year, 3 * quarter, 31 if quarter in (1, 4) else 30), date(2013, 4, 5))
        points = [int(row[f"level{level}"]) * 10**9 for level in (1, 2, 3)]
        for rules in map(rulebook(None).rules, (first, last)):
            assert [rules.nyse.points.down[name] for name in "123"] == points, row
            assert [rules.cbot.points.down[limit.name] for limit in rules.cbot.limits] == points, row
            for percent in [*(limit.percent for limit in rules.cme.limits), rules.cme.overnight.percent]:
                assert rules.cme.points.down[str(percent)] == Decimal(row["cme_10_percent"]) * percent * 10**8, row
            for venue, column in ((rules.nyse, "basis"), (rules.cme, "cme_basis")):
                assert venue.points.basis == row[column].replace("published", "confirmed"), row
        collar = rulebook(None).rules(last).nyse.collar
        on_and_off = [str(price // 10**9) for price in (collar.on, collar.off)] if collar else ["", ""]
        assert on_and_off == [row["collar_on"], row["collar_off"]], row


def test_futures_with_no_limit_on_record_still_halt_with_nyse():
    play(
        references("1997-11-05", DJIA=8000, ES=950, YM=8000),
        """
        09:00           | CME unknown reason=no_rule limit_down=none; CBOT unknown reason=no_rule
        10:00 DJIA 7650 | CME halted until=10:30; CBOT halted until=10:30; CBOE halted until=10:30
        10:30           | CME unknown reason=no_rule; CBOE open
    """,
    )


def test_cme_had_a_2_5_percent_step_until_may_2001():
    play(
        references("1998-04-15", ES=1100),
        """
        01:00               | CME limit_down=1075 limit_up=1125
        09:00 offer ES 1075 | CME limit_percent=2.5 watch_until=09:10
        09:10               | CME halted until=09:12
        09:12               | CME open limit_percent=5 limit_down=1050
    """,
    )
    play(references("2001-05-11", ES=1100), "14:30- | CME limit_percent=2.5", "14:30 | CME limit_percent=10")
    play(references("2001-05-14", ES=1100), "01:00 | CME limit_percent=5", "08:30 | CME limit_percent=5")


def test_cme_from_2008():
    play(references("2007-12-31", ES=1400), "09:00 | CME limit_percent=5")
    play(references("2008-01-02", ES=1400), "09:00 | CME limit_down=1260 settlement_floor=none rule~unverified")
    play(JULY_2009, "09:00 offer ES 910", "13:30- | CME open limit_down=910", "13:30 | CME open limit_down=820")
    play(
        JULY_2009,
        """
        09:00 offer ES 820
        09:00 DJIA 8150  | CME halted
        10:00 reopened 1 | CME open limit_down=820
        10:01 DJIA 7300  | CME halted
        12:01 reopened 1 | CME open limit_down=730
        15:00 offer ES 730
        on 2009-07-16
        09:00            | CME second_day=false
    """,
    )


def test_overnight_before_2013():
    play("""
        on 2009-07-14
        16:00 reference ES 1000
        16:00 reference YM 9000
        17:00-                     | CME closed; CBOT closed
        17:00                      | CME open session=overnight limit_down=955 limit_up=1045; CBOT limit_down=8550
        18:00 quote ES bid=1044.99 | silent
        18:01 quote ES bid=1045    | CME open at_limit=bid
        18:02 offer ES 955.01      | CME at_limit=none
        18:03 offer ES 955         | CME open at_limit=offered watch_until=none
        on 2009-07-15
        07:00-                     | CBOT open
        07:00                      | CBOT closed
        08:15-                     | CME open
        08:15                      | CME closed
        08:30                      | CME open limit_down=910 limit_up=none
    """)


@pytest.mark.parametrize(
    ("day", "points"),
    [("2008-01-11", 1350), ("2008-10-24", 550), ("2009-07-15", 450), ("2009-10-14", 500), ("2010-07-14", 500)],
)
def test_cbot_overnight_points(day, points):
    play(references(day, YM=10000), f"01:00 | CBOT limit_down={10000 - points} limit_up={10000 + points}")


@pytest.mark.parametrize(
    ("reached", "price", "result"),
    [
        ("08:30-", 4000, "closed"),
        ("08:30", 4650.01, "open"),
        ("08:30", 4650, "level=1 until=08:45"),
        ("09:00", 4350.01, "level=1"),
        ("09:00", 4350, "level=2 until=09:15"),
        ("09:00", 4000.01, "level=2"),
        ("09:00", 4000, "level=3 rest_of_day=true"),
        ("14:25-", 4650, "until=14:40-"),
        ("14:25", 4650, "until=14:40"),
        ("14:25+", 4650, "open"),
        ("14:25", 4350, "level=2 until=14:40"),
        ("14:25+", 4350, "open"),
        ("15:00-", 4000, "rest_of_day=true"),
        ("15:00", 4000, "closed levels_reached=0"),
    ],
)
def test_nyse_today(reached, price, result):
    play(TODAY, f"{reached} SPX {price} | NYSE {result}")


def test_triggers_round_to_the_cent_and_published_ones_win():
    play(
        references("2025-06-11", SPX=5000.50),
        """
        08:00                                       | NYSE triggers=4650.47,4350.44,4000.40
        08:01 reference SPX 5000.50 levels=[4650.46,4350.43,4000.40] | NYSE triggers=4650.46,4350.43,4000.40
        09:00 SPX 4650.47                           | NYSE open
        09:00 reference ES 5000 levels=[4700,4400,4100] | CME limit_down=4700
    """,
    )


@pytest.mark.parametrize(
    ("day", "overnight", "daytime"), [("2020-10-09", 2852, 2793), ("2020-10-12", 2792.75, 2792.75)]
)
def test_daily_offsets_come_from_the_cash_index_rounded_down(day, overnight, daytime):
    play(
        references(day, SPX=2962, ES=3000, DJIA=25010, YM=25000),
        f"""
        01:00 | CME limit_down={overnight}
        08:30 | CME limit_down={daytime}; CBOT limit_down=23250
    """,
    )


def test_a_day_of_futures_sessions():
    play(
        MARCH_2020,
        """
        08:30-                 | CME session=overnight limit_down=4740 limit_up=5240
        08:30                  | CME open session=day limit_percent=7 limit_down=4640 limit_up=none
        09:00 offer ES 4640    | CME at_limit=offered watch_until=none
        14:25-                 | CME open limit_down=4640; CBOT limit_down=37100
        14:25                  | CME limit_percent=20 limit_down=3990; CBOT limit_down=31900
        15:00                  | CME unknown reason=no_reference session=after_close
        15:01 reference SPX 4100
        15:01 reference ES 4100 | CME limit_down=3990 limit_up=4305
        15:15-                 | CME open
        15:15                  | CME closed
        15:30-                 | CME closed
        15:30                  | CME open
        16:00-                 | CME open
        16:00                  | CME closed
        17:00                  | CME open limit_down=3895 at_limit=none
    """,
    )


@pytest.mark.parametrize(("day", "state"), [("2021-06-25", "closed"), ("2021-06-28", "unknown")])
def test_the_daily_pause_ended_in_2021(day, state):
    play(f"on {day}", f"15:20 | CME {state}; CBOT {state}")


@pytest.mark.parametrize(("day", "minute"), [("2020-10-09", 15), ("2020-10-12", 10)])
def test_futures_halt_with_nyse_at_any_price(day, minute):
    play(
        references(day, **CLOSES),
        f"""
        09:00 SPX 4650 | CME halted level=1 until=09:{minute} limit_down=4640; CBOT halted until=09:{minute}
        09:{minute}-   | CME halted; CBOE halted until=09:15
        09:{minute}    | CME open limit_down=4340; CBOT open limit_down=34700
        10:00 SPX 4350 | CME halted level=2 until=10:{minute}
        10:{minute}    | CME open limit_down=3990; CBOT limit_down=31900
        11:00 SPX 4000 | CME halted rest_of_day=true; CBOT rest_of_day=true; CBOE rest_of_day=true
        16:00-         | CME halted rest_of_day=true
        16:00          | CME closed
    """,
    )


def test_level_2_halts_futures_that_have_left_a_level_1_halt():
    play(TODAY, "09:00 SPX 4650", "09:12 | CME open", "09:12 SPX 4350 | CME halted until=09:22; NYSE until=09:27")


def test_ym_has_a_2_minute_watch():
    play(
        TODAY,
        """
        09:00 offer YM 37100 | CBOT watch_until=09:02
        09:02                | CBOT halted until=09:04
        09:04                | CBOT open limit_down=34700
        10:00 offer YM 34700
        10:02- offer YM 34701
        10:02                | CBOT open limit_down=31900
    """,
    )


@pytest.mark.parametrize(
    ("rows", "result"),
    [
        ("08:23- offer ES 4740", "halted reason=limit until=08:30"),
        ("08:23 quote ES bid=5240", "halted until=08:30"),
        ("08:23+ offer ES 4740", "open"),
        ("08:00 offer ES 4740\n08:25- offer ES 4741", "open"),
        ("08:00 offer ES 4740\n08:24 offer ES 4741\n08:25 offer ES 4740", "open"),
        ("08:00 offer ES 4740\n08:24 offer ES 4741\n08:25- offer ES 4740", "halted"),
    ],
)
def test_pre_open_halt(rows, result):
    play(MARCH_2020, rows, f"08:25 | CME {result}", f"08:30- | CME {result}", "08:30 | CME open")


@pytest.mark.parametrize("fell", ["08:22", "08:22:59"])
def test_a_dynamic_halt_does_not_hide_the_pre_open_check(fell):
    play(
        TODAY,
        f"""
        08:00 ES 4900
        {fell} ES 4640 | CME halted rule~dynamic
        08:25          | CME halted until=08:30 rule~pre-open
    """,
    )


@pytest.mark.parametrize(
    ("row", "result"),
    [
        ("02:30 ES 4825.36", "open"),
        ("02:30 ES 4825.35", "halted reason=limit until=02:32"),
        ("02:30 ES 5174.64", "open"),
        ("02:30 ES 5174.65", "halted until=02:32"),
        ("03:00 ES 4825", "halted"),
        ("03:00:01 ES 4825", "open"),
    ],
)
def test_dynamic_breaker(row, result):
    play(TODAY, "02:00 ES 5000", f"{row} | CME {result}")


def test_dynamic_breaker_starts_afresh_after_its_halt():
    play(TODAY, "02:00 ES 5000", "02:01 ES 4800", "02:03- | CME halted", "02:03 ES 4799 | CME open")


def test_no_dynamic_breaker_by_day_or_before_october_2020():
    play(TODAY, "09:00 ES 5000", "09:01 ES 4700 | CME open")
    play(MARCH_2020, "02:00 ES 5000", "02:01 ES 4750 | CME open")


def test_cboe_overnight_follows_cme():
    play("""
        on 2025-06-10
        16:00 reference SPX 5000
        19:15-                  | CBOE closed
        19:15                   | CBOE unknown reason=no_reference
        19:16 reference ES 4990 | CBOE open classes=SPX,SPXW,VIX,VIXW,XSP
        20:00 ES 5000
        20:01 ES 4700           | CBOE halted reason=limit until=20:03 text~dynamic
        20:03                   | CBOE open
        22:00 ES 4640           | CME open; CBOE halted until=22:10 text~'ES is at its limit'
        22:10                   | CBOE halted until=none
        22:11 ES 4650           | CBOE halted until=22:11:30
        22:11:20 ES 4640        | CBOE halted until=none
        22:12 ES 4650
        22:12:30-               | CBOE halted
        22:12:30                | CBOE open
        23:00 ES 4640
        23:01 ES 4650
        23:10-                  | CBOE halted
        23:10                   | CBOE open
        on 2025-06-11
        08:24 ES 4640           | CBOE halted until=08:25
        08:25                   | CBOE closed
        08:30                   | CBOE open classes=none
    """)
    play(references("2021-08-20", **CLOSES), "01:00 | CBOE closed")


def test_a_halt_for_the_day_restricts_exercise_until_cboe_next_opens():
    play(TODAY, "10:00 SPX 4000", "19:15- | CBOE index_exercise=restricted", "19:15 | CBOE index_exercise=allowed")


def test_a_class_halts_with_its_stock_from_2013():
    engine = play("on 2013-04-05", "09:00 halt STOCK:IBM reason=regulatory | STOCK:IBM reason=regulatory")
    assert engine.status("CBOE:IBM") is None
    play("on 2013-04-05", "09:00 halt STOCK:IBM", "on 2013-04-08", "08:30 | CBOE:IBM halted")
    play(
        TODAY,
        """
        09:00 halt STOCK:IBM until=09:05 reason=LUDP | CBOE:IBM halted until=09:05 detail=LUDP rule~stock
        09:01 resume CBOE:IBM                        | silent
        09:05                                        | CBOE:IBM open; STOCK:IBM open
        10:00 halt CBOE:IBM                          | STOCK:IBM open; CBOE:IBM rule~discretionary
    """,
    )


@pytest.mark.parametrize(
    ("today", "expiration", "restricted"),
    [
        ("2015-01-16", "2015-01-17", "false"),
        ("2015-02-19", "2015-02-20", "true"),
        ("2015-02-20", "2015-02-20", "false"),
        ("2025-04-17", "2025-04-18", "false"),  # Good Friday.
    ],
)
def test_the_exempt_day_is_expiration_friday_from_2015(today, expiration, restricted):
    play(f"on {today}", "09:00 halt CBOE", f"09:01 exercise OEX {expiration} | answer restricted={restricted}")


@pytest.mark.parametrize(("reached", "result"), [("11:25", "halted until=11:40"), ("11:25+", "open")])
def test_early_close_today(reached, result):
    play(
        references("2025-11-28", **CLOSES),
        f"""
        11:25-             | CME limit_percent=7
        {reached} SPX 4650 | NYSE {result}; CME limit_percent=20
        12:00-             | NYSE open
        12:00              | NYSE closed; CME session=after_close
        12:15-             | CBOE open
        12:15              | CBOE closed; CME closed; CBOT closed
        15:30              | CME closed
    """,
    )


@pytest.mark.parametrize(("reached", "result"), [("11:00-", "until=12:00-"), ("11:00", "rest_of_day=true")])
def test_early_close_before_2013_keeps_the_clock_times(reached, result):
    play(references("2003-11-28", DJIA=10000), f"{reached} DJIA 9050 | NYSE {result}", "12:15 | CBOE closed")


@pytest.mark.parametrize("day", ["2003-12-25", "2003-11-08", "2001-09-12", "2012-10-29", "2025-01-09"])
def test_holidays_weekends_and_closures(day):
    play(f"on {day}", "10:00 DJIA 1000 | NYSE closed; CME closed; CBOT closed; CBOE closed")


@pytest.mark.parametrize(
    ("friday", "monday", "opens"), [("2020-03-06", "2020-03-09", "13:30"), ("2003-10-24", "2003-10-27", "14:30")]
)
def test_clock_changes(friday, monday, opens):
    engine = play(f"on {friday}", "09:00", f"on {monday}", "08:30- | NYSE closed", "08:30 | NYSE unknown")
    assert str(engine.status("NYSE").time) == f"{monday}T{opens}:00Z"


def test_one_date_s_rules_on_another_day():
    play(references("2003-11-05", **CLOSES), "09:00 SPX 4650 | NYSE until=09:15", rules="2025-06-11")
