"""A gate in front of an order router. It is written once, and runs live, in pytest (test_gate.py) and in a backtest.

python examples/gate.py             # against a running service
python examples/gate.py backtest    # against the first market-wide halt of March 2020
"""

import sys
from dataclasses import dataclass
from typing import Literal

from halts.client import Client, OrderQuestions
from halts.testing import Market


@dataclass(frozen=True)
class Order:
    instrument: str  # Such as STOCK:IBM, ESH0 or an OCC symbol.
    side: Literal["buy", "sell", "sell_short"]
    price: float | None = None  # None for a market order.


class Gate:
    def __init__(self, halts: OrderQuestions) -> None:
        self._halts = halts

    def refusal(self, order: Order, best_bid: float | None = None) -> str | None:
        """Why the order must not be sent, or None if it may be."""
        decision = self._halts.check(
            order.instrument, order.side, order.price, bid=best_bid, market=order.price is None
        )
        return None if decision else f"{decision.verdict.value}: {decision.text}"


ORDER = Order("STOCK:IBM", "buy", 120.0)


def live() -> None:
    with Client() as client:
        print(Gate(client).refusal(ORDER) or "sent")


def backtest() -> None:
    market = Market("2020-03-09T08:00:00-04:00", references={})
    gate = Gate(market)
    market.send({"type": "reference", "symbol": "SPX", "price": "2972.37"})
    market.send({"time": "2020-03-09T09:34:13-04:00", "type": "price", "symbol": "SPX", "price": "2764.21"})
    for clock in ("09:40:00", "09:50:00"):
        market.advance_to(f"2020-03-09T{clock}-04:00")
        print(clock, gate.refusal(ORDER) or "sent")


if __name__ == "__main__":
    backtest() if sys.argv[1:] == ["backtest"] else live()
