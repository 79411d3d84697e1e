"""Finds the rules of an option class under any of its names.

A class can have several root symbols, such as SPX and SPXW, and a root several spellings, such as BRK.B and BRKB.
"""

from functools import lru_cache

from msgspec.structs import replace

from halts.allocation.rules.parameters import AllocationRules
from state_machines.rules.cboe import CboeRules
from state_machines.subjects import CLASS_PREFIX
from state_machines.symbols.spellings import readings, unadjusted

MAX_CACHED = 50_000
PROTECTIONS = ("withdraw_quotes_on_halt", "prevent_self_trades", "price_protection")


def normalise_root(name: str) -> str:
    """Return the normalised spelling of a root symbol."""
    return readings(CLASS_PREFIX + name)[0].removeprefix(CLASS_PREFIX)


class Classes:
    def __init__(self, general: AllocationRules, cboe: CboeRules) -> None:
        self.general, self._cboe = general, cboe
        self.family = lru_cache(MAX_CACHED)(self._family)
        self._named = {
            normalise_root(name): general.of_class(name) for name in (*general.class_ticks, *general.classes)
        }
        self._by_family: dict[str, list[AllocationRules]] = {}
        for name, rules in general.classes.items():
            self._by_family.setdefault(self.family(name), []).append(rules)
        self._rules: dict[str, AllocationRules] = {}

    def _family(self, name: str) -> str:
        """Return a key that is the same for every root symbol of one class."""
        return min(self._cboe.roots_of(unadjusted(normalise_root(name))))

    def rules(self, name: str) -> AllocationRules:
        """Return a root's rules. Its regime and ticks are its own, but protections apply to its whole class."""
        if found := self._rules.get(name):
            return found
        rules = self.general.classes.get(name) and self.general.of_class(name)
        rules = rules or self._named.get(normalise_root(name), self.general)
        for other in self._by_family.get(self.family(name), ()):
            chosen = [
                key for key in PROTECTIONS if getattr(rules, key) == getattr(self.general, key) != getattr(other, key)
            ]
            rules = replace(rules, **{key: getattr(other, key) for key in chosen}) if chosen else rules
        if len(self._rules) < MAX_CACHED:
            self._rules[name] = rules
        return rules
