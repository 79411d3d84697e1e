"""Contracts other than ES and YM. Prices are made up, and times are Chicago's."""

import pytest

from halts import Engine
from tests.state_machines.table import play, references

# Limits of NQ: 18600 17400 16000. RTY: 1860 1740 1600. ES: 4640 4340 3990. NYSE's triggers: 4650 4350 4000.
LEADS = references("2025-06-11", SPX=5000, ES=4990, DJIA=40000, YM=39900)
ALL = LEADS + references("2025-06-11", NDX=20000, NQ=20000, RUT=2000, RTY=2000)


def test_each_has_its_own_index_step_and_watch():
    play(
        LEADS,
        references("2025-06-11", NDX=20003, NQ=20000.49, RUT=2001, RTY=2000.19),
        """
        01:00 | CME:NQ open limit_down=18600.25 limit_up=21400.25; CME:RTY limit_down=1860.10
        09:00 offer RTY 1860.10 | CME:RTY watch_until=09:02; CME:NQ at_limit=none
        09:02 | CME:RTY halted reason=limit rule~'CME RTY 7% limit'; CME open; CME:NQ open
        09:04 | CME:RTY open limit_percent=13
    """,
    )


def test_a_reference_is_rounded_down_to_the_step_on_both_sides_of_the_close():
    play(
        references("2025-06-11", SPX=5000, ES=4990.37),
        """
        09:00 | CME limit_down=4640.25
        15:01 reference SPX 5000
        15:01 reference ES 5010.24 | CME limit_down=4660 limit_up=5360
    """,
    )


@pytest.mark.parametrize("first", ["reference NQ 20000", "NQ 20000", "offer MNQ 20000", "halt CME:MNQ"])
def test_a_contract_has_no_record_until_something_is_sent_for_it(first):
    engine = play(LEADS, "09:00 reference NDX 20000", "09:00 NDX 19000", "09:00 resume CME:NQ | silent")
    assert engine.status("CME:NQ") is None
    assert play(LEADS, f"09:00 {first} | CME:NQ session=day").status("CME:RTY") is None


@pytest.mark.parametrize(
    ("joins", "result"),
    [("09:05", "halted until=09:10"), ("09:12", "open limit_percent=13"), ("11:00", "open limit_percent=13")],
)
def test_one_that_joins_late_stands_where_it_would_have(joins, result):
    play(LEADS, "00:30 reference NDX 20000", "09:00 SPX 4650", f"{joins} reference NQ 20000 | CME:NQ {result}")


def test_one_that_joins_after_level_3_is_halted_for_the_day():
    play(LEADS, "09:00 SPX 4000", "15:30 reference NQ 20000 | CME:NQ halted rest_of_day=true")


def test_an_exchanges_halt_stops_all_its_contracts_and_a_contracts_only_itself():
    play(
        ALL,
        """
        09:00 halt CME        | CME halted; CME:NQ halted; CME:RTY halted; CBOT open
        09:01 resume CME:NQ   | silent
        09:02 halt CME:M2K
        09:03 resume CME      | CME open; CME:NQ open; CME:RTY halted
        09:04 resume CME:RTY  | CME:RTY open
        09:05 halt CME:MES    | CME halted; CME:ES halted; CME:NQ open
        09:06 resume CME      | CME open
        09:07 halt CBOT
        09:08 resume CBOT:MYM | CBOT open
    """,
    )


def test_an_override_frees_the_contracts_that_it_names():
    play(
        ALL,
        """
        09:00 SPX 4650
        09:01 resume CME:MNQ override=true | CME:NQ open; CME halted
        09:02 resume CME override=true     | CME open; CME:RTY open; CBOT halted
    """,
    )


def test_before_its_rules_a_contract_is_unknown():
    play(
        references("2016-06-24", RUT=1100, RTY=1100), "01:00 | CME:RTY reason=no_rule", "09:00 | CME:RTY reason=no_rule"
    )


@pytest.mark.parametrize(
    ("action", "cause"),
    [("halt CBOT:NQ", "expected a contract"), ("resume CME:ZZ", "expected a contract"), ("offer NDX 1", "an index")],
)
def test_a_name_that_the_rulebook_lacks_is_rejected(action, cause):
    play(LEADS, f"09:00 {action} | rejected {cause}")


def test_a_snapshot_keeps_the_contracts_in_use():
    engine = play(ALL, "09:00 offer NQ 18600 | CME:NQ watch_until=09:02")
    event = {"time": "2025-06-11T09:03:00-05:00", "type": "clock"}
    records = Engine.restore(engine.snapshot()).apply(event)
    assert [(record.subject, record.state) for record in records] == [("CME:NQ", "halted")]
    assert records == engine.apply(event)


def test_a_repeat_is_known_under_another_name():
    engine, event = Engine(), {"time": "2025-06-11T09:00:00-05:00", "type": "halt", "id": 1}
    assert engine.apply(event | {"subject": "CME:NQ"})
    assert engine.apply(event | {"subject": "CME:MNQ"}) == []
