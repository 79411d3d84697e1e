"""Lets a reader of large files skip the trades of a stock that change nothing. No part of the public interface.

Ask `quiet_range` what would change the stock. Find, by columns, the first instant at which that happens. `load` the
eligible trades before that instant, and apply the later ones as events until `quiet_range` answers again.
"""

from collections.abc import Sequence
from typing import NamedTuple

from halts.engine.engine import Engine
from state_machines.symbols.spellings import readings
from state_machines.units import NEVER_NS, PRICE_CEILING


class QuietRange(NamedTuple):
    """The limits within which a stock's eligible trades change no record."""

    until_ns: int  # The range ends at this time: a change of width, a pause, or the close.
    trigger: int  # A trade at or below this price triggers the short-sale restriction.
    # A quote with a side that is not strictly between these prices may start or end a limit state or a straddle.
    lower: int
    upper: int
    # The mean is that of the eligible trades of the last `mean_of_ns`, which is zero if the stock keeps no mean. From
    # `stands_until_ns` on, a mean that is not strictly between the two prices may move the reference. The mean has to
    # be tested at that time, at each trade, and at each time at which a trade leaves it.
    mean_of_ns: int = 0
    mean_above: int = 0
    mean_below: int = 0
    stands_until_ns: int = NEVER_NS


class StockTrades:
    def __init__(self, engine: Engine) -> None:
        self._market = engine._market
        self._stocks = self._market.stocks

    @property
    def now_ns(self) -> int:
        return self._market.now_ns

    @property
    def venue_deadline_ns(self) -> int:
        """When the next timer of a venue is due."""
        return self._market._venue_deadline_ns

    @property
    def longest_bar_ns(self) -> int:
        """The length of the longest bar whose close counts as a trade."""
        return bands.reference.longest_bar if (bands := self._market.day.rules.stocks.bands) else NEVER_NS

    def has_tier_and_prior_close(self, subject: str) -> tuple[bool, bool]:
        stock = self._stocks.by_subject[subject]
        return stock.tier is not None, stock.prior_close is not None

    def quiet_range(self, name: str) -> QuietRange | None:
        """None if the stock's next trade has to be an event. Any event about the stock, or any halt, ends the range."""
        now_ns, estimator = self._market.now_ns, self._stocks.estimator
        stock = self._stocks.by_subject.get(readings(name)[0])
        if stock is None or not estimator.is_current(stock) or stock.due_ns <= now_ns or stock.bar_closes:
            return None
        today = stock.days.get(estimator.date)
        if not (today and today.low and now_ns < estimator.close_ns) or estimator.is_halted(stock):
            return None
        until_ns = min(estimator.next_fixed_ns(stock, now_ns), estimator.close_ns)
        lower, upper = 0, PRICE_CEILING
        if (record := self._stocks.latest.get(stock.subject)) and record.band_time:
            lower, upper = (
                (upper, 0) if record.at_limit or record.straddle else (record.lower or 0, record.upper or upper)
            )
        if stock.state not in ("trading", "limit_state"):
            is_idle = stock.state == "no_bands" and not estimator.may_estimate(stock)
            return QuietRange(until_ns, stock.trigger, lower, upper) if is_idle else None
        rule = estimator.rules.reference
        stands_until_ns = stock.reference_ns + rule.stands if stock.state == "trading" else NEVER_NS
        return QuietRange(
            until_ns, stock.trigger, lower, upper, rule.mean_of, stock.mean_above, stock.mean_below, stands_until_ns
        )

    def window(self, name: str) -> tuple[int, int]:
        """The number of trades in the stock's mean, and the total of their prices."""
        window = self._stocks.by_subject[readings(name)[0]].window
        window.expire(self.now_ns)
        return window.count, window.total

    def load_quote(self, name: str, time_ns: int, bid: int | None, ask: int | None) -> None:
        """Give the stock the last of a run of quotes that are all in its quiet range."""
        stock = self._stocks.by_subject[readings(name)[0]]
        stock.bid, stock.ask, stock.active_ns = bid, ask, max(stock.active_ns, time_ns)

    def load(self, name: str, times_ns: Sequence[int], prices: Sequence[int], through_ns: int, low: int) -> None:
        """Skip the stock ahead to `through_ns`, up to which the caller has shown that it stays in its quiet range.

        The trades are the eligible ones since the stock's last, in order. Those that have left the mean by `through_ns`
        may be omitted, apart from the very last trade, and `low` is the lowest price of all. The engine's own time may
        be earlier, but no event about the stock, and no market-wide halt, may follow with a time before `through_ns`.
        """
        stock, estimator = self._stocks.by_subject[readings(name)[0]], self._stocks.estimator
        if prices:
            today = stock.days[estimator.date]
            today.low, today.close, today.close_ns = min(today.low or low, low), prices[-1], times_ns[-1]
            stock.active_ns = max(stock.active_ns, times_ns[-1])
        if stock.reference:
            mean_of_ns = estimator.rules.reference.mean_of
            stock.window.extend([time_ns + mean_of_ns for time_ns in times_ns], prices)
            stock.window.expire(through_ns)
            self._stocks.set_due(stock, estimator.next_due_ns(stock, through_ns))
            self._market.set_deadline()
