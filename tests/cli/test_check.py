"""`halts check`."""

import csv

import pytest

from tests.cli.in_process import run

HEADINGS = "time,subject,side,price\n"


def check(tmp_path, text, *flags, encoding="utf-8"):
    (path := tmp_path / "orders.csv").write_bytes(text.encode(encoding))
    return run("check", path, "2020-03-09", *flags)


def verdicts(result):
    assert result.returncode == 0, result.stderr
    return [row["verdict"] for row in csv.DictReader(result.stdout.splitlines())]


def test_the_file_comes_back_with_verdicts_and_no_formula(tmp_path):
    text = "time,subject,=note,size\n2020-03-09 09:40:00,IBM,=1+1,-5\n2020-03-09T14:00:00Z,IBM,\x1b[2J,007\n"
    assert check(tmp_path, text).stdout.splitlines() == [
        "time,subject,'=note,size,verdict,reason,kind,lower,upper",
        "2020-03-09 09:40:00,IBM,'=1+1,-5,halted,circuit_breaker,market_wide,,",
        "2020-03-09T14:00:00Z,IBM, [2J,007,yes,,,,",
    ]


def test_a_european_spreadsheets_export(tmp_path):
    text = "Blotter\r\n\r\nDate;Time;Symbol;Side;Limit Price\r\n"
    text += "09.03.2020;14:40;IBM;Buy;1,5\r\n09.03.2020;15:00;ESH0;;1.000,5"
    flags = "--tz", "orders.csv=Europe/Berlin", "--date-order", "dmy"
    assert verdicts(check(tmp_path, text, *flags, encoding="utf-16")) == ["halted", "beyond_limit"]


def test_a_column_can_be_named(tmp_path):
    assert verdicts(check(tmp_path, "sent,subject\n2020-03-09 09:40,NYSE\n", "--column", "time=sent")) == ["halted"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "orders.csv: the file is empty"),
        ("sent,subject\n1,2\n", "no column is named 'time'"),
        (HEADINGS + "\n2020-03-09,IBM,,\n", "orders.csv:3, column 'time': expected a date and a time"),
        (HEADINGS + "2020-03-09 10:00,IBM,hold,\n", "orders.csv:2, column 'side'"),
        (HEADINGS + "2020-03-09 10:00,IBM,buy,cheap\n", "orders.csv:2, column 'price'"),
        (HEADINGS + "2020-03-09 10:00,IBM,buy,1,234\n", "orders.csv:2: expected 4 cells"),
        (HEADINGS + '2020-03-09 10:00,IBM,buy,"1,234"\n', "say --decimal"),
        (HEADINGS + '2020-03-09 10:00,"IBM,buy,1\n2020-03-09 10:00,GE,buy,1\n', "orders.csv:2: a quote is opened"),
        (HEADINGS + "03/09/2020 10:00,IBM,buy,1\n", "say --date-order"),
    ],
)
def test_a_bad_file_prints_only_an_error(tmp_path, text, message):
    result = check(tmp_path, text)
    assert (result.returncode, result.stdout) == (2, "") and message in result.stderr
