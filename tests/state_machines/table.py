"""Runs a table of actions and results through `halts.Engine`. A row is `TIME ACTION | RESULT; RESULT`.

TIME    Chicago time. `13:00-` is a nanosecond before 13:00 and `13:00+` one after. `on DATE` sets the date.
ACTION  `DJIA 8850` is a price, `offer ES 1000` a quote, `bar SPX OPEN HIGH LOW CLOSE` a five-minute bar. Any other
        word is an event type, followed by its symbol, subject, underlying, price or weight, then by `field=value`.
        `time=` stamps the event earlier or later than the row, at which it arrives.
RESULT  A subject or `answer`, then any of a state, `field=value` and `field~part`. Or `silent`: the action wrote no
        record. Or `rejected WORDS`: it was refused with these words, and changed nothing.
"""

import json
import shlex
from datetime import date, time
from decimal import Decimal
from functools import cache

import pytest

from halts import Engine, Rejected
from halts.rulebooks.rulebook import Rulebook
from state_machines.units import CHICAGO, MINUTE_NS, Instant, local_ns

POSITIONAL = {
    "price": ("symbol", "price"),
    "offer": ("symbol", "ask"),
    "quote": ("symbol",),
    "bar": ("symbol", "open", "high", "low", "close"),
    "reference": ("symbol", "price"),
    "reopened": ("weight",),
    "halt": ("subject",),
    "resume": ("subject",),
    "restrict_exercise": ("underlying",),
    "allow_exercise": ("underlying",),
    "exercise": ("underlying", "expiration"),
    "watch": ("symbol", "stale_after_s"),
    "breaker": ("level",),
    "void": ("level",),
    "clock": (),
    "check": ("subject",),
    "listing": ("subject",),
    "feed": ("name",),
    "band": ("subject", "lower", "upper"),
    "short_restriction": ("subject", "on"),
}
TIMES = ("time", "until", "watch_until", "received", "end", "began", "earliest", "next_open")
WORDS = {"none": None, "true": True, "false": False}

rulebook = cache(Rulebook)


def references(day, **prices):
    """Table rows that set the date and send each symbol's reference at 00:30."""
    return f"on {day}\n" + "".join(f"00:30 reference {symbol} {price}\n" for symbol, price in prices.items())


def play(*tables, rules=None):
    """Run the tables' rows in order on a new engine, check each result, and return the engine."""
    player = _Player(Engine(rulebook(rules)))
    rows = [row.strip() for row in "\n".join(tables).splitlines() if row.strip()]
    assert any("|" in row for row in rows), "the table checks nothing"
    for row in rows:
        try:
            player.row(row)
        except Exception as error:
            error.add_note(f"in the row: {row}")
            raise
    return player.engine


class _Player:
    """Turns each row into an event, and checks the row's expected results."""

    def __init__(self, engine):
        self.engine, self.date, self.requests = engine, None, 0

    def instant(self, text):
        nudge_ns = {"-": -1, "+": 1}.get(text[-1], 0)
        return Instant(local_ns(self.date, time.fromisoformat(text.rstrip("+-")), CHICAGO) + nudge_ns)

    def row(self, row):
        left, _, right = row.partition("|")
        when, *action = shlex.split(left)
        if when == "on":
            self.date = date.fromisoformat(action[0])
            return
        now = self.instant(when)
        results = [shlex.split(result) for result in right.split(";") if result.strip()]
        outputs = self.engine.apply({"time": str(now), "type": "clock"})
        if results and results[0][0] == "rejected":
            before = self.engine.snapshot()
            with pytest.raises(Rejected, match=" ".join(results.pop(0)[1:]) or None):
                self.engine.apply(self.event(now, action))
            assert self.engine.snapshot() == before
        elif action:
            outputs = self.engine.apply(self.event(now, action))
        for subject, *claims in results:
            if subject == "silent":
                assert not outputs, f"expected no record, got {outputs}"
            else:
                self.check(outputs[-1] if subject == "answer" else self.engine.status(subject), claims)

    def event(self, now, action):
        kind, *words = action if action[0] in POSITIONAL else ("price", *action)
        fields = dict(zip(POSITIONAL[kind], words, strict=False))
        fields |= dict(word.split("=", 1) for word in words[len(fields) :])
        event = {"time": str(now), "type": "quote" if kind == "offer" else kind}
        if kind == "bar":
            start = self.instant(fields["time"]) if "time" in fields else now
            event["end"] = str(Instant(start + 5 * MINUTE_NS))
        if kind in ("exercise", "check"):
            event["id"] = self.requests = self.requests + 1
        if kind == "exercise":
            event |= {"kind": "index", "style": "american", "settlement": "cash"}
        if "time" in fields and self.instant(fields["time"]) > now:
            event["received"] = str(now)
        for name, text in fields.items():
            if name in TIMES:
                event[name] = str(self.instant(text))
            elif name in ("weight", "levels", "level", "size", "stale_after_s", "tier", "leverage"):
                event[name] = json.loads(text)
            elif name == "covers":
                event[name] = [topic for topic in text.split(",") if topic]
            else:
                event[name] = WORDS.get(text, text)
        return event

    def check(self, output, claims):
        assert output is not None, "the subject has no record"
        for claim in claims:
            name, sign, text = claim.partition("~" if "~" in claim else "=")
            if not sign:
                name, text = "state", claim
            actual = output[name] if isinstance(output, dict) else getattr(output, name)
            if isinstance(actual, str) and name in (*TIMES, "lower", "upper"):  # An answer holds these as text.
                actual = Instant.parse(actual) if name in TIMES else Decimal(actual)
            holds = text in actual if sign == "~" else self.equal(name, actual, text)
            assert holds, f"expected {claim}, got {actual!r} in {output}"

    def equal(self, name, actual, text):
        if text in WORDS or actual is None:
            return text in WORDS and actual is WORDS[text]
        if isinstance(actual, tuple | list):
            parts = text.split(",") if text else []
            return len(parts) == len(actual) and all(map(self.equal, [name] * len(parts), actual, parts))
        if isinstance(actual, Instant):
            return actual == self.instant(text)
        return actual == (text if isinstance(actual, str) else Decimal(text))
