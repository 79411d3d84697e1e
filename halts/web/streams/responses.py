"""The HTTP response of every stream, and the limit on how many may be open."""

import logging
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Any

from fastapi import HTTPException, Response
from sse_starlette import EventSourceResponse

MAX_STREAMS = 1000
SEND_TIMEOUT_S = 5
PING_S = 5

logger = logging.getLogger("halts")


class Streams(set[Response]):
    """The open streams."""

    def response(self, events: AsyncGenerator[bytes, None], *, ping: bool = False) -> Response:
        """With `ping`, comments keep a quiet connection open. A stream with a heartbeat of its own needs none."""
        if len(self) >= MAX_STREAMS:
            raise HTTPException(429, f"{MAX_STREAMS:,} streams are open, which is the limit")
        return _CountedEventStream(events, self, ping)


class _CountedEventStream(EventSourceResponse):
    """A server-sent event response that is listed in `streams` while open, and disconnects a stalled reader."""

    def __init__(self, events: AsyncGenerator[bytes, None], streams: Streams, ping: bool) -> None:
        super().__init__(events, ping=PING_S if ping else 0, send_timeout=SEND_TIMEOUT_S)
        self._events, self._streams = events, streams

    async def __call__(self, *arguments: Any) -> None:
        self._streams.add(self)
        try:
            async with aclosing(self._events):
                await super().__call__(*arguments)
        except* TimeoutError:
            logger.info("dropped a slow reader")
        finally:
            self._streams.discard(self)
