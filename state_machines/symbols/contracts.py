"""The indexes and futures contracts that a rulebook defines, and the names that each goes by."""

from typing import Annotated

from msgspec import Meta, Struct, field

from state_machines.events import EXCHANGES, Rejected
from state_machines.units import quoted

SYMBOL = r"\A[A-Z][A-Z0-9]{0,11}\Z"
Symbol = Annotated[str, Meta(pattern=SYMBOL)]
Spelling = Annotated[str, Meta(min_length=2, max_length=40)]


class Index(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    spellings: Annotated[tuple[Spelling, ...], Meta(max_length=50)] = ()  # In price files' names and titles.
    # The funds that follow it, and how many times larger than each it is.
    funds: dict[Symbol, Annotated[int, Meta(gt=0)]] = field(default_factory=dict)


class Contract(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What holds of a future on every date. Its hours and limits are in `Rules.contracts`."""

    symbol: Symbol
    exchange: str
    title: Annotated[str, Meta(max_length=60)] = ""
    other_names: Annotated[tuple[Symbol, ...], Meta(max_length=16)] = ()
    pit_symbol: Symbol | None = None  # Too common a word to look for in a file's name.
    lead: bool = False  # Its record bears the exchange's name, and is always published.
    leads_options: bool = False  # Overnight, options halt on what it does.
    reports_second_day: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return self.symbol, *self.other_names, *filter(None, [self.pit_symbol])

    @property
    def own_subject(self) -> str:
        return f"{self.exchange}:{self.symbol}"

    @property
    def subject(self) -> str:
        return self.exchange if self.lead else self.own_subject


class Symbols:
    def __init__(self, indexes: dict[str, Index], contracts: dict[str, Contract], nyse_indexes: set[str]) -> None:
        self.indexes, self.contracts = indexes, contracts
        self.all = (*indexes, *contracts)
        # The others have no feed, record or tile until something is sent for them.
        self.usual = tuple(s for s in self.all if s in nyse_indexes or (s in contracts and contracts[s].lead))
        self.by_name = {s: s for s in indexes} | {name: s for s, each in contracts.items() for name in each.names}
        self.by_subject = {f"{each.exchange}:{name}": each for each in contracts.values() for name in each.names}

    def known(self, name: str) -> str:
        """The symbol that has this name."""
        if symbol := self.by_name.get(name) or self.by_name.get(name.strip().upper()):
            return symbol
        raise Rejected(f"expected a symbol out of {', '.join(self.all)}, got {quoted(name)}")

    def contract_of(self, subject: str) -> Contract | None:
        """The contract that a subject such as CME:MNQ names. None for any other kind of subject."""
        if subject in self.by_subject or subject.partition(":")[0] not in EXCHANGES or subject in EXCHANGES:
            return self.by_subject.get(subject)
        known = ", ".join(each.own_subject for each in self.contracts.values())
        raise Rejected(f"expected a contract out of {known}, got {quoted(subject)}")

    def subjects(self) -> dict[str, str]:
        """From each name of a contract to the subject of its record."""
        return {name: contract.subject for name, contract in self.by_subject.items()}
