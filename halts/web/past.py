"""Answers HTTP's questions about the past from the service's own history."""

import asyncio
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

from fastapi import HTTPException

from halts.engine import codec
from halts.errors import HaltsError, InputError
from halts.history.history import History, explanation
from halts.service.settings import Settings
from halts.service.startup import data_dir_of
from halts.web.question import Question
from state_machines.units import Instant, price_decimal

MAX_WAITING = 32

T = TypeVar("T")


class Past:
    """Reads history on a thread, for one request at a time, so that the files never hold up a live question."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._turn, self._waiting = settings, asyncio.Lock(), 0

    @cached_property
    def _history(self) -> History:
        settings = self._settings
        try:
            return History(
                data_dir_of(settings),
                namespace=settings.namespace,
                rules=settings.rules,
                rehearsal=not settings.is_live,
            )
        except InputError:
            raise HaltsError("this instance has kept no history") from None

    async def read(self, work: Callable[[History], T]) -> T:
        if self._waiting >= MAX_WAITING:
            raise HTTPException(429, f"{MAX_WAITING} questions about the past are waiting, which is the limit")
        self._waiting += 1
        try:
            async with self._turn:
                return await asyncio.to_thread(lambda: work(self._history))
        finally:
            self._waiting -= 1


def past_answer(history: History, question: Question, at: Instant) -> dict[str, Any]:
    price, bid = price_decimal(question.price), price_decimal(question.bid)
    arguments = question.subject, question.side, price, question.extended, bid, question.market, question.strict
    found = explanation(history, *arguments, at=at, neighbours=0)
    return codec.decision_fields(found.decision) | {"status": codec.fields_of(found.status)} | found.fields()
