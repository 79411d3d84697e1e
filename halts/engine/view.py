"""What the rest of Halts may ask about an engine's state. No part of the public interface."""

from datetime import date
from typing import Any, NamedTuple

from halts.engine import outlook
from halts.engine.engine import Engine
from halts.engine.market_view import market_view
from state_machines.decisions.context import context_at
from state_machines.decisions.published import Context
from state_machines.facts.references import Close
from state_machines.market import NEVER_QUIET
from state_machines.rules.schedule import TradingDay
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.venues.feed_guard import stale_text


class WatchSetting(NamedTuple):
    """How the service last told the market to watch a price feed for silence."""

    stale_after_ns: int  # Zero if the feed is not watched.
    is_chosen: bool  # True if the length came from `--stale-after` rather than the default.
    advice: str | None  # How to get a feed, for a symbol that has none.
    first_within_ns: int = 0


class EngineView:
    """Read-only questions about an engine. Each answer is a plain value, and reflects the latest event applied."""

    def __init__(self, engine: Engine) -> None:
        self._market, self._exchange = engine._market, engine._exchange
        self.schedule, self.symbols = self._market.schedule, self._market.symbols

    # Time

    @property
    def now_ns(self) -> int:
        """The engine's time, which is zero before the first event."""
        return self._market.now_ns

    @property
    def next_timer_ns(self) -> int:
        """When the market's next timer is due. Unlike `Engine.deadline_ns`, this ignores the books' backlog."""
        return self._market.deadline_ns

    @property
    def day(self) -> TradingDay:
        """The current trading day. Ask only after the first event."""
        return self._market.day

    @property
    def day_end_ns(self) -> int:
        """When the next trade date begins. Ask only after the first event."""
        return self._market.tomorrow.start_ns

    @property
    def trade_date(self) -> date | None:
        return self._market.day.date if self._market.now_ns else None

    @property
    def has_backlog(self) -> bool:
        """Whether the option books or the stocks have work left, of which each `clock` event does a slice."""
        return bool(self._exchange.backlog) or self._market.backlog.next_ns() <= self._market.now_ns

    @property
    def is_withdrawing(self) -> bool:
        """Whether a `cancel_all` has left entries in the books, all of which the next request would have to remove."""
        return self._exchange.withdrawal is not None

    # Records

    @property
    def seq(self) -> int:
        """The sequence number of the latest record."""
        return self._market.ledger.seq

    @property
    def subject_count(self) -> int:
        return len(self._market.ledger.latest)

    def record_of(self, subject: str) -> Status | None:
        return self._market.ledger.latest.get(subject)

    def records(self) -> list[Status]:
        """Each subject's latest record."""
        return list(self._market.ledger.latest.values())

    @property
    def stock_seq(self) -> int:
        """The sequence number of the latest stock record."""
        return self._market.stocks.seq

    def stock_records(self) -> list[StockRecord]:
        """Each stock's latest stock record."""
        return list(self._market.stocks.latest.values())

    # Prices and references

    @property
    def dropped_prices(self) -> int:
        """How many prices were ignored for being older than the price before them."""
        return self._market.facts.dropped

    @property
    def symbol_count(self) -> int:
        """How many symbols are in use. A contract comes into use with its first event."""
        return len(self._market.tapes)

    def latest_prices(self) -> list[tuple[str, int, int]]:
        """The symbol, time and price of each index's and future's latest value. A quote counts by its offer."""
        tapes = self._market.tapes.items()
        return [(symbol, tape.time_ns, price) for symbol, tape in tapes if (price := tape.best_offer or tape.last)]

    def symbols_needed(self) -> list[str]:
        """The symbols whose prices the venues depend on today."""
        return self._market.venues.symbols_needed()

    def reference(self, day: date, symbol: str) -> Close | None:
        return self._market.facts.references.get(day, symbol)

    def missing_references(self) -> dict[str, date]:
        return outlook.missing_references(self._market)

    def distances(self) -> list[outlook.Distance]:
        return outlook.distances(self._market)

    def skippable_band(self, symbol: str) -> tuple[int, int]:
        """The exclusive bounds between which a replay may skip the symbol's prices.

        The band is empty for a watched feed, where every price counts as proof that the feed has not frozen.
        """
        market = self._market
        tape = NEVER_QUIET if market.facts.is_watched(symbol) else market.tapes.get(symbol, NEVER_QUIET)
        return tape.quiet_above, tape.quiet_below

    def dashboard(self) -> dict[str, Any]:
        return market_view(self._market)

    # Feeds and halt lists

    def has_feed(self, symbol: str) -> bool:
        """Whether any source has announced itself for the symbol, or sent a price."""
        facts = self._market.facts
        return symbol in facts.health and bool(facts.health[symbol].sources.by_name or facts.latest_price(symbol))

    def watch_setting(self, symbol: str) -> WatchSetting:
        if health := self._market.facts.health.get(symbol):
            return WatchSetting(health.setting_ns or 0, health.setting_is_chosen, health.advice, health.first_within_ns)
        return WatchSetting(0, is_chosen=False, advice=None)

    def last_rejection_ns(self, symbol: str) -> int | None:
        """When a price of the symbol was last rejected. None if its feed is not watched."""
        facts = self._market.facts
        return facts.health[symbol].rejected_ns if facts.is_watched(symbol) else None

    def feed_times(self) -> dict[str, int | None]:
        """When each price feed last sent data today, and when each halt list was last downloaded."""
        return self._market.facts.feed_times()

    def silent_since(self) -> dict[str, int]:
        """For each price feed that is needed now, the time from which its silence is measured."""
        return self._market.facts.silent_since()

    def advised_watches_ns(self) -> dict[str, int]:
        """For each symbol, the longest silence that its sources have asked to be allowed."""
        lengths = {symbol: health.sources.longest_watch_ns for symbol, health in self._market.facts.health.items()}
        return {symbol: length_ns for symbol, length_ns in lengths.items() if length_ns}

    def stale_feeds(self) -> dict[str, str]:
        """Each stale price feed, with sentences that give the cause and any advice."""
        return {
            symbol: f"{stale_text(symbol, health.stale)} {health.advice or ''}"
            for symbol, health in self._market.facts.health.items()
            if health.stale
        }

    def follows_list(self, name: str) -> bool:
        return name in self._market.facts.lists.by_name

    @property
    def current_context(self) -> Context:
        """The context of decisions as of the latest event."""
        return self._market.context()

    def context(self, time_ns: int) -> Context:
        """The context of decisions at a time that the engine may not have been given yet."""
        market = self._market
        return context_at(time_ns, market.day, market.facts, market.schedule) if market.now_ns else Context()

    def forecast_context(self, time_ns: int) -> tuple[date, Context]:
        """The trade date and the context at a later time, if no event comes before then."""
        day = self._day_at(time_ns)
        return day.date, context_at(time_ns, day, self._market.facts, self.schedule)

    def context_due_ns(self, time_ns: int) -> int:
        """The next instant after `time_ns` at which the context may change with no event."""
        day = self._day_at(time_ns)
        coming = self.schedule.day(day.next_date).start_ns, self._market.facts.lists.next_lapse_ns(time_ns)
        return min(*coming, *(edge_ns for edge_ns in day.stock_session_edges_ns if edge_ns > time_ns))

    def _day_at(self, time_ns: int) -> TradingDay:
        return self.day if self.day.start_ns <= time_ns < self.day_end_ns else self.schedule.day_at(time_ns)

    def stale_lists(self, time_ns: int) -> tuple[str, ...]:
        return self._market.facts.lists.stale(time_ns)
