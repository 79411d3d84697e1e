"""The names of the keys in Redis. The braces keep them in one cluster slot, so that one script can write them all."""

import re

from halts.errors import InputError
from state_machines.units import quoted

DEFAULT_NAMESPACE = "halts"
MAX_ENTRY_BYTES = 2**20
MAX_ENTRY_LINES = 10_000


class Keys:
    def __init__(self, namespace: str = DEFAULT_NAMESPACE) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.:-]{0,63}", namespace):
            raise InputError(f"--namespace: expected 1 to 64 letters, digits or _.:-, got {quoted(namespace)}")
        self.namespace = namespace
        prefix = f"{{{namespace}}}:"
        self.events = prefix + "events"
        self.stock_events = prefix + "stock-events"
        self.orders = prefix + "orders"
        self.status = prefix + "status"
        self.changes = prefix + "changes"
        self.stocks = prefix + "stocks"
        self.stock_changes = prefix + "stock-changes"
        self.answers = prefix + "answers"
        self.fills = prefix + "fills"
        self.actions = prefix + "actions"
        self.effects = prefix + "effects"
        self.rejected = prefix + "rejected"
        self.heartbeat = prefix + "heartbeat"
        self.alerts = prefix + "alerts"
        # The remaining keys are private to the service.
        self.open_alerts = prefix + "open-alerts"
        self.low_disk = prefix + "low-disk"
        self.view = prefix + "view"
        self.lease = prefix + "lease"
        self.mark = prefix + "mark"
        self.snapshot = prefix + "snapshot"
        self.next_snapshot = prefix + "next-snapshot"
        self.journal = prefix + "journal"
        self.history = prefix + "history"

    @property
    def caption(self) -> str:
        """Holds a replay's description of its prices, for the dashboard. The service does not use it."""
        return f"{{{self.namespace}}}:caption"

    def feed(self, name: str) -> str:
        """A lock, held by the one process that runs this feed."""
        return f"{{{self.namespace}}}:feed:{name}"

    def presence(self, instance: str) -> str:
        """A channel to which the instance stays subscribed, to show that it is alive."""
        return f"{{{self.namespace}}}:presence:{instance}"

    def webhook(self, digest: str) -> str:
        """Holds the id of the last entry of `alerts` that was delivered to this webhook."""
        return f"{{{self.namespace}}}:webhook:{digest}"

    def all(self) -> list[str]:
        return [key for name, key in vars(self).items() if name != "namespace"]


def id_order(entry_id: str) -> tuple[int, ...]:
    """A stream entry's id as numbers: its arrival in milliseconds, and a count."""
    return tuple(map(int, entry_id.split("-")))
