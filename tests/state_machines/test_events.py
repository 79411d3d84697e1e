"""Order and time, missing references, declared halts, overrides and bars."""

import pytest

from halts import Engine, Rejected
from state_machines.units import Duration, Instant
from tests.state_machines.table import play, references

# NYSE's triggers: 9050 8100 7150. CME's limits: 1050 1000 950 900. CBOT's limits: 9000 8050 7100.
DAY = references("2003-11-05", DJIA=10000, ES=1100, YM=9950)
TODAY = references("2025-06-11", SPX=5000, DJIA=40000, ES=4990, YM=39900)


def test_timers_fire_at_their_own_times_with_nyse_first():
    engine = play(DAY, "12:00 offer YM 9000", "12:30 DJIA 9050 | NYSE until=13:30")
    assert str(Instant(engine.deadline_ns)) == "2003-11-05T19:30:00Z"
    records = engine.apply({"time": "2003-11-05T14:45:00-06:00", "type": "clock"})
    assert [(record.subject, str(record.time)[11:16]) for record in records] == [
        ("NYSE", "19:30"),
        ("CBOT", "19:30"),
        ("CBOE", "19:30"),
        ("CME", "20:30"),
    ]


def test_a_late_price_acts_now_in_the_band_of_its_own_time():
    play(DAY, "13:01 DJIA 9050 time=13:00- | NYSE halted time=13:01 until=14:01")
    play(DAY, "13:31 DJIA 9050 time=13:30- | NYSE halted until=14:01")
    play(DAY, "08:31 DJIA 9050 time=08:30- | silent")


def test_an_older_price_is_dropped():
    play(
        DAY,
        """
        09:00 DJIA 10000
        09:01 DJIA 9050 time=09:00-     | silent
        09:01 offer ES 1100
        09:02 offer ES 1050 time=09:01- | silent
        09:02 DJIA 9050 time=09:00      | NYSE halted
    """,
    )


def test_a_price_from_the_last_moment_still_ends_the_day_for_the_others():
    play(TODAY, "15:00:01 SPX 4000 time=15:00- | NYSE closed; CBOE halted rest_of_day=true; CME halted")
    play(references("1997-11-05", DJIA=8000), "15:00:01 DJIA 7650 time=15:00- | CBOE halted rest_of_day=true")


def test_a_late_deeper_level_keeps_exercise_restricted():
    play(DAY, "14:00 DJIA 8100", "15:00:01 DJIA 7150 time=15:00- | CBOE level=3 index_exercise=restricted")


def test_a_price_stamped_ahead_acts_now():
    play(DAY, "12:59:58 DJIA 9050 time=13:00:01 | NYSE halted time=12:59:58 until=13:29:58")


def test_a_price_stamped_ahead_of_the_open_waits_for_it():
    play(DAY, "08:29:58 DJIA 7150 time=08:30:01 | silent", "08:30 | NYSE halted level=3 rest_of_day=true")


def test_a_price_stamped_past_the_close_changes_nothing():
    play(
        DAY,
        """
        14:00 DJIA 9800
        14:59:58 DJIA 7150 time=15:00:01 | silent
        15:00                            | NYSE closed collar=none; CBOE open
    """,
    )


def test_a_quiet_price_received_after_a_timer_fires_it():
    play(DAY, "09:00 DJIA 9050", "09:30 DJIA 9000 received=10:05 | NYSE open time=10:00")


def test_a_repeat_gets_the_first_answer_and_is_not_applied():
    play(
        DAY,
        """
        09:00 halt CBOE id=a
        09:01 exercise OEX 2003-11-22 id=b            | answer restricted=true
        09:02 resume CBOE
        09:03 halt CBOE id=a time=09:00               | silent; CBOE open
        09:03 exercise OEX 2003-11-22 id=b time=09:01 | answer restricted=true
        09:04 halt CME id=a                           | rejected already used
    """,
    )


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ("DJIA 4999.99", "more than 50%"),
        ("DJIA 15000.01", "more than 50%"),
        ("bar DJIA 9000 9000 4999 9000", "more than 50%"),
        ("bar DJIA 9000 9000 9001 9000", "above its high"),
        ("bar DJIA 9000 9000 9000 9000 end=09:00", "not after"),
        ("ES 0", "above 0"),
        ("ES -1", "above 0"),
        ("ES NaN", "expected a price"),
        ("ZZ 100", "expected a symbol"),
        ("offer DJIA 9000", "has no quotes"),
        ("reopened 1.01", "weight"),
        ("halt NASDAQ", "expected a subject"),
        ("halt STOCK:", "a stock or class"),
        ("halt CBOE until=09:00", "not after"),
        ("reference ES 1100 date=2003-11-04", "expected a reference for 2003-11-05"),
        ("reference ES 1100 date=2003-11-08", "not a trading day"),
        ("reference ES 1100 date=2005-11-08", "370 days"),
        ("reference DJIA 10000 levels=[9000]", "expected 3 levels"),
        ("reference DJIA 10000 levels=[7000,8000,9000]", "shallowest first"),
    ],
)
def test_a_rejected_event_changes_nothing(action, cause):
    play(DAY, f"09:00 {action} | rejected {cause}")


@pytest.mark.parametrize("field", ["reason", "by", "key"])
def test_text_that_could_not_be_written_is_rejected(field):
    with pytest.raises(Rejected, match="valid Unicode"):
        Engine().apply({"time": "2003-11-05T15:00:00Z", "type": "halt", "subject": "CME", field: "\ud800"})


def test_a_rejected_event_fires_no_timer():
    play(DAY, "09:00 DJIA 9050", "09:01 DJIA 1 time=11:00 received=11:00 | rejected more than; NYSE halted")


def test_an_index_exactly_50_percent_away_is_believed():
    play(DAY, "09:00 DJIA 15000 | NYSE collar=buy_minus", "09:01 DJIA 5000 | NYSE level=3")


@pytest.mark.parametrize("time", ["1985-09-27T12:00:00Z", "2099-11-30T23:30:00Z", "2099-12-02T12:00:00Z"])
def test_a_date_outside_the_rulebooks_is_rejected(time):
    engine = Engine()
    with pytest.raises(Rejected, match="the rulebooks cover"):
        engine.apply({"time": time, "type": "clock"})
    assert engine.snapshot() == Engine().snapshot()


def test_without_a_reference_nothing_is_open():
    play("""
        on 2003-11-05
        09:00 DJIA 9050               | NYSE unknown reason=no_reference; CME unknown; CBOT unknown; CBOE unknown
        09:01 exercise OEX 2003-11-22 | answer reason=unknown
        09:02 reference ES 1100       | CME open; CBOE unknown
        09:03 reference DJIA 10000    | NYSE halted until=10:03; CBOE halted; CBOT unknown
    """)


def test_a_future_without_a_reference_still_halts_where_price_is_no_matter():
    play(references("2025-06-11", SPX=5000), "09:00 SPX 4650 | CME halted", "09:10 | CME unknown reason=no_reference")


def test_a_reference_is_for_today_until_nyse_closes():
    play(
        DAY,
        """
        15:00- reference ES 1200 | CME limit_down=1100
        15:00  reference ES 1300 | silent
        on 2003-11-06
        08:30                    | CME limit_down=1250; NYSE unknown
    """,
    )


def test_declared_halts():
    play(
        DAY,
        """
        09:00 halt CME until=09:30 reason=outage by=ann | CME halted reason=discretionary detail=outage by=ann
        09:01 halt CME until=09:30 reason=outage by=ann | silent
        09:02 halt CME until=09:20 by=ann               | CME until=09:20
        09:03 halt CME until=09:40 key=second           | CME until=09:40
        09:04 resume CME key=second                     | CME until=09:20
        09:20-                                          | CME halted
        09:20                                           | CME open
        09:21 resume CME                                | silent
        09:22 resume STOCK:GE                           | silent
        10:00 halt NYSE reason=regulatory               | NYSE halted reason=regulatory; CBOE open; CME open
    """,
    )


def test_a_declared_halt_persists_across_days():
    play(
        DAY,
        """
        15:05 halt CBOE     | CBOE halted index_exercise=allowed
        15:05 halt CBOE:OEX | CBOE:OEX halted index_exercise=allowed
        15:15               | CBOE closed
        on 2003-11-06
        08:30               | CBOE halted index_exercise=restricted; CBOE:OEX halted index_exercise=restricted
    """,
    )


def test_late_news_of_an_earlier_halt_does_not_end_a_later_one():
    play(
        DAY,
        """
        10:00 halt STOCK:IBM
        10:05 halt STOCK:IBM time=09:00 until=09:05 | silent
        10:05 halt STOCK:IBM time=10:00 until=10:04 | STOCK:IBM open
    """,
    )


def test_a_declared_halt_under_a_circuit_breaker():
    play(
        DAY,
        """
        09:00 DJIA 9050
        09:01 resume CBOE           | silent
        09:02 halt CBOE until=10:30 | CBOE reason=circuit_breaker until=10:30 rule~discretionary text~declared
        09:03 resume CBOE           | CBOE halted until=10:00 rule~discretionary
        09:04 halt CBOE             | CBOE until=none
        10:00                       | NYSE open; CBOE halted reason=discretionary level=none
    """,
    )


def test_an_override_of_nyse_frees_those_that_follow_it():
    play(
        DAY,
        """
        09:00 offer YM 9000
        09:00 DJIA 7150
        09:05 resume NYSE                                 | silent
        09:06 resume NYSE override=true reason='bad tick' | NYSE open override=true text~'bad tick'; CBOE open
        09:07 DJIA 7000                                   | silent; CBOT reason=awaiting_reopen
        09:08 reopened 1                                  | CBOT open limit_down=8050
    """,
    )


@pytest.mark.parametrize("venue", ["CME", "CBOE"])
def test_an_override_frees_one_venue_from_one_level(venue):
    play(
        TODAY,
        f"""
        09:00 SPX 4650
        09:01 resume {venue} override=true | {venue} open override=true; NYSE halted; CBOT halted
        09:02 SPX 4350                     | {venue} halted level=2
    """,
    )


def test_an_override_with_no_halt_in_force_disarms_nothing():
    play(DAY, "09:00 DJIA 9050", "09:01 resume CBOT override=true | silent", "09:02 offer YM 9000 | CBOT halted")


def test_a_dynamic_halt_ends_after_an_override_of_level_3():
    play(
        TODAY,
        """
        14:00 SPX 4000
        15:01 reference SPX 4500
        15:01 reference ES 4500
        15:02 resume NYSE override=true | CME open
        15:03 ES 4600
        15:04 ES 4400                   | CME halted until=15:06
        15:06                           | CME open
    """,
    )


def test_a_halt_in_a_bar_claims_no_exact_second():
    play(
        DAY,
        """
        09:00 bar DJIA 9100 9100 9000 9080 | NYSE halted time=09:00 window=09:00,09:05 uncertainty_s=300 price=9000
        10:00 | NYSE open window=none uncertainty_s=300; CBOE uncertainty_s=300
        15:00 | NYSE uncertainty_s=none
    """,
    )


def test_uncertainty_stays_with_its_own_venue():
    play(
        DAY,
        """
        12:30 bar DJIA 9100 9100 9000 9080
        13:30 | NYSE open uncertainty_s=300; CBOE uncertainty_s=300; CBOT time=13:30 uncertainty_s=none
        14:25 bar ES 1060 1060 1050 1050 | CME watch_until=14:30 uncertainty_s=300
        14:30 | CME halted uncertainty_s=none
    """,
    )


def test_uncertainty_passes_from_a_watch_to_its_halt():
    play(DAY, "09:00 bar ES 1060 1060 1050 1050", "09:12 | CME open limit_down=1000 uncertainty_s=300")


def test_a_bar_s_prices_come_in_the_likelier_order():
    play(DAY, "09:00 bar DJIA 9950 10200 9800 10100 | NYSE collar=buy_minus")
    play(DAY, "09:00 bar DJIA 10100 10200 9800 9900 | NYSE collar=sell_plus")


def test_only_a_bar_s_open_is_at_its_first_instant():
    play(TODAY, "14:25 bar SPX 4650 4700 4600 4660 | NYSE halted")
    play(TODAY, "14:25 bar SPX 4700 4700 4600 4660 | NYSE open levels_reached=1")


@pytest.mark.parametrize("arrives", ["09:05", "08:59:58"])
def test_a_record_outside_its_bar_has_no_window(arrives):
    play(DAY, f"{arrives} bar DJIA 9100 9100 9000 9080 time=09:00 | NYSE halted time={arrives} window=none")


@pytest.mark.parametrize(("length_ns", "text"), [(1, "0.000000001 seconds"), (90 * 10**9, "90 seconds")])
def test_short_durations_read_plainly(length_ns, text):
    assert str(Duration(length_ns)) == text
