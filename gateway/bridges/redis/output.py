"""The writer. Each write names the one before it, so a flush, a failover or a second bridge is noticed at the next."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager, suppress
from importlib.resources import files
from uuid import uuid4

from redis import RedisError
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from gateway.bridges.output import Update
from gateway.bridges.records import encode_row
from haltstate import MarketState, Why, encode

BATCH_ROWS = 500  # A script holds up every reader while it runs.
STREAM_LENGTH = 50_000
TIMEOUT_SECONDS = 3

_SCRIPTS = files(__package__)


def connect(url: str) -> Redis:
    """Does no I/O. Raises `ValueError` for a bad URL."""
    server: Redis = Redis.from_url(
        url, socket_timeout=TIMEOUT_SECONDS, socket_connect_timeout=TIMEOUT_SECONDS, retry=Retry(NoBackoff(), 0)
    )
    try:
        server.connection_pool.make_connection()  # type: ignore[no-untyped-call]
    except (TypeError, RedisError):
        raise ValueError("the URL has an option that is not known") from None
    return server


@asynccontextmanager
async def open_redis(url: str, namespace: str) -> AsyncIterator["RedisOutput"]:
    async with _as_connection_error(), connect(url) as server:
        output = RedisOutput(server, namespace)
        await server.function_load((_SCRIPTS / "verdict.lua").read_text(), replace=True)
        try:
            yield output
        except ConnectionError:
            with suppress(RedisError, TimeoutError):  # Even a server that is out of memory will delete.
                async with asyncio.timeout(1):
                    await server.delete(output.live)
            raise


@asynccontextmanager
async def _as_connection_error() -> AsyncIterator[None]:
    try:
        yield
    except RedisError as error:
        raise ConnectionError(f"Redis: {error}") from None


class RedisOutput:
    def __init__(self, server: Redis, namespace: str) -> None:
        self._server = server
        self._keys = [f"{{{namespace}}}:{name}" for name in ("live", "state", "market", "changes", "writer")]
        self.live, self._changes = self._keys[0], self._keys[3]
        self._write = server.register_script((_SCRIPTS / "write.lua").read_text())
        self._last_write, self._rows_held = "", 0
        self._market: MarketState | None = None
        self._suspended = False

    @_as_connection_error()
    async def suspend(self, why: Why) -> None:
        self._suspended = True
        async with self._server.pipeline() as both:
            both.set(self.live, why.value, ex=TIMEOUT_SECONDS)
            self._announce(both, "suspended", {"why": why})
            await both.execute()

    @_as_connection_error()
    async def write(self, update: Update) -> None:
        for start in range(0, len(update.rows) or 1, BATCH_ROWS):
            rows = [part for row in update.rows[start : start + BATCH_ROWS] for part in (row.symbol, encode_row(row))]
            market = b"" if update.market == self._market else encode(update.market)
            expires_at = await self._on_its_clock(update.deadline) if start + BATCH_ROWS >= len(update.rows) else ""
            this_write = uuid4().hex
            head = [self._last_write, this_write, self._rows_held, market, expires_at, STREAM_LENGTH, int(update.whole)]
            self._rows_held = await self._write(self._keys, [*head, *rows])  # type: ignore[list-item]
            self._last_write, self._market = this_write, update.market
        if self._suspended:
            self._suspended = False
            await self._announce(self._server, "live", {})

    def _announce(self, server: Redis, kind: str, body: object) -> Awaitable[object]:
        return server.xadd(self._changes, {"kind": kind, "json": encode(body)}, maxlen=STREAM_LENGTH)

    async def _on_its_clock(self, deadline: float) -> int:
        """In milliseconds. A time to live would start when the write arrived, however long it had been held up."""
        seconds, microseconds = await self._server.time()
        left = max(deadline - time.monotonic(), -1)
        return int((seconds + microseconds / 1e6 + left) * 1000)
