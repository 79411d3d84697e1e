import json
from datetime import date

import pytest

from halts.output import rule_table, stock_rules
from halts.readers import days
from halts.rulebooks.rulebook import Rulebook
from tests.cli.in_process import run
from tests.servers import json_lines


def test_scanning_decades_finds_exactly_the_five_days(shared):
    found = [
        (line["date"], line["level"])
        for symbol in ("DJIA", "SPX")
        for line in json_lines(
            run(
                "scan", shared / f"data/daily/{symbol.lower()}_daily.csv", "--symbol", symbol, "--format", "jsonl"
            ).stdout
        )
    ]
    assert found == [("1997-10-27", 2), *((f"2020-03-{day}", 1) for day in ("09", "12", "16", "18"))]


def test_scanning_under_one_era(tmp_path):
    path = tmp_path / "spx.csv"
    rows = ["1987-10-16,298,299,281,282.70", "1987-10-19,282,283,224.83,225", "1987-10-21,200,200,190,200"]
    path.write_text("\n".join(["date,open,high,low,close", *rows]))
    done = run("scan", path, "--rules", "today", "--format", "jsonl")
    assert [(line["date"], line["level"], line["trigger"]) for line in json_lines(done.stdout)] == [
        ("1987-10-19", 3, "226.16")
    ]
    assert "cannot show the time of day" in done.stderr
    assert "Left out 2 with no prior close" in done.stderr


def test_two_eras_side_by_side():
    assert run("compare", "2010-05-06").stdout.splitlines()[-2:] == [
        "The day's own rules: NYSE does not halt.",
        "Today's rules: NYSE halts at level 1.",
    ]


def test_every_era_has_a_table():
    book = Rulebook()
    for day in {day for name in ("nyse", "cboe", "contracts.NQ", "contracts.RTY") for day in book.change_dates(name)}:
        text = str(
            [list(table(book.rules(day), book.symbols)[1]) for table in (rule_table.venues, rule_table.contracts)]
        )
        text += str(list(stock_rules.table(book.rules(day).stocks)[1]))
        assert all(rule.citation in text for rule in rule_table.unverified(book.rules(day)) if day >= date(1998, 4, 15))
        assert "None" not in text


def test_rules_shows_what_is_unverified():
    text = run("rules", "2009-06-01").stdout
    assert "Down 30%" in text
    assert "CME 10% limit" in text.partition("Unverified rule")[2]
    assert json.loads(run("rules", "2003-10-15", "--format", "json").stdout)["nyse"]["points"]["down"]["1"] == "950.00"


@pytest.mark.parametrize(("on", "code", "message"), [(200, 0, "valid"), (50, 2, "nyse.collar: off 90.00 must be less")])
def test_rules_checks_a_rulebook(tmp_path, on, code, message):
    path = tmp_path / "mine.toml"
    path.write_text(f"format = 1\n[[nyse]]\nfrom = 2003-10-01\nto = 2003-12-31\ncollar.on = {on}")
    done = run("rules", path)
    assert (done.returncode, message in done.stderr) == (code, True)


def test_levels_match_the_published_ones():
    found = json_lines(run("levels", "2025-04-07", "spx=5074.08", "ES=5110.25", "--format", "jsonl").stdout)
    assert [line["down"] for line in found if line["subject"] == "CME"] == ["4755.25", "4755.25", "4450.75", "4095.50"]
    assert "also need SPX=PRICE" in run("levels", "ES=5110.25").stderr


def test_days_lists_and_exports():
    assert [line["day"] for line in json_lines(run("days", "--format", "jsonl").stdout)] == days.names()
    exported = run("days", "drill-two-days").stdout
    assert run("replay", "-", input=exported).stdout == run("replay", "drill-two-days").stdout
