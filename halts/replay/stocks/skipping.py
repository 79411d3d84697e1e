"""Searches a batch of stock rows, by columns, for each stock's next row that can change a record."""

from bisect import bisect_left, bisect_right

import polars as pl

from halts.engine.stock_trades import QuietRange, StockTrades
from state_machines.units import NEVER_NS, PRICE_CEILING

# A sort key has a time within the session in this many low bits, and the stock's number in the bits above.
_TIME_BITS = 46


class _ByStock:
    """Rows in order of stock and then of time. `row` is each one's position in the batch."""

    def __init__(self, frame: pl.DataFrame) -> None:
        # Grouping keeps each stock's rows in order, and is twice as fast as a stable sort.
        groups = frame.select("stock").with_row_index().group_by("stock").agg("index").sort("stock")
        self.frame = frame = frame.rechunk()[groups["index"].explode()] if frame.height else frame
        self.times, self.rows = frame["time_ns"], frame["row"]
        lengths = pl.col("index").list.len()
        runs = groups.select("stock", end=lengths.cum_sum(), length=lengths)
        self._spans = {stock: (end - length, end) for stock, end, length in runs.iter_rows()}

    def span(self, stock: int) -> tuple[int, int]:
        return self._spans.get(stock, (0, 0))

    def after(self, stock: int, row: int) -> tuple[int, int]:
        """The positions of the stock's rows that come after this row of the batch."""
        start, end = self.span(stock)
        return bisect_right(self.rows, row, start, end), end

    def position(self, time_ns: int, start: int, end: int) -> int:
        """The first position in the span whose time is `time_ns` or later."""
        return end if start == end or self.times[end - 1] < time_ns else bisect_left(self.times, time_ns, start, end)


class Skipper:
    """Skips within one batch of one trade date. Every row that it is given is in regular hours.

    `trades` are the eligible ones, and begin with any from earlier batches that are still in the mean, whose `row` is
    negative. `others` are the rows that must be played.
    """

    def __init__(
        self, engine: StockTrades, trades: pl.DataFrame, quotes: pl.DataFrame, others: pl.DataFrame, mean_of_ns: int
    ) -> None:
        self._engine, self._mean_of_ns = engine, mean_of_ns
        self._trades, self._quotes, self._others = _ByStock(trades), _ByStock(quotes), _ByStock(others)
        self._prices = self._trades.frame["price"]
        self._bids, self._asks = self._quotes.frame["bid"], self._quotes.frame["ask"]
        # An empty side can put the stock neither at a limit nor across one, so the other side stands in for it.
        sides = self._quotes.frame.select(low=pl.min_horizontal("bid", "ask"), high=pl.max_horizontal("bid", "ask"))
        self._quote_lows, self._quote_highs = sides["low"], sides["high"]
        self._totals: pl.Series | None = None

    def next_row(self, stock: int, name: str, row: int, limit_ns: int) -> int | None:
        """Given that `row` has just been played, load the stock's quiet rows, and return the next that must be played.

        Nothing is skipped at or after `limit_ns`.
        """
        tables = self._trades, self._quotes, self._others
        (trade, trades_end), (quote, quotes_end), (other, others_end) = (each.after(stock, row) for each in tables)
        if other < others_end:
            limit_ns = min(limit_ns, self._others.times[other])
        has_rows = (trade < trades_end and self._trades.times[trade] < limit_ns) or (
            quote < quotes_end and self._quotes.times[quote] < limit_ns
        )
        if has_rows and (quiet := self._engine.quiet_range(name)):
            until_ns = min(limit_ns, quiet.until_ns)
            if quiet.mean_of_ns:
                until_ns = self._mean_moves_ns(stock, name, quiet, trade, until_ns)
            last = self._trades.position(until_ns, trade, trades_end)
            if (at := _first_outside(self._prices, self._prices, trade, last, quiet.trigger, PRICE_CEILING)) < last:
                until_ns = self._trades.times[at]
            last = self._quotes.position(until_ns, quote, quotes_end)
            if (
                at := _first_outside(self._quote_lows, self._quote_highs, quote, last, quiet.lower, quiet.upper)
            ) < last:
                until_ns = self._quotes.times[at]
            trade, quote = self._load(name, quiet, (trade, trades_end), (quote, quotes_end), until_ns)
        spans = zip(tables, (trade, quote, other), (trades_end, quotes_end, others_end), strict=True)
        return min((table.rows[at] for table, at, end in spans if at < end), default=None)

    def _load(
        self, name: str, quiet: QuietRange, trades: tuple[int, int], quotes: tuple[int, int], until_ns: int
    ) -> tuple[int, int]:
        """Load the trades and quotes before `until_ns`, and return the positions of the next trade and quote."""
        trade, quote = self._trades.position(until_ns, *trades), self._quotes.position(until_ns, *quotes)
        if quote > quotes[0]:
            self._engine.load_quote(name, self._quotes.times[quote - 1], self._bids[quote - 1], self._asks[quote - 1])
        if trade > trades[0]:
            first = max(trades[0], self._firsts[trade - 1]) if quiet.mean_of_ns else trade - 1
            times, prices = (each.slice(first, trade - first).to_list() for each in (self._trades.times, self._prices))
            low = self._prices.slice(trades[0], trade - trades[0]).min()
            self._engine.load(name, times, prices, until_ns - 1, low)  # type: ignore[arg-type]
        return trade, quote

    def _mean_moves_ns(self, stock: int, name: str, quiet: QuietRange, trade: int, until_ns: int) -> int:
        """The first time, up to `until_ns`, at which the mean may move the reference. `trade` is the next trade."""
        totals, trades, length_ns = self._running_totals(), self._trades, self._mean_of_ns
        (start, end), now_ns = trades.span(stock), self._engine.now_ns
        oldest = trades.position(now_ns - length_ns + 1, start, trade)
        count, total = self._engine.window(name)
        # The columns know nothing of a halt that emptied the mean, or of trades from another source.
        if count != trade - oldest or abs(totals[trade] - totals[oldest] - total) > self._error * count:
            return now_ns
        above, below = quiet.mean_above + self._error, quiet.mean_below - self._error
        if (stands_ns := quiet.stands_until_ns) >= until_ns:
            return until_ns
        if stands_ns > now_ns:
            oldest, trade = (
                trades.position(stands_ns - length_ns + 1, start, end),
                trades.position(stands_ns, trade, end),
            )
            if trade > oldest and not above < (totals[trade] - totals[oldest]) / (trade - oldest) < below:
                return stands_ns
        for means, first, delay_ns in (self._with_trade, trade, 0), (self._without_trade, oldest, length_ns):
            last = trades.position(until_ns - delay_ns, first, end)
            if (at := _first_outside(means, means, first, last, above, below)) < last:
                until_ns = trades.times[at] + delay_ns
        return until_ns

    def _running_totals(self) -> pl.Series:
        """The total of the prices before each trade. Also works out the mean as each trade joins it, and leaves it."""
        if self._totals is None:
            frame, length_ns = self._trades.frame, self._mean_of_ns
            times = frame["time_ns"]
            keys = frame["stock"].cast(pl.Int64) * 2**_TIME_BITS + (times - (times.min() or 0))
            self._firsts = firsts = keys.search_sorted(keys - length_ns, "right")
            ends, following = keys.search_sorted(keys + length_ns, "left"), pl.int_range(1, len(keys) + 1, eager=True)
            # Whole numbers could overflow. A mean is searched for with a margin that covers the floats' rounding.
            self._totals = totals = pl.concat([pl.Series([0.0]), self._prices.cast(pl.Float64)]).cum_sum().rechunk()
            self._error: float = totals[-1] * 2**-50
            self._with_trade = (totals[1:] - totals.gather(firsts)) / (following - firsts)
            self._without_trade = ((totals.gather(ends) - totals[1:]) / (ends - following)).fill_nan(None)
        return self._totals


def _first_outside(lows: pl.Series, highs: pl.Series, start: int, end: int, above: float, below: float) -> int:
    """The first position in the span that is not strictly between the two prices, or else `end`. Nulls are inside."""
    if start >= end:
        return end
    is_one = lows is highs
    lows = lows.slice(start, end - start)
    highs = lows if is_one else highs.slice(start, end - start)
    first = end - start
    if (lows.min() or NEVER_NS) <= above:  # type: ignore[operator]
        first = (lows <= above).arg_max() or 0
    if (highs.max() or 0) >= below:  # type: ignore[operator]
        first = min(first, (highs >= below).arg_max() or 0)
    return start + first
