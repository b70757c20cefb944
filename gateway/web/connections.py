"""The limit on open connections, which aiohttp does not have."""

import asyncio
from typing import cast

from aiohttp import web

from gateway.web.types import Problem
from haltstate import encode


class Doorman(asyncio.Protocol):
    """Hands one new connection to aiohttp, or turns it away."""

    def __init__(self, server: web.Server, limit: int) -> None:
        self._server = server
        self._limit = limit

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if len(self._server.connections) < self._limit:
            handler = self._server()
            transport.set_protocol(handler)
            handler.connection_made(transport)
            return
        message = f"{self._limit} connections are open, the most allowed; raise http.max_connections"
        body = encode(Problem("busy", message))
        cast(asyncio.Transport, transport).write(
            b"HTTP/1.1 503 Service Unavailable\r\nContent-Type: application/json\r\nContent-Length: %d\r\n"
            b"Retry-After: 5\r\nConnection: close\r\n\r\n%b" % (len(body), body)
        )
        transport.close()
