"""The types against which to write a program that runs live, in a unit test and in a backtest."""

from datetime import date
from typing import Literal, Protocol, runtime_checkable

from state_machines.decisions.decision import Decision, Verdict
from state_machines.decisions.order import Number
from state_machines.events import Side
from state_machines.status import Status


@runtime_checkable
class OrderQuestions(Protocol):
    """The questions about an order. `halts.Engine` answers these, and so does anything that has `Questions`."""

    def check(
        self,
        subject: str,
        side: Side | None = None,
        price: Number | None = None,
        extended: bool = False,
        bid: Number | None = None,
        market: bool = False,
        strict: bool | None = None,
    ) -> Decision: ...

    def may_trade(
        self,
        subject: str,
        side: Side | None = None,
        price: Number | None = None,
        extended: bool = False,
        bid: Number | None = None,
        market: bool = False,
        strict: bool | None = None,
    ) -> Verdict: ...


@runtime_checkable
class Questions(OrderQuestions, Protocol):
    """Every question that `Client`, `AsyncClient` and `halts.testing.Market` answer."""

    def status(self, subject: str, *, extended: bool = False) -> Status: ...

    def statuses(self) -> dict[str, Status]: ...

    def may_exercise(
        self,
        underlying: str,
        *,
        kind: Literal["index", "equity"],
        style: Literal["american", "european"],
        settlement: Literal["cash", "physical"],
        expiration: date | str,
    ) -> Verdict: ...
