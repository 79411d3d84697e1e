"""The container for every fact that the market keeps."""

from collections import deque

from state_machines.facts.closing import Closing
from state_machines.facts.declared_halts import DeclaredHalts
from state_machines.facts.health import Health
from state_machines.facts.lists import Lists
from state_machines.facts.references import References
from state_machines.facts.tape import Tape
from state_machines.rules.schedule import TradingDay
from state_machines.status import Alert, AlertKind
from state_machines.symbols.contracts import Symbols
from state_machines.units import Instant

MAX_UNREAD_ALERTS = 1000


class Facts:
    """Prices, feed health, references and declared halts: the inputs that the venues' machines read."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.tapes: dict[str, Tape] = {}  # Only symbols in use have a tape.
        self.health: dict[str, Health] = {}
        self.references = References()
        self.closing = Closing()
        self.declared_halts = DeclaredHalts()
        self.restricted_classes: set[str] = set()
        self.lists = Lists()
        self.dropped = self._start_ns = 0
        # Drained by the service, and not part of a snapshot.
        self.alerts: deque[Alert] = deque(maxlen=MAX_UNREAD_ALERTS)
        for symbol in symbols.usual:
            self.use(symbol, 0)

    def use(self, symbol: str, since_ns: int) -> None:
        self.tapes[symbol] = Tape(time_ns=since_ns, quiet_below=0)
        self.health[symbol] = Health(is_index=symbol in self.symbols.indexes)

    def begin(self, day: TradingDay) -> None:
        self.references.forget_before(day.date)
        self.declared_halts.forget_old_resumptions(day.start_ns)
        self.closing = Closing()
        for symbol, tape in self.tapes.items():
            self.health[symbol].earlier_price, self.health[symbol].low = self.latest_price(symbol), None
            self.health[symbol].sources.forget_silent_since(self._start_ns)
            tape.clear(day.start_ns)
        self._start_ns = day.start_ns

    def latest_price(self, symbol: str) -> int | None:
        tape = self.tapes[symbol]
        return tape.best_offer or tape.best_bid or tape.last or self.health[symbol].earlier_price

    def is_watched(self, symbol: str) -> bool:
        return symbol in self.health and self.health[symbol].watched

    def alert(self, time_ns: int, kind: AlertKind, subject: str, text: str) -> None:
        self.alerts.append(Alert(Instant(time_ns), kind, subject, text))

    def silent_since(self) -> dict[str, int]:
        """For each price feed that is needed now, the moment from which its silence counts."""
        return {
            symbol: max(health.last_price_ns(self.tapes[symbol]), health.needed_ns)
            for symbol, health in self.health.items()
            if health.needed_ns is not None
        }

    def feed_times(self) -> dict[str, int | None]:
        """The time of each price feed's last value today, and of each halt list's last good download."""
        prices = {
            symbol: self.health[symbol].last_price_ns(tape) if tape.last or tape.quoted else None
            for symbol, tape in self.tapes.items()
        }
        return prices | {name: polled.good_ns for name, polled in self.lists.by_name.items()}
