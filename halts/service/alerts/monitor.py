"""Decides every alert. docs/runbook.md describes them.

Most alerts are about a condition, such as a stale feed, and stay open until it ends. The others are one-off notices.
The leader commits the open alerts with the records, so the next leader neither loses nor repeats an alert.
"""

import secrets
import time
from collections.abc import Callable, Iterable, Iterator, Mapping

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from halts.engine import codec
from halts.engine.control import EngineControl
from halts.engine.effects.describe import end_of
from halts.parsing import from_text
from halts.service.alerts.next_steps import next_step
from state_machines.status import Alert, AlertKind, Status
from state_machines.subjects import CLASS_PREFIX, is_security
from state_machines.symbols.spellings import readings
from state_machines.units import Instant, price_text

NEAR_SHARE = 0.01  # A price is near a level when within this fraction of the reference.
# A condition that returns this soon after its end is flapping, and must then stay away this long to count as over.
STEADY_S = 300
# Notices of one kind beyond this many in a minute are summarised in one alert at the end of the minute.
BURST, BURST_S = 5, 60
# Stocks can pause by the hundred all day, so pauses are counted apart from other halts, and over a longer time.
PAUSES_S = 15 * 60
PAUSE_TOPICS = {"halt": "pause", "halt_over": "pause_over"}
PROCESS_STARTED_S = time.time()

# Each kind of alert that stays open, and the kind that announces its end. `near_level` ends with no announcement.
ENDS: dict[AlertKind, AlertKind | None] = {
    "halt": "halt_over",
    "near_level": None,
    "limit": "limit_over",
    "stale_feed": "fresh_feed",
    "suspect": "suspect_over",
    "no_reference": "no_reference_over",
    "disk": "disk_over",
}
_BEGUN_BY = {end: kind for kind, end in ENDS.items()}


class _Open(Struct):
    alert: Alert
    about: str  # Details such as a halt's level. If they change, the alert is raised again.
    flapping: bool
    ending: Alert | None = None  # The alert for the condition's end, held back while the condition flaps.
    ends_s: float = 0


class _Burst(Struct):
    began_s: float
    count: int = 0
    held: list[Alert] = []  # The latest notices that were not raised on their own.


class _StoredState(Struct):
    format: int = 1
    leader: str | None = None
    led_at_s: float | None = None  # When `leader` last stored this state. Releases before 0.3.0 did not store it.
    open: dict[str, _Open] = {}
    ended_s: dict[str, float] = {}
    bursts: dict[str, _Burst] = {}


class Alerts:
    def __init__(
        self, stored: bytes | None, control: EngineControl, now_s: Callable[[], float] = time.time, flags: str = ""
    ) -> None:
        """`flags` end each command that an alert gives, and direct it to this service."""
        self._flags = flags
        self._control, self._now_s, self._raised, self._changed = control, now_s, list[Alert](), False
        try:
            self._state = msgspec.json.decode(stored or b"{}", type=_StoredState, dec_hook=from_text)
        except ValueError:  # The stored state is unreadable, so alerts that are still open are raised again.
            self._state = _StoredState()
        # For each halted subject, whether its halt is a volatility pause.
        self._halted = {
            record.subject: record.kind == "luld" for record in control.records() if record.state == "halted"
        }
        self._venues: dict[str, Status] = {}  # Each venue's record, as of the output that is being read.

    def take(self) -> tuple[list[Alert], bytes | None]:
        """The alerts raised since the last call, and the state to store for the next leader if it has changed."""
        raised, changed, self._raised, self._changed = self._raised, self._changed, [], False
        return raised, self.state() if changed else None

    def state(self) -> bytes:
        """The state to store. It is also stored with each heartbeat, to record when this instance last led."""
        self._state.led_at_s = self._now_s()
        return codec.encode(self._state)

    def open(self) -> list[Alert]:
        flapping_note = "This has stopped for now, but has been coming and going. "
        return [
            replace(each.alert, text=flapping_note * bool(each.ending) + each.alert.text)
            for each in self._state.open.values()
        ]

    # Finding the conditions

    def on_leadership(self, name: str, started_s: float = PROCESS_STARTED_S) -> None:
        """An instance that started only after the last leader had stopped is a restart, not a takeover."""
        before, self._state.leader, self._changed = self._state.leader, name, True
        if before not in (None, name):
            text = f"The instance {name} now leads. It has taken over from {before}, which stopped or lost its lease."
            if restart := (self._state.led_at_s or started_s) < started_s:
                text = f"The service has restarted, as the instance {name}."
            self._notice(replace(self._now("leader", "service", text), restart=restart))
        for record in self._control.records():
            if not is_security(record.subject):
                self._on_venue_record(record)

    def on_outputs(self, outputs: Iterable[codec.Output]) -> None:
        """Go through a batch's records and the market's own alerts in order, so that even a brief halt is reported."""
        noted, reported = self._control.take_alerts(), set[object]()
        items: list[Alert | Status] = [*noted, *(output for output in outputs if isinstance(output, Status))]
        for item in sorted(items, key=lambda each: each.time):
            if isinstance(item, Status) and is_security(item.subject):
                self._on_security_record(item, reported)
            elif isinstance(item, Status):
                self._on_venue_record(item)
            elif item.kind in ENDS:
                self._begin(item)
            elif kind := _BEGUN_BY.get(item.kind):
                self._end(kind, item)
            else:
                self._notice(item)

    def check_conditions(self, low_disk: str | None, awaited: Iterable[str] = ()) -> None:
        """Check the conditions that write no record. `awaited` feeds have only just started, and raise no alert yet."""
        near = {
            each.subject: (
                f"The {each.symbol} at {price_text(each.price)} is within {NEAR_SHARE:.0%} "
                f"of {each.target}, {price_text(each.target_price)}.",
                str(each.target_price),
            )
            for each in self._control.distances()
            if each.share <= NEAR_SHARE
        }
        missing = {
            symbol: (f"{symbol} has no reference for {day}.", "")
            for symbol, day in self._control.missing_references().items()
        }
        self._compare("near_level", near, "")
        self._compare("no_reference", missing, "{} now has its reference.", awaited)
        self._compare("stale_feed", dict(self._stale_feeds()), "The {} feed is no longer stale.", awaited)
        self._compare("disk", {"service": (low_disk, "")} if low_disk else {}, "The disk has room again.")
        self._release()

    def _stale_feeds(self) -> Iterator[tuple[str, tuple[str, str]]]:
        for symbol, text in self._control.stale_feeds().items():
            yield symbol, (text, "")
        for name in self._control.stale_lists(self._control.now_ns):
            yield name, (f"The halt list {name} is stale, so every stock and option class is unknown.", "")

    def _on_venue_record(self, record: Status) -> None:
        name = record.subject
        self._venues[name] = record
        state = f"{name} is {record.state}. {record.text}"
        limit = record.limit_down if record.at_limit == "offered" else record.limit_up
        conditions: list[tuple[AlertKind, object, str, object]] = [
            (
                "halt",
                record.state == "halted",
                f"{name} is halted{end_of(record)}. {record.text}",
                (record.reason, record.level, record.until),
            ),
            ("limit", record.at_limit, f"{name} is limit {record.at_limit} at {limit}.", limit),
            ("suspect", record.suspect and name == "NYSE", f"The value behind this halt is in doubt. {state}", ""),
        ]
        for kind, holds, text, about in conditions:
            if holds:
                self._begin(Alert(record.time, kind, name, text), str(about))
            else:
                self._end(kind, Alert(record.time, kind, name, state))

    def _on_security_record(self, record: Status, reported: set[object]) -> None:
        """Raise a single notice for a stock, the other spellings of its symbol and its option class."""
        name, halted = record.subject, record.state == "halted"
        was_pause = self._halted.pop(name, None)
        if halted:
            self._halted[name] = record.kind == "luld"
        if was_pause == self._halted.get(name):
            return
        if (news := (record.time, halted, readings(CLASS_PREFIX + name.partition(":")[2]))) not in reported:
            reported.add(news)
            text, venue = record.text, self._venues.get("CBOE" if name.startswith(CLASS_PREFIX) else "NYSE")
            if not halted and venue and venue.state != "open":  # The record's own text would say that trading resumes.
                text = f"Its own halt is over, but {venue.subject} is {venue.state}{end_of(venue)}."
            alert = Alert(record.time, "halt" if halted else "halt_over", name, f"{name}: {text}")
            self._notice(alert, PAUSE_TOPICS[alert.kind] if self._halted.get(name, was_pause) else None)

    def _compare(
        self, kind: AlertKind, found: Mapping[str, tuple[str, str]], end_text: str, awaited: Iterable[str] = ()
    ) -> None:
        for subject, (text, about) in found.items():
            if subject not in awaited:
                self._begin(alert := self._now(kind, subject, text.strip()), about)
                known = self._state.open[f"{kind} {subject}"]
                known.alert = replace(known.alert, text=_with_step(alert, self._flags))  # Keeps its figures current.
        for each in [each.alert for each in self._state.open.values()]:
            if each.kind == kind and each.subject not in found:
                self._end(kind, self._now(kind, each.subject, end_text.format(each.subject)))

    def _now(self, kind: AlertKind, subject: str, text: str) -> Alert:
        return Alert(Instant(self._control.now_ns or time.time_ns()), kind, subject, text)

    # Raising alerts. The start of a condition is never delayed; only the announcement of its end may be.

    def _begin(self, alert: Alert, about: str = "") -> None:
        topic, state = f"{alert.kind} {alert.subject}", self._state
        known = state.open.get(topic)
        if known is None or known.about != about:
            flapping = alert.kind != "halt" and self._now_s() < state.ended_s.get(topic, 0) + STEADY_S
            state.open[topic] = _Open(self._raise(alert), about, flapping)
        elif known.ending:
            known.ending, self._changed = None, True

    def _end(self, kind: AlertKind, ending: Alert) -> None:
        known = self._state.open.get(topic := f"{kind} {ending.subject}")
        if known and not known.ending:
            known.ending, known.ends_s, self._changed = ending, self._now_s() + STEADY_S, True
            if not known.flapping:
                self._close(topic)

    def _close(self, topic: str) -> None:
        known, self._state.ended_s[topic], self._changed = self._state.open.pop(topic), self._now_s(), True
        if known.ending and (kind := ENDS[known.alert.kind]):
            self._raise(replace(known.ending, kind=kind))

    def _notice(self, alert: Alert, topic: str | None = None) -> None:
        """Notices are counted by `topic`, which by default is their kind."""
        burst, self._changed = self._state.bursts.setdefault(topic or alert.kind, _Burst(self._now_s())), True
        burst.count += 1
        if burst.count <= BURST:
            self._raise(alert)
        else:
            burst.held = [*burst.held[-19:], alert]

    def _release(self) -> None:
        state, now_s = self._state, self._now_s()
        for topic in [topic for topic, each in state.open.items() if each.ending and each.ends_s <= now_s]:
            self._close(topic)
        for topic, burst in list(state.bursts.items()):
            length_s = PAUSES_S if topic in PAUSE_TOPICS.values() else BURST_S
            if now_s < burst.began_s + length_s:
                continue
            del state.bursts[topic]
            self._changed = True
            if burst.held:
                last, names = burst.held[-1], ", ".join(dict.fromkeys(each.subject for each in burst.held))
                span = "one minute" if length_s == 60 else f"{length_s // 60} minutes"
                text = f"{burst.count - BURST} more {topic} alerts came in {span}, the latest about {names}."
                self._raise(replace(last, text=f"{text} The last was: {last.text}"))

    def _raise(self, alert: Alert) -> Alert:
        self._raised.append(alert := replace(alert, text=_with_step(alert, self._flags), id=secrets.token_hex(8)))
        self._changed = True
        return alert


def _with_step(alert: Alert, flags: str) -> str:
    return f"{alert.text} {next_step(alert, flags)}"


def no_leader(last_beat: str, time_ns: int) -> Alert:
    """Only a leader can store an alert, so every instance's webhook sends `no_leader` itself, with the same id."""
    text = "No instance leads, or Redis is out of reach. Every status is unknown, and no other alert can be raised."
    alert = Alert(Instant(time_ns), "no_leader", "service", text, f"no-leader-{last_beat}")
    return replace(alert, text=_with_step(alert, ""))


def leader_again(lost: Alert, leader: str, time_ns: int) -> Alert:
    text = f"The service is back, and the instance {leader} leads. Send again any command that failed meanwhile."
    return Alert(Instant(time_ns), "leader", "service", text, f"{lost.id}-over")
