"""Tests of gate.py. Installing Halts gives pytest the fixture `halts_market`. Run `python -m pytest` in this folder."""

from gate import Gate, Order

BUY = Order("STOCK:XYZ", "buy", 10.0)


def test_an_order_passes_in_an_open_market(halts_market):
    assert Gate(halts_market).refusal(BUY) is None


def test_a_halt_stops_the_stock_and_its_options(halts_market):
    gate = Gate(halts_market)
    halts_market.halt("STOCK:XYZ", reason="News pending")
    assert gate.refusal(BUY).startswith("halted")
    assert gate.refusal(Order("XYZ   261120C00010000", "buy", 1.25)).startswith("halted")
    halts_market.resume("STOCK:XYZ")
    assert gate.refusal(BUY) is None


def test_a_breaker_stops_everything_for_fifteen_minutes(halts_market):
    gate = Gate(halts_market)
    halts_market.breaker(1)
    assert gate.refusal(BUY).startswith("halted")
    halts_market.advance(15 * 60)
    assert gate.refusal(BUY) is None


def test_a_price_must_be_inside_the_band(halts_market):
    halts_market.band("STOCK:XYZ", 10.50, 11.60)
    assert Gate(halts_market).refusal(BUY).startswith("beyond_limit")


def test_a_restricted_short_sale_must_be_above_the_bid(halts_market):
    gate, short = Gate(halts_market), Order("STOCK:XYZ", "sell_short", 10.0)
    halts_market.short_restriction("STOCK:XYZ")
    assert gate.refusal(short, best_bid=10.0).startswith("short_restricted")
    assert gate.refusal(short, best_bid=9.99) is None


def test_nothing_passes_without_the_service(halts_market):
    halts_market.lose_service()
    assert Gate(halts_market).refusal(BUY).startswith("unknown")
