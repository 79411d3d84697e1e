"""Every way of asking gives the same answers, through random days."""

import asyncio
import random
import threading
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from itertools import count

import pytest
from fastapi.testclient import TestClient
from typer.testing import CliRunner

from halts import Engine, InputError, Rejected
from halts.cli import app as cli
from halts.client import AsyncClient, Client
from halts.engine import codec
from halts.service.settings import Settings
from halts.testing import Market
from halts.web.app import create_app
from state_machines.units import SECOND_NS, Instant
from tests.crash_days import IS_SOAK
from tests.servers import eventually
from tests.service.in_process import serving

START_NS = Instant.parse("2026-10-14T09:00:00-04:00")
REFERENCES = {"SPX": 5000, "ES": 5000, "NDX": 18000, "NQ": 18000}
STOCKS = [
    f"STOCK:{name}"
    for name in ("AAPL", "AAPL.O", "AAPL US Equity", "NASDAQ:AAPL", "BRK B", "BRK.B", "BRK-B", "BRKb.N", "XYZ", "XYZw")
]
CLASSES = ["CBOE:AAPL", "CBOE:BRKB", "CBOE:XYZ", "CBOE:XYZ1", "CBOE:SPX"]
OTHERS = ["AAPL  261120C00300000", "O:BRKB261120P00400000", "NYSE", "CME", "CBOE", "ESZ6", "/ESH7", "NQ=F", "CME:RTY"]
NAMES = [*STOCKS, *CLASSES, *OTHERS]
SIDES = [None, "buy", "sell", "sell_short", "sell_short_exempt"]
PRICES = [None, None, 9.49, 9.5, 10, 10.5, 10.51, 4650, 4649.75, 5000]
SOURCES = {"a": ["halts"], "b": ["bands", "short_restrictions"], "c": ["listings"]}


def random_event(chance, now_ns):
    pick, stock, source = chance.choice, chance.choice(STOCKS), chance.choice(list(SOURCES))
    until = pick([None, str(Instant(now_ns + 600 * SECOND_NS))])
    trade = pick([8.9, 9.5, 10, 10.2, 10.5])
    weighted = [
        (3, {"type": "halt", "subject": pick(NAMES), "until": until, "reason": pick([None, "LUDP", "T1"])}),
        (6, {"type": "resume", "subject": pick(NAMES)}),
        (0.3, {"type": "breaker", "level": pick([1, 1, 2, 3])}),
        (0.5, {"type": "price", "symbol": "SPX", "price": pick([5000, 4900, 4640])}),
        (1, {"type": "quote", "symbol": "ES", "ask": pick([4650, 4900])}),
        (2, {"type": "feed", "name": source, "covers": SOURCES[source], "stale_after_s": pick([None, None, 300])}),
        (0.5, {"type": "feed", "name": source, "ok": False}),
        (2, {"type": "feed", "name": source, "retired": True}),
        (2, {"type": "listing", "subject": stock, "tier": pick([1, 2])}),
        (4, {"type": "band", "subject": stock, "lower": 9.5, "upper": pick([10.5, None]), "source": pick([None, "b"])}),
        (2, {"type": "band", "subject": stock, "lower": 9.5, "upper": 10.5, "at_limit": pick(["offered", "bid"])}),
        (3, {"type": "short_restriction", "subject": stock, "on": pick([True, False]), "source": pick([None, "b"])}),
        (2, {"type": "reference", "symbol": stock, "price": 10}),
        (4, {"type": "price", "symbol": stock, "price": trade}),
        (2, {"type": "quote", "symbol": stock, "bid": round(trade - 0.02, 2), "ask": trade}),
    ]
    [event] = chance.choices([event for _, event in weighted], [weight for weight, _ in weighted])
    return {name: value for name, value in event.items() if value is not None}


def random_steps(chance, engine, steps):
    """Yield lists of the events that the engine has accepted. Each list ends at a time of its own."""
    now_ns = START_NS
    for _ in range(steps):
        now_ns += chance.choices([1, 20, 400, 1500, 5 * 3600], [4, 4, 4, 3, 1])[0] * SECOND_NS
        events = [{"type": "reference", "symbol": symbol, "price": price} for symbol, price in REFERENCES.items()]
        events += [random_event(chance, now_ns) for _ in range(chance.randint(1, 6))]
        accepted = []
        for event in events:
            try:
                engine.apply(event := {"time": str(Instant(now_ns)), **event})
            except Rejected:
                continue
            accepted.append(event)
        yield accepted


def random_question(chance):
    question = {"subject": chance.choice([*NAMES, "STOCK:IBM,GE", "STOCK:A B C"]), "side": chance.choice(SIDES)}
    question |= {"price": chance.choice(PRICES), "bid": chance.choice([None, 9.5, 10])}
    question |= {name: chance.random() < 0.15 for name in ("extended", "market", "strict")}
    return {name: value for name, value in question.items() if value is not None}


def as_json(engine, question):
    """The engine's decision as JSON. A price that has been through text is quoted with at least two decimal places."""
    price = question.get("price") and Decimal(f"{question['price']:.2f}")
    return codec.decision_fields(engine.check(**question | {"price": price}))


def outcome(ask, question):
    try:
        return ask(**question)
    except InputError as error:
        return str(error)


@pytest.mark.soak
def test_the_engine_its_event_the_testing_market_and_the_books_agree():
    verdicts, ids = set(), count()
    for seed in range(6 if IS_SOAK else 2):
        chance, engine, market = random.Random(seed), Engine(), Market(START_NS, references={})
        for events in random_steps(chance, engine, 60):
            for event in events:
                market.send(event)
            now = {"time": events[0]["time"]}
            for question in (random_question(chance) for _ in range(25)):
                decision = engine.check(**question)
                verdicts.add(decision.verdict.value)
                for _ in range(2):  # The second answer comes from the cache.
                    assert (market.check(**question), market.may_trade(**question)) == (decision, decision.verdict)
                [answer] = engine.apply({**now, "type": "check", "id": next(ids), **question})
                assert answer | as_json(engine, question) == answer
            name, is_market = chance.choice(CLASSES), chance.random() < 0.5
            order = {"class": name[5:], "series": "NOV26 10 C", "side": "buy", "size": 1, "time_in_force": "ioc"}
            order |= {"type": "order", "id": next(ids), "price": None if is_market else 1}
            [answer] = [each for each in engine.apply(now | order) if each["type"] == "answer"]
            if decision := engine.check(name, "buy"):  # The books' own rules on market orders are tested with them.
                assert answer["outcome"] != "halted" or not engine.check(name, "buy", market=is_market), answer
            else:
                assert answer["outcome"] == "halted", (decision, answer)
    assert verdicts == {"yes", "halted", "closed", "unknown", "locked", "beyond_limit", "short_restricted"}


@pytest.mark.parametrize("strict", [False, True])
def test_the_cache_changes_no_answer_and_no_error(strict):
    odd_numbers = [0, -1, True, False, "10", "ten", b"1", [], float("nan"), float("inf"), Decimal("NaN"), 10**400]
    odd_numbers += [Decimal("sNaN"), Decimal("9.50"), Decimal("10.500000000000000001"), Fraction(19, 2), 1j, 1e-320]
    odd = {"subject": ["IBM", "", None, 7, [], "CME:NO"], "side": ["short", "BUY", "", 0, []], "strict": [None, 0, "a"]}
    odd |= {"price": odd_numbers, "bid": odd_numbers, "extended": [None, 1, []], "market": [None, 1, []]}
    chance, engine, market = random.Random(7), Engine(), Market(START_NS, references={}, strict=strict)
    for events in random_steps(chance, engine, 80):
        for event in events:
            market.send(event)
        for _ in range(25):
            usual, name = random_question(chance) | {"strict": None}, chance.choice(list(odd))
            market.check(**usual)
            question = usual | {name: chance.choice(odd[name])}
            uncached = question | {"strict": strict} if question["strict"] is None else question
            assert outcome(market.check, question) == outcome(engine.check, uncached), question
            assert outcome(market.may_trade, question) == outcome(engine.may_trade, uncached), question


@contextmanager
def on_its_own_loop(client):
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield asyncio.run_coroutine_threadsafe(client.start(), loop).result()
    finally:
        asyncio.run_coroutine_threadsafe(client.close(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def test_the_clients_http_and_the_command_agree_with_the_engine(server, store, tmp_path, monkeypatch):
    monkeypatch.setattr("halts.service.leader.loop.INTERVAL_S", 0.02)
    monkeypatch.setattr("halts.client.subscription.BLOCK_MS", 10)
    clients, real_start = [], AsyncClient.start
    monkeypatch.setattr(AsyncClient, "__aenter__", lambda hub: clients.append(hub) or real_start(hub))
    chance, engine = random.Random(8), Engine()
    with (
        serving(server, tmp_path, "events"),
        Client(server.url, timeout_s=20) as client,
        on_its_own_loop(AsyncClient(server.url, timeout_s=20)) as async_client,
        TestClient(create_app(server.url, Settings(), None), "http://127.0.0.1") as http,
    ):
        clients += client, async_client
        for step, events in enumerate(random_steps(chance, engine, 30)):
            time = events[0]["time"]
            # The last event changes only the time, by which a heartbeat shows that it covers the whole step.
            events.append({"time": str(end := Instant(Instant.parse(time) + 1000)), "type": "clock"})
            engine.apply(events[-1])
            store.apply(*events)
            eventually(lambda end=end: all((beat := each.heartbeat) and beat.time == end for each in clients))
            for number, question in enumerate(random_question(chance) for _ in range(40)):
                decision = engine.check(**question)
                assert client.check(**question) == async_client.check(**question) == decision
                assert client.may_trade(**question) is async_client.may_trade(**question) is decision.verdict
                if number < 5:
                    answer = http.get("/api/may-trade", params=question).json()
                    assert answer | as_json(engine, question) == answer
            if step % 5 == 0:
                printed = CliRunner().invoke(cli, ["status", "--redis", server.url, *NAMES]).stdout
                answers = [line.partition(" trade? ")[2] for line in printed.splitlines() if line.startswith("May ")]
                assert answers == [f"{each.verdict.name}: {each.text}" for each in map(engine.check, NAMES)]
