"""Turns one connection's messages about stocks into events, and tells the service what the connection has missed.

The service drops a source's bands when the source lapses. So every gap, whatever its cause, is reported as a lapse.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache

from halts.errors import HaltsError
from halts.feeds.handler import FeedHandler, VendorError, scaled
from halts.feeds.stocks.daily_bars import CatchUp, Fetch
from halts.readers.halt_lists import reasons
from halts.readers.pauses import latest_end_of_pause
from state_machines.events import Band, Feed, Halt, Listing, Quote, Resume, ShortRestriction, Tick
from state_machines.subjects import STOCK_PREFIX
from state_machines.units import NEVER_NS, SECOND_NS, Instant, Price

RENEW_S, STALE_AFTER_S = 2, 10
SILENT_S = 30  # Among thousands of stocks, some band changes far more often than this.
MAX_LATE_NS, MAX_AHEAD_NS = 15 * SECOND_NS, 5 * SECOND_NS
DELAYED_NS, DELAYED_WAIT_S = 600 * SECOND_NS, 60
REPEAT_QUOTE_NS = SECOND_NS  # A halt makes the service forget a quote, so an unchanged quote is sent again.

_SYMBOL = re.compile(r"[A-Za-z0-9][\w .$/^+=#-]{0,31}(?<! )", re.ASCII)


@lru_cache(maxsize=2**15)
def _subject(symbol: str) -> str:
    if not _SYMBOL.fullmatch(symbol):
        raise ValueError("not a symbol")
    return STOCK_PREFIX + symbol


@lru_cache(maxsize=2**15, typed=True)
def _price(number: float) -> Price | None:
    """Vendors write zero for a band or a side that does not exist. Any other bad figure raises ValueError."""
    if (price := scaled(number, 6)) is None and number != 0:
        raise ValueError("not a price")
    return Price(price) if price else None


class StockReporter:
    def __init__(self, handler: FeedHandler) -> None:
        self._handler, self._send, self._source = handler, handler.send, handler.choice.name
        self._is_live = self._has_whole_tape = self._has_band = False
        self._unbroken_since_ns = self._newest_ns = 0
        self._renewed_s = self._expected_since_s = 0.0
        self._quotes: dict[str, tuple[float, float, int]] = {}
        self._halted: set[str] = set()  # The stocks whose halts this connection has seen begin and not end.
        self._unsent_tiers = {symbol: tier for symbol, tier in handler.choice.stocks.items() if tier is not None}
        self._misses_trades_from_ns = NEVER_NS
        self._catch_up: CatchUp | None = None

    # The connection's health

    @contextmanager
    def connection(self) -> Iterator[None]:
        """Report a lapse at both ends of a connection, because a killed process cannot report its own."""
        self._lapse()
        try:
            yield
        finally:
            with suppress(HaltsError):
                self._lapse()

    def logged_in(self) -> None:
        self._is_live = True
        self._renew()

    def subscribed_to_bands(self) -> None:
        """Record that the vendor has agreed to send the bands of every stock."""
        self._has_whole_tape, self._unbroken_since_ns = True, self._handler.now_ns()

    def subscribed_to_trades(self, fetch: Fetch, bars_delay_ns: int = 0) -> None:
        """Start catching up. The subscription comes first, so that no trade falls between the bars and the stream."""
        self._catch_up = CatchUp(self._handler, fetch, bars_delay_ns)

    def lacks_some_trades(self) -> None:
        """Record that the stream has only some exchanges' trades, so a gap in the day's lows begins at the open."""
        self._misses_trades_from_ns = self._handler.day.nyse.start_ns

    def subscribed(self) -> None:
        if self._catch_up is None:
            self._handler.caught_up()

    def on_broken(self) -> None:
        """An unreadable message may have been any stock's band or trade, so it is a gap."""
        self._handler.skipped += 1
        self._halted.clear()
        self._record_gap("a message could not be read")

    def _record_gap(self, cause: str) -> None:
        self._handler.report(f"{cause}, so each stock's band is unchecked until its next one")
        if self._catch_up:
            self._catch_up.repeat()
        if self._is_live:
            self._unbroken_since_ns = self._handler.now_ns()
            self._lapse()
            self._renew()

    def poll(self) -> None:
        handler, now_s = self._handler, self._handler.monotonic()
        if not (self._has_whole_tape and handler.is_market_trading()):
            self._expected_since_s = now_s
        elif now_s > max(self._expected_since_s, handler.received_s or 0) + SILENT_S:
            self._lapse()
            raise VendorError(f"nothing has come for {SILENT_S} s")
        if self._is_live and now_s >= self._renewed_s + STALE_AFTER_S:  # The service has dropped the bands by now.
            self._record_gap("this process was held up")
        elif self._is_live and now_s >= self._renewed_s + RENEW_S:
            self._renew()

    def _lapse(self) -> None:
        self._send(Feed(time=self._now(), name=self._source, ok=False, covers=()))

    def _renew(self) -> None:
        """Report the feed as healthy. It covers `bands` only if one has arrived and none was missed since the open."""
        has_all = self._has_whole_tape and self._has_band and self._unbroken_since_ns < self._handler.day.nyse.start_ns
        self._renewed_s = self._handler.monotonic()
        self._send(
            Feed(time=self._now(), name=self._source, stale_after_s=STALE_AFTER_S, covers=("bands",) if has_all else ())
        )

    def _now(self) -> Instant:
        return Instant(self._handler.now_ns())

    def _time(self, time_ns: int) -> Instant:
        """Return a message's time, and end the connection if the stream is not in real time.

        The newest stamp so far measures the lag, because a single trade may be reported long after it took place.
        """
        now_ns = self._handler.now_ns()
        if not now_ns // 2 < time_ns < 2 * now_ns:
            raise ValueError("not a time")
        if time_ns > now_ns + MAX_AHEAD_NS:
            raise VendorError("its time stamps are ahead of this machine's clock")
        if time_ns > self._newest_ns:
            self._newest_ns = time_ns
        if (late_ns := now_ns - self._newest_ns) > MAX_LATE_NS:
            cause = f"its data are delayed by {late_ns // SECOND_NS:,} s, so they are not used"
            if late_ns > DELAYED_NS:
                raise VendorError(f"{cause}; Halts needs a plan with real-time data", DELAYED_WAIT_S)
            raise VendorError(cause)
        if now_ns >= self._misses_trades_from_ns:
            self._misses_trades_from_ns = NEVER_NS
            self._lapse()
            self._renew()
        self._handler.record_heartbeat(time_ns)
        return Instant(time_ns if time_ns < now_ns else now_ns)

    # Every stock

    def band(self, symbol: str, time_ns: int, lower: float, upper: float) -> None:
        subject, low, high = _subject(symbol), _price(lower), _price(upper)
        time = self._time(time_ns)
        if time < self._newest_ns - MAX_LATE_NS:  # The tapes are separate systems, so one tape can lag alone.
            self._record_gap("a band came late")
            return
        self._send(Band(time=time, subject=subject, lower=low, upper=high, source=self._source))
        if not self._has_band:
            self._has_band = True
            self._renew()

    def halt(self, symbol: str, time_ns: int, reason: str, *, continued: bool = False) -> None:
        """Report a halt under its own key, so that a list's end of an earlier halt cannot end this halt.

        A `continued` halt began earlier, and is sent only if this connection has not reported it yet.
        """
        subject, start = _subject(symbol), self._time(time_ns)
        if continued and subject in self._halted:
            return
        self._halted.add(subject)
        key = f"{self._source} {start}"
        if not continued and (level := reasons.level_of(reason)):
            self._handler.breaker(level, start)
        ends_today = reasons.is_pause(reason) or reasons.is_market_wide(reason)
        until = latest_end_of_pause(start) if ends_today else None
        self._send(
            Halt(time=start, subject=subject, key=key, reason=reasons.in_words(reason), until=until, via="stream")
        )

    def resume(self, symbol: str, time_ns: int) -> None:
        self._halted.discard(subject := _subject(symbol))
        self._send(Resume(time=self._time(time_ns), subject=subject, via="stream"))

    def restrict(self, symbol: str, time_ns: int) -> None:
        """Only trades in regular hours trigger Rule 201, so a notice before the open repeats the previous day's."""
        time, day = self._time(time_ns), self._handler.day
        triggered = day.date if time >= day.nyse.start_ns else self._handler.schedule.before(day.date).date
        subject = _subject(symbol)
        self._send(ShortRestriction(time=time, subject=subject, on=True, triggered=triggered, source=self._source))

    # The stocks of `--stocks`

    def trade(self, symbol: str, time_ns: int, price: float, conditions: str) -> None:
        """Send every trade, because an estimated band rests on their mean. `conditions` are the tape's letters."""
        time = self._time(time_ns)
        if symbol in self._unsent_tiers:  # A listing says that the stock exists, so a mistyped symbol must get none.
            tier = self._unsent_tiers.pop(symbol)
            self._send(Listing(time=time, subject=_subject(symbol), tier=tier, source=self._source))
        if amount := _price(price):
            self._send(
                Tick(time=time, symbol=_subject(symbol), price=amount, conditions=conditions, source=self._source)
            )
        else:
            self._handler.skipped += 1

    def quote(self, symbol: str, time_ns: int, bid: float, ask: float) -> None:
        """Send the national best bid and offer. Most quotes change only a size, and those are left out."""
        time, last = self._time(time_ns), self._quotes.get(symbol)
        if not (last and last[0] == bid and last[1] == ask and time < last[2] + REPEAT_QUOTE_NS):
            self._send(Quote(time=time, symbol=_subject(symbol), bid=_price(bid), ask=_price(ask), source=self._source))
            self._quotes[symbol] = bid, ask, time
