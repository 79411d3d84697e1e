"""A copy of everything that an operator's event can change, so that before and after can be compared."""

from dataclasses import dataclass, replace
from datetime import date

from halts.engine.effects.stocks import StockFact, stock_fact
from state_machines.decisions.effective_status import effective_status
from state_machines.decisions.published import Published
from state_machines.events import Event, SubjectEvent, SymbolEvent, UnderlyingEvent
from state_machines.facts.declared_halts import DeclaredHalt
from state_machines.facts.references import Close
from state_machines.market import Market
from state_machines.records.latest import LatestRecords
from state_machines.status import Status
from state_machines.subjects import CLASS_PREFIX
from state_machines.symbols.spellings import unadjusted

HaltId = tuple[str, str]  # A declared halt's subject and slot.


@dataclass(frozen=True)
class InForce:
    """The market's records and breached levels, and the facts about the subject or symbol that one event names."""

    published: Published
    halts: dict[HaltId, DeclaredHalt]
    restricted: frozenset[str]
    references: dict[date, Close]
    stock: StockFact | None
    levels_spent: int
    watch_ns: int
    details: str  # Whatever else would make the event count as a change, such as a level's times or a feed's own watch.

    def status(self, subject: str) -> Status | None:
        """The status that a client would act on, or None if there is no record to go by."""
        status = effective_status(self.published, subject)
        return status if status.seq else None

    def has_same_facts(self, other: "InForce") -> bool:
        return replace(self, published=other.published) == other


def in_force(market: Market, event: Event) -> InForce:
    """What is in force when `event` applies. A halt that will have run out by then is left out."""
    facts, latest, time_ns = market.facts, market.ledger.latest, max(market.now_ns, event.received or event.time)
    records = LatestRecords()
    records.update(latest)
    records.spellings = latest.spellings
    names, symbol = _related_subjects(market, event), event.symbol if isinstance(event, SymbolEvent) else ""
    health, breaches = facts.health.get(symbol), market.venues.nyse.triggers.breaches if market.now_ns else []
    sources = health.sources.by_name.items() if health else ()
    return InForce(
        published=market.published()._replace(records=records),
        halts={
            (name, slot): halt
            for name in names
            for slot, halt in facts.declared_halts.by_subject.get(name, {}).items()
            if halt.until_ns is None or halt.until_ns > time_ns
        },
        restricted=frozenset(facts.restricted_classes.intersection(names)),
        references={day: closes[symbol] for day, closes in facts.references.by_date.items() if symbol in closes},
        stock=stock_fact(market, event),
        levels_spent=len(breaches),
        watch_ns=health.stale_after_ns if health else 0,
        details=repr((breaches, health and health.sent_ns, [(name, each.stale_after_ns) for name, each in sources])),
    )


def subject_of(event: Event) -> str | None:
    if isinstance(event, UnderlyingEvent):
        return CLASS_PREFIX + event.underlying
    return event.subject if isinstance(event, SubjectEvent) else None


def _related_subjects(market: Market, event: Event) -> list[str]:
    """Every name under which a halt or restriction would bear on the event's subject."""
    if (subject := subject_of(event)) is None:
        return []
    spellings, names = market.ledger.latest.spellings, [subject]
    if market.now_ns:
        names += market.venues.aliases_of(subject)
        names += (name for venue in market.venues if subject in venue.halt_subjects for name in venue.halt_subjects)
        if subject.startswith(CLASS_PREFIX):
            names.append(CLASS_PREFIX + unadjusted(subject.removeprefix(CLASS_PREFIX)))
            if market.venues.cboe.rules.halts_with_stock:
                names += [stock for name in names for stock in spellings.stocks_under(name)]
    return list(dict.fromkeys(spelling for name in names for spelling in spellings.of(name)))
