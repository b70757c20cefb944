"""Writing answers: the headers that all of them carry, errors as JSON, and bodies too long for one write."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator, Mapping

from aiohttp import web

from gateway.web.types import Problem
from haltstate import encode

JSON = "application/json"
EVENTS = "text/event-stream"
METRICS = "text/plain; version=0.0.4; charset=utf-8"

WRITE_SECONDS = 15.0  # A reader that has not taken one piece in this time is dropped.
PIECE_BYTES = 1 << 16

HEADERS = {
    "Cache-Control": "no-store",  # A cached "may trade" is a wrong one.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Server": "halt-gateway",
    "X-Content-Type-Options": "nosniff",
}


class Refusal(Exception):
    """Ends a request with an error that the caller can read."""

    def __init__(self, status: int, error: str, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.problem = Problem(error, message)
        self.headers = headers or {}


def reply(value: object, status: int = 200, headers: Mapping[str, str] | None = None) -> web.Response:
    return web.Response(body=encode(value), status=status, content_type=JSON, headers=headers)


async def send(request: web.Request, content_type: str, chunks: AsyncIterable[bytes]) -> web.StreamResponse:
    """EventStream a body. If it cannot be finished the connection is cut, so that a part never reads as the whole."""
    response = web.StreamResponse(headers={"Content-Type": content_type, "X-Accel-Buffering": "no"})
    try:
        await response.prepare(request)
        async for chunk in chunks:
            for offset in range(0, len(chunk), PIECE_BYTES):
                async with asyncio.timeout(WRITE_SECONDS):
                    await response.write(chunk[offset : offset + PIECE_BYTES])
        async with asyncio.timeout(WRITE_SECONDS):
            await response.write_eof()
    except (TimeoutError, ConnectionError):
        cut(request)
    except Exception:
        cut(request)
        raise
    return response


async def send_whole(request: web.Request, content_type: str, body: bytes) -> web.StreamResponse:
    async def once() -> AsyncIterator[bytes]:
        yield body

    return await send(request, content_type, once())


def cut(request: web.Request) -> None:
    """Close the connection without waiting for what is buffered."""
    if request.transport is not None:
        request.transport.abort()
