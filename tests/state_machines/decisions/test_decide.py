"""The verdicts, in their order of precedence, and the other fields of a decision. Times are Chicago's."""

from decimal import Decimal
from fractions import Fraction

import pytest

from halts import Engine, InputError, Verdict
from tests.state_machines.table import play, references

DAY = references("2026-10-14", SPX=6000, ES=6010)


def test_a_stock_stays_halted_with_its_venue():
    play(
        DAY,
        """
        09:00 halt STOCK:IBM by=ann reason="news pending"
        09:00 check STOCK:IBM  | answer verdict=halted kind=news by=ann until=none
        09:01 SPX 5579
        09:02 resume STOCK:IBM | STOCK:IBM halted kind=market_wide
        09:02 check STOCK:IBM  | answer verdict=halted reason=circuit_breaker kind=market_wide by=none until=09:16
        09:16 check STOCK:IBM  | answer verdict=yes kind=none unchecked=halts,listing
    """,
    )


def test_a_closed_subject_says_when_it_opens():
    engine = play(
        DAY,
        """
        02:00 check CBOE:IBM                   | answer verdict=closed next_open=08:30
        08:00 check STOCK:IBM                  | answer verdict=closed next_open=08:30
        08:00 check STOCK:IBM extended=true    | answer verdict=yes next_open=none
        16:30 check ESZ6                       | answer verdict=closed next_open=17:00
        16:30 check CBOE:SPXW                  | answer verdict=closed next_open=19:15
    """,
    )
    engine.apply({"time": "2026-10-17T12:00:00Z", "type": "clock"})
    assert str(engine.check("STOCK:IBM").next_open) == "2026-10-19T13:30:00Z"


def test_a_futures_limits():
    play(
        DAY,
        """
        09:00 check ESZ6 side=sell price=5589.75       | answer verdict=beyond_limit lower=5590 upper=none
        09:00 check ESZ6 side=sell_short price=5590    | answer verdict=yes short_restricted=none unchecked=
        09:01 offer ES 5590
        09:01 check CME side=sell_short price=5590     | answer verdict=locked at_limit=offered
        09:01 check CME price=5590                     | answer verdict=locked
        09:01 check CME side=sell market=true          | answer verdict=locked
        09:01 check CME side=buy market=true           | answer verdict=yes
        09:01 check CME side=sell price=5591           | answer verdict=yes
    """,
    )


def test_only_the_month_that_is_followed_has_known_limits():
    play(
        DAY,
        """
        09:00 check ESH7 price=5000                         | answer verdict=yes lower=none unchecked=band
        09:00 check ESH7 price=5000 strict=true             | answer verdict=unknown text~limits
        09:00 watch ES 600 source=vendor instrument=ESH7
        09:00 check ESH27 price=5000                        | answer verdict=beyond_limit
        09:00 check ESZ6 price=5000                         | answer verdict=yes unchecked=band
    """,
    )


def test_a_source_covers_only_its_topics_and_only_while_it_is_fresh():
    play(
        DAY,
        """
        09:00 check STOCK:IBM side=sell_short price=9 | answer unchecked=band,short_restriction,halts,listing
        09:00 listing STOCK:BRK.B
        09:00 feed list stale_after_s=120
        09:00 feed vendor stale_after_s=60 covers=listings,bands,short_restrictions
        09:00 check STOCK:BRKb side=sell_short price=9 strict=true | answer verdict=yes short_restricted=false
        09:00 check STOCK:BRKK                        | answer verdict=unknown text~listed
        09:00 check CBOE:SPX                          | answer verdict=yes unchecked=
        09:01 check STOCK:BRKK                        | answer verdict=yes unchecked=listing
        09:01 feed vendor ok=false
        09:01 check STOCK:BRKK                        | answer verdict=yes
        09:02 check STOCK:BRK.B                       | answer verdict=unknown reason=stale_feed text~list
    """,
    )


@pytest.mark.parametrize(
    ("reason", "kind"),
    [
        ("LUDP, volatility pause", "luld"),
        ("LULD pause", "luld"),
        ("News Dissemination", "news"),
        ("H10, regulatory: suspended by the SEC", "regulatory"),
        ("regulatory", "regulatory"),
        ("O1, operational halt", "operational"),
        ("D, deleted from the market", "delisted"),
        ("New Security Offering", "other"),
    ],
)
def test_a_halts_kind_is_read_from_its_reason(reason, kind):
    play(DAY, f'09:00 halt STOCK:XYZ reason="{reason}" | STOCK:XYZ kind={kind}; CBOE:XYZ kind={kind}')


def test_a_halt_keeps_its_own_start_and_may_name_its_kind():
    play(
        DAY,
        """
        09:00 halt STOCK:XYZ time=07:15 reason=pause | STOCK:XYZ time=09:00 began=07:15 kind=other
        09:01 halt STOCK:XYZ reason=pause kind=luld  | STOCK:XYZ time=09:01 began=07:15 kind=luld
        09:02 resume STOCK:XYZ                       | STOCK:XYZ began=none kind=none
    """,
    )


@pytest.mark.parametrize("second", ["by=bob", "", "key=news by=bob"])
def test_one_persons_halt_never_shortens_anothers(second):
    key = "key=news" if "key" in second else ""
    play(
        DAY,
        f"""
        09:00 halt STOCK:XYZ by=ann {key}
        09:01 halt STOCK:XYZ until=09:02 {second} | STOCK:XYZ halted until=none
        09:03                                     | STOCK:XYZ halted
        09:04 resume STOCK:XYZ by=bob {key}       | STOCK:XYZ open
    """,
    )


@pytest.mark.parametrize(
    "arguments", [{"side": "short"}, {"side": ["buy"]}, {"price": "cheap"}, {"price": True}, {"bid": 0}, {"bid": "x"}]
)
def test_a_bad_argument_is_an_error_in_any_state(arguments):
    for engine in (Engine(), play(DAY, "09:00 | CME open")):
        with pytest.raises(InputError, match=f"as the {next(iter(arguments))}"):
            engine.may_trade("CME", **arguments)


def test_any_kind_of_number_is_a_price():
    engine = play(DAY, "09:00 | CME limit_down=5590")
    assert all(engine.may_trade("CME", "sell", price) for price in (5590, 5590.0, Decimal(5590), Fraction(11181, 2)))
    assert {engine.may_trade("CME", "sell", price) for price in (0, float("nan"), 5589.99)} == {Verdict.BEYOND_LIMIT}


def test_no_short_sale_is_restricted_before_rule_201():
    play(
        references("2010-05-06", DJIA=10868),
        "09:00 check STOCK:IBM side=sell_short | answer verdict=yes unchecked=short_restriction,halts,listing",
    )


def test_one_topic_needs_no_list():
    engine = play(DAY, "09:00 | NYSE open")
    engine.apply({"time": "2026-10-14T14:00:00Z", "type": "feed", "name": "vendor", "covers": "short_restrictions"})
    assert engine.may_trade("STOCK:IBM", "sell_short")
