import json
import os
import signal
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest

from halts import HaltsError, InputError
from halts.client import Sender
from tests.servers import eventually


@pytest.fixture
def drill(server, store, start_service):
    service = start_service("--redis", server.url, "--start-at", "2020-03-09T09:34:00-04:00")
    eventually(store.leader)
    return service


def test_the_example_halts_the_market(server, store, drill):
    example, lines = Path(__file__).parents[2] / "examples/own_feed.py", "ES 2819.00 2819.25\nSPX 2764.21\n"
    subprocess.run(
        [sys.executable, example, "2972.37"],
        input=lines,
        text=True,
        check=True,
        env=os.environ | {"HALTS_REDIS": server.url},
    )
    assert (store.status("NYSE")["state"], store.stream("rejected")) == ("halted", [])


def test_events_go_in_batches_and_rejections_come_back(server, store, drill):
    causes = []
    with Sender(server.url, on_rejected=causes.append) as sender:
        for number in range(5000):
            sender.price("SPX", 2900 + number / 100)
        sender.price("SPY", 290.5)
        sender.quote("ES", None, 2819, time=datetime(2020, 3, 9, 13, 34, tzinfo=UTC))
        assert sender.flush(60)
    assert (sender.rejected, "expected a symbol" in causes[0]) == (1, True)
    assert server.redis.xinfo_stream("{halts}:events")["entries-added"] < 2500


def test_bad_values_fail_in_the_caller(server, drill):
    with Sender(server.url) as sender:
        for price, time in [(float("nan"), None), (-1, None), (2900, datetime(2020, 3, 9)), (2900, 1583760853)]:
            with pytest.raises(InputError, match=r"price|time"):
                sender.price("SPX", price, time=time)


def test_the_queue_is_bounded_and_loses_nothing_while_redis_is_away(server, store, drill):
    with Sender(server.url, max_queued=2) as sender:
        server.process.send_signal(signal.SIGSTOP)
        sender.reference("SPX", 2972.37)
        sender.price("SPX", 2764.21)
        with pytest.raises(HaltsError, match="2 events are waiting"):
            sender.price("SPX", 2700)
        assert not sender.flush(0.1)
        server.process.send_signal(signal.SIGCONT)
    assert store.status("NYSE")["state"] == "halted"


def test_importing_the_client_loads_no_vendors_library():
    code = (
        "import sys, halts.client, halts.cli; print({'yfinance', 'databento', 'ib_async', 'pandas'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_stocks_events_and_their_sources_health_take_their_own_stream(server, drill):
    causes = []
    with Sender(server.url, on_rejected=causes.append) as sender:
        sender.send({"type": "band", "subject": "STOCK:XYZ", "lower": 9, "upper": 11})
        sender.send({"type": "feed", "name": "mine", "covers": ["bands"]})
        sender.send({"type": "listing", "subject": "STOCK:XYZ", "time": "2099-01-01T00:00:00Z"})
        sender.send({"type": "halt", "subject": "STOCK:ABC"})

    def types(key):
        lines = (line for _, fields in server.redis.xrange(key) for line in fields["data"].splitlines())
        return [json.loads(line)["type"] for line in lines]

    assert (types("{halts}:stock-events"), types("{halts}:events")[-1]) == (["band", "feed", "listing"], "halt")
    assert ["ahead of the clock" in cause for cause in causes] == [True]
