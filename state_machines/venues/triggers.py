"""How a level comes to be hit on one day, by the index or by the exchanges' word, and how that is taken back."""

from collections.abc import Iterator
from operator import attrgetter

from state_machines.events import OfficialBreaker
from state_machines.facts import levels
from state_machines.facts.facts import Facts
from state_machines.rules.schedule import TradingDay
from state_machines.status import AlertKind
from state_machines.units import NEVER_NS, Instant, price_text
from state_machines.venues.breaches import Breach, Breaker, Value, in_force, stands_out


class Triggers:
    def __init__(self, day: TradingDay, facts: Facts) -> None:
        self._day, self._facts, self._rules = day, facts, day.rules.nyse
        self.tape = facts.tapes[self._rules.index]
        self.breaches: list[Breach] = []  # From level 1 down.
        self.corrected: int | None = None  # The shallowest level whose past has changed, until the others are told.
        self.voided_ns = 0  # What a feed shows from before then has been judged.
        self._before: Value | None = None
        self.read_reference()

    def read_reference(self) -> None:
        close = self._facts.references.get(self._day.date, self._rules.index)
        self.reference = None if close is None else close.price
        self.prices = () if close is None else levels.triggers(self._rules, close)

    def value(self) -> int | None:
        """The standing index value, if it was printed during the session and is believable."""
        value = self.tape.last
        if value is None or self.reference is None or not self._day.nyse.covers(self.tape.time_ns):
            return None
        # Only a value that came before its reference can fail this test: later ones are rejected.
        believable = abs(value - self.reference) <= levels.share(self.reference, self._rules.max_move_percent)
        return value if believable else None

    def settle(self, now_ns: int) -> Breaker | None:
        value = self.value()
        depth = 0 if value is None else sum(value <= trigger for trigger in self.prices)
        if depth >= self._first_armed() and now_ns >= self._day.nyse.start_ns:
            self._fire(depth, now_ns)
        self._before = None
        suspects = self.breaches[self._first_armed() - 1 :]
        if suspects and all(hit.suspect and not hit.runs_at(now_ns) for hit in suspects):
            level = self._first_armed()
            self.void(level, now_ns)
            self._alert(now_ns, "suspect_over", f"Nothing confirmed level {level}, so it is void and armed again.")
        return in_force(self.breaches, now_ns)

    def is_news(self, time_ns: int, value: int) -> bool:
        """Whether a value reaches a level that none has."""
        unspent = self.prices[len(self.breaches) :]
        return bool(unspent) and value <= unspent[0] and time_ns > self.voided_ns and self._day.nyse.covers(time_ns)

    def _first_armed(self) -> int:
        """The shallowest level that a value can fire: one that is not spent, or whose hit is suspect."""
        return next((level for level, hit in enumerate(self.breaches, 1) if hit.suspect), len(self.breaches) + 1)

    def _hit(self, level: int, stamp_ns: int, began_ns: int) -> Breach:
        """The value's own time chooses the length of the halt."""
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
        if now_ns >= self._day.nyse.end_ns and self._hit(depth, stamp_ns, stamp_ns).until_ns != NEVER_NS:
            return
        assert self.tape.last and self.reference
        fired, hits = (stamp_ns, self.tape.last), [self._hit(n, stamp_ns, now_ns) for n in range(first, depth + 1)]
        for level, hit in enumerate(hits, first):
            hit.passed = level < depth
            hit.spike = fired if stands_out(fired, self._before, self.prices[level - 1], self.reference) else None
        if (running := in_force(self.breaches[: first - 1], now_ns)) and hits[-1].until_ns > now_ns:
            hits[-1].until_ns = max(hits[-1].until_ns, running.until_ns or NEVER_NS)
        if first <= len(self.breaches):
            self._correct(first)
        self.breaches[first - 1 : depth] = hits

    def hear(self, before: Value | None, now_ns: int) -> None:
        """A new value is on the tape. `before` is the last, unless this one cannot be judged."""
        self._before, awaited = before, [(level, hit) for level, hit in enumerate(self.breaches, 1) if hit.spike]
        now = (self.tape.time_ns, self.tape.last) if before and self.tape.last else None
        for level, hit in awaited:
            assert hit.spike
            fired, hit.spike = hit.spike, None
            hit.suspect = bool(self.reference and stands_out(fired, now, self.prices[level - 1], self.reference))
            if hit.suspect and not hit.passed and now:
                figures = f"fell to {price_text(fired[1])} for one value, and is back at {price_text(now[1])}"
                text = f"The {self._rules.index} {figures}. Confirm level {level} with a breaker event, or void it."
                self._alert(now_ns, "suspect", text)

    # Corrections

    def declare(self, event: OfficialBreaker, now_ns: int) -> None:
        level, began_ns = event.level, event.began or event.time
        known = self.breaches[level - 1] if level <= len(self.breaches) else None
        if event.earliest:
            self._learn_from_history(level, event.earliest, min(began_ns, now_ns), now_ns)
            return
        if known and event.began is None:
            hit = Breach(known.began_ns, known.until_ns, known.passed, known.overridden_ns)
        elif self._day.nyse.covers(began_ns):
            hit = self._hit(level, began_ns, began_ns)
        else:
            self._alert(now_ns, "breaker", f"Level {level} is not taken: it began outside NYSE's session. Check began.")
            return
        hit.began_ns = min(hit.began_ns, now_ns)  # It may be stamped a little ahead.
        if event.until:
            hit.until_ns, hit.until_was_given = self._to_close(event.until), True
        elif known and known.until_was_given and known.until_ns > hit.began_ns:
            hit.until_ns, hit.until_was_given = known.until_ns, True
        hit.official, hit.missed = True, hit.until_ns <= now_ns and (known is None or known.missed)
        for shallower in self.breaches[: level - 1]:
            shallower.spike, shallower.suspect = None, False
        if known and known.official and (known.began_ns, known.until_ns) == (hit.began_ns, hit.until_ns):
            return
        if not known or (known.began_ns, known.ends_ns, known.passed) != (hit.began_ns, hit.ends_ns, hit.passed):
            self._correct(level)
        self._put(level, hit, began_ns)

    def _learn_from_history(self, level: int, earliest_ns: int, began_ns: int, now_ns: int) -> None:
        """It fills a gap. It confirms nothing, and corrects only what a bar had shown, and only with an exact time."""
        known = self.breaches[level - 1] if level <= len(self.breaches) else None
        if known and not (0 < known.earliest_ns <= earliest_ns == began_ns < known.began_ns):
            return
        if earliest_ns <= self.voided_ns or not self._day.nyse.covers(earliest_ns):
            return
        # A cutoff may lie inside the bar, and then the longer halt is the safe one.
        hit = max((self._hit(level, stamp, began_ns) for stamp in (earliest_ns, began_ns)), key=attrgetter("until_ns"))
        hit.earliest_ns, hit.missed = earliest_ns, hit.until_ns <= now_ns
        hit.overridden_ns = known.overridden_ns if known else NEVER_NS
        self._correct(level)
        self._put(level, hit, earliest_ns)
        text = f"The {self._rules.index} reached level {level} by {Instant(began_ns)}, while its feed was away."
        self._alert(now_ns, "missed_halt", f"{text} If it did not, void the level.")

    def _put(self, level: int, hit: Breach, stamp_ns: int) -> None:
        for skipped in range(len(self.breaches) + 1, level):
            self.breaches.append(self._hit(skipped, stamp_ns, hit.began_ns))
            self.breaches[-1].passed = True
        self.breaches[level - 1 : level] = [hit]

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
            self.tape.last = None  # Or it would fire the level again.

    def override(self, now_ns: int) -> None:
        for hit in self.breaches:
            if hit.ends_ns > now_ns:
                hit.overridden_ns = now_ns

    def _correct(self, level: int) -> None:
        self.corrected = min(self.corrected or level, level)

    def _alert(self, now_ns: int, kind: AlertKind, text: str) -> None:
        self._facts.alert(now_ns, kind, "NYSE", text)

    # What the machine reads

    def ends(self, now_ns: int) -> Iterator[tuple[int, int]]:
        return ((level, hit.until_ns) for level, hit in enumerate(self.breaches, 1) if hit.runs_at(now_ns))

    def narrow(self) -> None:
        if any(hit.spike for hit in self.breaches):
            self.tape.wake_at(or_above=0)
        elif (level := self._first_armed()) <= len(self.prices):
            self.tape.wake_at(or_below=self.prices[level - 1])
