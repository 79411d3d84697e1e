"""The failover table, with no server and no clock.

Each line of a script is a time in seconds, an event, and the state and action that must follow.
"""

import pytest

from halts.service.failover.coordinator import Coordinator
from halts.service.failover.machine import SAME, FailoverMachine
from halts.store.timeouts import Timeouts
from tests.service.failover import diagram

STATES = {state for row in FailoverMachine.TABLE for state in row.sources.split()}
START = """
    0 polled        starting  read_archive
    0 archive_read  resyncing compare
"""
STANDBY = f"""{START}
    0 redis_ahead   resyncing resync
    0 synced        standby   claim
    0 lease_refused standby   follow
"""
LEADER = f"""{START}
    0 redis_empty   resyncing publish_blank
    0 lease_won     leading   lead
"""
SCRIPTS = {
    "a standby takes a free lease": f"""{STANDBY}
        1 polled      standby compare
        1 redis_ahead standby sync
        1 synced      standby claim
        1 lease_won   leading lead
    """,
    "after an error a standby checks its replica once, and claims only after the grace": f"""{STANDBY}
        1   redis_error resyncing -
        1   redis_ahead resyncing resync
        1.5 synced      deferring follow
        1.7 redis_ahead deferring sync
        1.7 synced      deferring follow
        1.9 synced      standby   claim
    """,
    "an error at the start does not skip the archive or the grace": """
        0   redis_error  starting  -
        0.1 polled       starting  read_archive
        0.1 archive_read resyncing compare
        0.1 redis_level  resyncing resync
        0.1 synced       deferring follow
    """,
    "the last leader needs no grace until it is refused the lease": f"""{LEADER}
        1 redis_error   deposed    -
        1 redis_level   deposed    resync
        1 synced        reclaiming claim
        1 redis_error   deposed    -
        1 redis_ahead   deposed    resync
        1 synced        reclaiming claim
        1 redis_ahead   reclaiming sync
        1 synced        reclaiming claim
        1 lease_refused standby    follow
        1 redis_behind  restoring  pause
    """,
    "the last leader restores lost commits at once": f"""{LEADER}
        1 fenced       deposed -
        1 redis_behind deposed seize
        1 lease_won    leading lead
    """,
    "a standby restores lost commits after the grace": f"""{STANDBY}
        1   redis_behind restoring pause
        1.7 redis_behind restoring pause
        1.9 redis_behind restoring seize
        1.9 redis_behind restoring seize
        1.9 lease_won    leading   lead
    """,
    "a standby that sees another instance restore Redis checks its replica": f"""{STANDBY}
        1   redis_behind restoring pause
        1.1 redis_ahead  resyncing resync
        1.1 synced       deferring follow
    """,
    "lost keys are written again, even after an error": f"""{LEADER}
        1 keys_missing keys_lost -
        1 redis_error  keys_lost -
        1 redis_level  deposed   republish
        1 lease_won    leading   lead
    """,
    "lost keys are left to an instance that has led since": f"""{LEADER}
        1 keys_missing keys_lost -
        1 redis_ahead  deposed   resync
    """,
    "a leader reloads after a fault in the engine, and leads again": f"""{LEADER}
        1 engine_fault deposed    -
        1 redis_ahead  deposed    resync
        1 synced       reclaiming claim
    """,
    "the archive fills a gap only when the lease has long been free": f"""{STANDBY}
        1   gap             unloadable pause
        4   gap             unloadable pause
        5   gap_with_leader unloadable pause
        8   gap             unloadable pause
        8.3 gap             unloadable load_archive
        8.3 synced          standby    claim
    """,
}
SYNC = {"synced", "gap", "gap_with_leader"}
# The events in which each action of `Coordinator` can end. Any action can also end in a Redis error.
OUTCOMES = {
    "poll": {"polled"},
    "read_archive": {"archive_read"},
    "compare": {"redis_empty", "redis_behind", "redis_level", "redis_ahead"},
    "sync": SYNC,
    "resync": SYNC | {"keys_missing"},
    "load_archive": {"synced"},
    "claim": {"lease_won", "lease_refused"},
    "lead": {"fenced", "keys_missing", "engine_fault"},
    **{action: {"lease_won"} for action in ("publish_blank", "republish", "seize")},
    **{action: set() for action in ("pause", "follow")},
}


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script(name):
    machine = FailoverMachine(Timeouts())
    for line in filter(str.strip, SCRIPTS[name].splitlines()):
        now_s, event, *expected = line.split()
        action = machine.handle(event, float(now_s))
        assert [machine.state, action or "-"] == expected, line


def steps():
    """Each pair of a state and an action that the service can be in."""
    yield from ((state, "poll") for state in STATES - {"leading"})
    for row in FailoverMachine.TABLE:
        for source in row.sources.split() if row.then else ():
            yield source if row.dest == SAME else row.dest, row.then


def test_every_outcome_of_every_action_has_a_row():
    handled = {
        (state, event)
        for row in FailoverMachine.TABLE
        for state in row.sources.split()
        for event in row.on.split()
        if not row.when
    }
    needed = {(state, event) for state, action in steps() for event in OUTCOMES[action] | {"redis_error"}}
    # Redis is "empty" only to an instance with no replica. Only a last leader has a pending commit to find keys lost.
    impossible = {("restoring", "redis_empty"), ("keys_lost", "redis_empty"), ("resyncing", "keys_missing")}
    assert needed - handled == impossible
    assert all(callable(getattr(Coordinator, action)) for action in OUTCOMES)


def test_only_winning_the_lease_makes_a_leader():
    assert {row.on for row in FailoverMachine.TABLE if row.dest == "leading" or row.then == "lead"} == {"lease_won"}


def test_the_architecture_page_is_current():
    page = diagram.PAGE.read_text()
    assert page == diagram.current_page(), "run python -m tests.service.failover.diagram"
    assert [state for state in STATES if f"| `{state}` |" not in page] == []
