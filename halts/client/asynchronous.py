"""The client for asyncio programs. Its questions are plain calls too, since none of them waits."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from contextlib import suppress
from typing import Self

from halts.client.subscriber import FIRST_RETRY_S, LOST, MAX_UNREAD, WATCH_S, Subscriber
from halts.errors import HaltsError
from halts.store.connection import Redis, connector
from state_machines.status import Status


class AsyncClient(Subscriber):
    """Use it in an `async with` block, or await `start` and `close`. Callbacks run on the event loop."""

    _tasks: tuple[asyncio.Task[None], ...] = ()

    async def start(self) -> Self:
        """Waits up to `timeout_s` for the first heartbeat. Without one it still returns, and answers unknown."""
        if not self._tasks:
            connect = connector(self._url, asyncio=True)
            self._redis = connect()
            self._tasks = asyncio.create_task(self._listen(connect)), asyncio.create_task(self._keep_watch())
            with suppress(TimeoutError):
                async with asyncio.timeout(self._timeout_s):
                    while self._told_blindness == "no_heartbeat":
                        await asyncio.sleep(0.002)
        return self

    async def close(self) -> None:
        tasks, self._tasks = self._tasks, ()
        if tasks:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self._distrust()
            await self._redis.aclose()

    __aenter__ = start

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def changes(self) -> AsyncGenerator[Status, None]:
        """What `on_change` hears, from this call until the client is closed."""
        unread: asyncio.Queue[Status] = asyncio.Queue()

        def hear(status: Status) -> None:
            unread.put_nowait(status)
            if unread.qsize() > MAX_UNREAD:
                self._forget(hear)

        async def read() -> AsyncGenerator[Status, None]:
            try:
                while self._tasks or not unread.empty():
                    if hear not in self._callbacks:
                        raise HaltsError(f"more than {MAX_UNREAD:,} changes were left unread")
                    try:
                        async with asyncio.timeout(WATCH_S):
                            status = await unread.get()
                    except TimeoutError:
                        continue
                    yield status
            finally:
                self._forget(hear)

        self.on_change(hear)
        return read()

    async def wait_until_open(self, subject: str, timeout_s: float | None = None, *, extended: bool = False) -> bool:
        """False if the time ran out, or the client was closed."""
        stirred = asyncio.Event()
        callback = self.on_change(lambda _: stirred.set())
        try:
            async with asyncio.timeout(timeout_s):
                while not self.may_trade(subject, extended=extended):
                    if not self._tasks:
                        return False
                    with suppress(TimeoutError):
                        await asyncio.wait_for(stirred.wait(), WATCH_S)
                    stirred.clear()
            return True
        except TimeoutError:
            return False
        finally:
            self._forget(callback)

    async def _listen(self, connect: Callable[[], Redis]) -> None:
        while self._tasks:
            conversation, reply = self._subscription.conversation(), None
            try:
                while self._tasks:
                    reply = await conversation.send(reply)(self._redis)
                return
            except StopIteration:
                wait_s = FIRST_RETRY_S
            except LOST as error:
                wait_s = self._lose(error)
            old, self._redis = self._redis, connect()
            try:
                await asyncio.sleep(wait_s)  # Meanwhile a subclass's commands on the old connections finish.
            finally:
                with suppress(*LOST):
                    await old.aclose()

    async def _keep_watch(self) -> None:
        while True:
            await asyncio.sleep(WATCH_S)
            self._watch()
