"""A source in a process of its own, for a feed that needs a core to itself.

The worker runs the same source on a `Link` that forwards each call, in order, over a socket pair. So trades and quotes
never reach the daemon, and a saved position still never overtakes its notices. It lives as long as that socket does.
"""

import asyncio
import logging
import pickle
import socket
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from typing import Any

import uvloop

from feeds import formats
from feeds.errors import InputError
from feeds.market.bands import BandFilter
from feeds.market.calendar import Calendar
from feeds.notice import Notice
from feeds.source import Counters, Link
from feeds.source_settings import SourceSettings
from gateway.logs import configure_logging

REPORT_SECONDS = 0.05  # Of counters and signs of life, which would otherwise cost a message for each batch.
STOP_SECONDS = 2.0
MAX_UNSENT_BYTES = 1 << 20


@dataclass(frozen=True)
class WorkerSource:
    settings: SourceSettings
    bands: BandFilter

    async def run(self, link: Link) -> None:
        ours, theirs = socket.socketpair()
        with ours:
            with theirs:
                # In its own session, Ctrl-C cannot end it before it has saved its position.
                command = [sys.executable, "-P", "-m", __name__]
                process = subprocess.Popen(command, stdin=theirs.fileno(), start_new_session=True)
            try:
                await self._serve(link, *await asyncio.open_connection(sock=ours))
            finally:
                process.kill()
                process.wait()
        raise OSError(f"its worker process ended with status {process.returncode}")

    async def _serve(self, link: Link, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        stopping = False

        def tell(*message: object) -> None:
            if not (stopping or writer.is_closing()) and writer.transport.get_write_buffer_size() < MAX_UNSENT_BYTES:
                writer.write(_framed(message))

        async def obey() -> None:
            up = False
            async for name, arguments in _messages(reader):
                if name == "raise":
                    raise arguments[0]
                if name == "count":
                    for counter, more in arguments[0].items():
                        setattr(link.counters, counter, getattr(link.counters, counter) + more)
                else:
                    getattr(link, name)(*arguments)
                if link.up != up:
                    tell("up", up := link.up)

        tell(
            self.settings, self.bands.calendar.settings, link.recall(), logging.getLevelName(logging.getLogger().level)
        )
        obeying = asyncio.create_task(obey())
        try:
            with self.bands.watched(lambda symbol: tell("rearm", symbol)):
                await asyncio.shield(obeying)
        finally:
            stopping = True
            with suppress(OSError, InputError, RuntimeError):  # Take its last notices and its position.
                writer.write_eof()
                async with asyncio.timeout(STOP_SECONDS):
                    await obeying
            obeying.cancel()
            writer.close()


class _WorkerLink:
    """Sending blocks. A daemon that does not read so stops the worker, and what is lost meanwhile shows as a gap."""

    def __init__(self, daemon: socket.socket, state: bytes | None) -> None:
        self.counters = Counters()
        self.up = False
        self.now = time.time_ns
        self._daemon = daemon
        self._state = state
        self._heard = False

    def emit(self, notices: Sequence[Notice]) -> None:
        self.call("emit", notices)

    def heard(self) -> None:
        self._heard = True

    def failed(self, why: str) -> None:
        self.report()
        self.call("failed", why)

    def lost(self, since: int, why: str) -> None:
        self.report()
        self.call("lost", since, why)

    def complete(self, as_of: int | None = None) -> None:
        self.report()
        self.call("complete", as_of)

    def incomplete(self) -> None:
        self.call("incomplete")

    def joined(self, continues: bool) -> None:
        self.call("joined", continues)

    def gap(self, is_open: bool) -> None:
        self.call("gap", is_open)

    def loading(self, is_loading: bool) -> None:
        self.call("loading", is_loading)

    def expect(self, until: int) -> None:
        self.call("expect", until)

    def error(self, message: str) -> None:
        self.call("error", message)

    def identify(self, packet: bytes) -> str | None:
        return formats.identify(packet)

    def recall(self) -> bytes | None:
        return self._state

    def remember(self, state: bytes) -> None:
        self._state = state
        self.call("remember", state)

    def open_rows(self, publisher: str) -> list[Notice]:
        return []  # Only pages ask, and they have no workers.

    def report(self) -> None:
        if self._heard:
            self._heard = False
            self.call("heard")
        self.call("count", asdict(self.counters))
        for counter in fields(self.counters):
            setattr(self.counters, counter.name, 0)

    def call(self, name: str, *arguments: object) -> None:
        with suppress(OSError):  # The daemon has gone, which `_work` is about to hear.
            self._daemon.sendall(_framed((name, arguments)))


async def _work(daemon: socket.socket) -> None:
    orders = _orders(daemon)
    settings, hours, state, log_level = await anext(orders)
    configure_logging(log_level)
    link, bands = _WorkerLink(daemon, state), BandFilter(Calendar(hours))

    async def read_the_feed() -> None:
        try:
            await settings.build(bands).run(link)
        except* (InputError, OSError) as errors:
            link.call("raise", errors.exceptions[0])

    async def report() -> None:
        while True:
            await asyncio.sleep(REPORT_SECONDS)
            link.report()

    async with asyncio.TaskGroup() as tasks:
        running = [tasks.create_task(read_the_feed()), tasks.create_task(report())]
        async for name, value in orders:
            if name == "up":
                link.up = value
            else:
                bands.rearm(value)
        for task in running:
            task.cancel()


async def _orders(daemon: socket.socket) -> AsyncIterator[Any]:
    """Reads without making the socket non-blocking, as a transport would."""
    reader, loop = asyncio.StreamReader(), asyncio.get_running_loop()

    def read() -> None:
        with suppress(OSError):
            if data := daemon.recv(1 << 16):
                return reader.feed_data(data)
        loop.remove_reader(daemon)
        reader.feed_eof()

    loop.add_reader(daemon, read)
    daemon.setblocking(True)
    async for message in _messages(reader):
        yield message


async def _messages(reader: asyncio.StreamReader) -> AsyncIterator[Any]:
    with suppress(asyncio.IncompleteReadError, ConnectionResetError):
        while True:
            yield pickle.loads(await reader.readexactly(int.from_bytes(await reader.readexactly(4))))
            await asyncio.sleep(0)  # A backlog must not keep the other sources waiting.


def _framed(message: object) -> bytes:
    body = pickle.dumps(message)
    return len(body).to_bytes(4) + body


if __name__ == "__main__":
    uvloop.run(_work(socket.socket(fileno=0)))
