"""The service's own watches: `--stale-after`, turned into events, so that an archive replays as it ran."""

from collections.abc import Iterator, Sequence

from halts.errors import InputError
from state_machines.events import Rejected, Watch
from state_machines.market import Market
from state_machines.rules.symbols import Symbols
from state_machines.units import HOUR_NS, SECOND_NS, Duration, Instant, quoted

DEFAULT_NS = 90 * SECOND_NS  # Long enough for a feed of one-minute bars.
SHORTEST_NS, LONGEST_NS = SECOND_NS // 10, 24 * HOUR_NS


class Watches:
    def __init__(self, settings: Sequence[str], symbols: Symbols, *, by_default: bool) -> None:
        """Each setting is `[SYMBOL=]LENGTH` or `[SYMBOL=]off`."""
        self._others_ns = DEFAULT_NS * by_default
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

    def due(self, market: Market) -> Iterator[Watch]:
        """The events that would bring the market's watches into line with the settings."""
        for symbol in market.venues.symbols_needed():
            length_ns, health = self._by_symbol.get(symbol, self._others_ns), market.facts.health.get(symbol)
            if length_ns != ((health and health.setting_ns) or 0):
                seconds = length_ns / SECOND_NS or None
                yield Watch(time=Instant(market.now_ns), symbol=symbol, stale_after_s=seconds, default=True)


def _length_ns(text: str) -> int:
    if text == "off":
        return 0
    length_ns = Duration.parse(text + "s" if text[-1:].isdigit() else text)
    if not SHORTEST_NS <= length_ns <= LONGEST_NS:
        raise ValueError("expected a length from 0.1s to 24h, or off")
    return length_ns
