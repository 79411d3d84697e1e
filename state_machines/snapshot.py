"""The market's whole state as plain data. A restored market continues exactly as the original would."""

from datetime import date

from msgspec import Struct, field

from state_machines.events import Rejected
from state_machines.facts.closing import Closing
from state_machines.facts.declared_halts import DeclaredHalt, DeclaredHalts
from state_machines.facts.health import Health
from state_machines.facts.lists import Lists
from state_machines.facts.references import Close, Derived
from state_machines.facts.same_halt import Resumption
from state_machines.facts.tape import Tape
from state_machines.market import Market
from state_machines.records.backlog import Sweep
from state_machines.records.ledger import Ledger
from state_machines.records.uncertainty import InexactTimers
from state_machines.status import Status
from state_machines.stock_record import StockRecord
from state_machines.stocks.stocks import StocksMemory
from state_machines.stocks.window import Column
from state_machines.units import NEVER_NS
from state_machines.venues.breaches import Breach, Breaker
from state_machines.venues.cboe import CboeMemory
from state_machines.venues.futures.limits import FuturesMemory
from state_machines.venues.nyse import EveningStatus


class NyseMemory(Struct):
    """NYSE's part of a snapshot."""

    breaches: list[Breach] = field(default_factory=list, name="hits")  # Today's level breaches, from level 1 down.
    last_evening: EveningStatus = ("open", None)
    voided_ns: int = 0
    # Release 1 stored only these two fields.
    levels_reached: int = 0
    breaker: Breaker | None = None

    def all_breaches(self, opened_ns: int) -> list[Breach]:
        """Today's breaches. Release 1 did not store when earlier levels were breached, so those date from the open."""
        breaches = self.breaches or [Breach(opened_ns, opened_ns + 1, missed=True) for _ in range(self.levels_reached)]
        if breaker := self.breaker:
            breaches[breaker.level - 1] = Breach(breaker.began_ns, breaker.until_ns or NEVER_NS)
            if breaker.halted_since_ns < breaker.began_ns:
                breaches[0] = Breach(breaker.halted_since_ns, breaker.began_ns + 1)
        return breaches


class LedgerMemory(Struct):
    seq: int = 0
    latest: dict[str, Status] = {}


class MarketSnapshot(Struct):
    """The stored form of a market. Its field names, and those of its parts, are part of the snapshot format."""

    now_ns: int
    trade_date: date
    dropped: int
    tapes: dict[str, Tape]
    references: dict[date, dict[str, Close]]
    declared_halts: dict[str, dict[str, DeclaredHalt]] = field(name="holds")  # By subject and slot.
    restricted_classes: list[str]
    lists: Lists
    ledger: LedgerMemory
    inexact_timers: InexactTimers
    states: dict[str, str]
    collar: str
    nyse: NyseMemory
    futures: dict[str, FuturesMemory]
    cboe: CboeMemory
    health: dict[str, Health] = {}
    derived: dict[date, dict[str, Derived]] = {}
    closing: Closing = field(default_factory=Closing)
    resumptions: dict[str, list[Resumption]] = {}
    stocks_seq: int = 0
    stocks: list[StockRecord] = []
    stock_states: StocksMemory = field(default_factory=StocksMemory)
    sweep: Sweep = field(default_factory=Sweep)


def to_plain(value: int | Column) -> int | list[int]:
    """Convert the values in a snapshot that JSON does not know. Calling their type converts them back."""
    return value.tolist() if isinstance(value, Column) else int(value)


def take(market: Market) -> MarketSnapshot | None:
    """The snapshot shares mutable objects with the market, so encode it before the next event."""
    if not market.now_ns:
        return None
    nyse = market.venues.nyse
    return MarketSnapshot(
        now_ns=market.now_ns,
        trade_date=market.day.date,
        dropped=market.facts.dropped,
        tapes=market.tapes,
        references=market.facts.references.by_date,
        declared_halts=market.facts.declared_halts.by_subject,
        restricted_classes=sorted(market.facts.restricted_classes),
        lists=market.facts.lists,
        ledger=LedgerMemory(market.ledger.seq, market.ledger.latest),
        inexact_timers=market.publisher.inexact_timers,
        states={name: venue.state for name, venue in market.venues.by_name.items()},
        collar=nyse.collar.state,
        nyse=NyseMemory(nyse.triggers.breaches, nyse.last_evening, nyse.triggers.voided_ns),
        futures={symbol: futures.memory for symbol, futures in market.venues.futures.items()},
        cboe=market.venues.cboe.memory,
        health=market.facts.health,
        derived=market.facts.references.derived,
        closing=market.facts.closing,
        resumptions=market.facts.declared_halts.resumptions,
        stocks_seq=market.stocks.seq,
        stocks=list(market.stocks.latest.values()),
        stock_states=market.stocks.memory(),
        sweep=market.backlog.sweep,
    )


def restore(market: Market, snapshot: MarketSnapshot) -> None:
    """Load a snapshot into a market that has had no event."""
    market.now_ns, market.facts.dropped = snapshot.now_ns, snapshot.dropped
    market.facts.references.by_date = snapshot.references
    market.facts.declared_halts = DeclaredHalts(snapshot.declared_halts, snapshot.resumptions)
    market.facts.restricted_classes = set(snapshot.restricted_classes)
    market.facts.lists = snapshot.lists
    market.stocks.restore(snapshot.stocks_seq, snapshot.stocks, snapshot.stock_states)
    market.backlog.sweep = snapshot.sweep
    market.publisher.ledger = Ledger(snapshot.ledger.seq, snapshot.ledger.latest.values())
    market.publisher.inexact_timers = snapshot.inexact_timers
    market.begin(market.schedule.day(snapshot.trade_date))
    for symbol, tape in snapshot.tapes.items():
        if symbol not in market.symbols.all:
            raise Rejected(f"{symbol} is in use, and the rulebook lacks it; keep its entry, and end that with 'to'")
        if symbol not in market.tapes:
            market.venues.bring_into_use(symbol, market.now_ns)
        for name in Tape.__struct_fields__:  # Copied in place, because the machines keep references to the tapes.
            setattr(market.tapes[symbol], name, getattr(tape, name))
    market.facts.health |= snapshot.health
    market.facts.references.derived, market.facts.closing = snapshot.derived, snapshot.closing
    market.venues.nyse.triggers.breaches = snapshot.nyse.all_breaches(market.day.nyse.start_ns)
    market.venues.nyse.last_evening, market.venues.cboe.memory = snapshot.nyse.last_evening, snapshot.cboe
    market.venues.nyse.collar.state, market.venues.nyse.triggers.voided_ns = snapshot.collar, snapshot.nyse.voided_ns
    for symbol, memory in snapshot.futures.items():
        market.venues.futures[symbol].memory = memory
    for name, venue in market.venues.by_name.items():
        venue.state = snapshot.states[name]
        venue.read_references()
    market.settle()
