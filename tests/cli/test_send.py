from tests.cli.in_process import run
from tests.made_up import REFERENCES, price
from tests.servers import eventually, json_lines


def start_day(store, djia):
    """Send the first price, and wait for a heartbeat with a time, which `halts send` needs to stamp its events."""
    store.apply(*REFERENCES, price("09:00:00", "DJIA", djia))
    eventually(lambda: store.get("heartbeat")["time"])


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
