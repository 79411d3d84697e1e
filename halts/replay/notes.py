"""Tells the user where a replay goes beyond what its data can show."""

from collections.abc import Callable, Sequence
from datetime import date

from halts.engine.control import EngineControl
from halts.readers import days
from halts.replay.player import Step
from halts.rulebooks.rulebook import Rulebook
from state_machines.events import Bar, Reference, Reopened
from state_machines.rules.day import Rules
from state_machines.status import Status
from state_machines.symbols.contracts import Symbols
from state_machines.units import NEW_YORK, Instant


class ReplayNotes:
    def __init__(
        self, control: EngineControl, rulebook: Rulebook, prior_closes: Sequence[Reference], note: Callable[[str], None]
    ) -> None:
        self._control, self._note = control, note
        self._prior_closes = {(given.symbol, given.date): given.price for given in prior_closes}
        self._own_rules = Rulebook() if rulebook.as_of or rulebook.path else None
        self._date: date | None = None
        self._under_other_rules: set[str] = set()  # The venues whose halts follow other rules than the day's own.
        self._counterfactual = False

    def on_step(self, step: Step) -> None:
        for alert in self._control.take_alerts():
            self._note(f"Alert at {alert.time.to_datetime(NEW_YORK):%Y-%m-%d %H:%M:%S} New York time: {alert.text}")
        if isinstance(step.event, Reopened) and step.event.assumed:
            self._note(
                "No source reports the stocks' reopening, so it is assumed; --reopen-delay sets how long it takes."
            )
        if isinstance(step.event, Reference) and self._prior_closes:
            self._on_reference(step.event)
        if self._own_rules and self._control.day.date != self._date:
            self._begin_day(self._own_rules)
        for record in step.outputs:
            if (
                isinstance(record, Status)
                and record.state == "halted"
                and record.reason in ("circuit_breaker", "limit")
            ):
                self._on_halt(record, step)

    def _on_reference(self, event: Reference) -> None:
        day = self._control.schedule.date_of_reference(event)
        if self._prior_closes.get((event.symbol, day), event.price) != event.price:
            self._note(
                f"A source gives {event.price} as {event.symbol}'s reference for {day}, which replaces --prior-close."
            )

    def _begin_day(self, own_rules: Rulebook) -> None:
        day = self._control.day
        self._date = day.date
        own = _halting_rules(own_rules.rules(day.date), own_rules.symbols) if day.date >= own_rules.first_date else {}
        applied = _halting_rules(day.rules, self._control.symbols)
        self._under_other_rules = {venue for venue, rules in applied.items() if rules != own.get(venue)}
        if "NYSE" in self._under_other_rules and str(day.date) in days.names() and days.load(str(day.date)).halted:
            self._note(f"{day.date} had a real halt, so its later prices are not what these rules would have seen.")

    def _on_halt(self, record: Status, step: Step) -> None:
        event, hours = step.event, self._control.day.nyse
        if daily := isinstance(event, Bar) and event.time <= hours.start_ns and event.end >= hours.end_ns:
            self._note(
                "A daily bar cannot show the time of day. Its halts are placed at the open, and show only which levels "
                "the day's range reached."
            )
        elif record.subject == "NYSE" and record.level and record.window:
            self._note_spanned_cutoff(record.level, *record.window)
        cause = "NYSE" if record.reason == "circuit_breaker" else record.subject
        if cause in self._under_other_rules and not self._counterfactual:
            self._counterfactual = True
            when = f"{record.time.to_datetime(NEW_YORK):%Y-%m-%d{'' if daily else ' %H:%M New York time'}}"
            self._note(
                f"Counterfactual from {when}: this halt comes from other rules than the day's own, and the prices "
                "after it are not what would have traded."
            )

    def _note_spanned_cutoff(self, level: int, start_ns: int, end_ns: int) -> None:
        day = self._control.day
        for band in day.rules.nyse.levels[level - 1].halts:
            clock = band.before or band.through
            if clock and start_ns < (cutoff_ns := day.at(clock, day.rules.nyse, band.on_early_close)) < end_ns:
                self._note(
                    f"The bar that reaches level {level} spans the cutoff of "
                    f"{Instant(cutoff_ns).to_datetime(NEW_YORK):%Y-%m-%d %H:%M} New York time. The level is taken as "
                    "reached before it; if it came after, the halt would differ or not happen. Shorter bars would tell."
                )
                return


def _halting_rules(rules: Rules, symbols: Symbols) -> dict[str, object]:
    followed = [rules.contracts[symbol] for symbol, each in symbols.contracts.items() if each.leads_options]
    futures = {each.subject: rules.contracts[symbol] for symbol, each in symbols.contracts.items()}
    return {"NYSE": (rules.nyse.index, rules.nyse.levels), "CBOE": (followed, rules.cboe), **futures}
