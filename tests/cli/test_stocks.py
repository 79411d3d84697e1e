"""Stocks' bands, pauses and restrictions at the command line and through `Sender`, against a real service."""

import csv
import io
import shlex
import subprocess
from datetime import date

import pytest

from halts.cli.live.send import _event
from halts.client import Sender
from state_machines.units import Instant, Price
from tests.cli.in_process import run
from tests.processes import Process
from tests.servers import HALTS, eventually, json_lines
from tests.service.in_process import serving
from tests.test_docs import blocks


def at(time, kind, **fields):
    return {"time": f"2024-10-{time}-04:00", "type": kind, **fields}


@pytest.fixture
def halts(server, store, tmp_path):
    """Runs a command against a service whose market is open."""
    with serving(server, tmp_path, clock="events"):
        store.apply(
            at("16T10:00:00", "reference", symbol="SPX", price=5000),
            at("16T10:00:00", "price", symbol="SPX", price=5000),
        )
        yield lambda words: run(*words.split(), "--redis", server.url)


def words_of(done):
    assert done.returncode == 0, done.stderr
    return " ".join(done.stdout.split())


def test_an_operator_sees_estimates_and_ends_false_ones(halts, store):
    for words in ("listing STOCK:XYZ 1", "reference STOCK:XYZ 50", "price STOCK:XYZ 44", "quote STOCK:XYZ none 41.80"):
        assert halts(f"send {words}").returncode == 0
    named = words_of(halts("status STOCK:XYZ --side sell_short --price 43 --bid 43"))
    assert "at limit Estimated band: 41.80 to 46.20. Limit offered." in named
    assert "Short sales are restricted (estimated)." in named
    assert "SHORT_RESTRICTED" in named
    assert "This rests on an estimate. Unchecked: halts, listing." in named
    board = words_of(halts("status"))
    assert "STOCK:XYZ at limit" in board
    assert "Short sales are restricted in XYZ (estimated)." in board
    store.apply(at("16T10:00:15", "clock"))
    eventually(lambda: "STOCK:XYZ HALTED" in words_of(halts("status")))
    assert "estimate" in words_of(halts("status --format jsonl STOCK:XYZ"))
    assert json_lines(halts("send check STOCK:XYZ buy").stdout)[0]["kind"] == "luld"
    assert halts("send resume STOCK:XYZ").returncode == halts("send short_restriction STOCK:XYZ off").returncode == 0
    assert json_lines(halts("send check STOCK:XYZ sell_short 43 bid=43").stdout)[0]["verdict"] == "yes"


def test_the_board_sums_up_many_stocks_and_data_formats_have_them_only_on_request(halts, server, store):
    plain = [halts(f"status --format {form}").stdout for form in ("jsonl", "csv") if halts("send clock")]
    with Sender(server.url) as sender:
        for number in range(45):
            sender.band(f"STOCK:A{number}", 9.5, 10.5)
            sender.short_restriction(f"STOCK:A{number}", triggered=date(2024, 10, 15))
        sender.listing("STOCK:FUND", tier=2, leverage=3)
        sender.reference("STOCK:FUND", 100)
        sender.price("STOCK:FUND", 100, conditions="@")
        sender.price("STOCK:FUND", 50, conditions="I")
    assert sender.rejected == 0
    board = eventually(lambda: "price band: 46, of which 1 estimated" in (text := words_of(halts("status"))) and text)
    assert "and 5 more" in board
    assert "STOCK:" not in board
    assert [halts(f"status --format {form}").stdout for form in ("jsonl", "csv")] == plain
    rows = list(csv.DictReader(io.StringIO(halts("status --format csv --bands --restrictions").stdout)))
    assert sum(row["short_restricted"] == "true" for row in rows) == 45
    fund = [(r["type"], r["lower"], r["upper"], r["estimated"]) for r in rows if r["subject"] == "STOCK:FUND"]
    assert fund == [("band_status", "70.00", "130.00", "true")]
    assert halts("status STOCK:A1 --price 11 --format csv").stdout.splitlines()[1].startswith("beyond_limit,STOCK:A1,")
    assert json_lines(halts("status STOCK:A1 --price 10 --format jsonl").stdout)[0]["verdict"] == "yes"
    store.apply(at("17T10:00:00", "clock"))
    eventually(lambda: not any(word in words_of(halts("status")) for word in ("price band", "Short sales")))


@pytest.mark.parametrize("words", ["STOCK:BRK.B", "--format jsonl --bands --restrictions", "--format jsonl"])
def test_watch_reports_facts_and_their_expiry_where_they_are_wanted(halts, server, store, words):
    store.apply(
        at("16T10:00:00", "band", subject="STOCK:BRK B", lower=9, upper=11),
        at("16T10:00:00", "short_restriction", subject="STOCK:BRK B", on=True),
    )
    assert halts("send clock").returncode == 0
    command = [*HALTS, "watch", *words.split(), "--redis", server.url]
    with Process(command, stdout=subprocess.PIPE, text=True) as watch:

        def read_until(text):
            lines = []
            for line in watch.stdout:
                lines.append(line)
                if text in line:
                    break
            return "".join(lines)

        try:
            is_wanted = words != "--format jsonl"
            first = read_until("Short sales are restricted." if is_wanted else '"NYSE"')
            store.apply(at("18T10:00:00", "clock"), at("18T10:00:00", "halt", subject="STOCK:LAST"))
            later = read_until("not known whether" if is_wanted else "STOCK:LAST")
        finally:
            watch.terminate()
    assert ("Official band: 9.00 to 11.00." in first, "No band is known" in later) == (is_wanted, is_wanted)
    assert ("BRK B" in first + later) == is_wanted


def test_mistakes_are_named(halts):
    for words, cause in {
        "status --side buy": "needs a subject",
        "status STOCK:A --price cheap": "price",
        "watch --bands --format dbn": "no field",
        "send band XYZ 1 2": "STOCK:IBM",
        "send band STOCK:A 2 1": "above its upper",
        "send short_restriction STOCK:A": "missing 'on'",
    }.items():
        done = halts(words)
        assert (done.returncode, cause in done.stderr) == (2, True), done.stderr


def test_send_reads_names_with_an_equals_sign_null_prices_and_lists():
    now = Instant.parse("2024-10-16T10:00:00-04:00")
    band = _event("band", ["STOCK:XYZ=", "none", "0.30"], now)
    assert (band.subject, band.lower, band.upper) == ("STOCK:XYZ=", None, Price.parse("0.30"))
    assert _event("feed", ["desk", "covers=bands,listings"], now).covers == ("bands", "listings")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("2024-10-16 STOCK:XYZ=50 --tier 1", ["1 band 09:30-15:35 47.50 52.50", "1 band 15:35-16:00 45.00 55.00"]),
        ("2024-11-29 STOCK:XYZ=50 --tier 2 --leverage 3 --around 40", ["2 band 09:30-13:00 28.00 52.00"]),
        ("2013-05-01 STOCK:XYZ=50", ["1 band 09:45-15:30 47.50 52.50"]),
        ("2024-10-16 STOCK:XYZ.WS=50", []),
    ],
)
def test_a_stocks_levels(words, expected):
    *bands, trigger = json_lines(run("levels", *words.split(), "--format", "jsonl").stdout)
    assert [f"{row['name'].removeprefix('tier ')} {row['down']} {row['up']}" for row in bands] == expected
    assert (trigger["name"], trigger["down"]) == ("short-sale trigger", "45.00")


@pytest.mark.parametrize(
    "words", ["STOCK:XYZ", "STOCK:XYZ=0", "SPX=5000 --tier 1", "2009-01-05 STOCK:A=5", "STOCK:A=5 --leverage nan"]
)
def test_levels_refuses(words):
    assert run("levels", *words.split()).returncode == 2


def test_the_rules_for_stocks_follow_the_era(monkeypatch):
    monkeypatch.setenv("COLUMNS", "130")
    today, early, none = (words_of(run("rules", day)) for day in ("2024-10-16", "2013-05-01", "2009-01-05"))
    assert "Tier 2, above $3.00: 10%, never wider." in today
    assert "never compared with the official reference" in today
    assert "From 15 minutes after the open to 30 minutes before the close." in early
    assert "Tier 2" not in early
    assert "No restriction under Rule 201." in none


def test_the_manuals_examples(halts, server, monkeypatch, capsys):
    monkeypatch.setenv("HALTS_REDIS", server.url)
    for line in "".join(blocks("docs/stocks.md", "sh")).replace("--namespace drill", "").splitlines():
        printed = words_of(run(*shlex.split(line, comments=True)[1:]))
    assert '"verdict":"beyond_limit"' in printed
    for code in blocks("docs/stocks.md", "python"):
        exec(code.replace('namespace="drill"', ""), {})
    assert capsys.readouterr().out == "luld\n"
    eventually(lambda: "Official band: 18.00 to 22.00." in words_of(halts("status STOCK:ABC")))
