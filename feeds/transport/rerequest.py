"""Asks MoldUDP64 re-request servers for gaps."""

import asyncio
import socket
from collections.abc import Callable, Sequence

from feeds.transport import udp
from feeds.transport.addresses import Server
from feeds.transport.batches import read_plainly
from feeds.wire import mold
from feeds.wire.sequencer import Gap

ANSWER_SECONDS = 0.2


class Requester:
    """Stays with one server for as long as it answers."""

    def __init__(
        self, servers: Sequence[Server], on_answers: Callable[[list[bytes]], None], on_error: Callable[[str], None]
    ) -> None:
        self._servers = servers
        self._on_answers = on_answers
        self._on_error = on_error
        self._loop = asyncio.get_running_loop()
        self._sockets: dict[Server, socket.socket] = {}
        self._turn = 0
        self._waiting_since: float | None = None

    def ask(self, gaps: Sequence[Gap]) -> None:
        if not (gaps and self._servers):
            return
        now = self._loop.time()
        if self._waiting_since is None:
            self._waiting_since = now
        elif now - self._waiting_since >= ANSWER_SECONDS:
            self._turn, self._waiting_since = (self._turn + 1) % len(self._servers), now
        server = self._servers[self._turn]
        try:
            sock = self._sockets.get(server) or self._open(server)
            for gap in gaps:
                sock.send(mold.request(gap))
        except OSError as error:
            self._failed(server, error)

    def close(self) -> None:
        for server in list(self._sockets):
            self._close(server)

    def _open(self, server: Server) -> socket.socket:
        sock = self._sockets[server] = udp.connect(server)
        self._loop.add_reader(sock, self._read, server)
        return sock

    def _close(self, server: Server) -> None:
        if sock := self._sockets.pop(server, None):
            self._loop.remove_reader(sock)
            sock.close()

    def _read(self, server: Server) -> None:
        try:
            answers = read_plainly(self._sockets[server])
        except OSError as error:
            self._failed(server, error)
            return
        if answers:
            self._waiting_since = None
            self._on_answers(answers)

    def _failed(self, server: Server, error: OSError) -> None:
        self._close(server)  # libuv stops watching a socket that has reported an error.
        self._on_error(f"re-request server {server}: {error.strerror}")
