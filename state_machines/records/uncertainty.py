"""A halt that begins somewhere in a bar also ends at a moment known only to within that bar's length."""

from msgspec import Struct

from state_machines.venues.machine import Venue


class InexactTimers(Struct):
    """The uncertainty of each pending timer, by venue and due time.

    Venues are kept apart because one venue's inexact timer may fall on the instant of another's exact cutoff.
    """

    lengths_ns: dict[str, dict[int, int]] = {}

    def record(self, venue: Venue, inexact_ns: int) -> None:
        """Call after the venue settles. Each new timer inherits `inexact_ns`, the current time's uncertainty."""
        known = self.lengths_ns.get(venue.name, {})
        coming = (due_ns for due_ns in venue.floating_timers() if due_ns and due_ns > venue.now_ns)
        self.lengths_ns[venue.name] = {due_ns: known.get(due_ns, inexact_ns) for due_ns in coming}

    def at(self, venue: Venue, now_ns: int) -> int:
        """The uncertainty of the venue's timers that are due now. Call before the venue settles."""
        names = (venue.name, "NYSE") if venue.state == "nyse_halt" else (venue.name,)
        return max(self.lengths_ns.get(name, {}).get(now_ns, 0) for name in names)
