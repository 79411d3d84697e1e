"""The indexes and futures contracts that a rulebook defines, and the names that each goes by."""

from typing import Annotated

from msgspec import Meta, Struct, field

from state_machines.events import Rejected
from state_machines.units import quoted

SYMBOL = r"\A[A-Z][A-Z0-9]{0,11}\Z"
Symbol = Annotated[str, Meta(pattern=SYMBOL)]
Spelling = Annotated[str, Meta(min_length=2, max_length=40)]


class Index(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A stock index, as a rulebook defines it."""

    spellings: Annotated[tuple[Spelling, ...], Meta(max_length=50)] = ()  # As found in price files' names and titles.
    # The funds that track the index, each with the ratio of the index's value to the fund's price.
    funds: dict[Symbol, Annotated[int, Meta(gt=0)]] = field(default_factory=dict)


class Contract(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The properties of a future that never change. Its dated hours and limits are in `Rules.contracts`."""

    symbol: Symbol
    exchange: str
    title: Annotated[str, Meta(max_length=60)] = ""
    other_names: Annotated[tuple[Symbol, ...], Meta(max_length=16)] = ()
    pit_symbol: Symbol | None = None  # Not searched for in file names, where it would match too often.
    lead: bool = False  # The exchange's main contract: always published, under the exchange's name.
    leads_options: bool = False  # CBOE's overnight session halts when this contract pauses or reaches a limit.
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
    """Looks up a rulebook's indexes and contracts by any of their names."""

    def __init__(self, indexes: dict[str, Index], contracts: dict[str, Contract], nyse_indexes: set[str]) -> None:
        self.indexes, self.contracts = indexes, contracts
        self.all = (*indexes, *contracts)
        # The symbols in use from the start. Any other symbol gets a tape and a record on its first event.
        self.usual = tuple(s for s in self.all if s in nyse_indexes or (s in contracts and contracts[s].lead))
        self.by_name = {s: s for s in indexes} | {name: s for s, each in contracts.items() for name in each.names}
        self.by_subject = {f"{each.exchange}:{name}": each for each in contracts.values() for name in each.names}

    def known(self, name: str) -> str:
        """The canonical symbol for a name. Raises Rejected if the name is unknown."""
        if symbol := self.by_name.get(name) or self.by_name.get(name.strip().upper()):
            return symbol
        raise Rejected(f"expected a symbol out of {', '.join(self.all)}, got {quoted(name)}")

    def subjects(self) -> dict[str, str]:
        """Map each name of a contract to the subject under which the contract is published."""
        return {name: contract.subject for name, contract in self.by_subject.items()}
