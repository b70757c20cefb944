"""A source that reads the redundant UDP lines of one channel, and mends its gaps where it has servers to ask."""

import asyncio
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import structlog

from feeds.source import Link
from feeds.transport import udp
from feeds.transport.addresses import Line, Server
from feeds.transport.batches import BATCH, read_batch
from feeds.transport.rerequest import Requester
from feeds.transport.snapshot import SnapshotService
from feeds.transport.wire_feed import WireFeed
from feeds.wire.channel import ANSWERS
from feeds.wire.decoder import Decoder
from feeds.wire.sequencer import GapTimeouts

POLL_SECONDS = 0.25
GAP_POLL_SECONDS = 0.005
REOPEN_SECONDS = 5.0
LINE_SILENCE_SECONDS = 30.0  # Three of CTA's heartbeats, the slowest.
SMALL_BUFFER_BYTES = 8 << 20

log = structlog.get_logger()


@dataclass(frozen=True, kw_only=True)
class UdpSource:
    lines: Sequence[Line]
    new_decoder: Callable[[], Decoder]
    timeouts: GapTimeouts
    request_servers: Sequence[Server] = ()
    snapshots: SnapshotService | None = None

    async def run(self, link: Link) -> None:
        feed = WireFeed(self.new_decoder(), link, self.timeouts)
        if self.snapshots:
            link.loading(True)
        receiver = _Receiver(feed, self.lines, self.request_servers)
        try:
            receiver.open_lines()
            async with asyncio.TaskGroup() as tasks:
                if self.snapshots:
                    tasks.create_task(self.snapshots.keep_complete(feed))
                await receiver.watch()
        finally:
            receiver.close()
            feed.save()


@dataclass(slots=True)
class _Port:
    number: int
    line: Line
    heard_at: float
    sock: socket.socket | None = None
    empty_at: int = 0  # By the daemon's clock, when nothing was waiting.
    behind: bool = False
    drops: int = 0
    reported_silent: bool = False


class _Receiver:
    def __init__(self, feed: WireFeed, lines: Sequence[Line], request_servers: Sequence[Server]) -> None:
        self._feed = feed
        self._loop = asyncio.get_running_loop()
        self._ports = [_Port(number, line, self._loop.time()) for number, line in enumerate(lines)]
        self._requester = Requester(request_servers, self._take_answers, feed.link.error)
        self._gap_opened = asyncio.Event()
        self._opened_at = self._checked_at = self._loop.time()
        self._awake_at = feed.link.now()

    def open_lines(self) -> None:
        """One line is enough to go on with: that is what the second is for."""
        self._opened_at = self._loop.time()
        errors = []
        for port in self._ports:
            if port.sock is None:
                try:
                    self._open(port)
                except OSError as error:
                    errors.append(error)
        if len(errors) == len(self._ports):
            raise errors[0]
        for each in errors:
            self._feed.link.error(str(each))

    async def watch(self) -> None:
        while True:
            if self._feed.channel.missing:
                await asyncio.sleep(GAP_POLL_SECONDS)
            else:
                self._gap_opened.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(POLL_SECONDS):
                        await self._gap_opened.wait()
            self._requester.ask(self._feed.poll())
            now = self._loop.time()
            if now - self._checked_at >= POLL_SECONDS:
                self._checked_at = now
                self._check_lines()
            if now - self._opened_at >= REOPEN_SECONDS:
                self.open_lines()

    def close(self) -> None:
        self._requester.close()
        for port in self._ports:
            self._close(port)

    def _open(self, port: _Port) -> None:
        port.sock, port.drops, port.empty_at = udp.listen(port.line), 0, self._feed.link.now()
        self._loop.add_reader(port.sock, self._read, port, port.sock)
        if (size := udp.buffer_bytes(port.sock)) < SMALL_BUFFER_BYTES:
            log.warning(
                "small receive buffer: a burst may be dropped",
                line=str(port.line),
                bytes=size,
                mend=f"sysctl net.core.rmem_max={udp.RECEIVE_BUFFER_BYTES}",
            )

    def _close(self, port: _Port) -> None:
        if port.sock is not None:
            self._loop.remove_reader(port.sock)
            port.sock.close()
            port.sock = None

    def _read(self, port: _Port, sock: socket.socket) -> None:
        try:
            packets = read_batch(sock)
        except OSError as error:
            self._close(port)
            self._feed.link.error(f"line {port.line}: {error.strerror}")
            return
        waiting_since, port.behind = port.empty_at, len(packets) == BATCH
        if not port.behind:
            port.empty_at = self._feed.link.now()
        if self._feed.receive(packets, port.number, waiting_since):
            port.heard_at = self._loop.time()
            if self._feed.channel.missing:
                self._gap_opened.set()

    def _take_answers(self, packets: list[bytes]) -> None:
        self._feed.receive(packets, ANSWERS)
        self._requester.ask(self._feed.poll())

    def _check_lines(self) -> None:
        latest = max(port.heard_at for port in self._ports)
        awake_at, self._awake_at = self._awake_at, self._feed.link.now()
        for port in self._ports:
            if not port.behind:  # Not "now": after a stall this may run before the sockets are read.
                port.empty_at = max(port.empty_at, awake_at)
            if port.sock is not None:
                drops = udp.kernel_drops(port.sock)
                self._feed.link.counters.kernel_drops += max(drops - port.drops, 0)
                port.drops = drops
            silent = latest - port.heard_at >= LINE_SILENCE_SECONDS
            if silent and not port.reported_silent:
                self._feed.link.error(f"line {port.line} is silent while another is heard")
            port.reported_silent = silent
