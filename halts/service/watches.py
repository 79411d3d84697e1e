"""Turns `--stale-after` into `watch` events, so that a replay of the archive behaves as the service did."""

import time
from collections.abc import Collection, Iterator, Sequence

from halts.engine.view import EngineView
from halts.errors import InputError
from halts.feeds import catalog
from state_machines.events import Feed, Rejected, Watch
from state_machines.symbols.contracts import Symbols
from state_machines.units import HOUR_NS, SECOND_NS, Duration, Instant, quoted

DEFAULT_NS = 90 * SECOND_NS  # Long enough for a feed of one-minute bars.
# The index's first value after a start, the open or a halt is due this soon, which matches the client's default.
FIRST_VALUE_S = 5
STARTING_S = 30
SHORTEST_NS, LONGEST_NS = SECOND_NS // 10, 24 * HOUR_NS


class Watches:
    def __init__(self, settings: Sequence[str], symbols: Symbols, by_default: bool, fed: Collection[str] = ()) -> None:
        """Each setting is `[SYMBOL=]LENGTH` or `[SYMBOL=]off`. `fed` is what the service's own feeds supply."""
        self._default_ns, self._fed = DEFAULT_NS * by_default, fed
        self._started_s = time.monotonic()
        self._others_ns: int | None = None
        self._by_symbol: dict[str, int] = {}
        for setting in settings:
            symbol, named, length = setting.rpartition("=")
            try:
                if named:
                    self._by_symbol[symbols.known(symbol)] = _length_ns(length)
                else:
                    self._others_ns = _length_ns(length)
            except (Rejected, ValueError) as error:
                raise InputError(f"--stale-after {quoted(setting)}: {error}") from None

    def starting(self) -> Collection[str]:
        """The symbols and lists that the service's own feeds have not yet had time to supply."""
        return self._fed if time.monotonic() < self._started_s + STARTING_S else ()

    def due(self, view: EngineView) -> Iterator[Watch | Feed]:
        """The events that would bring the market's watches into line with the settings."""
        for name in catalog.LISTS:
            if name in self._fed and not view.follows_list(name):  # A list is stale until its first download.
                covers = None if name in catalog.HALT_LISTS else ()
                yield Feed(time=Instant(view.now_ns), name=name, ok=False, covers=covers)
        for symbol in view.symbols_needed():
            chosen_ns = self._by_symbol.get(symbol, self._others_ns)
            length_ns, is_chosen = self._default_ns if chosen_ns is None else chosen_ns, chosen_ns is not None
            has_feed = symbol in self._fed or view.has_feed(symbol)
            advice = catalog.advice(symbol, view.symbols) if length_ns and not has_feed else None
            first_s = FIRST_VALUE_S if symbol == view.day.rules.nyse.index and not is_chosen else 0
            if view.watch_setting(symbol) != (length_ns, is_chosen, advice, first_s * SECOND_NS):
                yield Watch(
                    time=Instant(view.now_ns),
                    symbol=symbol,
                    stale_after_s=length_ns / SECOND_NS or None,
                    default=True,
                    by="--stale-after" if is_chosen else None,
                    awaited=symbol in self._fed,
                    advice=advice,
                    first_within_s=first_s or None,
                )


def _length_ns(text: str) -> int:
    if text == "off":
        return 0
    length_ns = Duration.parse(text + "s" if text[-1:].isdigit() else text)
    if not SHORTEST_NS <= length_ns <= LONGEST_NS:
        raise ValueError("expected a length from 0.1s to 24h, or off")
    return length_ns
