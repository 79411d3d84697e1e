import databento
import databento_dbn as dbn
import pytest

from halts import Replay
from halts.output.dbn import dbn_stream
from halts.readers.dbn_status import status_events
from halts.rulebooks.rulebook import Rulebook
from state_machines.units import SECOND_NS, Instant
from tests.feeds.stand_ins.databento import IDS, quote, status

START_NS = Instant.parse("2025-06-11T14:00:00Z")


def recording(path, dataset, name, *records):
    """Write a DBN file like a live session's recording: no schema, and a symbol mapping before the records."""
    metadata = dbn.Metadata(dataset, START_NS, None, dbn.SType.INSTRUMENT_ID, None)
    mapping = dbn.SymbolMappingMsg(0, IDS["ES"], START_NS, dbn.SType.RAW_SYMBOL, name, dbn.SType.RAW_SYMBOL, name, 0, 0)
    path.write_bytes(b"".join(map(bytes, [metadata, mapping, *records])))
    return path


def test_a_recording_gives_its_quotes_and_cmes_short_pauses(tmp_path):
    pause = status("ES", START_NS + SECOND_NS, 1, 3, False), status("ES", START_NS + 6 * SECOND_NS, 6, 3, True)
    quotes = quote("ES", START_NS, 4700, 4701), quote("ES", START_NS + 9 * SECOND_NS, None, 4650)
    path = recording(tmp_path / "live.dbn", "GLBX.MDP3", "ESM5", quotes[0], *pause, quotes[1])
    records = [r for r in Replay(path, prior_close={"ES": 5000, "SPX": 5000}) if r.subject == "CME"]
    assert [(r.state, r.at_limit) for r in records[-3:]] == [("halted", None), ("open", None), ("open", "offered")]


def test_a_real_recording_is_read(shared):
    replay = Replay(shared / "data/live/live-session-ESZ4-2023-11-21.dbn.zst", prior_close={"ES": 4756, "SPX": 4514})
    assert "open" in [record.state for record in replay if record.subject == "CME"]


@pytest.mark.parametrize(
    ("dataset", "name", "subjects"),
    [
        ("XNAS.ITCH", "ZZA", ["STOCK:ZZA"]),
        ("XNAS.ITCH", "4711", []),
        ("XCBF.PITCH", "VXM5", []),
        ("GLBX.MDP3", "CLM5", []),
    ],
)
def test_only_a_named_us_stock_is_a_stock(tmp_path, dataset, name, subjects):
    path = recording(tmp_path / "status.dbn", dataset, name, status("ES", START_NS, 8, 30, False))
    assert [span.subject for span in Replay(path).intervals() if not span.subject.startswith("CBOE:")] == subjects


@pytest.mark.parametrize(("action", "reason", "end"), [(9, 50, "2025-06-12T04:00:00Z"), (8, 30, "None")])
def test_only_a_pause_ends_with_its_day(tmp_path, action, reason, end):
    path = recording(tmp_path / "status.dbn", "XNAS.ITCH", "ZZA", status("ES", START_NS, action, reason, False))
    assert [str(span.end) for span in Replay(path).intervals() if span.subject == "STOCK:ZZA"] == [end]


def test_a_market_wide_reason_is_a_breaker(tmp_path):
    path = recording(tmp_path / "status.dbn", "XNAS.ITCH", "ZZA", status("ES", START_NS, 8, 121, False))
    assert [(r.state, r.level) for r in Replay(path) if r.subject == "NYSE"][-1] == ("halted", 2)


def test_databentos_library_reads_a_watched_stream():
    records = list(Replay("2020-03-09"))
    frame = databento.DBNStore.from_bytes(b"".join(dbn_stream(records))).to_df(schema="status")
    assert list(frame["symbol"]) == [record.subject for record in records]


def test_the_short_sale_flag_restricts_and_one_set_before_the_open_is_the_previous_days(tmp_path):
    def flagged(hours, flag):
        time_ns, kinds = START_NS + hours * 3600 * SECOND_NS, (dbn.StatusAction.TRADING, dbn.StatusReason.NONE)
        return dbn.StatusMsg(1, IDS["ES"], time_ns, time_ns, *kinds, is_short_sell_restricted=flag)

    yes, no, unknown = dbn.TriState.YES, dbn.TriState.NO, dbn.TriState.NOT_AVAILABLE
    records = [
        flagged(hours, flag) for hours, flag in [(0, no), (1, yes), (2, unknown), (20, yes), (25, yes), (44, no)]
    ]
    path = recording(tmp_path / "status.dbn", "XNAS.ITCH", "ZZA", *records)
    events = [event for _, event in status_events(path, Rulebook().symbols, print) if hasattr(event, "on")]
    triggered = [event.on and str(event.triggered) for event in events]
    assert triggered == [False, "2025-06-11", "2025-06-11", False]
