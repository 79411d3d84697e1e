"""Detects and records one day's circuit-breaker breaches, and applies corrections to them."""

from collections.abc import Iterator
from operator import attrgetter

from state_machines.events import OfficialBreaker
from state_machines.facts import levels
from state_machines.facts.facts import Facts
from state_machines.rules.schedule import TradingDay
from state_machines.status import AlertKind
from state_machines.units import NEVER_NS, Instant, price_text
from state_machines.venues.breaches import Breach, Breaker, Value, in_force, is_far_below


class Triggers:
    """NYSE's trigger prices for one trade date, and the breaches of them so far."""

    def __init__(self, day: TradingDay, facts: Facts) -> None:
        self._day, self._facts, self._rules = day, facts, day.rules.nyse
        self.tape = facts.tapes[self._rules.index]
        self.breaches: list[Breach] = []  # From level 1 down.
        self.corrected: int | None = None  # The shallowest level corrected since the other venues last settled.
        self.voided_ns = 0  # When a level was last voided. Older feed values cannot breach a level again.
        self._before: Value | None = None
        self.read_reference()

    def read_reference(self) -> None:
        close = self._facts.references.get(self._day.date, self._rules.index)
        self.reference = None if close is None else close.price
        self.prices = () if close is None else levels.triggers(self._rules, close)

    def value(self) -> int | None:
        """The current index value, if it printed during the session and is plausible."""
        value = self.tape.last
        if value is None or self.reference is None or not self._day.nyse.covers(self.tape.time_ns):
            return None
        # Only a value that arrived before its reference can be implausible here. Later ones are rejected on arrival.
        is_plausible = abs(value - self.reference) <= levels.share(self.reference, self._rules.max_move_percent)
        return value if is_plausible else None

    def settle(self, now_ns: int) -> Breaker | None:
        value = self.value()
        depth = 0 if value is None else sum(value <= trigger for trigger in self.prices)
        if depth >= self._first_armed() and now_ns >= self._day.nyse.start_ns:
            self._fire(depth, now_ns)
        self._before = None
        suspects = self.breaches[self._first_armed() - 1 :]
        if suspects and all(breach.suspect and not breach.runs_at(now_ns) for breach in suspects):
            level = self._first_armed()
            self.void(level, now_ns)
            self._alert(now_ns, "suspect_over", f"Nothing confirmed level {level}, so it is void and armed again.")
        return in_force(self.breaches, now_ns)

    def reaches_new_level(self, time_ns: int, value: int) -> bool:
        """Whether a value reaches a level that has not been breached today."""
        unspent = self.prices[len(self.breaches) :]
        return bool(unspent) and value <= unspent[0] and time_ns > self.voided_ns and self._day.nyse.covers(time_ns)

    def _first_armed(self) -> int:
        """The shallowest level that a value can fire: one not yet breached, or whose breach is suspect."""
        return next((level for level, breach in enumerate(self.breaches, 1) if breach.suspect), len(self.breaches) + 1)

    def _new_breach(self, level: int, stamp_ns: int, began_ns: int) -> Breach:
        """A breach whose halt starts at `began_ns`. The value's timestamp, `stamp_ns`, decides the halt's length."""
        for band in self._rules.levels[level - 1].halts:
            cutoff = band.before or band.through
            cutoff_ns = self._day.at(cutoff, self._rules, band.on_early_close) if cutoff else NEVER_NS
            if stamp_ns < cutoff_ns or (band.through and stamp_ns == cutoff_ns):
                return Breach(began_ns, self._to_close(began_ns + band.lasts) if band.lasts else NEVER_NS)
        return Breach(began_ns, began_ns)

    def _to_close(self, until_ns: int) -> int:
        """A halt that would outlast the close ends the day."""
        return until_ns if until_ns < self._day.nyse.end_ns else NEVER_NS

    def _fire(self, depth: int, now_ns: int) -> None:
        stamp_ns, first = self.tape.time_ns, self._first_armed()
        # A value from the session's last moments may arrive after it, while futures and options still trade.
        if now_ns >= self._day.nyse.end_ns and self._new_breach(depth, stamp_ns, stamp_ns).until_ns != NEVER_NS:
            return
        assert self.tape.last and self.reference
        fired = stamp_ns, self.tape.last
        breaches = [self._new_breach(level, stamp_ns, now_ns) for level in range(first, depth + 1)]
        for level, breach in enumerate(breaches, first):
            breach.passed = level < depth
            breach.spike = fired if is_far_below(fired, self._before, self.prices[level - 1], self.reference) else None
        if (running := in_force(self.breaches[: first - 1], now_ns)) and breaches[-1].until_ns > now_ns:
            breaches[-1].until_ns = max(breaches[-1].until_ns, running.until_ns or NEVER_NS)
        if first <= len(self.breaches):
            self._correct(first)
        self.breaches[first - 1 : depth] = breaches

    def check_for_spike(self, before: Value | None, now_ns: int) -> None:
        """Use the tape's new value to decide whether a pending breach was a spike.

        `before` is the previous value, or None if the two values cannot be compared.
        """
        self._before = before
        pending = [(level, breach) for level, breach in enumerate(self.breaches, 1) if breach.spike]
        now = (self.tape.time_ns, self.tape.last) if before and self.tape.last else None
        for level, breach in pending:
            assert breach.spike
            fired, breach.spike = breach.spike, None
            breach.suspect = bool(self.reference and is_far_below(fired, now, self.prices[level - 1], self.reference))
            if breach.suspect and not breach.passed and now:
                figures = f"fell to {price_text(fired[1])} for one value, and is back at {price_text(now[1])}"
                text = f"The {self._rules.index} {figures}. Confirm level {level} with a breaker event, or void it."
                self._alert(now_ns, "suspect", text)

    # Corrections

    def declare(self, event: OfficialBreaker, now_ns: int) -> None:
        level, began_ns = event.level, event.began or event.time
        known = self.breaches[level - 1] if level <= len(self.breaches) else None
        if event.earliest:
            self._record_from_history(level, event.earliest, min(began_ns, now_ns), now_ns)
            return
        if known and event.began is None:
            breach = Breach(known.began_ns, known.until_ns, known.passed, known.overridden_ns)
        elif self._day.nyse.covers(began_ns):
            breach = self._new_breach(level, began_ns, began_ns)
        else:
            self._alert(now_ns, "breaker", f"Level {level} is not taken: it began outside NYSE's session. Check began.")
            return
        breach.began_ns = min(breach.began_ns, now_ns)  # The event may be stamped a little ahead of the market.
        if event.until:
            breach.until_ns, breach.until_was_given = self._to_close(event.until), True
        elif known and known.until_was_given and known.until_ns > breach.began_ns:
            breach.until_ns, breach.until_was_given = known.until_ns, True
        breach.official, breach.missed = True, breach.until_ns <= now_ns and (known is None or known.missed)
        for shallower in self.breaches[: level - 1]:
            shallower.spike, shallower.suspect = None, False
        if known and known.official and (known.began_ns, known.until_ns) == (breach.began_ns, breach.until_ns):
            return
        if not known or (known.began_ns, known.ends_ns, known.passed) != (
            breach.began_ns,
            breach.ends_ns,
            breach.passed,
        ):
            self._correct(level)
        self._put(level, breach, began_ns)

    def _record_from_history(self, level: int, earliest_ns: int, began_ns: int, now_ns: int) -> None:
        """Record a breach that a feed's history shows was missed.

        History never confirms a known breach. It only replaces a time taken from a bar with an exact time.
        """
        known = self.breaches[level - 1] if level <= len(self.breaches) else None
        if known and not (0 < known.earliest_ns <= earliest_ns == began_ns < known.began_ns):
            return
        if earliest_ns <= self.voided_ns or not self._day.nyse.covers(earliest_ns):
            return
        # A cutoff may lie inside the bar, and then the longer halt is the safe one.
        breach = max(
            (self._new_breach(level, stamp, began_ns) for stamp in (earliest_ns, began_ns)), key=attrgetter("until_ns")
        )
        breach.earliest_ns, breach.missed = earliest_ns, breach.until_ns <= now_ns
        breach.overridden_ns = known.overridden_ns if known else NEVER_NS
        self._correct(level)
        self._put(level, breach, earliest_ns)
        text = f"The {self._rules.index} reached level {level} by {Instant(began_ns)}, while its feed was away."
        self._alert(now_ns, "missed_halt", f"{text} If it did not, void the level.")

    def _put(self, level: int, breach: Breach, stamp_ns: int) -> None:
        for skipped in range(len(self.breaches) + 1, level):
            self.breaches.append(self._new_breach(skipped, stamp_ns, breach.began_ns))
            self.breaches[-1].passed = True
        self.breaches[level - 1 : level] = [breach]

    def void(self, level: int, now_ns: int) -> None:
        if level > len(self.breaches):
            return
        del self.breaches[level - 1 :]
        self.voided_ns = now_ns
        if self.breaches:
            self.breaches[-1].passed = False
        self._correct(level)
        self._facts.health[self._rules.index].low = None
        if self.tape.last and self.prices and self.tape.last <= self.prices[level - 1]:
            self.tape.last = None  # Otherwise the same value would fire the level again.

    def override(self, now_ns: int) -> None:
        for breach in self.breaches:
            if breach.ends_ns > now_ns:
                breach.overridden_ns = now_ns

    def _correct(self, level: int) -> None:
        self.corrected = min(self.corrected or level, level)

    def _alert(self, now_ns: int, kind: AlertKind, text: str) -> None:
        self._facts.alert(now_ns, kind, "NYSE", text)

    # What the machine reads

    def ends(self, now_ns: int) -> Iterator[tuple[int, int]]:
        return ((level, breach.until_ns) for level, breach in enumerate(self.breaches, 1) if breach.runs_at(now_ns))

    def set_thresholds(self) -> None:
        if any(breach.spike for breach in self.breaches):
            self.tape.add_thresholds(or_above=0)
        elif (level := self._first_armed()) <= len(self.prices):
            self.tape.add_thresholds(or_below=self.prices[level - 1])
