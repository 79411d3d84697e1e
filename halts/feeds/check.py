"""`halts feed NAME --check`: prints what a vendor sends and how late, and sends nothing to a service."""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from datetime import date
from statistics import median

from halts.feeds.catalog import Choice
from halts.feeds.handler import FeedHandler
from halts.feeds.process import streams_of
from halts.feeds.reconnection import describe_failure, start
from halts.parsing import printable
from state_machines.events import Band, Event, Halt, Quote, Reference, Resume, ShortRestriction, Tick
from state_machines.rules.schedule import Schedule
from state_machines.units import NEW_YORK, SECOND_NS, Instant, price_text

MAX_LATENCIES_PER_SYMBOL = 1000


class Printer(FeedHandler):
    def __init__(
        self, choice: Choice, schedule: Schedule, now_ns: Callable[[], int], show: Callable[[str], None]
    ) -> None:
        super().__init__(choice, schedule, now_ns, lambda text: show(describe_failure(text, choice)))
        self.late_s: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=MAX_LATENCIES_PER_SYMBOL))
        self.bars, self.has_caught_up = 0, False
        self.stock_events: Counter[type[Event]] = Counter()
        self._shown_s: dict[str, float] = {}

    def _show(self, symbol: str, time_ns: int, what: str) -> None:
        """Record a price's latency, and print at most one price a second for each symbol."""
        late_s = (self.now_ns() - time_ns) / SECOND_NS
        # A price from before the connection may be replayed history, so only the newest such price's latency counts.
        if time_ns < self.connected_ns:
            self.late_s[symbol].clear()
        self.late_s[symbol].append(late_s)
        if time.monotonic() >= self._shown_s.get(symbol, 0) + 1 and not self.ended.is_set():
            self._shown_s[symbol] = time.monotonic()
            self.report(f"{_clock(time_ns)}  {symbol:<5} {what:<28} {late_s:,.1f} s late")

    def send(self, event: Event) -> None:
        self.stock_events[type(event)] += 1
        match event:
            case Band():
                lower, upper = (price_text(side) if side else "none" for side in (event.lower, event.upper))
                self._show("bands", event.time, printable(f"{event.subject} {lower} to {upper}"))
            case Tick():
                self._show("trades", event.time, printable(f"{event.symbol} {price_text(event.price)}"))
            case Reference():
                self.reference(event.symbol, event.date or self.day.date, event.price)
            case Halt() | Resume():
                self.status(printable(event.subject), event.time, event.reason and printable(event.reason))
            case ShortRestriction():
                self.report(printable(f"{_clock(event.time)}  {event.subject} short sales restricted"))

    def value(self, symbol: str, time_ns: int, price: int | None) -> None:
        if price is None:
            self.skipped += 1
        else:
            self._show(symbol, time_ns, price_text(price))

    def bar(self, symbol: str, start_ns: int, low: int | None) -> None:
        self.bars += 1

    def quote(self, symbol: str, time_ns: int, bid: int | None, ask: int | None) -> None:
        self._show(symbol, time_ns, " / ".join(price_text(side) if side else "none" for side in (bid, ask)))

    def trade(self, symbol: str, time_ns: int, price: int | None, size: int) -> None:
        self._show(symbol, time_ns, f"{size} traded at {price_text(price or 0)}")

    def reference(self, symbol: str, day: date, price: int, *, derived: bool = False) -> None:
        self.report(f"The {symbol} reference for {day} is {price_text(price)}{' (derived)' * derived}")

    def caught_up(self) -> None:
        self.has_caught_up = True

    def month(self, symbol: str, instrument: str) -> None:
        self.report(f"{symbol} is {printable(instrument)}")

    def status(self, symbol: str, time_ns: int, halted_for: str | None) -> None:
        self.report(f"{_clock(time_ns)}  {symbol:<5} {f'halted: {halted_for}' if halted_for else 'trading'}")

    def breaker(self, level: int, time_ns: int) -> None:
        self.report(f"{_clock(time_ns)}  market-wide halt, level {level}")


def _clock(time_ns: int) -> str:
    return f"{Instant(time_ns).to_datetime(NEW_YORK):%Y-%m-%d %H:%M:%S}"


def check(
    choice: Choice, schedule: Schedule, now_ns: Callable[[], int], seconds: float, show: Callable[[str], None]
) -> bool:
    """Connect each stream once. Return True if none failed and every symbol that is trading arrived on time."""
    printers = {Printer(choice, schedule, now_ns, show): stream for stream in streams_of(choice)}
    for printer, stream in printers.items():
        start(stream, printer)
    deadline_s, passed = time.monotonic() + seconds, True
    for printer in printers:
        printer.ended.wait(max(0, deadline_s - time.monotonic()))
    for printer, stream in printers.items():
        printer.end()
        if printer.failure:
            passed = False
            show(f"{choice.name} failed: {describe_failure(printer.failure, choice)}.")
        elif stream.watches and not printer.has_caught_up:
            passed = False
            show(f"{choice.name} did not finish sending its history of {', '.join(stream.watches)}.")
        if stream.has_stocks and not printer.failure:
            passed &= _summarise_stocks(printer, show)
        for symbol, watch_s in stream.watches.items():
            passed &= _summarise(printer, symbol, watch_s, show)
        if printer.bars or printer.skipped:
            show(f"{printer.bars:,} bars of history came, and {printer.skipped:,} messages held no price.")
    return passed


def _summarise_stocks(printer: Printer, show: Callable[[str], None]) -> bool:
    """Check that data and the daily bars arrived. Latency needs no check, since a late stream ends in a failure."""
    counts, is_trading = printer.stock_events, printer.is_market_trading()
    found = f"{counts[Band]:,} bands, {counts[Halt]:,} halts, {counts[Tick]:,} trades and {counts[Quote]:,} quotes came"
    show(f"Stocks: {found}{'' if is_trading else '. Their market is closed now'}.")
    if not printer.has_caught_up:
        show(f"{printer.choice.name} did not finish subscribing to stocks and sending their daily bars.")
    has_prices = counts[Tick] + counts[Quote] if printer.choice.stocks else counts[Band]
    return printer.has_caught_up and (not is_trading or has_prices > 0)


def _summarise(printer: Printer, symbol: str, watch_s: int, show: Callable[[str], None]) -> bool:
    contract = printer.schedule.symbols.contracts.get(symbol)
    is_trading = any(
        part.covers(printer.now_ns()) for part in printer.day.sessions[contract.subject if contract else "NYSE"]
    )
    late_s = median(printer.late_s[symbol]) if printer.late_s[symbol] else None
    if contract and late_s is not None:  # An unchanged quote is on time while it is known to be current.
        late_s = min(late_s, max(0, printer.now_ns() - printer.quote_valid_until_ns(symbol)) / SECOND_NS)
    found = "nothing came" if late_s is None else f"typically {late_s:,.1f} s late, where the limit is {watch_s} s"
    show(f"{symbol}: {found}{'' if is_trading else '. Its market is closed now'}.")
    return not is_trading or (late_s is not None and late_s < watch_s)
