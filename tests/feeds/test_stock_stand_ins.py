"""Alpaca's and Massive's own libraries accept the stand-ins, which shows that the stand-ins speak their protocols."""

import asyncio
import time
from datetime import datetime

import pytest
from alpaca.data import StockBarsRequest, StockHistoricalDataClient, TimeFrame
from alpaca.data.live import StockDataStream
from massive import RESTClient, WebSocketClient

from state_machines.units import Instant
from tests.feeds.conftest import MORNING
from tests.feeds.stand_ins.alpaca import Alpaca
from tests.feeds.stand_ins.market import Market
from tests.feeds.stand_ins.massive import Massive
from tests.feeds.stand_ins.stock_vendor import KEY, SECRET

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture
def vendor(request, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    vendor = request.param(Market(None, Instant.parse(MORNING) - time.time_ns()))
    vendor.lows["GME", 1] = 89
    yield vendor
    vendor.stop()


async def listen(client, vendor, received, count):
    """Run the client until it has received `count` messages, of which the stand-in sends one of each kind."""
    task = asyncio.create_task(client)
    async with asyncio.timeout(20):
        while not all(vendor.subscribers(channel, "GME") for channel in (vendor.HALTS, vendor.TRADES, vendor.QUOTES)):
            await asyncio.sleep(0.01)
        vendor.band("GME", 90, 110)
        vendor.pause("GME")
        vendor.trade("GME", 99.5, odd_lot=True)
        vendor.quote("GME", 99, 101)
        while len(received) < count:
            await asyncio.sleep(0.01)
    task.cancel()


@pytest.mark.parametrize("vendor", [Alpaca], indirect=True)
def test_alpacas_library(vendor):
    stream, received = StockDataStream(KEY, SECRET, url_override=f"{vendor.url}/v2/sip"), []

    async def keep(message):
        received.append(message)

    async def listen_and_close():
        await listen(stream._run_forever(), vendor, received, 4)
        await stream.close()  # A connection that is left open takes ten seconds to time out.

    stream._handlers["lulds"]["*"] = keep  # The library has no call that subscribes to bands.
    stream.subscribe_trading_statuses(keep, "*")
    stream.subscribe_trades(keep, "GME")
    stream.subscribe_quotes(keep, "GME")
    asyncio.run(listen_and_close())
    band, status, trade, quote = received
    assert (band["d"], band["u"], status.status_code, status.reason_code) == (90, 110, "P", "LUDP")
    assert (trade.price, trade.conditions, quote.bid_price, quote.ask_price) == (99.5, ["@", "I"], 99, 101)
    history = StockHistoricalDataClient(KEY, SECRET, url_override=vendor.url.replace("ws", "http"))
    request = StockBarsRequest(symbol_or_symbols=["AAPL", "GME"], timeframe=TimeFrame.Day, start=datetime(2020, 3, 5))
    assert [bar.low for bar in history.get_stock_bars(request)["GME"]] == [100, 89, 100]


@pytest.mark.parametrize("vendor", [Massive], indirect=True)
def test_massives_library(vendor):
    host, received, values = vendor.url.removeprefix("ws://"), [], []

    async def keep(messages):
        received.extend(messages)

    async def first_value():
        async def keep_values(messages):
            values.extend(messages)
            await indexes.close()

        indexes = WebSocketClient(KEY, host, "indices", subscriptions=["V.I:SPX"], secure=False)
        await asyncio.wait_for(indexes.connect(keep_values), 20)

    stream = WebSocketClient(KEY, host, subscriptions=["LULD.*", "T.GME", "Q.GME"], secure=False)
    asyncio.run(listen(stream.connect(keep), vendor, received, 4))
    asyncio.run(first_value())
    band, pause, trade, quote = received
    assert (band.low_price, band.high_price, pause.indicators) == (90, 110, [17])
    assert (trade.price, trade.conditions, quote.bid_price, quote.ask_price) == (99.5, [14, 37], 99, 101)
    assert (values[0].ticker, int(values[0].value)) == ("I:SPX", 2790)
    bars = RESTClient(KEY, base=f"http://{host}").get_aggs("GME", 1, "day", "2020-03-05", "2020-03-09")
    assert [bar.low for bar in bars] == [100, 89, 100]
