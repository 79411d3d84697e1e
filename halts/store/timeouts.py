"""How long an instance of the service waits for Redis and for other instances. Only tests change these times."""

from msgspec import Struct


class Timeouts(Struct, kw_only=True):
    # The lease expires this long after the leader's last commit.
    lease_s: float = 1.2
    # How long a standby waits for a new commit before it looks at the lease again.
    poll_s: float = 0.05
    # After Redis fails, a standby gives the last leader this long to return, since that leader's state is the newest.
    grace_s: float = 0.8
    # Waits between retries grow in multiples of this step.
    retry_step_s: float = 0.05
    # The longest wait after a Redis error. It is shorter than the grace, so that the last leader returns first.
    retry_error_s: float = 0.5
    # The longest wait after a refused commit. It is long, to spare a Redis that is short of memory.
    retry_refused_s: float = 2
    # An instance that finds Redis empty starts a blank history. For this long, an older history may replace it.
    blank_history_s: float = 60
    # A leader takes a snapshot this often even with no input, which Redis may be refusing because it is full.
    idle_snapshot_s: float = 3

    @property
    def repair_s(self) -> float:
        """How long an instance that holds the state may need to win the lease and write a lost snapshot again."""
        return self.lease_s + self.retry_refused_s
