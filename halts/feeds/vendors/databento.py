"""Databento: the futures' quotes, trades, references and official status, and the indexes, with replay of a gap."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from datetime import date
from typing import Any

import databento as db
import databento_dbn as dbn

from halts.feeds.catalog import Choice
from halts.feeds.handler import FeedHandler, Stream, VendorError
from halts.readers.dbn_status import halt_reason, market_wide_level
from state_machines.units import HOUR_NS, MINUTE_NS, PRICE_CEILING, SECOND_NS

INDEX_WATCH_S, FUTURES_WATCH_S = 10, 15
HEARTBEAT_S = 5  # The shortest interval that Databento allows.
WHOLE_REPLAY = 0  # As a start time, this asks for everything that the gateway still has.
LONGEST_REPLAY_NS = 23 * HOUR_NS + 30 * MINUTE_NS  # Any other start is refused once it is about 23 h 40 min old.
QUOTES_REPLAY_NS = HOUR_NS  # Replaying a whole day's quotes would take minutes.
REPLAY_TIMEOUT_S = 300
REFUSED_WAIT_S = 300
LAST_IN_EVENT = 128
FIXING, UPPER_LIMIT, LOWER_LIMIT = 10, 17, 18
RECORDS_LOST = (dbn.ErrorCode.SKIPPED_RECORDS_AFTER_SLOW_READING, dbn.ErrorCode.REPLAY_DATA_AGED_OUT)


def streams(choice: Choice) -> list[Stream]:
    futures = {each.symbol: FUTURES_WATCH_S for each in choice.contracts}
    return [
        Stream(futures, lambda handler: Futures(handler).run()),
        Stream(dict.fromkeys(choice.indexes, INDEX_WATCH_S), lambda handler: Indexes(handler).run()),
    ]


def _price(raw: int) -> int | None:
    return raw if 0 < raw < PRICE_CEILING else None


class Session(ABC):
    """One connection to one dataset. Each schema, or kind of record, is replayed at its own pace and then goes live."""

    dataset: str
    symbology: str

    def __init__(self, handler: FeedHandler, names: Mapping[str, str], starts: Mapping[str, int]) -> None:
        """`names` gives Halts's symbol for each of Databento's, and `starts` the time to replay each schema from."""
        self._handler, self.names = handler, names
        # Even with nothing missed, a short replay covers the moment that it takes to connect.
        earliest_ns, latest_ns = handler.connected_ns - LONGEST_REPLAY_NS, handler.connected_ns - SECOND_NS
        self.starts = {
            schema: WHOLE_REPLAY if start_ns == WHOLE_REPLAY else min(max(start_ns, earliest_ns), latest_ns)
            for schema, start_ns in starts.items()
        }
        self._symbols: dict[int, str] = {}  # By instrument id.
        # Prices need not wait for the statistics, since a future without a reference is unknown anyway.
        self._replaying = starts.keys() - {"statistics"}
        self._replays_completed = 0

    def run(self) -> None:
        handler = self._handler
        client = db.Live(
            key=os.environ["DATABENTO_API_KEY"].strip(),
            heartbeat_interval_s=HEARTBEAT_S,
            slow_reader_behavior="warn",  # The alternative, "skip", could drop a halt.
            **{"gateway": handler.choice.host, "port": handler.choice.port} if handler.choice.host else {},
        )
        client.add_callback(self.on_record, handler.end)
        try:
            for schema, start_ns in self.starts.items():
                client.subscribe(self.dataset, schema, [*self.names], stype_in=self.symbology, start=start_ns)
            client.start()
            while client.is_connected() and not handler.ended.wait(0.05):
                self.check_replay()
        except (db.BentoError, ValueError) as error:
            if "Connection to" in str(error) or "timed out" in str(error):
                raise VendorError(f"cannot reach {self.dataset}: {error}") from None
            cause = f"it refused {self.dataset} ({str(error).rstrip('.')}); check DATABENTO_API_KEY and its licences"
            raise VendorError(cause, REFUSED_WAIT_S) from None
        finally:
            client.terminate()

    def check_replay(self) -> None:
        """End the connection if the status replay never finishes. No other schema's records show that it has."""
        handler = self._handler
        if "status" in self._replaying and handler.now_ns() > handler.connected_ns + REPLAY_TIMEOUT_S * SECOND_NS:
            handler.end(VendorError(f"its replay of the futures' status did not finish in {REPLAY_TIMEOUT_S} s"))

    @abstractmethod
    def on_record(self, record: Any) -> None: ...

    def _on_control_record(self, record: Any) -> None:
        handler = self._handler
        if isinstance(record, dbn.SymbolMappingMsg) and (symbol := self.names.get(record.stype_in_symbol)):
            self._symbols = {key: each for key, each in self._symbols.items() if each != symbol}
            self._symbols[record.instrument_id] = symbol
            if symbol not in handler.choice.indexes:
                handler.month(symbol, record.stype_out_symbol)
        elif isinstance(record, dbn.SystemMsg) and record.is_heartbeat():
            handler.record_heartbeat(record.ts_event)
        elif isinstance(record, dbn.SystemMsg) and record.code == dbn.SystemCode.REPLAY_COMPLETED:
            # Only the text names the schema, as in "Finished status replay". Counting covers any other wording.
            self._replays_completed += 1
            self._end_replays(*self.starts if self._replays_completed == len(self.starts) else record.msg.split())
        elif isinstance(record, dbn.SystemMsg) and record.code == dbn.SystemCode.SLOW_READER_WARNING:
            handler.report("this machine reads its records more slowly than they come, so they are late")
        elif isinstance(record, dbn.ErrorMsg) and record.code in RECORDS_LOST:
            handler.end(VendorError(f"its gateway skipped records ({record.err})"))  # A new connection replays them.
        elif isinstance(record, dbn.ErrorMsg):
            handler.report(f"its gateway says: {record.err}")

    def _end_replay_if_live(self, schema: str, time_ns: int) -> None:
        """A schema's replay is also over when its own records reach the present."""
        if time_ns >= self._handler.now_ns() - SECOND_NS:
            self._end_replays(schema)

    def _end_replays(self, *schemas: str) -> None:
        if self._replaying:
            self._replaying -= set(schemas)
            if not self._replaying:
                self._handler.caught_up()


class Indexes(Session):
    dataset, symbology = "DBIX.CORE", "raw_symbol"

    def __init__(self, handler: FeedHandler) -> None:
        names = {name: symbol for symbol, name in handler.choice.indexes.items()}
        super().__init__(handler, names, {"trades": handler.day.nyse.start_ns})

    def on_record(self, record: Any) -> None:
        if isinstance(record, dbn.TradeMsg) and (symbol := self._symbols.get(record.instrument_id)):
            self._handler.record_activity(symbol, record.ts_event)
            self._handler.value(symbol, record.ts_event, _price(record.price))
            self._end_replay_if_live("trades", record.ts_event)
        else:
            self._on_control_record(record)


class Futures(Session):
    dataset, symbology = "GLBX.MDP3", "continuous"

    def __init__(self, handler: FeedHandler) -> None:
        # `.v.0` is the month with the most volume, whose limits halt the others. Databento picks it on connection.
        names = {f"{each.symbol}.v.0": each.symbol for each in handler.choice.contracts}
        quotes_ns = max(handler.day.start_ns, handler.connected_ns - QUOTES_REPLAY_NS)
        super().__init__(handler, names, {"mbp-1": quotes_ns, "statistics": WHOLE_REPLAY, "status": WHOLE_REPLAY})
        self._quotes: dict[str, tuple[int, int]] = {}
        self._limits: dict[tuple[str, int], tuple[int, int]] = {}
        self._from_limits: set[tuple[str, date]] = set()

    def on_record(self, record: Any) -> None:
        handler, symbol = self._handler, self._symbols.get(record.instrument_id)
        if symbol and type(record) is dbn.MBP1Msg:
            time_ns = record.ts_event
            if record.action == "T":
                handler.trade(symbol, time_ns, _price(record.price), record.size)
            # Skip the transient books in the middle of an event, and the many records that change only a size.
            quote = record.bid_px_00, record.ask_px_00
            if record.flags & LAST_IN_EVENT and quote != self._quotes.get(symbol):
                self._quotes[symbol] = quote
                handler.quote(symbol, time_ns, _price(quote[0]), _price(quote[1]))
            handler.record_activity(symbol, time_ns)
            # The gateway sends heartbeats only when it is idle. Quotes come in order, so each counts as a heartbeat.
            handler.record_heartbeat(time_ns)
            if self._replaying:
                self._end_replay_if_live("mbp-1", time_ns)
        elif symbol and isinstance(record, dbn.StatMsg) and _price(record.price):
            self._on_statistic(symbol, int(record.stat_type), record.ts_event, record.price)
        elif symbol and isinstance(record, dbn.StatusMsg):
            if level := market_wide_level(record):
                handler.breaker(level, record.ts_event)
            elif (reason := halt_reason(record)) or record.is_trading:
                handler.status(symbol, record.ts_event, reason)
            self._end_replay_if_live("status", record.ts_event)
        else:
            self._on_control_record(record)

    def _on_statistic(self, symbol: str, kind: int, time_ns: int, price: int) -> None:
        """The reference is the middle of the overnight limits. Until those come, it is the fixing at NYSE's close."""
        handler = self._handler
        if time_ns > handler.now_ns() + MINUTE_NS or time_ns < handler.connected_ns - 168 * HOUR_NS:
            return
        day = handler.schedule.reference_day(time_ns)
        if kind == FIXING and (symbol, day.date) not in self._from_limits:
            if 0 <= time_ns - handler.schedule.before(day.date).nyse.end_ns < 5 * MINUTE_NS:
                handler.reference(symbol, day.date, price)
        elif kind in (UPPER_LIMIT, LOWER_LIMIT) and (band := day.rules.contracts[symbol].overnight):
            self._limits[symbol, kind] = time_ns, price
            (up_ns, up), (down_ns, down) = (
                self._limits.get((symbol, side), (0, 0)) for side in (UPPER_LIMIT, LOWER_LIMIT)
            )
            # By day the limits are not symmetrical, and after the close the lower one may be cut short.
            percent = (up - down) * 100 / (up + down)
            if abs(up_ns - down_ns) < MINUTE_NS and abs(percent / float(band.percent or 100) - 1) < 0.1:
                self._from_limits.add((symbol, day.date))
                handler.reference(symbol, day.date, (up + down) // 2)
