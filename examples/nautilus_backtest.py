"""Feeds the halts of 2020-03-09 to a NautilusTrader backtest. Install `nautilus_trader` first."""

from nautilus_trader.backtest.engine import BacktestEngine
from nautilus_trader.config import BacktestEngineConfig, LoggingConfig
from nautilus_trader.model.currencies import USD
from nautilus_trader.model.data import InstrumentStatus
from nautilus_trader.model.enums import AccountType, MarketStatusAction, OmsType
from nautilus_trader.model.objects import Money
from nautilus_trader.test_kit.providers import TestInstrumentProvider
from nautilus_trader.trading.strategy import Strategy

from halts import Replay

STOCK = TestInstrumentProvider.equity("IBM", "XNYS")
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
        print(f"{self.clock.utc_now():%Y-%m-%d %H:%M:%S} may trade: {status.is_trading}")


statuses = [
    InstrumentStatus(STOCK.id, ACTIONS[r.state], r.time, r.time, reason=r.reason, is_trading=r.state == "open")
    for r in Replay("2020-03-09")
    if r.subject == "NYSE"
]
engine = BacktestEngine(BacktestEngineConfig(logging=LoggingConfig(bypass_logging=True), run_analysis=False))
engine.add_venue(STOCK.id.venue, OmsType.NETTING, AccountType.CASH, [Money(1_000_000, USD)])
engine.add_instrument(STOCK)
engine.add_data(statuses)
engine.add_strategy(HaltAwareStrategy())
engine.run()
