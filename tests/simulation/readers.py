"""The real readers of the snapshot service, the page and the vendor, with simulated time and no sockets.

They are coroutines. With no event loop, each is resumed by hand from where it waits.
"""

import json
import types
from contextlib import ExitStack, suppress
from functools import lru_cache, partial
from unittest.mock import patch

from aiohttp import WSMessage, WSMsgType

from feeds.alpaca.decoder import AlpacaDecoder
from feeds.alpaca.source import AlpacaStream, Endpoint
from feeds.market.ranges import SymbolRange
from feeds.market.times import SECOND
from feeds.pages import source as pages
from feeds.transport import snapshot
from feeds.transport.addresses import Server
from feeds.transport.http import Response
from feeds.transport.quota import Quota
from feeds.transport.soup import Account
from feeds.utp.snapshot import DAILY_LIMIT, SnapShotRequest

PAGE_AGE = 10 * SECOND


@types.coroutine
def _wait(what=None):
    return (yield what)


async def _no_wait(_seconds): ...


def without_a_loop(clock):
    """A context in which the readers hand every wait and request to whoever resumes them."""

    async def decode(function, *arguments):
        return _decoded(function, *arguments)

    loop = types.SimpleNamespace(time=clock.seconds)
    stack = ExitStack()
    for module, names in {
        snapshot: {
            "asyncio": types.SimpleNamespace(sleep=_wait, get_running_loop=lambda: loop),
            "fetch": lambda request, *_: _wait(request),
            "quota_of": lambda _: Quota(),
        },
        pages: {"asyncio": types.SimpleNamespace(to_thread=decode), "fetch": lambda *_, **__: _wait()},
    }.items():
        stack.enter_context(patch.multiple(module, **names))
    return stack


@lru_cache(maxsize=1)
def _decoded(function, *arguments):
    return function(*arguments)


class Snapshots(snapshot._Recovery):
    """`applying` is a context, given whether the snapshot is whole, in which its messages are read."""

    def __init__(self, feed, clock, applying):
        service = snapshot.SnapshotService(
            new_request=partial(SnapShotRequest, Account("user", "word"), SymbolRange.parse("A-Z")),
            servers={None: [Server.parse("tcp://127.0.0.1:1", "tcp")]},
            login="utp",
            daily_limit=DAILY_LIMIT,
            needs_lines=False,
        )
        super().__init__(service, feed)
        feed.link.loading(True)
        self._applying, self._running = applying, self.run()
        self._request, self._wake = None, clock.seconds()

    def resume(self):
        """Go on if its sleep is over. Returns whether it has now asked the server."""
        return self._request is None and self._wake <= self._clock() and self._go_on(self._running.send, None)

    def answer(self, messages):
        for message in messages:
            self._request.take(message)
        self._go_on(self._running.send, None)

    def refuse(self, error):
        self._go_on(self._running.throw, error)

    def _go_on(self, step, value):
        awaited = step(value)
        while awaited == 0:
            awaited = self._running.send(None)
        self._request = awaited if isinstance(awaited, SnapShotRequest) else None
        self._wake = self._clock() + (0 if self._request else awaited)
        return self._request is not None

    async def _apply(self, request, mark, asked_at, *, whole):
        with self._applying(whole):
            await super()._apply(request, mark, asked_at, whole=whole)


class Page(pages._Run):
    """One poll at a time. The world says when, and has no archive."""

    def __init__(self, settings, link):
        super().__init__(settings, link, _no_wait)

    def read(self, data):
        poll = self._poll()
        poll.send(None)
        with suppress(StopIteration):
            poll.send(Response(data, {"Age": str(PAGE_AGE // SECOND)}))


class Vendor(AlpacaStream):
    """It connects again as soon as there is something to read."""

    def __init__(self, settings, link, bands):
        endpoint = Endpoint(settings.url, timeout=1, proxy=None, bands=False, no_coverage=None)
        super().__init__(endpoint, "key", "secret", AlpacaDecoder(settings.name, bands), _no_wait)
        self._running = self.run(link)
        self._running.send(None)

    def read(self, data=None):
        """With no data, the answer to a ping."""
        if self._subscribed_at is None:
            self._send(WSMsgType.TEXT, json.dumps([{"T": "subscription", "statuses": ["*"]}]))
        self._send(WSMsgType.TEXT if data else WSMsgType.PONG, data)

    def drop(self):
        self._send(WSMsgType.CLOSED, None)

    def _send(self, kind, data):
        self._running.send(WSMessage(kind, data, None))

    async def _connect(self, link):
        while True:
            await self._receive(types.SimpleNamespace(receive=_wait), link, None)
