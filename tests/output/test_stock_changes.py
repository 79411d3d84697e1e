"""Bands and restrictions in FIX and DBN, made from the records of `halts.testing.Market`."""

import databento_dbn as dbn
import simplefix

from halts.output.dbn import dbn_file
from halts.output.fix import fix_messages
from halts.output.stock_changes import StockChanges
from halts.testing import Market

XYZ = "STOCK:XYZ"


def stream(*steps):
    """The stock's records and changes, as the steps are applied to a market."""
    market, changes, found = Market(), StockChanges(bands=True, restrictions=True), []
    market.on_change(lambda status: status.subject == XYZ and found.append(status))
    market.on_stock_change(lambda record: found.extend(changes.after([record], *market._published()[1:3], market.time)))
    for step in steps:
        step(market)
        found += changes.after([], *market._published()[1:3], market.time)
    return found


DAY = (
    lambda market: market.cover(),
    lambda market: market.listing(XYZ),
    lambda market: market.band(XYZ, 9.5, 10.5),
    lambda market: market.short_restriction(XYZ),
    lambda market: market.pause(XYZ, reason="No telling words"),
    lambda market: market.resume(XYZ),
    lambda market: market.advance(2 * 24 * 3600),
)


def test_fix_has_each_band_and_restriction_and_its_end():
    parser = simplefix.FixParser()
    parser.append_buffer(b"".join(fix_messages(stream(*DAY))))
    found = [[(m.get(tag) or b"").decode() for tag in (326, 333, 332, 1687)] for m in iter(parser.get_message, None)]
    assert found == [
        ["6", "9.50", "10.50", ""],
        ["", "", "", "2"],
        ["6", "", "", ""],
        ["2", "", "", ""],
        ["3", "", "", ""],
        ["", "", "", "0"],
    ]


def test_dbn_repeats_the_restriction_in_every_record_of_the_stock():
    _, *records = dbn.DBNDecoder().write_and_decode(b"".join(dbn_file(stream(*DAY))))
    found = [(r.action.value, r.reason.value, r.is_trading, r.is_short_sell_restricted) for r in records]
    assert found == [(14, 0, None, True), (9, 50, False, True), (7, 0, True, True), (14, 0, None, False)]


def test_a_market_wide_halt_ends_a_band_though_the_stock_has_no_new_record():
    assert [band.upper for band in stream(lambda m: m.band(XYZ, None, 10), lambda m: m.breaker())] == [10, None]
