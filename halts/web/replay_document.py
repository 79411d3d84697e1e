"""Writes a whole replay as one JSON document, from which a page can show any moment of it."""

from collections import defaultdict
from typing import Any

from halts.engine import codec
from halts.errors import InputError
from halts.output.charts import thinned
from halts.replay.replay import Replay, steps
from state_machines.events import Bar, Quote, Reference, Tick, is_security
from state_machines.status import Status
from state_machines.units import MINUTE_NS, PRICE_SCALE

MAX_OUTPUTS = 100_000
CHART_POINTS = 6000
MS_NS = 10**6


def replay_document(replay: Replay, title: str) -> bytes:
    outputs: list[dict[str, Any]] = []
    views: list[dict[str, Any]] = []
    # (time, price), or for a bar (start, close, low, high) with its length kept apart.
    prices: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    bar_ms: dict[str, dict[int, int]] = defaultdict(dict)
    first_ns = last_ns = 0
    for event, caused, view in steps(replay, max_skip_ns=MINUTE_NS // 4, hold=False):
        first_ns, last_ns, time_ms = first_ns or view.now_ns, view.now_ns, event.time // MS_NS
        outputs += map(codec.fields_of, caused)
        if len(outputs) > MAX_OUTPUTS:
            raise InputError(f"a page can show {MAX_OUTPUTS:,} records, and this replay has more; use fewer days")
        if isinstance(event, Reference) or any(isinstance(o, Status) and not is_security(o.subject) for o in caused):
            views.append(view.dashboard() | {"prices": {}, "time": view.now_ns // MS_NS})
        symbol = view.symbols.by_name.get(getattr(event, "symbol", ""), "")
        match event:
            case Tick(price=price) | Quote(ask=price) if price:
                prices[symbol].append((time_ms, price / PRICE_SCALE))
            case Bar():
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
    span = {"start": first_ns // MS_NS, "end": last_ns // MS_NS}
    return codec.encode(
        {"title": title, "notes": replay.notes, "outputs": outputs, "views": views, "prices": charts} | span
    )
