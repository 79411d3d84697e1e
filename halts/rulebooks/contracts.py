"""Builds the names of the indexes and contracts, and each contract's rules, from a rulebook's entries."""

import re
from collections.abc import Mapping
from functools import reduce

from msgspec import Struct

from halts.errors import InputError
from halts.parsing import convert
from halts.rulebooks.entries import Entry, Table, merged
from state_machines.subjects import EXCHANGES, VENUES
from state_machines.symbols.contracts import SYMBOL, Contract, Index, Symbol, Symbols
from state_machines.units import Price, quoted

MAX_SYMBOLS = 64
SECTION = "contracts."
CITATION = ("rule", "basis", "note")
LADDER = ("limits", "second_day")


class Terms(Struct):
    """How a contract differs from its exchange's lead contract."""

    index: Symbol | None = None
    step: Price | None = None
    ladder: Symbol | None = None


def symbols_of(index_tables: Table, entries: Mapping[str, list[Entry]], nyse_indexes: set[str], where: str) -> Symbols:
    """Build and validate the indexes and contracts. `entries` maps each contract's symbol to its entries.

    A contract's names apply on every date, whichever of its entries defines them.
    """
    if len(index_tables) + len(entries) > MAX_SYMBOLS:
        raise InputError(f"{where}: more than the limit of {MAX_SYMBOLS} indexes and contracts")
    for key in [*(f"indexes.{symbol}" for symbol in index_tables), *(SECTION + symbol for symbol in entries)]:
        if not re.match(SYMBOL, key.partition(".")[2]):
            raise InputError(f"{where}: {key}: expected a symbol of 1 to 12 capitals and digits")
    indexes = {symbol: convert(table, Index, where, f"indexes.{symbol}") for symbol, table in index_tables.items()}
    contracts: dict[str, Contract] = {}
    owners = {symbol: f"the index {symbol}" for symbol in indexes} | dict.fromkeys(VENUES, "a venue")
    for symbol, found in entries.items():
        key, table = SECTION + symbol, reduce(merged, (entry.changes for entry in found), Table())
        if symbol in owners:
            raise InputError(f"{where}: {key}: {symbol} names {owners[symbol]}")
        if "symbol" in table:
            raise InputError(f"{where}: {key}.symbol: the table's name is the symbol")
        names = {name: value for name, value in table.items() if name in Contract.__struct_fields__}
        contract = convert(names | {"symbol": symbol}, Contract, where, key)
        if contract.exchange not in EXCHANGES:
            cause = f"expected {' or '.join(EXCHANGES)}, got {quoted(contract.exchange)}"
            raise InputError(f"{where}: {key}.exchange: {cause}")
        if len({entry.changes["exchange"] for entry in found if "exchange" in entry.changes}) > 1:
            raise InputError(f"{where}: {key}.exchange: it cannot change, since it is part of the subject's name")
        for name in contract.names:
            if owners.setdefault(name, symbol) != symbol:
                raise InputError(f"{where}: {key}.other_names: {name} names {owners[name]}")
        contracts[symbol] = contract
    wanted = {f"lead on {each}": [c for c in contracts.values() if c.lead and c.exchange == each] for each in EXCHANGES}
    wanted["leads_options and lead"] = [c for c in contracts.values() if c.leads_options]
    for what, having in wanted.items():
        if len(having) != 1 or not having[0].lead:
            got = ", ".join(each.symbol for each in having) or "none"
            raise InputError(f"{where}: contracts: expected one contract with {what}, got {got}")
    return Symbols(indexes, contracts, nyse_indexes)


def rules_table(
    contract: Contract, layers: list[Table], exchanges: Mapping[str, Table], symbols: Symbols, where: str
) -> Table:
    """Merge a contract's entries in force (`layers`) over its exchange's rules.

    If no entry is in force, the limits are unknown, except for the exchange's lead contract.
    """
    key, table = SECTION + contract.symbol, exchanges[contract.exchange]
    name = f"{contract.exchange} {contract.symbol}"
    if not contract.lead:
        table = {part: value for part, value in table.items() if part not in ("points", "offsets", "settlement_floor")}
        if not layers:
            return table | {"limits": {"unknown": {"rule": f"No {name} limit is on record"}}, "second_day": False}
    own = reduce(merged, layers, Table())
    terms = convert(own, Terms, where, key)
    if terms.ladder:
        leads = {symbol: each for symbol, each in symbols.contracts.items() if each.lead}
        if terms.ladder not in leads:
            raise InputError(f"{where}: {key}.ladder: expected {' or '.join(leads)}, got {quoted(terms.ladder)}")
        source_rules = exchanges[leads[terms.ladder].exchange]
        table = table | {
            part: _with_own_citations(source_rules[part], name) if source_rules.get(part) else False for part in LADDER
        }
    if terms.index or terms.step or not (contract.lead or "points" in own):
        if missing := [part for part in ("index", "step") if part not in own and not table.get("offsets")]:
            raise InputError(f"{where}: {key}: missing '{missing[0]}'")
        if terms.index:
            check_index(terms.index, symbols, where, f"{key}.index")
        offsets = {"rule": f"{name} limit offsets", "index": own.get("index"), "round_down_to": own.get("step")}
        offsets |= {part: own[part] for part in CITATION if part in own}
        table = merged(table, {"offsets": {part: value for part, value in offsets.items() if value is not None}})
    # Merge the layers one by one, so that `false` and `replace` also act on the exchange's rules.
    taken = {*Contract.__struct_fields__, *Terms.__struct_fields__, *CITATION, "replace"}
    return reduce(merged, ({part: each[part] for part in each.keys() - taken} for each in layers), table)


def _with_own_citations(ladder: Table, name: str) -> Table:
    """Copy another contract's ladder of limits, replacing each rule citation with one for the contract `name`."""
    return {
        percent: limit | {"rule": f"{name} {percent}% limit"} if isinstance(limit, dict) else limit
        for percent, limit in ladder.items()
    }


def check_index(index: str, symbols: Symbols, where: str, key: str) -> None:
    if index not in symbols.indexes:
        known = ", ".join(symbols.indexes)
        hint = "it is a contract" if index in symbols.by_name else f"[indexes.{index}] adds it"
        raise InputError(f"{where}: {key}: expected one of {known}, got {quoted(index)}; {hint}")
