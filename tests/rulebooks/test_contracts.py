"""A user's rulebook can add a contract, here the made-up ZZ, without any Python code."""

import pytest

from halts import Engine, InputError, Replay
from halts.client import Client, Verdict
from halts.rulebooks.rulebook import Rulebook
from tests.servers import eventually, json_lines, run

ENTRY = {
    "from": "2025-01-02",
    "exchange": '"CBOT"',
    "title": '"Made-up futures"',
    "other_names": '["MZZ"]',
    "index": '"ZZX"',
    "step": "0.5",
    "ladder": '"ES"',
}
REFERENCES = [
    {"time": "2025-06-11T09:00:00-05:00", "type": "reference", "symbol": symbol, "price": price}
    for symbol, price in (("SPX", 5000), ("ZZX", 1010), ("MZZ", 1000.7))
]


def write(folder, symbol="ZZ", **changes):
    lines = [f"{key} = {value}" for key, value in (ENTRY | changes).items() if value]
    path = folder / "mine.toml"
    path.write_text("\n".join(["format = 1", "[indexes.ZZX]", f"[[contracts.{symbol}]]", *lines]))
    return path


def test_an_added_contract_is_served_and_the_client_needs_no_rulebook(tmp_path, server, store, start_service):
    start_service("--redis", server.url, "--clock", "events", "--rules", write(tmp_path))
    store.apply(REFERENCES[0])
    with Client(server.url) as client:
        assert client.may_trade("CBOT:ZZ") is Verdict.UNKNOWN
        assert "CBOT:ZZ" not in client.statuses()
        with pytest.raises(InputError, match="expected a contract"):
            client.may_trade("CME:ZZ")
        store.apply(*REFERENCES)
        eventually(lambda: client.may_trade("CBOT:MZZ", "sell", 930))
        assert client.may_trade("CBOT:ZZ", "sell", 929.5) is Verdict.BEYOND_LIMIT
        assert client.statuses()["CBOT:ZZ"].rule.startswith("CBOT ZZ 7% limit")
        sent = run("send", "halt", "CBOT:MZZ", "--redis", server.url)
        assert "CBOT:ZZ is halted" in sent.stderr
        eventually(lambda: client.may_trade("CBOT:ZZ") is Verdict.HALTED)


def test_an_added_contract_works_in_price_files_levels_and_rules(tmp_path):
    rules, prices = write(tmp_path), tmp_path / "MZZM25.csv"
    prices.write_text("time,price\n2025-06-11 10:00,950\n2025-06-11 10:01,930\n")
    replay = Replay(prices, rules=rules, prior_close={"ZZ": 1000.7, "ZZX": 1010})
    assert [record.subject for record in replay if record.at_limit] == ["CBOT:ZZ"]
    levels = run("levels", "2025-06-11", "ZZX=1010", "CBOT:MZZ=1000.7", "--rules", rules, "--format", "jsonl")
    assert [row["down"] for row in json_lines(levels.stdout)] == ["930.00", "930.00", "869.50", "798.50"]
    assert "CBOT:ZZ (Made-up" in run("rules", "2025-06-11", "--rules", rules).stdout


def test_an_entry_may_change_any_rule_of_its_exchange(tmp_path):
    engine = Engine(write(tmp_path, **{"limits.7": "false", "hours.close": "15:30:00"}))
    for event in REFERENCES:
        engine.apply(event)
    assert engine.status("CBOT:ZZ").limit_percent == 13
    engine.apply({"time": "2025-06-11T15:30:00-05:00", "type": "clock"})
    assert (engine.status("CBOT:ZZ").state, engine.status("CBOT").state) == ("closed", "unknown")


def test_restoring_without_a_contract_in_use_is_refused(tmp_path):
    engine = Engine(write(tmp_path))
    engine.apply(REFERENCES[2])
    with pytest.raises(InputError, match="ZZ is in use, and the rulebook lacks it"):
        Engine.restore(engine.snapshot())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"exchange": '"ICE"'}, r"ZZ.exchange: expected CME or CBOT, got 'ICE'"),
        ({"exchange": None}, r"ZZ: missing 'exchange'"),
        ({"from": None}, r"ZZ \(entry 1\): missing 'from'"),
        ({"index": '"ZZY"'}, r"ZZ.index: expected one of .*got 'ZZY'"),
        ({"index": None}, r"ZZ: missing 'index'"),
        ({"step": None}, r"ZZ: missing 'step'"),
        ({"step": "0"}, r"ZZ.step: expected a price above 0"),
        ({"step": "true"}, r"ZZ.step: expected a price"),
        ({"ladder": '"NQ"'}, r"ZZ.ladder: expected ES or YM, got 'NQ'"),
        ({"other_names": '["MES"]'}, r"ZZ.other_names: MES names ES"),
        ({"other_names": '["a b"]'}, r"ZZ.other_names\[0\]: expected a symbol of 1 to 12 capitals"),
        ({"symbol": "SPX"}, r"SPX: SPX names the index SPX"),
        ({"symbol": "zz"}, r"zz: expected a symbol"),
        ({"ladders": '"YM"'}, r"ZZ: unknown field 'ladders'"),
        ({"limits.7.watch": '{ lasts = "2m" }'}, r"ZZ.limits.7.watch: missing 'halt'"),
        ({"lead": "true"}, r" expected one contract with lead on CBOT, got YM, ZZ"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_cause(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"mine.toml: contracts.{message}"):
        Rulebook(write(tmp_path, **changes))
