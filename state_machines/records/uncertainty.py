"""A halt that begins somewhere in a bar also ends at a moment known only to within that bar's length."""

from msgspec import Struct

from state_machines.venues.machine import Venue


class InexactTimers(Struct):
    """By venue, since one venue's halt may end on the very instant of another's exact cutoff."""

    lengths_ns: dict[str, dict[int, int]] = {}

    def note(self, venue: Venue, inexact_ns: int) -> None:
        """The venue has just settled. A timer that is new is as inexact as this moment is."""
        known = self.lengths_ns.get(venue.name, {})
        coming = (due_ns for due_ns in venue.floating_timers() if due_ns and due_ns > venue.now_ns)
        self.lengths_ns[venue.name] = {due_ns: known.get(due_ns, inexact_ns) for due_ns in coming}

    def at(self, venue: Venue, now_ns: int) -> int:
        """How inexact the venue's timers that are due now are. Ask before it settles."""
        names = (venue.name, "NYSE") if venue.state == "nyse_halt" else (venue.name,)
        return max(self.lengths_ns.get(name, {}).get(now_ns, 0) for name in names)
