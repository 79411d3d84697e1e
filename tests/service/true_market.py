"""A made-up market that really halts, beside a service whose feeds, operator and process all fail.

The truth is an engine that gets every price on time. The service is the real ingress on a wall clock that the
simulator moves, with its journal and snapshots. Each day covers the 40 minutes around one fall.
"""

import math
import time
from datetime import date
from random import Random

from halts import Engine, Status
from halts.engine import codec
from halts.engine.control import apply_stored
from halts.rulebooks.rulebook import Rulebook
from halts.service.clock import WallClock
from halts.service.error_log import ErrorLog
from halts.service.instance import Instance
from halts.service.leader.ingress import Ingress
from halts.service.leader.input_reader import Entry
from halts.service.watches import Watches
from halts.store.archive import CommitPosition
from halts.store.heartbeat import Heartbeat
from halts.store.journal import Batch
from state_machines.rules.schedule import Schedule
from state_machines.subjects import VENUES
from state_machines.units import MINUTE_NS, SECOND_NS, Instant
from tests.insides import market_of

RULES = Rulebook()
SCHEDULE = Schedule(RULES)
MARK = CommitPosition(origin_ns=0, epoch="", clock="wall", rules="")
STEP_NS, STEPS = 40 * SECOND_NS, 60
STALE_NS = 90 * SECOND_NS
FIRST_VALUE_NS = 5 * SECOND_NS
# The trade date, and the prior closes of the DJIA and the S&P 500.
ERAS = [(date(2003, 10, 15), 9800, 1050), (date(2009, 7, 15), 8400, 900), (date(2020, 3, 9), 25800, 2970)]
ERAS += [(date(2025, 4, 7), 38300, 5070)] * 2
INDEX_FAULTS = ("none", "dies", "gap", "lags", "freezes", "spikes", "is rejected", "late start")
FACTS = (
    "state",
    "reason",
    "level",
    "until",
    "rest_of_day",
    "levels_reached",
    "triggers",
    "limit_down",
    "index_exercise",
)


def event(time_ns, kind, **fields):
    return {"time": str(Instant(time_ns)), "type": kind, **fields}


class Service:
    def __init__(self, now_ns, stale_after):
        self.now_ns, self.records, self.answers = now_ns, {}, []
        watches = Watches(stale_after, RULES.symbols, by_default=True)
        self.instance = Instance("", WallClock(None, lambda: self.now_ns), watches, ErrorLog(1))
        self.snapshot, self.journal = Engine(RULES).snapshot(), []
        self.restart()

    def restart(self):
        self.engine = Engine.restore(self.snapshot, RULES)
        for line in self.journal:
            apply_stored(self.engine, line)
        self.market, self.ingress = market_of(self.engine), Ingress(self.engine, self.instance)

    def take_snapshot(self):
        self.snapshot, self.journal = self.engine.snapshot(), []

    def take(self, now_ns, events, *, commit=True):
        self.now_ns, batch = now_ns, Batch(MARK)
        self.ingress.advance_time(now_ns, batch)
        self.ingress.update_watches(batch)
        entry = Entry("events", f"{now_ns // 10**6}-0", b"\n".join(map(codec.encode, events)))
        self.ingress.take(entry, 0, math.inf, batch, orders_only=False)
        if commit:
            self.journal += batch.lines
            self.records |= {each.subject: each for each in batch.outputs if isinstance(each, Status)}
            self.answers = [each for each in batch.outputs if isinstance(each, dict)]

    def surfaces(self, hub, subject):
        """Whether each surface says that the subject is open. `hub` is both a client and the HTTP server's state."""
        stale, is_class = self.market.facts.lists.stale(self.now_ns), subject.startswith("CBOE:")
        beat = Heartbeat(
            epoch="", seq=0, time=None, feeds={}, stale=stale, beat=0, clock="events", lag_s=0, leader="", rules=""
        )
        hub._apply_records([*self.records.values()], whole=True)
        hub._apply_heartbeat(beat, time.monotonic())
        record, served = self.records.get(subject), hub.all_statuses().get(subject)
        said = {"client": bool(hub.may_trade(subject)), "HTTP": served is not None and served.state == "open"}
        if not is_class:  # A class may have no record, so a plain subscriber goes by the heartbeat's `stale`.
            said["record"] = record.state == "open"
        if subject.startswith("CBOE"):
            order = {"class": "XYZ" if is_class else "OEX", "series": "A", "side": "buy", "size": 1, "price": 1}
            self.take(self.now_ns, [event(self.now_ns, "order", id=f"{subject} {self.now_ns}", **order)])
            said["gate"] = self.answers[0]["outcome"] != "halted"
        return said


class Day:
    def __init__(self, seed, hub, stale_after=()):
        self.random = random = Random(seed)
        self.hub, self.stale_after = hub, stale_after
        self.date, djia, spx = ERAS[seed % len(ERAS)]
        self.closes = {"DJIA": djia, "SPX": spx, "ES": spx, "YM": djia}
        day = SCHEDULE.day(self.date)
        self.index = day.rules.nyse.index
        self.start_ns = day.nyse.start_ns + random.randrange(0, 345) * MINUTE_NS
        self.cutoff_ns = day.nyse.end_ns - 35 * MINUTE_NS  # A fall that is first seen later halts nothing.
        self.truth = Engine(RULES)
        self.fault, self.fault_step = random.choice(INDEX_FAULTS), random.randrange(3, 30)
        self.fault_steps, self.lag_steps = random.randrange(2, 20), random.randrange(1, 6)
        self.es_dies_at, self.list_dies_at = (random.choice((STEPS, STEPS, random.randrange(STEPS))) for _ in range(2))
        self.class_halts_at = random.choice((STEPS, random.randrange(35, STEPS)))
        self.falls_at, self.depth = random.randrange(5, 30), random.choice((0, 1, 1, 1, 2, 3))
        self.bounces = random.random() < 0.5
        self.official_after_ns = random.randrange(1, 20) * MINUTE_NS
        self.false_breaker_at = random.choice((-9, -9, random.randrange(self.falls_at - 2)))
        self.wrong_opens, self.checks = [], 0

    def references(self, now_ns):
        return [event(now_ns, "reference", symbol=s, price=p, date=str(self.date)) for s, p in self.closes.items()]

    def share(self, step):
        """Every price at this step, as a share of its prior close. The fall reaches a new level every eight steps."""
        level = min(self.depth, (step - self.falls_at) // 8 + 1) if step >= self.falls_at else 0
        if not level:
            return 0.98 + step / 40_000
        trigger = self.triggers[level - 1] / self.closes[self.index]
        has_bounced = self.bounces and step > self.falls_at + (level - 1) * 8
        return trigger + (0.004 if has_bounced else -0.002) + step / 40_000

    def prices(self, step):
        now_ns, share = self.start_ns + step * STEP_NS, self.share(step)
        symbols = (self.index, "ES", "YM")
        return [event(now_ns, "price", symbol=s, price=f"{self.closes[s] * share:.2f}") for s in symbols]

    def index_feed(self, step, value):
        """What the service receives in place of the index's true value."""
        since, now_ns = step - self.fault_step, self.start_ns + step * STEP_NS
        if since < 0 or (since >= self.fault_steps and self.fault != "dies"):
            return [value]
        match self.fault:
            case "dies" | "gap":
                return []
            case "lags":
                return [self.prices(step - self.lag_steps)[0]] if since >= self.lag_steps else []
            case "freezes":
                return [value | {"price": self.prices(self.fault_step - 1)[0]["price"]}]
            case "is rejected":
                return [value | {"price": "1"}]
            case "spikes" if since == 0:
                stamps = [str(Instant(now_ns - seconds * SECOND_NS)) for seconds in (2, 1)]
                low = self.triggers[self.random.randrange(2)] - 1
                return [value | {"time": stamps[0]}, value | {"time": stamps[1], "price": low}, value]
        return [value]

    def mistake(self, now_ns):
        """An operator's mistake, which must not open anything."""
        typo = round(self.closes[self.index] * self.random.choice((0.1, 0.5, 10)))
        return self.random.choice(
            [
                event(now_ns, "reference", symbol=self.index, price=typo, date=str(self.date)),
                event(now_ns, "halt", subject="NYSE", until=str(Instant(now_ns + 2 * MINUTE_NS))),
                event(now_ns, "resume", subject=self.random.choice(VENUES), key="another"),
            ]
        )

    def official(self, now_ns, after_ns):
        """The exchanges' `breaker` event for each level that was reached at least `after_ns` ago."""
        hits = enumerate(market_of(self.truth).venues.nyse.triggers.breaches, 1)
        return {
            level: event(now_ns, "breaker", level=level, began=str(Instant(hit.began_ns)))
            for level, hit in hits
            if now_ns >= hit.began_ns + after_ns
        }

    def play(self):
        random, truth = self.random, self.truth
        for each in self.references(self.start_ns):
            truth.apply(each)
        self.triggers = [float(price) for price in truth.status("NYSE").triggers]
        first = self.fault_step + 10 if self.fault == "late start" else 0
        service, entered, halted_ns, heard_ns, last, excused_until_ns = None, set(), {}, 0, None, 0
        for step in range(STEPS):
            now_ns, (value, es, ym) = self.start_ns + step * STEP_NS, self.prices(step)
            listed = [event(now_ns, "halt", subject="CBOE:XYZ")] * (step == self.class_halts_at)
            for each in (value, es, ym, *listed):
                truth.apply(each)
            if step < first:
                continue
            heard = self.index_feed(step, value)
            if heard and heard[-1]["price"] not in (last, "1"):
                heard_ns, last = Instant.parse(heard[-1]["time"]), heard[-1]["price"]
            events = [*heard, ym, *[es] * (step < self.es_dies_at)]
            if step < self.list_dies_at or not service:
                listed += [event(now_ns, "halt", subject="CBOE:XYZ")] * (not service and step > self.class_halts_at)
                events += [*listed, event(now_ns, "feed", name="list", stale_after_s=STALE_NS / SECOND_NS)]
            if not service:
                service, events = Service(now_ns, self.stale_after), self.references(now_ns) + events
            elif random.random() < 0.02:
                events.append(self.mistake(now_ns))
            if step - self.false_breaker_at in (0, 2):  # The operator takes it back before the real fall.
                events.append(event(now_ns, "breaker" if step == self.false_breaker_at else "void", level=1))
            official = self.official(now_ns, self.official_after_ns)
            events += [breaker for level, breaker in official.items() if level not in entered]
            entered |= official.keys()
            if random.random() < 0.015:  # Killed with the events applied, but not committed.
                service.take(now_ns, events, commit=False)
                service.restart()
            service.take(now_ns, events)
            if random.random() < 0.03:
                service.take_snapshot()
            if (nyse := service.records["NYSE"]).reason == "circuit_breaker":
                excused_until_ns = min(nyse.until or now_ns + STEP_NS, now_ns + STEP_NS) + FIRST_VALUE_NS
            awaits_breaker = len(entered) < len(self.official(now_ns, 0))
            hidden = self.bounces or first or now_ns >= self.cutoff_ns
            # docs/trust.md allows a wrong "open" for STALE_NS, after a fall that the feed never showed,
            missed = self.fault not in ("none", "spikes") and hidden and now_ns < heard_ns + STALE_NS
            # and after a deeper level reached during a halt, when the index need send no values.
            excused = awaits_breaker and (missed or (now_ns < excused_until_ns and now_ns >= heard_ns + STEP_NS))
            for subject in (*VENUES, "CBOE:XYZ"):
                record = truth.status(subject)
                if record is None or record.state != "halted":
                    halted_ns.pop(subject, None)
                elif now_ns >= halted_ns.setdefault(subject, now_ns) + STALE_NS and not (excused and subject in VENUES):
                    self.check(service, subject, step)
        return service

    def check(self, service, subject, step):
        # The futures of the old ladders halt on their own prices, and a late start cannot know what those were.
        if self.fault == "late start" and self.date.year < 2013 and subject in ("CME", "CBOT"):
            return
        self.checks += 1
        said = service.surfaces(self.hub, subject)
        self.wrong_opens += [(subject, surface, step) for surface, is_open in said.items() if is_open]

    def correct(self, service):
        """The feeds come back, and the operator puts the day right. Gives what then differs from the truth."""
        now_ns, prices = self.start_ns + STEPS * STEP_NS, self.prices(STEPS)
        for each in prices:
            self.truth.apply(each)
        official = self.official(now_ns, 0)
        voids = [event(now_ns, "void", level=len(official) + 1)] * (len(official) < len(self.triggers))
        service.take(now_ns, [*prices, *voids, *official.values(), event(now_ns, "resume", subject="NYSE")])
        has_whole_past = self.date.year >= 2013 or (self.fault != "late start" and self.es_dies_at == STEPS)
        return [
            (subject, name, getattr(ours, name), getattr(true, name))
            for subject in (VENUES if has_whole_past else ("NYSE", "CBOE"))
            for ours, true in [(service.records[subject], self.truth.status(subject))]
            for name in FACTS
            if getattr(ours, name) != getattr(true, name)
        ]
