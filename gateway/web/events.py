"""Changes as server-sent events.

The daemon's share of the work is one list append for each change, however many readers there are. Changes are encoded
a moment later, once, and every reader's queue refers to the same bytes.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager

import structlog

from gateway.engine.view import Update
from gateway.web.answers import Roll
from gateway.web.backend import Backend
from gateway.web.replies import Refusal
from gateway.web.types import Position
from haltstate import Heartbeat, MarketState, SymbolState, encode

HEARTBEAT_SECONDS = 1.0
FLUSH_SECONDS = 0.005  # MQTT goes first.
BACKLOG_BYTES = 64 << 20  # About five market-wide halts of 13,000 symbols.

_NAMES: dict[type, bytes] = {SymbolState: b"state", MarketState: b"market", Heartbeat: b"heartbeat"}

log = structlog.get_logger()


def event(name: bytes, value: object) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (name, encode(value))


class EventReader:
    def __init__(self, drop: Callable[[], None]) -> None:
        self.drop = drop
        self.backlog = 0
        self._chunks: deque[bytes] = deque()
        self._waiting = asyncio.Event()

    def put(self, chunk: bytes) -> None:
        self._chunks.append(chunk)
        self.backlog += len(chunk)
        self._waiting.set()

    async def get(self) -> bytes:
        while not self._chunks:
            self._waiting.clear()
            await self._waiting.wait()
        chunk = self._chunks.popleft()
        self.backlog -= len(chunk)
        return chunk


class EventStream:
    def __init__(self, backend: Backend, roll: Roll, max_readers: int) -> None:
        self._backend = backend
        self._roll = roll
        self._max_readers = max_readers
        self._readers: set[EventReader] = set()
        self._pending: list[Update | Heartbeat] = []

    def changed(self, update: Update | Heartbeat, received_at: int | None = None) -> None:
        if self._readers:
            if not self._pending:
                asyncio.get_running_loop().call_later(FLUSH_SECONDS, self._flush)
            self._pending.append(update)

    async def beat(self) -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_SECONDS)
            if self._readers:
                self.changed(self._backend.heartbeat())

    def close(self) -> None:
        while self._readers:
            self._readers.pop().drop()

    @contextmanager
    def subscribe(self, drop: Callable[[], None]) -> Iterator[AsyncIterator[bytes]]:
        """The state as of now, then every later change. `drop` is called if the reader falls too far behind."""
        if len(self._readers) >= self._max_readers:
            message = f"{self._max_readers} event streams are open, the most allowed; raise http.max_connections"
            raise Refusal(503, "busy", message, {"Retry-After": "5"})
        self._flush()  # What is pending is already in the view.
        view = self._backend.view
        position = Position(view.epoch, view.seq)
        opening = event(b"begin", position) + event(b"market", view.market)
        closing = event(b"synced", position) + event(b"heartbeat", self._backend.heartbeat())
        states = self._roll.take()
        reader = EventReader(drop)

        async def chunks() -> AsyncIterator[bytes]:
            yield opening
            async for batch in states:
                yield b"".join([b"event: state\ndata: %b\n\n" % state for state in batch])
            yield closing
            while True:
                yield await reader.get()

        self._readers.add(reader)
        try:
            yield chunks()
        finally:
            self._readers.discard(reader)

    def _flush(self) -> None:
        if not self._pending:
            return
        pending, self._pending = self._pending, []
        chunk = b"".join([event(_NAMES[type(update)], update) for update in pending])
        for reader in list(self._readers):
            if reader.backlog + len(chunk) > BACKLOG_BYTES:
                log.warning("dropped an event stream that fell behind", backlog_bytes=reader.backlog)
                self._readers.remove(reader)
                reader.drop()
            else:
                reader.put(chunk)
