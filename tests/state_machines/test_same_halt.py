"""A vendor's stream and a halt list report one halt. The engine is restored from a snapshot before every event."""

import pytest

from halts import Engine

PAUSE, NEWS = "LUDP, volatility pause", "T1, news pending"
MIDNIGHT = "23:59:59"


def at(clock):
    return f"2024-12-16T{clock}-05:00"


def halt(via, start, reason=PAUSE, until=None, subject="STOCK:BRK.B"):
    event = {"time": at(start), "type": "halt", "subject": subject, "key": f"{via} {start}", "reason": reason}
    return event | {"via": via, "until": until and at(until)}


def streamed(start, reason=PAUSE):
    return halt("stream", start, reason)


def listed(start, until=MIDNIGHT, reason=PAUSE):
    return halt("list", start, reason, until, "STOCK:BRK B")


def resumed(clock):
    return {"time": at(clock), "type": "resume", "subject": "STOCK:BRK.B", "via": "stream"}


def clock(text):
    return {"time": at(text), "type": "clock"}


STREAMED, LISTED, RESUMED = streamed("10:00:00.4"), listed("10:00:00"), resumed("10:05:00.5")
CASES = {
    "the stream's resumption ends both reports": ([STREAMED, LISTED, RESUMED], "open"),
    "a list that lags cannot bring the halt back": ([STREAMED, RESUMED, LISTED], "open"),
    "nor a halt before the last": ([STREAMED, RESUMED, streamed("10:06:00"), resumed("10:11:00"), LISTED], "open"),
    "a stream that missed the start ends the listed halt": ([listed("07:00:00", None, NEWS), RESUMED], "open"),
    "so does a stream that joined halfway": ([LISTED, streamed("10:04:00"), RESUMED], "open"),
    "a second stream's report ends too": ([STREAMED, streamed("10:00:00.5", "regulatory"), RESUMED], "open"),
    "a missed resumption is taken from the list": (
        [STREAMED, clock("10:06:00"), listed("10:00:00", "10:05:00")],
        "open",
    ),
    "a listed resumption ends the halt when it is due": (
        [STREAMED, listed("10:00:00", "10:05:00"), clock("10:05:00")],
        "open",
    ),
    "and no sooner": ([STREAMED, listed("10:00:00", "10:05:00"), clock("10:04:59")], "halted"),
    "a listed halt that the stream did not end still takes its revision": (
        [listed("07:00:00", None, "H10"), streamed("10:00:00", NEWS), RESUMED, listed("07:00:00", "10:05:00", NEWS)],
        "open",
    ),
    "an operator's halt outlasts the stream's resumption": ([STREAMED, halt(None, "10:00:01"), RESUMED], "halted"),
    "and the list's": ([halt(None, "10:00:00"), clock("10:06:00"), listed("10:00:00", "10:05:00")], "halted"),
    "a later pause in the list is a new halt": ([STREAMED, RESUMED, listed("10:05:16")], "halted"),
    "a late resumption does not end a later pause": ([STREAMED, listed("10:05:16"), RESUMED], "halted"),
    "a listed resumption does not end a later pause": (
        [streamed("10:05:16"), listed("10:00:00", "10:05:00")],
        "halted",
    ),
    "nor a halt for news that began in the pause": (
        [streamed("10:03:00", NEWS), clock("10:06:00"), listed("10:00:00", "10:05:00")],
        "halted",
    ),
    "however soon it began": (
        [streamed("10:00:20", NEWS), clock("10:06:00"), listed("10:00:00", "10:05:00")],
        "halted",
    ),
    "a halt with no reason may be the listed pause": (
        [streamed("10:00:01", "regulatory"), clock("10:06:00"), listed("10:00:00", "10:05:00")],
        "open",
    ),
    "a pause's end does not end an earlier halt for news": (
        [listed("07:00:00", None, NEWS), STREAMED, RESUMED],
        "halted",
    ),
    "one list does not end another's halt": ([LISTED, clock("10:06:00"), listed("10:00:01", "10:05:00")], "halted"),
}


@pytest.mark.parametrize(("events", "state"), CASES.values(), ids=CASES)
def test_one_halt(events, state):
    engine = Engine()
    for event in events:
        engine = Engine.restore(engine.snapshot()) if event is not events[0] else engine
        engine.apply(event)
    statuses = [engine.status(subject) for subject in ("STOCK:BRK.B", "STOCK:BRK B")]
    assert {status.state for status in statuses if status} == {state}


def test_a_resumption_of_a_stock_that_is_not_halted_writes_no_record_and_is_forgotten():
    engine = Engine()
    engine.apply(clock("10:00:00"))
    assert not engine.apply(RESUMED)
    assert b"BRK" in engine.snapshot()
    engine.apply({"time": "2024-12-26T10:00:00-05:00", "type": "clock"})
    assert b"BRK" not in engine.snapshot()
