"""Writes a whole replay as one JSON document, from which a page can show any moment of it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from halts.engine import codec
from halts.engine.engine import Engine
from halts.engine.view import EngineView
from halts.errors import InputError
from halts.output.charts import thinned
from halts.output.intervals import intervals
from halts.replay.player import Step
from halts.replay.replay import Replay, rulebook_of, steps
from halts.web.replays.stocks import MS_NS, StockSpans
from state_machines.events import Bar, Clock, Quote, Reference, Tick, stock_of
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.subjects import is_security
from state_machines.units import MINUTE_NS, PRICE_SCALE, Instant

MAX_OUTPUTS = 100_000
CHART_POINTS = 6000
MAX_STOCK_CHARTS = 8


def replay_document(replay: Replay, title: str) -> bytes:
    outputs: list[dict[str, Any]] = []
    records: list[Status] = []
    views: list[dict[str, Any]] = []
    # A tick is (time, price), and a bar is (start, close, low, high). `bar_ms` has each bar's length, by its start.
    prices: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    bar_ms: dict[str, dict[int, int]] = defaultdict(dict)
    stocks: set[str] = set()
    stock_spans = StockSpans()
    first_ns = last_ns = 0
    for event, caused, view in _steps_to_end_of_halts(replay):
        first_ns, time_ms = first_ns or view.now_ns, event.time // MS_NS
        last_ns = max(last_ns, view.now_ns, event.end if isinstance(event, Bar) else 0)
        records += (output for output in caused if isinstance(output, Status))
        for output in caused:
            if isinstance(output, StockRecord):
                stock_spans.on_record(output)
            else:
                outputs.append(codec.fields_of(output))
        if len(outputs) > MAX_OUTPUTS:
            raise InputError(f"a page can show {MAX_OUTPUTS:,} records, and this replay has more; use fewer days")
        stock = stock_of(event)
        if (isinstance(event, Reference) and not stock) or any(
            isinstance(o, Status) and not is_security(o.subject) for o in caused
        ):
            views.append(view.dashboard() | {"prices": {}, "time": view.now_ns // MS_NS})
        symbol = view.symbols.by_name.get(getattr(event, "symbol", ""), "")
        if stock and isinstance(event, Tick | Bar) and (stock in stocks or len(stocks) < MAX_STOCK_CHARTS):
            stocks.add(symbol := stock)
        match event:
            case Tick(price=price) | Quote(ask=price) if price and symbol:
                prices[symbol].append((time_ms, price / PRICE_SCALE))
            case Bar() if symbol:
                prices[symbol].append((time_ms, *(p / PRICE_SCALE for p in (event.close, event.low, event.high))))
                bar_ms[symbol][time_ms] = (event.end - event.time) // MS_NS
    charts = {
        symbol: [
            (*point, bar_ms[symbol][int(point[0])]) if len(point) > 2 else point
            for point in thinned(sorted(points, key=lambda point: point[0]), CHART_POINTS)
        ]
        for symbol, points in prices.items()
    }
    if not outputs:
        raise InputError(f"{title}: it holds no events")
    span = {"start": first_ns // MS_NS, "end": last_ns // MS_NS, "halts": intervals(records)}
    document = {"title": title, "notes": replay.notes, "outputs": outputs, "views": views, "prices": charts}
    return codec.encode(document | span | stock_spans.fields(replay, sorted(stocks)))


def _steps_to_end_of_halts(replay: Replay) -> Iterator[Step]:
    """The replay's steps, and then its timers for as long as a halt is due to end on the last trade date."""
    view = EngineView(engine := Engine(rulebook_of(replay)))
    yield from steps(replay, max_skip_ns=MINUTE_NS // 4, hold=False, engine=engine)
    if not view.now_ns:
        return
    ends = (each.until or view.day.nyse.end_ns for each in view.records() if each.until or each.rest_of_day)
    last_ns = max((end_ns for end_ns in ends if end_ns < view.day_end_ns), default=0)
    while (due_ns := engine.deadline_ns) and due_ns <= last_ns:
        yield Step(clock := Clock(time=Instant(due_ns)), engine.apply(clock), view)
