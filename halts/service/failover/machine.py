"""When an instance stands by, leads or repairs Redis: one table of transitions, run by `transitions`.

The machine does no I/O and reads no clock. It is given an event, takes the first row that matches, and returns the
name of that row's action. `Coordinator` performs the action on Redis, and the outcome is the next event.
docs/architecture.md describes each state, and draws the table.
"""

from functools import partial
from typing import Literal, NamedTuple

from transitions import Machine

from halts.store.timeouts import Timeouts

Event = Literal[
    "polled",  # The commit position in Redis has been read.
    "archive_read",
    "redis_empty",  # Neither Redis nor this instance has any state.
    "redis_behind",  # Redis lacks a commit that it once confirmed to this instance.
    "redis_level",  # Redis and the replica are at the same commit.
    "redis_ahead",  # Redis has a commit that this instance lacks.
    "synced",  # The replica has every commit that the poll found.
    "gap",  # The snapshot and the journal do not reach the commit position, and nobody holds the lease.
    "gap_with_leader",  # The same, but the lease is held.
    "lease_won",
    "lease_refused",
    "fenced",  # Redis refused the leader's commit.
    "keys_missing",  # A commit found that keys have been deleted or evicted.
    "engine_fault",
    "redis_error",
]

SAME = "="  # How `transitions` writes a destination that is the source.


class Row(NamedTuple):
    sources: str  # Space-separated states.
    on: str  # Space-separated events.
    dest: str
    then: str | None = None  # The method of `Coordinator` to call next. With none, the instance polls again.
    when: str | None = None  # A method of the machine that must also return true.
    timer: str | None = None  # The attribute of `Timeouts` that says how long the wait that starts here lasts.


FOLLOWER = "resyncing deferring standby unloadable"
LAST_LEADER = "deposed keys_lost reclaiming"


class FailoverMachine:
    INITIAL = "starting"
    TABLE = (
        # Every poll compares Redis with the replica. The first poll consults the archive beforehand.
        Row("starting", "polled", SAME, "read_archive"),
        Row("starting", "archive_read", "resyncing", "compare"),
        Row(f"{FOLLOWER} {LAST_LEADER} restoring", "polled", SAME, "compare"),
        # Redis has lost data. The last leader writes its state back at once, and any other instance after the grace.
        Row(f"{FOLLOWER} deposed reclaiming", "redis_empty", SAME, "publish_blank"),
        Row(LAST_LEADER, "redis_behind", "deposed", "seize"),
        Row(FOLLOWER, "redis_behind", "restoring", "pause", timer="grace_s"),
        Row("restoring", "redis_behind", SAME, "seize", when="wait_is_over"),
        Row("restoring", "redis_behind", SAME, "pause"),
        Row("keys_lost", "redis_level", "deposed", "republish"),
        # Redis is whole. After any failure it may hold another history, so the replica is checked before it follows.
        Row("deposed keys_lost", "redis_level redis_ahead", "deposed", "resync"),
        Row("resyncing restoring", "redis_level redis_ahead", "resyncing", "resync"),
        Row("deferring standby unloadable reclaiming", "redis_level redis_ahead", SAME, "sync"),
        # The state cannot be loaded. The archive is the last resort, once no leader has appeared to repair the gap.
        Row("unloadable", "gap", SAME, "load_archive", when="wait_is_over"),
        Row("unloadable", "gap", SAME, "pause"),
        Row(f"{FOLLOWER} deposed reclaiming", "gap gap_with_leader", "unloadable", "pause", timer="repair_s"),
        # An instance asks for the lease only when its replica is current.
        Row("deposed reclaiming", "synced", "reclaiming", "claim"),
        Row("resyncing deferring", "synced", "standby", "claim", when="wait_is_over"),
        Row("resyncing deferring", "synced", "deferring", "follow"),
        Row("standby unloadable", "synced", "standby", "claim"),
        Row("standby reclaiming", "lease_refused", "standby", "follow"),
        Row(f"{FOLLOWER} deposed reclaiming restoring", "lease_won", "leading", "lead"),
        # Failures. The last leader keeps its precedence until it is refused the lease.
        Row("leading", "fenced engine_fault", "deposed"),
        Row("leading deposed", "keys_missing", "keys_lost"),
        Row("leading deposed reclaiming", "redis_error", "deposed"),
        Row("keys_lost", "redis_error", SAME),
        Row("starting", "redis_error", SAME, timer="grace_s"),
        Row(f"{FOLLOWER} restoring", "redis_error", "resyncing", timer="grace_s"),
    )
    state: str

    def __init__(self, timeouts: Timeouts) -> None:
        self._timeouts = timeouts
        self._now_s = self._deadline_s = 0.0
        self._action: str | None = None
        states = dict.fromkeys(state for row in self.TABLE for state in row.sources.split())
        self._machine = Machine(self, states=list(states), initial=self.INITIAL, auto_transitions=False)
        for row in self.TABLE:
            for event in row.on.split():
                take = partial(self._take, row)
                self._machine.add_transition(event, [*row.sources.split()], row.dest, conditions=row.when, after=take)

    def handle(self, event: Event, now_s: float) -> str | None:
        """Take the first row that matches, and return its action. An event that has no row raises MachineError."""
        self._now_s = now_s
        self._machine.events[event].trigger(self)
        return self._action

    def wait_is_over(self) -> bool:
        return self._now_s >= self._deadline_s

    def _take(self, row: Row) -> None:
        self._action = row.then
        if row.timer:
            self._deadline_s = self._now_s + getattr(self._timeouts, row.timer)
