"""Whether one symbol's price feed can be relied on."""

from msgspec import Struct, field

from state_machines.events import Watch
from state_machines.facts.sources import Sources
from state_machines.facts.tape import Tape
from state_machines.status import StaleCause
from state_machines.units import NEVER_NS, SECOND_NS

FROZEN_AFTER_NS = 60 * SECOND_NS


class Health(Struct):
    """Tracks whether a symbol's feed is stale.

    Quiet ticks do not update this object. Their times are read from the tape when a deadline falls due.
    """

    is_index: bool
    stale_after_ns: int = 0  # Zero if the feed is not watched.
    # Four parties may set `stale_after_ns`. In order of priority: an operator's event (`sent_ns`), an explicit service
    # setting (`setting_ns` with `setting_is_chosen`), the feeds (`sources`), and the default (`setting_ns`).
    sent_ns: int | None = None
    setting_is_chosen: bool = False
    sources: Sources = field(default_factory=Sources)
    setting_ns: int | None = None
    advice: str | None = None
    since_ns: int = 0  # When `stale_after_ns` last changed.
    needed_ns: int | None = None  # Since when a venue has needed this feed. None while no venue does.
    bar_end_ns: int = 0
    rejected_ns: int = 0  # When a price was last rejected.
    stale: StaleCause | None = None
    awaited: bool = False  # A feed is catching up, so the next assessment marks it stale.
    earlier_price: int | None = None  # The last price of an earlier trade date.
    low: int | None = None  # An index's low in today's session.
    first_within_ns: int = 0  # The service's limit for the first value after the feed becomes needed. Zero for none.
    last_reference: int | None = None  # The reference that was last sent and used, for whichever date.

    @property
    def watched(self) -> bool:
        return self.stale_after_ns > 0

    def watch(self, event: Watch, tape: Tape, now_ns: int) -> None:
        length_ns = round((event.stale_after_s or 0) * SECOND_NS)
        if event.source:
            self.sources.register(event.source, length_ns, event.instrument, now_ns)
        elif event.default:
            # A changed service setting supersedes an operator's earlier watch.
            if self.setting_ns not in (None, length_ns):
                self.sent_ns = None
            self.setting_ns, self.setting_is_chosen = length_ns, event.by is not None
            self.first_within_ns = round((event.first_within_s or 0) * SECOND_NS)
        else:
            self.sent_ns = length_ns
        self.advice = event.advice
        asked_ns = 0 if self.setting_is_chosen else self.sources.longest_watch_ns
        length_ns = (asked_ns or self.setting_ns or 0) if self.sent_ns is None else self.sent_ns
        if length_ns != self.stale_after_ns:
            self.stale_after_ns, self.since_ns = length_ns, now_ns
        if not length_ns:
            self.stale = None
        elif event.awaited:
            self.awaited = not ((tape.last or tape.quoted) and self.is_fresh(tape, now_ns))

    def last_price_ns(self, tape: Tape) -> int:
        """The timestamp of the last price, or the end of the last bar if that is later."""
        return max(tape.time_ns, self.bar_end_ns)

    def is_fresh(self, tape: Tape, now_ns: int) -> bool:
        return now_ns < self.last_price_ns(tape) + self.stale_after_ns

    def record_price(self, tape: Tape, now_ns: int, *, changed: bool) -> None:
        self.advice = None
        if not self.stale:
            return
        if not self.is_fresh(tape, now_ns) or now_ns >= self._silent_ns(tape):
            self.refine_stale_cause("late")
        elif not changed and (self.stale == "frozen" or now_ns >= self._frozen_ns(tape)):
            self.stale = "frozen"
        else:
            self.stale = None

    def record_rejection(self, now_ns: int, *, at_once: bool) -> None:
        self.rejected_ns = now_ns
        if at_once and self.watched and self.needed_ns is not None:
            self.stale = self.stale or "rejected"
        self.refine_stale_cause("rejected")

    def refine_stale_cause(self, cause: StaleCause) -> None:
        """Replace only the cause "silent". Otherwise a feed with two faults would write a record for every value."""
        if self.stale == "silent":
            self.stale = cause

    @property
    def _counts_from_ns(self) -> int:
        """When the feed became both watched and needed, or NEVER_NS while it is not."""
        return max(self.since_ns, self.needed_ns) if self.watched and self.needed_ns is not None else NEVER_NS

    @property
    def _first_value_limit_ns(self) -> int:
        """The wait for a first value. The service's shorter limit never overrides an operator's or a feed's own."""
        if self.sent_ns is not None or not self.first_within_ns:
            return self.stale_after_ns
        return min(self.stale_after_ns, max(self.first_within_ns, self.sources.longest_watch_ns))

    def _silent_ns(self, tape: Tape) -> int:
        last_ns, from_ns = self.last_price_ns(tape), self._counts_from_ns
        has_value = last_ns >= from_ns and (tape.last or tape.quoted)
        return max(last_ns, from_ns) + (self.stale_after_ns if has_value else self._first_value_limit_ns)

    def _frozen_ns(self, tape: Tape) -> int:
        if not self.is_index:
            return NEVER_NS
        return max(tape.changed_ns, self._counts_from_ns) + max(FROZEN_AFTER_NS, self.stale_after_ns)

    def deadline_ns(self, tape: Tape) -> int:
        """When the feed goes stale, or from frozen to silent, if no further price arrives."""
        if self.stale not in (None, "frozen"):
            return NEVER_NS
        return min(self._silent_ns(tape), NEVER_NS if self.stale else self._frozen_ns(tape), NEVER_NS)

    def assess(self, tape: Tape, now_ns: int, *, needed: bool) -> None:
        self.needed_ns = (self.needed_ns or now_ns) if needed else None
        if self.awaited and needed:
            self.stale = self.stale or "silent"
        self.awaited = False
        if now_ns >= self.deadline_ns(tape):
            self.stale = self._stale_cause(tape, now_ns)

    def _stale_cause(self, tape: Tape, now_ns: int) -> StaleCause:
        last_ns = self.last_price_ns(tape)
        if now_ns < self._silent_ns(tape):
            # A feed that repeated its value briefly and then stopped has been silent for longer than it was frozen.
            return "frozen" if last_ns - tape.changed_ns >= now_ns - last_ns else "silent"
        window_start_ns = max(now_ns - self.stale_after_ns, self._counts_from_ns)
        if self.rejected_ns > window_start_ns:
            return "rejected"
        return "late" if tape.arrived_ns > window_start_ns else "silent"
