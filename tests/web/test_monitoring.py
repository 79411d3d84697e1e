"""The HTTP interface for monitors and non-Python clients: probes, metrics, Prometheus's rules and may-trade."""

import shutil
import subprocess
from pathlib import Path

import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.conftest import missing
from tests.made_up import REFERENCES, at, offer, price
from tests.servers import eventually

RULES = Path(__file__).parents[2] / "config/prometheus/rules.yml"


def samples(http):
    return [each for family in text_string_to_metric_families(http.get("/metrics").text) for each in family.samples]


def value(http, name, **labels):
    return next((each.value for each in samples(http) if (each.name, each.labels) == (name, labels)), None)


def test_probes_answer_any_name_and_head_while_the_rest_does_not(http):
    for host in ("halts-a:8330", "10.42.0.7:8330"):
        for method in ("GET", "HEAD"):
            codes = [
                http.request(method, path, headers={"Host": host}).status_code
                for path in ("/healthz", "/readyz", "/metrics", "/api/status", "/")
            ]
            assert codes == [200, 200, 200, 400, 400]


def test_may_trade_gives_the_clients_verdict(http, server, store):
    def ask(**question):
        answer = http.get("/api/may-trade", params=question)
        return answer.json().get("verdict") or (answer.status_code, answer.json()["detail"][:20])

    store.apply(*REFERENCES, offer("09:00:00", "ES", 1000), at("09:00:01", "halt", subject="STOCK:ZZA B"))
    eventually(lambda: ask(subject="STOCK:ZZA.B") == "halted")
    assert [ask(subject="CME", side=side, price=1000) for side in ("buy", "sell")] == ["yes", "locked"]
    assert ask(subject="CME", price="999.75") == "beyond_limit"
    assert http.get("/api/may-trade?subject=CME").json()["status"]["limit_down"] == "1000.00"
    for wrong in ({}, {"subject": "LSE"}, {"subject": "CME", "side": "short"}, {"subject": "CME", "price": "nan"}):
        assert ask(**wrong)[0] == 400
    for unclear in ("CME&px=1", "STOCK:ZZA.B&subject=NYSE"):
        assert http.get(f"/api/may-trade?subject={unclear}").status_code == 400
    assert ask(subject="STOCK:ZZA,ZZB") == "unknown"
    server.stop()
    eventually(lambda: ask(subject="NYSE") == "unknown")


def test_stocks_are_counted_by_kind_until_their_facts_expire(http, store):
    def counts():
        return {
            tuple(sorted(s.labels.values())): s.value for s in samples(http) if s.name == "halts_stocks" and s.value
        }

    time = {"time": "2024-10-16T10:00:00-04:00"}
    store.apply(
        time | {"type": "band", "subject": "STOCK:A", "lower": 9, "upper": 11, "at_limit": "bid"},
        time | {"type": "reference", "symbol": "STOCK:B", "price": 10},
        time | {"type": "price", "symbol": "STOCK:B", "price": 8},
        time | {"type": "halt", "subject": "STOCK:C", "kind": "luld", "until": "2024-10-16T10:05:00-04:00"},
    )
    official = {("band", "official"): 1, ("limit_state", "official"): 1, ("official", "pause"): 1}
    eventually(lambda: counts() == official | {("estimated", "short_restriction"): 1})
    assert value(http, "halts_halted_stocks", kind="luld") == 1
    store.apply({"time": "2024-10-18T10:00:00-04:00", "type": "clock"})
    eventually(lambda: counts() == {})


def test_the_rules_fire_on_a_real_services_metrics(http, store, tmp_path):
    """promtool evaluates the alert rules on metrics scraped from the service, so renaming a metric fails this test."""
    promtool = shutil.which("promtool") or missing("promtool, from the package prometheus")
    rules = {rule["alert"]: rule for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]}
    cases, fired = [], set()

    def expect(scraped, **firing):
        def series(name, labels):
            labels = labels | {"job": "halts", "instance": "a"}
            return name + "{" + ",".join(f'{key}="{text}"' for key, text in labels.items()) + "}"

        fired.update(firing)
        given = [(series(name, labels), number) for name, labels, number in scraped if number != float("inf")]
        expected = [
            {"labels": series_of(name, labels), "value": 1} for name, found in firing.items() for labels in found
        ]
        cases.append(
            {
                "interval": "1m",
                "input_series": [{"series": name, "values": f"{number}+0x7"} for name, number in given],
                "promql_expr_test": [
                    {"expr": 'count by (alertname, subject, symbol, kind) (ALERTS{alertstate="firing"})'}
                    | {"eval_time": "7m", "exp_samples": expected}
                ],
            }
        )

    def series_of(name, labels):
        return f'{{alertname="{name}"{labels and ","}{labels}}}'

    def scrape():
        return [each[:3] for each in samples(http)]

    store.apply(*REFERENCES[:2], price("09:00:00", "DJIA", 8900), offer("09:00:01", "ES", 1000))
    eventually(lambda: value(http, "halts_open_alerts", kind="near_level") == 2)
    assert value(http, "halts_trigger_distance_ratio", subject="NYSE") == 50 / 9800
    expect(
        scrape(),
        HaltsLevelNear=['subject="NYSE"', 'subject="CME"'],
        HaltsAlertOpen=['kind="limit"'],
        HaltsReferenceMissing=['symbol="YM"'],
        HaltsVenueUnknown=['subject="CBOT"'],
    )
    store.apply(REFERENCES[2], price("09:00:02", "DJIA", 8800))
    eventually(lambda: value(http, "halts_open_alerts", kind="halt") == 2)
    halted = [f'subject="{venue}"' for venue in ("NYSE", "CBOE")]
    expect(scrape(), HaltsVenueHalted=halted, HaltsAlertOpen=['kind="limit"'], HaltsLevelNear=['subject="CME"'])
    expect([("up", {}, 0)], HaltsNoLeader=[""], HaltsInstanceDown=[""])
    expect([("halts_up", {}, 1), ("halts_input_lag_seconds", {}, 2)], HaltsBehind=[""])
    expect([("up", {}, 1), ("halts_up", {}, 1)])
    expect([("halts_up", {}, 1), ("halts_halted_stocks", {"kind": "luld"}, 50)], HaltsManyStocksPaused=['kind="luld"'])
    assert fired == set(rules)
    (tmp_path / "cases.yml").write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": cases}))
    for words in [("check", "rules", RULES), ("test", "rules", tmp_path / "cases.yml")]:
        done = subprocess.run([promtool, *words], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
