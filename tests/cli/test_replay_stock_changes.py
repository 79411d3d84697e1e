"""`halts replay --bands --restrictions`, in the formats that other systems read."""

import csv
import json

from tests.servers import run

EVENTS = [
    ("08:00:00", {"type": "reference", "symbol": "SPX", "price": 6000}),
    ("10:00:00", {"type": "band", "subject": "STOCK:XYZ", "lower": "47.50", "upper": "52.50"}),
    ("10:01:00", {"type": "short_restriction", "subject": "STOCK:XYZ", "on": True}),
]


def test_bands_and_restrictions_are_printed_only_on_request(tmp_path):
    path = tmp_path / "day.jsonl"
    path.write_text("".join(json.dumps({"time": f"2026-10-14T{time}-04:00"} | event) + "\n" for time, event in EVENTS))
    assert "XYZ" not in run("replay", path, "--format", "fix").stdout
    fix = run("replay", path, "--format", "fix", "--bands").stdout
    assert "\x01333=47.50\x01" in fix and "\x01332=52.50\x01" in fix
    rows = csv.DictReader(run("replay", path, "--format", "csv", "--restrictions").stdout.splitlines())
    assert [row["time"] for row in rows if row["subject"] == "STOCK:XYZ"] == ["2026-10-14T14:01:00Z"]
