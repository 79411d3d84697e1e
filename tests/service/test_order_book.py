"""The order book in a service on a real Redis."""

import signal

from halts.allocation.exchange import Exchange
from tests.allocation.book.test_book import order, quote
from tests.allocation.book.test_cancel_all import MANY
from tests.allocation.book.test_market_orders import HALT, RESUME, TIME, stock
from tests.made_up import REFERENCES, at
from tests.service.in_process import serving


def test_orders_wait_while_a_cancel_all_is_worked_off_in_slices(server, store, tmp_path, monkeypatch):
    apply, was_withdrawing = Exchange.apply, []

    def observed(exchange, request):
        was_withdrawing.append(exchange.withdrawal is not None)
        return apply(exchange, request)

    monkeypatch.setattr(Exchange, "apply", observed)
    bids = [order(member="X", side="buy", price="4") for _ in range(MANY)]
    with serving(server, tmp_path, "events"):
        store.apply(*REFERENCES)
        store.send(*bids, at("09:00:00", "cancel_all", id="x", member="X"), order(), stream="orders")
        store.send(*(bid | {"id": f"again {bid['id']}"} for bid in bids), stream="orders")
        store.send(at("09:00:00", "cancel_all", id="y", member="X"), stream="orders")
        store.wait_for(store.send(order(), stream="orders"), "orders")
    assert (was_withdrawing, store.stream("fills")) == ([False] * (2 * MANY + 4), [])


def test_market_orders_that_were_refused_do_not_trade_under_other_rules(server, store, start_service, tmp_path):
    before_open = [
        {"type": "reference", "symbol": "SPX", "price": 6000},
        {"type": "listing", "subject": "STOCK:XYZ", "tier": 1},
        stock("reference", price=50),
    ]
    events = [quote("M"), stock("quote", bid="47.00", ask="47.80"), order(), order(queue=True)]
    events += [HALT, order(queue=True), RESUME, order(price="4", size=1)]
    first = start_service("--redis", server.url, "--clock", "events")
    store.apply(*(event | {"time": "2025-06-11T09:00:00-04:00"} for event in before_open))
    store.apply(stock("price", price=50, time="2025-06-11T09:30:00-04:00"))
    store.apply(*(event | {"time": TIME} for event in events))
    first.stop(signal.SIGKILL)  # A clean stop would write a snapshot, and leave no journal to apply again.
    assert [answer.get("reason") for answer in store.stream("answers")].count("straddle") == 3
    rules = tmp_path / "rules.toml"
    rules.write_text("format = 1\n[[stocks]]\nfrom = 2025-01-01\nbands.tiers = [2]")
    start_service("--redis", server.url, "--clock", "events", "--rules", rules)
    store.apply(order(size=50, price="4", time=TIME))
    assert [(fill["number"], fill["size"]) for fill in store.stream("fills")] == [(1, 1), (2, 49)]
