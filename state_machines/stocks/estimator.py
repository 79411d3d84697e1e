"""Estimates a stock's price bands, limit states and pauses under the Limit Up-Limit Down Plan.

One machine serves every stock: `settle` points it at a stock and runs the table. Running the table is slow beside the
cost of a trade, so `add_trade` and `wake` first test whether any row could apply.
"""

from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from state_machines.rules.schedule import TradingDay
from state_machines.rules.stocks import Bands, Width, scaled_width
from state_machines.stocks.stock import Stock
from state_machines.stocks.window import Window
from state_machines.units import NEVER_NS
from state_machines.venues.machine import Row, TableMachine

PAUSED = ("paused", "paused_to_close")

_scaled_width = lru_cache(maxsize=256)(scaled_width)


class Estimator(TableMachine):
    INITIAL = "no_bands"
    # The first row that applies is taken. So within one instant, trades leave the mean, then widths change, and then
    # the length of a limit state is tested.
    TABLE = (
        Row("no_bands", "opening", "bands_are_estimated"),
        Row("opening awaiting_trade trading limit_state", "no_bands", "bands_are_not_estimated", "forget_band"),
        Row("opening trading limit_state", "awaiting_trade", "halt_ended_band", "forget_band"),
        Row("opening", "trading", "opening_trade_came", "take_trade_as_reference"),
        Row("opening", "trading", "opening_is_over_with_mean", "take_mean_as_reference"),
        Row("opening", "awaiting_trade", "opening_is_over"),
        Row("awaiting_trade", "trading", "trade_came", "take_trade_as_reference"),
        Row("trading", "limit_state", "quote_is_at_limit", "begin_limit_state"),
        Row("limit_state", "trading", "quote_left_that_limit"),
        Row("trading", "trading", "mean_has_moved", "take_mean_as_reference"),
        Row("trading", "trading", "width_has_changed", "draw_band"),
        Row("limit_state", "limit_state", "width_has_changed", "draw_band"),
        Row("limit_state", "paused", "limit_state_has_lasted", "begin_pause"),
        Row("paused paused_to_close", "awaiting_trade", "pause_was_ended"),
        Row("paused", "paused_to_close", "close_is_near"),
        Row("paused", "awaiting_trade", "reopening_trade_came", "end_pause"),
    )
    stock: Stock
    rules: Bands  # Unset until the first trade date with bands.

    def __init__(self) -> None:
        super().__init__()
        self.now_ns = 0
        self.trade: int | None = None  # The price of an eligible trade that no row has taken yet.
        self.trade_may_open = False
        # Market-wide halts. They are applied to each stock when it is next touched.
        self.market_is_halted = False
        self.market_halt_ns = self.market_resumed_ns = 0

    def begin(self, day: TradingDay) -> None:
        self.date, self.open_ns, self.close_ns = day.date, day.nyse.start_ns, day.nyse.end_ns
        self.has_bands = day.rules.stocks.bands is not None
        if rules := day.rules.stocks.bands:
            self.rules = rules
            self._bands_ns = self.open_ns + rules.hours.after_open, self.close_ns - rules.hours.before_close
            self._single_ns = self.open_ns + rules.doubling.first, self.close_ns - rules.doubling.last
            self._width_changes_ns = sorted({*self._bands_ns, *self._single_ns} - {self.close_ns})
            self._opening_ends_ns = self.open_ns + rules.reference.opening_within
            self._no_reopening_ns = self.close_ns - rules.pause.no_reopening_in_last
            self._move = (rules.reference.percent / 100).as_integer_ratio()

    # Called by `Runner` and `Stocks`

    def is_current(self, stock: Stock) -> bool:
        """Whether the trade date and the latest market-wide halt have been applied to the stock."""
        return stock.trade_date == self.date and stock.market_halt_ns == self.market_halt_ns

    def is_halted(self, stock: Stock) -> bool:
        return self.market_is_halted or stock.halted

    def resumed_ns(self, stock: Stock) -> int:
        return max(stock.resumed_ns, self.market_resumed_ns)

    def forget_trading(self, stock: Stock) -> None:
        """A halt or a new trade date ends the band, and voids the quote and the trades."""
        stock.bid = stock.ask = stock.reference = stock.lower = stock.upper = None
        stock.window, stock.market_halt_ns = Window(), self.market_halt_ns
        if stock.trade_date != self.date:
            stock.trade_date, stock.state, stock.bar_closes = self.date, self.INITIAL, ()

    def settle(self, stock: Stock, now_ns: int) -> int:
        """Run the table for the stock, and return when it is next due."""
        self.stock, self.state, self.now_ns = stock, stock.state, now_ns
        stock.window.expire(now_ns)
        self.run()
        stock.state, self.trade = self.state, None
        return self.next_due_ns(stock, now_ns)

    def add_trade(self, stock: Stock, now_ns: int, price: int, may_open: bool) -> int:
        """Count an eligible trade. Returns when the stock is next due, which is now if `settle` has to follow."""
        state = stock.state
        if state == "trading" or state == "limit_state":
            window, reference = stock.window, self.rules.reference
            window.expire(now_ns)
            window.add(now_ns + reference.mean_of, price)
            if state == "trading":
                moves_ns = window.between_until_ns(stock.mean_above, stock.mean_below)
                if moves_ns < stock.due_ns:
                    due_ns = max(moves_ns, stock.reference_ns + reference.stands, now_ns)
                    return min(stock.due_ns, due_ns if due_ns < self.close_ns else NEVER_NS)
            return stock.due_ns
        if state == "no_bands":
            if not self.may_estimate(stock):
                return stock.due_ns
            self.settle(stock, now_ns)
        if stock.state == "opening" and not may_open:
            stock.window.add(now_ns + self.rules.reference.mean_of, price)
            return self.next_due_ns(stock, now_ns)
        self.trade, self.trade_may_open = price, may_open
        return now_ns

    def wake(self, stock: Stock, now_ns: int) -> int:
        """Act on the stock's timer, and return when it is next due."""
        stock.window.expire(now_ns)
        is_idle = (
            stock.state == "trading"
            and stock.reference
            and now_ns not in self._width_changes_ns
            and stock.window.between_until_ns(stock.mean_above, stock.mean_below)
        )
        due_ns = self.next_due_ns(stock, now_ns) if is_idle else self.settle(stock, now_ns)
        while stock.bar_closes and stock.bar_closes[0][0] <= now_ns:
            (_, price), stock.bar_closes = stock.bar_closes[0], stock.bar_closes[1:]
            if not self.is_halted(stock) and now_ns >= self.resumed_ns(stock):
                stock.due_ns = due_ns
                if self.add_trade(stock, now_ns, price, may_open=True) <= now_ns:
                    self.settle(stock, now_ns)
            due_ns = self.next_due_ns(stock, now_ns)
        return due_ns

    def may_estimate(self, stock: Stock) -> bool:
        """Whether the stock gets estimated bands in today's regular hours."""
        if not (stock.tier and stock.prior_close and self.has_bands and stock.official_on != self.date):
            return False
        is_exempt = stock.subject.partition(" ")[2].startswith(self.rules.exempt_suffixes)
        return not is_exempt and self.rules.row(stock.tier, stock.prior_close) is not None

    def next_due_ns(self, stock: Stock, now_ns: int) -> int:
        """The next time at which a row may apply with no event. Bands expire at the close with no timer."""
        due_ns = self.next_fixed_ns(stock, now_ns)
        if stock.state == "trading":
            window = stock.window
            moves_ns = window.between_until_ns(stock.mean_above, stock.mean_below)
            moves_ns = max(moves_ns, stock.reference_ns + self.rules.reference.stands)
            # A mean within a billionth of the threshold is not between the bounds, and yet has not moved the reference.
            due_ns = min(due_ns, moves_ns if moves_ns > now_ns else window.leaves_ns[window.first])
        return due_ns if due_ns < self.close_ns else NEVER_NS

    def next_fixed_ns(self, stock: Stock, now_ns: int) -> int:
        """The next of the stock's timers that do not depend on the mean."""
        state, times = stock.state, [end_ns for end_ns, _ in stock.bar_closes[:1]]
        if state in ("trading", "limit_state"):
            times += [change_ns for change_ns in self._width_changes_ns if change_ns > now_ns][:1]
        if state == "limit_state":
            times.append(stock.since_ns + self.rules.pause.after)
        elif state == "opening":
            times.append(self._opening_ends_ns)
        elif state == "paused":
            times.append(self._no_reopening_ns)
        return min(times, default=NEVER_NS)

    def _width(self) -> Width | None:
        stock, now_ns = self.stock, self.now_ns
        row = self.rules.row(stock.tier, stock.prior_close or 0)
        if row is None or not self._bands_ns[0] <= now_ns < self._bands_ns[1]:
            return None
        is_doubled = row.doubles and not self._single_ns[0] <= now_ns < self._single_ns[1]
        return _scaled_width(row, Decimal(str(stock.leverage or 1)) * (self.rules.doubling.times if is_doubled else 1))

    # Conditions

    def bands_are_estimated(self) -> bool:
        return self.open_ns <= self.now_ns < self.close_ns and self.may_estimate(self.stock)

    def bands_are_not_estimated(self) -> bool:
        return not self.bands_are_estimated()

    def halt_ended_band(self) -> bool:
        if self.state == "opening":
            return self.is_halted(self.stock) or self.resumed_ns(self.stock) > self.open_ns
        return self.stock.reference is None

    def trade_came(self) -> bool:
        return self.trade is not None

    def opening_trade_came(self) -> bool:
        return self.trade_came() and self.trade_may_open and not self.opening_is_over()

    def opening_is_over(self) -> bool:
        return self.now_ns >= self._opening_ends_ns

    def opening_is_over_with_mean(self) -> bool:
        return self.opening_is_over() and self.stock.window.count > 0

    def quote_is_at_limit(self) -> bool:
        return self.stock.limit_side_in(self.stock.lower, self.stock.upper) is not None

    def quote_left_that_limit(self) -> bool:
        return self.stock.limit_side_in(self.stock.lower, self.stock.upper) != self.stock.limit_side

    def mean_has_moved(self) -> bool:
        stock, window = self.stock, self.stock.window
        if not (stock.reference and window.count and self.now_ns >= stock.reference_ns + self.rules.reference.stands):
            return False
        (total, count), (share, whole) = stock.reference, self._move
        return abs(window.total * count - total * window.count) * whole >= total * window.count * share

    def width_has_changed(self) -> bool:
        return self._width() != self.stock.width

    def limit_state_has_lasted(self) -> bool:
        return self.now_ns >= self.stock.since_ns + self.rules.pause.after

    def pause_was_ended(self) -> bool:
        return not self.stock.paused

    def close_is_near(self) -> bool:
        return self.now_ns >= self._no_reopening_ns

    def reopening_trade_came(self) -> bool:
        return self.trade_came() and self.now_ns >= self.stock.since_ns + self.rules.pause.lasts

    # Actions

    def take_trade_as_reference(self) -> None:
        assert self.trade is not None
        self.stock.window = Window()
        self.stock.window.add(self.now_ns + self.rules.reference.mean_of, self.trade)
        self.trade = None
        self.take_mean_as_reference()

    def take_mean_as_reference(self) -> None:
        stock, (share, whole) = self.stock, self._move
        total, count = stock.window.total, stock.window.count
        stock.reference, stock.reference_ns = (total, count), self.now_ns
        stock.mean_above = -(-total * (whole - share) // (count * whole))
        stock.mean_below = total * (whole + share) // (count * whole)
        self.draw_band()

    def draw_band(self) -> None:
        stock = self.stock
        assert stock.reference
        stock.width = width = self._width()
        stock.lower, stock.upper = self.rules.around(Fraction(*stock.reference), width) if width else (None, None)

    def forget_band(self) -> None:
        stock = self.stock
        stock.reference = stock.lower = stock.upper = None
        stock.window = Window()

    def begin_limit_state(self) -> None:
        stock = self.stock
        stock.limit_side, stock.since_ns = stock.limit_side_in(stock.lower, stock.upper), self.now_ns

    def begin_pause(self) -> None:
        self.forget_trading(self.stock)
        self.stock.paused, self.stock.since_ns = True, self.now_ns

    def end_pause(self) -> None:
        self.stock.paused, self.stock.resumed_ns = False, self.now_ns
