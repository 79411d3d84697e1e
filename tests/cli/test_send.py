from halts.cli.live.send import _event
from halts.store.sending import with_login
from state_machines.units import Instant
from tests.cli.in_process import run
from tests.made_up import REFERENCES, at, price
from tests.servers import json_lines


def start_day(store, djia):
    """No heartbeat need carry the first price's time yet: `halts send` waits for one that does."""
    store.apply(*REFERENCES, price("09:00:00", "DJIA", djia))


def test_an_order_gets_its_answer_and_a_refusal_fails(server, store, rehearsal):
    start_day(store, djia=9800)
    order = ["send", "order", "class=X", "series=A", "side=buy", "size=5", "--redis", server.url]
    resting, off_tick = run(*order, "id=a", "price=4.30"), run(*order, "id=b", "price=4.33")
    assert (resting.returncode, json_lines(resting.stdout)[0]["outcome"]) == (0, "resting")
    assert off_tick.returncode == 2
    assert "tick" in off_tick.stderr


def test_send_reports_when_an_action_changed_nothing(server, store, rehearsal):
    start_day(store, djia=8850)
    assert "still halted, by rule; override=true" in run("send", "resume", "NYSE", "--redis", server.url).stderr
    assert "Nothing changed" in run("send", "resume", "STOCK:IBM", "--redis", server.url).stderr
    assert "NYSE is open" in run("send", "resume", "NYSE", "override=true", "--redis", server.url).stderr


def test_a_halts_end_is_the_next_such_time_and_a_breakers_is_todays():
    now = Instant.parse("2020-03-09T21:00:00-04:00")
    assert _event("halt", ["CME", "until=02:00:00"], now).until == Instant.parse("2020-03-10T02:00:00-04:00")
    assert _event("halt", ["CME", "until=22:00"], now).until == Instant.parse("2020-03-09T22:00:00-04:00")
    assert _event("breaker", ["1", "until=09:52"], now).until == Instant.parse("2020-03-09T09:52:00-04:00")


def test_status_shows_restrictions_a_halts_own_start_and_a_verdict(server, store, rehearsal):
    start_day(store, djia=9800)
    store.apply(at("09:00:01", "restrict_exercise", underlying="MSFT"), at("08:40:00", "halt", subject="STOCK:IBM"))
    assert "Nothing changed" in run("send", "resume", "STOCK:GE", "--redis", server.url).stderr
    board = " ".join(run("status", "--redis", server.url).stdout.split())
    assert "CBOE:MSFT open Exercise is restricted." in board
    assert "The halt began at 2003-10-15 09:40:00." in board
    named = run("status", "STOCK:IBM", "MSFT031122C00030000", "--redis", server.url)
    assert named.returncode == 0
    assert "May STOCK:IBM trade? HALTED: " in named.stdout
    assert "May MSFT031122C00030000 trade? YES: CBOE:MSFT may trade." in named.stdout


def test_an_address_printed_without_its_password_takes_it_from_the_environment(monkeypatch):
    monkeypatch.setenv("HALTS_REDIS", "redis://desk:secret@127.0.0.1:7000/2")
    assert with_login("redis://127.0.0.1:7000/2") == "redis://desk:secret@127.0.0.1:7000/2"
    assert with_login("redis://127.0.0.1:7001/2") == "redis://127.0.0.1:7001/2"
