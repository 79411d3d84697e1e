"""Every cell of RG03-94, on a day of its own quarter. docs/rg03-94.md maps the cells to these tests."""

import pytest

from tests.state_machines.table import play, references

# NYSE's triggers: 9050 8100 7150. CME's limits: 1050 1000 950 900. CBOT's limits: 9000 8050 7100.
DAY = references("2003-11-05", DJIA=10000, ES=1100, YM=9950)
SECOND_DAY = DAY + "00:30 reference ES 1100 second_day=true\n"
# Table rows that put a deeper limit in force: CME_AT_10 reaches the 10% limit, and so on.
CME_AT_10 = "08:30 offer ES 1050\n08:41 offer ES 1060\n"  # By 08:42.
CME_AT_15 = CME_AT_10 + "08:45 offer ES 1000\n08:50 DJIA 9050\n09:50 reopened 1\n"  # By 09:50.
CME_AT_20 = CME_AT_15 + "09:50 offer ES 950\n"  # By 10:02.
CBOT_AT_20 = "08:30 offer YM 9000\n08:30 DJIA 9050\n09:30 reopened 1\n"  # By 09:30.
CBOT_AT_30 = CBOT_AT_20 + "09:30 offer YM 8050\n09:30 DJIA 8100\n11:30 reopened 1\n"  # By 11:30.


@pytest.mark.parametrize(
    ("venue", "opens", "closes"),
    [("NYSE", "08:30", "15:00"), ("CME", "08:30", "15:15"), ("CBOT", "07:20", "15:15"), ("CBOE", "08:30", "15:15")],
)
def test_hours(venue, opens, closes):
    play(
        DAY,
        f"""
        {opens}-  | {venue} closed
        {opens}   | {venue} open time={opens}
        {closes}- | {venue} open
        {closes}  | {venue} closed time={closes}
    """,
    )


# NYSE


@pytest.mark.parametrize(
    ("collar", "short", "on", "still", "off"),
    [("sell_plus", 9820.01, 9820, 9909.99, 9910), ("buy_minus", 10179.99, 10180, 10090.01, 10090)],
)
def test_nyse_collar(collar, short, on, still, off):
    play(
        DAY,
        f"""
        08:30- DJIA {on}    | NYSE closed collar=none
        08:30               | NYSE open collar=none
        09:00  DJIA {short} | silent
        09:01  DJIA {on}    | NYSE open collar={collar} rule~80A; CBOE open; CME open; CBOT open
        09:02  DJIA {still} | silent
        09:03  DJIA {off}   | NYSE collar=none
        09:04  DJIA {short} | silent
        09:05  DJIA {on}    | NYSE collar={collar}
        15:00-              | NYSE collar={collar}
        15:00               | NYSE collar=none
    """,
    )


def test_nyse_collar_changes_side_in_one_record():
    play(
        DAY,
        """
        09:00 DJIA 9819  | NYSE collar=sell_plus
        09:01 DJIA 10181 | NYSE collar=buy_minus text~'181.00 points up'
        09:02 DJIA 9900  | NYSE collar=none
    """,
    )


def test_nyse_halts_one_stock():
    play(
        DAY,
        """
        09:00 halt STOCK:IBM   | STOCK:IBM halted reason=discretionary until=none; NYSE open
        09:30 resume STOCK:IBM | STOCK:IBM open
    """,
    )


@pytest.mark.parametrize(
    ("level", "short", "at", "past"),
    [(1, 9050.01, 9050, 9049.99), (2, 8100.01, 8100, 8099.99), (3, 7150.01, 7150, 7149.99)],
)
def test_nyse_touching_a_level_counts(level, short, at, past):
    for price, reached in ((short, level - 1), (at, level), (past, level)):
        play(DAY, f"09:00 DJIA {price} | NYSE triggers=9050,8100,7150 level={reached or 'none'}")


@pytest.mark.parametrize(
    ("reached", "until"),
    [("08:30", "09:30"), ("13:00-", "14:00-"), ("13:00", "13:30"), ("13:00+", "13:30+"), ("13:30-", "14:00-")],
)
def test_nyse_10_percent(reached, until):
    play(
        DAY,
        f"""
        {reached} DJIA 9050 | NYSE halted reason=circuit_breaker level=1 until={until} price=9050 rule~10%
        {until}             | NYSE open time={until} level=none until=none
        14:30 DJIA 9500
        14:31 DJIA 9000     | NYSE open
    """,
    )


@pytest.mark.parametrize("reached", ["13:30", "13:30+", "15:00-"])
def test_nyse_10_percent_halts_nothing_from_1_30(reached):
    play(DAY, f"{reached} DJIA 9050 | NYSE open levels_reached=1 text~'too late'; CBOE open")


@pytest.mark.parametrize(
    ("reached", "until"),
    [("08:30", "10:30"), ("12:00-", "14:00-"), ("12:00", "13:00"), ("12:00+", "13:00+"), ("13:00-", "14:00-")],
)
def test_nyse_20_percent(reached, until):
    play(
        DAY,
        f"""
        {reached} DJIA 8100 | NYSE halted level=2 until={until} rest_of_day=false rule~20%
        {until}             | NYSE open time={until}
    """,
    )


@pytest.mark.parametrize("reached", ["13:00", "13:00+", "15:00-"])
def test_nyse_20_percent_ends_the_day_from_1_00(reached):
    play(
        DAY,
        f"""
        {reached} DJIA 8100 | NYSE halted level=2 until=none rest_of_day=true
        15:00-              | NYSE halted
        15:00               | NYSE closed rest_of_day=false
    """,
    )


@pytest.mark.parametrize("reached", ["08:30", "12:00", "15:00-"])
def test_nyse_30_percent(reached):
    play(
        DAY,
        f"""
        {reached} DJIA 7150 | NYSE halted level=3 until=none rest_of_day=true rule~30%
        15:00- DJIA 9000    | NYSE halted
    """,
    )


def test_nyse_levels_act_once_and_a_gap_spends_those_above():
    play(
        DAY,
        """
        08:30 DJIA 8000  | NYSE level=2 until=10:30
        10:30-           | NYSE halted
        10:31 DJIA 9500  | NYSE open
        10:32 DJIA 9050  | silent
        10:33 DJIA 8000  | silent
    """,
    )


def test_nyse_deeper_level_during_a_halt_starts_its_own():
    play(
        DAY,
        """
        11:30 DJIA 9050 | NYSE until=12:30
        12:10 DJIA 8100 | NYSE level=2 until=13:10; CBOE level=2 until=13:10
        12:30           | NYSE halted
        13:00 DJIA 7150 | NYSE level=3 rest_of_day=true until=none
    """,
    )


def test_nyse_deeper_level_never_shortens_a_halt(tmp_path):
    rules = tmp_path / "rules.toml"
    rules.write_text('format = 1\n[[nyse]]\nfrom = 2003-10-01\nlevels.2.halts = [{ lasts = "5m" }]\n')
    play(DAY, "09:00 DJIA 9050", "09:10 DJIA 8100 | NYSE level=2 until=10:00", rules=rules)


# CME


def test_cme_5_percent_halts_if_offered_when_the_watch_ends():
    play(
        DAY,
        """
        08:30                  | CME open limit_percent=5 limit_down=1050 limit_up=none second_day=false
        09:00 offer ES 1050.01 | silent
        09:01 offer ES 1050    | CME open at_limit=offered watch_until=09:11 rule~5%
        09:02 offer ES 1060    | CME at_limit=none watch_until=09:11
        09:11- offer ES 1049.99 | CME open at_limit=offered watch_until=09:11
        09:11                  | CME halted reason=limit until=09:13 limit_down=1050; NYSE open; CBOT open; CBOE open
        09:12 offer ES 1060    | CME halted until=09:13
        09:13-                 | CME halted
        09:13                  | CME open limit_percent=10 limit_down=1000
    """,
    )


def test_cme_5_percent_lapses_when_the_watch_ends():
    play(
        DAY,
        """
        09:00  offer ES 1050
        09:10- offer ES 1050.01 | CME limit_down=1050
        09:10  offer ES 1050    | silent; CME open limit_down=1000 text~'no halt'
    """,
    )


@pytest.mark.parametrize("reached", ["14:20", "14:20+", "14:30-"])
def test_cme_5_percent_watch_ends_at_2_30(reached):
    play(
        DAY,
        f"""
        {reached} offer ES 1050 | CME watch_until=14:30
        14:30                   | CME halted until=14:32 limit_down=1050
        14:32                   | CME open limit_down=1000
    """,
    )


def test_cme_5_percent_lapses_at_2_30():
    play(DAY, "14:30- | CME limit_down=1050", "14:30 offer ES 1050 | CME open limit_down=1000 at_limit=none")
    play(DAY, "14:25 offer ES 1050", "14:26 offer ES 1051", "14:30 | CME open limit_down=1000 watch_until=none")


def test_cme_5_percent_ignores_nyse():
    play(
        DAY,
        """
        09:00 offer ES 1000
        09:01 DJIA 9050 | CME open watch_until=09:10
        09:10           | CME halted reason=limit until=09:12
        09:12           | CME halted reason=circuit_breaker limit_down=1000
    """,
    )


def test_the_last_trade_stands_in_until_the_first_quote():
    play(
        DAY,
        """
        09:00 SP 1050.01           | silent
        09:01 SP 1050              | CME at_limit=offered
        09:02 ES 1050.01           | CME at_limit=none
        09:03 ES 1050              | CME at_limit=offered
        09:04 quote ES bid=1050    | CME at_limit=none
        09:05 ES 1049              | silent
        09:06 DJ 9000              | CBOT at_limit=offered
    """,
    )


def test_cme_10_percent_halts_with_nyse():
    play(
        DAY,
        CME_AT_10,
        """
        09:00 offer ES 1000.01
        09:10 DJIA 9050        | CME open
        09:20 offer ES 1000    | CME halted reason=circuit_breaker level=1 until=none limit_down=1000
        09:30 offer ES 1010    | CME halted
        10:10- reopened 1      | silent
        10:10                  | NYSE open; CME halted reason=awaiting_reopen level=none until=none limit_down=1000
        10:11 reopened 1 time=10:10- | silent
        10:12 reopened 0.4999  | silent
        10:13 reopened 0.5     | CME open limit_percent=15 limit_down=950 rule~reopening
    """,
    )


def test_cme_10_percent_outlasts_a_nyse_halt_that_it_did_not_join():
    play(DAY, CME_AT_10, "09:00 DJIA 9050", "10:00 reopened 1", "10:01 offer ES 1000 | CME open limit_down=1000")


@pytest.mark.parametrize(
    ("reached", "halts", "ends"),
    [
        ("09:00", "13:40", "13:42"),
        ("13:30-", "13:40", "13:42"),
        ("13:30", "13:40", "13:42"),
        ("13:30+", "13:40+", "13:42+"),
    ],
)
def test_cme_10_percent_is_timed_from_1_30(reached, halts, ends):
    play(
        DAY,
        CME_AT_10,
        f"""
        {reached} offer ES 1000 | CME open at_limit=offered
        13:40-                  | CME open watch_until={halts}
        {halts}                 | CME halted reason=limit until={ends}
        {ends}                  | CME open limit_down=950
    """,
    )


@pytest.mark.parametrize(("rows", "limit"), [(CME_AT_10, 1000), (CME_AT_15, 950)], ids=["10", "15"])
def test_cme_10_and_15_percent_end_only_after_a_halt(rows, limit):
    play(
        DAY,
        rows,
        f"""
        14:00 offer ES {limit}
        14:05 offer ES {limit}.01
        14:10                  | CME open limit_down={limit} watch_until=none
        14:25 offer ES {limit} | CME watch_until=14:35
        14:30                  | CME open limit_down={limit}
        14:35                  | CME halted until=14:37
    """,
    )


@pytest.mark.parametrize(("rows", "name", "limit"), [(CME_AT_10, 10, 1000), (CME_AT_15, 15, 950)], ids=["10", "15"])
def test_a_rulebook_can_make_them_lapse(tmp_path, rows, name, limit):
    rules = tmp_path / "rules.toml"
    rules.write_text(
        f"format = 1\n[[cme]]\nfrom = 2003-10-01\nto = 2003-12-31\nlimits.{name}.watch.lifts_limit = true\n"
    )
    play(
        DAY,
        rows,
        f"""
        14:00 offer ES {limit}
        14:05 offer ES {limit}.01
        14:10- | CME limit_down={limit}
        14:10  | CME open limit_down={limit - 50}
    """,
        rules=rules,
    )


def test_cme_15_percent():
    play(
        DAY,
        CME_AT_15,
        """
        10:00 offer ES 950.01 | silent
        10:01 offer ES 950    | CME watch_until=10:11 rule~15%
        10:02 DJIA 8100       | CME open
        10:11-                | CME open
        10:11                 | CME halted reason=limit until=10:13
        10:13                 | CME open limit_percent=20 limit_down=900
    """,
    )


def test_cme_20_percent():
    play(
        DAY,
        CME_AT_20,
        """
        10:05 offer ES 900    | CME open at_limit=offered watch_until=none
        10:30 offer ES 900.01
        11:00 DJIA 8100       | CME open
        11:01 offer ES 900    | CME halted level=2 rule~20%
        13:00 reopened 0.5    | CME open limit_down=900
        14:00 DJIA 7150       | CME halted level=3 rest_of_day=true limit_down=900
        15:15-                | CME halted
        15:15                 | CME closed
    """,
    )


def test_a_future_joins_a_halt_for_the_day_after_nyse_has_closed():
    play(DAY, "14:50 DJIA 8100 | CME open", "15:05 offer ES 1000 | NYSE closed; CME halted rest_of_day=true")


def test_a_second_nyse_halt_needs_its_own_report():
    play(
        DAY,
        CME_AT_10,
        """
        09:00 offer ES 1000
        09:00 DJIA 9050
        10:05 DJIA 8100  | CME halted reason=circuit_breaker level=2
        10:06 reopened 1 | silent
        12:05            | CME reason=awaiting_reopen
        15:15-           | CME halted
        15:15            | CME closed
    """,
    )


@pytest.mark.parametrize(("settled", "limit"), [(899.99, 850), (900, 850), (900.01, 850.01)])
def test_cme_settlement_floor(settled, limit):
    play(
        DAY,
        f"""
        09:00 DJIA 7000 | CME settlement_floor=900
        15:20 reference ES {settled}
        on 2003-11-06
        08:30 | CME limit_down={limit}
    """,
    )


@pytest.mark.parametrize(
    ("rows", "second_day"),
    [
        ("15:15- offer ES 900", "true"),
        ("14:00 offer ES 900\n14:01 DJIA 7150", "true"),
        ("15:15 offer ES 900", "false"),
        ("14:00 offer ES 900\n15:15- offer ES 900.01", "false"),
    ],
)
def test_a_close_limit_offered_at_20_percent_makes_a_second_day(rows, second_day):
    play(
        DAY,
        CME_AT_20,
        rows,
        references("2003-11-06", ES=900),
        f"""
        08:30 | CME second_day={second_day} limit_down=850
        on 2003-11-07
        08:30 | CME second_day=false
    """,
    )


def test_second_day_limits_are_timed_all_day():
    play(
        SECOND_DAY,
        """
        09:00 offer ES 950 | CME second_day=true watch_until=09:10
        09:10              | CME halted until=09:12 limit_down=1050
        09:12              | CME open limit_down=1000 watch_until=09:22 rule~'second-day 10%' text~'limit offered'
        09:22              | CME halted until=09:24
        09:24              | CME open limit_down=950 watch_until=09:34
        09:34              | CME halted until=09:36
        09:36              | CME open limit_down=900 watch_until=none
    """,
    )


def test_second_day_limits_lapse_without_a_halt():
    for_each = [
        f"{hour}:00 offer ES {limit}\n{hour}:01 offer ES {limit}.01\n{hour}:10- | CME limit_down={limit}\n"
        f"{hour}:10 | CME open limit_down={limit - 50}"
        for hour, limit in ((10, 1050), (11, 1000), (12, 950))
    ]
    play(SECOND_DAY, *for_each)


SECOND_DAY_STEPS = [
    pytest.param("", 1050, id="5"),
    pytest.param(CME_AT_10, 1000, id="10"),
    pytest.param(CME_AT_10 + "09:00 offer ES 1000\n", 950, id="15"),
]


@pytest.mark.parametrize(
    ("rows", "limit"), [*SECOND_DAY_STEPS, pytest.param("08:30 offer ES 950\n09:10 offer ES 1000", 900, id="20")]
)
def test_second_day_halts_with_nyse_at_any_price(rows, limit):
    play(
        SECOND_DAY,
        rows,
        f"""
        10:00 DJIA 9050    | CME halted reason=circuit_breaker at_limit=none limit_down={limit}
        11:00              | CME reason=awaiting_reopen
        11:01 reopened 0.5 | CME open limit_down=900
    """,
    )


@pytest.mark.parametrize(("rows", "limit"), SECOND_DAY_STEPS)
def test_second_day_has_only_20_percent_from_2_30(rows, limit):
    play(SECOND_DAY, rows, f"14:30- | CME limit_down={limit}", "14:30 | CME open limit_down=900")
    play(
        SECOND_DAY,
        rows,
        f"""
        14:30- offer ES {limit}
        14:30 | CME halted until=14:32 limit_down={limit}
        14:32 | CME open limit_down=900
    """,
    )


def test_a_2_minute_halt_runs_its_full_length():
    play(
        SECOND_DAY,
        """
        09:00 offer ES 1050
        09:10:10 DJIA 9050                 | CME reason=circuit_breaker
        09:10:20 resume NYSE override=true
        09:10:30 reopened 1                | CME halted
        09:12-                             | CME halted
        09:12                              | CME open limit_down=900
    """,
    )
    play(DAY, "14:19 offer ES 1050", "14:30 | CME halted until=14:31", "14:31 | CME open limit_down=1000")


# CBOT


def test_cbot_10_percent():
    play(
        DAY,
        """
        07:20                  | CBOT open limit_percent=10 limit_down=9000
        08:00 offer YM 9000    | CBOT open at_limit=offered watch_until=none; CBOE closed
        08:50 offer YM 9000.01 | CBOT open limit_down=9000
        09:00 DJIA 9050        | CBOT open
        09:10 offer YM 9000    | CBOT halted reason=circuit_breaker until=none
        10:00 reopened 0.49    | CBOT halted reason=awaiting_reopen limit_down=9000
        10:01 reopened 0.5     | CBOT open limit_percent=20 limit_down=8050
    """,
    )


def test_cbot_10_percent_lapses_at_1_30():
    play(DAY, "13:30- offer YM 9000 | CBOT limit_down=9000", "13:30 | CBOT open limit_down=8050 at_limit=none")
    play(
        DAY,
        """
        13:00 offer YM 9000
        13:20 DJIA 9050
        13:40            | CBOT halted limit_down=9000
        13:50 reopened 1 | CBOT open limit_down=8050
    """,
    )


def test_cbot_20_percent():
    play(
        DAY,
        CBOT_AT_20,
        """
        10:00 offer YM 8050.01
        10:01 DJIA 8100     | CBOT open
        10:02 offer YM 8050 | CBOT halted level=2 rule~20%
        12:01               | CBOT reason=awaiting_reopen
        12:02 reopened 0.5  | CBOT open limit_percent=30 limit_down=7100
        15:15-              | CBOT open limit_down=7100
    """,
    )


@pytest.mark.parametrize(
    ("rows", "result"),
    [
        ("12:00 offer YM 7100\n12:01 offer YM 7500\n13:00 DJIA 7150", "halted rest_of_day=true"),
        ("12:00 DJIA 7150 | CBOT open\n13:00 offer YM 7100", "halted rest_of_day=true"),
        ("12:00 offer YM 7100.01\n13:00 DJIA 7150", "open"),
        ("12:00 offer YM 7100", "open at_limit=offered"),
    ],
)
def test_cbot_30_percent(rows, result):
    play(DAY, CBOT_AT_30, rows, f"15:15- | CBOT {result} limit_down=7100")


def test_cbot_30_percent_counts_only_while_in_force():
    play(DAY, "08:00 offer YM 7100", CBOT_AT_30, "12:00 DJIA 7150 | CBOT open limit_down=7100")


# CBOE


def test_cboe_halts_exactly_while_nyse_does():
    play(
        DAY,
        """
        09:00 DJIA 9050 | CBOE halted reason=circuit_breaker level=1 until=10:00 index_exercise=restricted
        10:00-          | CBOE halted
        10:00           | CBOE open index_exercise=allowed
        11:00 DJIA 8100 | CBOE halted level=2 until=13:00
        13:00           | CBOE open
    """,
    )


@pytest.mark.parametrize("price", [8100, 7150])
def test_cboe_halts_for_the_day(price):
    play(
        DAY,
        f"""
        15:00- DJIA {price} | CBOE halted rest_of_day=true until=none
        15:15-              | CBOE halted
        15:15               | CBOE closed index_exercise=restricted
        on 2003-11-06
        00:00-              | CBOE index_exercise=restricted
        00:00               | CBOE index_exercise=allowed
    """,
    )


def test_cboe_ignores_futures_limits_and_collars():
    play(
        DAY,
        """
        09:00 offer ES 900
        09:00 offer YM 7100
        09:00 DJIA 9500
        15:00 | CME limit_down=900 at_limit=offered; CBOE open time=08:30 index_exercise=allowed
    """,
    )


@pytest.mark.parametrize("subject", ["CBOE", "CBOE:OEX"])
@pytest.mark.parametrize(("began", "restricted"), [("15:00-", "true"), ("15:00", "false"), ("15:00+", "false")])
def test_exercise_is_restricted_by_a_halt_that_began_before_3_00(subject, began, restricted):
    play(
        DAY,
        f"""
        {began} halt {subject}        | {subject} halted reason=discretionary rule~discretionary
        15:05 exercise OEX 2003-11-22 | answer restricted={restricted}
        15:10 resume {subject}        | {subject} open index_exercise=allowed
        15:10 exercise OEX 2003-11-22 | answer restricted=false
    """,
    )


def test_exercise_restriction_covers_only_american_cash_settled_index_options():
    play(
        DAY,
        """
        09:00 halt CBOE:OEX                                   | CBOE open index_exercise=allowed
        09:01 exercise XEO 2003-11-22                         | answer restricted=false
        10:00 DJIA 9050
        10:01 exercise XEO 2003-11-22                         | answer restricted=true reason=halt
        10:01 exercise OEX 2003-11-22 style=european          | answer restricted=false reason=not_covered
        10:01 exercise OEX 2003-11-22 settlement=physical     | answer restricted=false reason=not_covered
        10:01 exercise IBM 2003-12-20 kind=equity             | answer restricted=false
    """,
    )


@pytest.mark.parametrize(
    ("today", "expiration", "restricted"),
    [
        ("2003-11-20", "2003-11-22", "true"),
        ("2003-11-21", "2003-11-22", "false"),
        ("2003-11-21", "2003-12-20", "true"),
        ("2003-04-16", "2003-04-19", "true"),
        ("2003-04-17", "2003-04-19", "false"),  # The next day is Good Friday.
    ],
)
def test_exercise_is_free_on_the_last_business_day(today, expiration, restricted):
    play(f"on {today}", "09:00 halt CBOE", f"09:01 exercise OEX {expiration} | answer restricted={restricted}")


@pytest.mark.parametrize(
    ("today", "expiration", "restricted"),
    [
        ("2003-11-07", "2003-11-22", "true"),
        ("2003-11-10", "2003-11-22", "false"),
        ("2003-11-22", "2003-11-22", "false"),
        ("2003-04-03", "2003-04-19", "true"),
        ("2003-04-04", "2003-04-19", "false"),  # Good Friday is not one of the ten.
    ],
)
def test_equity_exercise_is_free_for_the_last_10_business_days(today, expiration, restricted):
    play(f"""
        on {today}
        09:00 restrict_exercise IBM                 | CBOE:IBM open equity_exercise=restricted
        09:01 exercise IBM {expiration} kind=equity | answer restricted={restricted}
        09:01 exercise GE {expiration} kind=equity  | answer restricted=false
        09:02 allow_exercise IBM                    | CBOE:IBM equity_exercise=allowed
        09:03 exercise IBM {expiration} kind=equity | answer restricted=false
    """)
