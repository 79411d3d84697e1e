"""Feeds the halts of 2020-03-09 and a short-sale restriction to a NautilusTrader backtest.

Install `nautilus_trader` first. The stock and its prices are made up.
"""

from datetime import datetime

from nautilus_trader.backtest.engine import BacktestEngine
from nautilus_trader.config import BacktestEngineConfig, LoggingConfig
from nautilus_trader.model.currencies import USD
from nautilus_trader.model.data import InstrumentStatus
from nautilus_trader.model.enums import AccountType, MarketStatusAction, OmsType
from nautilus_trader.model.objects import Money
from nautilus_trader.test_kit.providers import TestInstrumentProvider
from nautilus_trader.trading.strategy import Strategy

from halts import Replay
from halts.testing import Market

STOCK = TestInstrumentProvider.equity("XYZ", "XNYS")
SUBJECT, PRIOR_CLOSE = "STOCK:XYZ", 100
TRADES = {"2020-03-09T09:30:05-04:00": 94, "2020-03-09T09:55:00-04:00": 89.50}
ACTIONS = {
    "open": MarketStatusAction.TRADING,
    "halted": MarketStatusAction.HALT,
    "closed": MarketStatusAction.CLOSE,
    "unknown": MarketStatusAction.NOT_AVAILABLE_FOR_TRADING,
}


class HaltAwareStrategy(Strategy):
    """The simulated exchange keeps matching during a halt, so the strategy must stop sending orders itself."""

    def on_start(self) -> None:
        self.subscribe_instrument_status(STOCK.id)

    def on_instrument_status(self, status: InstrumentStatus) -> None:
        time, restricted = self.clock.utc_now(), status.is_short_sell_restricted
        print(f"{time:%Y-%m-%d %H:%M:%S} may trade: {status.is_trading}, short sales restricted: {restricted}")


records = {record.time: record for record in Replay("2020-03-09") if record.subject == "NYSE"}
trades = {int(datetime.fromisoformat(time).timestamp()) * 10**9: price for time, price in TRADES.items()}
market = Market(min(records), references={})  # Works out the restriction from the trades, and lets it expire.
market.reference(SUBJECT, PRIOR_CLOSE, date="2020-03-09")
statuses, nyse, shown = [], records[min(records)], None
for time_ns in sorted(records | trades):
    market.advance_to(time_ns)
    if time_ns in trades:
        market.trade(SUBJECT, trades[time_ns])
    nyse, restricted = records.get(time_ns, nyse), market.check(SUBJECT).short_restricted
    if shown != (shown := (nyse, restricted)):
        flags = {"is_trading": nyse.state == "open", "is_short_sell_restricted": restricted}
        statuses.append(InstrumentStatus(STOCK.id, ACTIONS[nyse.state], time_ns, time_ns, reason=nyse.reason, **flags))

engine = BacktestEngine(BacktestEngineConfig(logging=LoggingConfig(bypass_logging=True), run_analysis=False))
engine.add_venue(STOCK.id.venue, OmsType.NETTING, AccountType.CASH, [Money(1_000_000, USD)])
engine.add_instrument(STOCK)
engine.add_data(statuses)
engine.add_strategy(HaltAwareStrategy())
engine.run()
