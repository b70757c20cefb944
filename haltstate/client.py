"""The clients. asyncio and paho load on first use, so that importing the published types stays cheap."""

import time
from collections.abc import Sequence
from threading import Thread
from typing import TYPE_CHECKING, Self

from haltstate.address import Address
from haltstate.answers import Answers
from haltstate.replica import STALE_AFTER_SECONDS

if TYPE_CHECKING:
    import asyncio
    from ssl import SSLContext


class _Client(Answers):
    def __init__(
        self,
        url: str | Sequence[str] = "mqtt://127.0.0.1:1883",
        *,
        prefixes: Sequence[str] = ("halts",),
        username: str | None = None,
        password: str | None = None,
        tls: "SSLContext | None" = None,
        timeout: float | None = 10.0,
        stale_after: float = STALE_AFTER_SECONDS,
        require_complete: bool = False,
    ) -> None:
        """
        Args:
            url: `mqtt://HOST[:PORT]` or `mqtts://HOST[:PORT]`. Several are tried in turn.
            prefixes: One for each gateway.
            tls: For `mqtts`. By default the broker is checked against the system's authorities.
            timeout: Seconds to wait on entry for a live gateway. None is for ever; 0 enters at once, stale.
            stale_after: Seconds for which a heartbeat vouches.
            require_complete: Say no, with `why` `incomplete`, wherever the gateway may have missed a halt.
        """
        prefixes = [prefixes] if isinstance(prefixes, str) else prefixes
        super().__init__(prefixes, stale_after, time.monotonic, require_complete)
        self._addresses = [Address.parse(each) for each in ([url] if isinstance(url, str) else url)]
        if not self._addresses:
            raise ValueError("give at least one broker URL")
        if tls and not all(address.tls for address in self._addresses):
            raise ValueError("tls is given, so every broker URL must start with mqtts://")
        if password is not None and username is None:
            raise ValueError("a password needs a username")
        self._username, self._password, self._tls = username, password, tls
        self._timeout, self._stale_after = timeout, stale_after
        self._task: asyncio.Task[None] | None = None

    async def _start(self) -> None:
        import asyncio

        from haltstate.subscription import Subscription

        if self._task:
            raise RuntimeError("this client is already open")
        self._closed = False
        subscription = Subscription(self, self._addresses, self._username, self._password, self._tls, self._stale_after)
        self._task = asyncio.create_task(subscription.run(), name="haltstate")
        try:
            if self._timeout != 0:
                await subscription.wait_until_live(self._timeout)
        except BaseException:
            await self._stop()
            raise

    async def _stop(self) -> None:
        import asyncio

        task, self._task = self._task, None
        self._close()
        if task:
            task.cancel()
            await asyncio.wait([task])


class HaltClient(_Client):
    """A local copy of the halt state, kept current on the running event loop.

        async with HaltClient("mqtt://127.0.0.1:1883") as halts:
            halts.can_trade("AAPL", venue="XASE")

    Entering returns once a gateway is live. It raises `TimeoutError`, or `ConnectionError` if every broker refuses
    the login. From then on the client reconnects by itself, and answers `stale` meanwhile.
    """

    async def __aenter__(self) -> Self:
        await self._start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stop()


class ThreadedHaltClient(_Client):
    """`HaltClient` for code without asyncio: enter it with `with`. Any thread may ask it."""

    def __enter__(self) -> Self:
        import asyncio

        if self._task:
            raise RuntimeError("this client is already open")
        self._loop = asyncio.new_event_loop()
        self._thread = Thread(target=self._loop.run_forever, name="haltstate", daemon=True)
        self._thread.start()
        starting = asyncio.run_coroutine_threadsafe(self._start(), self._loop)
        try:
            starting.result()
        except BaseException:
            starting.cancel()
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        import asyncio

        async def finish() -> None:
            await self._stop()
            await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()}, return_exceptions=True)

        if self._loop.is_closed():
            return
        asyncio.run_coroutine_threadsafe(finish(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
