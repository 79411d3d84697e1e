"""Databento: the futures' quotes, trades, references and official status, and the indexes, with replay of a gap."""

import os
from collections.abc import Callable, Mapping
from datetime import date
from typing import Any

import databento as db
import databento_dbn as dbn

from halts.feeds.catalog import Choice
from halts.feeds.handler import FeedHandler, Stream, VendorError
from halts.readers.dbn_status import halt_reason, market_wide_level
from state_machines.units import HOUR_NS, MINUTE_NS, PRICE_CEILING, SECOND_NS

FUTURES, INDEXES = "GLBX.MDP3", "DBIX.CORE"
INDEX_WATCH_S, FUTURES_WATCH_S = 10, 15
HEARTBEAT_S = 5  # The shortest interval that Databento allows.
LONGEST_REPLAY_NS = 24 * HOUR_NS - 5 * MINUTE_NS
QUOTES_REPLAY_NS = HOUR_NS  # Replaying a whole day's quotes would take minutes.
REFUSED_WAIT_S = 300
LAST_IN_EVENT = 128
FIXING, UPPER_LIMIT, LOWER_LIMIT = 10, 17, 18


def streams(choice: Choice) -> list[Stream]:
    return [
        Stream({each.symbol: FUTURES_WATCH_S for each in choice.contracts}, lambda handler: _Futures(handler).run()),
        Stream(dict.fromkeys(choice.indexes, INDEX_WATCH_S), _indexes),
    ]


def _price(raw: int) -> int | None:
    return raw if 0 < raw < PRICE_CEILING else None


def _indexes(handler: FeedHandler) -> None:
    names, symbols = {vendor_name: symbol for symbol, vendor_name in handler.choice.indexes.items()}, dict[int, str]()

    def on_message(record: Any) -> None:
        if isinstance(record, dbn.SymbolMappingMsg) and record.stype_in_symbol in names:
            symbols[record.instrument_id] = names[record.stype_in_symbol]
        elif isinstance(record, dbn.TradeMsg) and record.instrument_id in symbols:
            handler.record_activity(record.ts_event)
            handler.value(symbols[record.instrument_id], record.ts_event, _price(record.price))
        else:
            _on_gateway_message(handler, record)

    _listen(handler, INDEXES, [*names], "raw_symbol", {"trades": handler.day.nyse.start_ns}, on_message)


class _Futures:
    def __init__(self, handler: FeedHandler) -> None:
        self._handler = handler
        # `.v.0` is the month with the most volume, whose limits halt the others. Databento picks it on connection.
        self._names = {f"{each.symbol}.v.0": each.symbol for each in handler.choice.contracts}
        self._symbols: dict[int, str] = {}
        self._quotes: dict[str, tuple[int, int]] = {}
        self._limits: dict[tuple[str, int], tuple[int, int]] = {}
        self._from_limits: set[tuple[str, date]] = set()

    def run(self) -> None:
        handler = self._handler
        quotes_ns = max(handler.day.start_ns, handler.connected_ns - QUOTES_REPLAY_NS)
        _listen(
            handler,
            FUTURES,
            [*self._names],
            "continuous",
            {"mbp-1": quotes_ns, "statistics": 0, "status": 0},
            self._on_message,
        )

    def _on_message(self, record: Any) -> None:
        handler, symbol = self._handler, self._symbols.get(record.instrument_id)
        if symbol and type(record) is dbn.MBP1Msg:
            handler.record_activity(time_ns := record.ts_event)
            if record.action == "T":
                handler.trade(symbol, time_ns, _price(record.price), record.size)
            # Skip the transient books in the middle of an event, and the many records that change only a size.
            if record.flags & LAST_IN_EVENT and (quote := (record.bid_px_00, record.ask_px_00)) != self._quotes.get(
                symbol
            ):
                self._quotes[symbol] = quote
                handler.quote(symbol, time_ns, _price(quote[0]), _price(quote[1]))
        elif isinstance(record, dbn.SymbolMappingMsg) and (symbol := self._names.get(record.stype_in_symbol)):
            self._symbols = {key: each for key, each in self._symbols.items() if each != symbol}
            self._symbols[record.instrument_id] = symbol
            handler.month(symbol, record.stype_out_symbol)
        elif symbol and isinstance(record, dbn.StatMsg) and _price(record.price):
            self._on_statistic(symbol, int(record.stat_type), record.ts_event, record.price)
        elif symbol and isinstance(record, dbn.StatusMsg):
            if level := market_wide_level(record):
                handler.breaker(level, record.ts_event)
            elif (reason := halt_reason(record)) or record.is_trading:
                handler.status(symbol, record.ts_event, reason)
        else:
            _on_gateway_message(handler, record)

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


def _on_gateway_message(handler: FeedHandler, record: Any) -> None:
    if isinstance(record, dbn.SystemMsg) and record.is_heartbeat():
        handler.record_activity(record.ts_event)
    elif isinstance(record, dbn.ErrorMsg):
        handler.report(f"its gateway says: {record.err}")


def _listen(
    handler: FeedHandler,
    dataset: str,
    symbols: list[str],
    kind: str,
    starts: Mapping[str, int],
    on_message: Callable[[Any], None],
) -> None:
    """Subscribe to each schema in `starts`, replayed from its time, and listen until the connection ends."""
    address = {"gateway": handler.choice.host, "port": handler.choice.port} if handler.choice.host else {}
    client = db.Live(key=os.environ["DATABENTO_API_KEY"].strip(), heartbeat_interval_s=HEARTBEAT_S, **address)
    client.add_callback(on_message, handler.end)
    try:
        for schema, start_ns in starts.items():
            # Even with nothing missed, a short replay covers the moment that it takes to connect.
            start_ns = min(max(start_ns, handler.connected_ns - LONGEST_REPLAY_NS), handler.connected_ns - SECOND_NS)
            client.subscribe(dataset, schema, symbols, stype_in=kind, start=start_ns)
        client.start()
        while client.is_connected() and not handler.ended.wait(0.05):
            pass
    except (db.BentoError, ValueError) as error:
        if "Connection to" in str(error) or "timed out" in str(error):
            raise VendorError(f"cannot reach {dataset}: {error}") from None
        cause = f"it refused {dataset} ({str(error).rstrip('.')}); check DATABENTO_API_KEY and its licences"
        raise VendorError(cause, REFUSED_WAIT_S) from None
    finally:
        client.terminate()
