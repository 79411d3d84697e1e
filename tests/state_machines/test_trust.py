"""Stale feeds, bad prints and corrections. Prices are made up, and times are Chicago's."""

import pytest

from tests.insides import market_of
from tests.state_machines.table import play, references

# NYSE's triggers: 4650 4350 4000. ES's limits: 4640 4340 3990.
TODAY = references("2025-06-11", SPX=5000, ES=4990, DJIA=40000, YM=39900)
# NYSE's triggers: 8850 7900 6950. ES's limits: 1000 950 900 850.
IN_2003 = references("2003-10-15", DJIA=9800, ES=1050, YM=9780)


def alerts(engine):
    return [alert.kind for alert in market_of(engine).facts.alerts]


# Watched feeds


@pytest.mark.parametrize(("day", "index", "value"), [(TODAY, "SPX", 4990), (IN_2003, "DJIA", 9790)])
def test_a_dead_index_blinds_every_venue_even_under_an_operators_halt(day, index, value):
    engine = play(
        day,
        f"""
        00:30 watch {index} 5
        08:30:05- | NYSE open
        08:30:05 | NYSE unknown reason=stale_feed stale_feed={index} stale_cause=silent; CME unknown; CBOT unknown
        08:31 halt NYSE | NYSE halted; CME unknown; CBOE unknown
        08:32 resume NYSE | NYSE unknown
        08:33 {index} {value} | NYSE open; CME open; CBOT open; CBOE open
    """,
    )
    assert alerts(engine) == ["stale_feed", "fresh_feed"]


def test_a_frozen_index_is_stale_until_it_moves():
    play(
        TODAY,
        """
        09:00 watch SPX 40
        09:00 SPX 4990
        09:00:30 SPX 4990
        09:01 | NYSE unknown stale_cause=frozen
        09:01:05 SPX 4990 | NYSE unknown
        09:01:10 SPX 4991 | NYSE open
    """,
    )


def test_a_late_feed_is_stale_and_a_repeated_watch_resets_nothing():
    play(
        TODAY,
        """
        09:00 watch SPX 5
        09:00:04 watch SPX 5
        09:00:04 SPX 4990 time=08:50
        09:00:05 | NYSE unknown stale_cause=late
        09:00:06 watch SPX null | NYSE open
    """,
    )


def test_a_dead_future_blinds_itself_and_the_options_that_follow_it():
    play(
        TODAY,
        """
        01:00 watch ES 60
        01:01 | CME unknown stale_feed=ES; CBOE unknown stale_feed=ES; CBOT open
        09:00 | CME unknown; CBOE open; NYSE open
    """,
    )


def test_a_watched_index_with_no_reference_blinds_the_futures_that_do_not_need_it():
    play(
        references("2025-06-11", DJIA=40000, YM=39900),
        """
        08:00 watch SPX 90 | CBOT open
        08:30 SPX 4990 | CBOT unknown reason=no_reference text~"NYSE's index has no reference"
        08:30:01 reference SPX 5000 | CBOT open
    """,
    )


# Corrections


def test_a_void_level_halts_again_where_an_overridden_one_does_not():
    bad_print = "09:00 SPX 4600 | NYSE halted"
    play(TODAY, bad_print, "09:01 resume NYSE override=true", "13:00 SPX 4640 | NYSE open")
    play(
        TODAY,
        bad_print,
        """
        09:01 void 1 | NYSE open levels_reached=0; CME open limit_down=4640; CBOE open index_exercise=allowed
        13:00 SPX 4640 | NYSE halted until=13:15; CME halted
    """,
    )


def test_a_halt_that_was_over_before_the_start_spends_its_level_and_halts_nothing():
    play(
        TODAY,
        """
        10:00 breaker 1 began=08:34 | NYSE open levels_reached=1; CME open limit_down=4340
        10:01 SPX 4600 | silent
        10:02 breaker 1 | silent
    """,
    )


def test_the_exchanges_times_replace_ours():
    play(
        TODAY,
        """
        09:00 SPX 4650 | NYSE halted until=09:15
        09:16 breaker 1 began=09:03 | NYSE halted until=09:18; CBOE halted
        09:17 breaker 1 began=09:03 until=09:25 | NYSE until=09:25
        09:17 breaker 1 began=09:02 | NYSE until=09:25
        09:18 breaker 2 began=09:20 | rejected in the future
        09:18 breaker 4 | rejected no level 4
    """,
    )


def test_voiding_a_deeper_level_leaves_the_shallower_halt_running():
    play(TODAY, "09:00 SPX 4650", "09:05 SPX 4000", "09:06 void 2 | NYSE halted level=1 until=09:15 levels_reached=1")


SPIKE = """
    09:00 watch SPX 3600
    09:00:00 SPX 4900
    09:00:01 SPX 4600 | NYSE halted suspect=none
    09:00:02 SPX 4900 | NYSE halted suspect=true
"""


def test_a_spike_halts_and_is_void_when_its_halt_ends():
    engine = play(TODAY, SPIKE, "09:15:01 | NYSE open levels_reached=0; CME open limit_down=4640")
    assert alerts(engine) == ["suspect", "suspect_over"]


@pytest.mark.parametrize(("then", "until"), [("09:05 breaker 1", "09:15:01"), ("09:05 SPX 4650", "09:20")])
def test_a_spike_is_confirmed_by_the_exchanges_or_by_a_real_fall(then, until):
    play(TODAY, SPIKE, f"{then} | NYSE suspect=none until={until}", "09:30 | NYSE open levels_reached=1")


# References

WATCHED = TODAY + "09:00 watch SPX 86400\n09:00 SPX 4990\n"


def test_a_mistyped_reference_is_refused_unless_forced():
    play(
        WATCHED,
        """
        09:01 reference SPX 5500 | rejected 5500.00 in place of 5000.00 would trigger level 1; NYSE open
        09:01 reference SPX 500 | rejected 500.00 is more than 25% from its latest price, 4990.00
        09:01 reference SPX 5500 force=true | NYSE halted
    """,
    )


def test_a_correction_that_puts_a_trigger_above_the_low_raises_an_alert():
    engine = play(WATCHED, "09:01 SPX 4700", "09:02 SPX 4990", "09:03 reference SPX 5100 | NYSE open")
    assert alerts(engine) == ["missed_halt"]


CLOSE = (
    WATCHED
    + """
    14:59 watch ES 86400
    14:59:40 ES 4980 size=3
    14:59:50 ES 4981.10 size=1
    14:59:59 SPX 5000
"""
)


def test_the_feeds_supply_the_next_references():
    play(
        CLOSE,
        """
        15:00 | CME open reference_derived=true limit_down=4630.25
        15:10 reference ES 4980
        15:10 reference SPX 5000 | CME open reference_derived=none limit_down=4630
    """,
    )


def test_a_last_value_that_jumps_is_no_reference():
    assert alerts(play(CLOSE, "14:59:59.5 SPX 4700", "15:00 | CME unknown")) == ["reference"]


def test_a_first_reference_that_is_far_too_low_is_dropped():
    play("on 2025-06-11", "08:00 watch SPX 90", "08:00 reference SPX 3500", "08:30 SPX 4990 | NYSE unknown")


def test_a_reference_that_disagrees_with_the_derived_one_leaves_neither():
    engine = play(CLOSE, "15:10 reference ES 4890 | CME unknown", "15:11 reference ES 4980 | CME open")
    assert alerts(engine) == ["reference"]


# Several feeds, and their history

TWO_FEEDS = TODAY + "09:00 watch SPX 10 source=fast\n09:00 watch SPX 45 source=slow\n09:00 SPX 4990 source=fast\n"


def test_either_feed_keeps_the_index_fresh_and_a_flag_or_a_person_outranks_both():
    play(TWO_FEEDS, "09:00:40 SPX 4991 source=slow | NYSE open", "09:01:24 | NYSE open", "09:01:25 | NYSE unknown")
    play(
        TWO_FEEDS, "09:00 watch SPX 5 default=true by=flag", "09:00 watch SPX 45 source=slow", "09:00:05 | NYSE unknown"
    )


@pytest.mark.parametrize(("trigger", "other"), [("fast", "slow"), ("slow", "fast")])
def test_neither_feed_hides_the_others_trigger_or_makes_it_suspect(trigger, other):
    play(
        TWO_FEEDS,
        f"""
        09:00:02 SPX 4980 source={other}
        09:00:02 SPX 4640 source={trigger} time=09:00:01 | NYSE halted
        09:00:03 SPX 4970 source={other} | NYSE halted suspect=none
    """,
    )


def test_a_lasting_disagreement_is_reported_once():
    rows = [
        f"09:00:{n:02} SPX {4990 + n / 100} source=fast\n09:00:{n:02} SPX {4900 + n} source=slow"
        for n in range(1, 60, 4)
    ]
    assert alerts(play(TWO_FEEDS, *rows, "09:01 | NYSE open")) == ["feeds_disagree"]


def test_a_bar_never_corrects_an_exact_time_and_an_exact_value_corrects_a_bar():
    bar = "breaker 1 earliest=09:00 began=09:01"
    play(TODAY, "09:00:30 SPX 4640", f"09:05 {bar} | silent; NYSE until=09:15:30")
    play(
        TODAY,
        f"09:05 {bar} | NYSE halted until=09:16 text~'while its feed was away'",
        "09:06 breaker 1 earliest=09:00:30 began=09:00:30 | NYSE until=09:15:30",
    )


def test_history_neither_confirms_a_suspect_level_nor_revives_a_void_one():
    history = "breaker 1 earliest=09:00 began=09:01"
    play(TODAY, SPIKE, f"09:05 {history} | NYSE suspect=true", f"09:20 {history} | NYSE open levels_reached=0")


def test_a_bar_that_ends_at_the_cutoff_still_halts():
    play(TODAY, "14:27 breaker 1 earliest=14:24:30 began=14:25:30 | NYSE halted until=14:40:30")


def test_one_months_reference_never_meets_anothers_prices():
    play(
        TODAY,
        """
        01:00 watch ES 15 source=fast instrument=ESM5
        01:00 watch ES 20 source=slow instrument=ESU5 | CME open
        01:00 offer ES 4640 source=slow | CME at_limit=none
        01:00 reference ES 5040 source=slow force=true | rejected not for ESM5
        01:00:01 watch ES 15 source=fast instrument=ESU5 | CME unknown reason=no_reference
        01:00:02 reference ES 5040 source=slow force=true | CME open limit_down=4690
    """,
    )


def test_a_feed_does_not_replace_a_reference_that_a_person_forced():
    feeds = "09:02 reference SPX 5000 force=true source=yahoo | silent"
    assert alerts(play(WATCHED, "09:01 reference SPX 5100 force=true", feeds)) == ["reference"]


def test_two_vendors_closes_that_disagree_leave_none_until_a_person_chooses():
    engine = play(
        TWO_FEEDS,
        """
        09:00:01 reference SPX 5000 force=true source=fast | NYSE open
        09:00:02 reference SPX 4850 force=true source=slow | NYSE unknown reason=no_reference
        09:00:03 reference SPX 4850 force=true source=slow | NYSE unknown
        09:00:04 reference SPX 5000 force=true | NYSE open
        09:00:05 reference SPX 4850 force=true source=slow | silent
    """,
    )
    assert set(alerts(engine)) == {"reference"}
