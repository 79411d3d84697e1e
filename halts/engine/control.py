"""The few changes to an engine that are not events. No part of the public interface."""

from collections.abc import Sequence

from halts.engine.codec import Answer, Output
from halts.engine.engine import Engine
from halts.engine.view import EngineView
from halts.rulebooks.rulebook import Rulebook
from state_machines.events import Event
from state_machines.status import Alert, Status


def restore_as_it_ran(snapshot: bytes, rulebook: Rulebook) -> Engine:
    """Restore a snapshot in order to apply the journal or archive that follows it.

    Unlike `Engine.restore`, this keeps the behaviour of the release that wrote the snapshot, because that release has
    already answered those events.
    """
    return Engine._restore(snapshot, rulebook)


def apply_stored(engine: Engine, event: Event | bytes) -> Sequence[Output]:
    """Apply an event from a journal or an archive. It was accepted once, perhaps by a release with fewer checks."""
    engine._is_replaying = True
    try:
        return engine.apply(event)
    finally:
        engine._is_replaying = False


class EngineControl(EngineView):
    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self._release_1 = engine._release_1
        # Takes (symbol, time_ns, price), and returns False, with nothing applied, unless the tick can change no status.
        # Bound directly, because a wrapper would slow down every tick.
        self.apply_if_quiet = self._market.apply_if_quiet

    @property
    def has_alerts(self) -> bool:
        return bool(self._market.facts.alerts)

    def take_alerts(self) -> list[Alert]:
        """Remove and return the alerts that the market has raised since the last call."""
        alerts = list(self._market.facts.alerts)
        self._market.facts.alerts.clear()
        return alerts

    def take_dropped_subjects(self) -> list[str]:
        """The stocks and classes whose old open status records have been dropped since the last call."""
        market = self._market
        dropped, market.backlog.dropped = market.backlog.dropped, {}
        return [subject for subject in dropped if subject not in market.ledger.latest]

    def refresh(self) -> list[Status]:
        """Bring every status into line with the engine's rulebook, and return the records of what changed."""
        self._release_1.end()
        return self._market.refresh()

    def pin_gate_decisions(self, answers: Sequence[Answer], limit: int) -> None:
        """Make each request trade or not as its answer says, whatever the status. The latest `limit` are kept."""
        self._exchange.gate.market_orders.pin(answers, limit)
        pinned = self._exchange.gate.pinned
        pinned.update((each["id"], each.get("outcome") not in ("halted", "rejected", "queued")) for each in answers)
        for request_id in list(pinned)[:-limit]:
            del pinned[request_id]

    def unpin_gate_decisions(self) -> None:
        """Let the status alone decide again which classes may trade."""
        self._exchange.gate.pinned.clear()
        self._exchange.gate.market_orders.pinned.clear()
        self._exchange.check_gate()
