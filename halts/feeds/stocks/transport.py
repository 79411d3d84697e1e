"""A vendor's WebSocket, on which every frame is a JSON list of messages, and its HTTP interface."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from http import HTTPStatus
from http.client import HTTPException
from typing import Any, TypeVar
from urllib.error import HTTPError
from urllib.parse import urlencode, urlsplit
from urllib.request import Request, urlopen

import msgspec
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, WebSocketException

from halts.feeds.catalog import Choice
from halts.feeds.handler import FeedHandler, VendorError

TIMEOUT_S = 10
REPLY_S = 2  # How long to wait for the answer to a subscription before making the next.
PING_S = 5  # The time between pings, and the time allowed for each answer.
POLL_S = 0.25
MAX_BYTES = 2**25  # Of one frame, and of one HTTP response.
RATE_LIMIT_WAIT_S, REFUSED_WAIT_S = 60, 300

Message = dict[str, Any]
Body = TypeVar("Body")

# What reading a message raises when a field is missing or has the wrong type.
_MALFORMED = (LookupError, TypeError, ValueError, ArithmeticError)
_decode_frame = msgspec.json.Decoder(list[Any]).decode


def address(url: str, choice: Choice) -> str:
    """Return the vendor's URL, with the host of `--feed NAME=ws://HOST:PORT` if one was given."""
    parts = urlsplit(url)
    return (
        parts._replace(scheme=parts.scheme.removesuffix("s"), netloc=choice.netloc).geturl() if choice.netloc else url
    )


class Socket:
    def __init__(
        self, connection: ClientConnection, on_message: Callable[[Message], bool], on_broken: Callable[[], None]
    ) -> None:
        """`on_message` handles market data, and returns False for a control message, which `reply` then returns."""
        self._connection, self._on_message, self._on_broken = connection, on_message, on_broken
        self._replies: deque[Message] = deque()

    async def send(self, **message: object) -> None:
        await self._connection.send(msgspec.json.encode(message), text=True)

    async def reply(self) -> Message:
        """Return the next control message, and handle all the market data that comes before it."""
        while not self._replies:
            self._read(await self._connection.recv(decode=False))
        return self._replies.popleft()

    def _read(self, frame: bytes) -> None:
        try:
            messages = _decode_frame(frame)
        except (ValueError, RecursionError, msgspec.DecodeError):
            self._on_broken()
            return
        for message in messages:
            try:
                if not self._on_message(message):
                    self._replies.append(message)
            except _MALFORMED:
                self._on_broken()


@asynccontextmanager
async def connected(
    url: str,
    handler: FeedHandler,
    on_message: Callable[[Message], bool],
    on_broken: Callable[[], None],
    poll: Callable[[], None] = lambda: None,
) -> AsyncIterator[Socket]:
    """Open the WebSocket, and call `poll` several times a second. The socket closes when the handler ends."""

    async def poll_until_ended(connection: ClientConnection) -> None:
        try:
            while not handler.ended.is_set():
                poll()
                await asyncio.sleep(POLL_S)
        except Exception as error:
            handler.end(error)
        await connection.close()

    try:
        async with connect(
            address(url, handler.choice),
            open_timeout=TIMEOUT_S,
            ping_interval=PING_S,
            ping_timeout=PING_S,
            close_timeout=1,
            max_size=MAX_BYTES,
        ) as connection:
            polling = asyncio.create_task(poll_until_ended(connection))
            try:
                yield Socket(connection, on_message, on_broken)
            finally:
                polling.cancel()
    except ConnectionClosed as error:
        cause = error.sent.reason if error.sent and not error.rcvd else ""
        raise VendorError(f"its stream failed: {cause}" if cause else "the vendor closed the connection") from None
    except TimeoutError:
        raise VendorError(f"its stream has not answered in {TIMEOUT_S} s") from None
    except (OSError, WebSocketException) as error:
        wait_s = RATE_LIMIT_WAIT_S if "HTTP 429" in str(error) else 0
        raise VendorError(f"cannot reach its stream: {error}", wait_s) from None


def get(url: str, query: Mapping[str, object], login: Mapping[str, str], form: type[Body], choice: Choice) -> Body:
    """Fetch bars. The key goes in a header that no redirect is given, and never in the URL, which errors quote."""
    request = Request(f"{address(url, choice)}?{urlencode(query)}", headers={"User-Agent": "halts"})
    for name, value in login.items():
        request.add_unredirected_header(name, value)
    try:
        with urlopen(request, timeout=TIMEOUT_S) as response:
            return msgspec.json.decode(response.read(MAX_BYTES), type=form)
    except HTTPError as error:
        wait_s = RATE_LIMIT_WAIT_S if error.code == HTTPStatus.TOO_MANY_REQUESTS else 0
        raise VendorError(f"a request for its bars answers HTTP {error.code}", wait_s) from None
    except (OSError, HTTPException) as error:
        raise VendorError(f"cannot reach its bars: {error}") from None
    except (ValueError, RecursionError, msgspec.DecodeError):
        raise VendorError("its bars are not in the form that Halts knows") from None
