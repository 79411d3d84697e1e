"""A market for unit tests and backtests. It runs the real engine and the client's own code, with no Redis or thread."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from functools import cache
from math import inf
from typing import TYPE_CHECKING, Any, Literal, get_args

from halts.client.notifier import Notifier
from halts.engine import codec
from halts.engine.codec import Output
from halts.engine.engine import Engine
from halts.engine.view import EngineView
from halts.errors import InputError
from halts.rulebooks.rulebook import Rulebook, RulesChoice
from halts.store.heartbeat import Heartbeat
from state_machines.decisions.order import Number
from state_machines.events import Event, Rejected, Topic
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.units import HOUR_NS, SECOND_NS, Instant, quoted

__all__ = ["MADE_UP_REFERENCES", "Market"]

MADE_UP_REFERENCES: Mapping[str, Number] = {
    "SPX": 5000,
    "ES": 5000,
    "DJIA": 40000,
    "YM": 40000,
    "NDX": 18000,
    "NQ": 18000,
    "RUT": 2000,
    "RTY": 2000,
}
MAX_STEP_S = 366 * 24 * 3600
LONGEST_WAIT_NS = 7 * 24 * HOUR_NS

Time = str | datetime | int  # ISO 8601 with an offset, an aware datetime, or nanoseconds since 1970.


@cache
def _bundled_rulebook() -> Rulebook:
    return Rulebook()


class Market(Notifier):
    """Answers every question of `Client`. Its time moves only when you move it, and callbacks run at once."""

    def __init__(
        self,
        time: Time = "2026-10-14T10:00:00-04:00",
        *,
        references: Mapping[str, Number] = MADE_UP_REFERENCES,
        rules: RulesChoice = None,
        strict: bool = False,
    ) -> None:
        """`references` are the prior closes for every day on which you send none. A backtest should give `{}`."""
        super().__init__(1, None, rules, strict)
        self._rulebook = _bundled_rulebook() if rules is None else Rulebook(rules)
        self._engine = Engine(self._rulebook)
        self._view, self._references = EngineView(self._engine), dict(references)
        self._contracts = self._view.symbols.subjects()
        self._referenced_through: date | None = None
        self._has_service = self._has_feed = True
        self.advance_to(time)

    # Events and time

    @property
    def time(self) -> Instant:
        return Instant(self._view.now_ns)

    def send(self, event: Mapping[str, Any] | str | bytes | Event) -> Sequence[Output]:
        """Apply an event, and return its records and answers. Raises Rejected if the event is invalid.

        A dictionary's `time` defaults to the market's own. A later time moves the market there.
        """
        if isinstance(event, str | bytes):
            event = codec.decode_event(event)
        elif not isinstance(event, Event):
            event = codec.convert_event({**event, "time": _as_text(event.get("time", self.time))})
        self._supply_references(event.received or event.time)
        return self._apply(event)

    def advance(self, seconds: float) -> None:
        """Let time pass. Halts end and sessions open and close on the way, and the price feeds stay fresh."""
        if not (isinstance(seconds, int | float) and 0 <= seconds <= MAX_STEP_S):
            raise InputError(f"seconds: expected a number from 0 to {MAX_STEP_S:,}, got {quoted(seconds)}")
        self.advance_to(self.time + round(seconds * SECOND_NS))

    def advance_to(self, time: Time) -> None:
        """Let time pass until `time`. An earlier time than the market's own changes nothing."""
        try:
            self.send({"type": "clock", "time": time})
        except Rejected as error:
            raise InputError(str(error)) from None

    def wait_until_open(self, subject: str, timeout_s: float | None = None, *, extended: bool = False) -> bool:
        """Advance until `subject` may trade. Return False after `timeout_s` of the market's time, or after a week."""
        end_ns = self.time + round(min(LONGEST_WAIT_NS, inf if timeout_s is None else timeout_s * SECOND_NS))
        while not self.may_trade(subject, extended=extended):
            if self.time >= end_ns:
                return False
            self.advance_to(min(end_ns, self._view.next_timer_ns))
        return True

    def changes(self) -> Iterator[Status]:
        """Yield each status published since this call, and stop when none is left."""
        unread: deque[Status] = deque()
        self.on_change(unread.append)
        return _Drain(unread)

    # Common situations. Each method's `fields` are further fields of its event, such as `reason` or `until`.

    def halt(self, subject: str, **fields: object) -> None:
        self.send({"type": "halt", "subject": subject, **fields})

    def resume(self, subject: str, **fields: object) -> None:
        self.send({"type": "resume", "subject": subject, **fields})

    def breaker(self, level: int = 1, **fields: object) -> None:
        """Declare a market-wide halt, which lasts as long as the day's rules say."""
        self.send({"type": "breaker", "level": level, **fields})

    def band(
        self,
        subject: str,
        lower: Number | None,
        upper: Number | None,
        at_limit: Literal["offered", "bid"] | None = None,
    ) -> None:
        """Give a stock an official price band."""
        self.send({"type": "band", "subject": subject, "lower": lower, "upper": upper, "at_limit": at_limit})

    def short_restriction(self, subject: str, on: bool = True) -> None:
        """Restrict a stock's short sales, or with `on=False` say that they are not restricted today."""
        self.send({"type": "short_restriction", "subject": subject, "on": on})

    def pause(self, subject: str, **fields: object) -> None:
        """Declare a stock's official volatility pause. It halts the stock's options too, and lasts until `resume`."""
        self.halt(subject, **{"kind": "luld", "reason": "Volatility pause", **fields})

    def listing(self, subject: str, tier: Literal[0, 1, 2] | None = None, **fields: object) -> None:
        self.send({"type": "listing", "subject": subject, "tier": tier, **fields})

    def reference(self, symbol: str, price: Number, **fields: object) -> None:
        """Give a prior close. With that and a tier, Halts estimates a stock's bands from its trades."""
        self.send({"type": "reference", "symbol": symbol, "price": price, **fields})

    def trade(self, symbol: str, price: Number, **fields: object) -> None:
        self.send({"type": "price", "symbol": symbol, "price": price, **fields})

    def quote(self, symbol: str, bid: Number | None, ask: Number | None) -> None:
        self.send({"type": "quote", "symbol": symbol, "bid": bid, "ask": ask})

    def cover(self, *topics: Topic) -> None:
        """Add a source, named `testing`, that reports every fact of these topics. The default is all the topics."""
        self.send({"type": "feed", "name": "testing", "covers": topics or get_args(Topic)})

    def lose_feed(self) -> None:
        """Silence NYSE's index until `recover`, so that whatever is open becomes unknown."""
        self._has_feed = False
        self._publish(())

    def lose_service(self) -> None:
        """Stop the heartbeat until `recover`, so that every answer is unknown."""
        self._has_service = False
        self._expire_trust()
        self._notify_trust_changes()

    def recover(self) -> None:
        self._has_service = self._has_feed = True
        self._publish(())

    # What a service would do

    def _supply_references(self, time_ns: int) -> None:
        """Send each missing reference that is needed by `time_ns`. Limits after a close use the next day's."""
        schedule, now_ns = self._view.schedule, self._view.now_ns or time_ns
        if time_ns - now_ns > MAX_STEP_S * SECOND_NS:
            raise Rejected(f"{Instant(time_ns)} is more than 366 days after the market's time, {self.time}")
        if not self._references:
            return
        last = schedule.reference_day(time_ns).date
        while (through := self._referenced_through) is None or through < last:
            day = schedule.day(through).next_date if through else schedule.day_at(now_ns).date
            for symbol, price in self._references.items():
                if self._view.reference(day, symbol) is None:
                    event = {"type": "reference", "symbol": symbol, "price": price, "date": day, "force": True}
                    self._apply(codec.convert_event({"time": _as_text(now_ns), **event}))
            self._referenced_through = day

    def _apply(self, event: Event) -> Sequence[Output]:
        outputs = self._engine.apply(event)
        self._publish(outputs)
        return outputs

    def _publish(self, outputs: Sequence[Output]) -> None:
        view, context = self._view, self._view.current_context
        beat = Heartbeat(
            epoch="testing",
            seq=view.seq,
            subjects=view.subject_count,
            stock_seq=view.stock_seq,
            time=self.time,
            feeds={},
            stale=context.stale,
            context=context,
            beat=0,
            clock="events",
            lag_s=0,
            leader="testing",
            rules="",
            contracts=self._contracts,
        )
        # A heartbeat sent in the infinite future never grows old, so the real clock has no effect on any answer.
        sent_s = inf if self._has_service else -inf
        self._apply_heartbeat(beat, sent_s)
        if stocks := [each for each in outputs if isinstance(each, StockRecord)]:
            self._on_stock_records(stocks, False)
        if records := [each for each in outputs if isinstance(each, Status)]:
            self._on_records(records, False)
        self._notify_trust_changes()
        self._notify_deferred()

    def _update_trust(self) -> None:
        super()._update_trust()
        if not self._has_feed:
            self._feed_fresh_until_s = -inf


class _Drain:
    """An iterator over a queue. Unlike a generator, it yields again once the queue has more."""

    def __init__(self, unread: deque[Status]) -> None:
        self._unread = unread

    def __iter__(self) -> "_Drain":
        return self

    def __next__(self) -> Status:
        if not self._unread:
            raise StopIteration
        return self._unread.popleft()


def _as_text(time: object) -> object:
    """An event takes its time as text or a datetime, but not as nanoseconds."""
    return str(Instant(time)) if isinstance(time, int) and 10**17 < time < 4 * 10**18 else time


if TYPE_CHECKING:  # mypy verifies here that each class has the methods of its protocol.
    from halts.client import AsyncClient, Client, OrderQuestions, Questions

    _answer_everything: list[type[Questions]] = [Client, AsyncClient, Market]
    _answer_about_orders: list[type[OrderQuestions]] = [Engine]
