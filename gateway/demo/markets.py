"""Simulated exchanges: a clock that can skip ahead, and four feeds that send real wire packets to loopback."""

import asyncio
import socket
import time
from datetime import time as clock_time
from typing import Self

from feeds.cta.encode import cta_block, cta_control
from feeds.market.times import new_york, new_york_date
from feeds.wire.encode import mold_packet
from gateway.registry import Rulebook
from gateway.web.settings import HttpSettings

LOOPBACK = "127.0.0.1"
HEARTBEAT_SECONDS = 0.5

_SOURCE = """
[[source]]
name = "{name}"
format = "{format}"
lines = ["udp://127.0.0.1:{port}"]
hours = "always"
silence = 0  # The clock skips minutes at a time.
"""


class SkippingClock:
    """Runs at the real rate, from wherever it was last put."""

    def __init__(self) -> None:
        calendar = Rulebook().calendar
        self.day = calendar.next_trading_day(new_york_date(time.time_ns()))
        self.skip_to("03:00:00")

    def skip_to(self, clock: str) -> int:
        at = new_york(self.day, clock_time.fromisoformat(clock))
        self._offset = at - time.monotonic_ns()
        return at

    def __call__(self) -> int:
        return time.monotonic_ns() + self._offset


class Feed:
    def __init__(self, name: str, format: str, clock: SkippingClock, market: str | None = None) -> None:
        self._format, self._clock, self._next = format, clock, 1
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._port = _free_port(socket.SOCK_DGRAM)
        self.table = _SOURCE.format(name=name, format=format, port=self._port)
        if market:
            self.table += f'market = "{market}"\n'

    def send(self, *messages: bytes) -> None:
        """With no message, a heartbeat."""
        now = self._clock()
        if self._format != "cta":
            packet = mold_packet(self._next, messages)
        elif messages:
            packet = cta_block(self._next, messages, now)
        else:
            packet = cta_block(self._next - 1, [cta_control("T", now)], now)
        self._next += len(messages)
        self._socket.sendto(packet, (LOOPBACK, self._port))

    def start_cta_day(self) -> None:
        """CTA's Start of Day has sequence number 0."""
        now = self._clock()
        self._socket.sendto(cta_block(0, [cta_control("A", now)], now), (LOOPBACK, self._port))

    def close(self) -> None:
        self._socket.close()


class Markets:
    def __init__(self) -> None:
        self.clock = SkippingClock()
        self.utp = Feed("utp", "utp", self.clock)
        self.cts = Feed("cts", "cta", self.clock)
        self.nasdaq = Feed("nasdaq", "itch", self.clock, "XNAS")
        self.bx = Feed("bx", "itch", self.clock, "XBOS")
        self._feeds = (self.utp, self.cts, self.nasdaq, self.bx)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for feed in self._feeds:
            feed.close()

    def config(self, *, usual_http_port: bool) -> str:
        """The broker never takes the usual port, where a real subscriber might take the demo for a gateway."""
        port = _free_port(socket.SOCK_STREAM, int(HttpSettings().listen.rpartition(":")[2])) if usual_http_port else 0
        sources = "".join(feed.table for feed in self._feeds)
        return f'[mqtt]\nembedded_port = 0\n\n[http]\nlisten = "{LOOPBACK}:{port}"\n{sources}'

    async def beat(self) -> None:
        while True:
            for feed in self._feeds:
                feed.send()
            await asyncio.sleep(HEARTBEAT_SECONDS)


def _free_port(kind: socket.SocketKind, wish: int = 0) -> int:
    with socket.socket(type=kind) as probe:
        try:
            probe.bind((LOOPBACK, wish))
        except OSError:
            probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])
